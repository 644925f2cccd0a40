"""Figures outside a page: on the axes that a result's `plot` method is given, or in an image file."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from fastyard.errors import InputError
from fastyard.report.style import styled

WIDTH_IN = 6.4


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
