"""Running points without a folder, for studies whose rows fit in memory."""

from typing import Any

import numpy as np
import polars as pl

from fastyard.config import Document
from fastyard.errors import InputError
from fastyard.sweep.keys import bare, key_columns, key_frame, runs_schema
from fastyard.sweep.model import Model, Points
from fastyard.sweep.precision import target_of
from fastyard.sweep.settings import run_settings
from fastyard.sweep.tasks import Cutter, Progress, run_tasks
from fastyard.sweep.threads import ThreadPool

MAX_ROWS_IN_MEMORY = 20_000_000

_THE_SCENARIO_ITSELF = Points(1)


def run_points(
    model: Model[Any],
    scenario: Document,
    points: Points = _THE_SCENARIO_ITSELF,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Simulate variations of a scenario, and return a row per point and replication, as in a store's `runs`.

    `progress(done, total)` counts rows. With `run.precision`, the total grows as rounds are added.
    """
    base, target = bare(scenario), target_of(model, scenario)
    first_round = range(run_settings(scenario).replications)
    if points.count * len(first_round) > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"{points.count:,} points × {len(first_round):,} replications is over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,} rows in memory. Ask for fewer, or sweep them to a folder."
        )
    active = np.arange(points.count)
    columns = key_columns(model, points.columns)
    keys = key_frame(columns, active, points)
    frames = [pl.DataFrame(schema=runs_schema(model, columns))]
    if not points.count:
        return frames[0]
    row_s = _peak_seconds(model, base, points)
    if model.check:
        model.check(base, points)

    done = total = 0
    with ThreadPool(model, workers) as pool:
        later_rounds = target.rounds(first_round.stop, model.replication_block) if target else []
        for replications in [first_round, *later_rounds]:
            total += len(active) * len(replications)
            cutter = Cutter(model, base, row_s, total - done, pool)
            for _, rows in run_tasks(pool, cutter.cut(points.take(active), keys[active], replications)):
                frames.append(rows)
                done += rows.height
                if progress:
                    progress(done, total)
            frames = [pl.concat(frames).sort("point", "replication")]
            if target and not len(active := target.unsettled(frames[0], replications.stop)):
                break
    if target:
        target.warn_of_cap(len(active))
    return frames[0]


def _peak_seconds(model: Model[Any], base: Document, points: Points) -> float:
    """The dearest row among a few of the points, which include the extremes of every number."""
    rows = {*np.linspace(0, points.count - 1, 4).astype(int)}
    for column in points.columns.values():
        if column.dtype != object:
            rows |= {column.argmin(), column.argmax()}
    return max(map(model.seconds_per_row, points.take(np.array(sorted(rows))).scenarios(base)))
