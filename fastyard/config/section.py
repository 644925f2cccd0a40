"""The base classes of every scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fastyard.config.keys import KEYED_TABLES, assign, flatten_keys, plain_copy
from fastyard.config.messages import explain
from fastyard.errors import InputError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A TOML table. Unknown keys, NaN and text in place of a number are refused.

    A validator that raises `ValueError("a sentence")` reaches the user after the file and the table's name.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    # The key that a plain value stands for, in tables that may be written as one: `wagons = 50`.
    shorthand_key: ClassVar[str | None] = None

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        """The keys to drop when an override sets `key`, because they belong to another alternative."""
        return set()


class Document(Section):
    """A whole scenario file. It is self-contained: `from_dict(scenario.to_dict())` needs no other file."""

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
        """Validate nested dictionaries. `source` opens any error message."""
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error, cls, data)}") from None

    def to_dict(self) -> dict[str, Any]:
        """The resolved scenario, defaults included, as plain values that suit TOML and JSON."""
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)

    def with_values(self, values: Mapping[str, Any], source: str = "scenario") -> Self:
        """A validated copy with dotted keys set. None unsets a key, and a swept key stops being swept."""
        data = self.to_dict()
        for key, value in values.items():
            assign(data, type(self), key, value, source)
        return self.from_dict(data, source)
