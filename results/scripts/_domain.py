"""Yards drawn from the surrogate's domain, and their simulated waits."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.stats import qmc

from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.surrogate import DOMAIN
from fastyard.port.refit.points import Data, simulated_data
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.traffic import Traffic, traffic_of
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import Points

CREW_WORK_MIN = (45, 180)
WAGONS, WAGONS_SD = 50, 8


@dataclass(frozen=True)
class Sample:
    """Yards as formulas see them, and a row of simulated means for each."""

    traffic: Traffic
    means: pl.DataFrame
    data: Data


def simulate_sample(scenario: Scenario, points: Points) -> Sample:
    """Simulate the points, and keep those that converge."""
    data = simulated_data(scenario, points)
    means = pl.concat(data.batches(lambda _: None)).drop_nulls("stay_h")
    return Sample(traffic_of(scenario, points.take(means["point"].to_numpy())), means, data)


def domain_sample(count: int, *, trains: int, seed: int) -> Sample:
    """`count` yards of the domain, each simulated for 16 replications of `trains` on its own seed."""
    # Normal services would be clipped at a cv of 0.5, so the two skewed shapes stand for all.
    values = {f"{service}.dist": "lognormal" for service in SERVICES} | {
        f"{service}.cv": 0.1 for service in SERVICES
    }
    values |= {"trains.wagons": {"dist": "normal", "mean": WAGONS, "sd": WAGONS_SD}, "run.trains": trains}
    scenario = load_scenario("coal-port", values)
    candidates = _candidates(2 ** (4 * count).bit_length(), seed)
    traffic = traffic_of(scenario, candidates)
    inside = np.ones(candidates.count, bool)
    for name, (low, high) in DOMAIN.items():
        found = QUANTITIES[name].of(traffic)
        inside &= (found >= low) & (found <= high)
    return simulate_sample(scenario, candidates.take(np.flatnonzero(inside)[:count]))


def _candidates(count: int, seed: int) -> Points:
    """Evenly spread over sizes, loads and cvs. Those fix unloading's ratio, which may fall outside its range.

    Half the yards have two equal crew services and one cv throughout, as planners often assume. In
    half, part of each time grows with the train's length.
    """
    shares = iter(qmc.Sobol(14, rng=seed).random(count).T)

    def between(low: float, high: float) -> np.ndarray:
        return low + (high - low) * next(shares)

    crews, tipplers = (between(1, DOMAIN[name][1] + 1).astype(int) for name in ("crews", "tipplers"))
    crew_load, tippler_load = between(*DOMAIN["crew_load"]), between(*DOMAIN["tippler_load"])
    crew_min = np.exp(between(*np.log(CREW_WORK_MIN)))
    trains_per_h = 60 * crew_load * crews / crew_min
    columns = {
        "yard.crews": crews,
        "yard.tipplers": tipplers,
        "demand.trains_per_h": trains_per_h,
        "arrivals.cv": between(*DOMAIN["arrival_cv"]),
        "run.seed": np.random.default_rng(seed).integers(2**62, size=count),
    }

    is_plain = next(shares) < 0.5
    arrival_share = np.where(is_plain, 0.5, between(*DOMAIN["arrival_share"]))
    means_min = (
        arrival_share * crew_min,
        60 * tippler_load * tipplers / trains_per_h,
        (1 - arrival_share) * crew_min,
    )
    cvs = [between(*DOMAIN[f"{service}_cv"]) for service in SERVICES]
    correlation = np.maximum(between(-1, 1) * DOMAIN["service_correlation"][1], 0)
    dists = np.where(next(shares) < 0.5, "lognormal", "gamma").astype(object)
    for service, mean_min, own_cv in zip(SERVICES, means_min, cvs, strict=True):
        cv = np.where(is_plain, cvs[0], own_cv)
        per_wagon_share = np.minimum(cv * np.sqrt(correlation) * WAGONS / WAGONS_SD, 1)
        columns |= {
            f"{service}.dist": dists,
            f"{service}.base_min": mean_min * (1 - per_wagon_share),
            f"{service}.per_wagon_min": mean_min * per_wagon_share / WAGONS,
            f"{service}.cv": np.sqrt(cv**2 - (per_wagon_share * WAGONS_SD / WAGONS) ** 2),
        }
    return Points(count, columns)
