"""Sizing under `[uncertainty]`: each draw is sized on its own, and the robust design suffices in most."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.formulas.base import Floats
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import MAX_TRACKS, Scenario
from fastyard.port.sizing.fuzzy import Goals, membership, within_limits
from fastyard.port.sizing.ranking import Evaluator, floats, judge
from fastyard.port.sizing.search import MAX_DESIGNS, POOL_KEYS, Search, uncertain_traffic, with_columns
from fastyard.port.sizing.tracks import limit_shares, runs_of, with_tracks, without_tracks
from fastyard.sweep import Points, draw_uncertain
from fastyard.sweep.model import Progress

RESOURCES = ("crews", "tipplers", "tracks")
MAX_DRAWN_CASES = 1_000

PROBABILITIES = pl.Schema(
    {"case": pl.Int64, "resource": pl.String, "count": pl.Int64, "probability": pl.Float64}
)

# A short run's utilisation can exceed the load by chance, though hardly by this much.
_LOAD_MARGIN = 1.05
_FIRST_ROUND = 6
_SPLITS_TRIED = 4

_NO_OPTIMA = pl.Schema(dict.fromkeys(("case", *RESOURCES), pl.Int64())).to_frame()
_SCHEMA = {
    "case": pl.Int64,
    "feasible_probability": pl.Float64,
    **{f"robust_{resource}": pl.Int64 for resource in RESOURCES},
    "robust_tracks_for_empties": pl.Int64,
    "robust_feasible_probability": pl.Float64,
    "unmet_share": pl.Float64,
}


def check_cases(search: Search) -> None:
    """Refuse more cases than can each be drawn for in reasonable time."""
    if search.cases.height > MAX_DRAWN_CASES:
        raise InputError(
            f"[sweep]: {search.cases.height:,} cases is over the limit of {MAX_DRAWN_CASES:,} "
            "for sizing by random draws. Sweep fewer keys beside yard.crews and yard.tipplers."
        )


def probabilities_of(case: int, optima: pl.DataFrame, draws: int) -> pl.DataFrame:
    """The share of all `draws` whose optimum has at most each count. Unmet draws have no row in `optima`."""
    frames = [PROBABILITIES.to_frame()]
    for resource in optima.columns if optima.height else ():
        met = np.bincount(optima[resource].to_numpy()).cumsum()[1:]
        columns = {
            "case": case,
            "resource": resource,
            "count": np.arange(1, len(met) + 1),
            "probability": met / draws,
        }
        frames.append(pl.DataFrame(columns, PROBABILITIES))
    return pl.concat(frames)


def least_sufficient(probabilities: pl.DataFrame, confidence: float) -> dict[str, int | None]:
    """The least count of each resource that reaches `confidence`; all None if too many draws are unmet."""
    reached = probabilities.filter(pl.col("probability") >= confidence)
    counts = dict(reached.group_by("resource").agg(pl.col("count").min()).iter_rows())
    return {resource: counts.get(resource) for resource in RESOURCES}


def with_short_run(scenario: Scenario) -> Scenario:
    """The scenario with the run that one draw gets."""
    run = {"trains": scenario.sizing.trains_per_draw, "replications": 1, "seed": scenario.run.seed}
    return scenario.with_values({"run": run})


@dataclass(frozen=True)
class Draws:
    """One case's draws, each a point with a random stream of its own."""

    scenario: Scenario
    points: Points
    evaluator: Evaluator

    @classmethod
    def of(cls, scenario: Scenario, uncertainty: dict[str, Any], evaluator: Evaluator) -> "Draws":
        count, seed = scenario.sizing.uncertainty_draws, scenario.run.seed
        points = draw_uncertain(scenario.model_copy(update={"uncertainty": uncertainty}), count, seed)
        seeds = np.random.default_rng(seed).integers(2**53, size=count)
        return cls(with_short_run(scenario), with_columns(points, {"run.seed": seeds}), evaluator)

    def optima(self, designs: Points) -> pl.DataFrame:
        """The best design of each draw that has a feasible one; `case` numbers the draw.

        No design satisfies more than its loads allow, so designs are tried from the most promising down,
        and those that cannot beat the best so far are never simulated.
        """
        draw, design = np.divmod(np.arange(self.points.count * designs.count), designs.count)
        points = with_columns(self.points.take(draw), designs.take(design).columns)
        promise = self._promise(points)
        place = np.argsort(
            np.argsort(-promise.reshape(-1, designs.count), axis=1, kind="stable"), axis=1
        ).ravel()
        to_beat, untried, tried = np.zeros(self.points.count), np.ones(points.count, bool), []
        best, reach = _NO_OPTIMA, _FIRST_ROUND
        while len(rows := np.flatnonzero(untried & (promise >= to_beat[draw]) & (place < reach))):
            metrics = self.evaluator.metrics(self.scenario, points.take(rows))
            tried.append(metrics.with_columns(point=pl.Series(rows)))
            best = judge(self.scenario, points, draw, pl.concat(tried)).filter(pl.col("rank") == 1)
            to_beat[best["case"].to_numpy()] = best["satisfaction"].to_numpy()
            untried[rows], reach = False, 2 * reach
        return best

    def feasible_share(self, crews: int | None, tipplers: int | None) -> float | None:
        """The share of the draws in which one design is within the limits."""
        if crews is None or tipplers is None:
            return None
        points = self._with_pools(crews, tipplers)
        metrics = self.evaluator.metrics(self.scenario, points)
        return float(
            judge(self.scenario, points, np.arange(points.count), metrics)["feasible"].to_numpy().mean()
        )

    def tracks_to_build(self, crews: int, tipplers: int) -> dict[int, NDArray[np.int64]]:
        """By the number kept for empties: the fewest tracks that pass, in each draw where any do."""
        scenario, points = without_tracks(self.scenario, self._with_pools(crews, tipplers))
        unlimited = runs_of(scenario, points, self.evaluator.workers)
        stays_h = floats(unlimited, "stay_h")[:, None]
        is_within = within_limits(limit_shares(Goals.of(scenario, points), unlimited, stays_h)[:, 0])
        met = np.flatnonzero(is_within & unlimited["converged"].to_numpy())
        splits = np.unique(np.geomspace(1, tipplers, _SPLITS_TRIED).round()).astype(np.int64)
        draw, kept = np.repeat(met, len(splits)), np.tile(splits, len(met))

        # Bisection, up to a yard whose loaded trains could fill more tracks than were ever occupied.
        most_occupied = unlimited["tracks_share"].list.len().fill_null(0).to_numpy()[draw]
        too_few, enough = kept.copy(), np.minimum(most_occupied + kept, MAX_TRACKS)
        while len(rows := np.flatnonzero(enough - too_few > 1)):
            tracks = (too_few[rows] + enough[rows]) // 2
            yards = with_tracks(points.take(draw[rows]), tracks, kept[rows])
            runs = runs_of(scenario, yards, self.evaluator.workers)
            passes = within_limits(limit_shares(Goals.of(scenario, yards), runs, stays_h[draw[rows]])[:, 0])
            enough[rows[passes]], too_few[rows[~passes]] = tracks[passes], tracks[~passes]
        return {int(split): enough[kept == split] for split in splits if len(met)}

    def _with_pools(self, crews: int, tipplers: int) -> Points:
        sizes = zip(POOL_KEYS.values(), (crews, tipplers), strict=True)
        return with_columns(self.points, {key: np.full(self.points.count, size) for key, size in sizes})

    def _promise(self, points: Points) -> Floats:
        """The most that each point could satisfy, or -1 if it is overloaded."""
        traffic, goals = traffic_of(self.scenario, points), Goals.of(self.scenario, points)
        crew_work_h = traffic.arrival_service_h + traffic.departure_service_h
        promise = membership(
            np.minimum(
                goals.utilisation_score(traffic.crew_load * _LOAD_MARGIN, crew_work_h),
                goals.utilisation_score(traffic.tippler_load * _LOAD_MARGIN, traffic.unloading_h),
            )
        )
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


