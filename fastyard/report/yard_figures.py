"""The figures of one yard: with more or fewer tracks, in a busy week, and through the year."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from fastyard.display import percent
from fastyard.port.rows.stages import DAY_H, WEEK_H
from fastyard.port.sizing import Recommendation
from fastyard.port.summary import MONTHS
from fastyard.report import study_figures
from fastyard.report.evidence import BusyWeek
from fastyard.report.plotting import on_axes
from fastyard.report.study_figures import Case, case_title, fixed_chart, labelled, legend_below, whole_ticks
from fastyard.report.style import BLUE, GREY, LIGHT, ORANGE, PALETTE, PURPLE, RED, SKY

_LOOKS = {
    "held outside": (ORANGE, "Held outside"),
    "loaded": (BLUE, "Loaded, on a track"),
    "unloading": ("#9aa5b1", "Unloading"),
    "blocked": (RED, "Blocking its tippler"),
    "empty": (SKY, "Empty, on a track"),
}
_WAITS = {
    "crew_wait_h": (SKY, "For crews"),
    "tippler_wait_h": (BLUE, "For a tippler"),
    "outside_wait_h": (ORANGE, "Outside"),
    "fleet_wait_h": (PURPLE, "For a train set"),
}
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ROW_IN = 0.17
_MOST_ROWS_IN = 9.0
_MOST_LABELS = 45


def against_tracks(result: Recommendation, cases: Sequence[Case]) -> Figure:
    """The share of trains held outside, and their stay, against the number of tracks."""
    with fixed_chart(1, 2, height_in=3.5) as (figure, (held, stay)):
        draw_against_tracks(held, result, cases, "held_outside_share")
        draw_against_tracks(stay, result, cases, "stay_h")
        legend_below(figure, labelled(held))
    return figure


def plot_recommendation(result: Recommendation, ax: Axes | None) -> Axes:
    """The figure of `Recommendation.plot`."""
    built = result.designs.drop_nulls("confirmed_tracks")
    with on_axes(ax) as axes:
        if built.is_empty():
            study_figures.draw_satisfaction(axes, result, result.designs.row(0, named=True))
        else:
            draw_against_tracks(axes, result, built.to_dicts(), "held_outside_share")
            axes.legend()
    return axes


def draw_against_tracks(axes: Axes, result: Recommendation, cases: Sequence[Case], measure: str) -> None:
    """A line a case, of `held_outside_share` or `stay_h`, with a ring on the tracks to build."""
    for case, colour in zip(cases, PALETTE, strict=False):
        if case["confirmed_tracks"] is None:
            continue
        yards = result.yards.filter(case=case["case"]).drop_nulls(measure)
        yards = _alike_in_split(yards, case["confirmed_tracks"])
        built = yards.filter(tracks=case["confirmed_tracks"])
        axes.plot(yards["tracks"], yards[measure], marker="o", color=colour, label=case_title(result, case))
        axes.plot(built["tracks"], built[measure], "o", markersize=11, markerfacecolor="none", color=colour)
    shown = result.designs.filter(pl.col("case").is_in([case["case"] for case in cases]))
    # A yard that is far too small jams, and its figures would flatten all the others.
    if measure == "stay_h":
        stays_h = shown["confirmed_stay_h"].drop_nulls().to_numpy()
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.25 * stays_h.max()), bottom=0.97 * stays_h.min())
        axes.set(title="Mean stay", ylabel="Hours")
    else:
        limit = result.scenario.sizing.max_held_outside
        if limit < 1:
            axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label=f"Limit, {percent(limit)}")
        axes.set_ylim(0, min(axes.get_ylim()[1], max(5 * limit, 0.25), 1.02))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        axes.set(title="Trains held outside", ylabel="Share of trains")
    axes.set_xlabel("Tracks")
    whole_ticks(axes.xaxis)


def _alike_in_split(yards: pl.DataFrame, built: int) -> pl.DataFrame:
    """The yards, less any whose split of the tracks makes a larger one hold more trains outside.

    A yard can always be split as a smaller one was, so such a rise says nothing of its size.
    """
    held, tracks = pl.col("held_outside_share"), pl.col("tracks")
    yards = yards.sort("tracks")
    smaller = yards.filter(tracks <= built).filter(held == held.cum_max(reverse=True))
    larger = yards.filter(tracks >= built).filter(held == held.cum_min())
    return pl.concat([smaller, larger[1:]])


def through_the_year(by_month: pl.DataFrame, most_held_outside: float) -> Figure:
    """A bar for each month: the tonnes, a train's waits by cause, and the share held outside."""
    months = by_month["month"].to_numpy()
    with fixed_chart(1, 3, height_in=3.1) as (figure, (tonnes, waits, held)):
        tonnes.bar(months, by_month["unloaded_mt"], color="#9aa5b1")
        tonnes.set(title="Coal unloaded", ylabel="Mt")
        below = np.zeros(len(months))
        for name, (colour, words) in _WAITS.items():
            if name in by_month.columns and by_month[name].max():
                hours = by_month[name].fill_null(0).to_numpy()
                waits.bar(months, hours, bottom=below, color=colour, label=words)
                below = below + hours
        waits.set(title="A train's mean waits", ylabel="Hours", ylim=(0, 1.05 * below.max() or 1))
        held.bar(months, by_month["held_outside_share"].fill_null(0), color=ORANGE)
        if most_held_outside < 1:
            words = f"Limit for the whole year, {percent(most_held_outside)}"
            held.axhline(most_held_outside, color=GREY, linestyle="--", linewidth=1, label=words)
        held.set(title="Trains held outside", ylim=(0, None))
        held.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        for axes in (tonnes, waits, held):
            axes.set_xticks(months, [MONTHS[month - 1][0] for month in months])
            axes.set_xlabel("Month")
            axes.grid(visible=False, axis="x")
        if marks := [*labelled(waits), *labelled(held)]:
            legend_below(figure, marks)
    return figure


