"""`sweep`, `status`, `query` and `sensitivity`."""

import dataclasses
import importlib
import math
import re
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import ROWS_PRINTED, Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.display import format_value
from fastyard.errors import InputError, suggest

if TYPE_CHECKING:
    import polars as pl

    from fastyard.config import Document
    from fastyard.sweep import Forecast, Model, Store, SweepOutcome, SweepStatus

MODELS = ("port", "station", "terminal")

_LOG_EVERY_S = 60
_NEEDS_OUT = "Name a folder for the results: --out DIR."

commands = typer.Typer()


@commands.command()
def sweep(
    scenario: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A TOML file, an example's name, or the folder of a sweep to finish. "
            "Default: the built-in example.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or `local` for worker processes.")
    ] = None,
    part: Annotated[str | None, typer.Option(metavar="I/N", help="Do the I-th of N parts, from 1.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the size, time and disk.")] = False,
    sbatch: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Do a dry run, and write a script that runs the sweep on SLURM."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start the folder's sweep again.")] = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Simulate every point of [sweep] into a folder. Run it again to resume."""
    with _stoppable("Stopped. Finished shards are kept: run the same sweep to go on."):
        from fastyard.cli.output import print_json
        from fastyard.sweep import forecast_sweep, run_sweep

        share = _parse_part(part)
        source = file_or_example(scenario, "coal-port")
        if _is_sweep_folder(source):
            model, document = _load_from_folder(source, settings)
            out = out or source
        else:
            model, document = _load(source, settings)
        if sbatch:
            if part or scheduler or overwrite:
                raise InputError(
                    "--sbatch writes a job array that divides the sweep itself and keeps finished rows, so "
                    "it does not go with --part, --scheduler or --overwrite."
                )
            return _write_sbatch(model, document, source, settings, out, sbatch, workers, as_json)
        options: dict[str, Any] = {"workers": workers, "part": share, "overwrite": overwrite}
        if dry_run:
            forecast = forecast_sweep(model, document, out, **options)
            print_json(forecast) if as_json else _print_forecast(forecast, document)
            return
        if out is None:
            raise InputError(_NEEDS_OUT)
        with _progress("Sweeping") as progress:
            outcome = run_sweep(model, document, out, scheduler=scheduler, progress=progress, **options)
        print_json(outcome) if as_json else _print_outcome(outcome, part)


@commands.command()
def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `sweep` wrote or is writing.")],
    parts: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The parts of the job array. Default: as it was last run."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say how far a sweep has come, and how to finish it."""
    from fastyard.cli.output import print_json
    from fastyard.sweep import sweep_status

    found = sweep_status(folder, parts=parts)
    print_json(found) if as_json else _print_status(found)


