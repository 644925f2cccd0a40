"""Refits the paper's equations, on a stored sweep or on an experiment of its own."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from fastyard.errors import warn
from fastyard.files import PathLike
from fastyard.port.formulas.experiment import design_points, plain_scenario, sizes_to_fit
from fastyard.port.formulas.fit import Fit
from fastyard.port.formulas.fitting import BATCH_COLUMNS, fit_points
from fastyard.port.formulas.queues import POOLS
from fastyard.port.formulas.ranges import QUANTITIES, Ranges
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import extensions_of, traffic_of
from fastyard.sweep import Points, grid_of, open_store, run_points, summarise
from fastyard.sweep.in_memory import Progress
from fastyard.sweep.keys import bare

BATCH_POINTS = 250_000

# The equations have no term for these, so a fit holds only for the values that it was made on.
_SHAPES = ("arrival_cv", "arrival_service_cv", "unloading_cv", "departure_service_cv")
_SHAPE_SAMPLES = 64


def refit(
    source: Scenario | PathLike, *, workers: int | None = None, progress: Progress | None = None
) -> Fit:
    """Fit the published equations afresh, holding a fifth of the points out to judge them on.

    Args:
        source: A scenario, to simulate an experiment around; or the folder of a sweep, of any size.
        workers: Threads for the experiment.
        progress: Called with the work done and the work in all.
    """
    if isinstance(source, Scenario):
        return _refit_experiment(source, workers, progress)
    return _refit_folder(source, progress)


def simulate_means(
    scenario: Scenario, points: Points, *, workers: int | None = None, progress: Progress | None = None
) -> pl.DataFrame:
    """Simulate the points, and return what a fit takes of each."""
    # Importing the kernels takes longer than any formula does.
    from fastyard.port.model import PORT

    runs = run_points(PORT, scenario, points, workers=workers, progress=progress)
    return _usable(summarise(runs.lazy(), PORT), scenario).collect()


def _usable(points: pl.LazyFrame, scenario: Scenario) -> pl.LazyFrame:
    """The columns that a fit takes, of the points that are stable and converged."""
    unswept = {"crews", "tipplers"}.difference(points.collect_schema())
    sizes = {name: pl.lit(getattr(scenario.yard, name)) for name in unswept}
    return points.filter("stable", "converged").with_columns(**sizes).select("point", *BATCH_COLUMNS)


def _shapes(scenario: Scenario, samples: list[Points]) -> Ranges:
    traffics = [traffic_of(scenario, points) for points in samples]
    values = {name: np.concatenate([getattr(traffic, name) for traffic in traffics]) for name in _SHAPES}
    return {name: (float(found.min()), float(found.max())) for name, found in values.items()}


def _refit_experiment(scenario: Scenario, workers: int | None, progress: Progress | None) -> Fit:
    plain, sizes = plain_scenario(scenario), sizes_to_fit(scenario)
    points = design_points(plain, sizes)
    if unseen := extensions_of(scenario):
        warn(f"The paper's equations have no term for {', '.join(unseen)}, so the refit leaves that out.")
    # A size that came up only by chance has too few points for an equation.
    means = simulate_means(plain, points, workers=workers, progress=progress).with_columns(
        pl.when(pl.col(f"{pool}s").is_in(sizes[pool])).then(f"{pool}s") for pool in POOLS
    )
    return fit_points([means], source="The refit's experiment", ranges=_shapes(plain, [points]))


def _refit_folder(folder: PathLike, progress: Progress | None) -> Fit:
    store = open_store(folder)
    scenario = store.scenario(Scenario)
    grid = grid_of(scenario)
    starts = np.unique(np.linspace(0, max(grid.count - _SHAPE_SAMPLES, 0), _SHAPE_SAMPLES).astype(int))
    samples = [grid.points(start, start + _SHAPE_SAMPLES) for start in starts.tolist()]
    shapes = _shapes(scenario, samples)

    ends = (next(points.take(slice(1)).scenarios(bare(scenario))) for points in samples)
    unseen = list(dict.fromkeys(key for variation in ends for key in extensions_of(variation)))
    unseen += [
        f"changes in {QUANTITIES[name].words}" for name, (low, high) in shapes.items() if high - low > 0.1
    ]
    if unseen:
        warn(f"{folder}: the paper's equations have no term for {', '.join(unseen)}. Expect a looser fit.")

    def batches() -> Iterator[pl.DataFrame]:
        for batch in _usable(store.points, scenario).collect_batches(chunk_size=BATCH_POINTS):
            yield batch
            if progress and batch.height:
                progress(batch["point"][-1] + 1, store.point_count)

    remedy = "With no folder, `fastyard refit` designs its own sweep."
    fit = fit_points(batches(), source=str(folder), ranges=shapes, remedy=remedy)
    if "run.seed" not in store.keys:
        warn(
            f"{folder}: the points share their random numbers, so the intervals are too narrow. To mend "
            'that, sweep "run.seed" = { low = 1, high = 1000000000 } among the Sobol ranges.'
        )
    return fit
