"""The ways to size: by simulation, or by one of the sets of formulas."""

from fastyard.errors import InputError, suggest
from fastyard.files import PathLike
from fastyard.port.formulas import FORMULAS, Fit, Formulas, formulas_for

METHODS = ("simulation", *FORMULAS)


def formulas_named(using: str | None, fit: Fit | PathLike | None) -> tuple[str, Formulas | None]:
    """The method's name, and its formulas if it has any. The default is simulation or, given a fit, refit."""
    using = using or ("simulation" if fit is None else "refit")
    if using not in METHODS:
        raise InputError(f"--using {using} is not a way to size. {suggest(using, METHODS)}")
    if using != "simulation":
        return using, formulas_for(using, fit)
    if fit is not None:
        raise InputError("--fit gives the coefficients for --using refit, so it does not go with simulation.")
    return using, None
