"""`query`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import ROWS_PRINTED, Json
from fastyard.errors import InputError
from fastyard.files import check_output

if TYPE_CHECKING:
    import polars as pl

    from fastyard.sweep import Store

commands = typer.Typer()

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


@commands.command()
def query(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `sweep` wrote.")],
    sql: Annotated[
        str | None,
        typer.Argument(
            metavar="[SQL]",
            help="A question about the table `points`, which has a row of means for each point, or `runs`, "
            "which has a row for each replication. Default: the main columns of `points`.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write every row to a .csv, .parquet, .json or .xlsx file. Or draw a metric against one or "
            "two keys, in a .png, .svg or .pdf file.",
        ),
    ] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="The metric to draw. Default for a port: stay_h.")
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The key along the figure's bottom.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="KEY", help="The key that has a line for each of its values.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Ask a sweep's results a question in SQL, or draw them.

    For example: fastyard query results "SELECT crews, stay_h FROM points"
    """
    from fastyard.cli.output import print_json, print_json_rows, print_text
    from fastyard.sweep import open_store
    from fastyard.sweep.store.reader import check_outside, explaining
    from fastyard.tables import TABLE_SUFFIXES, write_table

    is_image = out is not None and out.suffix.lower() in _IMAGE_SUFFIXES
    if (metric or x or by) and not is_image:
        raise InputError(
            "--metric, --x and --by describe a figure, so they need --out FILE.png, .svg or .pdf."
        )
    store = open_store(folder)
    text = "SELECT * FROM points" if sql is None else sql
    rows = store.query(text)
    with explaining(text):
        if out:
            read = re.findall(r"'([^']*)'", text)  # SQL can read files, as by read_csv
            check_output(check_outside(out, folder), suffixes=TABLE_SUFFIXES + _IMAGE_SUFFIXES, inputs=read)
            if is_image:
                _draw(store, rows, out, metric, x, by)
            else:
                origin = {"folder": folder, "sql": text, "swept by version": store.engine_version}
                write_table(rows, out, inputs=origin | store._manifest.scenario)
            print_json({"out": out}) if as_json else print_text(f"Wrote {out}.")
        elif as_json:
            print_json_rows(rows)
        else:
            _print_rows(_overview(store) if sql is None else rows)


def _draw(
    store: "Store", rows: "pl.LazyFrame", out: Path, metric: str | None, x: str | None, by: str | None
) -> None:
    from fastyard.report.plotting import write_image
    from fastyard.report.sweep_figures import draw_curves
    from fastyard.sweep.curves import curves_of

    # A question that picks out one metric needs no --metric.
    columns = rows.collect_schema().names()
    picked = [
        name for name in columns if name not in store.keys.values() and not name.endswith(("_low", "_high"))
    ]
    curves = curves_of(
        rows, store.keys, metric or (picked[0] if len(picked) == 1 else store.main_metric), x, by
    )
    write_image(out, lambda ax: draw_curves(curves, ax))


def _overview(store: "Store") -> "pl.LazyFrame":
    """The few columns of `points` that fit a screen."""
    columns = store.points.collect_schema().names()
    metric = [store.main_metric + end for end in ("", "_low", "_high")]
    shown = [*store.keys.values(), "replications", "stable", "converged", "too_short", "hit_cap", *metric]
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
