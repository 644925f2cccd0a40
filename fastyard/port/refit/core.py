"""`refit`: fits either form of formula, on a stored sweep or on an experiment of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl

from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, suggest, warn, wording
from fastyard.examples import EXAMPLES
from fastyard.files import PathLike
from fastyard.port.formulas.base import POOLS
from fastyard.port.formulas.fitted import Fit, Form, Refitted
from fastyard.port.formulas.origin import is_time_key
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.terms import terms_of
from fastyard.port.refit import experiment
from fastyard.port.refit.accuracy import relative_errors
from fastyard.port.refit.coefficients import HELD_OUT_SHARE, fit_points
from fastyard.port.refit.points import SHAPES, WORK, Coverage, Data, simulated_data, stored_data
from fastyard.port.refit.surrogate import fit_surrogate, judged_points
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import check_traffic
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Progress
from fastyard.sweep.store.format import MANIFEST

POINTS_LIMITS = (64, 131_072)
COMPARISON = pl.Schema(
    {"pool": str, "formulas": str, "points": int, "median_error": float, "p95_error": float}
)

_PROGRESS_STEPS = 1000
# Of an experiment's progress, the share that is simulation.
_SIMULATING = 0.8


def refit(
    source: Scenario | PathLike = "coal-port",
    *,
    form: Form = "paper",
    points: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit formulas for the waits to simulation, holding a fifth of the points out to judge them on.

    Parameters
    ----------
    source : Scenario, str or path
        The folder of a sweep, of any size. Or a scenario, its file or an example's name: an experiment
        is then simulated around that yard.
    form : str
        "paper" refits the equations of Li & Chishaki (1997). "surrogate" fits a correction to Erlang's
        formula, which is far more accurate, and takes any option of the yard and any swept key.
    points : int, optional
        The size of the experiment, from 64 to 131,072. By default, 1,024 for the paper's form and 4,096
        for the surrogate form.
    workers : int, optional
        The number of threads for the experiment.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Fit
        For `estimate`, `size` and `yard_capacity`, as their argument `fit`.

    Raises
    ------
    InputError
        If the points are too few or too alike to fit. The message says what to vary.

    Warns
    -----
    FastyardWarning
        If the fit rests on few points, or if the paper's form has no term for part of the yard.

    Examples
    --------
    >>> from fastyard import estimate, load_scenario
    >>> yard = load_scenario("coal-port", {"yard.changeover_min": 10})
    >>> fit = refit(yard, form="surrogate", points=256)
    >>> round(estimate(yard, fit=fit).metrics["tippler_load"].mean, 2)
    0.71
    """
    if form not in get_args(Form):
        raise InputError(
            f"{argument('form', form)} is not a form of fit. {suggest(str(form), get_args(Form))}"
        )
    fit_form = fit_surrogate if form == "surrogate" else _fit_paper
    if _is_sweep(source):
        if points is not None:
            raise InputError(f"{source}: a sweep has its own points, so {argument('points')} does not apply.")
        caller = wording(python="Given a scenario, refit()", cli="With no folder, `fastyard refit`")
        return fit_form(stored_data(str(source), f"{caller} designs its own sweep."), _teller(progress, 0, 1))

    scenario = as_scenario(Scenario, source)
    least, most = POINTS_LIMITS
    if points is not None and not (isinstance(points, int | np.integer) and least <= points <= most):
        raise InputError(f"{argument('points', points)}: should be a whole number from {least} to {most:,}.")
    if form == "surrogate":
        yard, count = experiment.with_short_run(scenario), points or experiment.SURROGATE_POINTS
    else:
        yard, count = experiment.plain_scenario(scenario), points or experiment.POINTS
        if unseen := options_of(scenario):
            warn(
                "option-not-in-fit",
                f"The paper's equations have no term for {', '.join(unseen)}, so the refit leaves that out. "
                f"{argument('form', 'surrogate')} keeps it.",
            )
    sizes = experiment.sizes_to_fit(scenario)
    data = _experiment(yard, sizes, int(count), workers, progress, for_surrogate=form == "surrogate")
    return fit_form(data, _teller(progress, _SIMULATING, 1))


@dataclass(frozen=True)
class Refits:
    """Both forms, fitted to one experiment.

    `comparison` has a row for each `pool` and each of the `formulas` "published", "paper" and "surrogate".
    Its `median_error` and `p95_error` are fractions, all measured on the same held-out `points`.
    """

    paper: Fit
    surrogate: Fit
    comparison: pl.DataFrame


