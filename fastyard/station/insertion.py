"""Finding room for extra trains in a simulated timetable."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import FastyardError, InputError
from fastyard.station.duties import Sort
from fastyard.station.plan import MAX_QUEUE, RUN_OUT, Planner, trains_of
from fastyard.station.sections import Service, Train
from fastyard.sweep.threads import worker_count
from fastyard_kernels.station.arrays import DEPART, MOVES, NEVER, NONE
from fastyard_kernels.station.bookings import FREE, Chart, Services, book_timetable
from fastyard_kernels.station.insertion import ARRIVAL, Draft, Search, improve, insert_first

# A row an inserted train: its service and the tick of its arrival.
Inserted = NDArray[np.int64]

MAX_CHART_CELLS = 30_000_000
# Ctrl-C waits for a kernel, so a call is given about this much work.
_CELLS_PER_CALL = 20_000_000
# A round costs about as much as its chart is large, so by default a large chart gets fewer.
_USUAL_ROUNDS, _CELLS_PER_ORDER = 1_000, 200_000_000


def mix_of(planner: Planner, timetable: Sequence[Train]) -> list[Service]:
    """`capacity.mix`, or else the timetable's own mix of paths and kinds, each with its median train."""
    if mix := planner.scenario.capacity.mix:
        return [each.model_copy(update={"kind": planner.single(Sort.of(each), "").kind}) for each in mix]
    alike: dict[tuple[str, str, str], list[Train]] = defaultdict(list)
    for train, duty in zip(timetable, planner.of_timetable(timetable)[0], strict=True):
        if duty.kind in ("passing", "stopping", "reversing"):
            alike[train.origin, train.destination, duty.kind].append(train)
    if not alike:
        raise InputError(
            "The timetable has no passing, stopping or reversing train to copy. Give capacity.mix."
        )
    return [
        Service.model_validate(
            {"from": origin, "to": destination, "kind": kind, "share": len(trains)}
            | {key: _median([getattr(train, key) for train in trains]) for key in ("stop_min", "length_m")}
        )
        for (origin, destination, kind), trains in alike.items()
    ]


def _median(values: list[float | None]) -> float | None:
    """None, which stands for the file's default, if most are."""
    given = [value for value in values if value is not None]
    return statistics.median_high(given) if 2 * len(given) > len(values) else None


def apportion(shares: Sequence[float], count: int) -> NDArray[np.int32]:
    """The service of each of `count` trains. Sainte-Laguë's rule keeps every prefix in proportion."""
    seats = [np.arange(int((count + len(shares)) * share / sum(shares)) + 1) for share in shares]
    turns = np.concatenate([(own + 0.5) / share for own, share in zip(seats, shares, strict=True)])
    services = np.repeat(np.arange(len(shares), dtype=np.int32), [*map(len, seats)])
    return services[turns.argsort(kind="stable")[:count]]


def _slots(draft: Draft, service: int, track: int) -> NDArray[np.int64]:
    """Arrivals in each idle gap of a track, for trains that are laid end to end from its start."""
    buffer = draft.services.buffer
    slot = int(draft.services.track_ticks[service]) + buffer
    idle = (draft.chart.tracks[track] == FREE) & (draft.chart.buffers[track] == FREE)
    starts, ends = np.flatnonzero(np.diff(idle, prepend=False, append=False)).reshape(-1, 2).T
    counts = (ends - starts) // slot
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(starts, counts) + buffer + places * slot


