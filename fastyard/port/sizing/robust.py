"""Sizing under `[uncertainty]`: each draw is sized on its own, and the robust design suffices in most."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from fastyard.errors import InputError
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import Scenario, with_run
from fastyard.port.sizing.frames import PROBABILITIES, frame_of
from fastyard.port.sizing.fuzzy import Goals, membership
from fastyard.port.sizing.judge import Judge, Yard, own_yards, together
from fastyard.port.sizing.ranking import rank, table_of
from fastyard.port.sizing.search import MAX_DESIGNS, POOL_KEYS, Search, uncertain_traffic, with_columns
from fastyard.port.sizing.tracks import fewest_tracks
from fastyard.sweep import Points, draw_uncertain

RESOURCES = ("crews", "tipplers", "tracks")
MAX_DRAWN_CASES = 1_000

# A short run's utilisation can exceed the load by chance, though hardly by this much.
_LOAD_MARGIN = 1.05
_FIRST_ROUND = 6
_SPLITS_TRIED = 4

_NO_OPTIMA = pl.Schema(dict.fromkeys(("case", *RESOURCES), pl.Int64())).to_frame()


def check_cases(search: Search) -> None:
    """Refuse more cases than can each be drawn for in reasonable time."""
    if search.cases.height > MAX_DRAWN_CASES:
        raise InputError(
            f"[sweep]: {search.cases.height:,} cases is over the limit of {MAX_DRAWN_CASES:,} "
            "for sizing by random draws. Sweep fewer keys beside yard.crews and yard.tipplers."
        )


def probabilities_of(case: int, optima: pl.DataFrame, draws: int) -> pl.DataFrame:
    """The share of all `draws` whose optimum has at most each count. Unmet draws have no row in `optima`."""
    frames = [frame_of([], PROBABILITIES)]
    for resource in optima.columns if optima.height else ():
        met = np.bincount(optima[resource].to_numpy()).cumsum()[1:]
        columns = {
            "case": case,
            "resource": resource,
            "count": np.arange(1, len(met) + 1),
            "probability": met / draws,
        }
        frames.append(frame_of(pl.DataFrame(columns), PROBABILITIES))
    return pl.concat(frames)


def least_sufficient(probabilities: pl.DataFrame, confidence: float) -> dict[str, int | None]:
    """The least count of each resource that reaches `confidence`; all None if too many draws are unmet."""
    reached = probabilities.filter(pl.col("probability") >= confidence)
    counts = dict(reached.group_by("resource").agg(pl.col("count").min()).iter_rows())
    return {resource: counts.get(resource) for resource in RESOURCES}


class Draws:
    """One case's draws, each with a random stream of its own. They are the cases of its judge."""

    def __init__(self, scenario: Scenario, uncertainty: dict[str, Any], like: Judge | None = None) -> None:
        self.count, seed = scenario.sizing.uncertainty_draws, scenario.run.seed
        points = draw_uncertain(scenario.model_copy(update={"uncertainty": uncertainty}), self.count, seed)
        seeds = np.random.default_rng(seed).integers(2**53, size=self.count)
        self.scenario, self.points = (
            with_run(scenario, scenario.sizing.trains_per_draw, 1),
            with_columns(points, {"run.seed": seeds}),
        )
        formulas, workers = (like.formulas, like.workers) if like else (None, None)
        self.judge = Judge(self.scenario, self.points, formulas=formulas, workers=workers)
        self.simulator = Judge(self.scenario, self.points, workers=workers) if formulas else self.judge
        self.own_yards = own_yards(self.scenario, self.points)

    def optima(self, designs: Points) -> pl.DataFrame:
        """The best design of each draw that has a feasible one; `case` numbers the draw.

        No design satisfies more than its loads allow, so designs are tried from the most promising down,
        and those that cannot beat the best so far are never simulated.
        """
        draw, design = np.divmod(np.arange(self.count * designs.count), designs.count)
        points = with_columns(self.points.take(draw), designs.take(design).columns)
        pools = np.array([designs.columns[key] for key in POOL_KEYS.values()]).T.tolist()
        promise = self._promise(points)
        place = np.argsort(
            np.argsort(-promise.reshape(-1, designs.count), axis=1, kind="stable"), axis=1
        ).ravel()
        to_beat, untried, tried = np.zeros(self.count), np.ones(points.count, bool), []
        best, reach = _NO_OPTIMA, _FIRST_ROUND
        while len(rows := np.flatnonzero(untried & (promise >= to_beat[draw]) & (place < reach))):
            verdicts = self.judge.verdicts([self._yard(draw[row], *pools[design[row]]) for row in rows])
            tried.append(table_of(dict(zip(rows.tolist(), verdicts, strict=True))))
            best = rank(self.scenario, points, draw, pl.concat(tried)).filter(pl.col("rank") == 1)
            to_beat[best["case"].to_numpy()] = best["satisfaction"].to_numpy()
            untried[rows], reach = False, 2 * reach
        return best

    def passing_share(self, design: Mapping[str, Any], prefix: str, tracks_column: str) -> float | None:
        """The share of the draws in which a row's yard passes, with its tracks to build if it has any."""
        crews, tipplers, kept = (design.get(prefix + name) for name in (*POOL_KEYS, "tracks_for_empties"))
        if not (crews and tipplers):
            return None
        yards = [self._yard(draw, crews, tipplers) for draw in range(self.count)]
        if kept:
            yards = [yard._replace(tracks=design[tracks_column], tracks_for_empties=kept) for yard in yards]
        verdicts = (self.simulator if kept else self.judge).verdicts(yards)
        return sum(verdict.passes for verdict in verdicts) / self.count

    def tracks_to_build(self, crews: int, tipplers: int) -> dict[int, list[int]]:
        """By the number kept for empties: the fewest tracks that pass, in each draw where any do."""
        judge = self.simulator
        unlimited = judge.verdicts([Yard(crews, tipplers, case=draw) for draw in range(self.count)])
        splits = sorted({round(kept) for kept in np.geomspace(1, tipplers, _SPLITS_TRIED)})
        searches = (
            together([fewest_tracks(judge, verdict, kept) for verdict in unlimited if verdict.passes])
            for kept in splits
        )
        found = zip(splits, judge.answer(together(searches)), strict=True)
        return {kept: sorted(filter(None, needed)) for kept, needed in found if any(needed)}

    def _yard(self, draw: int, crews: int, tipplers: int) -> Yard:
        return self.own_yards[draw]._replace(crews=crews, tipplers=tipplers)

    def _promise(self, points: Points) -> Numbers:
        """The most that each point could satisfy, or -1 if it is overloaded."""
        traffic, goals = traffic_of(self.scenario, points), Goals.of(self.scenario, points)
        at_best = goals.scores(traffic.crew_load * _LOAD_MARGIN, traffic.tippler_load * _LOAD_MARGIN, 0)
        promise = membership(np.min(at_best, axis=0))
        return np.where(np.maximum(traffic.crew_load, traffic.tippler_load) < 1, promise, -1)


