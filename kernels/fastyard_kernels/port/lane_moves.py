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

from numpy import int32, uint16, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.lane_state import BURST_STEPS, FAR, HORIZON, LAST_SLOT, NEVER, SLOT_BITS
from fastyard_kernels.port.lane_streams import ARRIVAL_SERVICE_WORD, UNLOADING_WORD, word_of
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    full,
    gather,
    gather_pairs,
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

_SPELL_STEPS = 16  # lists shrink only this often, since each change of length costs a misprediction


class _Entry(NamedTuple):
    """A train that enters a tippler."""

    happens: Vector
    time: Vector  # or FAR
    unloaded: Vector  # its key from now on, or NEVER


class _Claim(NamedTuple):
    """A train that takes a track: either an empty one that returns, or a loaded one that is admitted."""

    happens: Vector
    returns: Vector
    is_admitted: Vector
    time: Vector  # or that of the lane's last move
    ready: Vector  # since when the train has wanted a track
    slot: Vector


@inline
def _horizon(group: Any) -> Vector:
    """The time before which a lane may move, which is 0 if it has paused."""
    return mask(load(group.next_slot, 0) < load(group.pause_slot, 0)) & HORIZON


@inline
def _next_entry(group: Any, now: Vector, empty_tipplers: Vector, just_entered: Any) -> Vector:
    """When the first inspected train can enter a tippler, if no other train takes a track before."""
    inspected = where(just_entered, load(group.inspected, WIDTH), load(group.inspected, 0))
    ready = mask(empty_tipplers == 0) & FAR
    if group.has_changeovers:
        ready = where(just_entered, load(group.tipplers_ready, WIDTH), load(group.tipplers_ready, 0))
    return maximum(maximum(inspected >> SLOT_BITS, ready), now)


@inline
def _next_claim(group: Any, now: Vector, track_free: Vector, room: Vector, unloaded: Vector) -> Vector:
    """When a train can next take a track, if no other train enters a tippler before."""
    admission = maximum(load(group.next_arrival, 0), mask(room == 0) & FAR)
    return maximum(minimum(admission, unloaded >> SLOT_BITS), maximum(now, track_free))


@inline
def _last_track_free(group: Any) -> Vector:
    return load(group.busy_until, (group.tracks - 1) * WIDTH)


@inline
def _enter_tippler(group: Any, horizon: Vector) -> _Entry:
    """The first move. It goes first on a tie, since it frees a track and takes nothing from the other."""
    now, inspected = load(group.now, 0), load(group.inspected, 0)
    time = _next_entry(group, now, load(group.empty_tipplers, 0), False)
    room, unloaded = load(group.room_for_loaded, 0), load(group.unloaded, 0)
    rival = _next_claim(group, now, _last_track_free(group), room, unloaded)
    happens = mask(time < minimum(rival + 1, horizon))
    key = ((time + load(group.next_unloading, 0)) << SLOT_BITS) | (inspected & LAST_SLOT)

    is_measured = happens & _is_measured(group, inspected & LAST_SLOT)
    _add(group.tippler_wait, is_measured & (time - (inspected >> SLOT_BITS)))
    return _Entry(happens, where(happens, time, FAR), where(happens, key, NEVER))


