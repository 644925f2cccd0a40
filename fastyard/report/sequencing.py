"""The Gantt chart of a sequencing, alone or on a page with its tables."""

import math
from collections.abc import Iterator
from pathlib import Path

import matplotlib.figure
import numpy as np
import polars as pl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.text import Text
from numpy.typing import NDArray
from rich.cells import cell_len

from fastyard.blocks import Block, Figure
from fastyard.display import format_value
from fastyard.errors import InputError, warn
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
_MOST_NAMED = 40  # trains or operations
_MOST_LETTERS = 22
# Past this many bars an image is smaller than their outlines.
_MOST_VECTOR_BARS = 2_000
_MOST_TABLE_CELLS = 20_000


def write_gantt(result: Sequencing, path: PathLike, *, spread: FinishSpread | None = None) -> Path:
    """Draw the best order above the given one.

    Parameters
    ----------
    result : Sequencing
        What `sequence_trains` returned.
    path : path
        A .svg, .png or .pdf file for the chart alone, or an .html page that adds the schedule.
    spread : FinishSpread, optional
        Adds the distribution of the makespan to a page.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If `result` is not a `Sequencing`, or the file's name has another ending.

    Warns
    -----
    FastyardWarning
        If a PNG or PDF needs letters that no installed font has.

    Examples
    --------
    >>> import tempfile
    >>> from fastyard import read_durations, sequence_trains
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_gantt(sequence_trains(read_durations()), f"{folder}/chart.svg").name
    'chart.svg'
    """
    if not isinstance(result, Sequencing):
        raise InputError(
            f"write_gantt needs the result of sequence_trains, not a value of type {type(result).__name__}."
        )
    path = check_output(path, suffixes=GANTT_SUFFIXES)
    kind = path.suffix.lower().removeprefix(".")
    if kind == "html":
        return page.write_page(path, "Train sequence", _blocks(result, spread))
    figure = _gantt(result)
    with replacing(path) as draft, style.styled():
        if kind != "svg":  # an SVG keeps its text, for the viewer's fonts to draw
            _choose_fonts(figure, path)
        figure.savefig(draft, format=kind, dpi=200)
    return path


def _choose_fonts(figure: matplotlib.figure.Figure, path: Path) -> None:
    """Add installed fonts for the letters that the usual one lacks, such as Chinese."""
    texts = figure.findobj(Text)
    missing = {letter for text in texts for letter in text.get_text() if not letter.isspace()}
    missing -= _letters_in(font_manager.findfont(font_manager.FontProperties()), missing)
    families = ["sans-serif"]
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's Last Resort font claims every letter, and draws a box for each.
        if missing and "Last Resort" not in font.name and (found := _letters_in(font.fname, missing)):
            families.append(font.name)
            missing -= found
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        warn(
            "missing-font",
            f"{path}: no installed font has the letters {''.join(sorted(missing)[:8])}, so they are drawn as "
            "boxes. Write .svg or .html, which use the viewer's fonts, or install a font that has them.",
        )


def _letters_in(font_file: str, letters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):  # matplotlib's list may name a font that has been removed
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _blocks(result: Sequencing, spread: FinishSpread | None) -> Iterator[Block]:
    yield from summary.answer_blocks(result)
    caption = "A row is a crew, a colour is a train, and a gap is idle time. The dashes mark the best finish."
    yield Figure(_gantt(result), caption)
    yield from summary.schedule_blocks(result, _MOST_TABLE_CELLS)
    yield from summary.crew_blocks(result)
    if spread:
        yield from summary.spread_blocks(spread)
        yield Figure(_finish_times(spread), "Both orders meet the same random durations.")


