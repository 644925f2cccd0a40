"""The figures of a study's report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fastyard.display import percent
from fastyard.port.description import key_in_words
from fastyard.port.formulas import Fit
from fastyard.port.sizing import Recommendation
from fastyard.port.sizing.caveats import case_name
from fastyard.port.sizing.robust import RESOURCES
from fastyard.report.fit_figures import against_simulation
from fastyard.report.style import BLUE, GREY, INK, LIGHT, ORANGE, PALETTE, RED, SHADES, SKY, WIDTH_IN, chart

Case = Mapping[str, Any]

_PANELS_A_ROW = 3
_LABELS_IN = 0.72  # the room for an upright axis's numbers and name
_MOST_LABELLED_CELLS = 10
_LEAST_WAIT_H = 1e-3
_BEYOND_LIMITS = "#f6dfc4"


def case_title(result: Recommendation, case: Case) -> str:
    """A case's name, short enough for a panel or a legend."""
    # The tonnage already tells the rates of trains apart.
    name = case_name(case, [key for key in result.keys if key != "trains_per_h"])
    return name if len(name) <= 30 else f"{name[:29]}…"


@contextmanager
def fixed_chart(
    rows: int = 1, columns: int = 1, *, height_in: float, left_in: float = _LABELS_IN, sharey: bool = False
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A `chart` with set margins, which draws twice as fast as one that measures its labels."""
    with chart(rows, columns, height_in=height_in, sharey=sharey) as (figure, panels):
        figure.set_layout_engine(None)
        yield figure, panels
        labels = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
        legend_in = 0.1 + 0.2 * math.ceil(len(labels) / _legend_columns(labels)) if labels else 0
        top_in, right_in, bottom_in = 0.27, 0.22, 0.48 + legend_in
        across_in, down_in = 0.4 if sharey else _LABELS_IN, 0.78
        panel_width_in = (WIDTH_IN - left_in - right_in - (columns - 1) * across_in) / columns
        panel_height_in = (height_in - top_in - bottom_in - (rows - 1) * down_in) / rows
        figure.subplots_adjust(
            left=left_in / WIDTH_IN,
            right=1 - right_in / WIDTH_IN,
            bottom=bottom_in / height_in,
            top=1 - top_in / height_in,
            wspace=across_in / panel_width_in,
            hspace=down_in / panel_height_in,
        )


def _legend_columns(labels: Sequence[str]) -> int:
    return len(labels) if sum(len(label) + 8 for label in labels) < 135 else 3


def legend_below(figure: Figure, handles: Sequence[Any]) -> None:
    """Set a legend under the whole of a `fixed_chart`."""
    labels = [handle.get_label() for handle in handles]
    figure.legend(handles, labels, loc="lower center", ncols=_legend_columns(labels), columnspacing=1.4)


def labelled(axes: Axes) -> list[Any]:
    """The marks on a panel that have a label."""
    return axes.get_legend_handles_labels()[0]


@contextmanager
def _panels(count: int, row_height_in: float, legend: Sequence[Any]) -> Iterator[tuple[Figure, list[Axes]]]:
    """A panel a case. The legend takes a spare panel if there is one."""
    columns = min(count + 1, _PANELS_A_ROW)
    rows = math.ceil(count / columns)
    with fixed_chart(rows, columns, height_in=rows * row_height_in + 0.3) as (figure, panels):
        yield figure, panels[:count]
        for spare in panels[count:]:
            spare.set_axis_off()
        if panels[count:]:
            panels[count].legend(
                handles=legend, loc="center left", bbox_to_anchor=(-0.15, 0.5), labelspacing=0.9
            )
        else:
            legend_below(figure, legend)


def whole_ticks(*axes: Any) -> None:
    """Put ticks only at whole numbers."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def satisfaction_legend() -> list[Patch]:
    """What the cells of `draw_satisfaction` mean."""
    return [
        Patch(facecolor=SHADES(0.55), edgecolor=ORANGE, linewidth=2, label="Recommended"),
        Patch(facecolor=SHADES(0.3), label="Feasible, with its satisfaction"),
        Patch(facecolor=_BEYOND_LIMITS, label="Breaks a limit"),
        Patch(facecolor=LIGHT, label="Overloaded, or never settles"),
    ]


def satisfaction(result: Recommendation, cases: Sequence[Case]) -> Figure:
    """Satisfaction over crews × tipplers."""
    with _panels(len(cases), 2.7, satisfaction_legend()) as (figure, panels):
        for axes, case in zip(panels, cases, strict=True):
            draw_satisfaction(axes, result, case)
    return figure


def draw_satisfaction(axes: Axes, result: Recommendation, case: Case) -> None:
    """One case's grid of designs."""
    designs = result.candidates.filter(case=case["case"])
    (crews, row), (tipplers, column) = (
        np.unique(designs[pool].to_numpy(), return_inverse=True) for pool in ("crews", "tipplers")
    )
    score, refusal = np.full((2, len(crews), len(tipplers)), np.nan)
    score[row, column] = designs.select(pl.when("feasible").then("satisfaction")).to_series().to_numpy()
    refusal[row, column] = designs["satisfaction"].is_not_null().to_numpy()
    is_small = max(score.shape) <= _MOST_LABELLED_CELLS
    look: dict[str, Any] = {"shading": "flat", "vmin": 0, "edgecolor": "white", "linewidth": 0.8 * is_small}
    edges = np.arange(len(tipplers) + 1) - 0.5, np.arange(len(crews) + 1) - 0.5
    axes.pcolormesh(
        *edges, refusal, cmap=ListedColormap([LIGHT, _BEYOND_LIMITS]), vmax=1, rasterized=not is_small, **look
    )
    axes.pcolormesh(*edges, 0.12 + score, cmap=SHADES, vmax=1.12, rasterized=not is_small, **look)
    for y, x in np.argwhere(~np.isnan(score)) if is_small else ():
        text, colour = f"{score[y, x]:.2f}".removeprefix("0"), "white" if score[y, x] > 0.45 else INK
        axes.text(x, y, text, ha="center", va="center", size=7, color=colour)
    if case["crews"] is not None:
        corner = (
            np.searchsorted(tipplers, case["tipplers"]) - 0.5,
            np.searchsorted(crews, case["crews"]) - 0.5,
        )
        axes.add_patch(
            Rectangle(corner, 1, 1, fill=False, edgecolor=ORANGE, linewidth=2, clip_on=False, zorder=3)
        )
    for axis, counts in ((axes.xaxis, tipplers), (axes.yaxis, crews)):
        step = math.ceil(len(counts) / _MOST_LABELLED_CELLS)
        axis.set_ticks(range(0, len(counts), step), map(str, counts[::step]))
    axes.set(title=case_title(result, case), xlabel="Tipplers", ylabel="Crews")
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def waits(result: Recommendation, cases: Sequence[Case]) -> Figure:
    """Each pool's wait against its utilisation, with the other pool as recommended."""
    sizing = result.scenario.sizing
    pools = (("crew", "tipplers", sizing.max_crew_wait_h), ("tippler", "crews", sizing.max_tippler_wait_h))
    with fixed_chart(1, 2, height_in=3.6, sharey=True) as (figure, panels):
        for axes, (pool, other, limit_h) in zip(panels, pools, strict=True):
            x, y = f"{pool}_utilisation", f"{pool}_wait_h"
            for case, colour in zip(cases, PALETTE, strict=False):
                held = case[other] or case[f"nearest_{other}"]
                line = result.candidates.filter(
                    pl.col(y) >= _LEAST_WAIT_H, pl.col(other) == held, case=case["case"], converged=True
                )
                axes.plot(
                    line[x], line[y], marker="o", color=colour, linewidth=1.2, label=case_title(result, case)
                )
                if (case[y] or 0) >= _LEAST_WAIT_H:
                    axes.plot(case[x], case[y], "o", markersize=10, markerfacecolor="none", color=colour)
            axes.axhline(limit_h, color=GREY, linestyle="--", linewidth=1, label="Limit")
            axes.set(title=f"{pool.capitalize()}s", xlabel="Utilisation", yscale="log")
            axes.set_xlim(right=1)
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panels[0].set_ylabel("Mean wait (h)")
        legend_below(figure, labelled(panels[0]))
    return figure


def tracks_legend(result: Recommendation, *, with_formula: bool) -> list[Any]:
    """What the marks of `draw_tracks` mean."""
    return [
        Patch(
            facecolor=BLUE,
            label=f"Enough for {percent(result.scenario.sizing.track_service_level)} of the time",
        ),
        Patch(
            facecolor=SKY,
            label="The rest of the time",
        ),
        Line2D([], [], color=ORANGE, label="Mean, as simulated"),
        *([Line2D([], [], color=RED, linestyle=":", label="Mean, by equation (19)")] * with_formula),
    ]


def tracks(result: Recommendation, cases: Sequence[Case], formula_means: Mapping[int, float]) -> Figure:
    """The share of the time with each number of tracks occupied, in the recommended designs."""
    with _panels(len(cases), 2.1, tracks_legend(result, with_formula=bool(formula_means))) as (
        figure,
        panels,
    ):
        for axes, case in zip(panels, cases, strict=True):
            draw_tracks(axes, case, formula_means.get(case["case"]))
            axes.set_title(case_title(result, case))
        widest, tallest = (max(axes.viewLim.max[side] for axes in panels) for side in (0, 1))
        for axes in panels:
            axes.set(xlim=(-0.8, widest), ylim=(0, tallest))
    return figure


def draw_tracks(axes: Axes, case: Case, formula_mean: float | None = None) -> None:
    """One case's distribution of occupied tracks."""
    shares, enough = np.array(case["tracks_share"]), case["tracks"]
    shares = shares[: max(np.searchsorted(shares.cumsum(), 0.998), enough + 1) + 1]
    counts = np.arange(len(shares))
    axes.bar(counts, shares, 0.85, color=np.where(counts <= enough, BLUE, SKY).tolist())
    axes.axvline(case["tracks_mean"], color=ORANGE)
    if formula_mean is not None:
        axes.axvline(formula_mean, color=RED, linestyle=":")
    axes.annotate(
        f"{enough} in use",
        (enough, shares[min(enough, len(shares) - 1)]),
        (5, 20),
        textcoords="offset points",
        weight="bold",
        arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.8, "relpos": (0, 0)},
    )
    axes.set(xlabel="Tracks occupied", ylabel="Share of time")
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(visible=False, axis="x")
    whole_ticks(axes.xaxis)


