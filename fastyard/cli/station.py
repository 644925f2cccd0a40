"""The station commands."""

import typer

commands = typer.Typer()
