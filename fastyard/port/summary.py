"""One design's simulated or estimated results as people read them, on the terminal and in a notebook."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from fastyard.blocks import Block, Heading, Lead, Notice, Paragraph, Table
from fastyard.display import amount, counted, format_value, label
from fastyard.intervals import Interval
from fastyard.port.rows.stages import RESOURCES, WAITS_IN_STAY, heaviest
from fastyard.port.scenario import Scenario

Metrics = Mapping[str, Interval]

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_SHOWN_IF_ANY = ("outside_wait_h", "held_outside_share", "tippler_blocked_share", "tippler_down_share")
# What a result shows of itself in Python. The command line shows every metric.
MAIN_METRICS = (
    *(name for resource in RESOURCES for name in (resource.load, resource.wait)),
    *("peak_month_load", "stay_h", "stay_p95_h", "tracks_mean", "tracks_p95"),
)

# Each line is printed under a table that has its metric.
_MEANINGS = {
    "crew_load": "load: the work that arrives, divided by the most that can be done.",
    "fleet_load": "fleet: the train sets. A train that is due waits for a set, which is no part of its stay.",
    "peak_month_load": "peak month: the highest load on the crews or the tipplers in any month.",
    "crew_utilisation": "utilisation: the share of their time that the crews or tipplers work.",
    "tippler_blocked_share": "blocked: an emptied train stays in its tippler, because no track is free.",
    "tippler_down_share": "down: a tippler is broken or stopped.",
    "outside_wait_h": "outside: a loaded train waits before the yard, because no track is free.",
    "stay_h": "stay: the time from a train's arrival to its departure.",
    "crew_queue": "queue: the mean number of trains waiting. trains: those waiting or being served.",
    "tracks_mean": "tracks: the number of tracks occupied.",
    "stay_p95_h": "p95, p99: not exceeded by 95% or 99% of the trains, or of the time for tracks.",
}
_NOTABLY_MORE = 1.02
_INTERVALS = "95% low, 95% high: the range in which the true value very likely lies."


def title_of(scenario: Scenario, *, is_replay: bool = False) -> str:
    """The yard and its traffic, as in `Coal port, 50 Mt a year: 4 crews, 5 tipplers, 7 tracks`."""
    yard, demand = scenario.yard, scenario.demand
    if is_replay:
        traffic = "replayed"
    elif demand.mt_per_year:
        traffic = f"{demand.mt_per_year:g} Mt a year"
    else:
        traffic = f"{demand.trains_per_h:g} {'train' if demand.trains_per_h == 1 else 'trains'} an hour"
    crews = _crews(yard.crews, "arrival crews" if yard.departure_crews else "crews", yard.crew_roster)
    if yard.departure_crews:
        crews += f", {_crews(yard.departure_crews, 'departure crews', yard.departure_crew_roster)}"
    tracks = counted(yard.tracks, "tracks") if yard.tracks else "unlimited tracks"
    if (yard.tracks_for_empties or 1) > 1:
        tracks += f" ({yard.tracks_for_empties} kept for empty trains)"
    if scenario.fleet and not is_replay:
        tracks += f", {counted(scenario.fleet.sets, 'train sets')}"
    name = format_value(scenario.name or "Coal port")
    return f"{name}, {traffic}: {crews}, {counted(yard.tipplers, 'tipplers')}, {tracks}"


def pools_in_words(row: Mapping[str, Any], prefix: str = "") -> str:
    """As in `4 crews and 1 tippler`."""
    return " and ".join(counted(row[prefix + pool], pool) for pool in ("crews", "tipplers"))


def _crews(size: int, kind: str, roster: list[int] | None) -> str:
    unused = f" (only {max(roster)} ever on duty)" if roster and max(roster) < size else ""
    return counted(size, kind) + unused


def heaviest_load(metrics: Metrics) -> tuple[str, float]:
    """The part of the port that is busiest, and its load."""
    loads = [metrics.get(resource.load, Interval(None)).mean or 0 for resource in RESOURCES]
    place = int(heaviest(np.array(loads)))
    return RESOURCES[place].words, loads[place]


def verdict(metrics: Metrics, *, is_stable: bool) -> str:
    """How the yard fares, in a sentence or two."""
    if not is_stable:
        part, load = heaviest_load(metrics)
        outcome = "Trains arrive faster than the yard can pass them, so the queue grows without end."
        if part == "fleet":
            outcome = "The train sets cannot bring so many trains through this yard. It needs more sets."
        elif math.isclose(load, 1):
            outcome = "Nothing is to spare, so a queue that once forms never clears. No waits are given."
        return f"Overloaded: the load on the {part} is {load:.3f}. {outcome}"
    if (stay_h := metrics["stay_h"].mean) is None:
        return "The yard keeps up with its trains, but there is no figure for their stay."
    wait_h = sum(metrics[name].mean or 0 for name in WAITS_IN_STAY if name in metrics)
    stay = f"A train stays {stay_h:,.2f} h on average, of which it waits {wait_h:,.2f} h."
    if (fleet_wait_h := metrics.get("fleet_wait_h", Interval(None)).mean) is None:
        return stay
    return f"{stay} It arrives {fleet_wait_h:,.2f} h after it is due, for want of a train set."


def findings(metrics: Metrics, runs: pl.DataFrame, is_stable: bool, has_converged: bool) -> Iterator[Block]:
    """How the yard fares, and how much was simulated to find that out."""
    yield Lead(verdict(metrics, is_stable=is_stable))
    if 0 not in runs["trains"]:
        replications = counted(runs.height, "replications")
        yield Paragraph(f"Simulated: {replications} of {counted(runs['trains'][0], 'trains')}.")
        if not has_converged:
            yield Notice("The run has not converged, so its waits are likely too short.")
    elif is_stable:
        yield Notice("The run was given up at the limit on trains in the yard.")


def metric_table(metrics: Metrics, heading: str, *, in_full: bool, keeps_gaps: bool = False) -> Table:
    """Every metric that has a figure, with what the words mean; or only the main ones.

    The figures of options that never came into play are left out, unless the full table `keeps_gaps`.
    """
    shown = {
        name: value
        for name, value in metrics.items()
        if (in_full or name in MAIN_METRICS)
        and ((in_full and keeps_gaps) or value.mean or (value.mean == 0 and name not in _SHOWN_IF_ANY))
    }
    rows = [{"metric": label(name), heading: value.mean} for name, value in shown.items()]
    notes = [meaning for name, meaning in _MEANINGS.items() if name in shown]
    if any(value.low is not None for value in shown.values()):
        notes.append(_INTERVALS)
        for row, value in zip(rows, shown.values(), strict=True):
            row |= {"95% low": value.low, "95% high": value.high}
    where = ", and each replication is in .runs" if heading == "mean" else ""
    return Table(rows, notes=notes if in_full else [f"Every metric is in .metrics{where}."])


def _period_row(row: Mapping[str, Any], table: pl.DataFrame) -> dict[str, Any]:
    """A month's or a year's figures, less those of options that never came into play."""
    shown = {"trains": round(row["trains"]), "Mt unloaded": row["unloaded_mt"], "stay_h": row["stay_h"]}
    if "stay_h_high" in row:
        shown["±"] = amount(row["stay_h_high"] and row["stay_h_high"] - row["stay_h"], 3)
    waits = (name for name in (*WAITS_IN_STAY, "fleet_wait_h", "held_outside_share") if name in row)
    return shown | {name: amount(row[name], 3) for name in waits if table[name].max()}


def month_blocks(by_month: pl.DataFrame, years: int) -> Iterator[Block]:
    """The table through the year, and its worst month if one stands out from chance."""
    yield Heading("By month")
    known = by_month.drop_nulls("stay_h").sort("stay_h")
    best, worst = known.row(0, named=True), known.row(-1, named=True)
    if (worst["stay_h_low"] or 0) > _NOTABLY_MORE * (best["stay_h_high"] or math.inf):
        yield Lead(
            f"The mean stay is longest in {MONTHS[worst['month'] - 1]}, at {worst['stay_h']:,.2f} h, and "
            f"shortest in {MONTHS[best['month'] - 1]}, at {best['stay_h']:,.2f} h."
        )
    rows = [{"month": MONTHS[row["month"] - 1], **_period_row(row, by_month)} for row in by_month.to_dicts()]
    yield Table(rows, notes=[f"Means over {years:,} years. ± is the 95% interval of the mean stay."])


def year_blocks(by_year: pl.DataFrame, years: int) -> Iterator[Block]:
    """An ordinary year beside a good one and a bad one."""
    yield Heading("By year")
    _, ordinary_h, bad_h = by_year["stay_h"]
    yield Lead(
        f"In an ordinary year a train stays {ordinary_h:,.2f} h on average. In one year in ten, it stays "
        f"{bad_h:,.2f} h or more."
    )
    rows = [
        {"percentile": f"{row['percentile']}th", **_period_row(row, by_year)} for row in by_year.to_dicts()
    ]
    note = f"Of {years:,} years. One year in ten is below the 10th percentile, and one above the 90th."
    yield Table(rows, notes=[note, "Each column is ranked by itself."])
