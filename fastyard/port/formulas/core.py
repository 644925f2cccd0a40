"""`estimate`: one design's means from formulas, and the choice of those formulas by name."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

from fastyard import blocks
from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, check_choice
from fastyard.examples import FOLDER
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port import summary
from fastyard.port.formulas.base import Formulas
from fastyard.port.formulas.designs import means_of
from fastyard.port.formulas.fitted import Fit, load_fit
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.surrogate import ShippedSurrogate
from fastyard.port.scenario import Scenario
from fastyard.printing import Printable
from fastyard.sweep.model import Points

FORMULAS = ("published", "refit", "surrogate")
METHODS = ("simulation", *FORMULAS)
SHIPPED_FIT = FOLDER / "coal-port-fit.json"
SHIPPED_SURROGATE = FOLDER / "surrogate.json"


@functools.cache
def _shipped_surrogate() -> Formulas:
    return ShippedSurrogate(load_fit(SHIPPED_SURROGATE))


def formulas_for(using: str | None = None, fit: Fit | PathLike | None = None) -> Formulas:
    """The formulas of a `fit`, in its own form; or else those called `using`, by default the surrogate."""
    check_choice("using", "surrogate" if using is None else using, FORMULAS)
    if fit is None:
        if using == "refit":
            return load_fit(SHIPPED_FIT)._formulas()
        return Published() if using == "published" else _shipped_surrogate()
    if using == "published":
        raise InputError(
            f"A fit goes with {argument('using', 'refit')} or {argument('using', 'surrogate')}, "
            f"not with {argument('using', using)}. Drop one of the two."
        )
    loaded = fit if isinstance(fit, Fit) else load_fit(fit)
    if (loaded.form, using) == ("paper", "surrogate"):
        raise InputError(
            f"This fit is of the paper's form, so it goes with {argument('using', 'refit')}, not with "
            f"{argument('using', using)}. Drop {argument('using')}, or refit with {argument('form', using)}."
        )
    return loaded._formulas()


def method_for(using: str | None, fit: Fit | PathLike | None) -> tuple[str, Formulas | None]:
    """A way to size: its name, and its formulas if it has any. With no `fit`, the default is simulation."""
    check_choice("using", using or "simulation", METHODS)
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

    def _blocks(self, *, whole: bool = False) -> Iterator[blocks.Block]:
        yield blocks.Heading(self._title)
        yield blocks.Lead(summary.verdict(self.metrics, is_stable=self.stable))
        if self.stable:
            yield blocks.Paragraph(f"Estimated by the {self.using} formulas.")
            if "yard_load" in self.metrics and "outside_wait_h" not in self.metrics:
                yield blocks.Notice("These formulas leave out any wait for a track.")
        # A wait that a fit cannot give stays in the whole table, as a dash.
        yield summary.metric_table(self.metrics, "estimate", in_full=whole, keeps_gaps=self.stable)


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
    means = means_of(scenario, Points(1), formulas).row(0, named=True)
    stable = means.pop("stable")
    metrics = {name: Interval(mean) for name, mean in means.items()}
    return Estimate(stable, formulas.name, metrics, summary.title_of(scenario))
