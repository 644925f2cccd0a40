"""The mix of extra trains: their services, their shares, and their rows in a timetable."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.station.chains import ORDINARY
from fastyard.station.duties import TrainProfile
from fastyard.station.encoding import Planner, trains_of
from fastyard.station.sections import Service, Train
from fastyard_kernels.station.arrays import DEPART, NONE, Services

MAX_CHART_CELLS = 30_000_000


class Mix:
    """The services that may be added to a timetable, as the file has them and as the kernels' `arrays`."""

    def __init__(self, planner: Planner, timetable: Sequence[Train]) -> None:
        self.planner, self.timetable = planner, timetable
        self.services = _mix_of(planner, timetable)
        self.shares = [service.share for service in self.services]
        resources = len(planner.layout.routes) + 2 * len(planner.tracks) + 2 * len(planner.lines)
        if resources * planner.period > MAX_CHART_CELLS:
            raise InputError(
                f"{planner.period:,} steps × {resources:,} routes, tracks and lines is over the limit "
                f"of {MAX_CHART_CELLS:,} for insertion. Use a longer run.step_min or a shorter timetable."
            )
        self.arrays = self._arrays()

    def _arrays(self) -> Services:
        planner, settings, count = self.planner, self.planner.scenario.capacity, len(self.services)
        duties = [
            planner.single(
                TrainProfile.of(service), f"an extra train from {service.origin} to {service.destination}"
            )
            for service in self.services
        ]
        trains, _ = trains_of(duties, np.arange(count), np.zeros(count, np.int64), np.full(count, NONE))
        spans = (trains.fan >= 0) * planner.station.move_ticks + trains.work
        ends = spans.cumsum(axis=1, dtype=np.int32)
        track_ticks, buffer = ends[:, DEPART].copy(), planner.clock.ticks(settings.buffer_min)
        more_than_fit = len(planner.tracks) * (planner.period // int(track_ticks.min() + buffer)) + 1
        sequence = apportion(self.shares, more_than_fit)
        return Services(trains, ends - spans, track_ticks, buffer, settings.keep_mix, sequence)

    def trains(self, extras: Iterable[Sequence[int]]) -> list[Train]:
        """A row of the timetable for each service and tick of arrival, named X1, X2 and so on."""
        taken = {train.train for train in self.timetable}
        names = (name for number in itertools.count(1) if (name := f"X{number}") not in taken)
        cells = [service.model_dump(by_alias=True, exclude={"share"}) for service in self.services]
        minutes = self.planner.clock.minutes
        return [
            Train.model_validate(
                cells[service] | {"train": next(names), "planned_arrival_min": minutes(arrival)}
            )
            for service, arrival in extras
        ]


def _mix_of(planner: Planner, timetable: Sequence[Train]) -> list[Service]:
    """`capacity.mix`, or else the timetable's own mix of paths and kinds, each with its median train."""
    if mix := planner.scenario.capacity.mix:
        return [
            each.model_copy(update={"kind": planner.single(TrainProfile.of(each), "").kind}) for each in mix
        ]
    alike: dict[tuple[str, str, str], list[Train]] = defaultdict(list)
    for train, duty in zip(timetable, planner.of_timetable(timetable)[0], strict=True):
        if duty.kind in ORDINARY:
            alike[train.origin, train.destination, duty.kind].append(train)
    if not alike:
        raise InputError(
            "The timetable has no train to copy, other than units and locomotives. Give capacity.mix."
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
