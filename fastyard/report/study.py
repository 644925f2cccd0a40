"""A study's report: the recommendation in plain words, then the evidence for it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import tomli_w

from fastyard.display import counted, format_value, percent
from fastyard.files import PathLike, check_output
from fastyard.port.formulas import Fit
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.caveats import case_name
from fastyard.port.sizing.core import recommend, warned
from fastyard.port.sizing.paper_procedure import TABLE_1
from fastyard.port.sizing.robust import RESOURCES
from fastyard.port.sizing.search import Overrides, Source, stored_source
from fastyard.port.sizing.summary import Titled
from fastyard.port.traffic import traffic_of
from fastyard.report import evidence, page
from fastyard.report import study_figures as figures
from fastyard.report.study_figures import Case
from fastyard.report.style import PALETTE
from fastyard.sweep.model import Progress
from fastyard.version import __version__

REPORT = "report.html"

_MOST_DRAWN_CASES = len(PALETTE)
_MOST_ROWS = 200

Blocks = Iterator[page.Block]


def write_report(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Size the coal-port sweep in `folder`, and write one self-contained page: by default, its `report.html`.

    `overrides` may change `name`, `[sizing]`, `[costs]` and `[uncertainty]`.
    """
    source = stored_source(folder, overrides)
    path = check_output(out or Path(folder) / REPORT, suffixes=(".html", ".htm"))
    return report_on(source, path, workers, progress)[0]


def report_on(
    source: Source, path: Path, workers: int | None, progress: Progress | None
) -> tuple[Path, Recommendation, Fit | None]:
    """Size and refit a stored sweep, and write the page. Returns that, and what it shows."""
    result = warned(recommend(source, confirm_tracks=True, workers=workers, progress=progress))
    title, subtitle = format_value(result.scenario.name or "Coal port"), "How many crews, tipplers and tracks"
    engine_version = source.store.engine_version if source.store else __version__
    # Drawing uses one core, so the refit is simulated meanwhile.
    with ThreadPoolExecutor(1) as background:
        fit = background.submit(evidence.refit_if_possible, source.scenario, workers, progress)
        page.write_page(path, title, _blocks(result, fit, engine_version, workers), subtitle=subtitle)
    return path, result, fit.result()


def _blocks(
    result: Recommendation, fit: Future[Fit | None], engine_version: str, workers: int | None
) -> Blocks:
    focus = _focus(result)
    spread = np.linspace(0, result.designs.height - 1, _MOST_DRAWN_CASES).round().astype(int)
    drawn = result.designs[np.unique(spread)]
    yield from _answer(result, focus)
    yield from _choice(result, drawn.to_dicts())
    yield from _tracks(result, drawn.drop_nulls("crews"))
    yield from _costs(result)
    yield from _uncertainty(result, focus, drawn.to_dicts(), workers)
    yield from _papers_procedure(result, workers)
    yield from _formulas(fit.result())
    yield from _inputs(result, engine_version)


def _focus(result: Recommendation) -> Case:
    """The case nearest to the scenario's own demand."""
    demand = float(traffic_of(result.scenario).mt_per_year[0])
    return result.designs.sort((pl.col("mt_per_year") - demand).abs(), "case").row(0, named=True)


def _tables(titled: Iterable[Titled], highlight: Sequence[int] = ()) -> Blocks:
    for title, rows, _ in titled:
        cut = f": the first {_MOST_ROWS} of {len(rows):,} rows" if len(rows) > _MOST_ROWS else ""
        yield page.Table(rows[:_MOST_ROWS], title + cut, highlight)


def _answer(result: Recommendation, focus: Case) -> Blocks:
    yield page.Lead(summary.in_words(result, focus))
    place = [result.designs["case"].index_of(focus["case"]) or 0] if result.designs.height > 1 else []
    yield from _tables([summary.recommended(result)], place)
    yield from map(page.Notice, result.caveats)
    yield from _tables([summary.performance(result)], place)


