"""The simulated points that a fit is made on: from a sweep's folder or from an experiment, in batches."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastyard.config.keys import value_at
from fastyard.errors import InputError, warn
from fastyard.port.formulas.base import LEAST_WAIT_SHARE, LIMITS, erlang_wait_h
from fastyard.port.formulas.fit_file import table_of
from fastyard.port.formulas.origin import INERT_KEYS, TRAFFIC_KEYS, Origin, choices_of, is_time_key
from fastyard.port.formulas.terms import inputs_of
from fastyard.port.rows.stages import WAITS_IN_STAY, options_of
from fastyard.port.rows.traffic import POOLS, PoolName, traffic_of
from fastyard.port.rows.variations import Numbers, Yards, full_key
from fastyard.port.scenario import Scenario
from fastyard.sweep import Grid, Points, Store, grid_of, run_points, summarise
from fastyard.sweep.keys import bare, is_within
from fastyard.sweep.model import Progress
from fastyard.version import __version__

BATCH_POINTS = 32_768
HELD_OUT_SHARE = 0.2
_MOST_LUCK_PARTS = 16

is_held_out = pl.col("lot") < HELD_OUT_SHARE

SHAPES = ("arrival_cv", "arrival_service_cv", "unloading_cv", "departure_service_cv")
WORK = {"crew": "crew_work_h", "tippler": "unloading_h"}
_MEANS = (
    *(limit.wait for limit in LIMITS),
    "stay_h",
    "held_outside_share",
    *(f"{pool}_{name}" for pool in POOLS for name in ("utilisation", "wait_h", "trains", "queue")),
)
_SIMULATED = ("point", "stable", "converged", *(limit.load for limit in LIMITS), *_MEANS)


@dataclass(frozen=True)
class Data:
    """Points that can be read more than once.

    A batch has a row for each point whose pools keep up: its inputs, and its simulated means. The means are
    null unless the point is stable and converged. `batches` takes a function that it tells the share read.
    """

    name: str
    origin: Origin
    batches: Callable[[Callable[[float], None]], Iterator[pl.DataFrame]]
    # What to do if the points are too few.
    remedy: str = ""
    # Where points share a seed, the number of independent parts that their replications are dealt into.
    luck_parts: int = 0

    def luck(self, mean: str) -> list[str]:
        """The columns that say how far each part moves a mean. Their squares add up to its variance."""
        return [f"{mean}~{part}" for part in range(self.luck_parts)]

    def shared_noise(self, mean: str) -> pl.Expr:
        """The standard error of a mean, if the points share their luck, and otherwise 0."""
        return pl.sum_horizontal(pl.lit(0.0), *(pl.col(name) ** 2 for name in self.luck(mean))).sqrt()


def lots_of(points: pl.DataFrame, inputs: Iterable[str]) -> Numbers:
    """A number in [0, 1) for each point. Unless it has one, it comes from its inputs, so repeats share it."""
    if "lot" in points.columns:
        return points["lot"].to_numpy()
    state = np.zeros(points.height, np.uint64)
    for name in inputs:
        state ^= points[name].to_numpy().astype(np.float32).view(np.uint32)
        for _ in range(2):
            state *= np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
    return state / 2.0**64


def _origin(
    scenario: Scenario, samples: list[Points], varied: list[str], engine_version: str, *, is_sweep: bool
) -> Origin:
    """Between them, `samples` hold every choice of each `varied` key, and the extremes of every number."""
    yards, columns = [each for points in samples for each in Yards(scenario, points)], samples[0].columns
    keys, choices = [], {}
    for key in varied:
        if is_within(key, (*INERT_KEYS, *TRAFFIC_KEYS)):
            continue
        if columns[key].dtype == object:
            choices[key] = choices_of(yards, key)
        # An experiment stretches each time by several keys at once, so its means and cvs stand for them.
        elif is_sweep or not is_time_key(key):
            keys.append(full_key(key))
    own = _own_scenario(scenario, samples[0], varied) if is_sweep else scenario
    return Origin(
        design="sweep" if is_sweep else "experiment",
        scenario=own.model_copy(update={"sweep": scenario.sweep}).to_dict(),
        options=list(dict.fromkeys(key for points in samples for key in options_of(scenario, points))),
        keys=keys,
        choices=choices,
        engine_version=engine_version,
    )


def _own_scenario(scenario: Scenario, points: Points, varied: list[str]) -> Scenario:
    """A sweep's first point, which may switch on a table, with the scenario's own value of what varies."""
    own, given = next(points.scenarios(bare(scenario))), scenario.to_dict()
    if {"demand.mt_per_year", "demand.trains_per_h"}.intersection(varied):
        varied = [*varied, "demand.mt_per_year", "demand.trains_per_h"]
    for key in varied:
        # The scenario's own value may not go with the other keys of the sweep.
        with suppress(InputError):
            if not key.endswith("dist"):
                own = own.with_values({full_key(key): value_at(given, full_key(key))})
    return own


def _batch(scenario: Scenario, origin: Origin, points: Points, simulated: pl.DataFrame) -> pl.DataFrame:
    traffic = traffic_of(scenario, points)
    inputs = inputs_of(traffic, origin) | {"delay_h": traffic.delay_h}
    columns = {name: np.broadcast_to(values, points.count) for name, values in inputs.items()}
    waits_h = pl.sum_horizontal(WAITS_IN_STAY)
    return (
        pl.DataFrame(columns)
        .hstack(simulated)
        .filter(pl.max_horizontal("crew_load", "tippler_load") < 1)
        .with_columns(pl.when("stable", "converged").then(pl.col(_MEANS)))
        .with_columns(tippler_hold_h=pl.col("stay_h") - waits_h - pl.col("crew_work_h") - pl.col("delay_h"))
        .drop("stable", "converged")
    )


def _luck_parts(store: Store, grid: Grid, replications: int) -> int:
    seeds = next((axis for axis in grid.axes if "run.seed" in axis.landmarks()), None)
    values = grid.landmarks().get("run.seed")
    if seeds and values is not None and seeds.count == grid.count <= np.ptp(values) + 1:
        return 0
    if replications > 1:
        return min(replications, _MOST_LUCK_PARTS)
    warn(
        "shared-seed",
        f"{store.folder}: points share their random numbers, and one replication cannot show how far that "
        "moves them all. So standard errors and intervals are too small. Raise run.replications to 8.",
    )
    return 0


def _with_fleet(rows: pl.LazyFrame) -> pl.LazyFrame:
    """A sweep from a release that had no fleets lacks their columns."""
    lacking = {"fleet_load", "fleet_wait_h"} - set(rows.collect_schema())
    return rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in lacking)


def _luck(store: Store, numbers: pl.Series, parts: int) -> pl.DataFrame:
    """The columns of `Data.luck`, for the points with those numbers, which are in order."""
    runs = _with_fleet(store.runs).filter(pl.col("point").is_between(numbers[0], numbers[-1]))
    shares = ((pl.col(mean) - pl.col(mean).mean().over("point")) / pl.len().over("point") for mean in _MEANS)
    shifts = runs.select("point", "replication", *shares).collect().fill_null(0)
    cells = (
        numbers.search_sorted(shifts["point"]).to_numpy() * parts + shifts["replication"].to_numpy() % parts
    )
    columns: dict[str, Numbers] = {}
    for mean in _MEANS:
        sums = np.bincount(cells, shifts[mean].to_numpy(), len(numbers) * parts).reshape(-1, parts)
        columns |= {f"{mean}~{part}": sums[:, part] * np.sqrt(parts / (parts - 1)) for part in range(parts)}
    for part in range(parts):
        waits_h = sum(columns[f"{wait}~{part}"] for wait in WAITS_IN_STAY)
        columns[f"tippler_hold_h~{part}"] = columns[f"stay_h~{part}"] - waits_h
    return pl.DataFrame(columns)


def stored_data(store: Store, remedy: str) -> Data:
    """The points of a sweep of any size."""
    swept = store.scenario(Scenario)
    grid = grid_of(swept)
    landmarks, first = grid.landmarks(), grid.points(0, 1)
    varied = [key for key, column in landmarks.items() if len(column) > 1]
    # Each key runs through its values in turn, beside the first value of every other.
    samples = [
        Points(
            len(landmarks[key]),
            {**first.take(np.zeros(len(landmarks[key]), int)).columns, key: landmarks[key]},
        )
        for key in varied
    ]
    origin = _origin(swept, samples or [first], varied, store.engine_version, is_sweep=True)
    numeric = {key: store.keys[key] for key, column in landmarks.items() if column.dtype != object}
    parts = _luck_parts(store, grid, swept.run.replications)

    def batches(tell: Callable[[float], None]) -> Iterator[pl.DataFrame]:
        wanted = list(dict.fromkeys((*_SIMULATED, *numeric.values())))
        for points in store.point_batches():
            group = _with_fleet(points).select(wanted).collect()
            for batch in group.iter_slices(BATCH_POINTS):
                numbers = batch["point"].to_numpy()
                columns = {key: batch[name].to_numpy() for key, name in numeric.items()}
                if len(numeric) < len(landmarks):
                    listed = grid.points(int(numbers.min()), int(numbers.max()) + 1)
                    columns = {**listed.take(numbers - numbers.min()).columns, **columns}
                simulated = batch.select(_SIMULATED)
                if parts:
                    simulated = simulated.hstack(_luck(store, batch["point"], parts))
                yield _batch(bare(swept), origin, Points(batch.height, columns), simulated)
                tell((numbers.max() + 1) / store.point_count)

    return Data(str(store.folder), origin, batches, remedy, parts)


def simulated_data(
    scenario: Scenario, points: Points, *, workers: int | None = None, progress: Progress | None = None
) -> Data:
    """Simulate the points of an experiment."""
    # Importing the kernels takes longer than any formula does.
    from fastyard.port.rows.model import PORT, UNCHECKED_PORT

    runs = run_points(UNCHECKED_PORT, scenario, points, workers=workers, progress=progress)
    simulated = summarise(runs.lazy(), PORT).select(_SIMULATED).collect()
    origin = _origin(scenario, [points], list(points.columns), __version__, is_sweep=False)
    lots = np.random.default_rng([scenario.run.seed, 1]).random(points.count)
    batch = _batch(scenario, origin, points, simulated)
    batch = batch.with_columns(lot=lots[batch["point"].to_numpy()])
    return Data("The refit's experiment", origin, lambda _: iter([batch]))


class Coverage:
    """The range of some quantities over the stable, converged points, for each size of each pool."""

    def __init__(self, of_pools: dict[PoolName, list[str]], of_all: list[str]) -> None:
        self._of_pools, self._of_all = of_pools, of_all
        self._spans = table_of("pool_ranges", [])

    def add(self, batch: pl.DataFrame) -> None:
        """Take in more points."""
        batch = batch.drop_nulls("stay_h")
        parts = [self._spans, _spans(batch, "all", pl.lit(None, pl.Int64), self._of_all)]
        for pool in POOLS:
            points = _with_outcomes(batch, f"{pool}_wait_h", f"{pool}s", f"{pool}_load", WORK[pool])
            points = points.drop_nulls(f"{pool}s")
            names = [*self._of_pools[pool], "wait_h", "wait_over_erlang"]
            parts.append(_spans(points, pool, pl.col(f"{pool}s").cast(pl.Int64), names))
        for limit in LIMITS:
            if (points := batch.drop_nulls(limit.load)).height:
                points = _with_outcomes(points, limit.wait, limit.plural, limit.load, "unloading_h")
                parts.append(
                    _spans(points, limit.part, pl.lit(None, pl.Int64), [limit.load, "wait_over_erlang"])
                )
        self._spans = (
            pl.concat(parts)
            .group_by("pool", "servers", "quantity", maintain_order=True)
            .agg(pl.col("low").min(), pl.col("high").max(), pl.col("points").sum())
        )

    def ranges(self) -> pl.DataFrame:
        """The rows of `Fit.ranges`."""
        return table_of("ranges", self._spans.filter(pool="all"))

    def pool_ranges(self) -> pl.DataFrame:
        """The rows of `Fit.pool_ranges`."""
        return self._spans.filter(pl.col("pool") != "all").sort("pool", "servers", maintain_order=True)


def _with_outcomes(points: pl.DataFrame, wait: str, servers: str, load: str, work: str) -> pl.DataFrame:
    erlang_h = erlang_wait_h(*(points[name].to_numpy() for name in (servers, load, "trains_per_h")))
    has_wait = pl.col(wait) >= LEAST_WAIT_SHARE * pl.col(work)
    return points.with_columns(wait_h=wait, wait_over_erlang=pl.when(has_wait).then(pl.col(wait) / erlang_h))


def _spans(points: pl.DataFrame, pool: str, servers: pl.Expr, names: list[str]) -> pl.DataFrame:
    value = pl.col("value")
    spans = (
        points.with_columns(servers=servers)
        .unpivot(names, index="servers", variable_name="quantity")
        .filter(value.is_finite())
        .group_by("servers", "quantity", maintain_order=True)
        .agg(low=value.min(), high=value.max(), points=pl.len().cast(pl.Int64))
    )
    return table_of("pool_ranges", spans.with_columns(pool=pl.lit(pool)))
