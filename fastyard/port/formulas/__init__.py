"""The station's means without simulation: the published equations, their refit, and a surrogate."""

from fastyard.port.formulas.choice import FORMULAS, formulas_for
from fastyard.port.formulas.estimation import Estimate, caveats_of, estimate
from fastyard.port.formulas.fit import Fit, load_fit
from fastyard.port.formulas.queues import Formulas, Pool, Queues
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
    "refit",
]
