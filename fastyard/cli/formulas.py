"""`estimate` and `refit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.port.formulas import Fit
    from fastyard.port.formulas.fitted import Form

commands = typer.Typer()

FitFile = Annotated[
    Path | None,
    typer.Option("--fit", metavar="FILE", help="A fit from `refit --out`. The file says which form it has."),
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
    from fastyard.display import format_value, label
    from fastyard.port import formulas
    from fastyard.port.scenario import load_scenario

    scenario = load_scenario(file_or_example(scenario_file, "coal-port"), parse_settings(settings))
    result = formulas.estimate(scenario, using=using, fit=fit_file)
    if as_json:
        print_json(result)
        return
    design = f"crews {scenario.yard.crews}, tipplers {scenario.yard.tipplers}"
    print_text(
        f"{format_value(scenario.name or 'Coal port')}, by the {result.using} formulas: {design}\n", bold=True
    )
    if not result.stable:
        parts = {"crew_load": "crews", "tippler_load": "tipplers", "yard_load": "yard tracks"}
        load, part = max(
            (value.mean or 0, parts[name]) for name, value in result.metrics.items() if name in parts
        )
        print_text(f"Overloaded: the load on the {part} is {load:.3f}, so the queue grows without end.\n")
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
    form: Annotated[
        str,
        typer.Option(
            "--form",
            metavar="paper|surrogate",
            help="The paper's equations, or the far more accurate correction to Erlang's formula.",
        ),
    ] = "paper",
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Save the fit as JSON, for --fit.")
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE", help="Write the coefficients as CSV, for a spreadsheet."),
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            "--points", metavar="N", help="Yards in the experiment. Default: 1,024, or 4,096 for surrogate."
        ),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Fit formulas for the waits to simulation, and judge them on held-out points."""
    from fastyard.cli.output import print_json, print_text, progress_bar
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port.refit import refit as refit_formulas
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
    if csv:
        check_output(csv, suffixes=(".csv",), inputs=(source,))
    with progress_bar("Refitting") as progress:
        fit = refit_formulas(
            subject, form=cast("Form", form), points=points, workers=workers, progress=progress
        )
    if csv:
        fit.save_csv(csv)
    if out:
        fit.save(out)
    if as_json:
        names = ("form", "coefficients", "quality", "ranges", "pool_ranges")
        print_json({name: getattr(fit, name) for name in names})
        return
    (_print_surrogate if fit.form == "surrogate" else _print_fit)(fit)
    if csv:
        print_text(f"Wrote the coefficients to {csv}.")
    print_text(
        f"Saved {out}. Use it with --fit." if out else "The fit was not saved. Add --out FILE to keep it."
    )


def _print_surrogate(fit: "Fit") -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.port.refit import summary

    for formula, inputs in summary.formulas_in_words(fit):
        print_text(f"{formula}\n")
        if inputs:
            print_table(inputs, raw_headings=True)
    print_table(summary.meanings(fit), "Quantities", raw_headings=True)
    print_table(summary.errors(fit), "Errors", raw_headings=True)
    print_text(f"{summary.NOTATION}\n")


def _print_fit(fit: "Fit") -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.port.refit.summary import PINNING, fit_tables

    for title, rows in fit_tables(fit).items():
        print_table(rows, title, raw_headings=True)
    print_text(f"{PINNING}\n")
