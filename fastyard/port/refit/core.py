"""`refit`: fits either form of formula, on a stored sweep or on an experiment of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np
import polars as pl

from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, check_choice, warn, wording
from fastyard.files import PathLike
from fastyard.port.formulas.fit_file import Form
from fastyard.port.formulas.fitted import Fit
from fastyard.port.formulas.terms import terms_of
from fastyard.port.refit import accuracy, experiment
from fastyard.port.refit.paper import fit_paper
from fastyard.port.refit.points import Data, is_held_out, simulated_data, stored_data
from fastyard.port.refit.surrogate import fit_surrogate, trials_of
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import POOLS, check_traffic
from fastyard.port.scenario import Scenario, with_run
from fastyard.sweep import Store, open_store
from fastyard.sweep.model import Progress
from fastyard.sweep.source import is_sweep

POINTS_LIMITS = (64, 131_072)

_PROGRESS_STEPS = 1000
# Of an experiment's progress, the share that is simulation.
_SIMULATING = 0.8


def refit(
    source: Scenario | Store | PathLike = "coal-port",
    *,
    form: Form = "paper",
    points: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit formulas for the waits to simulation, holding a fifth of the points out to judge them on.

    Parameters
    ----------
    source : Store, Scenario, str or path
        A sweep of any size, or its folder. Or a scenario, its file or an example's name: an experiment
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
        It can `predict` a table of designs, and serves `estimate`, `size` and `yard_capacity` as `fit`.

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
    check_choice("form", form, get_args(Form))
    fit_form = fit_surrogate if form == "surrogate" else fit_paper
    if is_sweep(source):
        store = source if isinstance(source, Store) else open_store(cast(PathLike, source))
        if points is not None:
            raise InputError(
                f"{store.folder}: a sweep has its own points, so {argument('points')} does not apply."
            )
        caller = wording(python="Given a scenario, refit()", cli="With no folder, `fastyard refit`")
        return fit_form(stored_data(store, f"{caller} designs its own sweep."), _teller(progress, 0, 1))

    scenario = as_scenario(Scenario, cast(Scenario | PathLike, source))
    least, most = POINTS_LIMITS
    if points is not None and not (isinstance(points, int | np.integer) and least <= points <= most):
        raise InputError(f"{argument('points', points)}: should be a whole number from {least} to {most:,}.")
    if form == "surrogate":
        yard = with_run(scenario, experiment.TRAINS, experiment.REPLICATIONS)
        count = points or experiment.SURROGATE_POINTS
    else:
        yard, count = experiment.plain_scenario(scenario), points or experiment.POINTS
        if unseen := options_of(scenario):
            warn(
                "option-not-in-fit",
                f"The paper's equations have no term for {', '.join(unseen)}, so the refit leaves that out. "
                f"{argument('form', 'surrogate')} keeps it.",
            )
    data = _experiment(yard, scenario, int(count), workers, progress, for_surrogate=form == "surrogate")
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
    yard = with_run(scenario, experiment.TRAINS, 1 if options_of(scenario) else 3)
    # Sobol points would need scipy.stats, which takes longer to import than this experiment takes to run.
    data = _experiment(yard, scenario, experiment.POINTS, workers, progress, for_surrogate=True, sobol=False)
    paper = fit_paper(data, _teller(None, 0, 1))
    surrogate = fit_surrogate(data, _teller(progress, _SIMULATING, 1))
    held_out = pl.concat(data.batches(_teller(None, 0, 1))).filter(is_held_out)
    terms = terms_of(surrogate.coefficients.to_dicts())
    trials = {pool: trials_of(f"{pool}_wait_h", terms, held_out, data) for pool in POOLS}
    return Refits(paper, surrogate, accuracy.compared(paper, trials))


def _teller(progress: Progress | None, start: float, end: float) -> Callable[[float], None]:
    """Reports the share done of one stage, as progress through the whole."""

    def tell(share: float) -> None:
        if progress:
            progress(round(_PROGRESS_STEPS * (start + (end - start) * share)), _PROGRESS_STEPS)

    return tell


def _experiment(
    yard: Scenario,
    scenario: Scenario,
    count: int,
    workers: int | None,
    progress: Progress | None,
    *,
    for_surrogate: bool,
    sobol: bool = True,
) -> Data:
    check_traffic(yard)
    sizes = experiment.sizes_to_fit(scenario)
    points = experiment.design_points(yard, sizes, count=count, for_surrogate=for_surrogate, sobol=sobol)
    tell = _teller(progress, 0, _SIMULATING)
    data = simulated_data(yard, points, workers=workers, progress=lambda done, total: tell(done / total))
    # A size that came up only by chance has too few points for an equation.
    known_sizes = [
        pl.when(pl.col(f"{pool}s").cast(int).is_in(sizes[pool])).then(f"{pool}s") for pool in POOLS
    ]
    batches = [batch.with_columns(known_sizes) for batch in data.batches(tell)]
    # `predict` must measure a finite yard's load on a run as long as the one that `estimate` takes.
    own = data.origin.scenario | {"run": scenario.to_dict()["run"]}
    return replace(
        data, origin=data.origin.model_copy(update={"scenario": own}), batches=lambda _: iter(batches)
    )
