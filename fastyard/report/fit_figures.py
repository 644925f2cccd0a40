"""The figure of a fit: its waits against simulated ones."""

from collections.abc import Mapping, Sequence

import polars as pl
from matplotlib.axes import Axes

from fastyard.port.formulas import Fit
from fastyard.report.style import GREY, INK, ORANGE, SKY

FORMULA_NAMES = {
    "published": "As published",
    "paper": "The paper's form, refitted",
    "surrogate": "The surrogate form",
}
_COLOURS = {"published": ORANGE, "paper": SKY, "surrogate": INK}


def against_simulation(axes: Axes, fits: Mapping[str, Fit], pools: Sequence[str]) -> None:
    """The waits of the published formulas, and of each fit, at the held-out points of those pools."""
    held_out = {form: fit.held_out.filter(pl.col("pool").is_in(pools)) for form, fit in fits.items()}
    simulated = pl.concat(held_out.values())["simulated_wait_h"].to_numpy()
    span = (simulated.min() / 5, simulated.max() * 5) if len(simulated) else (0.01, 10)
    series = [("published", next(iter(held_out.values())), "published_wait_h")]
    series += [(form, points, "refit_wait_h") for form, points in held_out.items()]
    for formulas, points, column in series:
        axes.plot(
            points["simulated_wait_h"],
            points[column].to_numpy().clip(*span),
            "o",
            color=_COLOURS[formulas],
            markersize=3,
            alpha=0.7,
            markeredgewidth=0,
            label=FORMULA_NAMES[formulas],
        )
    axes.plot(span, span, color=GREY, linewidth=1, label="Exact", zorder=1)
    axes.set(
        title="Wait for " + " and ".join(f"{pool}s" for pool in pools),
        xlabel="Simulated (h)",
        ylabel="By formula (h)",
        xscale="log",
        yscale="log",
    )