def refit_both(scenario: Scenario, *, workers: int | None = None, progress: Progress | None = None) -> Refits:
    """Fit both forms to one short experiment that keeps the scenario's options, as a study does."""
    # Most options make a train several times as dear to simulate.
    yard = experiment.with_short_run(scenario, 1 if options_of(scenario) else 3)
    sizes = experiment.sizes_to_fit(scenario)
    # Sobol points would need scipy.stats, which takes longer to import than this experiment takes to run.
    data = _experiment(yard, sizes, experiment.POINTS, workers, progress, for_surrogate=True, sobol=False)
    paper = _fit_paper(data, _teller(None, 0, 1))
    surrogate = fit_surrogate(data, _teller(progress, _SIMULATING, 1))
    return Refits(paper, surrogate, _comparison(data, paper, surrogate))


def _comparison(data: Data, paper: Fit, surrogate: Fit) -> pl.DataFrame:
    held_out = pl.concat(data.batches(_teller(None, 0, 1))).filter(pl.col("lot") < HELD_OUT_SHARE)
    terms, refitted, rows = terms_of(surrogate.coefficients.to_dicts()), Refitted(paper), []
    for pool in POOLS:
        points = judged_points(f"{pool}_wait_h", terms, held_out)
        inputs = (points[name].to_numpy() for name in ("trains_per_h", WORK[pool], "servers"))
        points = points.with_columns(paper=refitted.wait_h(pool, *inputs), surrogate="estimated")
        # The published equations stop at six servers, and the refitted ones at the sizes that they saw.
        points = points.filter(pl.col("published").is_not_null(), pl.col("paper").is_not_nan())
        for formulas in ("published", "paper", "surrogate") if points.height else ():
            errors = relative_errors(points[formulas].to_numpy(), points["simulated"].to_numpy())
            rows.append((pool, formulas, points.height, *(e if np.isfinite(e) else None for e in errors)))
    return pl.DataFrame(rows, COMPARISON, orient="row")


def _is_sweep(source: object) -> bool:
    """An example's name means the example, unless a sweep has that name too."""
    if not isinstance(source, str | Path) and not hasattr(source, "__fspath__"):
        return False
    path = Path(source)
    if str(source) in EXAMPLES:
        return (path / MANIFEST).is_file()
    return path.is_dir() or not (path.exists() or path.suffix)


def _teller(progress: Progress | None, start: float, end: float) -> Callable[[float], None]:
    """Reports the share done of one stage, as progress through the whole."""

    def tell(share: float) -> None:
        if progress:
            progress(round(_PROGRESS_STEPS * (start + (end - start) * share)), _PROGRESS_STEPS)

    return tell


def _experiment(
    yard: Scenario,
    sizes: experiment.Sizes,
    count: int,
    workers: int | None,
    progress: Progress | None,
    *,
    for_surrogate: bool,
    sobol: bool = True,
) -> Data:
    check_traffic(yard)
    points = experiment.design_points(yard, sizes, count=count, for_surrogate=for_surrogate, sobol=sobol)
    tell = _teller(progress, 0, _SIMULATING)
    data = simulated_data(yard, points, workers=workers, progress=lambda done, total: tell(done / total))
    # A size that came up only by chance has too few points for an equation.
    known_sizes = [
        pl.when(pl.col(f"{pool}s").cast(int).is_in(sizes[pool])).then(f"{pool}s") for pool in POOLS
    ]
    batches = [batch.with_columns(known_sizes) for batch in data.batches(tell)]
    return replace(data, batches=lambda _: iter(batches))


def _fit_paper(data: Data, tell: Callable[[float], None]) -> Fit:
    # The equations have no term for the cvs or the keys, so a fit holds only for the values that it saw.
    keys = [key for key in data.origin.key_names() if not is_time_key(key) or "=" in key]
    own = {pool: [f"{pool}_load", WORK[pool]] for pool in POOLS}
    coverage = Coverage(own, [*own["crew"], *own["tippler"], *SHAPES, *keys])

    def batches() -> Iterator[pl.DataFrame]:
        for batch in data.batches(tell):
            coverage.add(batch)
            yield batch

    fit = fit_points(batches(), source=data.name, remedy=data.remedy)
    ranges = coverage.ranges()
    if data.origin.design == "sweep":
        shapes = ranges.filter(pl.col("quantity").is_in(SHAPES), pl.col("high") - pl.col("low") > 0.1)
        changes = [f"changes in {QUANTITIES[name].words}" for name in shapes["quantity"]]
        if unseen := data.origin.options + changes:
            warn(
                "option-not-in-fit",
                f"{data.name}: the paper's equations have no term for {', '.join(unseen)}. Expect a looser "
                "fit, and a stay that counts only the services and the two waits. "
                f"{argument('form', 'surrogate')} takes account of the rest.",
            )
    if data.shares_random_numbers:
        warn(
            "shared-seed",
            f"{data.name}: the points share their random numbers, so the intervals are too narrow. To mend "
            'that, sweep "run.seed" = { low = 1, high = 1000000000 } among the Sobol ranges.',
        )
    return replace(fit, ranges=ranges, pool_ranges=coverage.pool_ranges(), origin=data.origin)
