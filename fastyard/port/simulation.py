"""Simulating one design."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import polars as pl

from fastyard.blocks import Block, Heading
from fastyard.config import as_scenario
from fastyard.display import counted
from fastyard.errors import warn, wording
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port import summary
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.metrics import INPUTS, METRICS
from fastyard.port.rows.model import PORT, plan
from fastyard.port.rows.stages import ROSTERS
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import is_below_capacity
from fastyard.port.scenario import MAX_TRAINS, Scenario
from fastyard.printing import Printable
from fastyard.sweep import run_points, summarise
from fastyard.sweep.model import Progress
from fastyard.sweep.replications import shortfalls_of
from fastyard.sweep.run_length import advised_trains
from fastyard.tables import TableReading
from fastyard_kernels.port.general import MAX_INSIDE

_NEAR_CAPACITY = 0.8  # below this load, more capacity would hardly shorten the warm-up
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
        - `fleet_load`, `peak_month_load`: the same for the train sets, and for the worst month.
        - `fleet_wait_h`: the time from when a train is due until a set brings it. It is no part of the stay.
        - `crew_utilisation`, `tippler_utilisation`: the share of the available time spent working.
        - `tippler_blocked_share`, `tippler_down_share`: the share of the tipplers' time spent holding an
          emptied train that has no track, and spent broken or stopped.
        - `outside_wait_h`, `crew_wait_h`, `tippler_wait_h`: a train's waits.
        - `held_outside_share`: the share of trains that wait outside the yard at all.
        - `stay_h`, `stay_p95_h`: the time from arrival to departure, and the mean of each replication's
          95th percentile of it.
        - `crew_queue`, `tippler_queue`: the number of trains waiting.
        - `crew_trains`, `tippler_trains`: the number of trains waiting or being served.
        - `tracks_mean`: the number of tracks occupied. `tracks_p95`, `tracks_p99`: the fewest tracks that
          suffice for 95% and 99% of the time of all the replications together.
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
    _is_short: bool = field(default=False, repr=False, compare=False)

    def _blocks(self, *, in_full: bool = False) -> Iterator[Block]:
        yield Heading(self._title)
        yield from summary.findings(self.metrics, self.runs, self.stable, self.converged)
        yield summary.metric_table(self.metrics, "mean", in_full=in_full)


def summarise_runs(runs: pl.DataFrame) -> Simulation:
    """Pool the replications of one design, as a sweep does. Loads and rates have no interval."""
    points = summarise(runs.lazy().with_columns(point=0), PORT).drop("tracks_share")
    point = points.collect().row(0, named=True)
    inputs = {name: Interval(point[name]) for name in INPUTS}
    metrics = {name: Interval(point[name], point[f"{name}_low"], point[f"{name}_high"]) for name in METRICS}
    return Simulation(
        point["stable"], point["converged"], inputs | metrics, runs, _is_short=point["too_short"]
    )


def _warn_of_short_run(simulation: Simulation) -> None:
    runs = simulation.runs.with_columns(point=0)
    found = (
        shortfalls_of(runs.lazy(), PORT.schema.names).drop("stable", "converged").collect().row(0, named=True)
    )
    short = {name: times for name, times in found.items() if (times or 0) > 1}
    trains, names = runs["trains"][0], ", ".join(short)
    if runs.height == 1:
        fault = f"a single replication to measure {names}: each may be far from its true value."
    else:
        fault = f"the 95% intervals of {names}: each may miss the true value more often than 1 time in 20."
    if "stay_p95_h" in short and runs.height > 1:
        fault += " stay_p95_h is the mean of each replication's percentile, and not that of all the trains."
    advised = advised_trains(trains, max(short.values()))
    remedy = f"Raise run.trains to {min(advised, MAX_TRAINS):,}."
    if not short.keys() & {"stay_h", "stay_p95_h"}:
        remedy = f"The stay is not in doubt. If those figures matter, r{remedy[1:]}"
    warn("short-run", f"A run of {counted(trains, 'trains')} is too short for {fault} {remedy}")


def _warn_of_unsettled_run(scenario: Scenario, simulation: Simulation) -> None:
    if 0 in simulation.runs["trains"]:
        return warn(
            "too-crowded",
            f"The run was given up: it passed the limit of {MAX_INSIDE:,} trains in the yard at once, or a "
            "train waited for years. Check the demand, and the units of the times.",
        )
    part, load = summary.heaviest_load(simulation.metrics)
    run = scenario.run
    needed = math.ceil(plan(Variations(scenario)).needed_warmup_trains[0])
    start = f"run of {simulation.runs['trains'][0]:,} trains"
    remedy = f"It needs a warm-up of {needed:,} trains: raise run.trains to that."
    if run.warmup_trains is not None:
        start += f" after a warm-up of {run.warmup_trains:,}"
        remedy = f"It needs a warm-up of {needed:,} trains: raise run.warmup_trains, or leave that key out."
    elif load > _NEAR_CAPACITY:
        remedy = "Add capacity, or raise run.trains."
    start = f"With the {part} at a load of {load:.4f}, a {start}" if load > _NEAR_CAPACITY else f"A {start}"
    warn(
        "not-converged",
        f"{start} has not converged: the yard started empty and was still filling up, so the waits are "
        f"likely too short. {remedy}",
    )


def _warn_of_peak_month(scenario: Scenario, simulation: Simulation) -> None:
    load = simulation.metrics["peak_month_load"].mean or 0
    if simulation.stable and not is_below_capacity(load):
        month = summary.MONTHS[int(loads_of(scenario).worst_month[0]) - 1]
        see = wording(python="simulate_years()", cli="--by month")
        warn(
            "month-overloaded",
            f"In {month} the load is {load:.2f}, so a backlog grows for weeks, and clears only in lighter "
            f"months. The means over the year hide that: {see} shows each month.",
        )


def _warn_of_idle_crews(scenario: Scenario) -> None:
    for pool, roster in ROSTERS.items():
        size, on_duty = getattr(scenario.yard, pool), getattr(scenario.yard, roster)
        if on_duty and size > max(on_duty):
            warn(
                "pool-over-roster",
                f"yard.{pool} is {size}, but only {max(on_duty)} are ever on duty, because yard.{roster} "
                "asks for no more. The others change no result until you raise the roster.",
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
    elif not simulation.stable and summary.heaviest_load(simulation.metrics)[0] == "yard tracks":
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
        If the run has not converged, or is too short for some interval to hold its 95%. Also if one month is
        overloaded, a roster leaves crews unused, or emptied trains block the tipplers and
        `yard.tracks_for_empties` is not set.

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
    _warn_of_idle_crews(scenario)
    _warn_of_peak_month(scenario, simulation)
    _warn_of_blocking(scenario, simulation)
    if simulation.stable and not simulation.converged:
        _warn_of_unsettled_run(scenario, simulation)
    elif simulation._is_short:
        _warn_of_short_run(simulation)
    return simulation
