"""The station's means without simulation: the published equations, their refit, and a surrogate."""

from fastyard.port.formulas.choice import FORMULAS, formulas_for
from fastyard.port.formulas.fit import Fit, load_fit
from fastyard.port.formulas.queues import Formulas, Pool, Queues

__all__ = ["FORMULAS", "Fit", "Formulas", "Pool", "Queues", "formulas_for", "load_fit"]
