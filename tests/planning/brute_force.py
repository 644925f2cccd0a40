"""Every yard of a small port in every year, and the best of every sequence of them. It uses no judge."""

from itertools import product

import numpy as np
import polars as pl

from fastyard import PORT, Scenario
from fastyard.sweep import Points, run_points

KINDS = ("tipplers", "sets", "tracks", "crews")
KEYS = {"sets": "fleet.sets", "mt_per_year": "demand.mt_per_year"}


def small_port(**changes):
    """A train carries 1,000 t, so 8.76 Mt a year is a train an hour. `__` in a change stands for a dot."""
    crew_work = {"base_min": 20, "dist": "gamma", "cv": 0.3}
    tables = {
        "demand": {"mt_per_year": 5},
        "trains": {"wagons": 20, "tonnes_per_wagon": 50},
        "arrivals": {"dist": "exponential"},
        "arrival_service": crew_work,
        "unloading": {"base_min": 60, "dist": "gamma", "cv": 0.3},
        "departure_service": crew_work,
        "yard": {"crews": 1, "tipplers": 1, "tracks": 3},
        "run": {"trains": 3_000, "replications": 8},
    }
    return Scenario.from_dict(tables).with_values(
        {key.replace("__", "."): value for key, value in changes.items()}
    )


def means_of(scenario, yards):
    columns = {KEYS.get(name, f"yard.{name}"): yards[name].to_numpy() for name in yards.columns}
    columns = {key: column for key, column in columns.items() if column.all()}
    if "yard.tracks" not in columns:
        scenario = scenario.with_values({"yard.tracks": None, "yard.tracks_for_empties": None})
    runs = run_points(PORT, scenario, Points(yards.height, columns))
    found = runs.group_by("point", maintain_order=True).agg(
        pl.col("converged").all(), pl.col("^.*(wait_h|stay_h|outside_share)$").mean()
    )
    return yards.hstack(found.drop("point"))


def passing(scenario, yards):
    """Those of the yards that keep the limits, with their means."""
    twin = ["mt_per_year", "crews", "tipplers", "sets"]
    twins = means_of(scenario, yards.select(twin).unique()).select(*twin, unlimited_h="stay_h")
    limits, c = scenario.sizing, pl.col
    return (
        means_of(scenario, yards)
        .join(twins, twin, maintain_order="left")
        .filter(
            c("converged"),
            c("crew_wait_h") <= limits.max_crew_wait_h,
            c("tippler_wait_h") <= limits.max_tippler_wait_h,
            c("crew_wait_h") + c("tippler_wait_h") + c("outside_wait_h")
            <= limits.max_crew_wait_h + limits.max_tippler_wait_h,
            c("fleet_wait_h").fill_null(0) <= limits.max_fleet_wait_h,
            c("held_outside_share") <= limits.max_held_outside,
            c("stay_h") <= (1 + limits.max_stay_increase) * c("unlimited_h"),
        )
    )


def every_yard(scenario, demands, *, tipplers, crews, tracks=0, sets=0):
    """The yards that pass, from the scenario's own up to those counts, each with its best split."""
    own = scenario.yard
    sizes = [(size, kept) for size in range(own.tracks or 1, tracks + 1) for kept in range(1, size)] or [
        (0, 0)
    ]
    fleets = range(scenario.fleet.sets, sets + 1) if sets else [0]
    grid = product(set(demands), range(own.tipplers, tipplers + 1), fleets, range(1, crews + 1), sizes)
    names = ["mt_per_year", "tipplers", "sets", "crews", "tracks", "tracks_for_empties"]
    yards = pl.DataFrame([(*rest, *size) for *rest, size in grid], names, orient="row")
    return passing(scenario, yards).group_by("mt_per_year", *KINDS).agg(pl.col("stay_h").min())


def best_sequence(scenario, demands, yards):
    """The least present cost over every sequence of those yards, and the counts of that sequence."""
    price, rate = dict(scenario.costs or ()), scenario.plan.discount_rate
    yearly, capital = (
        np.array([price.get(kind[:-1] + end, 0) for kind in KINDS]) for end in ("_per_year", "_capital")
    )
    own = [scenario.yard.tipplers, scenario.fleet.sets if scenario.fleet else 0, scenario.yard.tracks or 0, 0]
    sequences, costs = np.array([[own]], np.int8), np.zeros(1)
    for year, demand in enumerate(demands):
        open_now = yards.filter(mt_per_year=demand)
        counts, stays_h = open_now.select(KINDS).to_numpy().astype(np.int8), open_now["stay_h"].to_numpy()
        running = counts @ yearly + 1e3 * demand * stays_h * price.get("train_per_h", 0)
        last, new = np.nonzero((sequences[:, -1, None, :3] <= counts[:, :3]).all(axis=2))
        spent = (counts[new] - sequences[last, -1]) @ capital + running[new]
        sequences = np.concatenate([sequences[last], counts[new, None]], axis=1)
        costs = costs[last] + spent / (1 + rate) ** year
    cheapest = sequences[costs <= costs.min() + 1e-9]
    best = cheapest[np.lexsort(cheapest.sum(axis=1).T[::-1])[0]]
    return costs.min(), [tuple(counts) for counts in best[1:].tolist()]


def counts_of(plan):
    return plan.years.select(KINDS).fill_null(0).rows()
