"""The paper's stochastic procedure, and its own results: draw one train, and size as if all were like it.

In a draw, the bounds on the stay are multiples of the drawn train's services, equations (9) and (18) say
whether a design keeps up, and the tracks are equation (19), rounded up. Three of the example's choices lie
within a percentage point of the threshold of 95%, which is why it takes 200,000 draws by default.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from fastyard.port.formulas import Formulas
from fastyard.port.replay import draw_trains
from fastyard.port.rows.traffic import Traffic, traffic_of
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import limits
from fastyard.port.sizing.frames import Findings
from fastyard.port.sizing.fuzzy import Goals, best_of, in_order, membership
from fastyard.port.sizing.robust import RESOURCES, check_cases, least_sufficient, probabilities_of
from fastyard.port.sizing.search import DESIGN, POOL_KEYS, Search
from fastyard.sweep import Points
from fastyard.sweep.workers import worker_count

_AVERAGED = (
    "satisfaction",
    "crew_utilisation",
    "tippler_utilisation",
    "stay_h",
    "crew_wait_h",
    "tippler_wait_h",
    "tracks_mean",
)
WITH_DEVIATION = ("crew_utilisation", "tippler_utilisation", "stay_h")
# Few enough draws that every design's memberships stay in the processor's cache.
_DRAWS_A_PASS = 4_096
# Each holds one case's draws in memory.
_MOST_THREADS = 4
_DRAWS_A_LOOK, _CLEAR_ERRORS = 25_000, 4  # and the standard errors by which they must settle each number

# Table 1, with the tracks that the text reads from Fig. 6. Each mean is followed by its deviation.
TABLE_1 = pl.DataFrame(
    [
        (30.0, 3, 3, 4, 0.632, 0.098, 0.661, 0.051, 3.704, 0.547),
        (40.0, 3, 4, 7, 0.686, 0.042, 0.752, 0.073, 3.768, 0.444),
        (50.0, 4, 5, 7, 0.747, 0.067, 0.743, 0.051, 3.749, 0.399),
        (60.0, 5, 5, 7, 0.719, 0.039, 0.779, 0.058, 3.571, 0.396),
        (70.0, 5, 6, 9, 0.768, 0.058, 0.777, 0.052, 3.669, 0.440),
    ],
    [
        "mt_per_year",
        "crews",
        "tipplers",
        "tracks",
        *(name + end for name in WITH_DEVIATION for end in ("", "_sd")),
    ],
    orient="row",
)

# The points of Figs 4 and 6 that the text quotes. It quotes none of Fig. 5.
QUOTED_PROBABILITIES = pl.DataFrame(
    [
        (30.0, "crews", 2, 0.34),
        (30.0, "crews", 3, 1.00),
        (40.0, "crews", 3, 0.95),
        (50.0, "crews", 4, 0.99),
        (60.0, "crews", 4, 0.93),
        (70.0, "crews", 4, 0.68),
        (30.0, "tracks", 4, 1.00),
        (40.0, "tracks", 7, 1.00),
        (50.0, "tracks", 7, 1.00),
        (60.0, "tracks", 7, 0.93),
        (70.0, "tracks", 9, 0.98),
    ],
    ["mt_per_year", "resource", "count", "paper_probability"],
    orient="row",
)


def size_by_draws(
    search: Search,
    ranked: pl.DataFrame,
    formulas: Formulas,
    workers: int | None,
    *,
    stops_early: bool = False,
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """A row a case, as in the paper's Table 1; the probabilities of its Figs 4 to 6; and those passed over.

    The paper's formulas can accept a design that is overloaded in truth, by the loads in `ranked`. That
    design gives way to the smallest larger one that is not. With `stops_early`, a case gets more draws only
    while its design is in doubt.
    """

    def size_case(case: int, scenario: Scenario, designs: Points) -> tuple[pl.DataFrame, pl.DataFrame]:
        trains, confidence = draw_trains(scenario, scenario.sizing.paper_draws), scenario.sizing.confidence
        optima, draws = pl.DataFrame(), 0
        for some in trains.iter_slices(_DRAWS_A_LOOK if stops_early else trains.height):
            optima, draws = optima.vstack(optima_of(scenario, designs, some, formulas)), draws + some.height
            curves = probabilities_of(case, optima.select(RESOURCES), draws)
            doubt = _CLEAR_ERRORS * (confidence * (1 - confidence) / draws) ** 0.5
            if ((curves["probability"] - confidence).abs() > doubt).all():
                break
        counts = {"case": case, **least_sufficient(curves, confidence)}
        row = optima.select(
            *(pl.lit(count, pl.Int64).alias(name) for name, count in counts.items()),
            pl.col(_AVERAGED).mean(),
            pl.col(WITH_DEVIATION).std().name.suffix("_sd"),
            unmet_share=1 - pl.len() / draws,
            overloaded_share=pl.col("overloaded").sum() / draws,
        )
        return row, curves

    check_cases(search)
    with ThreadPoolExecutor(min(worker_count(workers), _MOST_THREADS)) as pool:
        rows, curves = zip(*pool.map(lambda case: size_case(*case), search.each_case()), strict=True)
    drawn = pl.concat(rows).drop_nulls("crews")
    stable = ranked.filter("stable").select(*DESIGN, "stable", "crew_load", "tippler_load")
    chosen = (
        stable.join(drawn, "case", suffix="_drawn")
        .filter(pl.col(pool) >= pl.col(f"{pool}_drawn") for pool in POOL_KEYS)
        .sort("case", pl.sum_horizontal(*POOL_KEYS), *POOL_KEYS)
        .unique("case", keep="first", maintain_order=True)
    )
    return chosen, pl.concat(curves), drawn.join(chosen, DESIGN, "anti")


def optima_of(scenario: Scenario, designs: Points, trains: pl.DataFrame, formulas: Formulas) -> pl.DataFrame:
    """The best of `designs` for each of the drawn trains that any design can serve."""
    traffic = traffic_of(scenario)
    drawn = {
        f"{name}_h": trains[f"{name}_min"].to_numpy() / 60
        for name in ("arrival_service", "unloading", "departure_service")
    }
    # The tonnage is fixed, so shorter trains come more often.
    drawn["trains_per_h"] = traffic.trains_per_h * traffic.tonnes_per_train / trains["tonnes"].to_numpy()
    goals, allowed = Goals.of(scenario), limits.allowances(scenario)
    parts = (
        {name: values[start : start + _DRAWS_A_PASS] for name, values in drawn.items()}
        for start in range(0, trains.height, _DRAWS_A_PASS)
    )
    passes = [_optima(goals, allowed, designs, formulas, part) for part in parts]
    return pl.DataFrame({name: np.concatenate([found[name] for found in passes]) for name in passes[0]})


def _optima(
    goals: Goals, allowed: dict[str, Any], designs: Points, formulas: Formulas, drawn: dict[str, Any]
) -> dict[str, Any]:
    """Arrays run over crews, tipplers and draws, so each pool is solved only once for each of its sizes."""
    (crews, crew_rows), (tipplers, tippler_rows) = (
        np.unique(designs.columns[key], return_inverse=True) for key in POOL_KEYS.values()
    )
    traffic = Traffic(crews=crews[:, None, None], tipplers=tipplers[:, None], **drawn)
    metrics = formulas.predict(traffic)
    crew, tippler = np.s_[:, :1], np.s_[:1]  # all that varies for each pool
    crew_h, unloading_h = traffic.work_h("crew"), traffic.work_h("tippler")
    ordered = in_order(
        goals.utilisation_score(metrics["crew_utilisation"][crew], crew_h),
        goals.utilisation_score(metrics["tippler_utilisation"][tippler], unloading_h),
        goals.stay_score(metrics["stay_h"], crew_h + unloading_h),
    )
    is_searched = np.zeros((len(crews), len(tipplers), 1), bool)
    is_searched[crew_rows, tippler_rows] = True
    feasible = is_searched
    for name, limit in limits.LIMITS.items():
        if set(limit.metrics) <= metrics.keys() and allowed[name] < np.inf:
            feasible = feasible & (reduce(np.add, (metrics[key] for key in limit.metrics)) <= allowed[name])
    by_design = (is_searched.size, -1)
    best = best_of([values.reshape(by_design) for values in ordered], feasible.reshape(by_design))
    met = np.flatnonzero(best >= 0)
    at = (*np.divmod(best[met], len(tipplers)), met)
    chosen = {
        name: values[at]
        for name, values in (metrics | {"satisfaction": membership(ordered[0])}).items()
        if name in _AVERAGED
    }
    return chosen | {
        "crews": crews[at[0]],
        "tipplers": tipplers[at[1]],
        "tracks": np.ceil(chosen["tracks_mean"]).astype(np.int64).clip(min=1),
        "overloaded": ~metrics["stable"][at],
    }


def beside_the_paper(result: Findings) -> dict[str, Any]:
    """`table_1` and `probabilities`, ours and the paper's, for the demands that both have.

    It is empty unless `result` comes from the published formulas and its cases differ only in demand.
    """
    if result.using != "published" or result.keys != ("mt_per_year",):
        return {}
    ours = result.designs.join(TABLE_1, "mt_per_year", "semi").select(TABLE_1.columns)
    if ours.is_empty():
        return {}
    theirs = TABLE_1.join(ours, "mt_per_year", "semi")
    table = pl.concat(
        [theirs.with_columns(source=pl.lit("paper")), ours.with_columns(source=pl.lit("fastyard"))]
    )
    quoted = QUOTED_PROBABILITIES.join(ours, "mt_per_year", "semi", maintain_order="left")
    # A curve ends at the greatest count that any draw needs, and is level from there on.
    probabilities = [
        result.probabilities.filter(pl.col("count") <= count, mt_per_year=demand, resource=resource)[
            "probability"
        ].max()
        or 0.0
        for demand, resource, count, _ in quoted.iter_rows()
    ]
    return {
        "table_1": table.sort("mt_per_year", maintain_order=True).select(
            "mt_per_year", "source", pl.exclude("mt_per_year", "source")
        ),
        "probabilities": quoted.with_columns(probability=pl.Series(probabilities, dtype=pl.Float64)),
    }
