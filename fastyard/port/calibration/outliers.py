"""Finds what does not belong in a log: holes, and cells such as 9999 among times of 90.

Size alone proves nothing, as real times can have a long tail. An outlier lies beyond an empty stretch that
is far wider than the tail before it would leave by chance.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from fastyard.display import counted, first_few, format_value
from fastyard.errors import argument, warn
from fastyard.port.calibration.arrivals import hourly_counts
from fastyard.port.calibration.distributions import recording_step
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import WEEK_MIN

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
_SHORT_LOG = 200
# A hole has lost at least this many trains. Below this share of the log in all, such silences are holidays.
_FEWEST_LOST, _LEAST_LOST_SHARE = 15, 0.02
_HOLE_P_VALUE, _UPPER_SHARES = 0.01, (0.7, 0.95)
_STARTS = tuple(f"{service}_start_min" for service in SERVICES)
_EARLY_MIN = 15  # clocks and rounding may put a start this far before its arrival

Rows = NDArray[np.intp]


class Screened(NamedTuple):
    """A log as it is to be fitted, and what to tell the user.

    `trains` has nulls for the cells left out. `holes` are the gaps left out, by number.
    """

    trains: pl.DataFrame
    holes: list[int]
    outliers: pl.DataFrame
    notes: list[str]


def screen(trains: pl.DataFrame, policy: str, lines: Rows, source: str) -> Screened:
    """Look through a log, and warn of what is found. `lines` gives each train's line in the file."""
    found, notes = [pl.DataFrame(schema=OUTLIER_SCHEMA)], []
    for name in ("wagons", *(f"{service}_min" for service in SERVICES), *_STARTS):
        if name not in trains.columns or trains[name].count() < _FEWEST_VALUES:
            continue
        values = (
            (trains[name] - (trains["arrival_min"] if name in _STARTS else 0)).cast(pl.Float64).to_numpy()
        )
        outlying, slips = _outlying_rows(trains, name, values)
        left_out = {"auto": slips, "keep": slips[:0], "drop": outlying}[policy]
        for rows, is_left_out in ((left_out, True), (np.setdiff1d(outlying, left_out), False)):
            if len(rows):
                cells = pl.DataFrame({"line": lines[rows], "value": values[rows]}).sort("line")
                cells = cells.select("line", column=pl.lit(name), value="value", left_out=pl.lit(is_left_out))
                found.append(cells.cast(OUTLIER_SCHEMA))
                notes.append(_cells_note(cells, float(np.nanmedian(values)), policy))
                warn("odd-cells", f"{source}: {notes[-1]}")
        if len(left_out):
            trains = trains.with_columns(trains[name].clone().scatter(np.sort(left_out), None))
    arrivals_min = trains["arrival_min"].to_numpy()
    if holes := _holes(arrivals_min):
        notes.append(_holes_note(np.diff(arrivals_min), holes, lines, policy))
        warn("hole-in-log", f"{source}: {notes[-1]}")
    return Screened(trains, [] if policy == "keep" else holes, pl.concat(found), notes)


def _holes(arrivals_min: Numbers) -> list[int]:
    """The outlying gaps in which the rest of the log would have had trains. So a weekend is not one."""
    gaps, lost = np.diff(arrivals_min), {}
    counts, watched_h = hourly_counts(arrivals_min)
    for gap in _silences(gaps).tolist():
        else_h = watched_h - hourly_counts(arrivals_min[gap : gap + 2])[1]
        rates = counts / np.maximum(else_h, 1)
        # Where a short log saw an hour of a weekday just this once, that hour of the other days stands in.
        by_hour = counts.sum(axis=0) / np.maximum(else_h.sum(axis=0), 1)
        rates[:5] = np.where(else_h[:5] < 1, by_hour, rates[:5])
        if (trains := np.sum(rates * (watched_h - else_h))) >= _FEWEST_LOST:
            lost[gap] = trains
    holes = list(lost) if sum(lost.values()) > _LEAST_LOST_SHARE * len(gaps) else []
    return sorted({*holes, *np.flatnonzero(gaps > max(WEEK_MIN, 20 * np.median(gaps[gaps > 0]))).tolist()})


