"""Pooling the histograms of each point's replications, such as the share of the time with k tracks occupied.

Each function takes a series with a list of histograms for each point. A histogram counts as 0 beyond its end.
"""

from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.intervals import t_factor

_ROUNDING = 1e-9


class _Bins:
    """Every entry of every histogram, end to end, and its place among the bins of all the points."""

    def __init__(self, points: pl.Series) -> None:
        by_point = points.list.drop_nulls().rechunk().to_arrow()
        histograms = by_point.flatten()
        self.entries = pl.Series(histograms.flatten()).to_numpy()
        # Through Polars, since Arrow's own conversion to NumPy imports pandas if that is installed.
        self.counts, self.lengths = (
            np.diff(pl.Series(one.offsets).to_numpy()) for one in (by_point, histograms)
        )
        owners = np.repeat(np.arange(len(points)), self.counts)
        self.widths = np.zeros(len(points), np.int64)
        np.maximum.at(self.widths, owners, self.lengths)
        self.starts = np.concatenate([[0], self.widths.cumsum()])
        moves = self.starts[owners] - (self.lengths.cumsum() - self.lengths)
        self._places = np.arange(self.lengths.sum()) + np.repeat(moves, self.lengths)

    def mean(self, entries: NDArray[Any]) -> NDArray[np.float64]:
        """Each bin's mean over the replications of its point."""
        return np.bincount(self._places, entries, self.starts[-1]) / np.repeat(self.counts, self.widths)


def mean_shares(points: pl.Series) -> pl.Series:
    """Each point's histograms, averaged entry by entry."""
    bins = _Bins(points)
    means = pl.Series(bins.mean(bins.entries), dtype=pl.Float64, nan_to_null=True)
    return pl.Series(pa.LargeListArray.from_arrays(pl.Series(bins.starts).to_arrow(), means.to_arrow()))


def percentile(points: pl.Series, share: float) -> pl.Series:
    """The least level that suffices for `share` of all the time, and the two ends of its interval.

    The share of the time above each level is a mean over replications, and has Student's interval. The
    percentile's interval holds the levels that those intervals cannot rule out (Woodruff, 1952).
    """
    bins = _Bins(points)
    running = np.concatenate([[0], bins.entries.cumsum()])
    above = np.repeat(running[bins.lengths.cumsum()], bins.lengths) - running[1:]
    mean = bins.mean(above)
    spread = np.sqrt(np.maximum(0, bins.mean(above**2) - mean**2))
    half_width = spread * np.repeat(
        t_factor(bins.counts) / np.sqrt(np.maximum(1, bins.counts - 1)), bins.widths
    )

    owners = np.repeat(np.arange(len(points)), bins.widths)
    levels = [
        np.bincount(owners, exceeded > 1 - share + _ROUNDING, len(points)).astype(float)
        for exceeded in (mean, mean - half_width, mean + half_width)
    ]
    for end in levels[1:]:
        end[bins.counts < 2] = np.nan
    return pl.Series(np.column_stack(levels), dtype=pl.Array(pl.Float64, 3))
