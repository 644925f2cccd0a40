"""The coal port as the sweep machinery sees it: points in, rows out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.rows import cycles
from fastyard.port.rows.encoding import Encoded, encode
from fastyard.port.rows.loads import GO_ON, measure_loads
from fastyard.port.rows.metrics import OPTIONAL, SCHEMA, as_table, measure
from fastyard.port.rows.rare_stops import warn_of_rare_stops
from fastyard.port.rows.stages import INERT_TABLES, suits_lanes
from fastyard.port.rows.traffic import check_traffic
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.port.rows.warmup import plan_warmup
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_TRAINS, Scenario
from fastyard.sweep.model import Model, Points, Work
from fastyard_kernels.port.engine import run_all
from fastyard_kernels.port.vector import WIDTH

_LANE_TRAIN_S, _GENERAL_TRAIN_S, _ROW_S = 10e-9, 90e-9, 10e-6

_TIES_IN_A_FINITE_YARD = (
    "With yard.tracks, trains that moved at the same instant took tracks and crews in another order."
)
_EARLY_CHOICE = "With yard.crew_priority, a crew could choose a train before all of that instant's had come."
_DRIFT = "Evenly spaced arrivals drifted against the clock, because each gap was rounded."
_EXTRA_TRAINS = (
    "With recorded weeks, a run that ever had over 60 trains in the yard could begin with extra trains."
)
_OVERTIME = "With a roster, crew_load left out overtime, so a stable point could be marked as overloaded."
_SHORT_WARMUP = "A point could be marked as converged although run.warmup_trains was too short for it."
_PART_TURN = "A short run measured a part of a day or of a week, the same part in every replication."
_CLOSED_HOURS = "Rounding could send a train in an hour that has no traffic."
_COARSE_TICKS = "Frequent short repairs or stops were rounded too coarsely."


@dataclass(frozen=True)
class Plan:
    """Points ready to simulate, and the columns that are known beforehand."""

    encoded: Encoded
    columns: dict[str, NDArray[Any]]
    needed_warmup_trains: Numbers


def plan(variations: Variations, stop: NDArray[np.uint8] = GO_ON) -> Plan:
    """Encode points, judge their stability, and give each its warm-up."""
    work = Workload(variations)
    encoded = encode(work)
    loads = measure_loads(work, encoded, stop)
    encoded.runs["trains"] = trains = cycles.whole_turns(variations, work.trains_per_h)
    if trains.max() > 2 * MAX_TRAINS:
        raise InputError(
            f"One turn of the port's longest cycle brings {trains.max():,} trains, and a run must measure "
            f"whole turns. The limit is {MAX_TRAINS:,}."
        )
    warmup, stable = plan_warmup(work, loads.heaviest, loads.peak_month, trains), loads.stable
    encoded.runs["warmup_trains"] = np.where(stable, warmup.trains, 0)
    encoded.runs["crowding"] = np.minimum(warmup.crowding, 1_000)
    columns = {
        "stable": stable,
        "converged": stable & warmup.suffices,
        "arrival_rate_per_h": work.trains_per_h,
        "crew_service_h": (work.services[0].mean + work.services[2].mean) / 60,
        "unloading_h": work.services[1].mean / 60,
        "crew_load": loads.crew,
        "tippler_load": loads.tippler,
        "yard_load": loads.yard,
        "fleet_load": loads.fleet,
        "peak_month_load": loads.peak_month,
    }
    return Plan(encoded, columns, warmup.needed_trains)


def _simulate_variations(variations: Variations, replications: range, stop: NDArray[np.uint8]) -> pa.Table:
    planned = plan(variations, stop)
    encoded = planned.encoded
    columns = {name: np.repeat(values, len(replications)) for name, values in planned.columns.items()}
    runs = np.repeat(encoded.runs, len(replications))
    runs["replication"] = np.tile(replications, variations.count)
    stable = np.flatnonzero(columns["stable"])
    outcomes = run_all(runs.take(stable), encoded.variables, encoded.calendar, stop)
    columns |= measure(runs, ((stable[rows], outcome) for rows, outcome in outcomes))
    columns["converged"] &= columns["trains"] > 0
    return as_table(columns)


def _simulate(work: Work[Scenario]) -> pa.Table:
    groups = Yards(work.scenario, work.points).groups
    tables = [_simulate_variations(variations, work.replications, work.stop) for _, variations in groups]
    if len(tables) <= 1:
        return tables[0] if tables else SCHEMA.empty_table()
    owners = np.repeat(np.concatenate([rows for rows, _ in groups]), len(work.replications))
    return pa.concat_tables(tables).take(np.argsort(owners, kind="stable"))


def _check(scenario: Scenario, points: Points) -> None:
    check_traffic(scenario, points)
    warn_of_rare_stops(scenario, points)


def _trains_per_row(scenario: Scenario) -> float:
    variations = Variations(scenario)
    return float(cycles.whole_turns(variations, Workload(variations).trains_per_h)[0])


def _seconds_per_row(scenario: Scenario) -> float:
    trains = _trains_per_row(scenario) + (scenario.run.warmup_trains or 1_000)
    return _ROW_S + trains * (_LANE_TRAIN_S if suits_lanes(Variations(scenario))[0] else _GENERAL_TRAIN_S)


def _corrections(draws_version: int, work: Workload) -> Iterator[tuple[str, NDArray[np.bool_] | bool]]:
    """Each fault that has been corrected since a `draws_version`, and the points that it may have touched."""
    variations, scenario = work.variations, work.variations.scenario
    asked = variations.number("run", "trains", dtype=np.int64)
    if draws_version < 2:
        runs, is_finite = encode(work).runs, scenario.yard.tracks is not None
        is_whole_ticks = runs["mean_gap"] == np.rint(runs["mean_gap"].astype(np.float32))
        yield _TIES_IN_A_FINITE_YARD, is_finite
        yield _EARLY_CHOICE, scenario.yard.crew_priority != "fifo"
        yield _OVERTIME, work.has_roster
        yield _EXTRA_TRAINS, bool(scenario.arrivals.weeks_min)
        yield _DRIFT, (runs["is_clockwork"] != 0) & ~((work.gap.variance == 0) & is_whole_ticks)
        if scenario.run.warmup_trains is not None:
            load = np.maximum(work.crew_load_on_duty, work.tippler_load)
            yield _SHORT_WARMUP, (load < 1) & (is_finite | ~plan_warmup(work, load, 0 * load, asked).suffices)
    if draws_version < 3:
        yield _PART_TURN, cycles.whole_turns(variations, work.trains_per_h) != asked
        yield _CLOSED_HOURS, not (scenario.arrivals.weeks_min or cycles.week_rates(scenario.arrivals).all())
        yield _COARSE_TICKS, work.between_stops_min == work.shortest_min


def _doubt_old_rows(draws_version: int, scenario: Scenario, points: Points) -> str | None:
    doubts: dict[str, bool] = defaultdict(bool)
    for variations in Yards(scenario, points):
        for reason, is_touched in _corrections(draws_version, Workload(variations)):
            doubts[reason] |= bool(np.any(is_touched))
    return " ".join(reason for reason, applies in doubts.items() if applies) or None


def _corrected_points(draws_version: int, scenario: Scenario, points: Points) -> NDArray[np.bool_]:
    def count(variations: Variations) -> list[Any]:
        return [sum(is_touched for _, is_touched in _corrections(draws_version, Workload(variations)))]

    return Yards(scenario, points).gather(count)[0] > 0


PORT = Model(
    name="port",
    scenario_type=Scenario,
    simulate=_simulate,
    schema=SCHEMA,
    seconds_per_row=_seconds_per_row,
    main_metric="stay_h",
    replication_block=16,  # it shapes the shards, so it is the same on every processor
    check=_check,
    draws_version=3,
    trains_per_row=_trains_per_row,
    corrected_points=_corrected_points,
    null_in_old_rows=OPTIONAL,
    doubt_old_rows=_doubt_old_rows,
    unprefixed_tables=("demand", "yard"),
    inert_keys=INERT_TABLES,
    rows_at_once=WIDTH,
)
# For points that fastyard chose itself. The check would warn of what the user never asked for.
UNCHECKED_PORT = replace(PORT, check=None)
