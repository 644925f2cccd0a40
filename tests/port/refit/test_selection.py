import numpy as np
import pytest

from fastyard.port.refit.selection import Target, select_terms

KNOWN = {(): 0.3, (0,): -0.6, (1, 2): 0.4, (0, 3, 3): 0.25}


def exponent(terms, inputs):
    return sum(value * np.prod(inputs[list(product)], axis=0) for product, value in terms.items())


def target(observed):
    ones = np.ones_like(observed)
    return Target(observed, base=ones, negligible=1e-3 * ones, weight=ones)


def test_known_terms_come_back():
    inputs = np.random.default_rng(1).uniform(-1, 1, (6, 400))
    found = select_terms(inputs, target(np.exp(exponent(KNOWN, inputs))), 100)
    assert {product: value for product, value in found.items() if abs(value) > 1e-6} == pytest.approx(KNOWN)


def test_noise_brings_neither_terms_nor_bias():
    # The logarithm of an exponential variate is too low by 0.58 on average.
    random = np.random.default_rng(2)
    inputs = random.uniform(-1, 1, (6, 4000))
    found = select_terms(inputs, target(2 * random.exponential(size=4000)), 100)
    assert len(found) <= 5
    assert np.exp(exponent(found, inputs)).mean() == pytest.approx(2, rel=3 / np.sqrt(4000))
