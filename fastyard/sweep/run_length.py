"""The one rule by which `simulate` and a sweep judge whether a queue was run for long enough.

Student's interval holds its 95% if the mean of the replications is unbiased and nearly normal. For n
replications of a metric whose values have a coefficient of variation cv, four things can spoil that:

- Skew. Values that cannot be negative are skewed in proportion to cv, and their mean to cv / √n.
- Bias. A percentile or a ratio of one replication is off by about cv², which is cv √n standard errors.
- Memory. A queue of mean length L at a load ρ forgets its state in about L / (1 - ρ) trains (Whitt, 1989). A
  run of few such spans may meet no long queue at all, and then its cv is deceptively small.
- Rarity. A wait that no train met has the interval 0 to 0, whatever its true mean.

Each is put as a *shortfall*: the trains that the run needs, over those that it had. A folder is read without
its model, so the rule uses only the rows, and knows their columns by name. results/scripts/intervals.py
measures the coverage that these constants give.
"""

import math
from collections.abc import Collection

import polars as pl

from fastyard.intervals import GroupMean

_MOST_CV_OF_MEAN = 0.08
_MOST_BIAS = {"stay_p95_h": 0.7}  # cv √n
_MOST_BIAS_OF_RATIO = 2.0
_SPANS_A_REPLICATION = 100
_FEWEST_TRAINS = 500  # even the quietest yard has its bursts
_TRAINS_TO_TRUST_A_ZERO = 500_000  # what so many can miss befalls about one train in 100,000

_RATE = "arrival_rate_per_h"
# Each wait, and the load without which it cannot occur.
_WAITS = {
    "outside_wait_h": "yard_load",
    "crew_wait_h": "crew_load",
    "tippler_wait_h": "tippler_load",
    "fleet_wait_h": "fleet_load",
}
_MAY_BE_RARE = _WAITS | {
    "held_outside_share": "yard_load",
    "tippler_blocked_share": "yard_load",
    "crew_queue": "crew_load",
    "tippler_queue": "tippler_load",
}
_NOT_SAMPLED = (_RATE, "crew_service_h", "unloading_h", "_load")
_MEANS_OVER_TRAINS = (*_WAITS, "held_outside_share", "stay_h")
_WITHOUT_MEMORY = ("crew_utilisation", "tippler_utilisation", "tippler_down_share")


def with_shortfalls(points: pl.LazyFrame, metrics: Collection[str]) -> tuple[pl.LazyFrame, dict[str, str]]:
    """Add each metric's shortfall to a frame of `replications`, `trains` and each `GroupMean`'s tallies.

    Also returns the column of each shortfall. Rows that are not those of a queue get none.
    """
    if not {_RATE, "stay_h", "tippler_load", "tippler_wait_h"} <= set(metrics):
        return points, {}
    sampled = [name for name in metrics if not name.endswith(_NOT_SAMPLED)]
    length = pl.col("trains") / pl.col("replications")
    load = pl.max_horizontal(_mean(name) for name in _WAITS.values() if name in metrics)
    queue = _mean(_RATE) * pl.sum_horizontal(_mean(name) for name in _WAITS if name in metrics)
    points = points.with_columns(
        *(GroupMean(name).cv.alias(f"{name}.cv") for name in sampled),
        (_SPANS_A_REPLICATION * queue / (1 - load) / length).alias(".memory"),
        (_FEWEST_TRAINS / length).alias(".brevity"),
    )
    columns = {name: f"{name}.shortfall" for name in sampled}
    return points.with_columns(_shortfall(name, metrics).alias(columns[name]) for name in sampled), columns


def _mean(name: str) -> pl.Expr:
    return pl.col(f"{name}.mean")


def _shortfall(name: str, metrics: Collection[str]) -> pl.Expr:
    cv, count = pl.col(f"{name}.cv"), pl.col("replications")
    causes = [(cv / _MOST_CV_OF_MEAN) ** 2 / count, pl.when(cv > 0).then(".brevity")]
    if name not in _MEANS_OVER_TRAINS:
        causes.append((cv / _MOST_BIAS.get(name, _MOST_BIAS_OF_RATIO)) ** 2 * count)
    if name not in _WITHOUT_MEMORY:
        causes.append(pl.when((cv > 0) | ((count == 1) & (_mean(name) > 0))).then(".memory"))
    if (load := _MAY_BE_RARE.get(name, "")) in metrics:
        could_occur = (pl.col("stay_h.cv") > 0) & (_mean(load) > 0)
        causes.append(pl.when(could_occur, _mean(name) == 0).then(_TRAINS_TO_TRUST_A_ZERO / pl.col("trains")))
    return pl.max_horizontal(causes)


def advised_trains(trains: float, shortfall: float) -> int:
    """A length with room to spare, since the longer run is judged afresh. It has two significant digits."""
    count = math.ceil(3 * shortfall * trains)
    step: int = 10 ** max(len(str(count)) - 2, 0)
    return math.ceil(count / step) * step