def absolute_and_swept(scenario: Scenario) -> list[str]:
    """The swept keys whose draws are the same in every case."""

    def is_absolute(entry: dict[str, Any]) -> bool:
        is_centred = entry.get("dist", "uniform") == "uniform" or bool(entry.keys() & {"mean", "mode"})
        return is_centred and not (entry.get("relative") or entry.get("plus_minus_pct"))

    entries = uncertain_traffic(scenario).items()
    return [
        key
        for key, entry in entries
        if key in scenario.sweep and isinstance(entry, dict) and is_absolute(entry)
    ]


def checked_uncertainty(scenario: Scenario, search: Search) -> dict[str, Any]:
    """The inputs to draw. A bad table, or too much work, is refused before any is done."""
    if not (uncertainty := uncertain_traffic(scenario)):
        return {}
    check_cases(search)
    draws, designs = search.scenario.sizing.uncertainty_draws, int(np.bincount(search.case).max())
    if draws * designs > MAX_DESIGNS:
        raise InputError(
            f"sizing.uncertainty_draws = {draws:,} with {designs:,} designs a case is over the limit of "
            f"{MAX_DESIGNS:,} designs. Ask for fewer draws, or sweep narrower ranges of crews and tipplers."
        )
    for _, case, _ in search.each_case():
        Draws(case, uncertainty)
    return uncertainty


def _robust_tracks(draws: Draws, crews: int | None, tipplers: int | None) -> tuple[dict[str, Any], list[int]]:
    """The fewest tracks that pass with `confidence` and their split, and what each draw needs with it.

    If the robust crews and tipplers fail in too many draws for that, the tracks suffice in all the others.
    """
    if not (crews and tipplers and (by_split := draws.tracks_to_build(crews, tipplers))):
        return {"tracks": None}, []
    wanted_draws = math.ceil(draws.scenario.sizing.confidence * draws.count)
    enough = {split: needed[:wanted_draws] for split, needed in by_split.items()}
    split = min(enough, key=lambda split: (-len(enough[split]), enough[split][-1], np.mean(by_split[split])))
    return {"tracks": enough[split][-1], "tracks_for_empties": split}, by_split[split]


def add_robust_designs(
    search: Search,
    uncertainty: dict[str, Any],
    judge: Judge,
    designs: dict[int, dict[str, Any]],
    *,
    builds: bool,
) -> pl.DataFrame:
    """Fill the robust columns of each case's row, and return the probability that each count suffices."""
    probabilities = []
    for case, scenario, grid in search.each_case():
        if case in designs:
            row, curves = _robust_design(
                Draws(scenario, uncertainty, judge), grid, designs[case], builds=builds
            )
            designs[case] |= row
            probabilities.append(curves)
        if judge.progress:
            judge.progress(case + 1, search.cases.height)
    return pl.concat(probabilities)


def _robust_design(
    draws: Draws, grid: Points, design: Mapping[str, Any], *, builds: bool
) -> tuple[dict[str, Any], pl.DataFrame]:
    """With `builds`, tracks are those to build for the robust crews and tipplers."""
    optima = draws.optima(grid)
    curves = probabilities_of(design["case"], optima.select(RESOURCES), draws.count)
    robust = least_sufficient(curves, draws.scenario.sizing.confidence)
    if builds:
        built, needed = _robust_tracks(draws, robust["crews"], robust["tipplers"])
        tracks_curve = probabilities_of(design["case"], pl.DataFrame({"tracks": needed}), draws.count)
        robust |= built
        curves = pl.concat([curves.filter(pl.col("resource") != "tracks"), tracks_curve])
    row: dict[str, Any] = {f"robust_{name}": count for name, count in robust.items()}
    return row | {
        "feasible_probability": draws.passing_share(design, "", "confirmed_tracks"),
        "robust_feasible_probability": draws.passing_share(row, "robust_", "robust_tracks"),
        "unmet_share": 1 - optima.height / draws.count,
    }, curves
