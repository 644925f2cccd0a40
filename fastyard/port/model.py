"""The coal port as the sweep machinery sees it: points in, rows out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.port.encoding import Encoded, choose_ticks_per_min, encode
from fastyard.port.metrics import SCHEMA, as_table, measure
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import Workload, check_traffic, extensions_of
from fastyard.port.variations import Numbers, Variations, variations_of
from fastyard.port.warmup import plan_warmup
from fastyard.sweep.model import Model, Work
from fastyard_kernels.port import draws, variates
from fastyard_kernels.port.engine import run_all
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.vector import WIDTH

_SATURATED_REPLICATION = -1
_LANE_TRAIN_S, _GENERAL_TRAIN_S, _ROW_S = 15e-9, 90e-9, 10e-6
_ROUNDING = 1e-12  # a load of exactly 1 must not pass as 0.999…


@dataclass(frozen=True)
class Plan:
    """Points ready to simulate, and the columns that are known beforehand."""

    encoded: Encoded
    columns: dict[str, NDArray[Any]]


def _yard_loads(
    work: Workload, encoded: Encoded, wanted: NDArray[np.bool_], stop: NDArray[np.uint8]
) -> Numbers:
    """Traffic over what each finite yard passes when a train is always waiting outside."""
    loads = np.full(len(wanted), np.nan)
    runs, variables = encoded.runs[wanted], encoded.variables.copy()
    variables[:, draws.GAP] = np.zeros(1, variates.VARIABLE)
    room = runs["tracks"] + runs["tipplers"]
    runs["replication"], runs["week_layers"], runs["crowding"] = _SATURATED_REPLICATION, 0, room
    runs["warmup_trains"] = 200 + 5 * room
    runs["trains"] = np.maximum(np.clip(runs["trains"] // 10, 5_000, 50_000), 50 * room)
    hours_a_train = np.full(len(runs), np.nan)
    for rows, outcome in run_all(runs, variables, Calendar(encoded.calendar.rosters), stop):
        hours_a_train[rows] = outcome.track_ticks.sum(axis=1) / runs["hour"][rows] / runs["trains"][rows]
    loads[wanted] = work.trains_per_h[wanted] * hours_a_train
    return loads


def plan(variations: Variations, stop: NDArray[np.uint8]) -> Plan:
    """Encode points, judge their stability, and give each its warm-up."""
    work = Workload(variations)
    encoded = encode(work, choose_ticks_per_min(work))
    load = np.maximum(work.crew_load, work.tippler_load)
    yard_load = _yard_loads(work, encoded, (encoded.runs["tracks"] > 0) & (load < 1), stop)
    load = np.fmax(load, yard_load)
    warmup, stable = plan_warmup(work, load), load < 1 - _ROUNDING
    encoded.runs["warmup_trains"] = np.where(stable, warmup.trains, 0)
    encoded.runs["crowding"] = np.minimum(warmup.crowding, 1_000)
    columns = {
        "stable": stable,
        "converged": stable & warmup.suffices,
        "arrival_rate_per_h": work.trains_per_h,
        "crew_service_h": (work.services[0].mean + work.services[2].mean) / 60,
        "unloading_h": work.services[1].mean / 60,
        "crew_load": work.crew_load,
        "tippler_load": work.tippler_load,
        "yard_load": yard_load,
    }
    return Plan(encoded, columns)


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
    return _ROW_S + trains * (_GENERAL_TRAIN_S if extensions_of(scenario) else _LANE_TRAIN_S)


PORT = Model(
    name="port",
    scenario_type=Scenario,
    simulate=_simulate,
    schema=SCHEMA,
    seconds_per_row=_seconds_per_row,
    main_metric="stay_h",
    replication_block=WIDTH,
    check=check_traffic,
    inert_keys=("name", "sizing", "costs"),
)
