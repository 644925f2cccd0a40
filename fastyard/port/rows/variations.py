"""Many points of a scenario at once, so that a million of them cost a few array operations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard.port.scenario import Scenario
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


def _child(node: Any, name: str) -> Any:
    if isinstance(node, list):  # its items are counted from 1
        return node[int(name) - 1] if int(name) <= len(node) else None
    return node.get(name) if isinstance(node, dict) else getattr(node, name, None)


def _path(key: str) -> tuple[str, ...]:
    path = tuple(key.split("."))
    return (*path, "mean") if path[-1] == "wagons" else path


def variations_of(scenario: Scenario, points: Points) -> Iterator[tuple[NDArray[np.int64], Variations]]:
    """Group the points by their choices and lists. Yields each group's rows, and its variations."""
    numbers = {
        key: column
        for key, column in points.columns.items()
        if column.dtype != object and not key.rpartition(".")[2].isdecimal()
    }
    choices = [column for key, column in points.columns.items() if key not in numbers]
    groups: dict[str, Any] = {} if choices else {"": range(points.count)}
    for row, chosen in enumerate(zip(*choices, strict=True)):
        groups.setdefault(repr(chosen), []).append(row)
    for group in filter(len, groups.values()):
        rows = np.asarray(group)
        first = next(points.take(rows[:1]).scenarios(scenario))
        yield (
            rows,
            Variations(first, len(rows), {_path(key): column[rows] for key, column in numbers.items()}),
        )


def numbers_at(scenario: Scenario, points: Points, keys: Sequence[str]) -> list[Numbers]:
    """Each dotted key's value at each point, and 0 where it is unset."""
    numbers = np.zeros((len(keys), points.count))
    for rows, variations in variations_of(scenario, points):
        numbers[:, rows] = [variations.number(*_path(key)) for key in keys]
    return list(numbers)
