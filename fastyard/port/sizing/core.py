"""`size`: from a scenario, or a sweep's folder, to a design for each case."""

import numpy as np
import polars as pl

from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, Formulas, Queues, caveats_of, method_for
from fastyard.port.model import PORT
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.sizing.caveats import design_caveats
from fastyard.port.sizing.costs import cost_per_year, has_costs
from fastyard.port.sizing.fuzzy import MEMBERSHIPS, on_pareto_front
from fastyard.port.sizing.paper_procedure import size_by_draws
from fastyard.port.sizing.ranking import LIMITED, LOADS, RESULTS, UTILISATIONS, Evaluator, judge, runners_up
from fastyard.port.sizing.recommendation import Recommendation
from fastyard.port.sizing.robust import (
    RESOURCES,
    SCHEMA,
    absolute_and_swept,
    check_uncertainty,
    size_under_uncertainty,
)
from fastyard.port.sizing.search import POOL_KEYS, Overrides, Search, Source, source_of, uncertain_traffic
from fastyard.port.sizing.tracks import confirm
from fastyard.sweep import summarise
from fastyard.sweep.model import Progress

_MEASURES = (*LOADS, *UTILISATIONS, *LIMITED, "stay_h", "stay_h_low", "stay_h_high")


def size(
    source: Scenario | PathLike = "coal-port",
    *,
    using: str | None = None,
    fit: Fit | PathLike | None = None,
    overrides: Overrides = None,
    confirm_tracks: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """Choose the crews, tipplers and tracks for each case of a scenario's `[sweep]`.

    `source` is a scenario, its file, an example's name, or a sweep's folder. `using` is "simulation" (the
    default), "published", "refit" or "surrogate"; a `fit` from `refit` brings its own formulas. With
    `confirm_tracks`, each design is simulated again in a yard of just its tracks.
    """
    using, formulas = method_for(using, fit)
    found = source_of(source, overrides)
    return warned(
        recommend(found, using, formulas, confirm_tracks=confirm_tracks, workers=workers, progress=progress)
    )


def warned(result: Recommendation) -> Recommendation:
    """The result, once its caveats have been raised as warnings."""
    for caveat in result.caveats:
        warn(caveat)
    return result


def check_sizable(scenario: Scenario) -> None:
    """Refuse now whatever would be refused only after a sweep."""
    search = Search.of(scenario)
    if uncertainty := uncertain_traffic(scenario):
        check_uncertainty(search, uncertainty)


def recommend(
    found: Source,
    using: str = "simulation",
    formulas: Formulas | None = None,
    *,
    confirm_tracks: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """`size`, without the warnings."""
    max_servers = formulas.max_servers if formulas else MAX_SERVERS
    search = Search.of(found.scenario, max_servers)
    uncertainty = uncertain_traffic(found.scenario) if using != "published" else {}
    if uncertainty:
        check_uncertainty(search, uncertainty)

    evaluator = Evaluator(formulas, workers)
    runs, metrics = _evaluate(found, search, evaluator, progress)
    judged = _with_pareto_and_cost(search, judge(search.scenario, search.points, search.case, metrics))
    probabilities = SCHEMA.to_frame()
    if formulas and using == "published":
        chosen, probabilities = _chosen_by_draws(search, formulas, judged, workers)
    else:
        chosen = _best_of_each_case(search, judged, runs)
    designs = _with_alternatives(search, chosen, judged)
    if uncertainty:
        odds, probabilities = size_under_uncertainty(search, uncertainty, designs, evaluator, progress)
        designs = designs.join(odds, "case", "left")
    if confirm_tracks:
        designs = designs.join(confirm(search, designs, workers), "case", "left")
    designs = designs.sort("case")

    caveats = [
        *([found.store.shortfall] if found.store and found.store.shortfall and not formulas else []),
        *_method_caveats(found.scenario, search, formulas, designs),
        *design_caveats(search, designs, judged, max_servers),
    ]
    return Recommendation(
        using=using,
        keys=tuple(search.cases.columns[1:]),
        designs=designs,
        candidates=_led_by_cases(search, _candidates(judged)),
        probabilities=_led_by_cases(search, probabilities),
        caveats=tuple(caveats),
        scenario=found.scenario,
    )


def _evaluate(
    found: Source, search: Search, evaluator: Evaluator, progress: Progress | None
) -> tuple[pl.LazyFrame | None, pl.DataFrame]:
    """The runs, if there are any, and a row of metrics for each point that has results."""
    if evaluator.formulas:
        return None, evaluator.metrics(search.scenario, search.points)
    if found.store is None:
        runs = evaluator.runs(search.scenario, search.points, progress)
        return runs.lazy(), summarise(runs, PORT)
    intervals = (name + end for name in (*LIMITED, "stay_h") for end in ("_low", "_high"))
    metrics = found.store.points.select("point", "replications", *RESULTS, *intervals).collect()
    if metrics.is_empty():
        raise InputError(f"{found.store.folder}: the sweep has no results yet. Run it again to finish it.")
    return found.store.runs, metrics


def _with_pareto_and_cost(search: Search, judged: pl.DataFrame) -> pl.DataFrame:
    feasible = judged.with_row_index("row").filter("feasible").sort("case")
    gains = feasible.select(pl.col(UTILISATIONS).fill_null(0), -pl.col("stay_h")).to_numpy()
    cuts = np.flatnonzero(np.diff(feasible["case"].to_numpy())) + 1
    pareto = np.zeros(judged.height, bool)
    pareto[feasible["row"].to_numpy()] = np.concatenate(
        [on_pareto_front(own) for own in np.split(gains, cuts)]
    )
    judged = judged.with_columns(pareto=pareto)
    if not has_costs(search.scenario, search.points):
        return judged
    points = search.points.take(judged["point"].to_numpy())
    return judged.with_columns(cost_per_year=cost_per_year(search.scenario, points))


def _present(frame: pl.DataFrame, *names: str) -> pl.DataFrame:
    return frame.select(name for name in names if name in frame.columns)


def _best_of_each_case(search: Search, judged: pl.DataFrame, runs: pl.LazyFrame | None) -> pl.DataFrame:
    best = judged.filter(pl.col("rank") == 1)
    return _present(
        best,
        "case",
        *RESOURCES,
        "satisfaction",
        *MEMBERSHIPS,
        "stable",
        *_MEASURES,
        "cost_per_year",
        "tracks_share",
    ).join(runners_up(search, judged, runs), "case", "left")


def _chosen_by_draws(
    search: Search, formulas: Formulas, judged: pl.DataFrame, workers: int | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The paper's choice. Its loads, and any cost, are those of the scenario's mean train."""
    chosen, probabilities = size_by_draws(search, formulas, workers)
    at_the_mean = judged.select("case", *POOL_KEYS, "stable", *LOADS, "stay_h")
    chosen = chosen.drop_nulls("crews").join(at_the_mean, ["case", *POOL_KEYS], "left", suffix="_at_mean")
    if "cost_per_year" in judged.columns and chosen.height:
        priced = chosen.with_columns(stay_h="stay_h_at_mean")
        cost = priced.select(cost_per_year=cost_per_year(search.scenario, search.points_of(chosen)))
        chosen = chosen.hstack(cost)
    return chosen.drop("stay_h_at_mean"), probabilities


def _with_alternatives(search: Search, chosen: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    """A row for each case that has results: its design or else the nearest, and the cheapest."""
    nearest = (
        judged.join(chosen, "case", "anti")
        .sort("case", "limit_share", pl.sum_horizontal(LOADS), *POOL_KEYS)
        .unique("case", keep="first")
        .select(
            "case",
            pl.col(*POOL_KEYS).name.prefix("nearest_"),
            binding_limit=pl.when("feasible").then(pl.lit("confidence")).otherwise("binding_limit"),
        )
    )
    designs = (
        search.cases.join(judged, "case", "semi").join(chosen, "case", "left").join(nearest, "case", "left")
    )
    if "cost_per_year" in judged.columns:
        cheapest = (
            judged.filter("feasible", "stable")
            .sort("case", "cost_per_year", "rank")
            .unique("case", keep="first")
        )
        columns = pl.col(*RESOURCES, "satisfaction", "cost_per_year").name.prefix("cheapest_")
        designs = designs.join(cheapest.select("case", columns), "case", "left")
    if "replications" in judged.columns:
        judged = judged.filter(pl.col("replications") >= search.scenario.run.replications)
    is_complete = np.bincount(judged["case"].to_numpy(), minlength=search.cases.height) == np.bincount(
        search.case
    )
    return designs.with_columns(complete=is_complete[designs["case"].to_numpy()])


def _candidates(judged: pl.DataFrame) -> pl.DataFrame:
    shown = judged.with_columns(binding_limit=pl.when(~pl.col("feasible")).then("binding_limit"))
    return _present(
        shown.sort("case", *POOL_KEYS),
        *("case", *RESOURCES, "feasible", "rank", "pareto", "satisfaction", *MEMBERSHIPS, "binding_limit"),
        *("stable", "converged", *_MEASURES, "cost_per_year"),
    )


def _led_by_cases(search: Search, frame: pl.DataFrame) -> pl.DataFrame:
    return search.cases.join(frame, "case", maintain_order="right")


def _method_caveats(
    scenario: Scenario, search: Search, formulas: Formulas | None, designs: pl.DataFrame
) -> list[str]:
    said = [
        f"{key} was not swept, so no other number of {pool} was tried."
        for pool, key in POOL_KEYS.items()
        if key not in scenario.sweep
    ]
    if ignored := [key for key in scenario.uncertainty if key in POOL_KEYS.values()]:
        said.append(
            f"Sizing chooses {' and '.join(ignored)} itself, so it ignores that part of [uncertainty]."
        )
    said += [
        f"[uncertainty] gives {key} in absolute terms, so its draws ignore the values in [sweep]. "
        "Use plus_minus_pct or relative = true to vary around each of them."
        for key in absolute_and_swept(scenario)
    ]
    if formulas is None:
        return said
    if formulas.name == "published" and scenario.uncertainty:
        said.append("The paper's procedure makes its own draws, and ignores [uncertainty].")
    shown = designs.select("case", *(pl.coalesce(pool, f"nearest_{pool}") for pool in POOL_KEYS))
    points = search.points_of(shown)
    said += caveats_of(next(points.scenarios(search.scenario)), formulas, Queues.at(search.scenario, points))
    if "confirmed_tracks" not in designs.columns:
        said.append(
            "Formulas know only the mean of occupied tracks, and `tracks` rounds that up: a yard so small is "
            "often full. Add --confirm-tracks, or size by simulation."
        )
    return said