def _gantt(result: Sequencing) -> matplotlib.figure.Figure:
    operations = result.crews["operation"].to_list()
    panel_in = 0.7 + min(0.34 * len(operations), 3.0 + 0.06 * min(len(operations), _MOST_NAMED))
    span_min = 1.02 * max(result.given_makespan_min, result.makespan_min) or 1.0
    letter_min = _LETTER_IN * span_min / _PLOT_WIDTH_IN
    labels, key = _labels(result, letter_min)
    key_columns = max(1, int(style.WIDTH_IN / (0.6 + _LETTER_IN * max(map(cell_len, key), default=0))))
    height_in = 2 * panel_in + 0.3 + 0.17 * math.ceil(len(key) / key_columns)

    saving = f", {summary.clock(result.saving_min)} min sooner" if result.saving_min else ""
    found = "Best order" if result.proven_optimal else "Best order found"
    panels = {
        f"{found}: {summary.clock(result.makespan_min)} min{saving}": result.schedule,
        f"Given order: {summary.clock(result.given_makespan_min)} min": result.given_schedule,
    }
    with style.chart(2, height_in=height_in, sharex=True, gridspec_kw={"hspace": 0.06}) as (figure, all_axes):
        for axes, (title, schedule) in zip(all_axes, panels.items(), strict=True):
            _draw_bars(axes, schedule, result.order, len(operations))
            _label_bars(axes, schedule, labels, len(operations), letter_min)
            axes.axvline(result.makespan_min, color=style.INK, linewidth=0.9, linestyle=(0, (4, 2)))
            rows = range(0, len(operations), math.ceil(len(operations) / _MOST_NAMED))
            axes.set_yticks(rows, [_shortened(operations[row]) for row in rows])
            axes.set(title=title, xlim=(0, span_min), ylim=(len(operations) - 0.45, -0.55))
            axes.tick_params(axis="y", length=0)
            axes.tick_params(axis="x", labelbottom=True)
            axes.grid(axis="y", visible=False)
        all_axes[-1].set_xlabel("minutes from the start")
        if key:
            swatches = [Patch(color=colour) for colour in _colours(np.arange(len(key)))]
            figure.legend(
                swatches,
                key,
                loc="outside lower center",
                ncols=key_columns,
                fontsize=_LABEL_PT,
                handlelength=1,
            )
    return figure


def _shortened(name: str) -> str:
    return format_value(name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…")


def _fits(label: str, bar_min: float, letter_min: float) -> bool:
    return (cell_len(label) + 0.3) * letter_min <= bar_min


def _labels(result: Sequencing, letter_min: float) -> tuple[dict[str, str], list[str]]:
    """What each train's bars say, and a key. It is names where most fit, or else positions with a key."""
    if max(len(result.order), result.crews.height) > _MOST_NAMED:
        return {}, []
    names = {train: _shortened(train) for train in result.order}
    bars = result.schedule.select("train", pl.col("end_min") - pl.col("start_min")).rows()
    named = [train for train, bar_min in bars if _fits(names[train], bar_min, letter_min)]
    # Trains that are numbered already would be confused with positions.
    if (2 * len(named) >= len(bars) and set(named) == set(names)) or all(len(name) <= 2 for name in names):
        return names, []
    positions = {train: str(position) for position, train in enumerate(result.order, 1)}
    return positions, [f"{positions[train]}: {names[train]}" for train in result.order]


def _colours(positions: NDArray[np.int64]) -> NDArray[np.float64]:
    tints = 1 - _TINT * (1 - np.array([to_rgb(colour) for colour in _TRAIN_COLOURS]))
    return tints[positions % len(tints)]


def _draw_bars(axes: Axes, schedule: pl.DataFrame, order: tuple[str, ...], operations: int) -> None:
    """A train's colour follows its position in `order`, so it is the same in both panels."""
    positions = {train: position for position, train in enumerate(order)}
    rows = np.arange(schedule.height) % operations
    starts, ends = schedule["start_min"].to_numpy(), schedule["end_min"].to_numpy()
    top, bottom = rows - _BAR_HEIGHT / 2, rows + _BAR_HEIGHT / 2
    corners = np.array([(starts, top), (ends, top), (ends, bottom), (starts, bottom)]).transpose(2, 0, 1)
    is_dense = schedule.height > _MOST_VECTOR_BARS
    axes.add_collection(
        PolyCollection(
            list(corners),
            facecolors=_colours(np.array([positions[train] for train in schedule["train"]], np.int64)),
            edgecolors="white",
            linewidths=0 if is_dense else 0.6 if len(order) <= _MOST_NAMED else 0.2,
            rasterized=is_dense,
        )
    )


def _label_bars(
    axes: Axes, schedule: pl.DataFrame, labels: dict[str, str], operations: int, letter_min: float
) -> None:
    if not labels:
        return
    for bar, (train, start, end) in enumerate(schedule.select("train", "start_min", "end_min").iter_rows()):
        if _fits(labels[train], end - start, letter_min):
            middle, row = (start + end) / 2, bar % operations
            axes.text(middle, row, labels[train], ha="center", va="center_baseline", size=_LABEL_PT)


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
