"""Exact results of queueing theory, in units of the mean service time."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def erlang_c_wait(load, servers):
    offered = load * servers
    queued = offered**servers / math.factorial(servers) / (1 - load)
    chance = queued / (queued + sum(offered**k / math.factorial(k) for k in range(servers)))
    return chance / (servers - offered)


def mmc_counts(load, servers, most=200):
    """The chances of 0, 1, 2, … customers in M/M/c."""
    weights = np.cumprod([1, *(load * servers / min(count, servers) for count in range(1, most))])
    return weights / weights.sum()


def pollaczek_khinchine_wait(rate, mean, mean_square):
    return rate * mean_square / (2 * (1 - rate * mean))


def erlang_2_wait(load, servers, most=300):
    """M/E2/c, from the Markov chain of (customers, servers in their second phase)."""
    states = [(count, late) for count in range(most) for late in range(min(count, servers) + 1)]
    place = {state: at for at, state in enumerate(states)}
    flows = sparse.lil_array((len(states), len(states)))
    for count, late in states:
        moves = {
            (count + 1, late): load * servers,
            (count, late + 1): 2 * (min(count, servers) - late),
            (count - 1, late - 1): 2 * late,
        }
        for target, rate in moves.items():
            if target in place:
                flows[place[target], place[count, late]] += rate
                flows[place[count, late], place[count, late]] -= rate
    flows[0, :] = 1
    chances = spsolve(flows.tocsc(), np.eye(1, len(states))[0])
    return chances @ [max(0, count - servers) for count, _ in states] / (load * servers)
