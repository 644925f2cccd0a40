"""The sweep commands."""

import typer

commands = typer.Typer()