def _choice(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    sizing = result.scenario.sizing
    (idle, busy), (best, worst) = sizing.utilisation, sizing.stay_factor
    tracks_limit = f", and occupy at most {sizing.max_tracks:g} tracks" if sizing.max_tracks else ""
    yield page.Heading("Why these designs")
    yield page.Paragraph(
        f"On average, trains may wait {sizing.max_crew_wait_h:g} h for crews and "
        f"{sizing.max_tippler_wait_h:g} h for a tippler{tracks_limit}. Within those limits, three aims are "
        f"each scored from 0 to 1: busy crews and busy tipplers (working {percent(idle)} of the time scores "
        f"0, and {percent(busy)} scores 1), and a short stay ({best:g} × the service time scores 1, and "
        f"{worst:g} × scores 0). A design's satisfaction is its lowest score, and the most satisfying wins."
    )
    if len(drawn) < result.designs.height:
        yield page.Notice(
            f"The figures show {len(drawn)} of the {result.designs.height:,} cases, evenly spread."
        )
    yield page.Figure(figures.satisfaction(result, drawn), "Satisfaction of each design.")
    yield from _tables(summary.runners_up(result))
    yield page.Details("Every design's scores, and the Pareto set", list(_every_design(result, drawn)))
    yield page.Heading("Waits against utilisation")
    yield page.Figure(
        figures.waits(result, drawn),
        "Each step to the left adds a crew, or a tippler, with the other pool as recommended. "
        "A ring marks the recommended design.",
    )


def _every_design(result: Recommendation, drawn: Sequence[Case]) -> Blocks:
    for case in drawn:
        scored = result.candidates.filter(pl.col("satisfaction").is_not_null(), case=case["case"])
        if scored.height:
            title = f"The designs that settle at {case_name(case, result.keys)}"
            yield from _tables(
                [Titled(title, summary.every_design(result, scored))], [0] if case["crews"] else []
            )


def _tracks(result: Recommendation, drawn: pl.DataFrame) -> Blocks:
    if drawn.is_empty():
        return
    sizing = result.scenario.sizing
    yield page.Heading("How many tracks")
    yield page.Paragraph(
        "Li and Chishaki (1997) size the yard by the mean of occupied tracks. Trains come in bunches, so a "
        "yard of that size would often be full. The recommended number suffices for "
        f"{percent(sizing.track_service_level)} of the time."
    )
    formula_means = evidence.mean_tracks_by_the_paper(result.scenario, drawn)
    yield page.Figure(
        figures.tracks(result, drawn.to_dicts(), formula_means), "Occupied tracks in each recommended design."
    )
    yield page.Paragraph(
        "When a yard with no overflow is full, loaded trains wait outside and emptied ones block their "
        "tipplers, so a jam can last. The confirmed tracks are the fewest, from the recommended number up, "
        f"that keep within the limits and add at most {percent(sizing.max_stay_increase)} to the stay."
    )
    yield from _tables(summary.neighbours(result))


def _costs(result: Recommendation) -> Blocks:
    if cheapest := list(summary.cheapest(result)):
        yield page.Heading("What it costs")
        yield page.Paragraph(
            "A year's cost adds the crews, tipplers and tracks to the hours that trains stay."
        )
        yield from _tables(cheapest)


def _uncertainty(result: Recommendation, focus: Case, drawn: Sequence[Case], workers: int | None) -> Blocks:
    if not summary.has_draws(result):
        return
    sizing = result.scenario.sizing
    yield page.Heading("If the inputs turn out otherwise")
    yield page.Paragraph(
        f"The uncertain inputs were drawn {sizing.uncertainty_draws:,} times, and each draw was simulated "
        "and sized. A number suffices in a draw if that draw's best design needs no more. The robust design "
        f"has the least numbers that each suffice in {percent(sizing.confidence)} of the draws."
    )
    yield page.Figure(figures.probabilities(result, drawn), "The probability that each number suffices.")
    yield from _tables(summary.robustness(result))
    # The robust design is seldom overloaded, and an overloaded draw has no stay.
    pools = {pool: focus[f"robust_{pool}"] or focus[pool] for pool in RESOURCES[:2]}
    if all(pools.values()) and (
        found := evidence.sensitivity_of(
            result.scenario, pl.DataFrame({"case": focus["case"], **pools}), workers
        )
    ):
        yield page.Heading("Which input matters most", minor=True)
        yield page.Figure(
            figures.sensitivity(found.indices),
            f"Sobol indices of {'the rank of ' * found.ranked}the mean stay, with 95% intervals, at "
            f"{case_name(focus, result.keys)} with {counted(pools['crews'], 'crews')} and "
            f"{counted(pools['tipplers'], 'tipplers')}.",
        )


def _papers_procedure(result: Recommendation, workers: int | None) -> Blocks:
    if result.designs.height > _MOST_DRAWN_CASES or not (
        paper := evidence.by_the_papers_procedure(result.scenario, workers)
    ):
        return
    yield page.Heading("The paper's procedure, for comparison")
    yield page.Paragraph(
        "Li and Chishaki draw one train, take every train to be like it, and size the station with their "
        "formulas. Those cover up to 6 crews and tipplers, and understate both loads and tracks, so use this "
        "section to compare, not to decide."
    )
    yield page.Figure(
        figures.probabilities(paper, paper.designs.to_dicts()),
        f"As in their Figs 4 to 6, from {paper.scenario.sizing.paper_draws:,} draws.",
    )
    has_their_demands = sorted(paper.designs["mt_per_year"]) == TABLE_1["mt_per_year"].to_list()
    beside = list(summary.paper(paper)) if has_their_demands else []
    yield from _tables(beside[:1] or [summary.recommended(paper)._replace(title="The designs that it gives")])


def _formulas(fit: Fit | None) -> Blocks:
    if fit is None:
        return
    yield page.Heading("The paper's formulas, refitted")
    yield page.Paragraph(
        "The equations were fitted afresh to simulations of this station, over a wide range of loads. "
        "The points below were held out of that fit."
    )
    yield page.Figure(
        figures.fitted(fit.held_out),
        "Waits by formula against simulation. Points off the scale are drawn at its edge.",
    )
    overall = fit.quality.filter(pl.col("servers").is_null(), equation="wait")
    rows = [
        {
            "wait for": f"{row['pool']}s",
            "held-out points": row["held_out_points"],
            "refit, median": percent(row["median_error"]),
            "refit, 95th percentile": percent(row["p95_error"]),
            "published, median": percent(row["published_median_error"]),
            "published, 95th percentile": percent(row["published_p95_error"]),
        }
        for row in overall.iter_rows(named=True)
    ]
    yield page.Table(rows, "Relative errors of the waits")


def _inputs(result: Recommendation, engine_version: str) -> Blocks:
    run, document = result.scenario.run, result.scenario.to_dict()
    yield page.Heading("Inputs")
    yield page.Facts(
        {
            "Designs": result.candidates.height,
            "Replications": run.replications,
            "Trains in each": run.trains,
            "Seed": str(run.seed),
            "Version": engine_version,
        }
    )
    if weeks := document["arrivals"].pop("weeks_min", None):
        yield page.Paragraph(
            f"The {len(weeks):,} recorded weeks of arrivals are left out here. manifest.json has them."
        )
    text = tomli_w.dumps({key: value for key, value in document.items() if value != {}})
    # A list of numbers reads better on one line.
    yield page.Code(re.sub(r"\[\n([-+\d\s.,e]+),\n *\]", _on_one_line, text), columns=True)


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[1].split())}]"
