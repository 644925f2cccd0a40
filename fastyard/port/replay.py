"""Following single trains: a replay of recorded arrivals, and the log of one replication."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.encoding import Encoded, choose_ticks_per_min, encode
from fastyard.port.metrics import as_table, measure
from fastyard.port.model import plan
from fastyard.port.moments import class_tonnes_per_wagon
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.simulation import Simulation, summarise_runs
from fastyard.port.variations import Variations
from fastyard.port.workload import SERVICES, Workload
from fastyard.sweep.workers import worker_count
from fastyard.tables import reading_of
from fastyard_kernels.port import draws
from fastyard_kernels.port.general import MAX_INSIDE, NO_TRAINS, TooCrowded, run_general
from fastyard_kernels.port.records import TRAIN, Outcome
from fastyard_kernels.port.supply import ABSENT

MAX_LOGGED_TRAINS = 10_000_000
_REPLAY_TICKS_PER_MIN = 60 * 640  # recorded seconds are whole ticks, and a service of a year still fits


def follow_trains(
    encoded: Encoded, replication: int = 0, recorded: NDArray[Any] = NO_TRAINS
) -> tuple[NDArray[Any], Outcome]:
    """The `TRAIN` of every measured train of the first point, and the run's outcome."""
    run = encoded.runs[:1].copy()[0]
    run["replication"] = replication
    if run["trains"] > MAX_LOGGED_TRAINS:
        raise InputError(
            f"{run['trains']:,} trains are over the limit of {MAX_LOGGED_TRAINS:,} for a log or a replay."
        )
    log, never = np.zeros(run["trains"], TRAIN), np.zeros(1, np.uint8)
    try:
        return log, run_general(
            run, encoded.variables[0], encoded.calendar, never, recorded=recorded, log=log
        )
    except TooCrowded:
        raise InputError(
            f"The station is too overloaded to follow: over {MAX_INSIDE:,} trains are inside at once, "
            "or one queues for years."
        ) from None


def _check_recorded(trains: pl.DataFrame) -> None:
    known = ["arrival_min", "wagons", *(f"{service}_min" for service in SERVICES)]
    if "arrival_min" not in trains.columns or trains.is_empty() or trains["arrival_min"].has_nulls():
        raise InputError("A replay needs at least one train, and an arrival_min for every train.")
    for column in trains.select(name for name in known if name in trains.columns):
        least = 1 if column.name == "wagons" else 0
        if not (column.dtype.is_numeric() and (column.is_finite() & (column >= least)).all()):
            raise InputError(f"The replayed trains' {column.name} should hold numbers of at least {least}.")


def encode_replay(scenario: Scenario, trains: pl.DataFrame) -> tuple[Encoded, NDArray[Any]]:
    """The kernel's inputs for a replay, and the recorded trains in order of arrival."""
    _check_recorded(trains)
    trains = trains.sort("arrival_min", maintain_order=True)
    minutes = {
        name: trains[f"{name}_min"].cast(pl.Float64).to_numpy()
        for name in ("arrival", *SERVICES)
        if f"{name}_min" in trains.columns
    }
    durations = minutes | {"arrival": np.diff(minutes["arrival"], prepend=0)}
    longest_min = max(np.nanmax(values, initial=1) for values in durations.values())
    halvings = max(0, np.ceil(np.log2(longest_min * _REPLAY_TICKS_PER_MIN / draws.LONGEST_TICKS)))
    ticks_per_min = _REPLAY_TICKS_PER_MIN / 2**halvings

    recorded = np.full(trains.height, ABSENT, TRAIN)
    for name, values in minutes.items():
        recorded[name] = np.nan_to_num(np.rint(values * ticks_per_min), nan=ABSENT)
    if "wagons" in trains.columns:
        recorded["wagons"] = trains["wagons"].fill_null(ABSENT).to_numpy()

    steady = scenario.with_values({"demand.trains_per_h": 1, "arrivals": {"dist": "fixed"}})
    encoded = encode(Workload(Variations(steady)), np.array([ticks_per_min]))
    encoded.runs["trains"] = trains.height
    for place, service in enumerate(SERVICES):
        # A recorded service takes place even where the scenario skips it.
        if (recorded[service] > 0).any():
            encoded.variables["least"][0, draws.ARRIVAL_SERVICE + place] = 1
    return replace(encoded, calendar=encoded.calendar.without_arrivals()), recorded


