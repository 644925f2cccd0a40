"""The simulate commands."""

import typer

commands = typer.Typer()
