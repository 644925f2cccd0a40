"""`estimate`: one design's means from formulas, and the choice of those formulas by name."""

import math
from dataclasses import dataclass

import numpy as np

from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, suggest, warn, wording
from fastyard.examples import FOLDER
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port.formulas.base import Formulas, Queues
from fastyard.port.formulas.fitted import Fit, Refitted, load_fit
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.surrogate import Surrogate, shipped_surrogate
from fastyard.port.options import options_of
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import check_traffic

FORMULAS = ("published", "refit", "surrogate")
METHODS = ("simulation", *FORMULAS)
SHIPPED_FIT = FOLDER / "coal-port-fit.json"


def formulas_for(using: str | None = None, fit: Fit | PathLike | None = None) -> Formulas:
    """The formulas of a `fit`, in its own form; or else those called `using`, by default the surrogate."""
    if using not in (None, *FORMULAS):
        raise InputError(f"There are no formulas called {using!r}. {suggest(str(using), FORMULAS)}")
    if fit is None:
        if using == "refit":
            return Refitted(load_fit(SHIPPED_FIT))
        return Published() if using == "published" else shipped_surrogate()
    if using == "published":
        raise InputError(
            f"A fit goes with {argument('using', 'refit')} or {argument('using', 'surrogate')}, "
            f"not with {argument('using', using)}. Drop one of the two."
        )
    loaded = fit if isinstance(fit, Fit) else load_fit(fit)
    if loaded.form == "surrogate":
        return Surrogate(loaded)
    if using == "surrogate":
        raise InputError(
            f"This fit is of the paper's form, so it goes with {argument('using', 'refit')}, not with "
            f"{argument('using', using)}. Drop {argument('using')}, or refit with {argument('form', using)}."
        )
    return Refitted(loaded)


def method_for(using: str | None, fit: Fit | PathLike | None) -> tuple[str, Formulas | None]:
    """A way to size: its name, and its formulas if it has any. With no `fit`, the default is simulation."""
    if using and using not in METHODS:
        raise InputError(f"{argument('using', using)} is not a way to size. {suggest(using, METHODS)}")
    if using == "simulation" and fit is not None:
        raise InputError(
            f"{argument('fit')} gives the coefficients of formulas, so it does not go with simulation."
        )
    if using == "simulation" or (not using and fit is None):
        return "simulation", None
    formulas = formulas_for(using or None, fit)
    return formulas.name, formulas


@dataclass(frozen=True)
class Estimate:
    """One design's means, from formulas.

    Attributes
    ----------
    stable : bool
        Whether the yard keeps up with its trains.
    using : str
        The formulas: "published", "refit" or "surrogate".
    metrics : dict of Interval
        The metrics of `simulate` that formulas can give. Each has a `mean`, or None, but no interval.

    Examples
    --------
    >>> estimate("coal-port").using
    'surrogate'
    """

    stable: bool
    using: str
    metrics: dict[str, Interval]


def caveats_of(scenario: Scenario, formulas: Formulas, queues: Queues) -> list[str]:
    """What the scenario holds that no formula sees, then the limits that `queues` cross."""
    if formulas.knows_its_yard:
        return formulas.caveats(queues)
    said = []
    if unseen := queues.yards.options() if queues.yards else options_of(scenario):
        remedy = wording(python='refit(scenario, form="surrogate")', cli="`fastyard refit --form surrogate`")
        said.append(
            f"The formulas ignore {', '.join(unseen)}, apart from any effect on the loads. Simulate this "
            f"yard, or fit formulas to it with {remedy}."
        )
    if formulas.arrival_dist not in (None, scenario.arrivals.dist):
        said.append(
            f"The {formulas.name} was fitted to {formulas.arrival_dist} arrivals, and arrivals.dist is "
            f'"{scenario.arrivals.dist}". Waits depend on more than the cv, so check it by simulation.'
        )
    return said + formulas.caveats(queues)


def estimate(
    scenario: Scenario | PathLike, *, using: str | None = None, fit: Fit | PathLike | None = None
) -> Estimate:
    """Estimate the scenario's own design without simulating it.

    Parameters
    ----------
    scenario : Scenario, str or path
        The yard: a loaded scenario, its file, or an example's name. Its `[sweep]` is ignored.
    using : str, optional
        "surrogate" (the default), "refit" or "published". Without a `fit`, the first two take the
        coefficients that come with fastyard.
    fit : Fit, str or path, optional
        A result of `refit`, or its file. The fit's own form says which formulas apply.

    Returns
    -------
    Estimate
        Times are in hours, and loads are always the true ones. An overloaded design has `stable = False`,
        and no waits. A wait that a fit's data cannot support is None.

    Raises
    ------
    InputError
        If `using` is unknown or does not go with `fit`, or if a file cannot be read.

    Warns
    -----
    FastyardWarning
        Where the formulas do not hold, naming what differs; and with the reason for any missing wait.

    Examples
    --------
    >>> round(estimate("coal-port").metrics["stay_h"].mean, 1)
    3.5
    """
    scenario, formulas = as_scenario(Scenario, scenario), formulas_for(using, fit)
    check_traffic(scenario)
    queues = Queues.at(scenario)
    for caveat in caveats_of(scenario, formulas, queues):
        warn(caveat)

    inputs = {
        "arrival_rate_per_h": queues.trains_per_h,
        "crew_service_h": queues.work_h("crew"),
        "unloading_h": queues.unloading_h,
    }
    metrics = formulas.predict(queues)
    stable = bool(metrics.pop("stable").item())
    means: dict[str, float | None] = {name: np.asarray(values).item() for name, values in inputs.items()}
    for name, values in metrics.items():
        is_known = math.isfinite(values.item()) and (stable or name.endswith("_load"))
        means[name] = values.item() if is_known else None
    return Estimate(stable, formulas.name, {name: Interval(mean) for name, mean in means.items()})
