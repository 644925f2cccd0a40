"""The pages and workbooks of a comparison and of a plan for growth, and their figures."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fastyard.blocks import Block, Bullets, Figure, Heading, Notice
from fastyard.display import format_value
from fastyard.files import PathLike, check_output
from fastyard.planning import Comparison, GrowthPlan, comparison_summary, plan_summary, words
from fastyard.port import description
from fastyard.port.scenario import Scenario
from fastyard.report import style
from fastyard.report.page import write_page
from fastyard.report.plotting import on_axes
from fastyard.workbook import write_workbook

SUFFIXES = (".html", ".htm", ".xlsx")
_MOST_LABELS = 14  # of additions. Any more would overlap, so only their marks are drawn
_LONGEST_NAME = 32
_PLAN_CAPTION = (
    "The demand, and the most that each year's yard can take within the limits. Crews and the use of the "
    "tracks may change too, and so move the capacity a little."
)
_DEMAND_COLOUR = "#c5ced6"


def write_planning_report(result: Comparison | GrowthPlan, path: PathLike) -> Path:
    """Write a comparison or a plan as one HTML page, or as an Excel workbook.

    Parameters
    ----------
    result : Comparison or GrowthPlan
        What `compare` or `plan` returned.
    path : str or path
        The file, which ends in `.html` or `.xlsx`.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    InputError
        If the path has another ending, or cannot be written.

    Examples
    --------
    >>> from fastyard import compare
    >>> write_planning_report(compare("coal-port", overrides={"run.trains": 20_000}), "options.html").name
    'options.html'
    """
    path, scenario = check_output(path, suffixes=SUFFIXES), result.scenario
    is_page = path.suffix.lower() != ".xlsx"
    if isinstance(result, GrowthPlan):
        what, laid_out = "Plan for growth", _plan_blocks(result)
    else:
        what, laid_out = "Options compared", _comparison_blocks(result)
    if is_page:
        subtitle = what if scenario.name else ""
        return write_page(
            path, scenario.name or what, [*laid_out, *_background(scenario, result)], subtitle=subtitle
        )
    laid_out = iter(
        [*laid_out, Heading("What the model leaves out", minor=True), *description.left_out(scenario)]
    )
    return write_workbook(path, words.title(what, scenario), laid_out, inputs=scenario)


def _background(scenario: Scenario, result: Comparison | GrowthPlan) -> Iterator[Block]:
    yield Heading("What the model leaves out", minor=True)
    yield from description.left_out(scenario)
    yield Heading("Inputs")
    if isinstance(result, GrowthPlan):
        scenario = scenario.with_values({"demand.mt_per_year": result.years["mt_per_year"][0]})
    yield from description.inputs(scenario)


def _plan_blocks(plan: GrowthPlan) -> Iterator[Block]:
    yield from plan_summary.answer(plan)
    with style.chart(height_in=4.0) as (figure, (ax,)):
        _draw_plan(plan, ax)
    yield Figure(figure, _PLAN_CAPTION)
    tables = list(plan_summary.tables(plan))
    yield from tables[:1]
    if tables[1:]:
        yield Heading("Year by year")
        yield from tables[1:]
    yield Heading("Notes")
    if unpriced := plan_summary.unpriced(plan):
        yield Notice(unpriced)
    yield Bullets([*plan_summary.notes(plan), *plan_summary.method(plan)])


def _comparison_blocks(result: Comparison) -> Iterator[Block]:
    yield from comparison_summary.answer(result)
    with style.chart(height_in=_height_in(result)) as (figure, (ax,)):
        _draw_comparison(result, ax)
    yield Figure(figure, "The most that each option can take within the limits, and its gain over the base.")
    yield comparison_summary.capacities(result)
    yield comparison_summary.changes(result)
    yield Heading("Waits and costs" if result.options["capital_cost"].count() else "Waits")
    yield comparison_summary.stays(result)
    yield from comparison_summary.yearly_costs(result)
    if result.differences["mean"].count():
        yield Heading("Differences")
        yield comparison_summary.every_difference(result)
    yield Heading("Notes")
    yield comparison_summary.method(result)


def plot_plan(plan: GrowthPlan, ax: Axes | None) -> Axes:
    """The figure of `GrowthPlan.plot`."""
    with on_axes(ax) as ax:
        _draw_plan(plan, ax)
    return ax


def plot_comparison(result: Comparison, ax: Axes | None) -> Axes:
    """The figure of `Comparison.plot`."""
    with on_axes(ax, height_in=_height_in(result)) as ax:
        _draw_comparison(result, ax)
    return ax


def _draw_plan(plan: GrowthPlan, ax: Axes) -> None:
    years, demands = plan.years["year"].to_numpy(), plan.years["mt_per_year"].to_numpy()
    planned = plan.years["capacity_mt_per_year"].drop_nulls().to_list()
    # A year spans half a year either side of its tick, and the yard as it stands comes before the first.
    capacities, edges = [plan.capacity_mt_per_year, *planned], years[0] - 1.5 + np.arange(len(planned) + 2)
    ax.bar(years, demands, 0.8 if len(years) <= 30 else 1, color=_DEMAND_COLOUR, label="Demand")
    ax.stairs(capacities, edges, baseline=None, color=style.BLUE, linewidth=2, zorder=2, label="Capacity")
    marked = plan.additions.partition_by("year", maintain_order=True)
    for place, additions in enumerate(marked):
        at = additions["year"][0] - years[0] + 1
        spot = (edges[at], capacities[at])
        ax.plot(*spot, "D", color=style.ORANGE, markersize=6, label=None if place else "Addition")
        if len(marked) <= _MOST_LABELS and len(years) <= 2 * _MOST_LABELS:
            said = "\n".join(f"+{count}" for count in plan_summary.counts_in_words(additions))
            said = said.replace("train set", "set")
            ax.annotate(said, spot, (0, 6), textcoords="offset points", ha="center", va="bottom", size=8)
    if plan.failing_year is not None:
        ax.axvspan(
            plan.failing_year - 0.5,
            years[-1] + 0.5,
            color=style.RED,
            alpha=0.12,
            lw=0,
            label="No plan passes",
        )
    low, high = min(*capacities, demands.min()), max(*capacities, demands.max())
    room = max(high - low, 0.1 * high)
    ax.set(
        xlim=(edges[0], years[-1] + 0.5),
        ylim=(max(low - 0.25 * room, 0), high + 0.22 * room),
        ylabel="Mt a year",
    )
    ticks = MaxNLocator(12, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(
        years[0] - 0.5, years[-1] + 0.5
    )
    named = {int(tick): f"{tick:.0f}" for tick in ticks if tick in years}
    today = {edges[:2].mean(): "Today"} if len(years) <= _MOST_LABELS else {}
    ax.set_xticks([*today, *named], [*today.values(), *named.values()])
    ax.grid(axis="x", visible=False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)


def _height_in(result: Comparison) -> float:
    return 1.1 + 0.3 * result.options.height


def _draw_comparison(result: Comparison, ax: Axes) -> None:
    options = result.options
    places, passes = np.arange(options.height), options["passes"].to_numpy()
    capacities, demands = options["capacity_mt_per_year"].to_numpy(), options["mt_per_year"].to_numpy()
    for rows, colour, label in (
        (passes, style.BLUE, "Keeps the limits"),
        (~passes, style.RED, "Breaks a limit"),
    ):
        if rows.any():
            ax.barh(places[rows], capacities[rows], 0.62, color=colour, label=label)
    ax.vlines(demands, places - 0.5, places + 0.5, color=style.INK, label="Demand")
    ends = np.maximum(capacities, demands)
    for place, gain in enumerate(options["gain_mt_per_year"]):
        said = f"{capacities[place]:,.1f}" + (f"  ({gain:+z,.1f})" if place else "")
        ax.annotate(said, (ends[place], place), (5, 0), textcoords="offset points", va="center")
    names = [format_value(name) for name in options["option"]]
    ax.set_yticks(
        places, [name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in names]
    )
    ax.set(xlim=(0, 1.2 * ends.max()), ylim=(options.height - 0.5, -0.5), xlabel="Mt a year")
    ax.grid(axis="y", visible=False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
