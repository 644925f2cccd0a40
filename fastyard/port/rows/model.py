"""The coal port as the sweep machinery sees it: points in, rows out."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.port.rows.encoding import Encoded, choose_ticks_per_min, encode
from fastyard.port.rows.loads import measure_loads
from fastyard.port.rows.metrics import SCHEMA, as_table, measure
from fastyard.port.rows.options import suits_lanes
from fastyard.port.rows.traffic import check_traffic
from fastyard.port.rows.variations import Numbers, Variations, variations_of
from fastyard.port.rows.warmup import plan_warmup
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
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


@dataclass(frozen=True)
class Plan:
    """Points ready to simulate, and the columns that are known beforehand."""

    encoded: Encoded
    columns: dict[str, NDArray[Any]]
    needed_warmup_trains: Numbers


def plan(variations: Variations, stop: NDArray[np.uint8]) -> Plan:
    """Encode points, judge their stability, and give each its warm-up."""
    work = Workload(variations)
    encoded = encode(work, choose_ticks_per_min(work))
    loads = measure_loads(work, encoded, stop)
    warmup, stable = plan_warmup(work, loads.heaviest), loads.stable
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
    groups = list(variations_of(work.scenario, work.points))
    tables = [_simulate_variations(variations, work.replications, work.stop) for _, variations in groups]
    if len(tables) <= 1:
        return tables[0] if tables else SCHEMA.empty_table()
    owners = np.repeat(np.concatenate([rows for rows, _ in groups]), len(work.replications))
    return pa.concat_tables(tables).take(np.argsort(owners, kind="stable"))


def _seconds_per_row(scenario: Scenario) -> float:
    trains = scenario.run.trains + (scenario.run.warmup_trains or 1_000)
    return _ROW_S + trains * (_LANE_TRAIN_S if suits_lanes(Variations(scenario))[0] else _GENERAL_TRAIN_S)


def _doubt_old_rows(draws_version: int, scenario: Scenario, points: Points) -> str | None:
    """Why rows of the first `draws_version`, the only earlier one, may differ from today's."""
    doubts: dict[str, bool] = defaultdict(bool)
    for _, variations in variations_of(scenario, points):
        work, yard = Workload(variations), variations.scenario.yard
        runs = encode(work, choose_ticks_per_min(work)).runs
        is_whole_ticks = runs["mean_gap"] == np.rint(runs["mean_gap"].astype(np.float32))
        is_exact = (work.gap.variance == 0) & is_whole_ticks
        load = np.maximum(work.crew_load_on_duty, work.tippler_load)
        is_unsettled = (load < 1) & (yard.tracks is not None or ~plan_warmup(work, load).suffices)
        doubts[_TIES_IN_A_FINITE_YARD] |= yard.tracks is not None
        doubts[_EARLY_CHOICE] |= yard.crew_priority != "fifo"
        doubts[_OVERTIME] |= work.has_roster
        doubts[_EXTRA_TRAINS] |= bool(runs["week_layers"].any())
        doubts[_DRIFT] |= bool((runs["is_clockwork"] & ~is_exact).any())
        has_own_warmup = variations.scenario.run.warmup_trains is not None
        doubts[_SHORT_WARMUP] |= has_own_warmup and bool(is_unsettled.any())
    return " ".join(reason for reason, applies in doubts.items() if applies) or None


PORT = Model(
    name="port",
    scenario_type=Scenario,
    simulate=_simulate,
    schema=SCHEMA,
    seconds_per_row=_seconds_per_row,
    main_metric="stay_h",
    replication_block=16,  # it shapes the shards, so it is the same on every processor
    check=check_traffic,
    draws_version=2,
    doubt_old_rows=_doubt_old_rows,
    unprefixed_tables=("demand", "yard"),
    inert_keys=("name", "sizing", "costs"),
    rows_at_once=WIDTH,
)
