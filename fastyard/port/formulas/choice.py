"""Picks a set of formulas, or simulation, by name."""

from fastyard.errors import InputError, argument, suggest
from fastyard.examples import FOLDER
from fastyard.files import PathLike
from fastyard.port.formulas.fit import Fit, load_fit
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.queues import Formulas
from fastyard.port.formulas.refitted import Refitted
from fastyard.port.formulas.surrogate import Surrogate, shipped_surrogate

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
