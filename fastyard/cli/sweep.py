"""`sweep` and `status`."""

import dataclasses
import re
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import Json, Settings, Workers, file_or_example, load_any_model
from fastyard.display import counted, format_value
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.config import Document
    from fastyard.sweep import Forecast, Model, SweepOutcome, SweepStatus

_NEEDS_OUT = "Name a folder for the results: --out DIR."

commands = typer.Typer()


@commands.command()
def sweep(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A scenario file (TOML), the name of an example, or the folder of a sweep to finish. "
            "Default: the built-in example.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")] = None,
    reuse: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR",
            help="Copy the rows that this earlier sweep has, and simulate only the rest. May be repeated.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run on a Dask cluster: the address of its scheduler, or `local` for this computer.",
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Divide the sweep into N parts, and do only part I, as in 2/4."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only print the size of the sweep, and the time and disk it needs."),
    ] = False,
    sbatch: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Do a dry run, and write a script that runs the sweep on a SLURM cluster."
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Start again, and then replace the results that the folder holds."),
    ] = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Simulate many variations of a scenario into a folder.

    The scenario's [sweep] table lists values for some keys. Each combination of those values is a point,
    and each point is simulated several times (its replications). You can stop at any moment: the same
    command then does only what is missing.
    """
    with _stoppable("Stopped. Finished shards are kept: run the same sweep to go on."):
        from fastyard.cli.output import print_json, progress_bar_or_log
        from fastyard.config.section import TAKEN_FROM_SWEEP
        from fastyard.sweep import forecast_sweep, run_sweep

        warnings.filterwarnings("ignore", TAKEN_FROM_SWEEP)  # nothing is simulated outside the sweep
        share = _parse_part(part)
        source = file_or_example(scenario, "coal-port")
        if _is_sweep_folder(source):
            model, document = _load_from_folder(source, settings)
            out = out or source
        else:
            model, document = load_any_model(source, settings)
        if sbatch:
            if part or scheduler or overwrite:
                raise InputError(
                    "--sbatch writes a job array that divides the sweep itself and keeps finished rows, so "
                    "it does not go with --part, --scheduler or --overwrite."
                )
            return _write_sbatch(
                model, document, source, settings, out, reuse or [], sbatch, workers, as_json
            )
        options: dict[str, Any] = {"workers": workers, "part": share, "overwrite": overwrite, "reuse": reuse}
        if dry_run:
            forecast = forecast_sweep(model, document, out, **options)
            print_json(forecast) if as_json else _print_forecast(forecast, document)
            return
        if out is None:
            raise InputError(_NEEDS_OUT)
        with progress_bar_or_log("Sweeping") as progress:
            outcome = run_sweep(model, document, out, scheduler=scheduler, progress=progress, **options)
        print_json(outcome) if as_json else _print_outcome(outcome, part)


@commands.command()
def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `sweep` wrote or is writing.")],
    parts: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="How many parts the sweep is divided into. Default: the N of the latest --part I/N.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say how far a sweep has come, and how to finish it."""
    from fastyard.cli.output import print_json
    from fastyard.sweep import sweep_status

    found = sweep_status(folder, parts=parts)
    print_json(found) if as_json else _print_status(found)


def _is_sweep_folder(source: Path) -> bool:
    """Whether the argument names a folder. An example's bare name always means the example."""
    from fastyard.examples import EXAMPLES

    return source.is_dir() and str(source) not in EXAMPLES


def _load_from_folder(folder: Path, settings: list[str] | None) -> "tuple[Model[Any], Document]":
    from fastyard.config import parse_settings
    from fastyard.sweep.model import built_in_model
    from fastyard.sweep.store.format import MANIFEST, require_manifest

    manifest = require_manifest(folder)
    model = built_in_model(manifest.model, folder)
    document = model.scenario_type.from_dict(manifest.scenario, str(folder / MANIFEST))
    return model, document.with_values(parse_settings(settings), f"{folder} with overrides")


def _write_sbatch(
    model: "Model[Any]",
    scenario: "Document",
    source: Path,
    settings: list[str] | None,
    out: Path | None,
    reuse: list[Path],
    script: Path,
    workers: int | None,
    as_json: bool,
) -> None:
    from fastyard.cli.output import print_json
    from fastyard.files import check_output, write_text
    from fastyard.sweep.job_array import plan_job_array
    from fastyard.sweep.store.reader import check_outside

    if out is None:
        raise InputError(_NEEDS_OUT)
    for folder in (out, *reuse):
        check_outside(check_output(script, inputs=(source, folder)), folder)
    array = plan_job_array(model, scenario, out, workers=workers, reuse=reuse or None)
    flags = [*(f"--reuse={folder}" for folder in reuse), *(f"--set={setting}" for setting in settings or ())]
    write_text(script, array.script([f"--out={out}", *flags, "--", str(source)]))
    if as_json:
        figures = {"sbatch": script, "parts": array.parts, "time_limit_min": array.time_limit_min}
        return print_json(dataclasses.asdict(array.forecast) | figures)
    _print_forecast(array.forecast, scenario)
    print(
        f"Wrote {script}: {counted(array.parts, 'jobs')} with a time limit of "
        f"{array.time_limit_min:,} minutes. To start the sweep: sbatch {shlex.quote(str(script))}"
    )


def _parse_part(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (numbers := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())):
        raise InputError(f"--part {text}: write it as I/N, with I from 1 to N, such as 1/4.")
    return int(numbers[1]), int(numbers[2])


@contextmanager
def _stoppable(farewell: str) -> Iterator[None]:
    """Make SIGTERM unwind as Ctrl-C does, and exit with the shell's code for either."""
    received = [signal.SIGINT]

    def interrupt(number: int, _frame: object) -> None:
        received.append(signal.Signals(number))
        raise KeyboardInterrupt

    previous = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except KeyboardInterrupt:
        print(farewell, file=sys.stderr)
        raise typer.Exit(128 + received[-1]) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _print_figures(figures: dict[str, object]) -> None:
    from fastyard.cli.output import print_text

    for name, figure in figures.items():
        if figure is not None:
            print_text(f"{name:<15}{format_value(figure)}")


def _print_status(status: "SweepStatus") -> None:
    from fastyard.cli.output import print_text
    from fastyard.sweep.store.status import as_ranges, status_figures

    if status.complete:
        return print_text(f"The sweep in {status.folder} is complete, with {status.rows_done:,} rows.")
    _print_figures(status_figures(status))
    # Printed plainly, since a command that is wrapped to the screen cannot be pasted.
    print(f"If nothing is running, this finishes the sweep: {status.command}")
    if status.parts:
        missing = as_ranges(status.missing_parts)
        print(f"Or submit the missing parts again, with your own script: sbatch --array={missing} SCRIPT")


def _print_forecast(forecast: "Forecast", scenario: "Document") -> None:
    from fastyard.cli.output import print_text
    from fastyard.sweep.forecast import forecast_figures
    from fastyard.sweep.model import run_settings

    _print_figures(forecast_figures(forecast))
    if (run := run_settings(scenario)).precision:
        print_text(f"run.precision may add to these, up to {run.max_replications:,} replications a point.")


def _print_outcome(outcome: "SweepOutcome", part: str | None) -> None:
    from fastyard.cli.output import print_text
    from fastyard.sweep.run import describe_work

    for sentence in describe_work(outcome):
        print_text(sentence)
    subject = f"Part {part} of the sweep" if part else "The sweep"
    print_text(f"{subject} of {counted(outcome.points, 'points')} in {outcome.folder} is complete.")