@commands.command()
def query(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `sweep` wrote.")],
    sql: Annotated[
        str | None,
        typer.Argument(
            metavar="[SQL]", help="Polars SQL over `runs` and `points`. Default: all of `points`."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every row to a .csv, .parquet or .json file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Ask a sweep's results a question in SQL."""
    from fastyard.cli.output import print_json, print_text
    from fastyard.sweep import open_store
    from fastyard.sweep.store.reader import check_outside, explaining
    from fastyard.tables import write_table

    store = open_store(folder)
    text = "SELECT * FROM points" if sql is None else sql
    rows = store.query(text)
    with explaining(text):
        if out:
            write_table(rows, check_outside(out, folder))
            print_json({"out": out}) if as_json else print_text(f"Wrote {out}.")
        elif as_json:
            _print_json_rows(rows)
        else:
            _print_rows(_overview(store) if sql is None else rows)


@commands.command()
def sensitivity(
    scenario: ScenarioFile = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="The metric to explain. Default for a port: stay_h.")
    ] = None,
    samples: Annotated[
        int, typer.Option(metavar="N", help="A power of two. More narrow the intervals.")
    ] = 512,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find which keys of [uncertainty] move a metric most (Sobol indices)."""
    from fastyard import sweep as sweeps
    from fastyard.cli.output import print_json, print_table, print_text

    model, document = _load(file_or_example(scenario, "richards-bay"), settings)
    with _progress("Sampling") as progress:
        found = sweeps.sensitivity(
            model, document, metric=metric, samples=samples, workers=workers, progress=progress
        )
    if as_json:
        return print_json(found)
    rows = (
        {
            "key": row["key"],
            "alone": row["first_order"],
            "95% interval": f"{row['first_order_low']:.3f} to {row['first_order_high']:.3f}",
            "in all": row["total"],
            "95% interval ": f"{row['total_low']:.3f} to {row['total_high']:.3f}",
        }
        for row in found.indices.iter_rows(named=True)
    )
    subject = f"the rank of {found.metric}" if found.ranked else found.metric
    print_table(rows, f"Shares of the variance of {subject}")
    print_text(
        f"Over the uncertain inputs, {found.metric} has mean {format_value(found.mean)} and standard "
        "deviation "
        f"{format_value(found.sd)}. `alone` is the first-order Sobol index; `in all` is the total "
        "index, which adds "
        "the key's interactions with the others."
    )


def _load(source: Path, settings: list[str] | None) -> "tuple[Model[Any], Document]":
    from fastyard.config import load, model_named_in, parse_settings

    model = _model_named(model_named_in(source), source)
    return model, load(model.scenario_type, source, parse_settings(settings))


def _is_sweep_folder(source: Path) -> bool:
    """Whether the argument names a folder. An example's bare name always means the example."""
    from fastyard.examples import EXAMPLES

    return source.is_dir() and str(source) not in EXAMPLES


def _load_from_folder(folder: Path, settings: list[str] | None) -> "tuple[Model[Any], Document]":
    from fastyard.config import parse_settings
    from fastyard.sweep.store.format import MANIFEST, require_manifest

    manifest = require_manifest(folder)
    model = _model_named(manifest.model, folder)
    document = model.scenario_type.from_dict(manifest.scenario, str(folder / MANIFEST))
    return model, document.with_values(parse_settings(settings), f"{folder} with overrides")


def _model_named(name: str, source: Path) -> "Model[Any]":
    if name not in MODELS:
        raise InputError(f"{source}: model = {name!r} is not accepted. {suggest(name, MODELS)}")
    return getattr(importlib.import_module(f"fastyard.{name}.model"), name.upper())


def _write_sbatch(
    model: "Model[Any]",
    scenario: "Document",
    source: Path,
    settings: list[str] | None,
    out: Path | None,
    script: Path,
    workers: int | None,
    as_json: bool,
) -> None:
    from fastyard.cli.output import print_json, print_text
    from fastyard.files import check_output, write_text
    from fastyard.sweep.job_array import plan_job_array
    from fastyard.sweep.store.reader import check_outside

    if out is None:
        raise InputError(_NEEDS_OUT)
    check_outside(check_output(script, inputs=(source, out)), out)
    array = plan_job_array(model, scenario, out, workers=workers)
    overrides = [f"--set={setting}" for setting in settings or ()]
    write_text(script, array.script([f"--out={out}", *overrides, "--", str(source)]))
    if as_json:
        figures = {"sbatch": script, "parts": array.parts, "time_limit_min": array.time_limit_min}
        return print_json(dataclasses.asdict(array.forecast) | figures)
    _print_forecast(array.forecast, scenario)
    print_text(
        f"Wrote {script}: {array.parts:,} job{'s' * (array.parts != 1)} with a time limit of "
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


@contextmanager
def _progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line a minute in a batch job's log."""
    from fastyard.cli.output import progress_bar

    if sys.stderr.isatty():
        with progress_bar(description) as progress:
            yield progress
        return
    started = logged = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal logged
        if time.monotonic() - logged >= _LOG_EVERY_S:
            logged = time.monotonic()
            left = _duration((logged - started) * (total - done) / done)
            print(f"{description}: {done / total:.0%} done, {left} left.", file=sys.stderr)

    yield log


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def _print_figures(figures: dict[str, Any]) -> None:
    from fastyard.cli.output import print_text

    for name, figure in figures.items():
        if figure is not None:
            print_text(f"{name:<15}{format_value(figure)}")


def _print_status(status: "SweepStatus") -> None:
    from fastyard.cli.output import print_text

    if status.complete:
        return print_text(f"The sweep in {status.folder} is complete, with {status.rows_done:,} rows.")
    at_least = "at least " if status.may_grow else ""
    rows = status.rows_done + status.rows_left
    # Rounded down, so that an unfinished sweep never shows 100%.
    percent = math.floor(1000 * status.share_done) / 10
    age_s, missing = status.seconds_since_last_shard, _as_ranges(status.missing_parts)
    figures = {
        "Done": f"{percent:g}%: {status.rows_done:,} of {at_least}{rows:,} rows",
        "Damaged shards": status.damaged_shards or None,
        "Parts missing": status.parts and f"{missing} of {status.parts}",
        "Latest shard": "none yet" if age_s is None else f"{_duration(age_s)} ago",
        "Recent rate": status.rows_per_s and f"{format_value(status.rows_per_s * 60)} rows a minute",
        "Time left": status.seconds_left and f"{at_least}{_duration(status.seconds_left)} at that rate",
    }
    _print_figures(figures)
    # Printed plainly, since a command that is wrapped to the screen cannot be pasted.
    print(f"If nothing is running, this finishes the sweep: {status.command}")
    if status.parts:
        print(f"Or submit the missing parts again, with your own script: sbatch --array={missing} SCRIPT")


def _as_ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as SLURM writes them: 1-3,7."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _print_forecast(forecast: "Forecast", scenario: "Document") -> None:
    from rich.filesize import decimal

    from fastyard.cli.output import print_text
    from fastyard.sweep.model import run_settings

    figures = {
        "Points": forecast.points,
        "Replications": forecast.replications,
        "Rows kept": forecast.rows_kept or None,
        "Rows to run": forecast.rows,
        "Trains": forecast.trains and f"{forecast.trains:,}, if no point is overloaded",
        "Shards": forecast.shards,
        "Expected time": f"{_duration(forecast.seconds)} with --workers {forecast.workers}",
        "Expected disk": decimal(forecast.disk_bytes),
    }
    _print_figures(figures)
    if (run := run_settings(scenario)).precision:
        print_text(f"run.precision may add to these, up to {run.max_replications:,} replications a point.")


def _print_outcome(outcome: "SweepOutcome", part: str | None) -> None:
    from fastyard.cli.output import print_text

    if outcome.rows_added:
        trains = f" ({outcome.trains_added:,} trains)" if outcome.trains_added else ""
        kept = f", beside {outcome.rows_kept:,} from before" if outcome.rows_kept else ""
        print_text(f"Added {outcome.rows_added:,} rows{trains} in {_duration(outcome.seconds)}{kept}.")
    else:
        print_text("Nothing was left to do.")
    subject = f"Part {part} of the sweep" if part else "The sweep"
    print_text(
        f"{subject} of {outcome.points:,} point{'s' * (outcome.points != 1)} in {outcome.folder} is complete."
    )


def _overview(store: "Store") -> "pl.LazyFrame":
    """The few columns of `points` that fit a screen."""
    columns = store.points.collect_schema().names()
    metric = [store.main_metric + end for end in ("", "_low", "_high")]
    shown = [*store.keys.values(), "replications", "stable", "converged", "hit_cap", *metric]
    shown = [name for name in shown if name in columns]
    others = (name for name in columns if name not in shown and not name.endswith(("_low", "_high")))
    print(f"Other columns, for SQL or --out: {', '.join(others)}.", file=sys.stderr)
    return store.points.select(shown)


def _print_rows(rows: "pl.LazyFrame") -> None:
    from fastyard.cli.output import print_table

    first = rows.head(ROWS_PRINTED + 1).collect(engine="streaming")
    print_table(first.head(ROWS_PRINTED), raw_headings=True)
    if first.height > ROWS_PRINTED:
        print(
            f"These are the first {ROWS_PRINTED} rows. --out FILE or --json gives them all.", file=sys.stderr
        )


def _print_json_rows(rows: "pl.LazyFrame") -> None:
    """One JSON list, a batch at a time."""
    before = "["
    for batch in rows.collect_batches():
        if batch.height:
            sys.stdout.write(before + batch.write_json()[1:-1])
            before = ",\n"
    print("[]" if before == "[" else "]")
