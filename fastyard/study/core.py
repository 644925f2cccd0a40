"""`run_study` and `write_report`, and everything that they compute for the page."""

import importlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from fastyard.blocks import Block, Heading, Lead, Notice, Paragraph, Table
from fastyard.errors import InputError, muted, warn, warn_of
from fastyard.files import PAGE_MARK, PathLike, check_folder, check_output
from fastyard.port.formulas import Fit, formulas_for
from fastyard.port.rows.cycles import has_seasons
from fastyard.port.rows.model import PORT
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario, with_run
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.core import recommend
from fastyard.port.sizing.robust import checked_uncertainty
from fastyard.port.sizing.search import (
    POOL_KEYS,
    Overrides,
    Search,
    Source,
    scenario_to_size,
    stored_source,
    uncertain_traffic,
)
from fastyard.port.years import Years, simulate_years
from fastyard.printing import Printable
from fastyard.report import study_answer
from fastyard.report.evidence import MOST_DRAWN_CASES, Evidence, OwnYard, StaySensitivity, drawn_cases
from fastyard.study.busy_week import busy_week
from fastyard.study.fits import FIT_MARKS, Fits, fit_afresh, stored_fits
from fastyard.study.own_yard import judge_own_yard
from fastyard.sweep import run_sweep, sensitivity
from fastyard.sweep.keys import is_within
from fastyard.sweep.model import Progress
from fastyard.sweep.store.format import MANIFEST, require_manifest
from fastyard.version import __version__

REPORT = "report.html"

_LONG_STOP_H = 12
_DRAWING_LIBRARIES = ("matplotlib.figure", "matplotlib.backends.backend_svg", "jinja2")


@dataclass(frozen=True)
class Study(Printable):
    """What a study found, and where it is kept. It holds everything that the study's page shows.

    Attributes
    ----------
    recommendation : Recommendation
        The yard to build for each case, as `size` gives it.
    fit : Fit or None
        The paper's equations, refitted to this yard. It is None if the yard has no waits to fit.
    folder : pathlib.Path
        The folder that holds the sweep, the fits and the page.
    report : pathlib.Path
        The page.
    evidence : Evidence
        The rest of the page, such as the busy week and the errors of the fits. `help` describes its fields.

    Examples
    --------
    See `run_study`, which returns a `Study`.
    """

    recommendation: Recommendation
    fit: Fit | None
    folder: Path
    report: Path
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def surrogate_fit(self) -> Fit | None:
        """The fit of the surrogate form, which is more accurate than `fit`. None if it could not be made."""
        return self.evidence.fits.get("surrogate")

    def _blocks(self) -> Iterator[Block]:
        result = self.recommendation
        yield Heading(f"Study: {result.scenario.name or 'Coal port'}")
        yield Lead(study_answer.in_words(result, self.evidence))
        for caveat in result.caveats:
            yield Notice(f"Note: {caveat}")
        if own := self.evidence.own_yard:
            yield from study_answer.own_yard_tables(result, own, self.evidence.case)
        else:
            yield Table(summary.recommended(result).rows)
        yield Paragraph(
            f"The page is {self.report}. The details are in .recommendation, .fit, .surrogate_fit "
            "and .evidence."
        )