@inline
def _take_track(group: Any, entry: _Entry, horizon: Vector) -> _Claim:
    """The second move. An empty train has first claim; among empty trains, the first to be unloaded."""
    # A mask is -1 where it holds, so adding it counts down.
    empty_tipplers = load(group.empty_tipplers, 0) + entry.happens
    room = load(group.room_for_loaded, 0) - entry.happens
    now, next_slot = maximum(load(group.now, 0), entry.happens & entry.time), load(group.next_slot, 0)
    unloaded = minimum(load(group.unloaded, 0), entry.unloaded)

    time = _next_claim(group, now, minimum(_last_track_free(group), entry.time), room, unloaded)
    happens = mask(time < minimum(_next_entry(group, now, empty_tipplers, entry.happens), horizon))
    is_loaded = mask(unloaded >> SLOT_BITS > time)
    returns, is_admitted = unless(is_loaded, happens), is_loaded & happens

    now = maximum(now, happens & time)
    store(group.now, 0, now)
    store(group.empty_tipplers, 0, empty_tipplers - returns)
    store(group.room_for_loaded, 0, room + is_admitted)
    store(group.next_slot, 0, next_slot - is_admitted)
    ready = where(is_loaded, load(group.next_arrival, 0), unloaded >> SLOT_BITS)
    return _Claim(
        happens, returns, is_admitted, now, ready, where(is_loaded, next_slot, unloaded & LAST_SLOT)
    )


@inline
def _update(keys: NDArray[int32], rows: int, drops_first: Vector, key: Vector) -> None:
    """Drop the first key of a sorted list in some lanes, and then sort in another, or NEVER."""
    below = where(drops_first, load(keys, WIDTH), load(keys, 0))
    store(keys, 0, minimum(below, key))
    at = WIDTH
    while at < rows * WIDTH:
        kept = where(drops_first, load(keys, at + WIDTH), load(keys, at))
        store(keys, at, minimum(kept, maximum(below, key)))
        below, at = kept, next_row(at)


@inline
def _update_tipplers(group: Any, entry: _Entry, claim: _Claim) -> None:
    # The train that returns may be the one that has just entered. Then the first key goes out and in again.
    key = maximum(entry.unloaded, claim.returns & load(group.unloaded, 0))
    _update(group.unloaded, group.tipplers, claim.returns, key)
    if group.has_changeovers:
        ready = where(claim.returns, claim.time + load(group.changeover, 0), NEVER)
        _update(group.tipplers_ready, group.tipplers, entry.happens, ready)


@inline
def _book_first_crew(crews_free: NDArray[int32], crews: int, until: Vector) -> None:
    """Make the first crew busy until a later time, and sort it in. A lane given 0 stays as it is."""
    at = 0
    while at < crews * WIDTH:
        store(crews_free, at, minimum(load(crews_free, at + WIDTH), maximum(load(crews_free, at), until)))
        at = next_row(at)


@inline
def _serve(group: Any, claim: _Claim, service: Vector) -> Vector:
    """Give the train the crew that is free first, and return when the service starts."""
    needs_crew = claim.happens & mask(service > 0)  # only a skipped service takes no time
    start = claim.time
    if group.departure_crews:
        needs_departure_crew = needs_crew & claim.returns & load(group.has_departure_crews, 0)
        start = maximum(start, needs_departure_crew & load(group.departure_crews_free, 0))
        _book_first_crew(
            group.departure_crews_free, group.departure_crews, needs_departure_crew & (start + service)
        )
        needs_crew = unless(needs_departure_crew, needs_crew)
    start = maximum(start, needs_crew & load(group.crews_free, 0))
    _book_first_crew(group.crews_free, group.crews, needs_crew & (start + service))
    return start


@inline
def _update_tracks(group: Any, freed: Vector, now: Vector, taken_until: Vector) -> None:
    """Free one loaded train's track at `freed`, or FAR; then take one at `now` until `taken_until`, or 0.

    A loaded train holds its track until FAR, for all that is known. Each level adds up how long it lay idle,
    which gives the time with each number of tracks occupied, and no lane has to look up a counter.
    """
    at, rows = 0, group.levels
    while at < rows * WIDTH:
        until = maximum(load(group.busy_until, at + WIDTH), minimum(load(group.busy_until, at), freed))
        from_now = maximum(until, now)
        store(group.idle, at, load(group.idle, at) + (from_now - until))
        store(group.busy_until, at, maximum(from_now, taken_until))
        taken_until, at = minimum(from_now, taken_until), next_row(at)
    # The lists are worked one row beyond the fullest lane.
    if rows < group.tracks and lane_bits(load(group.busy_until, at - WIDTH) > now):
        group.levels = rows + 1


