"""The lane kernel's inner loop: the rules of the yard, as two moves a step.

A train makes three moves: it takes a track loaded, enters a tippler, and takes a track empty. Taking a track
means asking for a crew, so the first and the last are one kind of move, a *claim*. A step tries "enter a
tippler" and then a claim, each in the lanes where it is the next thing to happen. Where empty trains run
round a loop, the end of the loop is a third kind of claim, which asks for a crew and takes no track.

Nothing else is an event. Crews serve in the order in which they are asked, so a service's end is known at
once, and with it the times at which an empty train will leave its track, and its set will be back.

There is no branch on what happens in a lane. A choice is a mask, and lists are kept sorted by chains of
minimum and maximum, so that every step does the same work. `lane_state.py` describes the lists.

Between steps, in every lane:

1. Every move before `now` has been made, and none after it. At one instant, entries go first, then the ends
   of loops, then empty trains in the order in which they were unloaded, and last loaded trains.
2. A train with a move still to make is in just one of `inspected`, `unloaded` and `looping`, or is not yet
   admitted. Each list has NEVER after its last key.
3. `busy_until` has FAR for each train in `inspected` or `looping`, and the departure of each later train.
4. No move is made at or after the lane's horizon, so that every time in a key stays under FAR.

Trains A, B and C arrive at 0, 5 and 50 in a yard with one crew and one tippler. Each crew service takes 10,
and unloading takes 30. The lists after each step are as follows, where A10 is train A's key at time 10.

    step  entry    claim              crews_free  inspected  unloaded  busy_until, later than now
    1     -        A admitted at 0    10          A10        -         FAR
    2     -        B admitted at 5    20          A10 B20    -         FAR FAR
    3     A at 10  A returns at 40    50          B20        -         FAR 50
    4     B at 40  C admitted at 50   60          C60        B70       FAR
    5     -        B returns at 70    80          C60        -         FAR 80
    6     C at 70  C returns at 100   110         -          -         110
"""

from typing import Any, NamedTuple

from numpy import int32, uint32
from numpy.typing import NDArray

from fastyard_kernels.jit import inline, kernel
from fastyard_kernels.port import lane_calendar
from fastyard_kernels.port.calendar import DEPARTURE_POOL, MAIN_POOL
from fastyard_kernels.port.lane_calendar import Diaries
from fastyard_kernels.port.lane_state import BURST_STEPS, FAR, HORIZON, LAST_SLOT, NEVER, SLOT_BITS
from fastyard_kernels.port.lane_streams import AWAYS_WORD, UNLOADING_WORD, away_word_of, word_of
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    align_stack,
    any_lane,
    arange,
    full,
    gather,
    gather_rows,
    lane_bits,
    load,
    mask,
    maximum,
    minimum,
    next_row,
    store,
    unless,
    where,
)

_STEPS_BETWEEN_STOPS = 4  # a lane may idle this long at a stop, so that several lanes are seen to at once
_SPELL_STEPS = 32  # lists shrink only this often, since each change of length costs a misprediction


class Rules(NamedTuple):
    """The options of a group of lanes. They are constants, so each kind of group gets code of its own."""

    is_finite: bool
    has_extras: bool  # changeovers, a loop, or separate departure crews
    has_calendar: bool  # rosters, stops or shutdowns
    has_fleet: bool


class _Entry(NamedTuple):
    """A train that enters a tippler."""

    happens: Vector
    time: Vector  # or FAR
    unloaded: Vector  # its key from now on, or NEVER


class _Claim(NamedTuple):
    """A train that is admitted loaded, returns empty from its tippler, or ends its loop."""

    is_admitted: Vector
    returns: Vector
    ends_loop: Vector
    leaves: Vector  # it asks for its departure service: after its loop, or else on its return
    time: Vector  # or that of the lane's last move
    slot: Vector


@inline
def _horizon(group: Any) -> Vector:
    """The time before which a lane may move, which is 0 if it has paused."""
    return unless(mask(load(group.next_slot, 0) > load(group.last_slot, 0)), full(HORIZON, int32))


@inline
def _has_loop(group: Any, rules: Rules) -> bool:
    return rules.has_extras and group.loop_rows > 0


@inline
def _tippler_ready(group: Any, rules: Rules, row: int) -> Vector:
    """A row of `tipplers_ready`, counted after as many tipplers as are shut down."""
    ready = load(group.tipplers_ready, row * WIDTH)
    if rules.has_calendar:
        at, end, shut_down = 0, group.most_shut_down * WIDTH, load(group.shut_down, 0) * WIDTH
        while at < end:
            at = next_row(at)
            ready = where(mask(shut_down == at), load(group.tipplers_ready, at + row * WIDTH), ready)
    return ready


