"""Finds the cells of a log that lie far from all the others, such as 9999 among unloadings of 90 minutes.

Size alone proves nothing, as real times can have a long tail. An outlier lies beyond an empty stretch that
is far wider than the tail before it would leave by chance.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.display import format_value
from fastyard.errors import argument
from fastyard.port.calibration.distributions import Floats, recording_step
from fastyard.port.recorded_trains import SERVICES

POLICIES = ("auto", "keep", "drop")
OUTLIER_SCHEMA = pl.Schema(
    {"line": pl.Int64, "column": pl.String, "value": pl.Float64, "left_out": pl.Boolean}
)

_FEWEST_VALUES = 10
_MOST_SHARE = 0.05  # a larger group is a kind of train
# An outlier is at least this many times the next value. Lengths get more room, as trains come in classes.
_TIME_RATIO, _LENGTH_RATIO = 3, 5
_TAIL_VALUES, _P_VALUE = 30, 0.001
# A group is taken for slips if it is this small, repeats one value, or is this many times the median.
_MOST_SLIPS, _ABSURD_RATIO = 3, 30
_MOST_NAMED = 5

Rows = NDArray[np.intp]


class Screened(NamedTuple):
    """The trains with nulls for the cells left out, a row for each outlier, and what to tell the user."""

    trains: pl.DataFrame
    outliers: pl.DataFrame
    notes: list[str]


def screen(trains: pl.DataFrame, policy: str, lines: Rows) -> Screened:
    """Look through the wagons and the services. `lines` gives each train's line in the file."""
    found, notes = [pl.DataFrame(schema=OUTLIER_SCHEMA)], []
    for name in ("wagons", *(f"{service}_min" for service in SERVICES)):
        if name not in trains.columns or trains[name].count() < _FEWEST_VALUES:
            continue
        values = trains[name].cast(pl.Float64).to_numpy()
        outlying, slips = _outlying_rows(trains, name, values)
        left_out = {"auto": slips, "keep": slips[:0], "drop": outlying}[policy]
        for rows, is_left_out in ((left_out, True), (np.setdiff1d(outlying, left_out), False)):
            if len(rows):
                cells = pl.DataFrame({"line": lines[rows], "value": values[rows]}).sort("line")
                cells = cells.select("line", column=pl.lit(name), value="value", left_out=pl.lit(is_left_out))
                found.append(cells.cast(OUTLIER_SCHEMA))
                notes.append(_note(cells, float(np.nanmedian(values)), policy))
        if len(left_out):
            trains = trains.with_columns(trains[name].clone().scatter(np.sort(left_out), None))
    return Screened(trains, pl.concat(found), notes)


def _outlying_rows(trains: pl.DataFrame, name: str, values: Floats) -> tuple[Rows, Rows]:
    """The rows at which a column lies far out, and those of them that look like slips of the pen."""
    if name == "wagons":
        groups = _high_groups(values, _LENGTH_RATIO, step=1)
        low = np.zeros(0, np.intp)
    else:
        # A long train may take longer in proportion, and a short one less.
        wagons = trains["wagons"].cast(pl.Float64) if "wagons" in trains.columns else pl.Series([1.0])
        lengths = (wagons / wagons.median()).fill_null(1).to_numpy()
        step = recording_step(values[~np.isnan(values)])
        groups = _high_groups(values / np.maximum(lengths, 1), _TIME_RATIO, step)
        low = _low_group(values / np.minimum(lengths, 1), step)

    def is_slips(rows: Rows) -> bool:
        is_absurd = values[rows].min() > _ABSURD_RATIO * np.median(values[values > 0])
        return bool(len(rows) <= _MOST_SLIPS or np.ptp(values[rows]) == 0 or is_absurd)

    outlying = np.concatenate([low, *groups])
    slips = np.concatenate([low[:0], *(rows for rows in (low, *groups) if len(rows) and is_slips(rows))])
    return outlying, slips


def _high_groups(values: Floats, least_ratio: float, step: float) -> list[Rows]:
    """The rows above the usual values, in groups that empty stretches keep apart."""
    rows = np.flatnonzero(values > 0)
    if len(rows) < _FEWEST_VALUES:
        return []
    rows = rows[np.argsort(-values[rows], kind="stable")]
    ordered = values[rows]
    ratios = ordered[:-1] / ordered[1:]
    is_stretch = (ratios >= least_ratio) & (-np.diff(ordered) > 2 * step)
    # In a tail that falls as a power, these spacings are exponential with one mean (Hill, 1975).
    # Lighter tails leave smaller spacings at the top, so the test errs towards finding nothing.
    spacings = np.arange(1, len(rows)) * np.log(ratios)
    cuts = np.flatnonzero(is_stretch[: max(_MOST_SLIPS, int(_MOST_SHARE * len(rows)))]) + 1
    for cut in reversed(cuts[cuts <= len(rows) // 5]):
        below = spacings[cut : min(cut + _TAIL_VALUES, cut + len(rows) // 2)]
        if (below.sum() / (below.sum() + spacings[cut - 1])) ** len(below) < _P_VALUE:
            return np.split(rows[:cut], cuts[cuts < cut])
    return []


def _low_group(values: Floats, step: float) -> Rows:
    """The rows far below the usual values, such as a 0 that stands for "not recorded"."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    lowest = values[rows[: max(1, int(_MOST_SHARE * len(rows))) + 1]]
    lower_half = np.nanmedian(values) - lowest[1:]
    is_stretch = (_TIME_RATIO * lowest[:-1] <= lowest[1:]) & (
        np.diff(lowest) > 2 * np.maximum(lower_half, step)
    )
    return rows[: np.flatnonzero(is_stretch).max(initial=-1) + 1]


def _note(cells: pl.DataFrame, median: float, policy: str) -> str:
    """What was found in one column, and what was done with it."""
    named = ", ".join(
        f"{format_value(value)} on line {line}" for line, value in cells["line", "value"].rows()[:_MOST_NAMED]
    )
    more = f" and {cells.height - _MOST_NAMED:,} more" if cells.height > _MOST_NAMED else ""
    values, they_are = ("a value", "It is") if cells.height == 1 else (f"{cells.height:,} values", "They are")
    if cells["left_out"][0]:
        action = f"{they_are} left out of the fit and of the replay."
        remedy = f" To count such values as real, give {argument('outliers', 'keep')}."
    else:
        action = f"{they_are} kept as real."
        remedy = f" If such values are mistakes, correct the log or give {argument('outliers', 'drop')}."
    finding = f"{cells['column'][0]} has {values} far from the usual {format_value(median)}: {named}{more}."
    return f"The column {finding} {action}{remedy if policy == 'auto' else ''}"
