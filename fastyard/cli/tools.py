"""`init` and `bench`."""

from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def init(
    name: Annotated[str, typer.Argument(help="coal-port, richards-bay, ciyaowan, terminal or sequencing.")],
) -> None:
    """Copy an example into this folder, to edit."""
    from fastyard.examples import copy_example

    for path in copy_example(name):
        print(f"Wrote {path}")
