"""The event table: a row for each occupation of a track, a route or a switch group."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.station.chains import CHAINS, KINDS, MOVE_NAMES, ORDINARY
from fastyard.station.encoding import EncodedStation, Planner
from fastyard_kernels.station.arrays import ARRIVE, DEPART, FRONT_UNIT, SHUNT_IN, SHUNT_OUT, Log

Longs = NDArray[np.int64]

# After the rear unit's shunt, this many steps are its own. The rest are the combined train's.
_COUPLING_STEPS = 2
_IN_PLACE = {("originating", ARRIVE), ("terminating", DEPART)}
_COLUMNS = ("train", "kind", "operation", "resource", "resource_type", "start_min", "end_min")


class _Spans(NamedTuple):
    """One operation of many trains."""

    trains: Longs
    kind: str
    operation: str
    resource_type: str
    resources: NDArray[Any]
    start: Longs
    end: Longs


class _Timeline:
    """Lays the operations of some trains end to end along their tracks, with a `wait` in any gap."""

    def __init__(self, log: Log, trains: Longs, kind: str, tracks: NDArray[Any], start: NDArray[Any]) -> None:
        self.log, self.trains, self.kind, self.tracks = log, trains, kind, tracks
        self.now = start.astype(np.int64)

    def hold(self, operation: str, until: NDArray[Any]) -> _Spans:
        start, self.now = self.now, np.maximum(self.now, until)
        return _Spans(self.trains, self.kind, operation, "track", self.tracks, start, self.now)

    def work(self, operations: tuple[str, ...], ticks: NDArray[Any]) -> Iterator[_Spans]:
        for step, operation in enumerate(operations):
            yield self.hold(operation, self.now + ticks[:, step])

    def cross(self, move: int, ticks: int, rows: Longs) -> _Spans:
        """The route of a move that the log keeps in `rows`."""
        start = self.log.start[rows, move].astype(np.int64)
        routes = self.log.route[rows, move]
        return _Spans(self.trains, self.kind, MOVE_NAMES[move], "route", routes, start, start + ticks)

    def move(self, move: int, ticks: int, rows: Longs) -> Iterator[_Spans]:
        route = self.cross(move, ticks, rows)
        yield from (self.hold("wait", route.start), self.hold(route.operation, route.end), route)


def _spans(planner: Planner, plan: EncodedStation, log: Log) -> Iterator[_Spans]:
    for kind in (*ORDINARY, "locomotive"):
        rows = np.flatnonzero(plan.trains.kind == KINDS.index(kind))
        line = _Timeline(log, rows, kind, log.track[rows], log.start[rows, ARRIVE])
        for move, operations in CHAINS[kind].items():
            if kind == "locomotive":
                yield line.cross(move, planner.move_ticks[move], rows)
            else:
                if (kind, move) not in _IN_PLACE:
                    yield from line.move(move, planner.move_ticks[move], rows)
                yield from line.work(operations, plan.steps[plan.trains.track_list[rows], move])
    yield from _pair_spans(planner, plan, log)


def _pair_spans(planner: Planner, plan: EncodedStation, log: Log) -> Iterator[_Spans]:
    """The combining track passes from the front unit to the rear unit, and then to the combined train."""
    fronts = np.flatnonzero(plan.trains.kind == FRONT_UNIT)
    rears = plan.trains.partner[fronts].astype(np.int64)
    arrive, light_move, _, _, depart = chain = CHAINS["front_unit"]
    ticks, steps = planner.move_ticks, plan.steps[plan.trains.track_list[fronts]]
    front = _Timeline(log, fronts, "front_unit", log.track[fronts], log.start[fronts, ARRIVE])
    rear = _Timeline(log, rears, "rear_unit", log.track[rears], log.start[rears, ARRIVE])
    for unit in (front, rear):
        yield from unit.move(arrive, ticks[arrive], unit.trains)
        yield from unit.work(chain[arrive], steps[:, arrive])
    if planner.depots:
        yield from front.move(light_move, ticks[light_move], fronts)
    else:
        yield front.hold("wait", rear.now)
    yield from front.work(chain[light_move], steps[:, light_move])
    for move in (SHUNT_OUT, SHUNT_IN):
        yield from rear.move(move, ticks[move], fronts)
    yield front.hold("wait", rear.now)

    coupling = _Timeline(log, rears, "rear_unit", front.tracks, rear.now)
    yield from coupling.work(chain[SHUNT_IN][:_COUPLING_STEPS], steps[:, SHUNT_IN])
    combined = _Timeline(log, fronts, "combined", front.tracks, coupling.now)
    yield from combined.work(chain[SHUNT_IN][_COUPLING_STEPS:], steps[:, SHUNT_IN, _COUPLING_STEPS:])
    yield from combined.move(depart, ticks[depart], fronts)


def event_table(
    planner: Planner, plan: EncodedStation, log: Log, horizon: int, start_min: float, end_min: float
) -> pl.DataFrame:
    """Every occupation within a span of the horizon, cut off at its ends, in order of time."""
    start, end = max(0, planner.clock.ticks(start_min)), min(horizon, planner.clock.ticks(end_min))
    routes = planner.layout.routes
    resources = {"track": pl.Series(planner.tracks), "route": pl.Series([route.name for route in routes])}
    names, pair_names, frames = plan.names(), plan.pair_names(), []
    for spans in _spans(planner, plan, log):
        kept = spans.start.clip(start) < spans.end.clip(max=end)
        columns = {
            "train": (pair_names if spans.kind == "combined" else names).gather(spans.trains[kept]),
            "resource": resources[spans.resource_type].gather(spans.resources[kept]),
            "start_min": planner.clock.minutes(spans.start[kept].clip(start)),
            "end_min": planner.clock.minutes(spans.end[kept].clip(max=end)),
            "row": spans.trains[kept],
        }
        labels = {name: pl.lit(getattr(spans, name)) for name in ("kind", "operation", "resource_type")}
        frames.append(pl.DataFrame(columns).with_columns(**labels))
    held = pl.concat(frames)
    groups = pl.DataFrame(
        [(route.name, group) for route in routes for group in route.switch_groups],
        {"resource": pl.String, "group": pl.String},
        orient="row",
    )
    crossed = (
        held.filter(resource_type="route")
        .join(groups, "resource", maintain_order="left_right")
        .with_columns(resource="group", resource_type=pl.lit("switch_group"))
        .drop("group")
    )
    return pl.concat([held, crossed]).sort("start_min", "row", maintain_order=True).select(_COLUMNS)