@inline
def _is_measured(group: Any, slot: Vector) -> Vector:
    is_early = mask(slot < load(group.first_measured_slot, 0))
    return unless(is_early, mask(slot < load(group.end_measured_slot, 0)))


@inline
def _add(sums: NDArray[int32], amounts: Vector) -> None:
    store(sums, 0, load(sums, 0) + amounts)


@inline
def _measure(group: Any, claim: _Claim, start: Vector, stay: Vector, trace: Any, at: int) -> None:
    """Add up the waits of a train that takes a track, and note its stay if it is empty."""
    is_measured = _is_measured(group, claim.slot)
    _add(group.crew_wait, is_measured & (start - claim.time))
    if group.is_finite:
        held_up = is_measured & claim.happens & (claim.time - claim.ready)
        _add(group.held_up, held_up)
        _add(group.blocked, held_up & claim.returns)
        _add(group.held_outside, minimum(unless(claim.returns, held_up), 1))
    is_short = mask(stay < load(group.tail_from, 0))
    store(trace.stays, at, stay)
    trace.marks[uint64(at) // uint64(WIDTH)] = uint16(
        lane_bits(unless(is_short, is_measured & claim.returns) < 0)
    )


@inline
def _fetch_next_unloading(group: Any, words: NDArray[int32]) -> None:
    """Look up the first inspected train's unloading, ahead of its entry."""
    slot = load(group.inspected, 0) & LAST_SLOT
    store(group.next_unloading, 0, gather(words, word_of(group, slot, UNLOADING_WORD)))


@inline
def _step(group: Any, words: NDArray[int32], trace: Any, at: int) -> Vector:
    """Try both moves in every lane. Returns the lanes that made one."""
    horizon = _horizon(group)
    entry = _enter_tippler(group, horizon)
    claim = _take_track(group, entry, horizon)
    first, second = gather_pairs(words, word_of(group, claim.slot, claim.is_admitted & ARRIVAL_SERVICE_WORD))
    store(group.first_word, 0, first)
    store(group.second_word, 0, second)
    _update_tipplers(group, entry, claim)

    first, second = load(group.first_word, 0), load(group.second_word, 0)
    service, clock_origin = where(claim.returns, second, first), load(group.clock_origin, 0)
    store(group.next_arrival, 0, where(claim.is_admitted, second - clock_origin, load(group.next_arrival, 0)))
    start = _serve(group, claim, service)
    end = start + service
    _measure(group, claim, start, end - (first - clock_origin), trace, at)

    inspected = where(claim.is_admitted, (end << SLOT_BITS) | claim.slot, NEVER)
    _update(group.inspected, group.levels, entry.happens, inspected)
    _fetch_next_unloading(group, words)
    _update_tracks(group, entry.time, claim.time, (claim.is_admitted & FAR) | (claim.returns & end))
    return entry.happens | claim.happens


@hot
def burst(group: Any, words: NDArray[int32], trace: Any) -> int:
    """Take up to `BURST_STEPS` steps, and return how many."""
    moved = full(0, int32)
    for spell in range(0, BURST_STEPS, _SPELL_STEPS):
        at = spell * WIDTH
        while at < (spell + _SPELL_STEPS) * WIDTH:
            moved, at = _step(group, words, trace, at), next_row(at)
        group.most_levels = max(group.most_levels, group.levels)
        now = load(group.now, 0)
        while group.levels > 1 and not lane_bits(load(group.busy_until, (group.levels - 2) * WIDTH) > now):
            group.levels -= 1
        if not lane_bits(moved < 0):
            break
    # A lane that could not move has nothing to do before its horizon.
    store(group.now, 0, maximum(now, unless(moved, _horizon(group))))
    return spell + _SPELL_STEPS
