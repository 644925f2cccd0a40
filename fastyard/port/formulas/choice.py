"""Picks a set of formulas by name."""

from fastyard.errors import InputError, suggest
from fastyard.port.formulas.published import Published
from fastyard.port.formulas.queues import Formulas

FORMULAS = ("published",)


def formulas_for(using: str, fit: object = None) -> Formulas:
    """The formulas called `using`."""
    if using not in FORMULAS:
        raise InputError(f"There are no formulas called {using!r}. {suggest(using, FORMULAS)}")
    return Published()
