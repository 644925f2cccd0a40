"""`estimate` and `refit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.errors import InputError, argument

if TYPE_CHECKING:
    from fastyard.port.formulas.fit_file import Form

commands = typer.Typer()

FitFile = Annotated[
    Path | None,
    typer.Option(
        "--fit", metavar="FILE", help="Use the formulas that `fastyard refit --out FILE` fitted to your yard."
    ),
]


@commands.command()
def estimate(
    scenario_file: ScenarioFile = None,
    using: Annotated[
        str | None,
        typer.Option(
            "--using",
            metavar="published|refit|surrogate",
            help="The built-in formulas to use: Li and Chishaki's as published, theirs refitted to the "
            "example, or the surrogate, which is the most accurate. Default: surrogate.",
        ),
    ] = None,
    fit_file: FitFile = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Estimate a coal port's mean waits from formulas, without simulating them.

    The crews, tipplers and tracks are those of the scenario's yard. A warning names anything in the yard
    that the formulas do not cover.
    """
    from fastyard.cli.output import print_blocks, print_json
    from fastyard.config import parse_settings
    from fastyard.port import formulas
    from fastyard.port.scenario import load_scenario

    scenario = load_scenario(file_or_example(scenario_file, "coal-port"), parse_settings(settings))
    result = formulas.estimate(scenario, using=using, fit=fit_file)
    if as_json:
        print_json({"stable": result.stable, "using": result.using, "metrics": result.metrics})
        return
    print_blocks(result._blocks(whole=True))


@commands.command()
def refit(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR | SCENARIO]",
            help="The folder of a finished sweep, or a scenario, of which refit then simulates many "
            "variations. Default: the built-in example.",
        ),
    ] = None,
    form: Annotated[
        str,
        typer.Option(
            "--form",
            metavar="paper|surrogate",
            help="The formulas to fit. paper: the equations of Li and Chishaki. surrogate: a correction to "
            "Erlang's queueing formula, which is far more accurate and suits any yard.",
        ),
    ] = "paper",
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="Save the fit as JSON, for `estimate --fit` and `size --fit`."
        ),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE", help="Write the coefficients and their standard errors."),
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            "--points",
            metavar="N",
            help="How many variations of the scenario to simulate. Default: 1,024, or 4,096 for surrogate.",
        ),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Fit formulas for a coal port's waits to simulated results, and print their errors.

    Each simulated variation of the yard is a point. The formulas are fitted to four fifths of the points.
    Their errors are measured on the other fifth, the held-out points.
    """
    from fastyard.cli.output import print_blocks, print_json, print_text, progress_bar
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port.formulas import summary
    from fastyard.port.refit import refit as refit_formulas
    from fastyard.port.scenario import Scenario, load_scenario
    from fastyard.sweep.source import is_sweep

    subject: Scenario | Path
    if source and is_sweep(source):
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
        names = ("form", "coefficients", "quality", "ranges", "pool_ranges", "margins")
        print_json({name: getattr(fit, name) for name in names})
        return
    print_blocks([*summary.verdict(fit), *summary.terms(fit)])
    if csv:
        print_text(f"Wrote the coefficients to {csv}.")
    print(  # plainly, since a command that is wrapped to the screen cannot be pasted
        f"Saved {out}. Use it with `fastyard estimate {argument('fit', out)}`."
        if out
        else "The fit was not saved. Add --out FILE to keep it."
    )
