"""The terminal commands."""

import typer

commands = typer.Typer()
