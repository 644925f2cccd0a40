"""The formulas commands."""

import typer

commands = typer.Typer()
