"""The simulated points that a fit is made on: from a sweep's folder or from an experiment, in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastyard.files import PathLike
from fastyard.port.formulas.base import POOLS, PoolName, Queues, erlang_wait_h
from fastyard.port.formulas.fitted import table_of
from fastyard.port.formulas.origin import INERT_KEYS, TRAFFIC_KEYS, Origin, Yards, full_key, is_time_key
from fastyard.port.formulas.terms import inputs_of
from fastyard.port.refit.accuracy import LEAST_WAIT_SHARE
from fastyard.port.scenario import Scenario
from fastyard.sweep import Points, grid_of, open_store, run_points, summarise
from fastyard.sweep.keys import bare, is_within
from fastyard.sweep.model import Progress
from fastyard.version import __version__

BATCH_POINTS = 32_768

SHAPES = ("arrival_cv", "arrival_service_cv", "unloading_cv", "departure_service_cv")
WORK = {"crew": "crew_work_h", "tippler": "unloading_h"}
_MEANS = (
    "outside_wait_h",
    "stay_h",
    *(f"{pool}_{name}" for pool in POOLS for name in ("utilisation", "wait_h", "trains", "queue")),
)
_SIMULATED = ("point", "stable", "converged", "arrival_rate_per_h", "crew_service_h", "yard_load", *_MEANS)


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
    shares_random_numbers: bool = False


def _origin(
    scenario: Scenario, samples: list[Points], varied: list[str], engine_version: str, *, is_sweep: bool
) -> Origin:
    """Between them, `samples` hold every choice of each `varied` key, and the extremes of every number."""
    every_yards, columns = [Yards(scenario, points) for points in samples], samples[0].columns
    keys, choices = [], {}
    for key in varied:
        if is_within(key, (*INERT_KEYS, *TRAFFIC_KEYS)):
            continue
        if columns[key].dtype == object:
            choices[key] = list(dict.fromkeys(text for yards in every_yards for text in yards.choices(key)))
        # An experiment stretches each time by several keys at once, so its means and cvs stand for them.
        elif is_sweep or not is_time_key(key):
            keys.append(full_key(key))
    # A sweep may switch on a table that the scenario lacks, or give a key one value: its points show that.
    own = next(samples[0].scenarios(bare(scenario))) if is_sweep else scenario
    return Origin(
        design="sweep" if is_sweep else "experiment",
        scenario=own.model_copy(update={"sweep": scenario.sweep}).to_dict(),
        options=list(dict.fromkeys(key for yards in every_yards for key in yards.options())),
        keys=keys,
        choices=choices,
        engine_version=engine_version,
    )


def _batch(scenario: Scenario, origin: Origin, points: Points, simulated: pl.DataFrame) -> pl.DataFrame:
    queues = Queues.at(scenario, points)
    inputs = inputs_of(queues, origin) | {"loop_h": queues.setting("yard.loop_min") / 60}
    columns = {name: np.broadcast_to(values, points.count) for name, values in inputs.items()}
    waits_h = pl.sum_horizontal("outside_wait_h", "crew_wait_h", "tippler_wait_h")
    return (
        pl.DataFrame(columns)
        .hstack(simulated.select(_SIMULATED))
        .filter(pl.max_horizontal("crew_load", "tippler_load") < 1)
        .with_columns(pl.when("stable", "converged").then(pl.col(_MEANS)))
        .with_columns(tippler_hold_h=pl.col("stay_h") - waits_h - pl.col("crew_work_h") - pl.col("loop_h"))
        .drop("stable", "converged")
    )


def stored_data(folder: PathLike, remedy: str) -> Data:
    """The points of a sweep of any size."""
    store = open_store(folder)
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

    def batches(tell: Callable[[float], None]) -> Iterator[pl.DataFrame]:
        wanted = list(dict.fromkeys((*_SIMULATED, *numeric.values())))
        for points in store.point_batches():
            group = points.select(wanted).collect()
            for batch in group.iter_slices(BATCH_POINTS):
                numbers = batch["point"].to_numpy()
                columns = {key: batch[name].to_numpy() for key, name in numeric.items()}
                if len(numeric) < len(landmarks):
                    listed = grid.points(int(numbers.min()), int(numbers.max()) + 1)
                    columns = {**listed.take(numbers - numbers.min()).columns, **columns}
                yield _batch(bare(swept), origin, Points(batch.height, columns), batch)
                tell((numbers.max() + 1) / store.point_count)

    return Data(str(folder), origin, batches, remedy, shares_random_numbers="run.seed" not in store.keys)


def simulated_data(
    scenario: Scenario, points: Points, *, workers: int | None = None, progress: Progress | None = None
) -> Data:
    """Simulate the points of an experiment."""
    # Importing the kernels takes longer than any formula does.
    from fastyard.port.rows.model import PORT

    # The model's check would warn of points that the user never asked for.
    runs = run_points(replace(PORT, check=None), scenario, points, workers=workers, progress=progress)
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
        finite = _with_outcomes(
            batch.drop_nulls("yard_load"), "outside_wait_h", "tracks", "yard_load", "unloading_h"
        )
        parts.append(_spans(finite, "yard", pl.lit(None, pl.Int64), ["yard_load", "wait_over_erlang"]))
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
