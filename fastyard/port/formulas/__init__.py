"""A yard's means without simulation: the published equations, their refit, and a surrogate."""

from typing import TYPE_CHECKING, Any

from fastyard.port.formulas.choice import FORMULAS, formulas_for, method_for
from fastyard.port.formulas.estimation import Estimate, caveats_of, estimate
from fastyard.port.formulas.fit import Fit, load_fit
from fastyard.port.formulas.queues import Formulas, Pool, Queues

if TYPE_CHECKING:
    from fastyard.port.formulas.refitting import refit

__all__ = [
    "FORMULAS",
    "Estimate",
    "Fit",
    "Formulas",
    "Pool",
    "Queues",
    "caveats_of",
    "estimate",
    "formulas_for",
    "load_fit",
    "method_for",
    "refit",
]


def __getattr__(name: str) -> Any:
    # Fitting is built on this package, so it cannot be imported along with it.
    if name == "refit":
        from fastyard.port.formulas.refitting import refit

        return refit
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
