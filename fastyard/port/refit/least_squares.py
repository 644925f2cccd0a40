"""Least squares on any number of points in fixed memory, with standard errors that assume little.

A coefficient's variance has up to two parts.

- Scatter: the points fall into groups by lot, and the fit is repeated without each group in turn. This
  jackknife (MacKinnon & White, 1985) lets noise differ between points, as it does with the load.
- Shared luck: points on one seed err together, which no scatter shows. Their replications are independent,
  so the variance is that of the coefficients which each replication would give.

The 95% interval is Student's, with Satterthwaite's degrees of freedom. They are few where a few groups
make up most of the scatter, and where there are few replications.
"""

from typing import NamedTuple

import numpy as np

from fastyard.intervals import t_factor
from fastyard.port.formulas.base import Values
from fastyard.port.rows.variations import Numbers

RIDGE = 1e-9
_GROUPS = 64


def solved(gram: Numbers, moment: Numbers, ridge: float = RIDGE) -> Numbers:
    """The solution of normal equations. The slight ridge holds at 0 whatever the points cannot tell."""
    size = gram.shape[-1]
    mean_square = np.trace(gram, axis1=-2, axis2=-1)[..., None, None] / size
    return np.linalg.solve(gram + (ridge * mean_square + 1e-300) * np.eye(size), moment)


class Solution(NamedTuple):
    """Coefficients, with their standard errors and the half-widths of their intervals.

    Those two are NaN for a pinned coefficient, and where no point is to spare.
    """

    coefficients: Numbers
    standard_errors: Numbers
    margins: Numbers


class LeastSquares:
    """Fits a response to some terms, keeping only each group's sums of products."""

    def __init__(self, terms: int) -> None:
        self.points = 0
        self._grams, self._moments = np.zeros((_GROUPS, terms, terms)), np.zeros((_GROUPS, terms))
        self._luck: Values = 0

    def add(self, terms: Numbers, proxies: Numbers, response: Numbers, lots: Numbers, luck: Numbers) -> None:
        """Take in more points. `terms` has a row for each term, and `luck` for each part of `Data.luck`.

        `proxies` are the terms again, each times its point's weight. A term that was itself simulated shares
        luck with the response, which would bias the fit. Its proxy must be a noiseless likeness of it.
        """
        # The first digits of a lot decide what is held out or sampled, so later ones decide the group.
        groups = (lots * 2**30).astype(np.int64) % _GROUPS
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            own = proxies[:, members]
            self._grams[group] += own @ terms[:, members].T
            self._moments[group] += own @ response[members]
        self._luck = self._luck + proxies @ np.nan_to_num(luck).T
        self.points += len(response)

    def independent_terms(self, least_spread: float) -> list[int]:
        """The first term, then each that varies by over `least_spread` apart from those before it."""
        gram, free = self._grams.sum(axis=0), [0]
        for term in range(1, len(gram)):
            explained = gram[term, free] @ np.linalg.solve(gram[np.ix_(free, free)], gram[free, term])
            if abs(gram[term, term] - explained) > least_spread**2 * self.points:
                free.append(term)
        return free

    def solve(self, free: list[int], pins: Numbers, ridge: float = 0) -> Solution:
        """Fit the `free` terms, and hold each other coefficient at its value in `pins`."""
        coefficients = pins.copy()
        coefficients[free] = 0
        is_used = self._grams.any(axis=(1, 2))
        rows, moments = self._grams[is_used][:, free], self._moments[is_used][:, free]
        grams = rows[:, :, free]
        gram = grams.sum(axis=0)
        coefficients[free] = solved(gram, (moments - rows @ coefficients).sum(axis=0), ridge)

        errors, margins = np.full((2, len(pins)), np.nan)
        if (spare := len(grams) - len(free)) > 0 or len(grams) > _GROUPS / 2:
            scores = moments - rows @ coefficients
            moves = solved(gram - grams, scores[:, :, None], max(ridge, 1e-12))[:, :, 0] ** 2 + 1e-100
            scatter = moves.sum(axis=0) * (1 - 1 / len(grams))
            freedom = 3 * moves.sum(axis=0) ** 2 / np.square(moves).sum(axis=0)
            freedom = np.minimum(freedom, spare if len(grams) <= _GROUPS / 2 else len(grams) - 1)
            luck = np.asarray(self._luck)[free]
            shared = np.square(solved(gram, luck, ridge)).sum(axis=1)
            variance = scatter + shared
            freedom = variance**2 / (scatter**2 / freedom + shared**2 / max(luck.shape[1] - 1, 1))
            errors[free] = np.sqrt(variance)
            margins[free] = t_factor(freedom + 1) * errors[free]
        return Solution(coefficients, errors, margins)
