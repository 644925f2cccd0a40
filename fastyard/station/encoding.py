"""A station and a timetable as the kernels' arrays, and one run of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.station.chains import KINDS, MAX_STEPS
from fastyard.station.duties import SIDES, Duties, Duty
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, Train
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    FRONT_UNIT,
    IN_PLACE,
    MOVES,
    NEVER,
    NONE,
    Ints,
    Log,
    Station,
    Trains,
)
from fastyard_kernels.station.dispatch import allocate, simulate

# Trains in or outside the station at once. Beyond this the station is hopelessly jammed, and the run stops.
MAX_QUEUE = 2_000
# Trains are followed beyond the horizon, to tell a late train from one that can never move.
RUN_OUT = 2**30


@dataclass(frozen=True)
class EncodedStation:
    """A timetable laid out over its days. Arrays have a row a train, in order of planned arrival."""

    timetable: Sequence[Train]
    trains: Trains
    steps: Ints  # [duty, move, step]; a train's duty is its `track_list`
    row: NDArray[np.int64]  # in `timetable`
    day: NDArray[np.int64]
    horizon: int

    def recorded_departure_min(self) -> NDArray[np.float64]:
        """NaN where there is none."""
        recorded = np.array([train.recorded_departure_min for train in self.timetable], np.float64)
        return recorded[self.row] + DAY_MIN * self.day

    def names(self) -> pl.Series:
        """The trains' names. Over several days, that of the second day's T1 is `T1/2`."""
        names = pl.Series([train.train for train in self.timetable], dtype=pl.String).gather(self.row)
        return names + "/" + pl.Series(self.day + 1).cast(pl.String) if self.day.any() else names

    def pair_names(self) -> pl.Series:
        """As `names`, but a front unit's row has the name of its combined train, `T1+T2`."""
        names = self.names()
        joined = names + "+" + names.gather(self.trains.partner.clip(0))
        return joined.zip_with(pl.Series(self.trains.kind == FRONT_UNIT), names)


class Planner(Duties):
    """Turns timetables into arrays for one station."""

    scenario: StationScenario

    def __init__(self, scenario: StationScenario) -> None:
        super().__init__(scenario)
        ticks, lines = self.clock.ticks, scenario.lines.values()
        self.period = max(1, ticks(scenario.period_min))
        headways_min = [line.least_gap_min(scenario.moves.headway_min) for line in lines]
        round_trips_min = [2 * (line.section_run_min or 0) * line.single_track for line in lines]
        self.station = Station(
            self.layout.conflicts,
            *self._fans(),
            np.array(self.move_ticks, np.int32),
            np.array([*map(ticks, headways_min)], np.int32),
            np.array([*map(ticks, round_trips_min)], np.int32),
            self.clock.day_ticks,
            self.clock.closed_from,
            self.clock.closed_ticks,
        )

    def _fans(self) -> tuple[Ints, Ints]:
        choices: list[list[list[int]]] = [[[] for _ in self.tracks] for _ in range(self.depot_fan + 1)]
        for number, route in enumerate(self.layout.routes):
            fans = [self.lines.index(route.line), len(self.lines) + SIDES.index(route.throat)]
            for fan in [*fans, self.depot_fan] if route.line in self.depots else fans:
                choices[fan][self.tracks.index(route.track)].append(number)
        # A dead-end track is shunted through the only throat that it has.
        for left, right in zip(*choices[len(self.lines) : self.depot_fan], strict=True):
            left[:], right[:] = left or right, right or left
        counts = np.array([[len(routes) for routes in fan] for fan in choices])
        stops = counts.cumsum().reshape(counts.shape)
        ranked = [route for fan in choices for routes in fan for route in routes]
        return np.stack([stops - counts, stops], axis=-1).astype(np.int32), np.array(ranked, np.int32)

    def plan(self, timetable: Sequence[Train], days: int = 1) -> EncodedStation:
        """Lay a timetable out over `days` periods. Trains due at the same tick keep the timetable's order."""
        duties, partners = self.of_timetable(timetable)
        count = len(timetable)
        due = np.array([self.clock.ticks(train.planned_arrival_min) for train in timetable], np.int64)
        entries = (due + self.period * np.arange(days)[:, None]).ravel()
        order = entries.argsort(kind="stable")
        day, row = np.divmod(order, max(count, 1))
        partner_row = np.array(partners, np.int64)[row]
        partner = np.where(partner_row == NONE, NONE, order.argsort()[day * count + partner_row])
        trains, steps = trains_of(duties, row, entries[order], partner)
        return EncodedStation(timetable, trains, steps, row, day, self.period * days)

    def run(self, plan: EncodedStation) -> tuple[Log, int]:
        """What happens on the planned day, and the tick at which the log ends: RUN_OUT if it is whole."""
        log, state = allocate(self.station, plan.trains, MAX_QUEUE)
        return log, simulate(self.station, plan.trains, log, state, RUN_OUT)

    def unhindered_departures(self, plan: EncodedStation) -> Ints:
        """When each train, or pair of units, would leave an otherwise empty station. Others get NEVER."""
        trains = plan.trains
        ready: NDArray[Any] = trains.entry.astype(np.int64)
        for move in range(DEPART):
            done = self.clock.next_open(ready, self.move_ticks[move]) + self.move_ticks[move]
            ready = np.where(trains.fan[:, move] >= 0, done, ready) + trains.work[:, move]
            if move == ARRIVE:
                ready = np.where(trains.partner == NONE, ready, np.maximum(ready, ready[trains.partner]))
        departures = self.clock.next_open(ready, self.move_ticks[DEPART])
        departures = np.where(trains.fan[:, DEPART] == IN_PLACE, ready, departures)
        return np.where(trains.fan[:, DEPART] == NONE, NEVER, departures).astype(np.int32)


def trains_of(
    duties: Sequence[Duty], rows: NDArray[np.int64], entry: NDArray[np.int64], partner: NDArray[np.int64]
) -> tuple[Trains, Ints]:
    """The arrays of trains that have `duties[rows]`, and the steps of each distinct duty."""
    numbers = {duty: number for number, duty in enumerate(dict.fromkeys(duties))}
    which = np.array([numbers[duty] for duty in duties], np.int32)[rows]
    track_lists = np.full(
        (len(numbers), max((len(duty.tracks) for duty in numbers), default=1)), NONE, np.int32
    )
    for duty, number in numbers.items():
        track_lists[number, : len(duty.tracks)] = duty.tracks
    steps = np.array([duty.steps for duty in numbers], np.int32).reshape(-1, MOVES, MAX_STEPS)
    trains = Trains(
        kind=np.array([KINDS.index(duty.kind) for duty in numbers], np.int32)[which],
        entry=entry.astype(np.int32),
        partner=partner.astype(np.int32),
        fan=np.array([duty.fans for duty in numbers], np.int32).reshape(-1, MOVES)[which],
        pin=np.array([duty.pins for duty in numbers], np.int32).reshape(-1, MOVES)[which],
        work=steps.sum(axis=2, dtype=np.int32)[which],
        track_list=which,
        track_lists=track_lists,
    )
    return trains, steps
