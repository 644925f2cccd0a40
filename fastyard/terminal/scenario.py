"""The terminal's file: a table for each question that its user has."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fastyard.config import Document, load
from fastyard.files import PathLike
from fastyard.terminal.cutting import CuttingInputs
from fastyard.terminal.handling import HandlingInputs
from fastyard.terminal.holding import HoldingInputs
from fastyard.terminal.needs import check_needs
from fastyard.terminal.pace import PaceInputs
from fastyard.terminal.receiving import ReceivingInputs
from fastyard.terminal.shunting import ShuntingInputs
from fastyard.terminal.sorting import SortingInputs
from fastyard.terminal.transfers import TransferInputs
from fastyard.terminal.trips import TripInputs

# In the order in which results flow.
QUESTIONS = ("handling", "pace", "transfers", "sorting", "shunting", "receiving", "holding", "trips")


class TerminalScenario(Document):
    """A freight terminal. `fixed_breaks_h` are the hours of a day that are lost to other work."""

    model: Literal["terminal"] = "terminal"
    name: str | None = None
    safety_factor: Annotated[float, Field(ge=0, le=10)] = 1.65
    fixed_breaks_h: Annotated[float, Field(ge=0, lt=24)] | None = None
    handling: HandlingInputs | None = None
    pace: PaceInputs | None = None
    transfers: TransferInputs | None = None
    cutting: CuttingInputs = Field(default_factory=CuttingInputs)
    sorting: SortingInputs | None = None
    shunting: ShuntingInputs | None = None
    receiving: ReceivingInputs | None = None
    holding: HoldingInputs | None = None
    trips: TripInputs | None = None

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if not any(getattr(self, question) for question in QUESTIONS):
            raise ValueError(f"it asks nothing. Fill in at least one of [{'], ['.join(QUESTIONS)}]")
        check_needs(self)
        return self

    @property
    def working_h(self) -> float | None:
        """The hours of a day that are left for traffic."""
        return None if self.fixed_breaks_h is None else 24 - self.fixed_breaks_h


def load_terminal(
    source: PathLike = "terminal", overrides: Mapping[str, Any] | None = None
) -> TerminalScenario:
    """Read a terminal from a TOML file or the named example, with overrides by dotted key."""
    return load(TerminalScenario, source, overrides)
