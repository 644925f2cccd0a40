"""When the last train is finished if durations vary: Monte Carlo for an order and for the given one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.blocks import Block, Paragraph
from fastyard.distributions import quantile_at_score
from fastyard.errors import InputError, suggest
from fastyard.intervals import Interval, mean_interval
from fastyard.printing import Printable
from fastyard.sequencing.core import check_seed
from fastyard.sequencing.durations import Durations, durations_of
from fastyard.sequencing.schedule import tidy
from fastyard.sequencing.summary import spread_blocks

DISTS = ("lognormal", "gamma")
DEFAULT_REPLICATIONS = 10_000
MAX_REPLICATIONS = 10_000_000
MAX_DRAWS = 10_000_000_000
MAX_CV = 10
_DRAWS_AT_ONCE = 250_000
_PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class FinishSpread(Printable):
    """The makespans of two orders on the same random durations.

    Attributes
    ----------
    summary : polars.DataFrame
        A row each for the `best` and the `given` order, in minutes: the mean makespan, its 95% interval, the
        standard deviation, and the 5th, 50th and 95th percentiles.
    saving_min : Interval
        The mean of the given order's makespan less the best order's, with its 95% interval.
    earlier_share, later_share : float
        The share of the replications in which the best order finishes before, and after, the given one.
    runs : polars.DataFrame
        A row for each replication, with `best_min` and `given_min`.

    Examples
    --------
    >>> from fastyard import read_durations
    >>> spread = simulate_finish(read_durations(), ["2", "1", "3"], cv=0, replications=2)
    >>> spread.summary["mean_min"].to_list(), spread.earlier_share
    ([202.0, 208.0], 1.0)
    """

    summary: pl.DataFrame
    saving_min: Interval
    earlier_share: float
    later_share: float
    runs: pl.DataFrame

    def _blocks(self) -> Iterator[Block]:
        yield from spread_blocks(self)
        yield Paragraph("Each replication is in .runs.")


def check_spread(
    durations: pl.DataFrame, cv: float | Mapping[str, float], dist: str, replications: int
) -> NDArray[np.float64]:
    """Refuse settings that `simulate_finish` would, and return each operation's coefficient of variation."""
    table = durations_of(durations)
    if dist not in DISTS:
        raise InputError(f"dist = {dist!r} is not accepted. {suggest(dist, DISTS)}")
    most = min(MAX_REPLICATIONS, MAX_DRAWS // max(1, table.minutes.size))
    if not 2 <= replications <= most:
        raise InputError(f"replications = {replications:,}: should be from 2 to {most:,} for this table.")
    by_name = cv if isinstance(cv, Mapping) else dict.fromkeys(table.operations, cv)
    places = {name: place for names in (table.headers, table.operations) for place, name in enumerate(names)}
    cvs = np.zeros(len(table.operations))
    for name, value in by_name.items():
        if name not in places:
            raise InputError(f"cv: there is no operation {name!r}. {suggest(name, table.operations)}")
        if not 0 <= value <= MAX_CV:
            raise InputError(f"cv = {value:g}: should be from 0 to {MAX_CV}. For a spread of 20%, write 0.2.")
        cvs[places[name]] = value
    return cvs


def simulate_finish(
    durations: pl.DataFrame,
    order: Sequence[str],
    *,
    cv: float | Mapping[str, float],
    dist: str = "lognormal",
    replications: int = DEFAULT_REPLICATIONS,
    seed: int = 1,
) -> FinishSpread:
    """Draw every duration independently around its mean in `durations`, and time `order` and the given one.

    Parameters
    ----------
    durations : polars.DataFrame
        As for `sequence_trains`. Ready times do not vary.
    order : sequence of str
        The trains' names, first to last.
    cv : float or dict of str to float
        The standard deviation over the mean: one for all operations, or one for each operation that varies.
    dist : {"lognormal", "gamma"}
        The distribution of each duration.
    replications : int
        How many times to draw all the durations.
    seed : int
        Seeds the draws.

    Returns
    -------
    FinishSpread
        The makespans of both orders, and the saving.

    Raises
    ------
    InputError
        If `order` does not name each train once, or a setting is out of range.

    Examples
    --------
    >>> from fastyard import read_durations
    >>> simulate_finish(read_durations(), ["2", "1", "3"], cv=0, replications=2).saving_min.mean
    6.0
    """
    from fastyard_kernels.sequencing.makespan import fill_makespans

    check_seed(seed)
    cvs = check_spread(durations, cv, dist, replications)
    table, rng = durations_of(durations), np.random.default_rng(seed)
    orders = [_rows_of(order, table), np.arange(len(table.trains), dtype=np.int64)]
    makespans = np.empty((len(orders), replications))
    batch = max(1, _DRAWS_AT_ONCE // max(1, table.minutes.size))
    for start in range(0, replications, batch):
        factors = _factors(rng, dist, cvs, (min(batch, replications - start), *table.minutes.shape))
        factors *= table.minutes
        for rows, out in zip(orders, makespans, strict=True):
            fill_makespans(factors, table.ready_min, rows, out[start : start + batch])

    best, given = tidy(makespans)
    savings = tidy(makespans[1] - makespans[0])
    return FinishSpread(
        summary=pl.DataFrame([_summary("best", best), _summary("given", given)]),
        saving_min=mean_interval(savings),
        earlier_share=float(np.mean(savings > 0)),
        later_share=float(np.mean(savings < 0)),
        runs=pl.DataFrame({"best_min": best, "given_min": given}),
    )


def _rows_of(order: Sequence[str], table: Durations) -> NDArray[np.int64]:
    if sorted(map(str, order)) != sorted(table.trains):
        raise InputError("order: it should name each train of the table exactly once.")
    rows = {name: row for row, name in enumerate(table.trains)}
    return np.array([rows[str(name)] for name in order], np.int64)


def _factors(
    rng: np.random.Generator, dist: str, cvs: NDArray[np.float64], shape: tuple[int, ...]
) -> NDArray[np.float64]:
    """Positive draws with a mean of 1."""
    if dist == "lognormal":
        return quantile_at_score(dist, 1, cvs, rng.standard_normal(shape))
    varies = cvs > 1e-12
    variance = np.where(varies, cvs**2, 1)
    return np.where(varies, variance * rng.standard_gamma(1 / variance, shape), 1)


def _summary(name: str, makespans: NDArray[np.float64]) -> dict[str, object]:
    mean = mean_interval(makespans)
    percentiles = np.percentile(makespans, _PERCENTILES).tolist()
    return {
        "order": name,
        "mean_min": mean.mean,
        "low_min": mean.low,
        "high_min": mean.high,
        "sd_min": float(tidy(makespans.std(ddof=1))),
    } | {f"p{share}_min": value for share, value in zip(_PERCENTILES, percentiles, strict=True)}