def check_uncertainty(search: Search, uncertainty: dict[str, Any]) -> None:
    """Refuse a bad table, or too much work, before any is done."""
    check_cases(search)
    draws, designs = search.scenario.sizing.uncertainty_draws, int(np.bincount(search.case).max())
    if draws * designs > MAX_DESIGNS:
        raise InputError(
            f"sizing.uncertainty_draws = {draws:,} with {designs:,} designs a case is over the limit of "
            f"{MAX_DESIGNS:,} designs. Ask for fewer draws, or sweep narrower ranges of crews and tipplers."
        )
    for _, scenario, _ in search.each_case():
        Draws.of(scenario, uncertainty, Evaluator())


def _robust_tracks(draws: Draws, robust: dict[str, int | None]) -> tuple[int | None, int | None, Any]:
    """The fewest tracks that pass with `confidence`, their split, and what each draw needs with that split.

    If the robust crews and tipplers fail in too many draws for that, the tracks suffice in all the others.
    """
    crews, tipplers = robust["crews"], robust["tipplers"]
    if not (crews and tipplers and (by_split := draws.tracks_to_build(crews, tipplers))):
        return None, None, []
    wanted_draws = math.ceil(draws.scenario.sizing.confidence * draws.points.count)
    counts = {split: int(np.sort(needed)[:wanted_draws][-1]) for split, needed in by_split.items()}
    split = min(by_split, key=lambda split: (counts[split], by_split[split].mean()))
    return counts[split], split, by_split[split]


def size_under_uncertainty(
    search: Search,
    uncertainty: dict[str, Any],
    designs: pl.DataFrame,
    evaluator: Evaluator,
    builds: bool,
    progress: Progress | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each case of `designs`: how its design fares, and the one that suffices with `confidence`.

    The second frame has the probability that each count suffices. With `builds`, tracks are those to build
    for the robust crews and tipplers.
    """
    nominal = {case: pools for case, *pools in designs.select("case", *POOL_KEYS).iter_rows()}
    rows, curves = [], [probabilities_of(0, pl.DataFrame(), 1)]
    for case, scenario, grid in search.each_case():
        if case not in nominal:
            continue
        draws = Draws.of(scenario, uncertainty, evaluator)
        optima = draws.optima(grid)
        curve = probabilities_of(case, optima.select(RESOURCES), draws.points.count)
        robust = least_sufficient(curve, scenario.sizing.confidence) | {"tracks_for_empties": None}
        if builds:
            robust["tracks"], robust["tracks_for_empties"], needed = _robust_tracks(draws, robust)
            tracks_curve = probabilities_of(case, pl.DataFrame({"tracks": needed}), draws.points.count)
            curve = pl.concat([curve.filter(pl.col("resource") != "tracks"), tracks_curve])
        curves.append(curve)
        rows.append(
            (
                case,
                draws.feasible_share(*nominal[case]),
                *robust.values(),
                draws.feasible_share(robust["crews"], robust["tipplers"]),
                1 - optima.height / draws.points.count,
            )
        )
        if progress:
            progress(len(rows), len(nominal))
    return pl.DataFrame(rows, _SCHEMA, orient="row"), pl.concat(curves)
