"""`init` and `bench`."""

from typing import Annotated

import typer

from fastyard.cli.options import Json, Workers

commands = typer.Typer()


@commands.command()
def init(
    name: Annotated[
        str,
        typer.Argument(
            help="The example: coal-port, richards-bay, ciyaowan, terminal, sequencing or train-log."
        ),
    ],
) -> None:
    """Copy an example into this folder, to edit."""
    from fastyard.examples import copy_example

    for path in copy_example(name):
        print(f"Wrote {path}")


@commands.command()
def bench(workers: Workers = None, as_json: Json = False) -> None:
    """Measure how many trains a second this machine simulates."""
    from fastyard.cli.output import print_json, print_table
    from fastyard.port.benchmark import measure_speed

    speeds = measure_speed(workers)
    if as_json:
        print_json({"speeds": speeds})
    else:
        print_table(speeds, "Speed on the coal-port example, with every result measured")
