"""Chooses the terms of one formula, `observed ≈ base × exp(Σ coefficient × term)`, and fits them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastyard.port.refit.least_squares import solved
from fastyard.port.rows.variations import Numbers

MOST_DEGREE = 3
_POINTS_A_TERM = 6
_PILOT_TERMS = 40
# Points times candidate terms. This bounds the memory of a search, at four bytes each.
_MOST_CELLS = 50_000_000
# Terms are added this many at a time, and then all the coefficients are fitted afresh.
_TERMS_A_ROUND = 4
# The search ends after this many rounds that do not lower the error on the validation points.
_PATIENCE = 6
# More terms must lower that error by this share to be worth printing.
_LEAST_GAIN = 0.005
# An error of 0.1% needs no further term.
_GOOD_ENOUGH = 1e-3

# A product of inputs, as their places. The empty product is the constant.
Product = tuple[int, ...]


@dataclass(frozen=True)
class Target:
    """What a formula should give at each point.

    Errors are relative, but fade for values under `negligible`, whose logarithms are mostly noise.
    """

    observed: Numbers
    base: Numbers
    negligible: Numbers
    weight: Numbers

    def take(self, rows: NDArray[Any]) -> Self:
        """The same at some of the points."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def estimate(self, exponent: Numbers) -> Numbers:
        """The formula's value at each point."""
        return self.base * np.exp(np.minimum(exponent, 600))

    def errors(self, exponent: Numbers) -> Numbers:
        """The weighted errors in logarithms."""
        padded = (self.observed + self.negligible) / (self.estimate(exponent) + self.negligible)
        return self.weight * np.log(padded)

    def in_logarithms(self, exponent: Numbers) -> tuple[Numbers, Numbers]:
        """The change in each exponent that would meet the point, and its weight. Safe far from the answer."""
        estimate, floor = self.estimate(exponent), self.negligible / 30
        larger = np.maximum(estimate, self.observed) + floor
        change = np.log((self.observed + floor) / (estimate + floor))
        return change, self.weight * larger / (larger + self.negligible)

    def padded(self, exponent: Numbers) -> Numbers:
        """What a change in the observed value is relative to."""
        return self.estimate(exponent) + self.negligible / 30

    def in_means(self, exponent: Numbers) -> tuple[Numbers, Numbers]:
        """The same near the answer, without the bias of logarithms: a noisy wait's is too low on average.

        This is a scoring step of quasi-likelihood with a logarithmic link (Wedderburn, 1974).
        """
        padded = self.padded(exponent)
        change = np.minimum((self.observed - self.estimate(exponent)) / padded, 10)
        return change, self.weight * padded / (padded + self.negligible)


def _step(columns: Numbers, change: Numbers, weight: Numbers) -> Numbers:
    """What one step of weighted least squares adds to the coefficients. `columns` has a row for each term."""
    weighted = columns * weight
    return solved(weighted @ weighted.T, weighted @ (change * weight))


def _columns(inputs: Numbers, products: list[Product], dtype: type = np.float64) -> Numbers:
    columns: Numbers = np.ones((len(products), inputs.shape[1]), dtype)
    for column, product in zip(columns, products, strict=True):
        for place in product:
            column *= inputs[place]
    return columns


def _settle(target: Target, columns: Numbers, coefficients: Numbers) -> Numbers:
    for _ in range(2):
        coefficients = coefficients + _step(columns, *target.in_logarithms(coefficients @ columns))
    return coefficients


def _candidates(inputs: int, points: int) -> list[Product]:
    """Every product of up to three inputs, or of fewer where there would be too many."""
    degree = MOST_DEGREE
    while degree > 1 and math.comb(inputs + degree, degree) * points > _MOST_CELLS:
        degree -= 1
    return [
        product
        for length in range(degree + 1)
        for product in itertools.combinations_with_replacement(range(inputs), length)
    ]


