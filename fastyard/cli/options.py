"""Arguments and flags that several commands share."""

import sys
from pathlib import Path
from typing import Annotated

import typer

ROWS_PRINTED = 500  # of a table on the terminal

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]", help="A TOML file, or an example's name. Default: the built-in example."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in yard.crews=5. Repeatable."),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, max=4096, metavar="N", help="Threads. Default: all usable cores."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of tables.")]


def file_or_example(path: Path | None, example: str) -> Path:
    """The user's file, or the name of a built-in example along with a note that says so."""
    if path is not None:
        return path
    print(f"Using the built-in example. `fastyard init {example}` copies it out to edit.", file=sys.stderr)
    return Path(example)
