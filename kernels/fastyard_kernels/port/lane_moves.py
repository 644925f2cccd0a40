"""The lane kernel's inner loop: the rules of the yard, as two moves a step.

A train makes three moves: it takes a track loaded, enters a tippler, and takes a track empty. Taking a track
means asking for a crew, so the first and the last are one kind of move. A step tries "enter a tippler" and
then "take a track", each in the lanes where it is the next thing to happen.

Nothing else is an event. Crews serve in the order in which they are asked, so a service's end is known at
once, and with it the time at which an empty train will leave its track.

There is no branch on what happens in a lane. A choice is a mask, and lists are kept sorted by chains of
minimum and maximum, so that every step does the same work.
"""

from typing import Any, NamedTuple

from numpy import int32
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.lane_state import BURST_STEPS, FAR, HORIZON, LAST_SLOT, NEVER, SLOT_BITS
from fastyard_kernels.port.lane_streams import UNLOADING_WORD, word_of
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    align_stack,
    any_lane,
    full,
    gather,
    gather_rows,
    load,
    mask,
    maximum,
    minimum,
    next_row,
    store,
    unless,
    where,
)

_SPELL_STEPS = 32  # lists shrink only this often, since each change of length costs a misprediction


class _Rules(NamedTuple):
    """The options of a group of lanes. They are constants, so each kind of group gets code of its own."""

    is_finite: bool
    has_extras: bool  # changeovers, or separate departure crews


class _Entry(NamedTuple):
    """A train that enters a tippler."""

    happens: Vector
    time: Vector  # or FAR
    unloaded: Vector  # its key from now on, or NEVER


class _Claim(NamedTuple):
    """A train that takes a track: either an empty one that returns, or a loaded one that is admitted."""

    returns: Vector
    is_admitted: Vector
    time: Vector  # or that of the lane's last move
    slot: Vector


@inline
def _horizon(group: Any) -> Vector:
    """The time before which a lane may move, which is 0 if it has paused."""
    return unless(mask(load(group.next_slot, 0) > load(group.last_slot, 0)), full(HORIZON, int32))


@inline
def _next_entry(group: Any, rules: _Rules, empty_tipplers: Vector, just_entered: Any) -> Vector:
    """When the first inspected train and a tippler are both ready."""
    inspected = where(just_entered, load(group.inspected, WIDTH), load(group.inspected, 0))
    if rules.has_extras:
        ready = where(just_entered, load(group.tipplers_ready, WIDTH), load(group.tipplers_ready, 0))
        return maximum(inspected >> SLOT_BITS, ready)
    return (inspected >> SLOT_BITS) | (mask(empty_tipplers == 0) & FAR)


@inline
def _next_claim(group: Any, rules: _Rules, room: Vector, unloaded: Vector, just_freed: Any) -> Vector:
    """When a train wants a track, and one is free."""
    arrival = load(group.next_arrival, 0)
    if not rules.is_finite:
        return minimum(arrival, unloaded >> SLOT_BITS)
    track_free = minimum(load(group.busy_until, (group.tracks - 1) * WIDTH), just_freed)
    return maximum(minimum(maximum(arrival, mask(room == 0) & FAR), unloaded >> SLOT_BITS), track_free)


@inline
def _enter_tippler(group: Any, rules: _Rules, horizon: Vector) -> _Entry:
    """The first move. It goes first on a tie, since it frees a track and takes nothing from the other."""
    now, inspected = load(group.now, 0), load(group.inspected, 0)
    time = maximum(now, _next_entry(group, rules, load(group.empty_tipplers, 0), False))
    rival = _next_claim(group, rules, load(group.room_for_loaded, 0), load(group.unloaded, 0), NEVER)
    happens = unless(mask(time > maximum(now, rival)), mask(time < horizon))
    key = ((time + load(group.next_unloading, 0)) << SLOT_BITS) | (inspected & LAST_SLOT)
    return _Entry(happens, where(happens, time, FAR), where(happens, key, NEVER))


