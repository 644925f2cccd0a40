"""The terminal as `sweep` sees it: a row of answers for each point."""

import math
from typing import Any

import pyarrow as pa

from fastyard.sweep.model import Model, Points, Work
from fastyard.terminal.core import partial_plan
from fastyard.terminal.quantities import attribute_at
from fastyard.terminal.scenario import TerminalScenario

_NUMBER, _COUNT, _FLAG = pa.float64(), pa.int64(), pa.bool_()

# Each column's place in the plan.
_METRICS = {
    "vehicle_handling_h": ("handling.vehicle.handling_h", _NUMBER),
    "train_handling_h": ("handling.train.handling_h", _NUMBER),
    "ship_handling_h": ("handling.ship.handling_h", _NUMBER),
    "ship_design_interval_h": ("pace.ship.arrivals.design_interval_h", _NUMBER),
    "train_design_interval_h": ("pace.train.arrivals.design_interval_h", _NUMBER),
    "ship_keeps_pace": ("pace.ship.passes", _FLAG),
    "train_keeps_pace": ("pace.train.passes", _FLAG),
    "keeps_pace": ("pace.passes", _FLAG),
    "transfers_per_day": ("transfers.transfers_per_day", _NUMBER),
    "wagons_per_transfer": ("transfers.wagons_per_transfer", _NUMBER),
    "sorting_tracks": ("sorting.tracks", _COUNT),
    "total_yard_tracks": ("sorting.total_tracks", _COUNT),
    "flat_yearly_cost": ("sorting.flat.yearly_cost", _NUMBER),
    "mechanised_hump_tracks": ("sorting.mechanised_hump.tracks", _COUNT),
    "mechanised_hump_yearly_cost": ("sorting.mechanised_hump.yearly_cost", _NUMBER),
    "plain_hump_tracks": ("sorting.plain_hump.tracks", _COUNT),
    "plain_hump_yearly_cost": ("sorting.plain_hump.yearly_cost", _NUMBER),
    "breakup_h": ("shunting.breakup_h", _NUMBER),
    "shunting_work_h": ("shunting.work_h", _NUMBER),
    "loco_load": ("shunting.loco_load", _NUMBER),
    "breakup_wait_h": ("shunting.breakup_wait_h", _NUMBER),
    "exit_wait_h": ("receiving.exit_wait_h", _NUMBER),
    "receiving_continuous_tracks": ("receiving.continuous_tracks", _NUMBER),
    "receiving_tracks": ("receiving.tracks", _COUNT),
    "placement_wait_h": ("holding.placement_wait_h", _NUMBER),
    "holding_continuous_tracks": ("holding.continuous_tracks", _NUMBER),
    "holding_tracks": ("holding.tracks", _COUNT),
    "daily_cost": ("trips.daily_cost", _NUMBER),
    "trips_loco_h": ("trips.loco_h", _NUMBER),
    "shadow_price_per_h": ("trips.shadow_price_per_h", _NUMBER),
}
_SCHEMA = pa.schema(
    {"trains": _COUNT, "stable": _FLAG, "converged": _FLAG}
    | {name: kind for name, (_, kind) in _METRICS.items()}
    | {"trips": pa.list_(_COUNT), "problem": pa.string()}
)
_PLACEMENT_KEYS = {"handling.train.wagons", "handling.train.placements", "handling.vehicle.wagons"}


def _row(scenario: TerminalScenario) -> dict[str, Any]:
    plan, problems = partial_plan(scenario)
    problem = next(iter(problems + plan.overloads), None)
    return {name: attribute_at(plan, path) for name, (path, _) in _METRICS.items()} | {
        "trains": 0,  # none is simulated
        "stable": problem is None,
        "converged": problem is None,
        "trips": [point.trips for point in plan.trips.points] if plan.trips else None,
        "problem": problem,
    }


def _simulate(work: Work[TerminalScenario]) -> pa.Table:
    rows = map(_row, work.points.scenarios(work.scenario))
    return pa.Table.from_pylist([row for row in rows for _ in work.replications], _SCHEMA)


def _seconds_per_row(scenario: TerminalScenario) -> float:
    return 5e-4 + 1e-4 * len(scenario.trips.points if scenario.trips else ())


def _doubt_old_rows(draws_version: int, scenario: TerminalScenario, points: Points) -> str | None:
    """Version 1 charged every placement of a block train as a full one."""
    given = next(points.scenarios(scenario)).handling
    if not (given and given.train and given.vehicle) or (given.train.placements and given.train.loading_h):
        return None
    full_placements = given.train.wagons / given.vehicle.wagons
    all_are_full = math.isclose(full_placements, given.train.placements or round(full_placements))
    if all_are_full and _PLACEMENT_KEYS.isdisjoint(points.values(0)):
        return None
    return (
        "Every placement of a block train was charged the loading time of a full one. Where the wagons do "
        "not exactly fill their placements, train_handling_h and the checks of pace are wrong."
    )


TERMINAL = Model(
    "terminal",
    TerminalScenario,
    _simulate,
    _SCHEMA,
    _seconds_per_row,
    main_metric="daily_cost",
    unprefixed_tables=(),
    releases_gil=False,
    draws_version=2,
    doubt_old_rows=_doubt_old_rows,
)
