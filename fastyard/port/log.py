"""One replication, train by train."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.port.encoding import choose_ticks_per_min, encode
from fastyard.port.model import plan
from fastyard.port.moments import class_tonnes_per_wagon
from fastyard.port.passages import encode_replay, follow_trains
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.variations import Variations
from fastyard.port.workload import SERVICES, Workload
from fastyard_kernels.port.general import NO_TRAINS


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