@inline
def _next_entry(group: Any, rules: Rules, empty_tipplers: Vector, just_entered: Any) -> Vector:
    """When the first inspected train and a tippler are both ready."""
    time = where(just_entered, load(group.inspected, WIDTH), load(group.inspected, 0)) >> SLOT_BITS
    if rules.has_extras:
        time = maximum(
            time, where(just_entered, _tippler_ready(group, rules, 1), _tippler_ready(group, rules, 0))
        )
    else:
        time |= mask(empty_tipplers < 1) & FAR
    return maximum(time, load(group.stopped_until, 0)) if rules.has_calendar else time


@inline
def _next_arrival(group: Any, rules: Rules) -> Vector:
    """When the next train is due, and a set is back."""
    due = load(group.next_arrival, 0)
    return maximum(due, load(group.sets_back, 0)) if rules.has_fleet else due


@inline
def _next_claim(group: Any, rules: Rules, room: Vector, unloaded: Vector, just_freed: Any) -> Vector:
    """When a train wants a track and one is free, or a train ends its loop."""
    arrival = _next_arrival(group, rules)
    if not rules.is_finite:
        return minimum(arrival, unloaded >> SLOT_BITS)
    track_free = minimum(load(group.busy_until, (group.tracks - 1) * WIDTH), just_freed)
    time = maximum(minimum(maximum(arrival, mask(room == 0) & FAR), unloaded >> SLOT_BITS), track_free)
    return minimum(time, load(group.looping, 0) >> SLOT_BITS) if rules.has_extras else time


@inline
def _next_move(group: Any, rules: Rules) -> Vector:
    entry = _next_entry(group, rules, load(group.empty_tipplers, 0), False)
    claim = _next_claim(group, rules, load(group.room_for_loaded, 0), load(group.unloaded, 0), NEVER)
    return maximum(load(group.now, 0), minimum(entry, claim))


@inline
def _enter_tippler(group: Any, rules: Rules, horizon: Vector) -> _Entry:
    """The first move. It goes first on a tie, since it frees a track and takes nothing from the other."""
    now, inspected = load(group.now, 0), load(group.inspected, 0)
    time = maximum(now, _next_entry(group, rules, load(group.empty_tipplers, 0), False))
    rival = _next_claim(group, rules, load(group.room_for_loaded, 0), load(group.unloaded, 0), NEVER)
    happens = unless(mask(time > maximum(now, rival)), mask(time < horizon))
    key = ((time + load(group.next_unloading, 0)) << SLOT_BITS) | (inspected & LAST_SLOT)
    return _Entry(happens, where(happens, time, FAR), where(happens, key, NEVER))


@inline
def _take_track(group: Any, rules: Rules, entry: _Entry, horizon: Vector) -> _Claim:
    """The second move. An empty train has first claim; among empty trains, the first to be unloaded."""
    # A mask is -1 where it holds, so adding it counts down.
    empty_tipplers = load(group.empty_tipplers, 0) + entry.happens
    room = load(group.room_for_loaded, 0) - entry.happens
    now, next_slot = where(entry.happens, entry.time, load(group.now, 0)), load(group.next_slot, 0)
    unloaded = minimum(load(group.unloaded, 0), entry.unloaded)

    time = maximum(now, _next_claim(group, rules, room, unloaded, entry.time))
    happens = mask(time < minimum(_next_entry(group, rules, empty_tipplers, entry.happens), horizon))
    is_loaded, empty_train = mask(unloaded >> SLOT_BITS > time), unloaded
    takes_track, ends_loop = happens, full(0, int32)
    if rules.has_extras:
        looping = load(group.looping, 0)
        is_looped = mask(looping >> SLOT_BITS <= time)
        # Both an entry and the end of a loop give a track its time, and a step has room for only one.
        takes_track, ends_loop = unless(is_looped, happens), unless(entry.happens, is_looped & happens)
        is_loaded, empty_train = unless(is_looped, is_loaded), where(is_looped, looping, unloaded)
    returns, is_admitted = unless(is_loaded, takes_track), is_loaded & takes_track
    slot = where(is_loaded, next_slot, empty_train & LAST_SLOT)
    store(group.claim_word, 0, word_of(group, slot) - is_loaded)  # a loaded train reads one word on

    now = where(happens, time, now)
    store(group.now, 0, now)
    store(group.empty_tipplers, 0, empty_tipplers - returns)
    store(group.next_slot, 0, next_slot - is_admitted)
    if rules.is_finite:
        store(group.room_for_loaded, 0, room + is_admitted)
        ready = where(is_loaded, _next_arrival(group, rules), unloaded >> SLOT_BITS)
        held_up = unless(_is_unmeasured(group, slot), takes_track & (time - ready))
        _add(group.held_up, held_up)
        _add(group.blocked, unless(is_loaded, held_up))
        _add(group.held_outside, minimum(is_loaded & held_up, 1))
    leaves = ends_loop | (returns & mask(load(group.loop, 0) == 0)) if rules.has_extras else returns
    return _Claim(is_admitted, returns, ends_loop, leaves, now, slot)


