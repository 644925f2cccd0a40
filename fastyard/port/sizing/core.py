"""`size`: from a scenario, or a sweep's folder, to the yard to build for each case."""

from functools import partial

import numpy as np
import polars as pl

from fastyard.errors import warn_of
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, Formulas, method_for
from fastyard.port.rows.rare_stops import warn_of_rare_stops
from fastyard.port.rows.traffic import check_traffic
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.sizing import causes, caveats, frames, robust
from fastyard.port.sizing.building import RANKED, Building, Row, cheapest_row
from fastyard.port.sizing.costs import Prices
from fastyard.port.sizing.frames import frame_of
from fastyard.port.sizing.judge import Judge, Steps, Yard, together
from fastyard.port.sizing.paper_procedure import size_by_draws
from fastyard.port.sizing.ranking import (
    on_pareto_front_of_case,
    rank,
    rank_designs,
    rivals_on_an_edge,
    table_of,
)
from fastyard.port.sizing.recommendation import Recommendation
from fastyard.port.sizing.search import DESIGN, POOL_KEYS, Overrides, Search, Source, source_of
from fastyard.sweep.model import Progress

_MORE_CREWS_TRIED = 3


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
    found = source_of(source, overrides, probe=formulas is None)
    result = recommend(
        found, using, formulas, confirm_tracks=confirm_tracks, workers=workers, progress=progress
    )
    warn_of(result.caveats)
    return result


def recommend(
    found: Source,
    using: str = "simulation",
    formulas: Formulas | None = None,
    *,
    confirm_tracks: bool | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    stops_early: bool = False,
) -> Recommendation:
    """`size`, without the warnings. `stops_early` is that of `size_by_draws`."""
    search = Search.of(found.scenario, formulas.max_servers if formulas else MAX_SERVERS)
    uncertainty = robust.checked_uncertainty(found.scenario, search) if using != "published" else {}
    if not (formulas or found.store):
        check_traffic(search.scenario, search.points)
        warn_of_rare_stops(search.scenario, search.case_points)
    builds = formulas is None if confirm_tracks is None else confirm_tracks
    judge_by = partial(Judge, search.scenario, search.case_points, workers=workers, progress=progress)
    simulator = judge_by()
    judge = judge_by(formulas=formulas) if formulas else simulator
    prices = Prices.of(search.scenario, search.case_points)

    # Step 1: the crews and tipplers.
    ranked, runners_up = rank_designs(search, judge, found.store)
    chosen = ranked.filter(rank=1).drop("binding_limit").join(runners_up, "case", "left")
    probabilities, passed_over = frame_of([], frames.PROBABILITIES), ranked.clear()
    if formulas and using == "published":
        chosen, probabilities, passed_over = size_by_draws(
            search, ranked, formulas, workers, stops_early=stops_early
        )
    candidates = _candidates(search, ranked, prices)
    priced = chosen.join(candidates.select(*DESIGN, "cost_per_year"), DESIGN)
    designs = _a_row_a_case(search, judge, ranked, priced)
    if not formulas:
        _add_fewest_sets(search, simulator, ranked, designs)

    # Step 2: the tracks, and all that needs them.
    buildings = _built(search, simulator, prices, ranked, chosen) if builds else []
    for one in buildings:
        designs[one.chosen.case] |= one.row_of(one.chosen) | one.answer
    if not builds:
        _add_cheapest_candidates(search, candidates, designs)
    built = [one.row_of(design) for one in buildings for design in one.built]
    candidates = candidates.update(frame_of(built, frames.CANDIDATES), DESIGN)
    neighbours = [row | one.row_of(design) for one in buildings for design, row in one.neighbours.items()]

    # Step 3: the draws of the uncertain inputs.
    if uncertainty:
        probabilities = robust.add_robust_designs(search, uncertainty, judge, designs, builds=builds)

    def led_by_cases(rows: pl.DataFrame | list[Row], schema: pl.Schema) -> pl.DataFrame:
        return search.cases.join(frame_of(rows, schema), "case", maintain_order="right")

    answers = led_by_cases(list(designs.values()), frames.DESIGNS)
    doubts = [
        *caveats.of_method(found, search, formulas, answers, passed_over, builds=builds),
        *caveats.of_designs(search, formulas, answers, ranked, builds=builds),
        *(caveat for one in buildings for caveat in one.caveats),
    ]
    return Recommendation(
        using=using,
        keys=tuple(search.cases.columns[1:]),
        designs=answers,
        candidates=led_by_cases(candidates, frames.CANDIDATES),
        probabilities=led_by_cases(probabilities, frames.PROBABILITIES),
        caveats=tuple(doubts),
        scenario=found.scenario,
        neighbours=led_by_cases(neighbours, frames.NEIGHBOURS),
        yards=led_by_cases([row for one in buildings for row in one.yards], frames.YARDS),
    )


