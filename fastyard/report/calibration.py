"""The page that shows how well a calibrated scenario matches its log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from fastyard.blocks import Figure
from fastyard.display import label
from fastyard.errors import InputError
from fastyard.files import PathLike, check_output
from fastyard.port.calibration import Calibration, summary
from fastyard.port.calibration.arrivals import hourly_counts, whole_weeks
from fastyard.port.calibration.backtest import NEGLIGIBLE_H, TOLERANCE
from fastyard.port.calibration.distributions import Ranking, cdf
from fastyard.port.scenario import WEEK_MIN
from fastyard.report import page
from fastyard.report.style import BLUE, GREEN, GREY, INK, LIGHT, ORANGE, PURPLE, RED, SHADES, chart

_COLOURS = {"lognormal": BLUE, "gamma": ORANGE, "weibull": GREEN, "exponential": PURPLE, "normal": RED}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CAPTIONS = {
    "gaps": "The bars and the dots are the log. A heavy line ranks first.",
    "gaps_with_rhythm": "The same gaps on a clock that runs faster in busy hours, which removes the rhythm.",
}
_OWN_DISTRIBUTION = "None of the lines fits, so the scenario uses the log's own times: the bars and the dots."
_MAX_DOTS = 600
_BINS = 40


def write_calibration_report(calibration: Calibration, path: PathLike) -> Path:
    """Write one self-contained HTML page with the back-test, the log's rhythm and every fit.

    Parameters
    ----------
    calibration : Calibration
        What `calibrate` returned.
    path : str or path
        The .html file to write. A file of that name is replaced.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If `calibration` is not a `Calibration`, or the file's name has another ending.

    Examples
    --------
    >>> import tempfile
    >>> from fastyard import calibrate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = Path(folder, "trains.csv")
    ...     _ = log.write_text("\\n".join(["arrival_min", *(str(240 * train) for train in range(300))]))
    ...     write_calibration_report(calibrate(log), Path(folder, "fit.html")).name
    'fit.html'
    """
    if not isinstance(calibration, Calibration):
        raise InputError(
            "write_calibration_report needs the result of calibrate, "
            f"not a value of type {type(calibration).__name__}."
        )
    path = check_output(path, suffixes=(".html", ".htm"))
    figures = {
        "back_test": [_back_test_figure(calibration)],
        "distributions": list(_fit_figures(calibration)),
    }
    blocks = [*summary.findings(calibration), *summary.evidence(calibration, figures)]
    return page.write_page(path, summary.title(calibration), blocks)


def _fit_figures(calibration: Calibration) -> Iterator[Figure]:
    if calibration.arrivals.whole_weeks:
        yield _rhythm_figure(calibration)
    if calibration.services["per_wagon_min_low"].count():
        yield _lines_figure(calibration)
    for quantity, ranking in calibration._rankings.items():
        if ranking.best.dist != "fixed":
            yield _ranking_figure(quantity, ranking)


def _back_test_figure(calibration: Calibration) -> Figure:
    rows = calibration.back_test.partition_by("crews", "tipplers", maintain_order=True)[-1]
    waits = summary.waits_shown(rows)
    colours = [BLUE if name == calibration.model else GREY for name in rows["model"]]
    with chart(1, len(waits), height_in=0.8 + 0.26 * rows.height, sharey=True) as (figure, panels):
        for axes, wait in zip(panels, waits, strict=True):
            replayed_h = rows[f"replay_{wait}_h"][0]
            axes.axvspan(
                replayed_h * (1 - TOLERANCE), replayed_h * (1 + TOLERANCE), color=GREEN, alpha=0.18, lw=0
            )
            axes.barh(rows["model"].to_list(), rows[f"{wait}_h"].to_numpy(), height=0.6, color=colours)
            axes.axvline(replayed_h, color=INK, linewidth=1)
            longest_h = np.nanmax([*rows[f"{wait}_h"].to_numpy(), replayed_h * (1 + TOLERANCE), NEGLIGIBLE_H])
            axes.set(xlabel=label(f"{wait}_h"), xlim=(0, 1.05 * longest_h), ylim=(rows.height - 0.4, -0.6))
            axes.grid(axis="y", visible=False)
    return Figure(
        figure,
        f"Mean waits with {summary.yard_of(rows)}. The line is the replay, "
        f"the band is {TOLERANCE:.0%} either side of it, and the chosen model is blue.",
    )


def _rhythm_figure(calibration: Calibration) -> Figure:
    arrivals_min = calibration._fitted_trains["arrival_min"].to_numpy()
    counts, watched_h = hourly_counts(arrivals_min)
    rates = np.divide(counts, watched_h, out=np.full(counts.shape, np.nan), where=watched_h >= 0.5)
    weeks = whole_weeks(arrivals_min)
    weekly = np.diff(np.searchsorted(arrivals_min, np.arange(weeks[0], weeks[-1] + 2) * WEEK_MIN))
    with chart(1, 2, height_in=2.6, width_ratios=(3, 2)) as (figure, (by_hour, by_week)):
        mesh = by_hour.pcolormesh(rates, cmap=SHADES, vmin=0)
        figure.colorbar(mesh, ax=by_hour, label="trains per h")
        by_hour.set(title="Through the week", xlabel="hour of the day", xticks=range(0, 25, 3), ylim=(7, 0))
        by_hour.set_yticks(np.arange(7) + 0.5, _WEEKDAYS)
        by_hour.grid(visible=False)
        by_week.stairs(weekly, np.arange(len(weekly) + 1), fill=True, color=BLUE)
        by_week.set(title="From week to week", xlabel="whole weeks into the log", ylabel="trains")
    return Figure(figure, "Arrivals. Independent gaps would shade every hour alike.")


def _lines_figure(calibration: Calibration) -> Figure:
    lines = calibration.services.filter(pl.col("per_wagon_min_low").is_not_null()).to_dicts()
    with chart(1, len(lines), height_in=2.8) as (figure, panels):
        for axes, line in zip(panels, lines, strict=True):
            pairs = (
                calibration._fitted_trains.select("wagons", f"{line['service']}_min").drop_nulls().to_numpy()
            )
            ends = np.array([pairs[:, 0].min(), pairs[:, 0].max()])
            axes.plot(*pairs[:: -(-len(pairs) // _MAX_DOTS)].T, ".", color=GREY, alpha=0.4)
            axes.plot(ends, line["base_min"] + line["per_wagon_min"] * ends, color=BLUE)
            axes.set(title=label(line["service"]).capitalize(), xlabel="wagons", ylabel="min")
    return Figure(figure, f"Each fitted line, with up to {_MAX_DOTS} of the log's trains.")


def _ranking_figure(quantity: str, ranking: Ranking) -> Figure:
    values, is_whole = ranking.values, quantity == "wagons"
    low, high = np.quantile(values, [0.001, 0.99 if quantity.startswith("gaps") else 0.999])
    low, high = (low, high) if low < high else (values.min(), values.max())
    # Bins that hold equal numbers of whole values show no false comb.
    width = np.ceil((high - low) / _BINS) if (values % 1 == 0).all() else (high - low) / _BINS
    edges = np.arange(low, high + 1.5 * width, width)
    edges = np.floor(edges) - 0.5 if (values % 1 == 0).all() else edges
    with chart(1, 2, height_in=2.7) as (figure, (density, tail)):
        counts, _ = np.histogram(values, edges)
        density.stairs(counts / len(values), edges, fill=True, color=LIGHT, label="log")
        _draw_shapes(density, tail, ranking, edges)
        unit = "wagons" if is_whole else "min"
        density.set(title=label(quantity).capitalize(), xlabel=unit, ylabel="share of trains")
        density.legend()
        tail.set(title="Upper tail", xlabel=unit, ylabel="share above", yscale="log")
        tail.set_ylim(max(0.5 / len(values), 2e-4), 1.2)
    is_own = ranking.best.dist == "empirical"
    return Figure(figure, _OWN_DISTRIBUTION if is_own else _CAPTIONS.get(quantity, ""))


def _draw_shapes(density: Axes, tail: Axes, ranking: Ranking, edges: np.ndarray) -> None:
    """Each shape averaged over the trains' own means, so that it compares with the values as recorded."""
    ordered = np.sort(ranking.values)
    means = np.quantile(ranking.means, (np.arange(100) + 0.5) / 100)
    reach = np.linspace(edges[0], max(np.quantile(ordered, 0.9995), edges[-1]), 80)
    above = 1 - np.searchsorted(ordered, reach, side="right") / len(ordered)
    tail.plot(reach[above > 0], above[above > 0], ".", color=INK, zorder=3)
    for shape in ranking.shapes:
        if shape.dist == "empirical":  # the bars and the dots already show it
            continue
        at_edges, at_reach = (
            cdf(shape.dist, points[:, None], means, shape.cv, shape.sd).mean(axis=1)
            for points in (edges, reach)
        )
        colour, width = _COLOURS[shape.dist], 2.0 if shape is ranking.best else 0.9
        density.plot(
            (edges[1:] + edges[:-1]) / 2, np.diff(at_edges), color=colour, lw=width, label=shape.dist
        )
        tail.plot(reach, np.maximum(1 - at_reach, 1e-9), color=colour, lw=width)
