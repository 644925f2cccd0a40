"""The sequence commands."""

import typer

commands = typer.Typer()
