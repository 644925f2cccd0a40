"""Simulating one design."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from fastyard.config import as_scenario
from fastyard.display import Overview, Printable, counted
from fastyard.errors import warn
from fastyard.files import PathLike
from fastyard.intervals import Interval, mean_interval
from fastyard.port import summary
from fastyard.port.rows.metrics import INPUTS, METRICS
from fastyard.port.rows.model import PORT, plan
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Variations
from fastyard.port.scenario import Scenario
from fastyard.port.summary import heaviest_load
from fastyard.sweep import run_points
from fastyard.sweep.model import Progress
from fastyard.tables import TableReading

# The relaxation times that one replication, and all of them together, must span. The mean wait of a shorter
# run is so skewed that Student's interval covers the exact M/M/c wait for only about 90% of seeds.
_RELAXATIONS_A_REPLICATION = 125
_RELAXATIONS_IN_ALL = 2_000
_NOTICEABLE_BLOCKING = 0.01  # of the tipplers' time


@dataclass(frozen=True)
class Simulation(Printable):
    """How one design of a coal port fares. `simulate` and `replay` return one.

    Attributes
    ----------
    stable : bool
        Whether the yard keeps up with its trains, which means that every load is below 1. If it does not,
        only the rate, the service times and the loads have figures. A replay always counts as stable.
    converged : bool
        Whether the warm-up was long enough for the yard to forget that it started empty. If it was not,
        the waits are likely too short.
    metrics : dict of str to Interval
        Each metric's `mean` over the replications, with its 95% interval from `low` to `high`. A figure
        that does not apply is None. A name that ends in `_h` is in hours, and a share is from 0 to 1.

        - `arrival_rate_per_h`: trains an hour. `crew_service_h`, `unloading_h`: the work of one train.
        - `crew_load`, `tippler_load`, `yard_load`: the work that arrives over the most that can be done.
        - `crew_utilisation`, `tippler_utilisation`: the share of the available time spent working.
        - `tippler_blocked_share`, `tippler_down_share`: the share of the tipplers' time spent holding an
          emptied train that has no track, and spent broken or stopped.
        - `outside_wait_h`, `crew_wait_h`, `tippler_wait_h`: a train's waits.
        - `held_outside_share`: the share of trains that wait outside the yard at all.
        - `stay_h`, `stay_p95_h`: the time from arrival to departure, and its 95th percentile.
        - `crew_queue`, `tippler_queue`: the number of trains waiting.
        - `crew_trains`, `tippler_trains`: the number of trains waiting or being served.
        - `tracks_mean`: the number of tracks occupied. `tracks_p95`, `tracks_p99`: the fewest tracks that
          suffice for 95% and 99% of the time.
    runs : polars.DataFrame
        A row for each replication, with a column for each metric. `tracks_share` lists the share of the
        time with 0, 1, 2, … tracks occupied.
    reading : TableReading or None
        For a replay of a file: which column was taken for each role, and which were left unused.

    Examples
    --------
    >>> from fastyard import load_scenario, simulate
    >>> result = simulate(load_scenario("coal-port", {"run.trains": 10_000}))
    >>> stay = result.metrics["stay_h"]
    >>> result.stable, stay.low < stay.mean < stay.high, result.runs.height
    (True, True, 16)
    """

    stable: bool
    converged: bool
    metrics: dict[str, Interval]
    runs: pl.DataFrame = field(repr=False)
    reading: TableReading | None = field(default=None, repr=False, compare=False)
    _title: str = field(default="Coal port", repr=False, compare=False)

    def _overview(self) -> Overview:
        return Overview(
            self._title,
            findings(self),
            summary.metric_rows(summary.main_metrics(self.metrics)),
            "Every metric is in .metrics, and each replication is in .runs.",
        )


def findings(simulation: Simulation) -> list[str]:
    """How the yard fares, and how much was simulated to find that out."""
    sentences = [summary.verdict(simulation.metrics, is_stable=simulation.stable)]
    if trains := simulation.runs["trains"][0]:
        replications = counted(simulation.runs.height, "replications")
        sentences.append(f"Simulated: {replications} of {counted(trains, 'trains')}.")
    if simulation.stable and not simulation.converged:
        sentences.append("The run has not converged, so its waits are likely too short.")
    return sentences


def summarise_runs(runs: pl.DataFrame) -> Simulation:
    """Average the replications of one design. Loads and rates are not sampled, so they have no interval."""
    inputs = {name: Interval(mean_interval(runs[name]).mean) for name in INPUTS}
    metrics = {name: mean_interval(runs[name]) for name in METRICS}
    return Simulation(runs["stable"].all(), runs["converged"].all(), inputs | metrics, runs)


def _trains_for_intervals(scenario: Scenario, simulation: Simulation) -> float:
    """The trains a replication needs before the intervals of the waits hold their 95%.

    A queue forgets its state in about (ca² + cs²) / (2 (1 - ρ)²) trains (Whitt, 1989). The measured queues
    stand in for that where breakdowns or rhythms add variability that the cvs do not show.
    """
    metrics, traffic = simulation.metrics, traffic_of(scenario)
    waits_h = summary.total_wait_h(metrics)
    if not waits_h:
        return 0
    _, load = heaviest_load(metrics)
    idle = 1 - load
    service_cv = max(traffic.arrival_service_cv[0], traffic.unloading_cv[0], traffic.departure_service_cv[0])
    queue_from_cvs = (traffic.arrival_cv[0] ** 2 + service_cv**2) / (2 * idle)
    measured_queue = traffic.trains_per_h[0] * waits_h
    relaxation_trains = max(queue_from_cvs, measured_queue) / idle
    replications = simulation.runs.height
    if replications == 1:  # it has no interval, so only a very short run is worth a warning
        return relaxation_trains * _RELAXATIONS_A_REPLICATION
    return relaxation_trains * max(_RELAXATIONS_A_REPLICATION, _RELAXATIONS_IN_ALL / replications)


def _up_to_two_digits(count: float) -> int:
    """Rounded up to two significant digits: 12,345 becomes 13,000."""
    digits = len(str(math.ceil(count)))
    step: int = 10 ** max(digits - 2, 0)
    return math.ceil(count / step) * step


def _warn_of_short_run(scenario: Scenario, simulation: Simulation) -> None:
    needed = _trains_for_intervals(scenario, simulation)
    if scenario.run.trains >= needed:
        return
    # Rounded up with room to spare, since the longer run measures its queues afresh.
    advised = _up_to_two_digits(1.5 * needed)
    part, load = heaviest_load(simulation.metrics)
    fault = "the 95% intervals of the waits: each misses the true mean more often than 1 time in 20"
    if simulation.runs.height == 1:
        fault = "a single replication: its waits may be far from their true means"
    warn(
        "short-run",
        f"With the {part} at a load of {load:.2f}, a run of {scenario.run.trains:,} trains is too short for "
        f"{fault}. Raise run.trains to {advised:,}.",
    )


def _warn_of_unsettled_run(scenario: Scenario, simulation: Simulation) -> None:
    part, load = heaviest_load(simulation.metrics)
    run = scenario.run
    if run.warmup_trains is None:
        start, remedy = f"a run of {run.trains:,} trains", "Add capacity, or raise run.trains."
    else:
        needed = math.ceil(plan(Variations(scenario), np.zeros(1, np.uint8)).needed_warmup_trains[0])
        start = f"a run of {run.trains:,} trains after a warm-up of {run.warmup_trains:,}"
        remedy = f"It needs a warm-up of {needed:,} trains: raise run.warmup_trains, or leave that key out."
    warn(
        "not-converged",
        f"With the {part} at a load of {load:.4f}, {start} has not converged: the queues were still "
        f"building up from an empty yard, so the waits are likely too short. {remedy}",
    )


def _warn_of_blocking(scenario: Scenario, simulation: Simulation) -> None:
    """Say so if the default split of the tracks is what holds the yard back."""
    yard, blocked_share = scenario.yard, simulation.metrics["tippler_blocked_share"].mean or 0
    if (yard.tracks or 0) <= 2 or yard.tracks_for_empties is not None:
        return
    if blocked_share > _NOTICEABLE_BLOCKING:
        finding = (
            f"Emptied trains block the tipplers for {blocked_share:.1%} of the time, because no "
            "track is free."
        )
    elif not simulation.stable and heaviest_load(simulation.metrics)[0] == "yard tracks":
        finding = "The tracks cannot keep up, though the crews and the tipplers could."
    else:
        return
    warn(
        "tipplers-blocked",
        f"{finding} By default, only 1 of the {yard.tracks} tracks is kept for empty trains. "
        "Keeping more may help: try yard.tracks_for_empties = 2.",
    )


def simulate(
    scenario: Scenario | PathLike, *, workers: int | None = None, progress: Progress | None = None
) -> Simulation:
    """Simulate a coal port with the crews, tipplers and tracks of its `[yard]`, over the long run.

    Parameters
    ----------
    scenario : Scenario, str or path
        The yard and its traffic: a loaded scenario, its file, or an example's name. `[run]` says how many
        trains to simulate. `[sweep]` is ignored.
    workers : int, optional
        The number of threads. By default, one for each usable core. It never changes the result.
    progress : callable, optional
        Called as ``progress(done, total)``, with numbers of replications.

    Returns
    -------
    Simulation
        Each metric's mean and 95% interval. An overloaded design has `stable = False`, and no waits.

    Raises
    ------
    InputError
        If `scenario` is not a coal-port scenario, cannot be read, or is not valid.

    Warns
    -----
    FastyardWarning
        If the run has not converged, or is too short for the intervals of the waits to hold their 95%.
        Also if emptied trains block the tipplers of a finite yard, and `yard.tracks_for_empties` is not set.

    Examples
    --------
    >>> from fastyard import load_scenario, simulate
    >>> result = simulate(load_scenario("coal-port", {"run.trains": 10_000}))
    >>> round(result.metrics["stay_h"].mean, 1)
    3.5
    """
    scenario = as_scenario(Scenario, scenario)
    runs = run_points(PORT, scenario, workers=workers, progress=progress)
    simulation = replace(summarise_runs(runs.drop("point")), _title=summary.title_of(scenario))
    _warn_of_blocking(scenario, simulation)
    if simulation.stable and not simulation.converged:
        _warn_of_unsettled_run(scenario, simulation)
    elif simulation.stable:
        _warn_of_short_run(scenario, simulation)
    return simulation