@inline
def _update(keys: NDArray[int32], rows: int, drops_first: Vector, key: Vector) -> Vector:
    """Drop the first key of a sorted list in some lanes, and then sort in another, or NEVER.

    Returns the key that no longer fits in `rows`, or NEVER.
    """
    at, end, row = 0, rows * WIDTH, load(keys, 0)
    while True:
        following = load(keys, at + WIDTH)
        kept = where(drops_first, following, row)
        store(keys, at, minimum(kept, key))
        key, row, at = maximum(kept, key), following, next_row(at)
        if at == end:
            return key


@inline
def _update_tipplers(group: Any, rules: Rules, entry: _Entry, claim: _Claim) -> None:
    # The train that returns may be the one that has just entered. Then the first key goes out and in again.
    key = maximum(entry.unloaded, claim.returns & load(group.unloaded, 0))
    _update(group.unloaded, group.tipplers, claim.returns, key)
    if rules.has_extras:
        start = maximum(claim.time, load(group.stopped_until, 0))
        ready = where(claim.returns, start + load(group.changeover, 0), NEVER)
        _update(group.tipplers_ready, group.tipplers, entry.happens, ready)


@inline
def _update_inspected(group: Any, entry: _Entry, claim: _Claim, end: Vector, unloading: Vector) -> None:
    """Sort in the train that is admitted. If it goes to the front, its `unloading` is the next."""
    rows, key = group.loaded, where(claim.is_admitted, (end << SLOT_BITS) | claim.slot, NEVER)
    first = where(entry.happens, load(group.inspected, WIDTH), load(group.inspected, 0))
    store(group.next_unloading, 0, where(mask(key < first), unloading, load(group.next_unloading, 0)))
    left_over = _update(group.inspected, rows, entry.happens, key)
    if any_lane(left_over < NEVER):
        store(group.inspected, rows * WIDTH, left_over)
        group.loaded = rows + 1


@inline
def _update_looping(group: Any, claim: _Claim) -> None:
    """Drop the train that ends its loop, and put last the one that sets out, even if it ties with another."""
    key = ((claim.time + load(group.loop, 0)) << SLOT_BITS) | claim.slot
    key = where(unless(claim.leaves, claim.returns), key, NEVER)
    at, end = 0, group.loop_rows * WIDTH
    while at < end:
        kept = where(claim.ends_loop, load(group.looping, at + WIDTH), load(group.looping, at))
        is_spare = mask(kept == NEVER)
        store(group.looping, at, where(is_spare, key, kept))
        key, at = where(is_spare, NEVER, key), next_row(at)
    if any_lane(key < NEVER):
        store(group.looping, at, key)
        group.loop_rows += 1


@inline
def _place_of_wait(group: Any, slot: Vector) -> Vector:
    return ((load(group.train_origin, 0) + slot) & LAST_SLOT) * WIDTH + arange(WIDTH, int32)


@inline
def _note_fleet_wait(group: Any) -> None:
    """Note how long the next train would wait for its set. The note stands if this step admits it."""
    store(group.wait_word, 0, _place_of_wait(group, load(group.next_slot, 0)))
    store(group.next_fleet_wait, 0, maximum(load(group.sets_back, 0) - load(group.next_arrival, 0), 0))
    for lane in range(WIDTH):
        group.fleet_waits[uint32(group.wait_word[lane])] = group.next_fleet_wait[lane]


