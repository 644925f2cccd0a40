"""Picks a set of formulas by name."""

from fastyard.errors import InputError, suggest
from fastyard.examples import FOLDER
from fastyard.files import PathLike
from fastyard.port.formulas.fit import Fit, load_fit
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.queues import Formulas
from fastyard.port.formulas.refitted import Refitted
from fastyard.port.formulas.surrogate import shipped_surrogate

FORMULAS = ("published", "refit", "surrogate")
SHIPPED_FIT = FOLDER / "coal-port-fit.json"


def formulas_for(using: str | None = None, fit: Fit | PathLike | None = None) -> Formulas:
    """The formulas called `using`: by default the refit if there is a `fit`, and otherwise the surrogate.

    With no `fit`, the refit is that of the `coal-port` example.
    """
    if using is None:
        using = "surrogate" if fit is None else "refit"
    if using not in FORMULAS:
        raise InputError(f"There are no formulas called {using!r}. {suggest(using, FORMULAS)}")
    if using == "refit":
        loaded = fit if isinstance(fit, Fit) else load_fit(SHIPPED_FIT if fit is None else fit)
        return Refitted(loaded.coefficients, loaded.ranges)
    if fit is not None:
        raise InputError(f"A fit goes with --using refit, not with --using {using}. Drop one of the two.")
    return Published() if using == "published" else shipped_surrogate()
