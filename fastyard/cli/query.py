"""`query`."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import ROWS_PRINTED, Json
from fastyard.files import check_output

if TYPE_CHECKING:
    import polars as pl

    from fastyard.sweep import Store

commands = typer.Typer()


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
        Path | None, typer.Option(metavar="FILE", help="Write every row to a .csv, .parquet or .json file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Ask a sweep's results a question in SQL.

    For example: fastyard query results "SELECT crews, stay_h FROM points"
    """
    from fastyard.cli.output import print_json, print_json_rows, print_text
    from fastyard.sweep import open_store
    from fastyard.sweep.store.reader import check_outside, explaining
    from fastyard.tables import write_table

    store = open_store(folder)
    text = "SELECT * FROM points" if sql is None else sql
    rows = store.query(text)
    with explaining(text):
        if out:
            check_output(out, inputs=re.findall(r"'([^']*)'", text))  # SQL can read files, as by read_csv
            write_table(rows, check_outside(out, folder))
            print_json({"out": out}) if as_json else print_text(f"Wrote {out}.")
        elif as_json:
            print_json_rows(rows)
        else:
            _print_rows(_overview(store) if sql is None else rows)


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
