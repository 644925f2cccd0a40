"""The kinds of number that a terminal file holds, and the arithmetic that its sections share."""

import math
import reprlib
from collections.abc import Iterable
from typing import Annotated, Any, Protocol

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from fastyard.errors import InputError

TOLERANCE = 1e-9
MAX_ITEMS = 1_000
MAX_COUNT = 1_000_000_000
_SMALLEST = 1e-6

Hours = Annotated[float, Field(ge=0, le=1e6)]
Minutes = Annotated[float, Field(ge=0, le=1e6)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
PositiveAmount = Annotated[float, Field(ge=_SMALLEST, le=1e12)]
Money = Annotated[float, Field(ge=0, le=1e15)]
Ratio = Annotated[float, Field(ge=_SMALLEST, le=1)]
Cv = Annotated[float, Field(ge=0, le=10)]
Count = Annotated[int, Field(ge=1, le=MAX_ITEMS)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


def _number_or_list(accepted: str) -> WrapValidator:
    """One message for a number or a list, in place of one for each."""

    def validate(given: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(given)
        except ValidationError:
            raise ValueError(f"{reprlib.repr(given)} should be {accepted}, or a list of them") from None

    return WrapValidator(validate)


_LIST = Field(min_length=1, max_length=MAX_ITEMS)
SummedRate = Annotated[
    PositiveAmount | Annotated[list[PositiveAmount], _LIST], _number_or_list("a number from 1e-6 to 1e12")
]
SummedMinutes = Annotated[
    Minutes | Annotated[list[Minutes], _LIST], _number_or_list("a number from 0 to 1e6")
]


class Infeasible(InputError):
    """Values that are each valid, but that together leave a question with no answer."""


class _Named(Protocol):
    @property
    def name(self) -> str: ...


def check_names(items: Iterable[_Named]) -> None:
    """For validators: items are addressed by name, so no two may share one."""
    seen = set()
    for item in items:
        if item.name in seen:
            raise ValueError(f"the name {item.name!r} is repeated; give each its own")
        seen.add(item.name)


def attribute_at(node: Any, path: str) -> Any:
    """The attribute at a dotted path, or None if any step of it is None."""
    for name in path.split("."):
        if node is None:
            break
        node = getattr(node, name)
    return node


def total(parts: float | list[float]) -> float:
    """A value that may be given whole or in parts."""
    return math.fsum(parts) if isinstance(parts, list) else parts


def first_known(*values: float | None) -> float:
    """A key's value, or failing that the result that flows in from an earlier section."""
    for value in values:
        if value is not None:
            return value
    raise Infeasible("This question depends on an earlier one, which has no answer.")


def rounded_up(count: float, what: str) -> int:
    """A whole number of tracks or trains. Noise in the last digits adds none."""
    if count > MAX_COUNT:
        raise Infeasible(f"{what} come to {count:.3g}, over the limit of {MAX_COUNT:,}. Check the units.")
    return math.ceil(count * (1 - TOLERANCE))


def format_number(value: float) -> str:
    """A number to five significant digits, or to its last whole one."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{float(f'{value:.5g}'):,.10g}"


def is_overload(load: float) -> bool:
    """At a load of 1 or more a queue grows without end."""
    return load >= 1 - TOLERANCE


def wait_for_loco(jobs: str, gap_cv: str, service_cv: str) -> str:
    """Kingman's formula (12) for the hours of waiting at one server, over the values with these names."""
    return f"12 * loco_load ** 2 * ({gap_cv} ** 2 + {service_cv} ** 2) / ({jobs} * (1 - loco_load))"
