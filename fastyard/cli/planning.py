"""The commands for a yard that already stands: `compare` and `plan`."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example

if TYPE_CHECKING:
    from fastyard.planning import Comparison, GrowthPlan

Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write a page (FILE.html) or an Excel workbook (FILE.xlsx)."),
]

commands = typer.Typer()


@commands.command()
def compare(
    scenario: ScenarioFile = None,
    out: Out = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Set options for a coal port side by side: capacity, waits and costs.

    Simulates the yard as it stands and each of the scenario's [options], on the same trains. With no
    [options], it tries one more crew, tippler, track and train set.

    Example: fastyard compare working-port --out options.html
    """
    from fastyard import planning

    _answer(planning.compare, "Comparing", scenario, out, settings, workers, as_json)


@commands.command()
def plan(
    scenario: ScenarioFile = None,
    out: Out = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find what to add to a coal port in which year, as its demand grows.

    Starts from the scenario's own yard and fleet, and follows the demand of its [plan]. With prices in
    [costs], the plan is that of least present cost.

    Example: fastyard plan working-port --out plan.html
    """
    from fastyard import planning

    _answer(planning.plan, "Planning", scenario, out, settings, workers, as_json)


def _answer(
    job: "Callable[..., Comparison | GrowthPlan]",
    doing: str,
    source: Path | None,
    out: Path | None,
    settings: list[str] | None,
    workers: int | None,
    as_json: bool,
) -> None:
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port.scenario import load_scenario

    scenario = load_scenario(file_or_example(source, "working-port"), parse_settings(settings))
    if out:
        from fastyard.report import planning as report

        check_output(out, suffixes=report.SUFFIXES)
    with output.progress_bar_or_log(doing) as progress:
        result = job(scenario, workers=workers, progress=progress)
    if out:
        report.write_planning_report(result, out)
    if as_json:
        names = [field.name for field in fields(result) if field.name != "scenario"]
        output.print_json({name: getattr(result, name) for name in names})
        return
    output.print_blocks(result._blocks())
    if out:
        output.print_text(f"Wrote {out}.")
