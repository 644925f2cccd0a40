"""Checking and costing a grid from a few of its points, so that a million take no longer than a hundred."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastyard.config import Document
from fastyard.errors import InputError
from fastyard.sweep.axes import Columns
from fastyard.sweep.grid import Grid
from fastyard.sweep.keys import bare, is_within
from fastyard.sweep.model import Model, Points

_CORNERS = 128
_CHECKED_WHOLE = 4096


@dataclass(frozen=True)
class Cost:
    """What one row of a grid costs, by the model's formula."""

    mean_s: float
    peak_s: float
    mean_trains: float | None


def probe(model: Model[Any], scenario: Document, grid: Grid) -> Cost:
    """Validate each axis's values, and combinations of their extremes, and return the cost of a row."""
    for key in grid.keys:
        if is_within(key, model.inert_keys):
            raise InputError(f"[sweep]: {key} has no effect on the simulation, so it cannot be swept.")
    base, landmarks = bare(scenario), grid.landmarks()

    def scenario_at(values: Mapping[str, Any]) -> Document:
        return base.with_values(values, "[sweep]")

    origin = Points(1, {key: values[:1] for key, values in landmarks.items()}).values(0)
    first = scenario_at(origin)
    lines = [
        [scenario_at(origin | {key: value}) for value in values.tolist()] for key, values in landmarks.items()
    ]
    corners = _corners(landmarks)
    for row in range(corners.count):
        scenario_at(corners.values(row))
    if model.check:
        model.check(base, telling_points(grid))

    def over_grid(measure: Callable[[Any], float], combine: Callable[[list[float]], Any]) -> float:
        """Each key is taken to scale the measure by a factor of its own."""
        at_first = measure(first)
        if not at_first:
            return 0.0
        return at_first * math.prod(float(combine([*map(measure, line)])) / at_first for line in lines)

    trains = model.trains_per_row or (lambda point: getattr(getattr(point, "run", None), "trains", 0))
    return Cost(
        mean_s=over_grid(model.seconds_per_row, np.mean),
        peak_s=over_grid(model.seconds_per_row, max),
        mean_trains=over_grid(trains, np.mean) or None,
    )


def telling_points(grid: Grid) -> Points:
    """The points by which a model judges a grid: all of a small one, or the corners of a large one."""
    return grid.points() if grid.count <= _CHECKED_WHOLE else _corners(grid.landmarks())


def _corners(landmarks: Columns) -> Points:
    """Combinations of each number's ends and each choice's values: all of them, or else a fixed sample."""
    ends = {key: v if v.dtype == object else np.unique(v[[0, -1]]) for key, v in landmarks.items()}
    sizes = [len(values) for values in ends.values()]
    count = min(math.prod(sizes), _CORNERS)
    if not ends:
        return Points(1)
    if count == math.prod(sizes):
        places = np.array([*np.ndindex(*sizes)])
    else:
        places = np.random.default_rng(0).integers(sizes, size=(count, len(sizes)))
    return Points(count, {key: values[places[:, side]] for side, (key, values) in enumerate(ends.items())})
