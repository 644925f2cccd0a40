"""Figures outside a page: on the axes that a result's `plot` method is given, or in an image file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from fastyard.errors import InputError
from fastyard.files import replacing
from fastyard.report.style import chart, styled

WIDTH_IN = 6.4
_DPI = 200


@contextmanager
def on_axes(ax: Axes | None, *, height_in: float = 4.0) -> Iterator[Axes]:
    """Yield the user's axes to draw on, or new ones that `pyplot.show` and a notebook will display."""
    if ax is None:
        from matplotlib import pyplot

        # Made outside the style, which would undo the settings that a notebook makes for its first figure.
        figure = pyplot.figure(figsize=(WIDTH_IN, height_in), layout="constrained")
        with styled():
            ax = figure.add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a value of type {type(ax).__name__}.")
    with styled():
        yield ax
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":  # its default labels are mathtext, which the style switches off
            axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(NullFormatter())


def write_image(path: Path, draw: Callable[[Axes], object]) -> None:
    """Draw on new axes, and save them in the format that the file's name asks for, all or nothing."""
    with chart(height_in=4.0, width_in=WIDTH_IN) as (figure, (ax,)):
        draw(ax)
    with styled(), replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=_DPI)
