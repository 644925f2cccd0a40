"""A recommendation as tables for people, the same on the terminal and in the report."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from fastyard.display import counted, format_value, percent
from fastyard.port.sizing.capacity import YardCapacity
from fastyard.port.sizing.caveats import limit_in_words
from fastyard.port.sizing.fuzzy import MEMBERSHIPS
from fastyard.port.sizing.paper_procedure import beside_the_paper
from fastyard.port.sizing.recommendation import Recommendation
from fastyard.port.sizing.robust import RESOURCES

Row = Mapping[str, Any]

_MEANS = ("crew_utilisation", "tippler_utilisation", "stay_h")
_MOST_COUNTS = 12


class Titled(NamedTuple):
    """Rows under a title."""

    title: str
    rows: list[dict[str, Any]]


def _with_spread(mean: float | None, spread: float | None) -> str | float | None:
    return mean if mean is None or spread is None else f"{mean:.3f} ± {spread:.3f}"


def _counts(row: Row, prefix: str = "", resources: tuple[str, ...] = RESOURCES) -> str | None:
    counts = [row[prefix + resource] for resource in resources]
    return None if None in counts else " / ".join(map(str, counts))


def _pick(row: Row, *names: str) -> dict[str, Any]:
    return {name: row[name] for name in names if name in row}


def _by_case(result: Recommendation, cells: Callable[[Row], dict[str, Any]]) -> list[dict[str, Any]]:
    return [_pick(row, *result.keys) | cells(row) for row in result.designs.iter_rows(named=True)]


def _note(row: Row) -> str:
    doubts = {
        "none feasible": row["crews"] is None,
        "overloaded": row["stable"] is False,
        "incomplete": not row["complete"],
    }
    return ", ".join(doubt for doubt, holds in doubts.items() if holds)


def recommended(result: Recommendation) -> Titled:
    """The answer."""
    designs = result.designs
    has_notes = any(map(_note, designs.iter_rows(named=True)))
    needs_more = (
        "confirmed_tracks" in designs.columns and (designs["confirmed_tracks"] != designs["tracks"]).any()
    )

    def cells(row: Row) -> dict[str, Any]:
        shown = _pick(
            row, *RESOURCES, *(["confirmed_tracks"] if needs_more else []), "satisfaction", "stay_h"
        )
        if "robust_crews" in row:
            shown[f"to be {percent(result.scenario.sizing.confidence)} sure"] = _counts(row, "robust_")
        return shown | ({"note": _note(row)} if has_notes else {})

    method = "simulation" if result.using == "simulation" else f"the {result.using} formulas"
    return Titled(f"Recommended design, by {method}", _by_case(result, cells))


def performance(result: Recommendation) -> Titled:
    """How the recommended designs run."""
    if result.using == "published":
        return Titled(
            f"Mean ± deviation over the optima of {result.scenario.sizing.paper_draws:,} draws, "
            "and the true loads of the chosen design",
            _by_case(result, lambda row: _means(row) | _pick(row, "crew_load", "tippler_load")),
        )

    def cells(row: Row) -> dict[str, Any]:
        noise = row["stay_h_high"] - row["stay_h"] if row.get("stay_h_high") is not None else None
        shown = _pick(row, "crew_utilisation", "tippler_utilisation", "crew_wait_h", "tippler_wait_h")
        return shown | {"stay_h": _with_spread(row["stay_h"], noise), "mean_tracks": row["tracks_mean"]}

    return Titled("How each design runs", _by_case(result, cells))


def _means(row: Row) -> dict[str, Any]:
    return {name: _with_spread(row[name], row[f"{name}_sd"]) for name in _MEANS}


def runners_up(result: Recommendation) -> Iterator[Titled]:
    """The second-best design, and whether its gap to the best is real."""

    def cells(row: Row) -> dict[str, Any]:
        shown = {
            "best": _counts(row, "", RESOURCES[:2]),
            "satisfaction": row["satisfaction"],
            "runner-up": _counts(row, "runner_up_", RESOURCES[:2]),
            "its satisfaction": row["runner_up_satisfaction"],
            "gap": row["gap"],
        }
        noise = {"noise": row["gap_noise"], "clear": row["gap_exceeds_noise"]}
        return shown | (noise if result.using == "simulation" else {})

    if "gap" in result.designs.columns and result.designs["gap"].count():
        yield Titled("The runner-up (crews / tipplers)", _by_case(result, cells))


def confirmation(result: Recommendation) -> Iterator[Titled]:
    """The design simulated in a finite yard."""

    def cells(row: Row) -> dict[str, Any]:
        return _pick(row, "tracks") | {
            "outside_wait_h": row["finite_outside_wait_h"],
            "stay_h": row["finite_stay_h"],
            "confirmed_tracks": row["confirmed_tracks"],
            "their stay_h": row["confirmed_stay_h"],
        }

    if "confirmed_tracks" in result.designs.columns:
        yield Titled("Simulated in a yard of just those tracks", _by_case(result, cells))


def cheapest(result: Recommendation) -> Iterator[Titled]:
    """The cheapest feasible design beside the most satisfying."""

    def cells(row: Row) -> dict[str, Any]:
        return {
            "recommended": _counts(row),
            "cost_per_year": row.get("cost_per_year"),
            "cheapest": _counts(row, "cheapest_"),
            "its cost_per_year": row["cheapest_cost_per_year"],
            "its satisfaction": row["cheapest_satisfaction"],
        }

    if "cheapest_crews" in result.designs.columns:
        yield Titled("The cheapest feasible design (crews / tipplers / tracks)", _by_case(result, cells))


def robustness(result: Recommendation) -> Iterator[Titled]:
    """How the recommended and the robust designs fare in the draws of `[uncertainty]`."""

    def cells(row: Row) -> dict[str, Any]:
        return {
            "recommended": _counts(row),
            "within limits": percent(row["feasible_probability"]),
            "robust": _counts(row, "robust_"),
            "robust within limits": percent(row["robust_feasible_probability"]),
            "no design feasible": percent(row["unmet_share"]),
        }

    if "robust_crews" in result.designs.columns:
        draws = result.scenario.sizing.uncertainty_draws
        yield Titled(
            f"Over {draws:,} draws of [uncertainty] (crews / tipplers / tracks)", _by_case(result, cells)
        )


def probabilities(result: Recommendation) -> Iterator[Titled]:
    """For each resource, the probability that each count suffices."""
    for resource in RESOURCES:
        curves = result.probabilities.filter(pl.col("probability") > 0, resource=resource)
        if curves.is_empty():
            continue
        counts = curves["count"].unique().sort().to_list()
        counts = counts[::-1][:: -(-len(counts) // _MOST_COUNTS)][::-1]

        def cells(row: Row, curves: pl.DataFrame = curves, counts: list[int] = counts) -> dict[str, Any]:
            own = dict(curves.filter(case=row["case"]).select("count", "probability").iter_rows())
            return {
                str(count): percent(max((share for at, share in own.items() if at <= count), default=0))
                for count in counts
            }

        yield Titled(f"Probability that so many {resource} suffice", _by_case(result, cells))


def paper(result: Recommendation) -> Iterator[Titled]:
    """The paper's own figures beside ours."""
    if not (beside := beside_the_paper(result)):
        return
    yield Titled(
        "Beside Table 1 of Li & Chishaki (1997), whose inputs are not published",
        [
            _pick(row, "mt_per_year", "source", *RESOURCES) | _means(row)
            for row in beside["table_1"].to_dicts()
        ],
    )
    yield Titled(
        "Beside the probabilities that they quote from Figs 4 and 6",
        [
            _pick(row, "mt_per_year", "resource", "count")
            | {"paper": percent(row["paper_probability"]), "fastyard": percent(row["probability"])}
            for row in beside["probabilities"].to_dicts()
        ],
    )