@inline
def _update_sets(group: Any, claim: _Claim, words: NDArray[int32], end: Vector) -> Vector:
    """Give the admitted train its set, and send off that of the train that leaves. Returns the fleet wait."""
    store(group.away_word, 0, away_word_of(group, claim.slot))
    store(group.wait_word, 0, _place_of_wait(group, claim.slot))
    has_fleet, back = load(group.has_fleet, 0), end + gather(words, group.away_word, AWAYS_WORD)
    _update(
        group.sets_back,
        group.sets,
        claim.is_admitted & has_fleet,
        where(claim.leaves & has_fleet, back, NEVER),
    )
    return gather(group.fleet_waits, group.wait_word, 0)


@inline
def _book_first_crew(crews_free: NDArray[int32], crews: int, until: Vector) -> None:
    """Make the first crew busy until a later time, and sort it in. A lane given 0 stays as it is."""
    at, end, row = 0, crews * WIDTH, load(crews_free, 0)
    while True:
        following = load(crews_free, at + WIDTH)
        store(crews_free, at, minimum(following, maximum(row, until)))
        row, at = following, next_row(at)
        if at == end:
            return


@inline
def _first_start(group: Any, diaries: Diaries | None, pool: int, asked: Vector, needs_crew: Vector) -> Vector:
    """When a crew of the pool is both on duty and free."""
    crews_free = group.departure_crews_free if pool == DEPARTURE_POOL else group.crews_free
    while True:
        start = maximum(asked, needs_crew & load(crews_free, 0))
        if diaries is None:
            return start
        too_late = lane_bits(unless(mask(start < load(group.shift_ends, pool * WIDTH)), needs_crew) < 0)
        if not too_late:
            return start
        lane_calendar.change_shifts(group, diaries.lanes, int(pool), too_late)


@inline
def _ask_for_crew(
    group: Any, rules: Rules, diaries: Diaries | None, claim: _Claim, service: Vector
) -> tuple[Vector, Vector]:
    """When the train's service starts, and the lanes in which it takes the first of `crews_free`."""
    needs_crew = (claim.leaves | claim.is_admitted) & mask(service > 0)  # a skipped service takes no time
    start = claim.time
    if rules.has_extras and group.departure_crews:
        has_own_pool = needs_crew & claim.leaves & load(group.has_departure_crews, 0)
        start = _first_start(group, diaries, DEPARTURE_POOL, start, has_own_pool)
        _book_first_crew(group.departure_crews_free, group.departure_crews, has_own_pool & (start + service))
        needs_crew = unless(has_own_pool, needs_crew)
    return _first_start(group, diaries, MAIN_POOL, start, needs_crew), needs_crew


@inline
def _update_tracks(group: Any, freed: Vector, now: Vector, taken_until: Vector) -> None:
    """Free one track that had no end at `freed`, or FAR; then take one at `now` until `taken_until`, or 0.

    A loaded or looping train holds its track until FAR, for all that is known. Each level adds up how long it
    lay idle, which gives the time with each number of tracks occupied, and no lane has to look up a counter.
    """
    at, end, row = 0, group.levels * WIDTH, load(group.busy_until, 0)
    while True:
        following = load(group.busy_until, at + WIDTH)
        until, row = maximum(following, minimum(row, freed)), following
        from_now = maximum(until, now)
        store(group.idle, at, load(group.idle, at) + (from_now - until))
        store(group.busy_until, at, maximum(from_now, taken_until))
        taken_until, at = minimum(from_now, taken_until), next_row(at)
        if at == end:
            break
    if any_lane(taken_until > now):
        store(group.idle, at, load(group.idle, at) + (now - load(group.busy_until, at)))
        store(group.busy_until, at, maximum(now, taken_until))
        group.levels += 1


@inline
def _is_unmeasured(group: Any, slot: Vector) -> Vector:
    """One signed comparison tests both ends of the range, since the bias wraps earlier slots to the top."""
    return mask(slot + load(group.slot_bias, 0) > load(group.last_measured_slot, 0))


@inline
def _add(sums: NDArray[int32], amounts: Vector) -> None:
    store(sums, 0, load(sums, 0) + amounts)


