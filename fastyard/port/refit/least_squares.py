"""Least squares on any number of rows in fixed memory, for regressors that may be collinear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastyard.intervals import t_factor
from fastyard.port.formulas.base import Floats

# A regressor is a logarithm. One that moves by under 0.01% of its own accord says nothing of its coefficient.
_LEAST_SPREAD = 1e-4


@dataclass(frozen=True)
class Solution:
    """Fitted coefficients, the intercept first. A pinned one kept its given value."""

    coefficients: Floats
    # Half-widths of the 95% intervals: NaN for a pinned coefficient, and when no row is to spare.
    margins: Floats
    pinned: tuple[bool, ...]
    rows: int
    r2: float | None


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Regression:
    """Fits a response to an intercept and `regressors` columns, keeping only the rows' triangular factor.

    Unlike sums of products, the factor does not square the condition number, so an exact dependence
    between regressors is still plain after ten million rows.
    """

    def __init__(self, regressors: int) -> None:
        self.rows = 0
        self._factor = np.zeros((regressors + 2, regressors + 2))

    def add(self, regressors: Sequence[Floats], response: Floats) -> None:
        """Take in more rows."""
        rows = np.column_stack([np.ones(len(response)), *regressors, response])
        self._factor = _triangle(np.vstack([self._factor, rows]))
        self.rows += len(response)

    def solve(self, pins: Sequence[float]) -> Solution:
        """Fit the intercept, then each regressor that those before it leave room for.

        Any other regressor's coefficient is held at its value in `pins`.
        """
        columns, response = self._factor[:, :-1], self._factor[:, -1]
        free = [0]
        for column in range(1, columns.shape[1]):
            unexplained = _triangle(columns[:, [*free, column]])[-1, -1]
            if abs(unexplained) > _LEAST_SPREAD * np.sqrt(self.rows):
                free.append(column)

        coefficients = np.array([0.0, *pins])
        coefficients[free] = 0
        inverse = np.linalg.pinv(columns[:, free])
        coefficients[free] = inverse @ (response - columns @ coefficients)

        freedom = self.rows - len(free)
        residual = float(np.sum((response - columns @ coefficients) ** 2))
        margins = np.full(len(coefficients), np.nan)
        if freedom:
            margins[free] = t_factor(freedom + 1) * np.sqrt(np.sum(inverse**2, axis=1) * residual / freedom)
        total = float(np.sum(response[1:] ** 2))
        return Solution(
            coefficients=coefficients,
            margins=margins,
            pinned=tuple(column not in free for column in range(len(coefficients))),
            rows=self.rows,
            r2=1 - residual / total if freedom and total > _LEAST_SPREAD**2 * self.rows else None,
        )