def busy_week(week: BusyWeek) -> Figure:
    """A row for each place in the queue outside, each track and each tippler, and a bar for each spell."""
    queue = max(week.spells.filter(place="outside")["number"], default=1)
    tracks, tipplers = week.tracks, week.tipplers
    hindrances = week.hindrances.partition_by("hindrance", as_dict=True) if week.hindrances.height else {}
    counts = {"outside": queue, "track": tracks, "tippler": tipplers}
    # An empty row parts each kind of place from the next.
    first_rows = {"outside": 0, "track": queue + 1, "tippler": queue + tracks + 2}
    first_hindrance = queue + tracks + tipplers + 3
    rows = first_hindrance + (len(hindrances) or -1)
    with fixed_chart(height_in=1.1 + min(rows * _ROW_IN, _MOST_ROWS_IN), left_in=0.9) as (figure, (axes,)):
        for activity, (colour, words) in _LOOKS.items():
            spells = week.spells.filter(activity=activity)
            row = spells["place"].replace_strict(first_rows, return_dtype=pl.Int64) + spells["number"] - 1
            bars = _bars(spells["start_h"].to_numpy(), spells["end_h"].to_numpy(), row.to_numpy())
            # A white edge parts one train from the next, but would hide a brief delay.
            is_delay = activity in ("held outside", "blocked")
            look = {"edgecolor": colour, "zorder": 3} if is_delay else {"edgecolor": "white"}
            axes.add_collection(PolyCollection(bars, facecolor=colour, linewidth=0.4, label=words, **look))
            if activity == "blocked":  # most last only minutes
                axes.plot(spells["start_h"], row.to_numpy() - 0.45, "v", color=colour, markersize=5, zorder=4)
        step = math.ceil(rows / _MOST_LABELS)
        labels = {
            first_rows[place] + number: f"{place.capitalize()} {number + 1}"
            for place, count in counts.items()
            for number in range(0, count, step)
        }
        for place, ((name,), times) in enumerate(hindrances.items(), first_hindrance):
            bars = _bars(times["start_h"].to_numpy(), times["end_h"].to_numpy(), np.full(times.height, place))
            axes.add_collection(PolyCollection(bars, color=PURPLE, linewidth=0.4))
            labels[place] = str(name).capitalize()
        axes.set_yticks(list(labels), list(labels.values()), size=8)
        for first in (first_rows["track"], first_rows["tippler"], first_hindrance):
            axes.axhline(first - 1, color=LIGHT, linewidth=1)
        axes.set(xlim=(0, week.span_h), ylim=(rows - 0.3, -0.7), xlabel="Hours from the start")
        if week.span_h == WEEK_H:
            axes.set_xticks(range(0, WEEK_H, DAY_H), [f"{day} 00:00" for day in _DAYS], ha="left")
            axes.set_xlabel("")
        axes.grid(visible=False, axis="y")
        axes.tick_params(axis="y", length=0)
        legend_below(figure, labelled(axes))
    return figure


def _bars(starts: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    low, high = rows - 0.4, rows + 0.4
    corners = np.array([(starts, low), (ends, low), (ends, high), (starts, high)])
    return list(corners.transpose(2, 0, 1))
