"""A yard's means without simulation: the published equations, their refit, and a surrogate."""

from fastyard.port.formulas.base import Formulas
from fastyard.port.formulas.core import FORMULAS, Estimate, estimate, formulas_for, method_for
from fastyard.port.formulas.designs import caveats_of
from fastyard.port.formulas.fitted import Fit, load_fit

__all__ = [
    "FORMULAS",
    "Estimate",
    "Fit",
    "Formulas",
    "caveats_of",
    "estimate",
    "formulas_for",
    "load_fit",
    "method_for",
]
