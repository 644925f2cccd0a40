"""Erlang's formulas for the M/M/c queue."""

import numpy as np
from scipy import special

from fastyard.port.formulas.queues import Floats, Values


def erlang_c(servers: Values, load: Values) -> Floats:
    """The chance of waiting in an M/M/c queue with a load below 1. `servers` need not be whole."""
    busy = np.multiply(servers, load)
    poisson = np.exp(special.xlogy(servers, busy) - busy - special.gammaln(np.add(servers, 1)))
    return poisson / (poisson + (1 - load) * special.gammaincc(servers, busy))


def erlang_wait_h(servers: Values, load: Values, trains_per_h: Values) -> Floats:
    """The mean wait in an M/M/c queue with that load and rate of trains. NaN at a load of 1 or more."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        queue = erlang_c(servers, load) * load / np.subtract(1, load)
    return np.where(np.less(load, 1), queue / trains_per_h, np.nan)
