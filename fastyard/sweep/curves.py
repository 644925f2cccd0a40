"""Choosing what a figure of a sweep shows: one metric, against one key or two."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from fastyard.errors import InputError, argument, suggest, wording

MAX_POINTS_DRAWN = 100_000
_NOT_METRICS = ("point", "replication", "replications")


class Curves(NamedTuple):
    """`points` has the keys, the metric with its interval, and whether that interval `is_doubted`."""

    points: pl.DataFrame
    metric: str
    x: str
    by: str | None
    is_scattered: bool  # further keys vary from point to point, so no line should join them


def curves_of(
    rows: pl.LazyFrame, keys: Mapping[str, str], metric: str, x: str | None, by: str | None
) -> Curves:
    """Fill in `x` and `by` from the keys that vary in `rows`. `keys` gives each dotted key's column."""
    schema = rows.collect_schema()
    columns = [column for column in keys.values() if column in schema]
    metrics = [
        name
        for name, dtype in schema.items()
        if dtype.is_numeric()
        and name not in (*columns, *_NOT_METRICS)
        and not name.endswith(("_low", "_high"))
    ]
    if metric not in metrics:
        raise InputError(
            f"{argument('metric', metric)} is not a metric of these rows. {suggest(metric, metrics)}"
        )
    x, by = (_column(name, key, keys, columns) for name, key in (("x", x), ("by", by)))
    if not columns:
        raise InputError("These rows have no swept key to draw the metric against.")
    if x and x == by:
        raise InputError(f"{argument('x')} and {argument('by')} both name {x}. Name two keys, or only one.")

    ends = {end: end if end in schema else pl.lit(None) for end in (f"{metric}_low", f"{metric}_high")}
    wanted = rows.select(*columns, metric, **ends, is_doubted=_is_doubted(schema, metric))
    points = wanted.head(MAX_POINTS_DRAWN + 1).collect()
    choose = wording(
        python=f'where="{columns[-1]} = …"', cli=f'"SELECT * FROM points WHERE {columns[-1]} = …" as the SQL'
    )
    if points.height > MAX_POINTS_DRAWN:
        raise InputError(f"A figure holds at most {MAX_POINTS_DRAWN:,} points. Choose some, with {choose}.")
    if points[metric].is_null().all():
        raise InputError(
            f"Nothing to draw: none of the {points.height:,} points chosen has a value of {metric}."
        )

    spare = [key for key in columns if key not in (x, by) and points[key].n_unique() > 1]
    spare.sort(key=lambda key: (not points[key].dtype.is_numeric(), -points[key].n_unique()))
    x = x or (spare.pop(0) if spare else by or columns[0])
    if by is None and len(spare) == 1:
        by = spare.pop()
    if points.select({x, by or x}).is_duplicated().any():
        reason = f"they differ in {' and '.join(spare)}" if spare else "each is there more than once"
        raise InputError(
            f"A figure shows one key or two, and several points have the same {x}: {reason}. Fix the other "
            f"keys, with {choose.replace(columns[-1], spare[-1]) if spare else choose}."
        )
    return Curves(points, metric, x, None if by == x else by, bool(spare))


def _column(name: str, key: str | None, keys: Mapping[str, str], columns: list[str]) -> str | None:
    if key is not None and keys.get(key, key) not in columns:
        raise InputError(f"{argument(name, key)} is not a swept key of these rows. {suggest(key, columns)}")
    return key and keys.get(key, key)


def _is_doubted(schema: pl.Schema, metric: str) -> pl.Expr:
    doubts = [pl.lit(False)]
    if "converged" in schema:
        doubts.append(~pl.col("converged"))
    if "too_short_for" in schema:
        doubts.append(pl.col("too_short_for").str.split(" ").list.contains(metric).fill_null(False))
    return pl.any_horizontal(doubts)
