"""The calibrate commands."""

import typer

commands = typer.Typer()
