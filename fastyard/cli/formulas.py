"""The formulas commands."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()

FitFile = Annotated[
    Path | None,
    typer.Option("--fit", metavar="FILE", help="Coefficients from `refit --out`. Implies --using refit."),
]
