"""The main job: sweep a scenario, size it, refit the paper's equations and write the report."""

from dataclasses import dataclass
from pathlib import Path

from fastyard.files import PathLike, check_output
from fastyard.port.formulas import Fit
from fastyard.port.model import PORT
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import Recommendation
from fastyard.port.sizing.core import check_sizable
from fastyard.port.sizing.search import Overrides, scenario_to_size, stored_source
from fastyard.report.study import REPORT, report_on
from fastyard.sweep import run_sweep
from fastyard.sweep.model import Progress

FIT = "fit.json"


@dataclass(frozen=True)
class Study:
    """What a study found, and where it is kept. `fit` is None if the scenario has no waits to fit."""

    recommendation: Recommendation
    fit: Fit | None
    folder: Path
    report: Path


def run_study(
    scenario: Scenario | PathLike = "coal-port",
    out: PathLike = "fastyard-study",
    *,
    overrides: Overrides = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """Leave a sweep, `fit.json` and `report.html` in the folder `out`. A second call resumes the sweep.

    `scenario` is a scenario, its file or an example's name. `overwrite` replaces the sweep of another one.
    """
    sized, folder = scenario_to_size(scenario, overrides), Path(out)
    check_sizable(sized)
    for name in (FIT, REPORT) if folder.is_dir() else ():
        check_output(folder / name)
    run_sweep(PORT, sized, folder, workers=workers, overwrite=overwrite, progress=progress)
    report, recommendation, fit = report_on(stored_source(folder, None), folder / REPORT, workers, progress)
    if fit:
        fit.save(folder / FIT)
    else:
        (folder / FIT).unlink(missing_ok=True)
    return Study(recommendation, fit, folder, report)
