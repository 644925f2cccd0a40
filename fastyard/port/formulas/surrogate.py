"""A correction to Erlang's formula, fitted to simulation.

    Wq = s / (C (1 - ρ)) · H · E^exp(tail) · exp((1 - ρ) slack + √(1 - ρ) root + g coupling)

E is the chance of waiting in an M/M/c queue, H the exact heavy-traffic factor, and g this pool's share
of the two pools' idle capacity. `tail`, `slack`, `root` and `coupling` are short polynomials in
dimensionless inputs. Whatever their coefficients, the wait vanishes with the load, and meets the
heavy-traffic limit as the load nears 1.
"""

import functools
import json
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fastyard.examples import FOLDER
from fastyard.port.formulas.erlang import ErlangFormulas, erlang_c
from fastyard.port.formulas.queues import POOLS, Floats, PoolName, Queues, Values
from fastyard.port.formulas.ranges import QUANTITIES, breaches

SHIPPED_SURROGATE = FOLDER / "surrogate.json"

DOMAIN = {
    "crews": (1, 16),
    "tipplers": (1, 16),
    "crew_load": (0.3, 0.92),
    "tippler_load": (0.3, 0.92),
    "arrival_cv": (0.3, 1.6),
    "arrival_service_cv": (0.05, 0.5),
    "unloading_cv": (0.05, 0.5),
    "departure_service_cv": (0.05, 0.5),
    "unloading_ratio": (0.5, 3.0),
    "arrival_share": (0.2, 0.8),
    "service_correlation": (0.0, 0.8),
}
_LOGARITHMIC = ("crews", "tipplers", "arrival_cv", "unloading_ratio")
_PLAIN_INPUTS = (*_LOGARITHMIC, "crew_load", "tippler_load", "unloading_cv", "arrival_share")


class Term(NamedTuple):
    """One term of the polynomial called `part`: a coefficient times a product of inputs."""

    part: str
    inputs: tuple[str, ...]
    coefficient: float


def inputs_of(queues: Queues) -> dict[str, Floats]:
    """The polynomials' inputs, each within [-1, 1]. Outside the domain they are held at its edge."""
    held = {name: np.clip(np.nan_to_num(QUANTITIES[name].of(queues)), *span) for name, span in DOMAIN.items()}
    shares = {}
    for name in _PLAIN_INPUTS:
        scale = np.log if name in _LOGARITHMIC else np.asarray
        low, high = scale(DOMAIN[name])
        shares[name] = (scale(held[name]) - low) / (high - low)
    shares["crew_work_cv"] = np.minimum(queues.work_cv("crew") / DOMAIN["arrival_service_cv"][1], 1)
    for pool in POOLS:
        shares[f"{pool}_delay"] = erlang_c(held[f"{pool}s"], held[f"{pool}_load"])
    shares["balance"] = (1 - held["tippler_load"]) / (2 - held["tippler_load"] - held["crew_load"])
    # With regular arrivals, a service upstream is itself the source of disorder.
    for service in ("arrival_service", "unloading"):
        shares[f"{service}_noise"] = 1 / (1 + (held["arrival_cv"] / held[f"{service}_cv"]) ** 2)
    return {name: 2 * share - 1 for name, share in shares.items()}


def weights_of(queues: Queues, pool: PoolName) -> dict[str, Floats]:
    """What multiplies each polynomial but `tail`. All vanish as the pool's load nears 1."""
    idle = 1 - queues.load(pool)
    other_idle = 1 - np.minimum(queues.load("tippler" if pool == "crew" else "crew"), DOMAIN["crew_load"][1])
    return {"slack": idle, "root": np.sqrt(idle), "coupling": idle / (idle + other_idle)}


def heavy_traffic_factor(queues: Queues, pool: PoolName) -> Floats:
    """The limit of Wq C (1 - ρ) / s as the pool's load nears 1, while the other pool keeps up."""
    kingman = (np.square(queues.arrival_cv) + queues.work_cv(pool) ** 2) / 2
    if pool == "tippler":
        return kingman
    # Kingman's limit holds for all the crew work owed to waiting trains. Half of them await their first
    # service, and are owed both; and each train waits twice. A skipped service has no queue.
    first_h, second_h = queues.arrival_service_h, queues.departure_service_h
    twice = 2 * queues.work_h(pool) / np.add(first_h, 2 * second_h)
    return kingman * np.where(np.minimum(first_h, second_h) > 0, twice, 1)


class Surrogate(ErlangFormulas):
    """The formula above, with each pool's `terms`."""

    name = "surrogate"
    max_servers = int(DOMAIN["crews"][1])
    arrival_dist = "lognormal"

    def __init__(self, terms: Mapping[PoolName, Iterable[Term]]) -> None:
        self._terms = {pool: list(pool_terms) for pool, pool_terms in terms.items()}

    def _wait_factor(self, queues: Queues, pool: PoolName) -> Floats:
        inputs, weights = inputs_of(queues), weights_of(queues, pool)
        parts: dict[str, Values] = dict.fromkeys(("tail", *weights), 0.0)
        for part, names, coefficient in self._terms[pool]:
            parts[part] = parts[part] + math.prod((inputs[name] for name in names), start=coefficient)
        delayed = erlang_c(queues.servers(pool), queues.load(pool)) ** np.exp(parts["tail"])
        correction = sum(weight * parts[part] for part, weight in weights.items())
        return heavy_traffic_factor(queues, pool) * delayed * np.exp(correction)

    def caveats(self, queues: Queues) -> list[str]:
        if phrases := breaches(queues, DOMAIN):
            return [f"The surrogate is outside its domain: {'; '.join(phrases)}. Check it by simulation."]
        return []


@functools.cache
def shipped_surrogate() -> Surrogate:
    """The surrogate with the coefficients that come with the package."""
    terms = json.loads(SHIPPED_SURROGATE.read_text(encoding="utf-8"))["terms"]
    return Surrogate(
        {
            pool: [Term(part, tuple(names), value) for part, names, value in rows]
            for pool, rows in terms.items()
        }
    )
