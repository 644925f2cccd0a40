"""Simulating one design."""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastyard.errors import warn
from fastyard.intervals import Interval, mean_interval
from fastyard.port.metrics import INPUTS, METRICS
from fastyard.port.model import PORT, plan
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import traffic_of
from fastyard.port.variations import Variations
from fastyard.sweep import run_points
from fastyard.sweep.model import Progress
from fastyard.tables import TableReading

# The relaxation times that one replication, and all of them together, must span. The mean wait of a shorter
# run is so skewed that Student's interval covers the exact M/M/c wait for only about 90% of seeds.
_RELAXATIONS_A_REPLICATION = 125
_RELAXATIONS_IN_ALL = 2_000
_NOTICEABLE_BLOCKING = 0.01  # of the tipplers' time


@dataclass(frozen=True)
class Simulation:
    """Each metric's mean and 95% interval, and the row of each replication behind them."""

    stable: bool
    converged: bool
    metrics: dict[str, Interval]
    runs: pl.DataFrame = field(repr=False)
    reading: TableReading | None = field(default=None, repr=False, compare=False)  # of a replay's file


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


def _trains_for_intervals(scenario: Scenario, simulation: Simulation) -> float:
    """The trains a replication needs before the intervals of the waits hold their 95%.

    A queue forgets its state in about (ca² + cs²) / (2 (1 - ρ)²) trains (Whitt, 1989). The measured queues
    stand in for that where breakdowns or rhythms add variability that the cvs do not show.
    """
    metrics, traffic = simulation.metrics, traffic_of(scenario)
    waits_h = sum(metrics[f"{place}_wait_h"].mean or 0 for place in ("outside", "crew", "tippler"))
    if not waits_h:
        return 0
    idle = 1 - heaviest_load(simulation)[1]
    service_cv = max(traffic.arrival_service_cv[0], traffic.unloading_cv[0], traffic.departure_service_cv[0])
    from_cvs = (traffic.arrival_cv[0] ** 2 + service_cv**2) / (2 * idle)
    relaxation_trains = max(from_cvs, traffic.trains_per_h[0] * waits_h) / idle
    return relaxation_trains * max(_RELAXATIONS_A_REPLICATION, _RELAXATIONS_IN_ALL / simulation.runs.height)


def _warn_of_short_run(scenario: Scenario, simulation: Simulation) -> None:
    needed = _trains_for_intervals(scenario, simulation)
    if scenario.run.trains >= needed:
        return
    # Rounded up with room to spare, since the longer run measures its queues afresh.
    advised = math.ceil(1.5 * needed)
    step = 10 ** max(len(str(advised)) - 2, 0)
    part, load = heaviest_load(simulation)
    warn(
        f"With the {part} at a load of {load:.2f}, a run of {scenario.run.trains:,} trains is too short for "
        "the 95% intervals of the waits: they miss the true mean more often than 1 time in 20. "
        f"Raise run.trains to {math.ceil(advised / step) * step:,}."
    )


def _warn_of_unsettled_run(scenario: Scenario, simulation: Simulation) -> None:
    part, load = heaviest_load(simulation)
    run = scenario.run
    if run.warmup_trains is None:
        start, remedy = f"a run of {run.trains:,} trains", "Add capacity, or raise run.trains."
    else:
        needed = math.ceil(plan(Variations(scenario), np.zeros(1, np.uint8)).needed_warmup_trains[0])
        start = f"a run of {run.trains:,} trains after a warm-up of {run.warmup_trains:,}"
        remedy = f"It needs a warm-up of {needed:,} trains: raise run.warmup_trains, or leave that key out."
    warn(
        f"With the {part} at a load of {load:.4f}, {start} does not settle, and its waits are likely too "
        f"short. {remedy}"
    )


def _warn_of_blocking(scenario: Scenario, simulation: Simulation) -> None:
    """Say so if the default split of the tracks is what holds the yard back."""
    yard, blocked_share = scenario.yard, simulation.metrics["tippler_blocked_share"].mean or 0
    if (yard.tracks or 0) <= 2 or yard.tracks_for_empties is not None:
        return
    if blocked_share > _NOTICEABLE_BLOCKING:
        finding = (
            f"Emptied trains block the tipplers for {blocked_share:.1%} of the time, for want of a track."
        )
    elif not simulation.stable and heaviest_load(simulation)[0] == "yard tracks":
        finding = "The tracks cannot keep up, though the crews and the tipplers could."
    else:
        return
    warn(
        f"{finding} By default, only 1 of the {yard.tracks} tracks is kept for empty trains. "
        "Keeping more may help: try yard.tracks_for_empties = 2."
    )


def simulate(
    scenario: Scenario, *, workers: int | None = None, progress: Progress | None = None
) -> Simulation:
    """Simulate the scenario's own design in its steady state; `[sweep]` is ignored.

    Parameters
    ----------
    scenario
        The yard and its traffic.
    workers
        The number of threads. By default, one for each usable core.
    progress
        Called with the replications done and the replications in all.

    Returns
    -------
    Simulation
        An overloaded design has `stable = False`, its loads, and no other metric.

    Warns
    -----
    FastyardWarning
        If the run is too short to settle, or too short for the intervals of the waits to hold their 95%.
        Also if a finite yard blocks its tipplers, and `yard.tracks_for_empties` is not set.

    Examples
    --------
    >>> from fastyard import load_scenario, simulate
    >>> result = simulate(load_scenario("coal-port", {"run.trains": 10_000}))
    >>> round(result.metrics["stay_h"].mean, 1)
    3.5
    """
    runs = run_points(PORT, scenario, workers=workers, progress=progress)
    simulation = summarise_runs(runs.drop("point"))
    _warn_of_blocking(scenario, simulation)
    if simulation.stable and not simulation.converged:
        _warn_of_unsettled_run(scenario, simulation)
    elif simulation.stable and simulation.runs.height > 1:
        _warn_of_short_run(scenario, simulation)
    return simulation
