"""Simulating one design."""

from dataclasses import dataclass, field

import polars as pl

from fastyard.errors import warn
from fastyard.intervals import Interval, mean_interval
from fastyard.port.metrics import INPUTS, METRICS
from fastyard.port.model import PORT
from fastyard.port.scenario import Scenario
from fastyard.sweep import run_points
from fastyard.sweep.in_memory import Progress


@dataclass(frozen=True)
class Simulation:
    """Each metric's mean and 95% interval, and the row of each replication behind them."""

    stable: bool
    converged: bool
    metrics: dict[str, Interval]
    runs: pl.DataFrame = field(repr=False)


def summarise_runs(runs: pl.DataFrame) -> Simulation:
    """Average the replications of one design. Loads and rates are not sampled, so they have no interval."""
    inputs = {name: Interval(mean_interval(runs[name]).mean) for name in INPUTS}
    metrics = {name: mean_interval(runs[name]) for name in METRICS}
    return Simulation(runs["stable"].all(), runs["converged"].all(), inputs | metrics, runs)


def heaviest_load(simulation: Simulation) -> tuple[str, float]:
    """The part of the station that is busiest, and its load."""
    parts = {"crews": "crew_load", "tipplers": "tippler_load", "yard tracks": "yard_load"}
    loads = {part: simulation.metrics[name].mean or 0 for part, name in parts.items()}
    return max(loads.items(), key=lambda item: item[1])


def simulate(
    scenario: Scenario, *, workers: int | None = None, progress: Progress | None = None
) -> Simulation:
    """Simulate the scenario's own design in its steady state; `[sweep]` is ignored.

    An overloaded design has `stable = False`, its loads, and no other metric.
    """
    runs = run_points(PORT, scenario, workers=workers, progress=progress)
    simulation = summarise_runs(runs.drop("point"))
    if simulation.stable and not simulation.converged:
        part, load = heaviest_load(simulation)
        warn(
            f"With the {part} at a load of {load:.4f}, a run of {scenario.run.trains:,} trains "
            "does not settle, and its waits are likely too short. Add capacity, or raise run.trains."
        )
    return simulation
