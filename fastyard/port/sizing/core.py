"""`size`: from a scenario, or a sweep's folder, to the yard to build for each case."""

import numpy as np
import polars as pl

from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, Formulas, method_for
from fastyard.port.scenario import MAX_SERVERS, MAX_TRACKS, Scenario
from fastyard.port.sizing.capacity import headroom_mt_per_year
from fastyard.port.sizing.caveats import design_caveats, method_caveats, overload_caveats
from fastyard.port.sizing.costs import (
    DESIGN,
    build_the_cheap,
    cost_as_built,
    cost_per_year,
    has_costs,
    has_own_tracks,
    with_larger_yards,
)
from fastyard.port.sizing.fuzzy import MEMBERSHIPS
from fastyard.port.sizing.paper_procedure import size_by_draws
from fastyard.port.sizing.ranking import (
    LIMITED,
    LOADS,
    UTILISATIONS,
    Evaluator,
    judge,
    on_pareto_front_of_case,
    runners_up,
    simulated_metrics,
    stored_metrics,
)
from fastyard.port.sizing.recommendation import CANDIDATES, DESIGNS, NEIGHBOURS, Recommendation, conformed
from fastyard.port.sizing.robust import PROBABILITIES, RESOURCES, check_uncertainty, size_under_uncertainty
from fastyard.port.sizing.search import POOL_KEYS, Overrides, Search, Source, source_of, uncertain_traffic
from fastyard.port.sizing.tracks import BUILT_COLUMNS, SMALLEST_YARD, YARD_SCHEMA, TrackSizer
from fastyard.sweep.model import Progress

_MEASURES = (*LOADS, *UTILISATIONS, *LIMITED, "stay_h", "stay_h_low", "stay_h_high")
_BUILT = tuple(BUILT_COLUMNS.values())
_CHANGES = pl.DataFrame(
    [
        ("one crew fewer", -1, 0),
        ("one crew more", 1, 0),
        ("one tippler fewer", 0, -1),
        ("one tippler more", 0, 1),
    ],
    ["change", "more_crews", "more_tipplers"],
    orient="row",
)
_MORE_TRACKS = pl.DataFrame({"more_tracks": range(-3, 4)})


