"""`estimate`: one design's means from formulas, and the choice of those formulas by name."""

import math
from dataclasses import dataclass, field

import numpy as np

from fastyard.config import as_scenario
from fastyard.display import Overview, Printable
from fastyard.errors import InputError, argument, suggest, warn, wording
from fastyard.examples import FOLDER
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port import summary
from fastyard.port.formulas.base import Formulas, Queues
from fastyard.port.formulas.fitted import Fit, Refitted, load_fit
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.surrogate import Surrogate, shipped_surrogate
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import check_traffic
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points

FORMULAS = ("published", "refit", "surrogate")
METHODS = ("simulation", *FORMULAS)
SHIPPED_FIT = FOLDER / "coal-port-fit.json"
_TIGHT_YARD_LOAD = 0.9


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
class Estimate(Printable):
    """One design's means, from formulas. `estimate` returns one.

    Attributes
    ----------
    stable : bool
        Whether the yard keeps up with its trains, which means that every load is below 1. `simulate` gives
        the same verdict.
    using : str
        The formulas: "published", "refit" or "surrogate".
    metrics : dict of str to Interval
        The metrics of `Simulation` that formulas can give: the loads, utilisations, waits and queues,
        `stay_h` and `tracks_mean`. A name that ends in `_h` is in hours. Each has a `mean`, which is None
        where the formulas have no answer, and no interval. A finite yard also has `yard_load`.

    Examples
    --------
    >>> result = estimate("coal-port")
    >>> result.using, result.stable, round(result.metrics["crew_load"].mean, 2)
    ('surrogate', True, 0.71)
    """

    stable: bool
    using: str
    metrics: dict[str, Interval]
    _title: str = field(default="Coal port", repr=False, compare=False)

    def _overview(self) -> Overview:
        rows = summary.metric_rows(summary.main_metrics(self.metrics), "estimate")
        return Overview(self._title, findings(self), rows, "Every metric is in .metrics.")


def findings(result: Estimate) -> list[str]:
    """How the yard fares, and which formulas say so."""
    sentences = [summary.verdict(result.metrics, is_stable=result.stable)]
    if result.stable:
        sentences.append(f"Estimated by the {result.using} formulas.")
        if "yard_load" in result.metrics and "outside_wait_h" not in result.metrics:
            sentences.append("These formulas leave out any wait for a track.")
    return sentences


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
    """Estimate the mean waits of a coal port from formulas, for the design in its `[yard]`.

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
        and no waits. A wait that a fit's data cannot support is None. No formula gives the capacity of
        a roster or of a finite yard, so those two loads are measured in a short simulation.

    Raises
    ------
    InputError
        If `scenario` is not a valid coal-port scenario, `using` is unknown or does not go with `fit`, or
        a file cannot be read.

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
        warn("formula-range", caveat)

    predicted = formulas.predict(queues)
    stable = has_waits = bool(predicted.pop("stable").item())
    metrics = {
        "arrival_rate_per_h": queues.trains_per_h,
        "crew_service_h": queues.work_h("crew"),
        "unloading_h": queues.unloading_h,
        **{name: predicted.pop(name) for name in ("crew_load", "tippler_load")},
    }
    if scenario.yard.tracks is not None:
        from fastyard.port.rows.loads import loads_of  # only a finite yard is worth the kernels' time to load

        loads = loads_of(scenario, Points(1))
        stable, metrics["yard_load"] = bool(loads.stable.item()), loads.yard
        if stable:
            _warn_of_tracks(loads.yard.item(), has_waits=has_waits, sees_tracks="yard_load" in predicted)
    if "yard_load" in predicted:
        metrics.setdefault("yard_load", predicted.pop("yard_load"))  # a measured load overrules a fit's
    metrics |= predicted if stable and has_waits else dict.fromkeys(predicted, math.nan)
    means = {name: np.asarray(values).item() for name, values in metrics.items()}
    if stable and math.isnan(means["stay_h"]) and formulas.name == "published":
        warn(
            "formula-overload",
            "The published formulas put a utilisation at 1 or more, though the true loads are under 1. "
            "So they have no wait for this yard.",
        )
    intervals = {name: Interval(mean if math.isfinite(mean) else None) for name, mean in means.items()}
    return Estimate(stable, formulas.name, intervals, summary.title_of(scenario))


def _warn_of_tracks(yard_load: float, *, has_waits: bool, sees_tracks: bool) -> None:
    """For a finite yard that keeps up: say so if the formulas misjudge how near its tracks are to full."""
    if not has_waits:
        warn(
            "formula-overload",
            f"The fit takes this yard for overloaded, though its true yard load is {yard_load:.3f}. "
            "So the fit has no waits for it. Simulate this yard.",
        )
    elif not sees_tracks and yard_load > _TIGHT_YARD_LOAD:
        warn(
            "formula-lacks-tracks",
            f"The load on the yard tracks is {yard_load:.3f}. These formulas have no wait for a track, so "
            "the true stay may be far longer than theirs.",
        )
