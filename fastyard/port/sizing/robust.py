"""Sizing under `[uncertainty]`: each draw is sized on its own, and the robust design suffices in most."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastyard.errors import InputError
from fastyard.port.formulas.base import Floats
from fastyard.port.scenario import Scenario
from fastyard.port.sizing.ranking import Evaluator, Yardstick, judge
from fastyard.port.sizing.search import MAX_DESIGNS, POOL_KEYS, Search, uncertain_traffic, with_columns
from fastyard.port.traffic import traffic_of
from fastyard.sweep import Points, draw_uncertain
from fastyard.sweep.model import Progress

RESOURCES = ("crews", "tipplers", "tracks")
MAX_DRAWN_CASES = 1_000

SCHEMA = pl.Schema({"case": pl.Int64, "resource": pl.String, "count": pl.Int64, "probability": pl.Float64})

# A short run's utilisation can exceed the load by chance, though hardly by this much.
_LOAD_MARGIN = 1.05
_FIRST_ROUND = 6

_SCHEMA = {
    "case": pl.Int64,
    "feasible_probability": pl.Float64,
    **{f"robust_{resource}": pl.Int64 for resource in RESOURCES},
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
    frames = [SCHEMA.to_frame()]
    for resource in RESOURCES if optima.height else ():
        met = np.bincount(optima[resource].to_numpy()).cumsum()[1:]
        columns = {
            "case": case,
            "resource": resource,
            "count": np.arange(1, len(met) + 1),
            "probability": met / draws,
        }
        frames.append(pl.DataFrame(columns, SCHEMA))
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
        best, reach = pl.DataFrame(), _FIRST_ROUND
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
        count = self.points.count
        sizes = {
            key: np.full(count, size) for key, size in zip(POOL_KEYS.values(), (crews, tipplers), strict=True)
        }
        points = with_columns(self.points, sizes)
        judged = judge(self.scenario, points, np.arange(count), self.evaluator.metrics(self.scenario, points))
        return float(judged["feasible"].to_numpy().mean())

    def _promise(self, points: Points) -> Floats:
        """The most that each point could satisfy, or -1 if it is overloaded."""
        traffic, yardstick = traffic_of(self.scenario, points), Yardstick.of(self.scenario, points)
        membership = yardstick.goals.utilisation_membership
        promise = np.minimum(
            membership(traffic.crew_load * _LOAD_MARGIN, yardstick.crew_work_h),
            membership(traffic.tippler_load * _LOAD_MARGIN, yardstick.unloading_h),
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


def size_under_uncertainty(
    search: Search,
    uncertainty: dict[str, Any],
    designs: pl.DataFrame,
    evaluator: Evaluator,
    progress: Progress | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each case of `designs`: how its design fares, and the one that suffices with `confidence`.

    The second frame has the probability that each count suffices.
    """
    nominal = {case: pools for case, *pools in designs.select("case", *POOL_KEYS).iter_rows()}
    rows, curves = [], [probabilities_of(0, pl.DataFrame(), 1)]
    for case, scenario, grid in search.each_case():
        if case not in nominal:
            continue
        draws = Draws.of(scenario, uncertainty, evaluator)
        optima = draws.optima(grid)
        curves.append(probabilities_of(case, optima, draws.points.count))
        robust = least_sufficient(curves[-1], scenario.sizing.confidence)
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
