"""The figures of a sweep's points, and of a sensitivity."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from fastyard.display import format_value, label
from fastyard.report.plotting import on_axes
from fastyard.report.style import BLUE, INK, PALETTE, SHADES, SKY
from fastyard.sweep.curves import Curves

_MOST_MARKED = 40  # a line of more points has a band in place of markers and bars
_MOST_DRAWN_SINGLY = 5_000  # more dots than this are one image, to keep an SVG or a PDF small


def draw_curves(curves: Curves, ax: Axes | None) -> Axes:
    """A metric against `x`, with a line for each value of `by`. A point with no value leaves a gap."""
    points, metric, x, by = curves.points, curves.metric, curves.x, curves.by
    points = points.with_columns(pl.col(metric, f"{metric}_low", f"{metric}_high").cast(pl.Float64))
    names = None
    if not points[x].dtype.is_numeric() or points[x].has_nulls():
        names = points[x].unique(maintain_order=True).to_list()
        points = points.with_columns(pl.Series(x, map(names.index, points[x])))
    is_joined = not (names or curves.is_scattered)
    with on_axes(ax) as ax:
        if by and points[by].dtype.is_numeric() and points[by].n_unique() > _MOST_MARKED:
            _draw_cloud(ax, points, metric, x, by)
        elif by:
            lines = points.sort(by, nulls_last=True).partition_by(by)
            for place, line in enumerate(lines):
                is_few = len(lines) <= len(PALETTE)
                colour = PALETTE[place] if is_few else SHADES(0.25 + 0.75 * place / (len(lines) - 1))
                _draw_line(ax, line.sort(x), metric, x, colour, _name(line[by][0]), is_joined=is_joined)
            ax.legend(title=label(by), ncols=1 + (len(lines) - 1) // 12)
        else:
            _draw_line(ax, points.sort(x), metric, x, BLUE, None, is_joined=is_joined)
        if points["is_doubted"].filter(points[metric].is_not_null()).any():
            ax.set_title(
                "A hollow point's run was too short for its interval.", loc="right", size=8, weight="normal"
            )
        known = points[metric].drop_nulls().to_numpy()
        if 20 * known.min() < known.max() < 1e4 * known.min():  # one busy point would flatten all the others
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if names:
            ax.set_xticks(range(len(names)), map(_name, names))
            ax.set_xlim(-0.5, len(names) - 0.5)
        elif points[x].dtype.is_integer():
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel=label(x), ylabel=label(metric))
    return ax


def _name(value: object) -> str:
    return "unset" if value is None else f"{value:g}" if isinstance(value, float) else format_value(value)


def _draw_line(
    ax: Axes, line: pl.DataFrame, metric: str, x: str, colour: Any, name: str | None, *, is_joined: bool
) -> None:
    at, mean, low, high = (
        line[column].to_numpy() for column in (x, metric, f"{metric}_low", f"{metric}_high")
    )
    if np.isnan(mean).all():
        name = name and f"{name}: overloaded"
    if is_joined and line.height > _MOST_MARKED:
        ax.fill_between(at, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.plot(at, mean, color=colour, label=name)
    else:
        bars = [mean - low, high - mean]
        ax.errorbar(at, mean, bars, fmt="o-" if is_joined else "o", color=colour, capsize=2, label=name)
    if (doubted := line["is_doubted"].to_numpy()).any():
        ax.plot(
            at[doubted], mean[doubted], "o", color=colour, markerfacecolor="white", markersize=5, zorder=3
        )


def _draw_cloud(ax: Axes, points: pl.DataFrame, metric: str, x: str, by: str) -> None:
    """Sampled points share no value of `by`, so a colour shows it."""
    is_image = points.height > _MOST_DRAWN_SINGLY
    ax.vlines(
        points[x], points[f"{metric}_low"], points[f"{metric}_high"], SKY, linewidth=0.6, rasterized=is_image
    )
    dots = ax.scatter(
        points[x], points[metric], s=12, c=points[by], cmap="viridis", zorder=3, rasterized=is_image
    )
    doubted = points.filter("is_doubted")
    ax.scatter(doubted[x], doubted[metric], s=3, c="white", zorder=4, rasterized=is_image)
    ax.figure.colorbar(dots, ax=ax, label=label(by))


def draw_indices(indices: pl.DataFrame, title: str, ax: Axes | None) -> Axes:
    """Two bars for each key, the largest at the top."""
    with on_axes(ax, height_in=1.4 + 0.5 * indices.height) as ax:
        places = np.arange(indices.height)
        for name, words, shift, colour in (
            ("first_order", "alone", -0.2, SKY),
            ("total", "in all", 0.2, BLUE),
        ):
            index = indices[name]
            bars = np.array([index - indices[f"{name}_low"], indices[f"{name}_high"] - index])
            ax.barh(places + shift, index, 0.38, xerr=bars, color=colour, ecolor=INK, capsize=2, label=words)
        ax.set_yticks(places, indices["key"])
        ax.set(xlim=(0, 1), ylim=(indices.height - 0.5, -0.5), xlabel=title)
        ax.grid(False, axis="y")
        ax.legend(loc="lower right")
    return ax
