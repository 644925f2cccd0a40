"""The Gantt chart of a sequencing, alone or on a page with its tables."""

import itertools
from pathlib import Path

import matplotlib.figure
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from rich.cells import cell_len

from fastyard.display import spell
from fastyard.files import PathLike, check_output, replacing
from fastyard.report import page, style
from fastyard.sequencing import FinishSpread, Sequencing, summary

GANTT_SUFFIXES = (".html", ".svg", ".png", ".pdf")

_TRAIN_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.RED, style.GREY)
_TINT = 0.5
_BAR_HEIGHT = 0.76
_LABEL_PT = 7.5
_LETTER_IN = 0.66 * _LABEL_PT / 72
_PLOT_WIDTH_IN = style.WIDTH_IN - 1.6
_MOST_NAMED_ROWS = 40
_MOST_LETTERS = 22
# Past this many bars an image is smaller than their outlines, and no label would fit.
_MOST_VECTOR_BARS = 2_000
_MOST_TABLE_CELLS = 20_000


def write_gantt(result: Sequencing, path: PathLike, *, spread: FinishSpread | None = None) -> Path:
    """Write the chart as SVG, PNG or PDF; or as an HTML page that adds the schedule and any `spread`."""
    path = check_output(path, suffixes=GANTT_SUFFIXES)
    kind = path.suffix.lower().removeprefix(".")
    if kind == "html":
        return page.write_page(path, "Train sequence", _blocks(result, spread))
    figure = _gantt(result)
    with replacing(path) as draft, style.styled():
        figure.savefig(draft, format=kind, dpi=200)
    return path


def _blocks(result: Sequencing, spread: FinishSpread | None) -> list[page.Block]:
    caption = (
        "A row is a crew and a colour is a train; gaps are idle time. Where a name does not fit, "
        "a bar shows the train's position in the best order, after #."
    )
    blocks: list[page.Block] = [
        page.Lead(summary.headline(result)),
        page.Paragraph(f"Order: {spell(result.order)}"),
        page.Figure(_gantt(result), caption),
        page.Heading("Schedule"),
    ]
    if result.schedule.height <= _MOST_TABLE_CELLS:
        rows = summary.schedule_rows(result)
        blocks.append(page.Table(rows, "Minutes from the start.", raw_headings=True))
    else:
        blocks.append(page.Paragraph("The schedule is too long for a page. --out writes it to a table file."))
    blocks += [page.Heading("Crews"), page.Paragraph(summary.totals(result)), page.Table(result.crews)]
    if spread:
        blocks += [
            page.Heading("When durations vary"),
            page.Paragraph(summary.spread_verdict(spread)),
            page.Figure(_finish_times(spread), "Both orders meet the same random durations."),
            page.Table(summary.spread_rows(spread), "The makespan. ± is the 95% interval of its mean."),
        ]
    return blocks


def _gantt(result: Sequencing) -> matplotlib.figure.Figure:
    operations = result.crews["operation"].to_list()
    panel_in = 0.6 + min(0.34 * len(operations), 3.0 + 0.06 * min(len(operations), _MOST_NAMED_ROWS))
    span_min = 1.02 * max(result.given_makespan_min, result.makespan_min) or 1.0
    saving = f", {summary.clock(result.saving_min)} min sooner" if result.saving_min else ""
    found = "Best order" if result.proven_optimal else "Best order found"
    panels = {
        f"{found}: {summary.clock(result.makespan_min)} min{saving}": result.schedule,
        f"Given order: {summary.clock(result.given_makespan_min)} min": result.given_schedule,
    }
    with style.chart(2, height_in=2 * panel_in + 0.3, sharex=True) as (figure, all_axes):
        for axes, (title, schedule) in zip(all_axes, panels.items(), strict=True):
            _draw_bars(axes, schedule, result.order, len(operations), _PLOT_WIDTH_IN / span_min)
            axes.axvline(result.makespan_min, color=style.INK, linewidth=0.9, linestyle=(0, (4, 2)))
            rows = range(0, len(operations), -(-len(operations) // _MOST_NAMED_ROWS))
            axes.set_yticks(rows, [_shortened(operations[row]) for row in rows])
            axes.set(title=title, xlim=(0, span_min), ylim=(len(operations) - 0.45, -0.55))
            axes.tick_params(axis="y", length=0)
            axes.tick_params(axis="x", labelbottom=True)
            axes.grid(axis="y", visible=False)
        all_axes[-1].set_xlabel("minutes from the start")
    return figure


def _shortened(name: str) -> str:
    return spell(name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…")


def _draw_bars(
    axes: Axes, schedule: pl.DataFrame, order: tuple[str, ...], operations: int, inch_a_min: float
) -> None:
    """A train has the same colour and label in both panels."""
    positions = dict(zip(order, itertools.count()))
    trains = np.array([positions[train] for train in schedule["train"]], np.int64)
    rows = np.arange(schedule.height) % operations
    starts, ends = schedule["start_min"].to_numpy(), schedule["end_min"].to_numpy()
    top, bottom = rows - _BAR_HEIGHT / 2, rows + _BAR_HEIGHT / 2
    corners = np.array([(starts, top), (ends, top), (ends, bottom), (starts, bottom)]).transpose(2, 0, 1)
    colours = 1 - _TINT * (1 - np.array([to_rgb(colour) for colour in _TRAIN_COLOURS]))
    is_dense = schedule.height > _MOST_VECTOR_BARS
    axes.add_collection(
        PolyCollection(
            list(corners),
            facecolors=colours[trains % len(colours)],
            edgecolors="white",
            linewidths=0 if is_dense else 0.6 if len(order) <= 40 else 0.2,
            rasterized=is_dense,
        )
    )
    if is_dense or operations > _MOST_NAMED_ROWS:
        return
    for train, row, start, end in zip(trains.tolist(), rows.tolist(), starts, ends, strict=True):
        name = spell(order[train])
        for text in (name, f"#{train + 1}"):
            if (cell_len(text) + 0.4) * _LETTER_IN <= (end - start) * inch_a_min:
                axes.text((start + end) / 2, row, text, ha="center", va="center_baseline", size=_LABEL_PT)
                break


def _finish_times(spread: FinishSpread) -> matplotlib.figure.Figure:
    low, high = np.percentile(spread.runs.to_numpy(), [0.05, 99.8])
    edges = np.histogram_bin_edges([low, high], 50)
    shares = np.linspace(0.001, 0.999, 300)
    with style.chart(1, 2, height_in=2.9, sharex=True) as (figure, (density, cumulative)):
        for name, colour in (("best", style.BLUE), ("given", style.ORANGE)):
            minutes = spread.runs[f"{name}_min"].to_numpy()
            heights = 100 * np.histogram(minutes, edges)[0] / len(minutes)
            density.stairs(heights, edges, fill=True, color=colour, alpha=0.2)
            density.stairs(heights, edges, color=colour, linewidth=1.4)
            cumulative.plot(np.quantile(minutes, shares), 100 * shares, color=colour, label=f"{name} order")
        density.set(title="Makespan", xlabel="minutes", ylabel="replications (%)")
        cumulative.set(title="Chance of having finished", xlabel="minutes", ylabel="%", ylim=(0, 100))
        cumulative.legend(loc="lower right")
    return figure