def _best_additions(candidates: Numbers, columns: Numbers, change: Numbers, weight: Numbers) -> list[int]:
    """One at a time, the candidates that explain most of what the terms before them leave."""
    basis = np.linalg.qr((columns * weight).T)[0].T
    unexplained = change * weight
    unexplained -= (basis @ unexplained) @ basis

    def overlaps(directions: Numbers) -> Numbers:
        return (candidates @ (directions * weight).T.astype(np.float32)).astype(np.float64)

    lengths = np.einsum("ij,ij,j->i", candidates, candidates, np.square(weight, dtype=np.float32))
    novelty = lengths - np.square(overlaps(basis)).sum(axis=1)
    added: list[int] = []
    for _ in range(_TERMS_A_ROUND):
        # A candidate that all but repeats the chosen terms would take a huge coefficient.
        is_new = novelty > 1e-4 * lengths + 1e-12
        if not is_new.any():
            break
        gains = np.square(overlaps(unexplained)) / np.where(is_new, novelty, 1)
        added.append(int(np.where(is_new, gains, -1).argmax()))
        direction = candidates[added[-1]] * weight
        direction -= (basis @ direction) @ basis
        direction /= np.linalg.norm(direction)
        basis = np.vstack([basis, direction])
        unexplained -= (direction @ unexplained) * direction
        novelty -= np.square(overlaps(direction))
    return added


def _growing_formulas(inputs: Numbers, target: Target) -> Iterator[tuple[list[Product], Numbers]]:
    """Forward selection: ever longer lists of terms, from the constant alone, each with its coefficients."""
    products = _candidates(*inputs.shape)
    candidates = _columns(inputs, products, np.float32)
    most_terms = np.sum(target.observed > target.negligible) // _POINTS_A_TERM
    chosen, coefficients = [0], np.zeros(1)
    while True:
        columns = candidates[chosen].astype(np.float64)
        coefficients = _settle(target, columns, coefficients)
        yield [products[place] for place in chosen], coefficients
        if len(chosen) >= most_terms:
            return
        added = _best_additions(candidates, columns, *target.in_logarithms(coefficients @ columns))
        if not added:
            return
        chosen, coefficients = chosen + added, np.append(coefficients, np.zeros(len(added)))


def _best_count(inputs: Numbers, target: Target, most_terms: int) -> int:
    """The number of terms that does best on a fifth of the points, when chosen and fitted on the rest."""
    is_validation = np.arange(len(target.base)) % 5 == 2
    validation = target.take(is_validation)
    best_count, least_error, idle_rounds = 1, math.inf, 0
    for products, coefficients in _growing_formulas(inputs[:, ~is_validation], target.take(~is_validation)):
        errors = validation.errors(coefficients @ _columns(inputs[:, is_validation], products))
        error = math.sqrt(np.sum(errors**2) / max(len(errors), 1))
        idle_rounds += 1
        if error < least_error * (1 - _LEAST_GAIN):
            best_count, least_error, idle_rounds = len(products), error, 0
        if idle_rounds == _PATIENCE or least_error < _GOOD_ENOUGH or len(products) >= most_terms:
            break
    return best_count


def _formula_of(count: int, inputs: Numbers, target: Target) -> tuple[list[Product], Numbers]:
    for formula in _growing_formulas(inputs, target):
        if len(formula[0]) >= count:
            break
    return formula


def _weighted_by_scatter(inputs: Numbers, target: Target) -> Target:
    """The target, with less weight where the points scatter more about a first, short formula."""
    products, coefficients = _formula_of(_PILOT_TERMS, inputs, target)
    exponent = coefficients @ _columns(inputs, products)
    size = np.log1p(target.estimate(exponent) / target.negligible)
    matters = size > 0.3
    if matters.sum() < _PILOT_TERMS * _POINTS_A_TERM:
        return target
    scatter = np.abs(target.errors(exponent) / target.weight)[matters]
    causes = np.column_stack([np.ones_like(size), size, size**2, np.log(target.weight)])
    slopes = np.linalg.lstsq(causes[matters], np.log(scatter + np.median(scatter) / 10 + 1e-12))[0]
    log_scatter = causes @ slopes
    least, middle, most = np.quantile(log_scatter[matters], [0.02, 0.5, 0.98])
    return replace(target, weight=np.exp(middle - log_scatter.clip(least, most)))


def select_terms(inputs: Numbers, target: Target, most_terms: int) -> dict[Product, float]:
    """The terms and their coefficients. `inputs` has a row for each input, scaled to [-1, 1]."""
    target = _weighted_by_scatter(inputs, target)
    # All the points bear a few more terms than the four fifths that set the count.
    count = round(_best_count(inputs, target, most_terms) * 1.15)
    products, coefficients = _formula_of(count, inputs, target)
    columns = _columns(inputs, products)
    for _ in range(3):
        coefficients = coefficients + _step(columns, *target.in_means(coefficients @ columns))
    return dict(zip(products, coefficients.tolist(), strict=True))
