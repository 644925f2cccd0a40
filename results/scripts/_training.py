"""Chooses the surrogate's terms, and fits their coefficients."""

import itertools
import math

import numpy as np
from scipy import optimize

from fastyard.port.formulas.erlang import erlang_c
from fastyard.port.formulas.queues import Floats, PoolName, Queues
from fastyard.port.formulas.surrogate import Term, heavy_traffic_factor, inputs_of, weights_of

TERMS = 48
DEGREE = 3
# The number of terms climbs and falls through these, which sheds early choices that later ones made idle.
_TURNS = (TERMS + 24, TERMS - 16, TERMS + 24, TERMS)
# Added to both waits, as a share of the work, so that errors in waits of a few seconds count for little.
_NEGLIGIBLE_WAIT = 0.003
# An error beyond this weighs less than its square, so that a few noisy points do not steer the fit.
_LARGE_ERROR = 0.15


def train(queues: Queues, pool: PoolName, wait_h: Floats) -> list[Term]:
    """The terms that best explain the simulated `wait_h`, by stepwise selection on errors in logarithms."""
    search = _Search(queues, pool, wait_h)
    for count in _TURNS:
        while len(search.chosen) != count:
            search.add_best() if len(search.chosen) < count else search.drop_least()
    return search.terms()


class _Search:
    """A choice of terms, each a part of the formula and a product of inputs, with their best coefficients."""

    def __init__(self, queues: Queues, pool: PoolName, wait_h: Floats) -> None:
        inputs, load, servers = inputs_of(queues), queues.load(pool), queues.servers(pool)
        ones = np.ones_like(load)
        self.weights = {"tail": ones, **weights_of(queues, pool)}
        self.names = [
            names
            for degree in range(DEGREE + 1)
            for names in itertools.combinations_with_replacement(inputs, degree)
        ]
        self.products = np.array(
            [math.prod((inputs[name] for name in names), start=ones) for names in self.names]
        )
        self.squares = self.products**2
        self.log_delay = np.log(erlang_c(servers, load))
        self.log_limit = np.log(heavy_traffic_factor(queues, pool) / (servers * (1 - load)))
        self.target = np.log(wait_h / queues.work_h(pool) + _NEGLIGIBLE_WAIT)
        self.chosen: list[tuple[str, int]] = []
        self._refit(np.zeros(0))

    def add_best(self) -> None:
        """Take the term that can explain most of what the chosen ones leave."""
        basis = np.linalg.qr(self._slopes(self.coefficients))[0]
        errors, part_slopes = self._evaluate(self.coefficients)
        errors -= basis @ (errors @ basis)
        gains = {}
        for part, slope in part_slopes.items():
            novelty = self.squares @ slope**2 - np.sum(
                (self.products @ (basis * slope[:, None])) ** 2, axis=1
            )
            gain = (self.products @ (errors * slope)) ** 2 / np.maximum(novelty, 1e-6)
            gains[part, int(gain.argmax())] = gain.max()
        self.chosen.append(max(gains, key=gains.__getitem__))
        self._refit(np.append(self.coefficients, 0))

    def drop_least(self) -> None:
        """Let go of the term that would be missed least."""
        slopes = self._slopes(self.coefficients)
        place = int(np.argmin(self.coefficients**2 / np.diag(np.linalg.inv(slopes.T @ slopes))))
        del self.chosen[place]
        self._refit(np.delete(self.coefficients, place))

    def terms(self) -> list[Term]:
        rows = sorted(zip(self.chosen, self.coefficients.tolist(), strict=True))
        return [Term(part, self.names[product], round(value, 4)) for (part, product), value in rows]

    def _refit(self, start: Floats) -> None:
        self._columns = self.products[[product for _, product in self.chosen]].T
        self._parts = np.array([part for part, _ in self.chosen], str)
        self.coefficients = start
        if self.chosen:
            self.coefficients = optimize.least_squares(
                lambda coefficients: self._evaluate(coefficients)[0],
                start,
                self._slopes,
                loss="soft_l1",
                f_scale=_LARGE_ERROR,
                ftol=1e-3,
            ).x

    def _evaluate(self, coefficients: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The errors, and how they move with each part."""
        parts = {part: self._columns @ (coefficients * (self._parts == part)) for part in self.weights}
        tail = self.log_delay * np.exp(parts.pop("tail"))
        wait = np.exp(self.log_limit + tail + sum(self.weights[part] * parts[part] for part in parts))
        padded = wait + _NEGLIGIBLE_WAIT
        slopes = {part: weight * wait / padded for part, weight in (self.weights | {"tail": tail}).items()}
        return np.log(padded) - self.target, slopes

    def _slopes(self, coefficients: Floats) -> Floats:
        part_slopes = self._evaluate(coefficients)[1]
        return self._columns * np.array([part_slopes[part] for part in self._parts]).T.reshape(
            self._columns.shape
        )
