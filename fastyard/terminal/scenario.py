"""The terminal's file: a table for each question that its user has, and the keys that each question needs."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fastyard.config import Document, Section, as_scenario
from fastyard.files import PathLike
from fastyard.terminal.handling import HandlingInputs
from fastyard.terminal.pace import PaceInputs
from fastyard.terminal.quantities import attribute_at
from fastyard.terminal.shunting import CuttingInputs, ShuntingInputs
from fastyard.terminal.sorting import SortingInputs
from fastyard.terminal.tracks import HoldingInputs, ReceivingInputs
from fastyard.terminal.transfers import TransferInputs
from fastyard.terminal.trips import TripInputs

# For each table, groups of alternatives of which one must be there. A leading dot means the table's own key.
_REQUIRED = {
    "handling.train": (".loading_h handling.vehicle", ".placements handling.vehicle"),
    "pace.ship": ("pace.period_days", "pace.period_cargo_t", ".handling_h handling.ship"),
    "pace.train": (
        "pace.period_days",
        "pace.period_cargo_t",
        ".wagons handling.train",
        ".wagon_capacity_t handling.vehicle",
        ".fill_ratio handling.vehicle",
        ".handling_h handling.train",
    ),
    "pace.throughput": (
        "pace.period_days .delivered_t_per_day",
        "pace.period_cargo_t .delivered_t_per_day",
        ".lifting_t_per_day .approach_t_per_day .storage_t_per_day .shunting_t_per_day handling.vehicle",
    ),
    "pace.groups": (".handling_h handling.vehicle", ".count handling.train"),
    "transfers": (".wagon_gross_t .transfers_per_day", ".transfer_gross_t .transfers_per_day"),
    "sorting": ("transfers", ".destinations shunting", ".groups_per_day shunting"),
    "shunting": (
        "fixed_breaks_h",
        "transfers",
        "transfers.wagon_gross_t",
        "transfers.transfer_gross_t",
        ".destination_shares .breakup_h",
        ".makeup_cuts .transfer_makeup_h",
    ),
    "receiving": (
        "fixed_breaks_h",
        ".arrivals_per_day transfers",
        ".pull_out_h transfers",
        ".breakup_wait_h shunting",
    ),
    "holding": ("fixed_breaks_h", ".groups_per_day shunting", ".loco_load shunting"),
    "trips": (".loco_cost_per_h sorting",),
}
_TABLES = {*_REQUIRED, "handling.vehicle", "handling.ship", "sorting.mechanised_hump", "sorting.plain_hump"}

# In the order in which results flow.
QUESTIONS = ("handling", "pace", "transfers", "sorting", "shunting", "receiving", "holding", "trips")


def check_required_keys(scenario: Section) -> None:
    """For the scenario's validator: refuse the first need that is not met."""
    for table, need in _requirements(scenario):
        keys = [table + key if key.startswith(".") else key for key in need.split()]
        if all(attribute_at(scenario, key) is None for key in keys):
            missing, *others = (f"[{key}]" if key in _TABLES else key for key in keys)
            instead = f" Give it, or else {' or '.join(others)}." if others else ""
            raise ValueError(f"{missing} is missing, and [{table}] needs it.{instead}")


def _requirements(scenario: Section) -> Iterator[tuple[str, str]]:
    for table, needs in _REQUIRED.items():
        if attribute_at(scenario, table):
            yield from ((table, need) for need in needs)
    if attribute_at(scenario, "pace.throughput") and attribute_at(scenario, "handling.vehicle"):
        yield "pace.throughput", "fixed_breaks_h .lifting_t_per_day"
    if (yard := attribute_at(scenario, "sorting.yard")) not in (None, "flat"):
        yield "sorting", f".{yard}"
    if any(area.group_makeup_h is None for area in attribute_at(scenario, "shunting.areas") or ()):
        yield "shunting", ".sorting_tracks sorting"
    if any(point.wagon_cost_per_h is None for point in attribute_at(scenario, "trips.points") or ()):
        yield "trips", ".wagon_cost_per_h sorting"


