"""Adds up the trains that have left the general kernel's yard."""

from typing import Any

from numpy import int64, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.records import FIRST_INSTANT, TRAIN_WORDS
from fastyard_kernels.port.stays import stay_bin
from fastyard_kernels.port.vector import arange, full_like, load, store, where
from fastyard_kernels.port.yard import ring_place

# A train's `departure` until it has one. It stays far above any real time as the origin moves.
INSIDE = 2**63 - 1
_MOST_SUMMED = 256


@inline
def delay_instants(trains: NDArray[Any], place: int, ticks: int) -> None:
    """Add to every instant of one train."""
    train = load(trains, place)
    store(trains, place, where(arange(TRAIN_WORDS, int64) >= FIRST_INSTANT, train + ticks, train))


@inline
def _add_sums(totals: Any, sums: Any, loop_ticks: int) -> None:
    """Sums of instants may wrap, but their differences come out right."""
    totals.fleet_wait += sums.arrival - sums.due
    totals.outside_wait += sums.admission - sums.arrival
    totals.crew_wait += sums.arrival_service_start - sums.admission
    totals.crew_wait += sums.departure_service_start - sums.tippler_exit - loop_ticks
    totals.crew_work += sums.arrival_service + sums.departure_service
    totals.tippler_wait += sums.unloading_start - sums.arrival_service_start - sums.arrival_service
    totals.unloading += sums.unloading
    totals.repair += sums.repair
    totals.blocked += sums.tippler_exit - sums.unloading_end
    totals.at_tippler += sums.tippler_exit - sums.unloading_start
    totals.stay += sums.departure - sums.arrival


@hot
def count_departed(yard: Any, trains: NDArray[Any], log: NDArray[Any]) -> None:
    """Count trains in order of arrival, as far as the first that is still inside."""
    first, stop = yard.counted_trains, yard.counted_trains
    while stop < yard.drawn_trains and trains[ring_place(trains, stop)].departure < INSIDE // 2:
        stop += 1
    yard.counted_trains, warmup = stop, yard.run.warmup_trains
    first, stop = max(first, warmup), min(stop, warmup + yard.run.trains)

    for start in range(first, stop, _MOST_SUMMED):
        sums, end = full_like(load(yard.sums, 0), 0), min(stop, start + _MOST_SUMMED)
        longest_stay, held_outside = yard.longest_stay, 0
        for number in range(start, end):
            place = ring_place(trains, number)
            sums += load(trains, place)
            stay = trains[place].departure - trains[place].arrival
            yard.stay_counts[uint64(stay_bin(stay))] += 1
            longest_stay = max(longest_stay, stay)
            held_outside += trains[place].admission > trains[place].arrival
        yard.totals.held_outside += held_outside
        store(yard.sums, 0, sums)
        _add_sums(yard.totals, yard.sums[0], (end - start) * yard.run.loop)
        yard.longest_stay = longest_stay
    for number in range(first, stop if len(log) else 0):
        log[number - warmup] = trains[ring_place(trains, number)]
        delay_instants(log, number - warmup, yard.time_origin)
