"""Finding room for extra trains in a simulated timetable. They may take any listed track and route.

The greedy method takes the fixed tracks first, and the first search starts from its result. At the end of a
search, each train moves to the best-ranked track that is free for it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from fastyard.station.encoding import Planner
from fastyard.station.mix import Mix
from fastyard.station.pins import ROUTE_COLUMNS
from fastyard.station.repetition import is_cyclic, run_once, run_until_settled
from fastyard.station.sections import Train
from fastyard.sweep.workers import worker_count
from fastyard_kernels.station.arrays import ARRIVE, DEPART, NONE
from fastyard_kernels.station.chart import ONE_OFF, Chart, mark_run
from fastyard_kernels.station.insertion import (
    ARRIVAL,
    COLUMNS,
    ROUTES,
    SERVICE,
    TRACK,
    Draft,
    Search,
    improve,
    insert_first,
)

# A row an inserted train: its service, the tick of its arrival, its track and its routes.
Inserted = NDArray[np.int64]

# Ctrl-C waits for a kernel, so a call is given about this much work.
_CELLS_PER_CALL = 40_000_000
# A round costs about as much as its chart is large, so by default a large chart gets fewer.
_USUAL_ROUNDS, _CELLS_PER_ORDER = 4_000, 400_000_000


def _slots(draft: Draft, service: int, track: int) -> NDArray[np.int64]:
    """Arrivals in each idle gap of a track, for trains that are laid end to end from its start."""
    chart, buffer = draft.chart, draft.services.buffer
    slot = int(draft.services.track_ticks[service]) + buffer
    idle = chart.tracks[track, chart.origin : chart.origin + draft.period] == 0
    # On a circle, start from a busy tick, so that the gap round midnight stays whole.
    first = 0 if chart.cycle == ONE_OFF else int(idle.argmin())
    edges = np.flatnonzero(np.diff(np.roll(idle, -first), prepend=False, append=False))
    starts, ends = edges.reshape(-1, 2).T
    counts = (ends - starts) // slot
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.sort((first + np.repeat(starts, counts) + buffer + places * slot) % draft.period)


class Inserter:
    """A simulated timetable, and the ways of adding trains to it."""

    def __init__(self, planner: Planner, timetable: Sequence[Train]) -> None:
        self.planner, self.mix = planner, Mix(planner, timetable)
        self.services = self.mix.arrays
        self.cyclic = is_cyclic(planner)
        self.first_period = run_once(planner, timetable)
        self.run = run_until_settled(planner, timetable) if self.cyclic else self.first_period
        self.possible = self._possible()
        self.chart = self._chart()

    def _possible(self) -> NDArray[np.bool_]:
        """[service]: whether a train fits in the period, and keeps clear of its own next repetition."""
        station, services, period = self.planner.station, self.services, self.planner.period
        possible = services.track_ticks + services.buffer <= period
        if not self.cyclic:
            return possible
        lines = services.trains.fan[:, [ARRIVE, DEPART]]
        headway = np.where(lines >= 0, station.headway[lines.clip(0)], 0).max(axis=1)
        line_in, line_out = lines.T
        round_trip = np.where(line_in == line_out, station.round_trip[line_in.clip(0)], 0)
        return possible & (headway <= period) & (services.starts[:, DEPART] + round_trip <= period)

    def _chart(self) -> Chart:
        planner, period = self.planner, self.planner.period
        before, after = min(self.services.buffer, period), min(int(self.services.track_ticks.max()), period)
        rows = (len(planner.layout.routes), len(planner.tracks), len(planner.lines), len(planner.lines))
        routes, tracks, arrivals, departures = (
            np.zeros((count, before + period + after), np.int32) for count in rows
        )
        chart = Chart(routes, tracks, arrivals, departures, before, period if self.cyclic else ONE_OFF)
        mark_run(planner.station, self.run.plan.trains, self.run.log, self.run.until, chart)
        if not self.cyclic:  # a train and its buffer must lie within the period
            tracks[:, :before] = tracks[:, before + period :] = 1
        return chart

    def new_draft(self) -> Draft:
        """The timetable with nothing added yet. If it does not settle, nothing can be."""
        chart = Chart._make(part.copy() if isinstance(part, np.ndarray) else part for part in self.chart)
        return Draft(
            self.planner.station,
            chart,
            self.services,
            self.possible & self.run.settles,
            self.planner.period,
            np.zeros((len(self.services.sequence), COLUMNS), np.int64),
            np.zeros(1, np.int64),
            np.zeros(1, np.uint64),
        )

    def greedy(self) -> Draft:
        """The method of Ma, Zhang & Wang: fixed tracks first, and on each its gaps in order of time."""
        draft, trains = self.new_draft(), self.services.trains
        # [track]: the services that found no room there. The other tracks' trains can only take room away,
        # so these need no second try until a train on the track itself has shifted its slots.
        refused: dict[int, set[int]] = defaultdict(set)

        def insert_on(track: int, service: int) -> bool:
            if service in refused[track]:
                return False
            if insert_first(draft, service, _slots(draft, service, track), track):
                refused[track].clear()
                return True
            refused[track].add(service)
            return False

        def insert(service: int) -> bool:
            tracks = [
                track for track in trains.track_lists[trains.track_list[service]].tolist() if track != NONE
            ]
            return any(insert_on(track, service) for track in tracks)

        if self.services.keep_mix:
            for service in self.services.sequence.tolist():
                if not insert(service):
                    break
        else:
            candidates = list(range(len(self.mix.services)))
            while candidates:
                candidates = [service for service in candidates if insert(service)]
        return draft

    def search(
        self, start: Draft, bound: int, workers: int | None, progress: Callable[[int, int], None] | None
    ) -> Inserted:
        """The best of `capacity.orders` searches, which stop at `bound`. The first goes on with `start`."""
        scenario, period = self.planner.scenario, self.planner.period
        orders, seed = scenario.capacity.orders, scenario.run.seed
        cells = self.chart.routes.size + self.chart.tracks.size
        rounds = scenario.capacity.rounds or min(_USUAL_ROUNDS, max(1, _CELLS_PER_ORDER // cells))
        batch, given_up = max(1, _CELLS_PER_CALL // cells), False
        ticks = np.tile(np.arange(period), 2)

        def one_order(order: int) -> Inserted:
            draft = start if order == 0 else self.new_draft()
            search = Search(ticks, np.zeros_like(draft.inserted), np.zeros(len(self.mix.services), np.int64))
            for done in range(0, rounds, batch):
                if given_up or draft.size[0] >= bound:
                    break
                improve(draft, search, seed, order << 32 | done, min(batch, rounds - done))
            return inserted_in(draft)

        best = inserted_in(start)
        with ThreadPoolExecutor(worker_count(workers)) as pool:
            try:
                for done, found in enumerate(pool.map(one_order, range(orders)), 1):
                    best = max(best, found, key=len)
                    if progress:
                        progress(done, orders)
                    if len(best) >= bound:
                        break
            finally:
                given_up = True
        return best

    def verified_trains(self, inserted: Inserted) -> list[Train]:
        """Pinned rows in order of time, once a simulation has shown that they neither wait nor disturb."""
        rows = inserted[inserted[:, ARRIVAL].argsort(kind="stable")]
        trains = self.mix.trains(rows[:, [SERVICE, ARRIVAL]].tolist())
        extra = [train.model_copy(update=self._pins(row)) for train, row in zip(trains, rows, strict=True)]
        if extra:
            self.run.confirm(extra)
        return extra

    def _pins(self, row: NDArray[np.int64]) -> dict[str, str]:
        routes = {column: row[ROUTES + move] for move, column in ROUTE_COLUMNS.items()}
        names = {
            column: self.planner.layout.routes[route].name
            for column, route in routes.items()
            if route != NONE
        }
        return {"track": self.planner.tracks[row[TRACK]]} | names


def inserted_in(draft: Draft) -> Inserted:
    """A copy of the trains of a draft."""
    return draft.inserted[: draft.size[0]].copy()