class Inserter:
    """A simulated timetable, and the ways of adding trains to it."""

    def __init__(self, planner: Planner, timetable: Sequence[Train]) -> None:
        self.planner, self.timetable = planner, timetable
        self.mix = mix_of(planner, timetable)
        self._sizes = [len(planner.layout.routes), *[len(planner.tracks)] * 2, *[len(planner.lines)] * 2]
        if sum(self._sizes) * planner.period > MAX_CHART_CELLS:
            raise InputError(
                f"{planner.period:,} steps × {sum(self._sizes):,} routes, tracks and lines is over the limit "
                f"of {MAX_CHART_CELLS:,} for insertion. Use a longer run.step_min or a shorter timetable."
            )
        self._plan = planner.plan(timetable)
        self._log, end = planner.run(self._plan)
        if end < RUN_OUT:
            raise InputError(
                f"The timetable already jams the station, with over {MAX_QUEUE:,} trains waiting."
            )
        self.services = self._services()
        self._ticks = np.tile(np.arange(planner.period), 2)
        self.chart = self._chart_over(np.full((sum(self._sizes), planner.period), FREE, np.int32))
        book_timetable(planner.station, self._plan.trains, self._log, self.chart)

    def _services(self) -> Services:
        planner, settings, count = self.planner, self.planner.scenario.capacity, len(self.mix)
        duties = [planner.single(Sort.of(service), "") for service in self.mix]
        trains, _ = trains_of(duties, np.arange(count), np.zeros(count, np.int64), np.full(count, NONE))
        spans = (trains.fan != NONE) * planner.station.move_ticks + trains.work
        ends = spans.cumsum(axis=1, dtype=np.int32)
        track_ticks, buffer = ends[:, DEPART].copy(), planner.clock.ticks(settings.buffer_min)
        more_than_fit = len(planner.tracks) * (planner.period // int(track_ticks.min() + buffer)) + 1
        sequence = apportion([service.share for service in self.mix], more_than_fit)
        return Services(trains, ends - spans, track_ticks, buffer, settings.keep_mix, sequence)

    def _chart_over(self, cells: NDArray[np.int32]) -> Chart:
        return Chart(cells, *np.split(cells, np.cumsum(self._sizes)[:-1]))

    def _new_draft(self) -> Draft:
        chart, inserted = (
            self._chart_over(self.chart.cells.copy()),
            np.zeros((len(self.services.sequence), 2), np.int64),
        )
        return Draft(
            self.planner.station,
            chart,
            self.services,
            inserted,
            np.zeros(1, np.int64),
            np.zeros(MOVES, np.int64),
        )

    def greedy(self) -> Inserted:
        """The method of Ma, Zhang & Wang: fixed tracks first, and on each its gaps in order of time."""
        draft, trains = self._new_draft(), self.services.trains

        def insert(service: int) -> bool:
            tracks = [
                track for track in trains.track_lists[trains.track_list[service]].tolist() if track != NONE
            ]
            return any(insert_first(draft, service, _slots(draft, service, track), track) for track in tracks)

        if self.services.keep_mix:
            for service in self.services.sequence.tolist():
                if not insert(service):
                    break
        else:
            hopefuls = list(range(len(self.mix)))
            while hopefuls:
                hopefuls = [service for service in hopefuls if insert(service)]
        return draft.inserted[: draft.size[0]]

    def search(
        self, start: Inserted, bound: int, workers: int | None, progress: Callable[[int, int], None] | None
    ) -> Inserted:
        """The best of `capacity.orders` searches, which stop at `bound`. The first sets out from `start`."""
        scenario, cells = self.planner.scenario, self.chart.cells
        orders, seed = scenario.capacity.orders, scenario.run.seed
        rounds = scenario.capacity.rounds or min(_USUAL_ROUNDS, max(1, _CELLS_PER_ORDER // cells.size))
        lot, given_up = max(1, _CELLS_PER_CALL // cells.size), False

        def one_order(order: int) -> Inserted:
            draft, size = self._new_draft(), len(start) if order == 0 else 0
            tally, stream = np.zeros(len(self.mix), np.int64), np.zeros(1, np.uint64)
            search = Search(cells, np.zeros_like(draft.inserted), self._ticks, tally, stream)
            search.best[:size] = start[:size]
            for done in range(0, rounds, lot):
                if given_up or size >= bound:
                    break
                size = improve(draft, search, size, seed, order << 32 | done, min(lot, rounds - done))
            return search.best[:size]

        best = start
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

    def spread(self, wishes: NDArray[np.int64]) -> Inserted:
        """A train of the mix for each wished-for arrival: at the next tick with room, or else just then."""
        draft, sequence = self._new_draft(), apportion([service.share for service in self.mix], len(wishes))
        inserted, hopeless = np.column_stack([sequence, wishes]), set()
        for row, (service, wish) in enumerate(inserted.tolist()):
            arrivals = self._ticks[wish : wish + self.planner.period]
            if service not in hopeless and insert_first(draft, service, arrivals, NONE):
                inserted[row] = draft.inserted[draft.size[0] - 1]
            else:
                hopeless.add(service)
        return inserted

    def trains(self, inserted: Inserted) -> list[Train]:
        """Rows for the timetable, named X1, X2 and so on."""
        taken = {train.train for train in self.timetable}
        names = (name for number in itertools.count(1) if (name := f"X{number}") not in taken)
        sorts = [service.model_dump(by_alias=True, exclude={"share"}) for service in self.mix]
        minutes = self.planner.clock.minutes
        return [
            Train.model_validate(
                sorts[service] | {"train": next(names), "planned_arrival_min": minutes(arrival)}
            )
            for service, arrival in inserted.tolist()
        ]

    def verified_trains(self, inserted: Inserted) -> list[Train]:
        """`trains`, in order of time, once a new simulation has shown that they neither wait nor disturb."""
        extra = self.trains(inserted[inserted[:, ARRIVAL].argsort(kind="stable")])
        plan = self.planner.plan([*self.timetable, *extra])
        log, _ = self.planner.run(plan)
        is_new = plan.row >= len(self.timetable)
        undisturbed = all(
            np.array_equal(now[~is_new], before) for now, before in zip(log, self._log, strict=True)
        )
        prompt = (log.start == log.due)[is_new].all() and (log.cleared[is_new] != NEVER).all()
        if not (undisturbed and prompt):
            raise FastyardError(
                "The inserted trains failed their check by simulation. This is a bug in fastyard."
            )
        return extra