def _candidates(search: Search, ranked: pl.DataFrame, prices: list[Prices]) -> pl.DataFrame:
    """Every design, priced at its case's own tracks, or else at its tracks in use."""
    costs: list[float | None] = [None] * ranked.height
    if any(own.are_given for own in prices):
        rows = zip(search.yards_of(ranked), ranked["tracks"], ranked["stay_h"], strict=True)
        costs = [
            stay_h and prices[yard.case].total(yard._replace(tracks=yard.tracks or tracks), stay_h)
            for yard, tracks, stay_h in rows
        ]
    shown = ranked.with_columns(
        cost_per_year=pl.Series(costs, dtype=pl.Float64),
        pareto=on_pareto_front_of_case(ranked),
        binding_limit=pl.when(~pl.col("feasible")).then("binding_limit"),
    )
    return frame_of(shown.sort(DESIGN), frames.CANDIDATES)


def _a_row_a_case(search: Search, judge: Judge, ranked: pl.DataFrame, chosen: pl.DataFrame) -> dict[int, Row]:
    """For each case that has results: its design, or else the nearest to feasible."""
    nearest = (
        ranked.join(chosen, "case", "anti")
        .sort("case", "limit_share", pl.col("crew_load") + pl.col("tippler_load"), *POOL_KEYS)
        .unique("case", keep="first")
        .select(
            *DESIGN,
            pl.col(*POOL_KEYS).name.prefix("nearest_"),
            binding_limit=pl.when("feasible").then(pl.lit("confidence")).otherwise("binding_limit"),
        )
    )
    rows = {row["case"]: row for row in chosen.to_dicts()}
    for yard, row in zip(search.yards_of(nearest), nearest.drop(*POOL_KEYS).to_dicts(), strict=True):
        rows[yard.case] = row | {"reason": causes.reason(judge, yard, row["binding_limit"])}
    finished = np.bincount(ranked.filter("is_finished")["case"].to_numpy(), minlength=search.cases.height)
    is_complete = (finished == np.bincount(search.case)).tolist()
    on_an_edge = set(rivals_on_an_edge(ranked)["case"])
    return {
        case: rows[case] | {"complete": is_complete[case], "limit_within_noise": case in on_an_edge}
        for case in sorted(rows)
    }


def _add_fewest_sets(search: Search, judge: Judge, ranked: pl.DataFrame, designs: dict[int, Row]) -> None:
    """Where a design that lacks only sets would otherwise be the best: that design, and the sets it needs."""
    short = ranked.filter(pl.col("binding_limit").is_in(causes.FLEET_LIMITS), feasible=False)
    if short.is_empty():
        return
    pairs = zip(short["point"], search.yards_of(short), short["fleet_load"], strict=True)
    ample = {point: causes.with_ample_sets(judge, yard, load) for point, yard, load in pairs}
    relieved = table_of(dict(zip(ample, judge.verdicts(list(ample.values())), strict=True)))
    chosen = ranked.filter(rank=1).rename({"feasible": "passes"}).select(relieved.columns)
    best = rank(search.scenario, search.points, search.case, pl.concat([chosen, relieved])).filter(rank=1)
    yards = [ample[point] for point in best["point"] if point in ample]

    def fewest(yard: Yard) -> Steps[Row]:
        # Crews are not bought, so a port that has no feasible design takes on those that save a set.
        alike = [
            other for other in ample.values() if (other.case, other.tipplers) == (yard.case, yard.tipplers)
        ]
        rivals = (
            [] if designs[yard.case].get("crews") else [other for other in alike if other.crews > yard.crews]
        )
        tried = [yard, *sorted(rivals, key=lambda other: other.crews)[:_MORE_CREWS_TRIED]]
        found = yield from together(causes.fewest_sets(judge, other) for other in tried)
        sets, best = min(zip(found, tried, strict=True), key=lambda pair: pair[0] or np.inf)
        return {"fewest_sets": sets, "fewest_sets_crews": best.crews, "fewest_sets_tipplers": best.tipplers}

    for yard, row in zip(yards, judge.answer(together(map(fewest, yards))), strict=True):
        designs[yard.case] |= row


def _built(
    search: Search, simulator: Judge, prices: list[Prices], ranked: pl.DataFrame, chosen: pl.DataFrame
) -> list[Building]:
    """The second step, for all the cases that have a design at once."""
    chosen, by_case = chosen.sort("case"), ranked.partition_by("case", as_dict=True)
    buildings = []
    for design, tracks_in_use in zip(search.yards_of(chosen), chosen["tracks"], strict=True):
        own = by_case[design.case,].select(*DESIGN, *RANKED)
        rows = dict(zip(search.yards_of(own), own.iter_rows(named=True), strict=True))
        buildings.append(Building(simulator, prices[design.case], rows, design, tracks_in_use))
    simulator.answer(together(one.find_tracks() for one in buildings))
    simulator.answer(together(one.find_margins() for one in buildings))
    return buildings


def _add_cheapest_candidates(search: Search, candidates: pl.DataFrame, designs: dict[int, Row]) -> None:
    """Each case's cheapest feasible design, where no tracks are built."""
    priced = candidates.filter("feasible").drop_nulls("cost_per_year")
    cheapest = priced.sort("case", "cost_per_year", "rank").unique("case", keep="first")
    for yard, row in zip(search.yards_of(cheapest), cheapest.iter_rows(named=True), strict=True):
        designs[yard.case] |= cheapest_row(
            yard._replace(tracks=yard.tracks or row["tracks"]), row, row["cost_per_year"]
        )
