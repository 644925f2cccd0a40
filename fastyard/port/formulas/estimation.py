"""One design's means, from formulas."""

import math
from dataclasses import dataclass

import numpy as np

from fastyard.config import as_scenario
from fastyard.errors import warn, wording
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port.formulas.choice import formulas_for
from fastyard.port.formulas.fit import Fit
from fastyard.port.formulas.queues import Formulas, Queues
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import check_traffic, extensions_of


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
    if unseen := queues.yards.options() if queues.yards else extensions_of(scenario):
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
