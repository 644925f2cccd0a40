"""The base classes of every scenario."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fastyard.config.keys import KEYED_TABLES, assign, first_swept_values, flatten_keys, plain_copy, value_at
from fastyard.config.messages import explain
from fastyard.errors import InputError, warn

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]

TAKEN_FROM_SWEEP = "The scenario needs a key that only its sweep sets. Outside the sweep, it takes"


class Section(BaseModel):
    """The base class of one table of a scenario file. Each field is a key, and instances cannot be changed.

    Unknown keys, NaN, and text in place of a number are refused. If a validator raises
    `ValueError("a sentence")`, the user reads that sentence after the names of the file and the table.

    Examples
    --------
    >>> class Siding(Section):
    ...     length_m: Positive = 750
    >>> Siding(length_m=600)
    Siding(length_m=600.0)
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    # The key that a plain value stands for, in tables that may be written as one: `wagons = 50`.
    shorthand_key: ClassVar[str | None] = None

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        """The keys to drop when an override sets `key`, because they belong to another alternative."""
        return set()

    @classmethod
    def reset_by(cls, key: str, value: object) -> set[str]:
        """The keys to drop when an override sets `key`, unless they are among the overrides too."""
        return set()


class Document(Section):
    """The base class of a whole scenario file. A subclass gives `model` a default, and adds its tables.

    A scenario is self-contained: `from_dict(scenario.to_dict())` needs no other file.

    Examples
    --------
    >>> class Depot(Document):
    ...     model: str = "depot"
    ...     wagons: int = 50
    >>> Depot.from_dict({"wagons": 40}).with_values({"wagons": 60}).to_dict()["wagons"]
    60
    """

    model: str = Field(description="The model that the file is for.")
    sweep: dict[str, Any] = Field(
        default_factory=dict, description="The values to sweep, for each key to be varied."
    )
    uncertainty: dict[str, Any] = Field(
        default_factory=dict, description="The distribution of each key whose value is uncertain."
    )

    @field_validator(*KEYED_TABLES, mode="before")
    @classmethod
    def _dotted_keys(cls, table: object) -> object:
        return flatten_keys(plain_copy(table)) if isinstance(table, dict) else table

    @classmethod
    def inline_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Replace each name of another file in `data`, relative to `folder`, by that file's contents."""
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "scenario") -> Self:
        """Make a scenario from nested dictionaries, as a TOML file would give them.

        Parameters
        ----------
        data : mapping
            The tables and their keys.
        source : str
            Where the data came from. It opens any error message.

        Returns
        -------
        scenario

        Raises
        ------
        InputError
            If a key is unknown or missing, or a value is not accepted.
        """
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            is_between_keys = all(problem["type"] == "value_error" for problem in error.errors())
            if is_between_keys and (scenario := cls._completed_from_sweep(data, source)):
                return scenario
            raise InputError(f"{source}: {explain(error, cls, data)}") from None

    @classmethod
    def _completed_from_sweep(cls, data: Mapping[str, Any], source: str) -> Self | None:
        """The scenario, if all that it lacks is a value for keys that its `[sweep]` gives every point."""

        def completed(values: Mapping[str, Any]) -> Self | None:
            with suppress(InputError, ValidationError):
                filled = plain_copy(data)
                for key in values:
                    assign(filled, cls, key, values, source)
                return cls.model_validate(filled | {"sweep": data["sweep"]})
            return None

        try:
            swept = first_swept_values(plain_copy(data["sweep"]))
            unset = {key: value for key, value in swept.items() if value_at(data, key) is None}
        except (KeyError, AttributeError, InputError):
            return None
        unset.pop("sobol_points", None)
        for key in list(unset):
            if completed(fewer := {other: unset[other] for other in unset if other != key}):
                unset = fewer
        if scenario := completed(unset):
            taken = ", ".join(f"{key} = {value!r}" for key, value in unset.items())
            warn("taken-from-sweep", f"{TAKEN_FROM_SWEEP} {taken}, from [sweep].")
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """The resolved scenario, defaults included, as plain values that suit TOML and JSON."""
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)

    def with_values(self, values: Mapping[str, Any], source: str = "scenario") -> Self:
        """A copy of the scenario with some keys changed.

        Parameters
        ----------
        values : mapping
            The values to set, by dotted key. None unsets a key. A swept key that is set stops being swept.
        source : str
            Where the values came from. It opens any error message.

        Returns
        -------
        scenario

        Raises
        ------
        InputError
            If a key is unknown, or a value is not accepted.

        Examples
        --------
        >>> from fastyard import load_scenario
        >>> load_scenario("coal-port").with_values({"yard.crews": 5}).yard.crews
        5
        """
        data = self.to_dict()
        for key in values:
            assign(data, type(self), key, values, source)
        return self.from_dict(data, source)