class TerminalScenario(Document):
    """A freight terminal, as its file describes it. Each table that is filled in asks one question.

    `load_terminal` reads a scenario from a file, `from_dict` makes one from dictionaries, and `with_values`
    makes a changed copy. Every key has a description with its unit, as the example shows.

    Examples
    --------
    >>> terminal = load_terminal("terminal").with_values({"shunting.locos": 2})
    >>> terminal.shunting.locos
    2
    >>> type(terminal.transfers).model_fields["wagon_length_m"].description
    'The length of a wagon, in metres.'
    """

    model: Literal["terminal"] = Field(
        default="terminal", description="Marks the file as a terminal's. `fastyard sweep` needs this line."
    )
    name: str | None = Field(default=None, description="A title for the worked sheet.")
    safety_factor: Annotated[float, Field(ge=0, le=10)] = Field(
        default=1.65,
        description="How far a busy day lies above the mean, in standard deviations. 1.65 covers 95% of "
        "days.",
    )
    fixed_breaks_h: Annotated[float, Field(ge=0, lt=24)] | None = Field(
        default=None,
        description="Hours a day that are lost to work other than traffic. [shunting], [receiving] and "
        "[holding] need this key, and so does the capacity of the lifting gear.",
    )
    handling: HandlingInputs | None = Field(
        default=None, description="Asks how long a group of wagons, a block train or a ship takes to handle."
    )
    pace: PaceInputs | None = Field(
        default=None, description="Asks whether handling keeps pace with the ships and trains."
    )
    transfers: TransferInputs | None = Field(
        default=None, description="Asks how many transfers arrive in a day."
    )
    cutting: CuttingInputs = Field(
        default_factory=CuttingInputs,
        description="The times of flat shunting, which [sorting] and [shunting] both use.",
    )
    sorting: SortingInputs | None = Field(
        default=None, description="Asks how many sorting tracks are cheapest."
    )
    shunting: ShuntingInputs | None = Field(
        default=None, description="Asks how heavily the shunting locomotives are loaded."
    )
    receiving: ReceivingInputs | None = Field(
        default=None, description="Asks how many receiving and dispatch tracks are needed."
    )
    holding: HoldingInputs | None = Field(
        default=None,
        description="Asks how many tracks are needed for groups that await placement or removal.",
    )
    trips: TripInputs | None = Field(
        default=None, description="Asks how many trips a day to each loading point are cheapest."
    )

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if not any(getattr(self, question) for question in QUESTIONS):
            tables = ", ".join(f"[{question}]" for question in QUESTIONS)
            raise ValueError(
                f"it asks nothing. Each question is a table, so fill in at least one of {tables}"
            )
        check_required_keys(self)
        return self

    @property
    def working_h(self) -> float | None:
        """The hours of a day that are left for traffic."""
        return None if self.fixed_breaks_h is None else 24 - self.fixed_breaks_h


def load_terminal(
    source: TerminalScenario | PathLike = "terminal", overrides: Mapping[str, Any] | None = None
) -> TerminalScenario:
    """Read a terminal's file and check it.

    Parameters
    ----------
    source : str, path or TerminalScenario
        The path of a TOML file, "terminal" for the built-in example, or a terminal that is already loaded.
    overrides : mapping, optional
        Values to use in place of the file's, by dotted key. None removes a key or a table.

    Returns
    -------
    TerminalScenario

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown, missing or out of range. The message names the key.

    Examples
    --------
    >>> terminal = load_terminal("terminal", {"trips.points.PK1.running_h": 0.3, "pace": None})
    >>> terminal.trips.points[0].running_h, terminal.pace
    (0.3, None)
    """
    return as_scenario(TerminalScenario, source, overrides)
