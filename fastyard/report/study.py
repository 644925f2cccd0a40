"""A study's report: the recommendation in plain words, then the evidence for it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import cast

import polars as pl

from fastyard.blocks import (
    Block,
    Bullets,
    Code,
    Details,
    Facts,
    Figure,
    Heading,
    Lead,
    Notice,
    Paragraph,
    Table,
)
from fastyard.config.writing import as_toml
from fastyard.display import amount, counted, format_value, listed, percent
from fastyard.files import PathLike
from fastyard.port import description
from fastyard.port.rows.stages import WEEK_H
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.caveats import case_name
from fastyard.port.sizing.paper_procedure import TABLE_1
from fastyard.port.summary import MONTHS, month_blocks
from fastyard.port.years import Years
from fastyard.report import page, study_answer, yard_figures
from fastyard.report import study_figures as figures
from fastyard.report.evidence import (
    MOST_DRAWN_CASES,
    BusyWeek,
    Evidence,
    OwnYard,
    StaySensitivity,
    drawn_cases,
)
from fastyard.report.fit_figures import FORMULA_NAMES
from fastyard.report.study_figures import Case

_MOST_ROWS = 200
_THE_PAPER = (
    "Li and Chishaki (1997) published formulas for sizing the yard of a coal port. This appendix sets them "
    "beside the simulation, for readers who know that method. Nothing above rests on them."
)
_YEARLY = {
    "unloaded_mt": "Coal unloaded (Mt)",
    "stay_h": "Mean stay (h)",
    "held_outside_share": "Trains held outside",
    "fleet_wait_h": "Mean wait for a train set (h)",
}

Blocks = Iterator[Block]


def write_study_page(result: Recommendation, evidence: Evidence, path: PathLike) -> Path:
    """Write one self-contained page."""
    title = format_value(result.scenario.name or "Coal port")
    subtitle = (
        "What the yard can take, and what to add"
        if evidence.own_yard
        else "How many crews, tipplers and tracks"
    )
    return page.write_page(path, title, _blocks(result, evidence), subtitle=subtitle)


def _blocks(result: Recommendation, evidence: Evidence) -> Blocks:
    place = result.designs["case"].index_of(evidence.case) or 0
    focus = result.designs.row(place, named=True)
    highlight = [place] if result.designs.height > 1 else []
    cases = drawn_cases(result.designs["case"].to_list(), focus["case"])
    drawn = result.designs.filter(pl.col("case").is_in(cases)).to_dicts()
    yield Lead(study_answer.in_words(result, evidence))
    if not result.designs["complete"].all() or "sweep-incomplete" in (
        getattr(one, "code", "") for one in result.caveats
    ):
        yield Notice(
            "Some designs were not simulated, so a better one may have been missed. The notes say more."
        )
    if evidence.own_yard:
        yield from _own_yard(result, evidence.own_yard, evidence.case)
        yield from _in_operation(result, evidence)
        yield from _afresh(result, highlight)
        yield from _tracks(result, focus, drawn)
    else:
        yield from _yard_to_build(result, focus, highlight)
        yield from _tracks(result, focus, drawn)
        yield from _in_operation(result, evidence)
    yield from _choice(result, drawn)
    yield from _costs(result)
    yield from _uncertainty(result, drawn)
    yield from _sensitivity(result, focus, evidence.sensitivity)
    yield from (Heading("What the model leaves out"), *description.left_out(result.scenario))
    yield from _inputs(result, evidence)
    yield from _notes(result, len(drawn), evidence.engine_version)
    appendix = chain(
        _unlimited_yard(result, drawn, evidence, highlight),
        _papers_procedure(evidence.paper_procedure),
        _formulas(evidence),
    )
    if first := next(appendix, None):
        yield from (Heading("Appendix: comparison with the paper's formulas"), Paragraph(_THE_PAPER), first)
        yield from appendix


def _tables(tables: Iterable[Table], highlight: Sequence[int] = (), keys: Sequence[str] = ()) -> Blocks:
    """The tables, cut to a length, and without the rows that have nothing but those `keys`."""
    for table in tables:
        rows = dict(enumerate(cast("Sequence[Case]", table.rows)))
        said = [
            place for place, row in rows.items() if any(row[name] is not None for name in row.keys() - keys)
        ]
        cut = f": the first {_MOST_ROWS} of {len(said):,} rows" if len(said) > _MOST_ROWS else ""
        yield replace(
            table,
            rows=[study_answer.with_plain_demand(rows[place]) for place in said[:_MOST_ROWS]],
            caption=table.caption + cut,
            highlight=[said.index(place) for place in highlight if place in said],
        )


def _own_yard(result: Recommendation, own: OwnYard, case: int) -> Blocks:
    demand = result.designs.filter(case=case)["mt_per_year"].item()
    margin = own.capacity_mt_per_year - demand
    yield Facts(
        {
            "Demand, Mt a year": amount(demand, 1),
            "Capacity, Mt a year": amount(own.capacity_mt_per_year, 1),
            f"{'To spare' if own.row(case)['passes'] else 'Short by'}, Mt a year": amount(abs(margin), 1),
        }
    )
    yield from study_answer.own_yard_tables(result, own, case)
    low, high = own.capacity_mt_per_year_low, own.capacity_mt_per_year_high
    interval = f", and very likely lies between {low:,.1f} and {high:,.1f} Mt a year" if low and high else ""
    yield Paragraph(
        "The capacity is the most that the present yard can take within the limits listed under Inputs"
        f"{interval}. At {own.overload_mt_per_year:,.1f} Mt a year its queues would grow without end."
    )


def _afresh(result: Recommendation, highlight: Sequence[int]) -> Blocks:
    yield Heading("For comparison: the yard that one would build afresh")
    yield Paragraph(
        "This section, and those on its tracks, crews and tipplers, show how much of the present yard the "
        "traffic needs. They do not propose to take anything away. The crews and tipplers are the best "
        "balanced that can work on the present tracks, and the tracks are the fewest that those need. "
        "Any cost is that of keeping all the present tracks."
    )
    yield from _designs(result, highlight)


def _yard_to_build(result: Recommendation, focus: Case, highlight: Sequence[int]) -> Blocks:
    if focus["confirmed_tracks"] is not None:
        yield Facts(
            {
                "Crews": focus["crews"],
                "Tipplers": focus["tipplers"],
                "Tracks to build": focus["confirmed_tracks"],
                "Headroom, Mt a year": amount(focus["headroom_mt_per_year"], 1),
            }
        )
    yield from _designs(result, highlight)


def _designs(result: Recommendation, highlight: Sequence[int]) -> Blocks:
    yield from _tables(
        [summary.recommended(result), *summary.headroom(result), *summary.neighbours(result)],
        highlight,
        result.keys,
    )
    doubtful = result.designs.filter("tracks_within_noise").to_dicts()
    if 0 < len(doubtful) <= MOST_DRAWN_CASES:
        names = listed([case_name(case, result.keys) for case in doubtful])
        yield Paragraph(f"At {names}, the tracks are a close call: one more or one fewer may be right.")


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
        "A ring marks the tracks to build. A yard that jams is off the scale. A small yard can have a "
        "slightly shorter stay, since holding loaded trains outside lets empty ones reach a crew sooner.",
    )
    if focus["confirmed_tracks"] is not None:
        place = result.yards.filter(case=focus["case"])["tracks"].index_of(focus["confirmed_tracks"])
        yield from _tables([summary.nearby_yards(result, focus["case"])], [] if place is None else [place])


def _in_operation(result: Recommendation, evidence: Evidence) -> Blocks:
    """The yard that the page advises, through the year and in a busy week."""
    yard = "the yard to build"
    if evidence.own_yard:
        passes = evidence.own_yard.row(evidence.case)["passes"]
        yard = "the present yard" if passes else "the yard, once changed as advised,"
    subject = f"{yard} at {study_answer.demand_in_words(result, evidence.case)}"
    if evidence.years:
        yield from _through_the_year(evidence.years, subject, result.scenario.sizing.max_held_outside)
    if evidence.busy_week:
        yield from _busy_week(evidence.busy_week, subject)


def _through_the_year(years: Years, subject: str, most_held_outside: float) -> Blocks:
    count, months = years.each_year.height, years.by_month
    said = [f"These are {count:,} simulated years of {subject}."]
    said += [block.text for block in month_blocks(months, count) if isinstance(block, Lead)]
    over = months.filter(pl.col("held_outside_share") > most_held_outside)["month"]
    if len(over):
        said.append(
            f"The limits apply to the whole year. In {listed([MONTHS[month - 1] for month in over])}, "
            f"more than {percent(most_held_outside)} of the trains are held outside."
        )
    yield from (Heading("Through the year"), Paragraph(" ".join(said)))
    yield Figure(
        yard_figures.through_the_year(months, most_held_outside),
        "Each bar is that month's mean over the years.",
    )

    good, ordinary, bad = years.by_year.to_dicts()
    bad["unloaded_mt"] = good["unloaded_mt"]  # a bad year has the fewest tonnes
    rows = [
        {"": words}
        | {
            name: percent(year[column]) if column.endswith("_share") else amount(year[column], 2)
            for name, year in (("an ordinary year", ordinary), ("a bad year", bad))
        }
        for column, words in _YEARLY.items()
        if column in ordinary
    ]
    note = (
        "An ordinary year is the median. One year in ten is worse than the bad year, in each row by itself."
    )
    yield Table(rows, "An ordinary year beside a bad one", notes=[note])


def _busy_week(week: BusyWeek, subject: str) -> Blocks:
    period = "week" if week.span_h == WEEK_H else f"period of {week.span_h:.3g} hours"
    month = f" It falls in {MONTHS[week.month - 1]}." if week.month else ""
    held, blocked = (week.spells.filter(activity=name).height for name in ("held outside", "blocked"))
    yield Heading("A busy week")
    yield Paragraph(
        f"This is one simulated {period} of {subject}. About one in ten is busier.{month} "
        f"Of its {counted(week.spells['train'].n_unique(), 'trains')}, {held or 'none'} had to wait outside, "
        f"and {blocked or 'none'} blocked a tippler for want of a free track."
    )
    hindrances = (
        " The last rows show what else holds the yard back, and when." if week.hindrances.height else ""
    )
    yield Figure(
        yard_figures.busy_week(week),
        "Each bar is one train. A loaded train takes a track, moves to a tippler, and then takes a track "
        "again until it leaves. Any track can take either kind: here, loaded trains fill the tracks from the "
        "top, and empty trains from the bottom. A triangle marks each time that a tippler is blocked."
        f"{hindrances}",
    )


def _choice(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    sizing = result.scenario.sizing
    (idle, busy), (best, worst) = sizing.utilisation, sizing.stay_factor
    tracks_limit = f", and occupy at most {sizing.max_tracks:g} tracks" if sizing.max_tracks else ""
    fleet_limit = f", {sizing.max_fleet_wait_h:g} h for a train set" if result.scenario.fleet else ""
    yield Heading("Why these crews and tipplers")
    yield Paragraph(
        f"On average, trains may wait {sizing.max_crew_wait_h:g} h for crews{fleet_limit} and "
        f"{sizing.max_tippler_wait_h:g} h for a tippler{tracks_limit}. Within those limits, three aims are "
        f"each scored from 0 to 1: busy crews and busy tipplers (working {percent(idle)} of the time scores "
        f"0, and {percent(busy)} scores 1), and a short stay ({best:g} × the service time scores 1, and "
        f"{worst:g} × scores 0). A design's satisfaction is its lowest score, and the most satisfying wins."
    )
    yield Figure(figures.satisfaction(result, drawn), "The satisfaction of each design. Darker is better.")
    yield from _tables(summary.runners_up(result), keys=result.keys)
    yield Details("Every design's scores, and the Pareto set", list(_every_design(result, drawn)))
    yield Heading("Waits against utilisation", minor=True)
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
    yield Heading("The tracks in use", minor=True)
    yield Paragraph(
        "Li and Chishaki size a yard by the mean number of occupied tracks. Trains come in "
        "bunches, so a yard of that size would often be full. Even the number that is enough for "
        f"{percent(result.scenario.sizing.track_service_level)} of the time assumes that further trains have "
        "somewhere to go. Neither figure is the number of tracks to build."
    )
    yield Figure(
        figures.tracks(result, designed, evidence.paper_tracks_mean),
        "Occupied tracks with the recommended crews and tipplers, before the tracks are sized.",
    )
    yield from _tables([summary.performance(result)], highlight, result.keys)


def _costs(result: Recommendation) -> Blocks:
    if cheapest := list(summary.cheapest(result)):
        yield Heading("What it costs")
        yield Paragraph(
            "A year's cost is that of the equipment and crews, and of the hours that trains stay."
        )
        yield from _tables(cheapest, keys=result.keys)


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
        "The longer its bar, the more an input's uncertainty matters. These are Sobol indices of "
        f"{'the rank of ' * found.sobol.ranked}the mean stay, with 95% intervals, at "
        f"{case_name(focus, result.keys)} with {counted(found.crews, 'crews')} and "
        f"{counted(found.tipplers, 'tipplers')}.",
    )


def _papers_procedure(paper: Recommendation | None) -> Blocks:
    if paper is None:
        return
    yield Heading("The paper's procedure", minor=True)
    yield Paragraph(
        "Li and Chishaki draw one train, take every train to be like it, and size the yard with their "
        "formulas. Those cover up to 6 crews and tipplers, and understate both loads and tracks, so use this "
        "section to compare, not to decide."
    )
    yield Figure(
        figures.probabilities(paper, paper.designs.to_dicts()),
        f"As in their Figs 4 to 6, from up to {paper.scenario.sizing.paper_draws:,} draws.",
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
    yield Heading("Formulas for this yard's waits", minor=True)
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


def _inputs(result: Recommendation, evidence: Evidence) -> Blocks:
    yield Heading("Inputs")
    yield from description.inputs(result.scenario, with_equipment=bool(evidence.own_yard))


def _notes(result: Recommendation, cases_drawn: int, engine_version: str) -> Blocks:
    """For whoever ran the study: doubts and their remedies, and how to repeat it."""
    run, document = result.scenario.run, result.scenario.to_dict()
    notes = [*result.caveats]
    if cases_drawn < result.designs.height:
        notes.append(f"The figures show {cases_drawn} of the {result.designs.height:,} cases, evenly spread.")
    notes.append(
        f"fastyard {engine_version} simulated {counted(result.candidates.height, 'designs')}, with "
        f"{counted(run.replications, 'runs')} of {counted(run.trains, 'trains')} for each. "
        f"The seed is {run.seed}."
    )
    scenario: list[Block] = []
    if weeks := document["arrivals"].pop("weeks_min", None):
        scenario.append(
            Paragraph(f"The {len(weeks):,} recorded weeks are left out here. manifest.json has them.")
        )
    scenario.append(
        Code(as_toml({key: value for key, value in document.items() if value != {}}), columns=True)
    )
    yield from (Heading("Notes"), Bullets(notes), Details("The scenario file", scenario))