@inline
def _take_track(group: Any, rules: _Rules, entry: _Entry, horizon: Vector) -> _Claim:
    """The second move. An empty train has first claim; among empty trains, the first to be unloaded."""
    # A mask is -1 where it holds, so adding it counts down.
    empty_tipplers = load(group.empty_tipplers, 0) + entry.happens
    room = load(group.room_for_loaded, 0) - entry.happens
    now, next_slot = where(entry.happens, entry.time, load(group.now, 0)), load(group.next_slot, 0)
    unloaded = minimum(load(group.unloaded, 0), entry.unloaded)

    time = maximum(now, _next_claim(group, rules, room, unloaded, entry.time))
    happens = mask(time < minimum(_next_entry(group, rules, empty_tipplers, entry.happens), horizon))
    is_loaded = mask(unloaded >> SLOT_BITS > time)
    returns, is_admitted = unless(is_loaded, happens), is_loaded & happens
    slot = where(is_loaded, next_slot, unloaded & LAST_SLOT)
    store(group.claim_word, 0, word_of(group, slot) - is_loaded)  # a loaded train reads one word on

    now = where(happens, time, now)
    store(group.now, 0, now)
    store(group.empty_tipplers, 0, empty_tipplers - returns)
    store(group.next_slot, 0, next_slot - is_admitted)
    if rules.is_finite:
        store(group.room_for_loaded, 0, room + is_admitted)
        ready = where(is_loaded, load(group.next_arrival, 0), unloaded >> SLOT_BITS)
        held_up = unless(_is_unmeasured(group, slot), happens & (time - ready))
        _add(group.held_up, held_up)
        _add(group.blocked, unless(is_loaded, held_up))
        _add(group.held_outside, minimum(is_loaded & held_up, 1))
    return _Claim(returns, is_admitted, now, slot)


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
def _update_tipplers(group: Any, rules: _Rules, entry: _Entry, claim: _Claim) -> None:
    # The train that returns may be the one that has just entered. Then the first key goes out and in again.
    key = maximum(entry.unloaded, claim.returns & load(group.unloaded, 0))
    _update(group.unloaded, group.tipplers, claim.returns, key)
    if rules.has_extras:
        ready = where(claim.returns, claim.time + load(group.changeover, 0), NEVER)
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
def _ask_for_crew(group: Any, rules: _Rules, claim: _Claim, service: Vector) -> tuple[Vector, Vector]:
    """When the train's service starts, and the lanes in which it takes the first of `crews_free`."""
    needs_crew = (claim.returns | claim.is_admitted) & mask(service > 0)  # a skipped service takes no time
    start = claim.time
    if rules.has_extras and group.departure_crews:
        has_own_pool = needs_crew & claim.returns & load(group.has_departure_crews, 0)
        start = maximum(start, has_own_pool & load(group.departure_crews_free, 0))
        _book_first_crew(group.departure_crews_free, group.departure_crews, has_own_pool & (start + service))
        needs_crew = unless(has_own_pool, needs_crew)
    return maximum(start, needs_crew & load(group.crews_free, 0)), needs_crew


@inline
def _update_tracks(group: Any, freed: Vector, now: Vector, taken_until: Vector) -> None:
    """Free one loaded train's track at `freed`, or FAR; then take one at `now` until `taken_until`, or 0.

    A loaded train holds its track until FAR, for all that is known. Each level adds up how long it lay idle,
    which gives the time with each number of tracks occupied, and no lane has to look up a counter.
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
def _step(group: Any, rules: _Rules, words: NDArray[int32], stays: NDArray[int32], at: int) -> None:
    """Try both moves in every lane. Other work goes between noting an address and using it, to save time."""
    store(group.entry_word, 0, word_of(group, load(group.inspected, WIDTH) & LAST_SLOT))
    horizon = _horizon(group)
    entry = _enter_tippler(group, rules, horizon)
    claim = _take_track(group, rules, entry, horizon)
    second_unloading = gather(words, group.entry_word, UNLOADING_WORD)
    store(group.next_unloading, 0, where(entry.happens, second_unloading, load(group.next_unloading, 0)))
    _update_tipplers(group, rules, entry, claim)

    arrival, service, unloading, next_arrival = gather_rows(words, group.claim_word)
    arrival, next_arrival = arrival - load(group.clock_origin, 0), next_arrival - load(group.clock_origin, 0)
    store(group.next_arrival, 0, where(claim.is_admitted, next_arrival, load(group.next_arrival, 0)))
    start, needs_crew = _ask_for_crew(group, rules, claim, service)
    end, is_unmeasured = start + service, _is_unmeasured(group, claim.slot)
    _add(group.crew_wait, unless(is_unmeasured, start - claim.time))
    store(stays, at, unless(is_unmeasured, claim.returns & (end - arrival + 1)))

    _update_inspected(group, entry, claim, end, unloading)
    _book_first_crew(group.crews_free, group.crews, needs_crew & end)
    _update_tracks(group, entry.time, claim.time, (claim.is_admitted & FAR) | (claim.returns & end))


@inline
def _shorten_lists(group: Any) -> None:
    now, group.most_levels = load(group.now, 0), max(group.most_levels, group.levels)
    while group.levels > 1 and not any_lane(load(group.busy_until, (group.levels - 1) * WIDTH) > now):
        group.levels -= 1
    while group.loaded > 1 and not any_lane(load(group.inspected, (group.loaded - 1) * WIDTH) < NEVER):
        group.loaded -= 1


@inline
def _steps(group: Any, rules: _Rules, words: NDArray[int32], stays: NDArray[int32]) -> int:
    at = 0
    while at < BURST_STEPS * WIDTH:
        end = at + _SPELL_STEPS * WIDTH
        while at < end:
            _step(group, rules, words, stays, at)
            at = next_row(at)
        _shorten_lists(group)
        # Nothing happens before a lane's next move, so its clock may run on to that, or to its horizon.
        entry = _next_entry(group, rules, load(group.empty_tipplers, 0), False)
        claim = _next_claim(group, rules, load(group.room_for_loaded, 0), load(group.unloaded, 0), NEVER)
        now = maximum(load(group.now, 0), minimum(minimum(entry, claim), _horizon(group)))
        store(group.now, 0, now)
        if not any_lane(now < _horizon(group)):
            break
    return at // WIDTH


@hot
def burst(group: Any, words: NDArray[int32], stays: NDArray[int32]) -> int:
    """Take up to `BURST_STEPS` steps, and return how many.

    `stays` gets a vector a step: a tick more than the stay of each measured train that returns, and else 0.
    """
    align_stack()
    if group.has_extras:
        return _steps(group, _Rules(True, True), words, stays)
    if group.is_finite:
        return _steps(group, _Rules(True, False), words, stays)
    return _steps(group, _Rules(False, False), words, stays)