def replay(scenario: Scenario, trains: pl.DataFrame, *, workers: int | None = None) -> Simulation:
    """Simulate recorded trains with no warm-up, ignoring the scenario's demand and arrivals.

    `trains` has `arrival_min`, counted from a Monday at 00:00, and may have `wagons`, `arrival_service_min`,
    `unloading_min` and `departure_service_min`. What is absent or null is drawn anew in each replication.
    """
    encoded, recorded = encode_replay(scenario, trains)
    count, hour = scenario.run.replications, encoded.runs["hour"][0]

    def replicate(replication: int) -> Any:
        log, outcome = follow_trains(encoded, replication, recorded)
        outcome.totals["stay_p95"] = np.quantile(log["departure"] - log["arrival"], 0.95)
        return np.array([replication]), outcome

    with ThreadPoolExecutor(worker_count(workers)) as pool:
        outcomes = list(pool.map(replicate, range(count)))
    totals = np.concatenate([outcome.totals for _, outcome in outcomes])
    span_h = np.ptp(recorded["arrival"]) / hour
    columns = measure(np.repeat(encoded.runs, count), outcomes) | {
        **dict.fromkeys(("stable", "converged"), np.ones(count, bool)),
        **dict.fromkeys(("crew_load", "tippler_load", "yard_load"), np.full(count, np.nan)),
        "arrival_rate_per_h": np.full(count, (len(recorded) - 1) / span_h if span_h else np.nan),
        "crew_service_h": totals["crew_work"] / len(recorded) / hour,
        "unloading_h": totals["unloading"] / len(recorded) / hour,
    }
    simulation = summarise_runs(
        pl.DataFrame(as_table(columns)).insert_column(0, pl.Series("replication", range(count)))
    )
    return replace(simulation, reading=reading_of(trains))


def _instants(log: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {
        "arrival": log["arrival"],
        "admission": log["admission"],
        "arrival_service_start": log["arrival_service_start"],
        "arrival_service_end": log["arrival_service_start"] + log["arrival_service"],
        "unloading_start": log["unloading_start"],
        "unloading_end": log["unloading_end"],
        "tippler_exit": log["tippler_exit"],
        "departure_service_start": log["departure_service_start"],
        "departure_service_end": log["departure"],
        "departure": log["departure"],
    }


def train_log(scenario: Scenario, trains: pl.DataFrame | None = None) -> pl.DataFrame:
    """Every start and end time in replication 0, a row a measured train, in order of arrival.

    With `trains`, it is the log of their `replay`. An overloaded design is logged from an empty yard.
    """
    if trains is None:
        encoded, recorded = plan(Variations(scenario), np.zeros(1, np.uint8)).encoded, NO_TRAINS
    else:
        encoded, recorded = encode_replay(scenario, trains)
    log, _ = follow_trains(encoded, recorded=recorded)
    ticks_per_min = encoded.runs["hour"][0] / 60
    minutes = {f"{name}_min": ticks / ticks_per_min for name, ticks in _instants(log).items()}
    return pl.DataFrame({"train": np.arange(1, len(log) + 1), "wagons": log["wagons"], **minutes})


def draw_trains(scenario: Scenario, count: int, replication: int = 0) -> pl.DataFrame:
    """The first `count` trains that a replication draws: arrival, wagons, tonnes and the three services."""
    ample = {"yard": {"crews": MAX_SERVERS, "tipplers": MAX_SERVERS}, "run.trains": count}
    work = Workload(Variations(scenario.with_values(ample)))
    ticks_per_min = choose_ticks_per_min(Workload(Variations(scenario)))
    log, _ = follow_trains(encode(work, ticks_per_min), replication)
    return pl.DataFrame(
        {
            "arrival_min": log["arrival"] / ticks_per_min,
            "wagons": log["wagons"],
            "tonnes": log["wagons"] * class_tonnes_per_wagon(work.variations)[log["train_class"], 0],
            **{f"{service}_min": log[service] / ticks_per_min for service in SERVICES},
        }
    )
