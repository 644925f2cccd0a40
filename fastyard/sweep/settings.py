"""The keys of `[run]` that the sweep machinery reads."""

from typing import Annotated

from pydantic import Field

from fastyard.config import Document, Section

MAX_REPLICATIONS = 10_000_000
# These say how many rows there are, and never what a row holds.
AMOUNT_KEYS = ("run.replications", "run.precision", "run.precision_metric", "run.max_replications")

Replications = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]


class RunSettings(Section):
    """The base of each random model's `[run]` table. A scenario with no `run` has one row a point."""

    replications: Replications = 16
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    precision_metric: str | None = None
    max_replications: Replications = 1024


def run_settings(scenario: Document) -> RunSettings:
    """The scenario's `[run]`, or a single replication for a model that draws nothing."""
    run = getattr(scenario, "run", None)
    return run if isinstance(run, RunSettings) else RunSettings(replications=1)