def run_study(
    scenario: Scenario | PathLike = "coal-port",
    out: PathLike = "fastyard-study",
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """Simulate every design of a coal port, choose the yard to build, fit formulas, and write a page.

    Parameters
    ----------
    scenario : Scenario, str or path
        A loaded scenario, its file, or an example's name.
    out : str or path
        The folder for the sweep, `fit.json`, `fit-surrogate.json`, `fit-errors.csv` and `report.html`.
        If it holds part of the same sweep, only the rest is simulated.
    overrides : mapping, optional
        Values to set, by dotted key. Setting `yard.crews` or `yard.tipplers` holds that pool at one size.
    overwrite : bool
        Whether to replace the sweep of a different scenario in `out`, and other files of those names.
    workers : int, optional
        The number of threads that simulate. By default, one for each usable core.
    progress : callable, optional
        Called with the work done and the work in all, for each stage in turn.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If the scenario is not valid or is too large to size, or if `out` holds a different sweep
        or other files of those names.

    Warns
    -----
    FastyardWarning
        With each of the recommendation's `caveats`, and if a fit could not be made or is loose.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> quick = {"demand.mt_per_year": 30, "run.trains": 5000, "sizing.paper_draws": 1000}
    >>> with TemporaryDirectory() as folder:
    ...     study = run_study("coal-port", folder, overrides=quick)
    >>> study.recommendation.designs.select("crews", "tipplers", "confirmed_tracks").row(0)
    (3, 3, 6)
    >>> study.fit.form, study.surrogate_fit.form, study.report.name
    ('paper', 'surrogate', 'report.html')
    """
    sized, folder = _to_sweep(scenario, overrides, Path(out), overwrite), Path(out)
    checked_uncertainty(sized, Search.of(sized))
    marks = FIT_MARKS | {REPORT: PAGE_MARK}
    # With no sweep beside it, even a fit or a page of fastyard's is one that the user put there.
    check_folder(folder, marks if (folder / MANIFEST).exists() else dict.fromkeys(marks), overwrite=overwrite)

    def fit_and_save() -> Fits:
        fits = fit_afresh(source.scenario, workers, progress)
        fits.save(folder)
        return fits

    with _side_work(sized) as paper_procedure:
        # The short runs are those of designs near overload. Sizing lengthens any that matter to its choice.
        with muted("short-run"):
            run_sweep(PORT, sized, folder, workers=workers, overwrite=overwrite, progress=progress)
        source = stored_source(folder, None)
        result, evidence = _findings(source, fit_and_save, paper_procedure, workers, progress)
    return _drawn(Study(result, evidence.fits.get("paper"), folder, folder / REPORT, evidence))


def write_report(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Path:
    """Size the coal-port sweep in a folder, and write a study's page for it.

    The page shows the fits that the folder holds. If it holds none, fits are made for the page alone.

    Parameters
    ----------
    folder : str or path
        The folder of a study, or of a coal port's sweep.
    out : str or path, optional
        The page to write or replace, whose name ends in .html. By default, `report.html` in `folder`.
    overrides : mapping, optional
        Values to set, by dotted key. Only `name`, `[sizing]`, `[costs]` and `[uncertainty]` can change,
        since the sweep is already simulated.
    overwrite : bool
        Whether to replace a `report.html` in `folder` that fastyard did not write.
    workers : int, optional
        The number of threads that simulate. By default, one for each usable core.
    progress : callable, optional
        Called with the work done and the work in all, for each stage in turn.

    Returns
    -------
    pathlib.Path
        The page that was written.

    Raises
    ------
    InputError
        If `folder` holds no results of a coal port, or if an override would alter the simulation.

    Warns
    -----
    FastyardWarning
        If the sweep is incomplete, if the folder's fit is damaged or is of another yard, and with each
        caveat of the sizing.

    Examples
    --------
    >>> write_report("no-such-study")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fastyard.errors.InputError: no-such-study: there is no such folder. ...
    """
    source = stored_source(folder, overrides)
    if not out:
        check_folder(Path(folder), {REPORT: PAGE_MARK}, overwrite=overwrite)
    path = check_output(out or Path(folder) / REPORT, suffixes=(".html", ".htm"))

    def reuse_or_fit() -> Fits:
        return stored_fits(Path(folder), source.scenario) or fit_afresh(source.scenario, workers, progress)

    with _side_work(source.scenario) as paper_procedure:
        result, evidence = _findings(source, reuse_or_fit, paper_procedure, workers, progress)
    return _drawn(Study(result, evidence.fits.get("paper"), Path(folder), path, evidence)).report


def _to_sweep(scenario: Scenario | PathLike, overrides: Overrides, folder: Path, overwrite: bool) -> Scenario:
    """The scenario with its ranges. A study that was begun without probing for wider ones goes on so."""
    if not overwrite and (folder / MANIFEST).exists():
        unprobed = scenario_to_size(scenario, overrides, probe=False)
        with suppress(InputError):  # `run_sweep` words the refusal
            if require_manifest(folder).scenario.get("sweep") == unprobed.sweep:
                return unprobed
    return scenario_to_size(scenario, overrides)


@contextmanager
def _side_work(scenario: Scenario) -> Iterator[Future[Recommendation | None]]:
    """Do on a thread what can use only one core: the paper's procedure, and importing what draws."""
    side = ThreadPoolExecutor(1)
    try:
        paper_procedure = side.submit(_by_the_papers_procedure, scenario)
        for library in _DRAWING_LIBRARIES:
            side.submit(importlib.import_module, library)
        yield paper_procedure
    finally:
        side.shutdown(cancel_futures=True)


def _drawn(study: Study) -> Study:
    from fastyard.report.study import write_study_page  # here, so that no simulation waits for matplotlib

    write_study_page(study.recommendation, study.evidence, study.report)
    return study


def _findings(
    source: Source,
    get_fits: Callable[[], Fits],
    paper_procedure: Future[Recommendation | None],
    workers: int | None,
    progress: Progress | None,
) -> tuple[Recommendation, Evidence]:
    search = Search.of(source.scenario)
    result = recommend(source, confirm_tracks=True, workers=workers, progress=progress)
    warn_of(result.caveats)
    demand = float(traffic_of(result.scenario).mt_per_year[0])
    nearest = result.designs.sort((pl.col("mt_per_year") - demand).abs(), "case").head(1)
    case = nearest["case"].item()
    own = judge_own_yard(search, drawn_cases(result.designs["case"].to_list(), case), case, workers, progress)
    yard = _advised_yard(search, nearest, own)
    fits = get_fits()
    return result, Evidence(
        case=case,
        own_yard=own,
        busy_week=busy_week(yard) if yard else None,
        years=_years(yard, workers, progress) if yard else None,
        sensitivity=_sensitivity(source.scenario, search, nearest, workers),
        paper_tracks_mean=_tracks_mean_by_the_paper(search, result.designs),
        paper_procedure=paper_procedure.result(),
        fits=fits.by_form,
        fit_errors=fits.errors,
        engine_version=source.store.engine_version if source.store else __version__,
    )


def _scenario_of(search: Search, design: pl.DataFrame) -> Scenario:
    return next(search.points_of(design).scenarios(search.scenario))


def _advised_yard(search: Search, design: pl.DataFrame, own: OwnYard | None) -> Scenario | None:
    """One case with the scenario's own yard and any additions, or else with the yard to build."""
    row = design.row(0, named=True)
    row["tracks"] = row["confirmed_tracks"]
    if own:
        row = {
            name.removeprefix("needed_"): value
            for name, value in own.row(row["case"]).items()
            if "needed_" in name
        }
    if row["tracks"] is None:
        return None
    values = {f"yard.{name}": row[name] for name in ("crews", "tipplers", "tracks", "tracks_for_empties")}
    case = search.scenario.with_values(search.case_points.values(design["case"].item()))
    return case.with_values(values | ({"fleet.sets": row["sets"]} if row.get("sets") else {}))


def _years(yard: Scenario, workers: int | None, progress: Progress | None) -> Years | None:
    """The yard by month and by year, if seasons or long stops can make those differ."""
    work = Workload(Variations(yard))
    planned_h = [shutdown.duration_h for shutdown in (yard.shutdowns or {}).values()]
    longest_h = max(work.repair.mean[0] / 60, work.stoppage.mean[0] / 60, *planned_h)
    if not has_seasons(yard) and longest_h < _LONG_STOP_H:
        return None
    try:
        with muted("short-run"):
            return simulate_years(yard, workers=workers, progress=progress)
    except InputError as error:
        warn("no-years", f"The report has no figure through the year. {error}")
        return None


def _by_the_papers_procedure(scenario: Scenario) -> Recommendation | None:
    """The paper's sizing of the same cases, unless its formulas do not describe this yard."""
    if options_of(scenario) or Search.of(scenario).cases.height > MOST_DRAWN_CASES:
        return None
    try:
        result = recommend(
            Source(scenario), "published", formulas_for("published"), workers=1, stops_early=True
        )
    except InputError:
        return None
    return result if result.designs["crews"].count() else None


def _tracks_mean_by_the_paper(search: Search, designs: pl.DataFrame) -> dict[int, float]:
    """Equation (19) for each case whose design the published formulas cover."""
    published = formulas_for("published")
    covered = designs.filter(pl.max_horizontal(*POOL_KEYS) <= published.max_servers)
    if covered.is_empty() or options_of(search.scenario):
        return {}
    traffic = traffic_of(search.scenario, search.points_of(covered))
    means = published.predict(traffic)["tracks_mean"]
    return {case: float(mean) for case, mean in zip(covered["case"], means, strict=True) if mean >= 0}


def _sensitivity(
    scenario: Scenario, search: Search, design: pl.DataFrame, workers: int | None
) -> StaySensitivity | None:
    """Sobol indices of the stay in one case's design, unless no uncertain key moves it."""
    uncertain = uncertain_traffic(scenario)
    keys = {key: entry for key, entry in uncertain.items() if not is_within(key, PORT.inert_keys)}
    # The robust design is seldom overloaded, and an overloaded draw has no stay.
    pools = design.select("case", *(pl.coalesce(f"robust_{pool}", pool).alias(pool) for pool in POOL_KEYS))
    _, crews, tipplers = pools.row(0)
    if not (keys and crews and tipplers):
        return None
    yard = with_run(_scenario_of(search, pools), scenario.sizing.trains_per_draw, 1)
    try:
        return StaySensitivity(
            sensitivity(PORT, yard.model_copy(update={"uncertainty": keys}), workers=workers), crews, tipplers
        )
    except InputError as error:
        warn("no-sensitivity", f"The report has no sensitivity figure. {error}")
        return None
