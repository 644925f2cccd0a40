"""Makes a fit from simulated points. `port/formulas` evaluates it."""

from fastyard.port.refit.core import refit

__all__ = ["refit"]
