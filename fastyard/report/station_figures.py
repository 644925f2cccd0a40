"""The station's figures: who occupies what when, how busy each resource is, and delay against trains."""

from collections.abc import Collection

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from fastyard.display import format_value
from fastyard.report.style import BLUE, GREEN, GREY, INK, LIGHT, ORANGE, PURPLE, RED, SKY, chart
from fastyard.station import StationCapacity, StationSimulation
from fastyard.station.sections import DAY_MIN
from fastyard.station.summary import busiest_first

_KIND_COLOURS = {
    "passing": BLUE,
    "stopping": SKY,
    "reversing": GREEN,
    "unit": ORANGE,
    "combined": PURPLE,
    "locomotive": GREY,
    "originating": RED,
    "terminating": "#6b4c9a",
}
_INSERTION_COLOURS = {"timetable": "#8794a3", "inserted": BLUE}
_TRACK_HEIGHT, _GROUP_PITCH, _GROUP_HEIGHT = 0.74, 0.62, 0.38
_INCHES_PER_ROW = 0.23
_LETTERS_ACROSS = 135
_MOST_BARS = 20
_LONGEST_NAME = 26


def short_name(name: str) -> str:
    """A name that fits in a figure. A long one loses its middle, as names often differ only at the end."""
    name = format_value(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 9]}…{name[-8:]}"


def occupation_chart(
    simulation: StationSimulation, start_min: float, end_min: float, inserted: Collection[str] | None = None
) -> Figure:
    """One day of tracks and switch groups. Colour is the kind of train, or whether it is `inserted`."""
    colours = _KIND_COLOURS if inserted is None else _INSERTION_COLOURS
    is_inserted = pl.col("train").str.replace(r"/\d+$", "").is_in(list(inserted or ()))
    shade = (
        pl.col("kind").str.replace("^(front|rear)_", "")
        if inserted is None
        else pl.when(is_inserted).then(pl.lit("inserted")).otherwise(pl.lit("timetable"))
    )
    tracks, groups = simulation.tracks["track"], simulation.switch_groups["switch_group"]
    places = {("track", track): float(row) for row, track in enumerate(tracks)}
    places |= {
        ("switch_group", group): len(tracks) + 0.2 + _GROUP_PITCH * row for row, group in enumerate(groups)
    }
    depth, panels = max(places.values()) + 0.6, 2 if end_min - start_min > DAY_MIN / 2 else 1
    edges, seen = np.linspace(start_min, end_min, panels + 1), set()
    with chart(panels, height_in=panels * (_INCHES_PER_ROW * depth + 0.45) + 0.35) as (figure, all_axes):
        for axes, left, right in zip(all_axes, edges, edges[1:], strict=False):
            events = simulation.events_between(left, right).with_columns(shade=shade)
            seen |= {*events["shade"], *events["operation"].unique()}
            _draw_occupations(axes, events, places, colours, (right - left) / _LETTERS_ACROSS)
            _draw_maintenance(axes, simulation, left, right)
            names = [("" if kind == "track" else "switch ") + short_name(name) for kind, name in places]
            axes.set_yticks(list(places.values()), names, fontsize=7.5)
            axes.set(xlim=(left, right), ylim=(depth, -0.6))
            axes.xaxis.set_major_locator(
                MultipleLocator(60 if right - left > 180 else 15 if right - left > 30 else 5)
            )
            axes.xaxis.set_major_formatter(
                FuncFormatter(lambda at, _: f"{(at - start_min) // 60:02.0f}:{at % 60:02.0f}")
            )
            axes.tick_params(axis="y", length=0)
            axes.grid(visible=False, axis="y")
        keys = [Patch(color=colour, label=name) for name, colour in colours.items() if name in seen]
        keys += [Patch(color=INK, label="waiting")] * ("wait" in seen)
        keys += [Patch(color=LIGHT, label="maintenance")] * (simulation.scenario.maintenance is not None)
        figure.legend(handles=keys, loc="outside upper center", ncols=max(1, len(keys)), handlelength=1)
    return figure


