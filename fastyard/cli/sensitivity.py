"""`sensitivity`."""

from typing import Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example, load_any_model

commands = typer.Typer()


@commands.command()
def sensitivity(
    scenario: ScenarioFile = None,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The result to explain. Default for a port: stay_h, a train's mean stay."
        ),
    ] = None,
    samples: Annotated[
        int,
        typer.Option(
            metavar="N", help="How many samples to draw: a power of two. More give narrower intervals."
        ),
    ] = 512,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find which uncertain inputs move a result most.

    The scenario's [uncertainty] table says which keys are uncertain, and by how much. The answer is each
    key's share of the result's variance (its Sobol indices).
    """
    from fastyard.cli.output import print_blocks, print_json, progress_bar_or_log
    from fastyard.sweep import sobol_indices

    model, document = load_any_model(file_or_example(scenario, "richards-bay"), settings)
    with progress_bar_or_log("Sampling") as progress:
        found = sobol_indices.sensitivity(
            model, document, metric=metric, samples=samples, workers=workers, progress=progress
        )
    if as_json:
        return print_json(found)
    print_blocks(found._blocks())
