"""Arguments and flags that several commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fastyard.config import Document
    from fastyard.sweep import Model

ROWS_PRINTED = 500  # of a table on the terminal

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file (TOML), or the name of an example. Default: the built-in example.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario for this run, as in yard.crews=5. May be repeated.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, max=4096, metavar="N", help="How many cores to use. Default: all."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files in the output's folder that are not fastyard's.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of tables.")]


def file_or_example(path: Path | None, example: str) -> Path:
    """The user's file, or the name of a built-in example along with a note that says so."""
    if path is not None:
        return path
    print(f"Using the built-in example. `fastyard init {example}` copies it out to edit.", file=sys.stderr)
    return Path(example)


def load_any_model(source: Path, settings: list[str] | None) -> "tuple[Model[Any], Document]":
    """The model that a scenario file names, and the scenario with its overrides."""
    from fastyard.config import load, model_named_in, parse_settings
    from fastyard.sweep.model import built_in_model

    model = built_in_model(model_named_in(source), source)
    return model, load(model.scenario_type, source, parse_settings(settings))
