"""A study's report: the recommendation in plain words, then the evidence for it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from fastyard.blocks import Block, Code, Details, Facts, Figure, Heading, Lead, Notice, Paragraph, Table
from fastyard.config.writing import as_toml
from fastyard.display import counted, format_value, percent
from fastyard.files import PathLike
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.caveats import case_name
from fastyard.port.sizing.paper_procedure import TABLE_1
from fastyard.report import page, yard_figures
from fastyard.report import study_figures as figures
from fastyard.report.evidence import MOST_DRAWN_CASES, BusyWeek, Evidence, StaySensitivity
from fastyard.report.fit_figures import FORMULA_NAMES
from fastyard.report.study_figures import Case

_MOST_ROWS = 200
_WEEK_H = 168

Blocks = Iterator[Block]


def write_study_page(result: Recommendation, evidence: Evidence, path: PathLike) -> Path:
    """Write one self-contained page."""
    title, subtitle = format_value(result.scenario.name or "Coal port"), "How many crews, tipplers and tracks"
    return page.write_page(path, title, _blocks(result, evidence), subtitle=subtitle)


def _blocks(result: Recommendation, evidence: Evidence) -> Blocks:
    place = result.designs["case"].index_of(evidence.case) or 0
    focus = result.designs.row(place, named=True)
    highlight = [place] if result.designs.height > 1 else []
    spread = np.linspace(0, result.designs.height - 1, MOST_DRAWN_CASES).round().astype(int)
    spread[np.abs(spread - place).argmin()] = place
    drawn = result.designs[np.unique(spread)].to_dicts()
    yield from _answer(result, focus, highlight)
    if len(drawn) < result.designs.height:
        yield Notice(f"The figures show {len(drawn)} of the {result.designs.height:,} cases, evenly spread.")
    yield from _tracks(result, focus, drawn)
    yield from _busy_week(result, focus, evidence.busy_week)
    yield from _choice(result, drawn)
    yield from _costs(result)
    yield from _uncertainty(result, drawn)
    yield from _sensitivity(result, focus, evidence.sensitivity)
    yield from _unlimited_yard(result, drawn, evidence, highlight)
    yield from _papers_procedure(evidence.paper_procedure)
    yield from _formulas(evidence)
    yield from _inputs(result, evidence.engine_version)


def _tables(tables: Iterable[Table], highlight: Sequence[int] = ()) -> Blocks:
    for table in tables:
        cut = f": the first {_MOST_ROWS} of {len(table.rows):,} rows" if len(table.rows) > _MOST_ROWS else ""
        yield replace(table, rows=table.rows[:_MOST_ROWS], caption=table.caption + cut, highlight=highlight)


def _answer(result: Recommendation, focus: Case, highlight: Sequence[int]) -> Blocks:
    yield Lead(summary.in_words(result, focus))
    if focus["confirmed_tracks"] is not None:
        yield Facts(
            {
                "Crews": focus["crews"],
                "Tipplers": focus["tipplers"],
                "Tracks to build": focus["confirmed_tracks"],
                "Headroom, Mt a year": f"{focus['headroom_mt_per_year']:,.1f}",
            }
        )
    yield from map(Notice, result.caveats)
    yield from _tables(
        [summary.recommended(result), *summary.headroom(result), *summary.neighbours(result)], highlight
    )


def _tracks(result: Recommendation, focus: Case, drawn: Sequence[Case]) -> Blocks:
    if not any(case["confirmed_tracks"] for case in drawn):
        return
    sizing = result.scenario.sizing
    held = f", holds at most {percent(sizing.max_held_outside)} of the trains outside,"
    yield Heading("Why this many tracks")
    yield Paragraph(
        "When the yard is full, loaded trains wait outside, and unloaded trains block their tipplers. So "
        "each size of yard was simulated, with different numbers of its tracks kept for empty trains. The "
        "yard to build is the smallest that keeps the waits within their limits"
        f"{held if sizing.max_held_outside < 1 else ''} and makes a train's stay at most "
        f"{percent(sizing.max_stay_increase)} longer than unlimited tracks would."
    )
    yield Figure(
        yard_figures.against_tracks(result, drawn),
        "A ring marks the tracks to build. A larger yard may keep more of its tracks for empties, to shorten "
        "the stay, so the share held outside can level off. A yard that jams is off the scale.",
    )
    if focus["confirmed_tracks"] is not None:
        place = result.yards.filter(case=focus["case"])["tracks"].index_of(focus["confirmed_tracks"])
        yield from _tables([summary.nearby_yards(result, focus["case"])], [] if place is None else [place])


def _busy_week(result: Recommendation, focus: Case, week: BusyWeek | None) -> Blocks:
    if week is None:
        return
    period = "week" if week.span_h == _WEEK_H else f"period of {week.span_h:.3g} hours"
    held, blocked = (week.spells.filter(activity=name).height for name in ("held outside", "blocked"))
    yield Heading("A busy week in the yard to build")
    yield Paragraph(
        f"This is one simulated {period} at {case_name(focus, result.keys)}, and about one in ten is busier. "
        f"Of its {counted(week.spells['train'].n_unique(), 'trains')}, {held:,} had to wait outside, and "
        f"{blocked:,} blocked a tippler for want of a free track."
    )
    yield Figure(
        yard_figures.busy_week(week, focus["confirmed_tracks"], focus["tipplers"]),
        "Each bar is one train. A loaded train takes a track, moves to a tippler, and then takes a track "
        "again until it leaves. Any track can take either kind: here, loaded trains fill the tracks from the "
        "top, and empty trains from the bottom. A triangle marks each time that a tippler is blocked.",
    )


def _choice(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    sizing = result.scenario.sizing
    (idle, busy), (best, worst) = sizing.utilisation, sizing.stay_factor
    tracks_limit = f", and occupy at most {sizing.max_tracks:g} tracks" if sizing.max_tracks else ""
    yield Heading("Why these crews and tipplers")
    yield Paragraph(
        f"On average, trains may wait {sizing.max_crew_wait_h:g} h for crews and "
        f"{sizing.max_tippler_wait_h:g} h for a tippler{tracks_limit}. Within those limits, three aims are "
        f"each scored from 0 to 1: busy crews and busy tipplers (working {percent(idle)} of the time scores "
        f"0, and {percent(busy)} scores 1), and a short stay ({best:g} × the service time scores 1, and "
        f"{worst:g} × scores 0). A design's satisfaction is its lowest score, and the most satisfying wins."
    )
    yield Figure(figures.satisfaction(result, drawn), "Satisfaction of each design.")
    yield from _tables(summary.runners_up(result))
    yield Details("Every design's scores, and the Pareto set", list(_every_design(result, drawn)))
    yield Heading("Waits against utilisation")
    yield Figure(
        figures.waits(result, drawn),
        "Each step to the left adds a crew, or a tippler, with the other pool as recommended. "
        "A ring marks the recommended design.",
    )


def _every_design(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    for case in drawn:
        scored = result.candidates.filter(pl.col("satisfaction").is_not_null(), case=case["case"])
        if scored.height:
            title = f"The designs that settle at {case_name(case, result.keys)}"
            rows = [
                {heading: cell for heading, cell in row.items() if heading not in result.keys}  # in the title
                for row in summary.every_design(result, scored)
            ]
            yield from _tables([Table(rows, title)], [0] if case["crews"] else [])


def _unlimited_yard(
    result: Recommendation, drawn: Sequence[Case], evidence: Evidence, highlight: Sequence[int]
) -> Blocks:
    if not (designed := [case for case in drawn if case["crews"]]):
        return
    yield Heading("Details: the tracks in use")
    yield Paragraph(
        "Li and Chishaki (1997) size a yard by the mean number of occupied tracks. Trains come in "
        "bunches, so a yard of that size would often be full. Even the number that is enough for "
        f"{percent(result.scenario.sizing.track_service_level)} of the time assumes that further trains have "
        "somewhere to go. Neither figure is the number of tracks to build."
    )
    yield Figure(
        figures.tracks(result, designed, evidence.paper_tracks_mean),
        "Occupied tracks with the recommended crews and tipplers, before the tracks are sized.",
    )
    yield from _tables([summary.performance(result)], highlight)


def _costs(result: Recommendation) -> Blocks:
    if cheapest := list(summary.cheapest(result)):
        yield Heading("What it costs")
        yield Paragraph("A year's cost adds the crews, tipplers and tracks to the hours that trains stay.")
        yield from _tables(cheapest)


def _uncertainty(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    if not summary.has_draws(result):
        return
    sizing = result.scenario.sizing
    yield Heading("If the inputs turn out otherwise")
    yield Paragraph(
        f"The uncertain inputs were drawn {sizing.uncertainty_draws:,} times, and each draw was simulated "
        "and sized. A number suffices in a draw if that draw's best design needs no more. The robust design "
        f"has the least numbers that each suffice in {percent(sizing.confidence)} of the draws."
    )
    yield Figure(figures.probabilities(result, drawn), "The probability that each number suffices.")
    yield from _tables(summary.robustness(result))


def _sensitivity(result: Recommendation, focus: Case, found: StaySensitivity | None) -> Blocks:
    if found is None:
        return
    yield Heading("Which input matters most", minor=True)
    yield Figure(
        figures.sensitivity(found.sobol.indices),
        f"Sobol indices of {'the rank of ' * found.sobol.ranked}the mean stay, with 95% intervals, at "
        f"{case_name(focus, result.keys)} with {counted(found.crews, 'crews')} and "
        f"{counted(found.tipplers, 'tipplers')}.",
    )


def _papers_procedure(paper: Recommendation | None) -> Blocks:
    if paper is None:
        return
    yield Heading("The paper's procedure, for comparison")
    yield Paragraph(
        "Li and Chishaki draw one train, take every train to be like it, and size the yard with their "
        "formulas. Those cover up to 6 crews and tipplers, and understate both loads and tracks, so use this "
        "section to compare, not to decide."
    )
    yield Figure(
        figures.probabilities(paper, paper.designs.to_dicts()),
        f"As in their Figs 4 to 6, from {paper.scenario.sizing.paper_draws:,} draws.",
    )
    has_their_demands = sorted(paper.designs["mt_per_year"]) == TABLE_1["mt_per_year"].to_list()
    beside = list(summary.paper(paper)) if has_their_demands else []
    yield from _tables(
        beside[:1] or [replace(summary.recommended(paper), caption="The designs that it gives")]
    )


def _formulas(evidence: Evidence) -> Blocks:
    if not evidence.fits:
        return
    forms = {
        "paper": "The paper's form keeps the equations of Li and Chishaki, with coefficients for this yard.",
        "surrogate": "The surrogate form is a correction to Erlang's formula for a queue.",
    }
    yield Heading("Formulas for this yard's waits")
    yield Paragraph(
        "A formula gives a wait at once, without a simulation. These were fitted to simulations of this "
        f"yard over a wide range of loads. {' '.join(forms[form] for form in evidence.fits)} "
        "The points below were held out of the fitting, so they are a fair test."
    )
    yield Figure(
        figures.fitted(evidence.fits),
        "Waits by formula against simulation. Points off the scale are drawn at its edge.",
    )
    rows = [
        {
            "wait for": f"{row['pool']}s",
            "formulas": FORMULA_NAMES[row["formulas"]],
            "held-out points": row["points"],
            "median error": percent(row["median_error"]),
            "95% of errors are under": percent(row["p95_error"]),
        }
        for row in evidence.fit_errors.iter_rows(named=True)
    ]
    if rows:
        yield Table(rows, "How far each formula's wait is from the simulated wait")


def _inputs(result: Recommendation, engine_version: str) -> Blocks:
    run, document = result.scenario.run, result.scenario.to_dict()
    yield Heading("Inputs")
    yield Facts(
        {
            "Designs": result.candidates.height,
            "Replications": run.replications,
            "Trains in each": run.trains,
            "Seed": str(run.seed),
            "Version": engine_version,
        }
    )
    if weeks := document["arrivals"].pop("weeks_min", None):
        yield Paragraph(
            f"The {len(weeks):,} recorded weeks of arrivals are left out here. manifest.json has them."
        )
    yield Code(as_toml({key: value for key, value in document.items() if value != {}}), columns=True)
