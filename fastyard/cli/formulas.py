"""`estimate` and `refit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.port.formulas import Fit

commands = typer.Typer()

FitFile = Annotated[
    Path | None,
    typer.Option("--fit", metavar="FILE", help="Coefficients from `refit --out`. Implies --using refit."),
]


@commands.command()
def estimate(
    scenario_file: ScenarioFile = None,
    using: Annotated[
        str | None,
        typer.Option(
            "--using", metavar="published|refit|surrogate", help="The formulas. Default: surrogate."
        ),
    ] = None,
    fit_file: FitFile = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Estimate one coal-port design from formulas, without simulating."""
    from fastyard.cli.output import print_json, print_table, print_text
    from fastyard.config import parse_settings
    from fastyard.display import label, spell
    from fastyard.port import formulas
    from fastyard.port.scenario import load_scenario

    scenario = load_scenario(file_or_example(scenario_file, "coal-port"), parse_settings(settings))
    result = formulas.estimate(scenario, using=using, fit=fit_file)
    if as_json:
        print_json(result)
        return
    design = f"crews {scenario.yard.crews}, tipplers {scenario.yard.tipplers}"
    print_text(
        f"{spell(scenario.name or 'Coal port')}, by the {result.using} formulas: {design}\n", bold=True
    )
    if not result.stable:
        load, pool = max((result.metrics[f"{pool}_load"].mean or 0, pool) for pool in ("crew", "tippler"))
        print_text(f"Overloaded: the load on the {pool}s is {load:.3f}, so the queue grows without end.\n")
    print_table(
        {"metric": label(name), "estimate": value.mean}
        for name, value in result.metrics.items()
        if result.stable or value.mean is not None
    )


@commands.command()
def refit(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR | SCENARIO]",
            help="A sweep to fit, or a scenario to run an experiment around. Default: the built-in example.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the fit as JSON, for --fit.")
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Refit the published equations to simulation, and judge both on held-out points."""
    from fastyard.cli.output import print_json, print_text, progress_bar
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port import formulas
    from fastyard.port.scenario import Scenario, load_scenario

    subject: Scenario | Path
    if source and source.is_dir():
        if settings:
            raise InputError(f"{source}: a finished sweep cannot be changed, so --set does not apply.")
        subject = source
    else:
        subject = load_scenario(file_or_example(source, "coal-port"), parse_settings(settings))
    if out:
        check_output(out, suffixes=(".json",), inputs=(source, source and source / "manifest.json"))
    with progress_bar("Refitting") as progress:
        fit = formulas.refit(subject, workers=workers, progress=progress)
    if out:
        fit.save(out)
    if as_json:
        print_json({"coefficients": fit.coefficients, "quality": fit.quality, "ranges": fit.ranges})
        return
    _print_fit(fit)
    print_text(
        f"Saved {out}. Use it with --fit." if out else "Nothing was saved. Add --out FILE to keep the fit."
    )


def _print_fit(fit: "Fit") -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.port.formulas.tables import PINNING, fit_tables

    for title, rows in fit_tables(fit).items():
        print_table(rows, title, raw_headings=True)
    print_text(f"{PINNING}\n")
