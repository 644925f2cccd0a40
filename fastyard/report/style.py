"""One look for every figure. Nothing here touches pyplot or leaves matplotlib's settings changed."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter, NullLocator

INK = "#1d2733"
GREY = "#6b7683"
LIGHT = "#e3e7eb"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
SHADES = LinearSegmentedColormap.from_list("fastyard", ["#f1f7fb", "#8ec3e3", BLUE, "#063554"])

WIDTH_IN = 8.6
_RASTER_DPI = 150

_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})".replace("#", ""),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,  # Left unset, each title's place is searched for, which is slow.
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "grid.color": LIGHT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "svg.fonttype": "none",  # Text stays text: smaller, searchable, and in any script that the browser has.
    "text.color": INK,
    "text.parse_math": False,  # A "$" in a user's name is a dollar.
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """The style, for as long as figures are being built or saved."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@contextmanager
def chart(
    rows: int = 1, columns: int = 1, *, height_in: float = 3.2, width_in: float = WIDTH_IN, **subplots: Any
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure and a flat list of its axes, to be drawn on inside the `with` block.

    Further keywords, such as `sharey`, go to `Figure.subplots`.
    """
    with styled():
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                # The default labels of a logarithmic axis are mathtext, which is switched off.
                if isinstance(axis.get_major_formatter(), LogFormatter):
                    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
                    low, high = sorted(axis.get_view_interval())
                    if high > 100 * low:  # Minor ticks are slow to draw, and add little over many decades.
                        axis.set_minor_locator(NullLocator())
                if isinstance(axis.get_minor_formatter(), LogFormatter):
                    axis.set_minor_formatter(NullFormatter())


def to_svg(figure: Figure, *, salt: str = "fastyard") -> str:
    """An `<svg>` element, the same on every run. Figures on one page need different salts for their ids."""
    buffer = io.StringIO()
    with styled(), mpl.rc_context({"svg.hashsalt": salt}):
        # `savefig` would draw the figure twice.
        own_dpi, figure.dpi = figure.dpi, _RASTER_DPI
        FigureCanvasSVG(figure).print_svg(
            buffer, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
        figure.dpi = own_dpi
    svg = buffer.getvalue()
    return re.sub(r'<g id="[\w.]+_\d+"', "<g", svg[svg.index("<svg") :])