def every_design(result: Recommendation, candidates: pl.DataFrame) -> list[dict[str, Any]]:
    """Some of the result's candidates, best first."""
    ordered = candidates.sort("case", "rank", -pl.col("satisfaction"), nulls_last=True, maintain_order=True)
    shown = (*result.keys, "rank", *RESOURCES, "satisfaction", *MEMBERSHIPS, "pareto", "cost_per_year")
    return [
        _pick(row, *shown) | {"breaks": row["binding_limit"] or ("" if row["stable"] else "true load")}
        for row in ordered.iter_rows(named=True)
    ]


def at_capacity(most: YardCapacity) -> Titled:
    """The yard's state at its greatest demand."""
    waits = ("crew_wait_h", "tippler_wait_h", *(["outside_wait_h"] if most.yard_tracks else []))
    row = _pick(vars(most), "crew_utilisation", "tippler_utilisation", *waits, "stay_h", "tracks")
    return Titled("At the greatest demand", [row])


def capacity_in_words(most: YardCapacity) -> str:
    """The answer to the reverse question."""
    yard = f"{counted(most.crews, 'crews')} and {counted(most.tipplers, 'tipplers')}"
    yard += f" on {most.yard_tracks:,} tracks" if most.yard_tracks else ""
    reason = limit_in_words(most.binding_limit)
    if not most.mt_per_year:
        return f"With {yard}, no demand is within the limits: however little comes, {reason}."
    interval = ""
    if most.mt_per_year_low is not None:
        interval = (
            f"95% interval {format_value(most.mt_per_year_low)} to {format_value(most.mt_per_year_high)}; "
        )
    return (
        f"With {yard}, the yard can take {format_value(most.mt_per_year)} Mt a year "
        f"({interval}{most.trains_per_day:,.1f} trains a day). Beyond that, {reason}."
    )
