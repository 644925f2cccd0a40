"""The points of a sweep: the cross product of its axes, never held whole."""

import itertools
import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fastyard.config import Document
from fastyard.config.keys import section_at
from fastyard.errors import InputError, suggest
from fastyard.sweep.axes import Axis, Columns, Sampled, Span, read_entry
from fastyard.sweep.keys import check_can_vary, is_within
from fastyard.sweep.model import Points
from fastyard.sweep.settings import run_settings

MAX_POINTS = 100_000_000
SOBOL_POINTS = "sobol_points"


@dataclass(frozen=True)
class Grid:
    """Points numbered from 0. The last key varies fastest, and the Sobol points, if any, slowest."""

    keys: tuple[str, ...]
    axes: tuple[Axis, ...]

    @property
    def count(self) -> int:
        """The number of points."""
        return math.prod(axis.count for axis in self.axes)

    @property
    def sobol_check(self) -> float | None:
        """A number that stands for the Sobol points, if there are any."""
        return next((axis.check for axis in self.axes if isinstance(axis, Sampled)), None)

    def points(self, start: int = 0, stop: int | None = None) -> Points:
        """The points from `start` up to `stop`; by default, all of them."""
        numbers = np.arange(start, self.count if stop is None else min(stop, self.count), dtype=np.int64)
        if not numbers.size:
            return self.points(0, 1).take(slice(0))
        columns: Columns = {}
        for axis in reversed(self.axes):
            numbers, places = np.divmod(numbers, axis.count)
            columns |= axis.at(places)
        return Points(len(numbers), {key: columns[key] for key in self.keys})

    def landmarks(self) -> Columns:
        """For each key, a few values that stand for all of them."""
        columns = {key: values for axis in self.axes for key, values in axis.landmarks().items()}
        return {key: columns[key] for key in self.keys}


def grid_of(scenario: Document) -> Grid:
    """The points of the scenario's `[sweep]`. With no such table there is one point."""
    table = dict(scenario.sweep)
    sobol_points = table.pop(SOBOL_POINTS, None)
    for key, entry in table.items():
        if isinstance(entry, int) and "." not in key and (hint := suggest(key, [SOBOL_POINTS])).endswith("?"):
            raise InputError(f"[sweep]: unknown key {key}. {hint}")
        check_can_vary(scenario, key, "sweep")
    entries = {key: read_entry(scenario, key, entry) for key, entry in table.items()}
    spans = {key: entry for key, entry in entries.items() if isinstance(entry, Span)}
    axes: list[Axis] = [entry for entry in entries.values() if not isinstance(entry, Span)]
    if spans or sobol_points is not None:
        axes.insert(0, _sampled(spans, sobol_points, run_settings(scenario).seed))
    grid = Grid(tuple(table), tuple(axes))
    if grid.count > MAX_POINTS:
        factors = " × ".join(_spell_count(axis.count) for axis in axes)
        raise InputError(
            f"[sweep]: {factors + ' = ' if len(axes) > 1 else ''}{_spell_count(grid.count)} points is over "
            f"the limit of {MAX_POINTS:,}. Take longer steps, or sample ranges with {SOBOL_POINTS}."
        )
    _check_independent(scenario, grid)
    return grid


def _spell_count(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{Decimal(count):.1e}"


def _sampled(spans: dict[str, Span], count: object, seed: int) -> Sampled:
    if not spans:
        raise InputError(f"[sweep]: {SOBOL_POINTS} needs a range to sample: a key = {{ low = 1, high = 8 }}.")
    if count is None:
        raise InputError(
            f"[sweep]: {next(iter(spans))} is a range, so say how many points to sample: "
            f"{SOBOL_POINTS} = 1024. For even steps, write from and to in place of low and high."
        )
    if type(count) is not int or count < 1:
        raise InputError(f"[sweep]: {SOBOL_POINTS} = {count!r}: should be a whole number, at least 1.")
    return Sampled(spans, count, seed)


def _check_independent(scenario: Document, grid: Grid) -> None:
    """Refuse a key that another always overrides: its column would describe nothing."""
    for (key, values), other in itertools.product(grid.landmarks().items(), grid.keys):
        *path, last = key.split(".")
        section = section_at(type(scenario), path)
        displaced = (section.displaced_by(last, value) if section else () for value in values.tolist())
        overridden = ([key, *(".".join([*path, name]) for name in names)] for names in displaced)
        if other != key and all(is_within(other, tables) for tables in overridden):
            raise InputError(f"[sweep]: {key} overrides {other}, so sweep only one of them.")
