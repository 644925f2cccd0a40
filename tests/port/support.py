"""Scenarios and comparisons that the port's tests share."""

import numpy as np

from fastyard.port.scenario import load_scenario

EXPONENTIAL = {"dist": "exponential"}


def example(**tables):
    """The example, with whole tables replaced and `table__key` overridden."""
    return load_scenario("coal-port", {key.replace("__", "."): value for key, value in tables.items()})


def plain_queue(load, servers=1, service=EXPONENTIAL, **tables):
    """Poisson arrivals at tipplers that take an hour on average, and no crew work."""
    basis = {
        "demand": {"trains_per_h": load * servers},
        "arrivals": EXPONENTIAL,
        "arrival_service": {},
        "departure_service": {},
        "unloading": {"base_min": 60, **service},
        "yard__tipplers": servers,
    }
    return example(**basis | tables)


def assert_agrees(values, exact):
    """Within 4.5 standard errors, which are themselves small enough to tell."""
    values = np.asarray(values, float)
    standard_error = values.std(ddof=1) / np.sqrt(len(values))
    assert standard_error <= 0.03 * abs(exact)
    assert abs(values.mean() - exact) <= 4.5 * standard_error, (values.mean(), exact, standard_error)
