"""The sizing commands."""

import typer

commands = typer.Typer()
