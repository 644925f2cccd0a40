"""The station as a model for sweeps: a row for each disturbed run of a timetable.

Once both units of a pair are ready, their work takes the front unit's factor. Trains are followed beyond the
horizon. A run also counts as unstable once about 300 trains are waiting.
"""

import math
import zlib
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.distributions import log_variance
from fastyard.station.encoding import EncodedStation, Planner
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, Variation
from fastyard.station.traffic import count_trains, demanded_timetable
from fastyard.sweep.model import Model, Points, Work
from fastyard_kernels.station.arrays import NEVER
from fastyard_kernels.station.dispatch import allocate
from fastyard_kernels.station.replications import MonteCarloSettings, Totals, replicate

METRICS = (
    "on_time_share",
    "mean_delay_min",
    "max_delay_min",
    "mean_held_outside_min",
    "mean_blocked_inside_min",
    "mean_advance_min",
    "mean_track_occupied_min",
    "track_utilisation_pct",
    "mean_switch_uses",
    "switch_uses_sd",
)
_SCHEMA = pa.schema(
    [("trains", pa.int64()), ("stable", pa.bool_()), ("converged", pa.bool_())]
    + [(metric, pa.float64()) for metric in METRICS]
)
_SECONDS_PER_TRAIN, _SECONDS_PER_POINT = 2e-7, 4e-3
# Laying a point out costs as much as this many days, so they are best run together.
_REPLICATION_BLOCK = 256
# A run is given up as jammed with about this many trains waiting, as each makes every step dearer.
_MAX_HELD_OUTSIDE = 300
# A run must clear within a day of its last train. None is ever later than this many times the mean.
_LATEST_IN_MEANS = 30


def _simulate(work: Work[StationScenario]) -> pa.Table:
    replications = np.array(work.replications, np.int64)
    points = [_rows(scenario, replications, work.stop) for scenario in work.points.scenarios(work.scenario)]
    columns = [
        pa.array(np.concatenate([rows[name] for rows in points]), from_pandas=True) for name in _SCHEMA.names
    ]
    return pa.table(columns, schema=_SCHEMA)


def _rows(
    scenario: StationScenario, replications: NDArray[np.int64], stop: NDArray[np.uint8]
) -> dict[str, NDArray[Any]]:
    planner, count = Planner(scenario), len(replications)
    timetable = demanded_timetable(planner)
    plan = planner.plan(timetable, scenario.run.days)
    settings = _settings(planner, plan, stop)
    sums = np.zeros((len(Totals._fields) - 1, count))
    totals = Totals._make([*sums, np.zeros((count, len(planner.layout.routes)))])
    actual = plan.trains._replace(entry=plan.trains.entry.copy(), work=plan.trains.work.copy())
    log, state = allocate(planner.station, actual, len(planner.tracks) + _MAX_HELD_OUTSIDE)
    replicate(planner.station, plan.trains, actual, log, state, settings, replications, totals)

    trains, departures = (
        count_trains(planner, timetable) * scenario.run.days,
        (settings.unhindered != NEVER).sum(),
    )
    minutes, stable = planner.clock.minutes, totals.unfinished == 0
    switch_uses = totals.route_uses @ planner.layout.crossings()
    with np.errstate(invalid="ignore"):  # a mean over nothing is NaN, and is stored as null
        mean_uses = switch_uses.sum(axis=1) / switch_uses.shape[1]
        metrics = {
            "mean_delay_min": minutes(totals.delay) / departures,
            "max_delay_min": minutes(totals.longest_delay),
            "mean_held_outside_min": minutes(totals.held_outside) / trains,
            "mean_blocked_inside_min": minutes(totals.blocked_inside) / trains,
            "mean_advance_min": minutes(totals.advance) / totals.compared,
            "mean_track_occupied_min": minutes(totals.track_occupied) / len(planner.tracks),
            "track_utilisation_pct": 100 * totals.track_occupied / (len(planner.tracks) * plan.horizon),
            "mean_switch_uses": mean_uses,
            "switch_uses_sd": np.sqrt(
                ((switch_uses - mean_uses[:, None]) ** 2).sum(axis=1) / switch_uses.shape[1]
            ),
        }
        on_time_share = totals.on_time / departures
    return {
        "trains": np.full(count, trains),
        "stable": stable,
        "converged": stable,
        "on_time_share": on_time_share,
        **{name: np.where(stable, values, np.nan) for name, values in metrics.items()},
    }


def _settings(planner: Planner, plan: EncodedStation, stop: NDArray[np.uint8]) -> MonteCarloSettings:
    unhindered = planner.unhindered_departures(plan)
    variation, clock = planner.scenario.variation or Variation(), planner.clock
    names = np.array([zlib.crc32(train.train.encode()) for train in plan.timetable], np.int64)
    last_due = max(plan.horizon, int(unhindered.max(initial=0, where=unhindered != NEVER)))
    return MonteCarloSettings(
        seed=planner.scenario.run.seed,
        late_share=float(variation.late_share),
        late_mean_ticks=clock.exact_ticks(variation.late_mean_min),
        work_sigma=math.sqrt(log_variance(variation.work_cv)),
        on_time_ticks=clock.exact_ticks(variation.on_time_min) + 1e-6,
        horizon=plan.horizon,
        run_out=last_due + clock.ticks(DAY_MIN + _LATEST_IN_MEANS * variation.late_mean_min),
        unhindered=unhindered,
        identity=plan.day << 32 | names[plan.row],
        recorded_departure=plan.recorded_departure_min() / clock.minutes(1),
        stream=np.zeros(1, np.uint64),
        stop=stop,
    )


def _trains_per_row(scenario: StationScenario) -> float:
    return scenario.train_count


def _seconds_per_row(scenario: StationScenario) -> float:
    return _SECONDS_PER_TRAIN * scenario.train_count + _SECONDS_PER_POINT / min(
        scenario.run.replications, _REPLICATION_BLOCK
    )


def _doubt_old_rows(draws_version: int, scenario: StationScenario, points: Points) -> str | None:
    """Version 1 let trains follow each other through a single-track section at the usual headway."""
    keys = {key: column for key, column in points.columns.items() if key.startswith(("lines", "moves"))}
    # Without its timetable a point is quick to check.
    layout = scenario.model_copy(update={"timetable": []})
    for point in Points(points.count if keys else 1, keys).scenarios(layout):
        usual_min = point.moves.headway_min
        for name, line in point.lines.items():
            if line.headway_min is None and line.least_gap_min(usual_min) > usual_min:
                return (
                    f"The single-track section of {name} could hold several trains at once, though the line "
                    "has no headway of its own. Delays may be too short."
                )
    return None


STATION = Model(
    name="station",
    scenario_type=StationScenario,
    simulate=_simulate,
    schema=_SCHEMA,
    seconds_per_row=_seconds_per_row,
    main_metric="mean_delay_min",
    replication_block=_REPLICATION_BLOCK,
    inert_keys=(
        "name",
        "capacity.cyclic",
        "capacity.orders",
        "capacity.rounds",
        "capacity.punctuality",
        "run.jam_min",
    ),
    unprefixed_tables=("demand",),
    trains_per_row=_trains_per_row,
    draws_version=2,
    doubt_old_rows=_doubt_old_rows,
)