def _draw_occupations(
    axes: Axes,
    events: pl.DataFrame,
    places: dict[tuple[str, str], float],
    colours: dict[str, str],
    letter_min: float,
) -> None:
    def bars(rows: pl.DataFrame, top: float, height: float, **style: object) -> None:
        spans = rows.select("start_min", pl.col("end_min") - pl.col("start_min")).rows()
        axes.broken_barh(spans, (top, height), **style)  # type: ignore[arg-type]

    for (resource_type, resource), rows in events.group_by("resource_type", "resource", maintain_order=True):
        if resource_type == "route":
            continue
        place = places[resource_type, resource]
        if resource_type == "switch_group":
            fills = [colours[shade] for shade in rows["shade"]]
            bars(rows, place - _GROUP_HEIGHT / 2, _GROUP_HEIGHT, facecolors=fills, linewidth=0)
            continue
        stays = rows.group_by("train", "shade", maintain_order=True).agg(
            pl.min("start_min"), pl.max("end_min")
        )
        fills = [colours[shade] for shade in stays["shade"]]
        bars(
            stays,
            place - _TRACK_HEIGHT / 2,
            _TRACK_HEIGHT,
            facecolors=fills,
            edgecolor="white",
            linewidth=0.4,
        )
        bars(
            rows.filter(operation="wait"), place + _TRACK_HEIGHT / 2 - 0.14, 0.14, facecolors=INK, linewidth=0
        )
        for train, _, start, end in stays.rows():
            if end - start > letter_min * (len(train) + 1):
                axes.text(
                    (start + end) / 2,
                    place,
                    format_value(train),
                    ha="center",
                    va="center",
                    fontsize=6.5,
                    color="white",
                )


def _draw_maintenance(axes: Axes, simulation: StationSimulation, left: float, right: float) -> None:
    if window := simulation.scenario.maintenance:
        for day in range(int(left // DAY_MIN) - 1, int(right // DAY_MIN) + 1):
            closing = day * DAY_MIN + window.start_min
            axes.axvspan(closing, closing + window.duration_min, color=LIGHT, linewidth=0, zorder=0)


def utilisation_chart(simulation: StationSimulation) -> Figure:
    """The busiest tracks and switch groups, with the bottleneck of each picked out."""
    tables = {"Tracks": simulation.tracks, "Switch groups": simulation.switch_groups}
    tables = {title: busiest_first(table).head(_MOST_BARS) for title, table in tables.items() if table.height}
    rows = max(table.height for table in tables.values())
    with chart(1, len(tables), height_in=0.8 + 0.22 * rows, sharex=True) as (figure, all_axes):
        for axes, (title, table) in zip(all_axes, tables.items(), strict=True):
            colours = [ORANGE, *[BLUE] * (table.height - 1)]
            bars = axes.barh(range(table.height), table["utilisation_pct"], 0.7, color=colours)
            axes.bar_label(bars, fmt="%.0f%%", padding=3, fontsize=8)
            axes.set_yticks(range(table.height), [short_name(name) for name in table.to_series()])
            axes.set(
                title=title, xlabel="share of the time occupied (%)", xlim=(0, 108), ylim=(rows - 0.4, -0.6)
            )
            axes.tick_params(axis="y", length=0)
            axes.grid(visible=False, axis="y")
    return figure


def punctuality_chart(capacity: StationCapacity, curve: pl.DataFrame) -> Figure:
    """Mean delay and the share on time against the number of trains."""
    marks = {"greedy": (capacity.greedy_trains, GREY), "search": (capacity.search_trains, GREEN)}
    target_pct = 100 * capacity.simulation.scenario.capacity.punctuality
    with chart(1, 2, height_in=3.1, sharex=True) as (figure, (delay, on_time)):
        for axes, metric, scale in ((delay, "mean_delay_min", 1), (on_time, "on_time_share", 100)):
            mean, low, high = (scale * curve[metric + end].to_numpy() for end in ("", "_low", "_high"))
            axes.fill_between(curve["trains"], low, high, color=BLUE, alpha=0.2, linewidth=0)
            axes.plot(curve["trains"], mean, color=BLUE, marker="o", markersize=2.5)
            for name, (trains, colour) in marks.items():
                axes.axvline(trains, color=colour, linewidth=1, linestyle="--", label=f"{name}: {trains:,}")
            axes.set_xlabel("trains")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        on_time.axhline(target_pct, color=ORANGE, linewidth=1, label=f"target: {target_pct:g}%")
        if capacity.punctual_trains is not None:
            label = f"meets the target: {capacity.punctual_trains:,}"
            on_time.plot(capacity.punctual_trains, target_pct, "D", color=ORANGE, markersize=6, label=label)
        delay.set(title="Mean delay (min)", ylim=(0, None))
        on_time.set_title("Departures on time (%)")
        figure.legend(*on_time.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
