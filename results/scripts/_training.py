"""Chooses the surrogate's terms one at a time, and fits their coefficients."""

import itertools
import math

import numpy as np
from scipy import optimize

from fastyard.port.formulas.erlang import erlang_c
from fastyard.port.formulas.queues import Floats, PoolName, Queues
from fastyard.port.formulas.surrogate import Term, heavy_traffic_factor, inputs_of, weights_of

TERMS = 32
DEGREE = 3
# Added to both waits, as a share of the work, so that errors in waits of a few seconds count for little.
NEGLIGIBLE_WAIT = 0.003
# An error beyond this weighs less than its square, so that a few noisy points do not steer the fit.
_LARGE_ERROR = 0.1


def train(queues: Queues, pool: PoolName, wait_h: Floats) -> list[Term]:
    """The terms that best explain the simulated `wait_h`, by forward selection on the error in logarithms."""
    inputs, load = inputs_of(queues), queues.load(pool)
    weights = {"tail": 1.0, **weights_of(queues, pool)}
    products = [
        names
        for degree in range(DEGREE + 1)
        for names in itertools.combinations_with_replacement(inputs, degree)
    ]
    candidates = list(itertools.product(weights, products))
    ones = np.ones_like(load)
    columns = np.column_stack(
        [
            math.prod((inputs[name] for name in names), start=ones * weights[part])
            for part, names in candidates
        ]
    )
    in_tail = np.array([part == "tail" for part, _ in candidates])

    log_delay = np.log(erlang_c(queues.servers(pool), load))
    log_limit = np.log(heavy_traffic_factor(queues, pool) / (queues.servers(pool) * (1 - load)))
    target = np.log(wait_h / queues.work_h(pool) + NEGLIGIBLE_WAIT)
    chosen: list[int] = []

    def evaluate(coefficients: Floats) -> tuple[Floats, Floats]:
        """The logarithm of E^exp(tail), and the wait over the work."""
        tail = log_delay * np.exp(columns[:, chosen] @ (coefficients * in_tail[chosen]))
        return tail, np.exp(log_limit + tail + columns[:, chosen] @ (coefficients * ~in_tail[chosen]))

    def errors(coefficients: Floats) -> Floats:
        return np.log(evaluate(coefficients)[1] + NEGLIGIBLE_WAIT) - target

    def slopes(coefficients: Floats, among: list[int] | slice = chosen) -> Floats:
        tail, wait = evaluate(coefficients)
        damping = wait / (wait + NEGLIGIBLE_WAIT)
        return columns[:, among] * np.where(in_tail[among], tail[:, None], 1) * damping[:, None]

    coefficients = np.zeros(0)
    for _ in range(TERMS):
        # What each candidate could still explain, once the chosen terms have had their say.
        fresh, basis = slopes(coefficients, slice(None)), np.linalg.qr(slopes(coefficients))[0]
        fresh -= basis @ (basis.T @ fresh)
        gains = (errors(coefficients) @ fresh) ** 2 / (np.sum(fresh**2, axis=0) + 1e-9)
        chosen.append(int(gains.argmax()))
        start = np.append(coefficients, 0)
        coefficients = optimize.least_squares(errors, start, slopes, loss="soft_l1", f_scale=_LARGE_ERROR).x
    return [
        Term(*candidates[index], round(float(value), 4))
        for index, value in sorted(zip(chosen, coefficients, strict=True))
    ]