def probabilities(result: Recommendation, cases: Sequence[Case]) -> Figure:
    """The probability that each number suffices, as in the paper's Figs 4 to 6."""
    confidence = result.scenario.sizing.confidence
    with fixed_chart(1, 3, height_in=3.1, sharey=True) as (figure, panels):
        for axes, resource in zip(panels, RESOURCES, strict=True):
            curves = result.probabilities.filter(
                pl.col("case").is_in([case["case"] for case in cases]), resource=resource
            )
            seen = curves.filter(pl.col("probability") > 0)["count"].to_list() or [1]
            counts = np.arange(max(min(seen) - 1, 1), max(seen) + 1)
            for case, colour in zip(cases, PALETTE, strict=False):
                own = np.array([0, *curves.filter(case=case["case"])["probability"]])
                axes.plot(
                    counts,
                    own.take(counts, mode="clip"),
                    marker="o",
                    color=colour,
                    label=case_title(result, case),
                )
            axes.axhline(confidence, color=GREY, linestyle="--", linewidth=1, label=percent(confidence))
            axes.set(xlabel=resource.capitalize(), ylim=(-0.03, 1.03))
            whole_ticks(axes.xaxis)
        panels[0].set_ylabel("Probability that they suffice")
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
        legend_below(figure, labelled(panels[0]))
    return figure


def fitted(fits: Mapping[str, Fit]) -> Figure:
    """The waits of the published formulas, and of each fit, against simulated ones."""
    with fixed_chart(1, 2, height_in=3.9) as (figure, panels):
        for axes, pool in zip(panels, ("crew", "tippler"), strict=True):
            against_simulation(axes, fits, [pool])
        legend_below(figure, labelled(panels[0]))
    return figure


def sensitivity(indices: pl.DataFrame) -> Figure:
    """Sobol's first-order and total indices, with their intervals."""
    indices = indices.sort("total")
    places = np.arange(indices.height)
    with chart(height_in=1.2 + 0.45 * indices.height) as (figure, (axes,)):
        for name, words, colour, shift in (
            ("total", "With its interactions", BLUE, 0.19),
            ("first_order", "Alone", SKY, -0.19),
        ):
            axes.barh(places + shift, indices[name], 0.36, color=colour, label=words)
            axes.hlines(
                places + shift, indices[f"{name}_low"], indices[f"{name}_high"], color=INK, linewidth=1
            )
        axes.set_yticks(places, map(key_in_words, indices["key"]))
        axes.set_xlabel("Share of the variance")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(visible=False, axis="y")
        figure.legend(loc="outside lower center", ncols=2)
    return figure