def size(
    source: Scenario | PathLike = "coal-port",
    *,
    using: str | None = None,
    fit: Fit | PathLike | None = None,
    overrides: Overrides = None,
    confirm_tracks: bool | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """Choose the crews, tipplers and tracks to build, for each case of a scenario's `[sweep]`.

    Parameters
    ----------
    source : Scenario, str or path
        A loaded scenario, its file, an example's name, or the folder of a sweep.
    using : str, optional
        Where each design's waits come from: "simulation" (the default), "surrogate", "refit" or "published".
    fit : Fit, str or path, optional
        A result of `refit`, or its file. Designs are then judged by that fit's formulas.
    overrides : mapping, optional
        Values to set, by dotted key. Setting `yard.crews` or `yard.tipplers` holds that pool at one size.
    confirm_tracks : bool, optional
        Whether to find the tracks to build, by simulating finite yards. By default, simulation does and
        formulas do not.
    workers : int, optional
        The number of threads. By default, one for each usable core.
    progress : callable, optional
        Called with the work done and the work in all, for each stage in turn.

    Returns
    -------
    Recommendation

    Raises
    ------
    InputError
        If the scenario is not valid or is too large to size, or if `using` does not go with `fit`.

    Warns
    -----
    FastyardWarning
        With each of the result's `caveats`, such as a case in which no design is feasible.

    Examples
    --------
    >>> result = size("coal-port", overrides={"demand.mt_per_year": 40, "run.trains": 20_000})
    >>> result.designs.select("crews", "tipplers", "confirmed_tracks").row(0)
    (3, 4, 8)
    """
    using, formulas = method_for(using, fit)
    found = source_of(source, overrides)
    return warned(
        recommend(found, using, formulas, confirm_tracks=confirm_tracks, workers=workers, progress=progress)
    )


def warned(result: Recommendation) -> Recommendation:
    """The result, once its caveats have been raised as warnings."""
    for caveat in result.caveats:
        warn("sizing", caveat)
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
    confirm_tracks: bool | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """`size`, without the warnings."""
    max_servers = formulas.max_servers if formulas else MAX_SERVERS
    search = Search.of(found.scenario, max_servers)
    uncertainty = uncertain_traffic(found.scenario) if using != "published" else {}
    if uncertainty:
        check_uncertainty(search, uncertainty)
    builds = formulas is None if confirm_tracks is None else confirm_tracks
    evaluator, sizer = Evaluator(formulas, workers), TrackSizer(search, workers, progress) if builds else None

    runs, metrics = _evaluate(found, search, evaluator, progress)
    judged = judge(search.scenario, search.points, search.case, metrics)
    probabilities = PROBABILITIES.to_frame()
    caveats: list[str] = []
    if formulas and using == "published":
        drawn, probabilities = size_by_draws(search, formulas, workers)
        chosen = _enlarged_until_stable(drawn, judged)
        caveats += overload_caveats(search, drawn.join(chosen, DESIGN, "anti").drop_nulls("crews"))
    else:
        chosen = _best_of_each_case(search, judged, runs)

    candidates = _candidates(search, judged, chosen, sizer)
    chosen = chosen.join(candidates.select(*DESIGN, *_BUILT), DESIGN, maintain_order="left")
    chosen = _with_cost(search, chosen, judged)
    neighbours, yards = conformed(pl.DataFrame(), NEIGHBOURS), conformed(pl.DataFrame(), YARD_SCHEMA)
    if sizer:
        chosen = _with_margins(sizer, chosen)
        simulated = judged.clear() if formulas else judged
        neighbours, yards = _neighbours(search, sizer, chosen, simulated), _nearby_yards(sizer, chosen)

    designs = _a_row_a_case(search, chosen, judged).join(_cheapest(search, candidates, sizer), "case", "left")
    if uncertainty:
        robust, probabilities = size_under_uncertainty(
            search, uncertainty, designs, evaluator, builds, progress
        )
        designs = designs.join(robust, "case", "left")

    def led_by_cases(frame: pl.DataFrame) -> pl.DataFrame:
        return search.cases.join(frame, "case", maintain_order="right")

    designs = led_by_cases(conformed(designs.sort("case"), DESIGNS))
    if found.store and found.store.shortfall and not formulas:
        caveats.insert(0, found.store.shortfall)
    caveats += method_caveats(found.scenario, search, formulas, designs, builds=builds)
    caveats += design_caveats(search, designs, judged, max_servers, builds=builds)
    return Recommendation(
        using=using,
        keys=tuple(search.cases.columns[1:]),
        designs=designs,
        candidates=led_by_cases(conformed(candidates, CANDIDATES)),
        probabilities=led_by_cases(probabilities),
        caveats=tuple(caveats),
        scenario=found.scenario,
        neighbours=led_by_cases(neighbours),
        yards=led_by_cases(yards),
    )


def _evaluate(
    found: Source, search: Search, evaluator: Evaluator, progress: Progress | None
) -> tuple[pl.LazyFrame | None, pl.DataFrame]:
    """The runs, if there are any, and a row of `METRICS_SCHEMA` for each point that has results."""
    if evaluator.formulas:
        return None, evaluator.metrics(search.scenario, search.points)
    if found.store is None:
        runs = evaluator.runs(search.scenario, search.points, progress)
        return runs.lazy(), simulated_metrics(runs)
    if (metrics := stored_metrics(found.store)).is_empty():
        raise InputError(f"{found.store.folder}: the sweep has no results yet. Run it again to finish it.")
    return found.store.runs, metrics


def _best_of_each_case(search: Search, judged: pl.DataFrame, runs: pl.LazyFrame | None) -> pl.DataFrame:
    shown = ("case", *RESOURCES, "satisfaction", *MEMBERSHIPS, "stable", *_MEASURES, "tracks_share")
    return judged.filter(rank=1).select(shown).join(runners_up(search, judged, runs), "case", "left")


def _enlarged_until_stable(drawn: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    """The paper's choices, with the true loads of the mean train.

    The paper's formulas can accept an overloaded design. That gives way to the smallest larger one that is
    not.
    """
    stable = judged.filter("stable").select(*DESIGN, "stable", *LOADS)
    return (
        drawn.join(stable, "case", suffix="_stable")
        .filter(pl.col(f"{pool}_stable") >= pl.col(pool) for pool in POOL_KEYS)
        .with_columns(pl.col(f"{pool}_stable").alias(pool) for pool in POOL_KEYS)
        .drop(f"{pool}_stable" for pool in POOL_KEYS)
        .sort("case", pl.sum_horizontal(*POOL_KEYS), *POOL_KEYS)
        .unique("case", keep="first", maintain_order=True)
    )


def _candidates(
    search: Search, judged: pl.DataFrame, chosen: pl.DataFrame, sizer: TrackSizer | None
) -> pl.DataFrame:
    """Every design. The chosen ones get their yards to build, and so do those that might be the cheapest."""
    shown = ("feasible", "rank", "satisfaction", *MEMBERSHIPS, "stable", "converged", *_MEASURES)
    candidates = judged.select(
        *DESIGN,
        "tracks",
        *shown,
        pareto=on_pareto_front_of_case(judged),
        binding_limit=pl.when(~pl.col("feasible")).then("binding_limit"),
    ).sort(DESIGN)
    built = conformed(pl.DataFrame(), CANDIDATES).select(*DESIGN, *_BUILT)
    if sizer:
        built = chosen.select(DESIGN).hstack(sizer.yards_to_build(chosen))
        priced = candidates.filter("feasible", ~has_own_tracks(search, candidates))
        if has_costs(search) and priced.height:
            built = pl.concat([built, build_the_cheap(search, sizer, priced).select(built.columns)]).unique(
                DESIGN
            )
    candidates = candidates.join(built, DESIGN, "left", maintain_order="left")
    return candidates.with_columns(cost_as_built(search, candidates))


def _with_cost(search: Search, chosen: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    # The paper's procedure reports a mean over its draws, but a cost is that of the scenario's own trains.
    own_stays = chosen.drop("stay_h").join(judged.select(*DESIGN, "stay_h"), DESIGN, maintain_order="left")
    return chosen.with_columns(cost_as_built(search, own_stays))


def _with_margins(sizer: TrackSizer, chosen: pl.DataFrame) -> pl.DataFrame:
    """Add the headroom of each yard to build, and how the design would fare with just its `tracks`."""
    just_tracks = chosen.with_columns(pl.col("tracks").clip(SMALLEST_YARD, MAX_TRACKS))
    finite = sizer.default_splits(just_tracks).select(
        pl.col("outside_wait_h", "stay_h").name.prefix("finite_")
    )
    built = chosen.drop_nulls("confirmed_tracks")
    headroom = built.select("case", headroom_mt_per_year=headroom_mt_per_year(sizer, built))
    return chosen.hstack(finite).join(headroom, "case", "left", maintain_order="left")


def _neighbours(
    search: Search, sizer: TrackSizer, chosen: pl.DataFrame, simulated: pl.DataFrame
) -> pl.DataFrame:
    neighbours = (
        chosen.select(DESIGN)
        .sort("case")
        .join(_CHANGES, how="cross", maintain_order="left_right")
        .select("case", "change", *(pl.col(pool) + pl.col(f"more_{pool}") for pool in POOL_KEYS))
        .filter(pl.col(pool).is_between(1, MAX_SERVERS) for pool in POOL_KEYS)
    )
    # The designs that the sweep has found wanting are also the slowest to simulate again.
    failed = simulated.filter(~pl.col("feasible"), ~has_own_tracks(search, simulated))
    known = neighbours.join(failed.select(*DESIGN, "stable", "feasible", "binding_limit"), DESIGN)
    others = neighbours.join(known, DESIGN, "anti", maintain_order="left")
    others = others.hstack(sizer.unlimited(others)).hstack(sizer.yards_to_build(others))
    neighbours = pl.concat([known, others], how="diagonal_relaxed").sort("case", "change")
    cost = cost_per_year(sizer.search, neighbours, pl.col("confirmed_tracks"), pl.col("confirmed_stay_h"))
    return conformed(
        neighbours.with_columns(
            binding_limit=pl.when(~pl.col("feasible")).then("binding_limit"),
            cost_per_year=pl.when(~has_own_tracks(search, neighbours)).then(cost),
        ),
        NEIGHBOURS,
    )


def _nearby_yards(sizer: TrackSizer, chosen: pl.DataFrame) -> pl.DataFrame:
    sizes = (
        chosen.drop_nulls("confirmed_tracks")
        .join(_MORE_TRACKS, how="cross")
        .select(*DESIGN, tracks=pl.col("confirmed_tracks") + pl.col("more_tracks"))
        .filter(pl.col("tracks").is_between(SMALLEST_YARD, MAX_TRACKS))
        .sort("case", "tracks")
    )
    return conformed(sizes.select("case").hstack(sizer.best_splits(sizes)), YARD_SCHEMA)


def _cheapest(search: Search, candidates: pl.DataFrame, sizer: TrackSizer | None) -> pl.DataFrame:
    """Each case's cheapest feasible design. With a `sizer`, over its tracks as well as its pools."""
    yards = candidates.filter("feasible").drop_nulls("cost_per_year")
    is_own = has_own_tracks(search, yards)
    if sizer:
        built = yards.filter(~is_own).drop_nulls("confirmed_tracks").with_columns(passes=True)
        larger = with_larger_yards(search, sizer, built).with_columns(tracks="confirmed_tracks")
        yards = pl.concat(
            [yards.filter(is_own).with_columns(tracks_for_empties=None), larger.drop("passes")],
            how="vertical_relaxed",
        )
    cheapest = yards.sort("case", "cost_per_year", "rank", "tracks").unique("case", keep="first")
    shown = pl.col(*RESOURCES, "tracks_for_empties", "satisfaction", "cost_per_year")
    return cheapest.select("case", shown.name.prefix("cheapest_"))


def _a_row_a_case(search: Search, chosen: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    """For each case that has results: its design, or else the nearest to feasible."""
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
    cases = judged.select("case").unique()
    # Formulas have no replications, and so lack none.
    is_short = (pl.col("replications") < search.scenario.run.replications).fill_null(False)
    finished = np.bincount(judged.filter(~is_short)["case"].to_numpy(), minlength=search.cases.height)
    is_complete = finished == np.bincount(search.case)
    cases = cases.with_columns(complete=is_complete[cases["case"].to_numpy()])
    return cases.join(chosen, "case", "left").join(nearest, "case", "left")