def _silences(gaps: Numbers) -> Rows:
    """The longest gaps, as far down as one is too long even for a lognormal with the shorter ones' cv."""
    rows = np.argsort(-gaps, kind="stable")
    most = min(max(_MOST_SLIPS, int(_MOST_SHARE * len(gaps))), len(gaps) // 10)
    shorter = len(gaps) - 1 - np.arange(most)
    mean, square = (np.cumsum(gaps[rows[::-1]] ** power)[shorter - 1] / shorter for power in (1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sd = np.sqrt(np.log(square / mean**2).clip(min=1e-18))
        deviations = np.log(gaps[rows[:most]] / mean) / log_sd + log_sd / 2
        chance = special.stdtr(shorter - 1, -deviations)
        if len(gaps) >= _SHORT_LOG:  # shorter holes inflate that cv, but do not move these quantiles
            (low, high), scores = np.log(np.quantile(gaps, _UPPER_SHARES)), special.ndtri(_UPPER_SHARES)
            deviations = scores[1] + (np.log(gaps[rows[:most]]) - high) * np.ptp(scores) / (high - low)
            chance = np.fmin(chance, special.stdtr(len(gaps) / 10, -deviations))
    is_silent = chance * len(gaps) < _HOLE_P_VALUE
    return rows[: np.flatnonzero(is_silent & (gaps[rows[:most]] > 2 * mean)).max(initial=-1) + 1]


def _outlying_rows(trains: pl.DataFrame, name: str, values: Numbers) -> tuple[Rows, Rows]:
    """The rows at which a column lies far out, and those of them that look like slips of the pen."""
    if name == "wagons":
        groups = _high_groups(values, _LENGTH_RATIO, step=1)
        low = np.zeros(0, np.intp)
    elif name in _STARTS:
        # In a quiet yard, a wait far above the others is common. A mistyped date is off by a day or more.
        groups = [rows[values[rows] > 20 * 60] for rows in _high_groups(values, _TIME_RATIO, step=1)]
        low = np.flatnonzero(values < -_EARLY_MIN)
    else:
        # A long train may take longer in proportion, and a short one less.
        wagons = trains["wagons"].cast(pl.Float64) if "wagons" in trains.columns else pl.Series([1.0])
        lengths = (wagons / wagons.median()).fill_null(1).to_numpy()
        step = recording_step(values[~np.isnan(values)])
        groups = _high_groups(values / np.maximum(lengths, 1), _TIME_RATIO, step)
        low = _low_group(values / np.minimum(lengths, 1), step)

    def is_slips(rows: Rows) -> bool:
        is_absurd = values[rows].max() < 0 or values[rows].min() > _ABSURD_RATIO * np.median(
            values[values > 0]
        )
        return bool(len(rows) <= _MOST_SLIPS or np.ptp(values[rows]) == 0 or is_absurd)

    outlying = np.concatenate([low, *groups])
    slips = np.concatenate([low[:0], *(rows for rows in (low, *groups) if len(rows) and is_slips(rows))])
    return outlying, slips


def _high_groups(values: Numbers, least_ratio: float, step: float) -> list[Rows]:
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
        p_value = (below.sum() / (below.sum() + spacings[cut - 1])) ** len(below)
        if len(rows) < _SHORT_LOG:
            # A short log has too little tail for that, so its values are also taken as lognormal (Grubbs).
            logs = np.log([*ordered[cut:], *np.full(np.sum(values == 0) if step else 0, step / 4)])
            spread = max(logs.std(ddof=1), 1e-9) * np.sqrt(1 + 1 / len(logs))
            deviations = (np.log(ordered[cut - 1]) - logs.mean()) / spread
            p_value = min(p_value, len(rows) * special.stdtr(len(logs) - 1, -deviations))
        if p_value < _P_VALUE:
            return np.split(rows[:cut], cuts[cuts < cut])
    return []


def _low_group(values: Numbers, step: float) -> Rows:
    """The rows far below the usual values, such as a 0 that stands for "not recorded"."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(values[rows], kind="stable")]
    lowest = values[rows[: max(1, int(_MOST_SHARE * len(rows))) + 1]]
    lower_half = np.nanmedian(values) - lowest[1:]
    # An exact 0 needs less room below the usual values than any other.
    room = np.maximum(np.where(lowest[:-1] == 0, lower_half / 2, 2 * lower_half), 2 * step)
    is_stretch = (_TIME_RATIO * lowest[:-1] <= lowest[1:]) & (np.diff(lowest) > room)
    return rows[: np.flatnonzero(is_stretch).max(initial=-1) + 1]


def _cells_note(cells: pl.DataFrame, median: float, policy: str) -> str:
    """What was found in one column, and what was done with it."""
    column = cells["column"][0].replace("_start_min", "_start, in minutes after the arrival,")
    places = [f"{format_value(value)} on line {line}" for line, value in cells["line", "value"].rows()]
    values, they_are = ("a value", "It is") if cells.height == 1 else (f"{cells.height:,} values", "They are")
    if cells["left_out"][0]:
        action = f"{they_are} left out of the fit and of the replay."
        remedy = f" To count such values as real, give {argument('outliers', 'keep')}."
    else:
        action = f"{they_are} kept as real."
        remedy = f" If such values are mistakes, correct the log or give {argument('outliers', 'drop')}."
    finding = f"The column {column} has {values} far from the usual {format_value(median)}"
    return f"{finding}: {first_few(places, _MOST_NAMED)}. {action}{remedy if policy == 'auto' else ''}"


def _holes_note(gaps: Numbers, holes: list[int], lines: Rows, policy: str) -> str:
    spans = [f"{gaps[gap] / 1440:,.1f} days between lines {lines[gap]} and {lines[gap + 1]}" for gap in holes]
    named = first_few(spans, _MOST_NAMED)
    with_holes, without = (format_value(60 / some.mean()) for some in (gaps, np.delete(gaps, holes)))
    finding = f"The log has {counted(len(holes), 'holes')}, in which no train arrives: {named}."
    if policy == "keep":
        return f"{finding} That time counts, which gives {with_holes} trains an hour in place of {without}."
    return (
        f"{finding} That time is left out, which gives {without} trains an hour in place of {with_holes}. "
        f"To count it as a real lull, give {argument('outliers', 'keep')}."
    )