@inline
def _step(
    group: Any, rules: Rules, diaries: Diaries | None, words: NDArray[int32], stays: NDArray[int32], at: int
) -> None:
    """Try both moves in every lane. Other work goes between noting an address and using it, to save time."""
    store(group.entry_word, 0, word_of(group, load(group.inspected, WIDTH) & LAST_SLOT))
    if rules.has_fleet:
        _note_fleet_wait(group)
    horizon = minimum(_horizon(group), load(group.tipplers_due, 0)) if rules.has_calendar else _horizon(group)
    entry = _enter_tippler(group, rules, horizon)
    claim = _take_track(group, rules, entry, horizon)
    second_unloading = gather(words, group.entry_word, UNLOADING_WORD)
    store(group.next_unloading, 0, where(entry.happens, second_unloading, load(group.next_unloading, 0)))
    _update_tipplers(group, rules, entry, claim)

    arrival, service, unloading, next_arrival = gather_rows(words, group.claim_word)
    arrival, next_arrival = arrival - load(group.clock_origin, 0), next_arrival - load(group.clock_origin, 0)
    store(group.next_arrival, 0, where(claim.is_admitted, next_arrival, load(group.next_arrival, 0)))
    start, needs_crew = _ask_for_crew(group, rules, diaries, claim, service)
    end, is_unmeasured = start + service, _is_unmeasured(group, claim.slot)
    _add(group.crew_wait, unless(is_unmeasured, start - claim.time))
    if rules.has_fleet:
        fleet_wait = _update_sets(group, claim, words, end)
        _add(group.fleet_wait, unless(is_unmeasured, claim.leaves & fleet_wait))
        arrival += fleet_wait
    store(stays, at, unless(is_unmeasured, claim.leaves & (end - arrival + 1)))

    _update_inspected(group, entry, claim, end, unloading)
    _book_first_crew(group.crews_free, group.crews, needs_crew & end)
    freed, taken_until = entry.time, (claim.is_admitted & FAR) | (claim.returns & end)
    if _has_loop(group, rules):
        _update_looping(group, claim)
        freed = where(claim.ends_loop, end, freed)
        taken_until = where(unless(claim.leaves, claim.returns), FAR, taken_until)
    _update_tracks(group, freed, claim.time, taken_until)


@inline
def _shorten_lists(group: Any) -> None:
    now, group.most_levels = load(group.now, 0), max(group.most_levels, group.levels)
    while group.levels > 1 and not any_lane(load(group.busy_until, (group.levels - 1) * WIDTH) > now):
        group.levels -= 1
    while group.loaded > 1 and not any_lane(load(group.inspected, (group.loaded - 1) * WIDTH) < NEVER):
        group.loaded -= 1
    while group.loop_rows > 1 and not any_lane(load(group.looping, (group.loop_rows - 1) * WIDTH) < NEVER):
        group.loop_rows -= 1


@inline
def _follow_stops(group: Any, rules: Rules, diaries: Diaries) -> None:
    """See to the lanes that have made every move before their next stop or shutdown."""
    while True:
        due = load(group.tipplers_due, 0)
        waiting = lane_bits(unless(mask(_next_move(group, rules) < due), mask(due < _horizon(group))) < 0)
        if not waiting:
            return
        lane_calendar.change_tipplers(group, diaries, waiting)


@inline
def _steps(
    group: Any, rules: Rules, diaries: Diaries | None, words: NDArray[int32], stays: NDArray[int32]
) -> int:
    at = 0
    while at < BURST_STEPS * WIDTH:
        end = at + _SPELL_STEPS * WIDTH
        while at < end:
            _step(group, rules, diaries, words, stays, at)
            at = next_row(at)
            if diaries is not None and not at & (_STEPS_BETWEEN_STOPS * WIDTH - 1):
                _follow_stops(group, rules, diaries)
        _shorten_lists(group)
        # Nothing happens before a lane's next move, so its clock may run on to that, or to its horizon.
        now = maximum(load(group.now, 0), minimum(_next_move(group, rules), _horizon(group)))
        store(group.now, 0, now)
        if not any_lane(now < _horizon(group)):
            break
    return at // WIDTH


def burst_for(rules: Rules) -> Any:
    """The kernel that takes up to `BURST_STEPS` steps under those rules, and returns how many.

    `stays` gets a vector a step: a tick more than the stay of each measured train that leaves, and else 0.
    """
    is_finite, has_extras, has_calendar, has_fleet = rules

    @kernel
    def burst(group: Any, words: NDArray[int32], stays: NDArray[int32], diaries: Diaries) -> int:
        align_stack()
        rules = Rules(is_finite, has_extras, has_calendar, has_fleet)
        if not has_calendar:
            return _steps(group, rules, None, words, stays)  # given None, Numba compiles no calendar
        lane_calendar.read_diaries(group, diaries.lanes)
        steps = _steps(group, rules, diaries, words, stays)
        lane_calendar.write_diaries(group, diaries.lanes)
        return steps

    return burst
