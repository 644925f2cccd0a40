"""Many points of a scenario at once, so that a million of them cost a few array operations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.scenario import Scenario
from fastyard.sweep.keys import bare
from fastyard.sweep.model import Points

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class Variations:
    """Points that differ only in numbers. `scenario` is the first of them, and gives every choice."""

    scenario: Scenario
    count: int = 1
    columns: Mapping[tuple[str, ...], NDArray[Any]] | None = None

    def number(self, *path: str, dtype: type = np.float64) -> NDArray[Any]:
        """A key's value at each point, or zeros if it is unset."""
        value = reduce(_child, path, self.scenario)
        if value is not None and self.columns and path in self.columns:
            return self.columns[path].astype(dtype)
        return np.full(self.count, value or 0, dtype)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The first point, as a dictionary."""
        return self.scenario.to_dict()


def check_point(table: str, rule: Callable[..., None], *values: float) -> None:
    """Apply a rule of the scenario to one point. A sweep can combine values that are each in order."""
    try:
        rule(*values)
    except ValueError as error:
        raise InputError(f"[{table}]: at one point of the sweep, {error}.") from None


def _child(node: Any, name: str) -> Any:
    if isinstance(node, list):  # its items are counted from 1
        return node[int(name) - 1] if int(name) <= len(node) else None
    return node.get(name) if isinstance(node, dict) else getattr(node, name, None)


def full_key(key: str) -> str:
    """A numeric key without shorthand: `trains.wagons` stands for `trains.wagons.mean`."""
    return f"{key}.mean" if key.endswith(".wagons") else key


@dataclass(frozen=True)
class Yards:
    """Some variations of a scenario, or by default the scenario itself."""

    scenario: Scenario
    points: Points = Points(1)

    @cached_property
    def groups(self) -> list[tuple[NDArray[np.int64], Variations]]:
        """The points, grouped by their choices and lists: each group's rows, and its variations."""
        points, found = self.points, []
        numbers = {
            key: column
            for key, column in points.columns.items()
            if column.dtype != object and not key.rpartition(".")[2].isdecimal()
        }
        choices = [column for key, column in points.columns.items() if key not in numbers]
        groups: dict[str, Any] = {} if choices else {"": range(points.count)}
        for row, chosen in enumerate(zip(*choices, strict=True)):
            groups.setdefault(repr(chosen), []).append(row)
        for rows in map(np.asarray, filter(len, groups.values())):
            first = next(points.take(rows[:1]).scenarios(bare(self.scenario)))
            columns = {tuple(full_key(key).split(".")): column[rows] for key, column in numbers.items()}
            found.append((rows, Variations(first, len(rows), columns)))
        return found

    def __iter__(self) -> Iterator[Variations]:
        return (variations for _, variations in self.groups)

    def gather(self, figures_of: Callable[[Variations], Sequence[Any]]) -> Numbers:
        """Some figures of each group, put back in the order of the points, as (figures, points)."""
        groups = self.groups or [(np.arange(0), Variations(self.scenario))]
        parts = [(rows, figures_of(variations)) for rows, variations in groups]
        numbers = np.empty((len(parts[0][1]), self.points.count))
        for rows, figures in parts:
            for place, figure in enumerate(figures):
                numbers[place, rows] = figure
        return numbers

    def numbers(self, *keys: str) -> Numbers:
        """Each dotted key's value at each point, and 0 where it is unset."""
        return self.gather(lambda variations: [variations.number(*full_key(key).split(".")) for key in keys])
