"""Single runs of the general kernel that keep every train's passage."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.encoding import Encoded, encode
from fastyard.port.scenario import Scenario
from fastyard.port.variations import Variations
from fastyard.port.workload import SERVICES, Workload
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
