"""What sizing gives back."""

from dataclasses import dataclass, field

import polars as pl

from fastyard.port.scenario import Scenario


@dataclass(frozen=True)
class Recommendation:
    """The best design for each case, and the evidence for it. docs/sizing.md lists the columns.

    A case is one combination of the swept keys other than crews and tipplers: usually, a demand. Every frame
    starts with `case`, its number from 0, and then the columns named in `keys`.
    """

    using: str
    keys: tuple[str, ...]
    # A row a case. `crews`, `tipplers` and `tracks` are null where no design is feasible.
    designs: pl.DataFrame
    # A row for each design searched, with its memberships, rank and place in the Pareto set.
    candidates: pl.DataFrame = field(repr=False)
    # The probability that each count of each resource suffices. It is empty unless there were draws.
    probabilities: pl.DataFrame = field(repr=False)
    # Each of these was also raised as a FastyardWarning.
    caveats: tuple[str, ...]
    # As it was sized: its `[sweep]` holds the ranges that were searched.
    scenario: Scenario = field(repr=False)
