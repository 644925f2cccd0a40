"""The points of a sweep: the entries of `[sweep]` and their cross product, never held whole."""

import itertools
import json
import math
import reprlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, Protocol, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from fastyard.config import Document
from fastyard.config.keys import section_at, types_at
from fastyard.errors import InputError, suggest
from fastyard.files import PathLike
from fastyard.sweep.keys import check_can_vary, is_number, is_within, number_type
from fastyard.sweep.model import Points, any_scenario, run_settings

MAX_POINTS = 100_000_000
SOBOL_POINTS = "sobol_points"
# Limits on a number are intervals, so a long axis is judged by this many values, its ends among them.
LANDMARKS = 65

_FORMS = "Write a list, { from = 1, to = 8, step = 1 }, or { low = 1, high = 8 } with sobol_points."

Columns = dict[str, NDArray[Any]]


class Axis(Protocol):
    """One factor of the cross product."""

    @property
    def count(self) -> int:
        """The number of places along it."""

    def at(self, places: NDArray[np.int64]) -> Columns:
        """The values of its keys at those places."""

    def landmarks(self) -> Columns:
        """Values that stand for it: numbers evenly spread from least to greatest, or all the choices."""


@dataclass(frozen=True)
class Grid:
    """The points of a sweep, numbered from 0. `grid_of` makes one, and has an example.

    The last key varies fastest, and the Sobol points, if there are any, slowest.

    Attributes
    ----------
    keys : tuple of str
        The swept keys, in the order of `[sweep]`.
    axes : tuple
        The factors of the cross product: one for each list or run of steps, and one for all the ranges.
    """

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


def grid_of(scenario: Document | PathLike) -> Grid:
    """The points of a scenario's `[sweep]` table. With no such table there is one point.

    Parameters
    ----------
    scenario : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a loaded scenario.

    Returns
    -------
    Grid
        Its `points()` are computed only when they are asked for.

    Raises
    ------
    InputError
        If an entry is not understood, names a key that cannot vary, or gives over 100 million points in all.

    Examples
    --------
    >>> from fastyard import load_scenario
    >>> sweep = {"yard.crews": [4, 5], "arrivals.cv": {"from": 0.5, "to": 1.5, "step": 0.5}}
    >>> grid = grid_of(load_scenario("coal-port", {"sweep": sweep}))
    >>> grid.count, grid.points().values(1)
    (6, {'yard.crews': 4, 'arrivals.cv': 1.0})
    """
    scenario = any_scenario(scenario)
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
        factors = " × ".join(_format_count(axis.count) for axis in axes)
        raise InputError(
            f"[sweep]: {factors + ' = ' if len(axes) > 1 else ''}{_format_count(grid.count)} points is over "
            f"the limit of {MAX_POINTS:,}. Take longer steps, or sample ranges with {SOBOL_POINTS}."
        )
    _check_independent(scenario, grid)
    return grid


@dataclass(frozen=True)
class Listed:
    """`[30, 40, 50]`, or a list of any other values."""

    key: str
    values: NDArray[Any]

    @property
    def count(self) -> int:
        return len(self.values)

    def at(self, places: NDArray[np.int64]) -> Columns:
        return {self.key: self.values[places]}

    def landmarks(self) -> Columns:
        is_numeric = self.values.dtype != object
        return {self.key: np.sort(self.values)[_evenly(self.count)] if is_numeric else self.values}


@dataclass(frozen=True)
class Stepped:
    """`{ from = 1, to = 8, step = 1 }`."""

    key: str
    first: float
    step: float
    count: int
    # Rounding to the decimals that were written gives 0.3, not 0.30000000000000004.
    decimals: int

    def at(self, places: NDArray[np.int64]) -> Columns:
        return {self.key: np.round(self.first + places * self.step, self.decimals)}

    def landmarks(self) -> Columns:
        return {self.key: np.sort(self.at(_evenly(self.count))[self.key])}


@dataclass(frozen=True)
class Span:
    """`{ low = 1, high = 8, log = false }`."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    def quantiles(self, shares: NDArray[np.float64]) -> NDArray[Any]:
        """The values below which those shares of the span lie. Both ends of a whole span get a full share."""
        top = self.high + 1 if self.whole else self.high
        values = self.low * (top / self.low) ** shares if self.log else self.low + (top - self.low) * shares
        values = values.clip(self.low, self.high)
        return np.floor(values).astype(np.int64) if self.whole else values


class SobolSequence:
    """Scrambled Sobol points in the unit cube. Reading onwards is cheap; going back starts again."""

    def __init__(self, dimensions: int, seed: int) -> None:
        from scipy.stats import qmc

        self._engine = qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
        self._last = np.empty((0, dimensions))

    def rows(self, start: int, stop: int) -> NDArray[np.float64]:
        """Those points of the sequence, a row each."""
        engine = self._engine
        # Consecutive reads share a point when it is crossed with a grid.
        reused = self._last if start == engine.num_generated - 1 else self._last[:0]
        start += len(reused)
        if start < engine.num_generated:
            engine.reset()
        if start > engine.num_generated:
            engine.fast_forward(start - engine.num_generated)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties of Sobol")
            rows = np.concatenate([reused, engine.random(stop - start)])
        self._last = rows[-1:].copy()
        return rows


class Sampled:
    """All the spans of a sweep, which vary together over `count` Sobol points."""

    def __init__(self, spans: Mapping[str, Span], count: int, seed: int) -> None:
        self.spans = spans
        self.count = count
        self._sequence = SobolSequence(len(spans), seed)
        # Exact in floating point, so it differs only where SciPy scrambles differently.
        self.check = float(self._sequence.rows(0, 4)[-1].sum())

    def at(self, places: NDArray[np.int64]) -> Columns:
        first = int(places.min())
        shares = self._sequence.rows(first, int(places.max()) + 1)[places - first]
        return {key: span.quantiles(shares[:, side]) for side, (key, span) in enumerate(self.spans.items())}

    def landmarks(self) -> Columns:
        return {key: span.quantiles(np.linspace(0, 1, 17)) for key, span in self.spans.items()}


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


def read_entry(scenario: Document, key: str, entry: object) -> Listed | Stepped | Span:
    """Parse one entry of `[sweep]`. A single value is a list of one."""
    kind = number_type(scenario, key)
    try:
        if not isinstance(entry, dict):
            return _listed(scenario, key, list(entry) if isinstance(entry, list | tuple) else [entry], kind)
        if kind is None:
            raise ValueError("the key is not a number, so list its values in square brackets.")
        return _span(entry, kind) if entry.keys() & {"low", "high"} else _stepped(key, entry, kind)
    except ValueError as error:
        raise InputError(f"[sweep]: {key} = {reprlib.repr(entry)}: {error}") from None


def _listed(scenario: Document, key: str, values: list[Any], kind: type | None) -> Listed:
    if not values:
        raise ValueError("the list is empty; give at least one value.")
    literals = (kind for kind in types_at(type(scenario), key.split(".")) if get_origin(kind) is Literal)
    if not any("none" in get_args(literal) for literal in literals):
        values = [None if isinstance(value, str) and value.lower() == "none" else value for value in values]
    if kind is float:
        values = [float(value) if _fits(value) else value for value in values]
    elif kind is int:
        values = [int(value) if _fits(value) and value == int(value) else value for value in values]
    seen = set()
    for value in values:
        text = json.dumps(value, sort_keys=True, default=str)
        if text in seen:
            raise ValueError(f"{reprlib.repr(value)} is listed twice.")
        seen.add(text)
    if all(type(value) is kind and _fits(value) for value in values):
        return Listed(key, np.array(values, dtype=kind))
    return Listed(key, np.fromiter(values, dtype=object, count=len(values)))


def _stepped(key: str, entry: Mapping[str, Any], kind: type) -> Stepped:
    first, last, step = _numbers({"step": 1, **entry}, ("from", "to", "step"), kind)
    if step == 0 or (last - first) * step < 0:
        raise ValueError(f"steps of {step:g} never lead from {first:g} to {last:g}.")
    exact_first, exact_last, exact_step = (Decimal(repr(number)) for number in (first, last, step))
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in (exact_first, exact_step)))
    return Stepped(
        key, first, step, math.floor((exact_last - exact_first) / exact_step) + 1, min(decimals, 30)
    )


def _span(entry: Mapping[str, Any], kind: type) -> Span:
    low, high = _numbers(entry, ("low", "high"), kind, "log")
    log = entry.get("log", False)
    if not isinstance(log, bool):
        raise ValueError("log should be true or false.")
    if low >= high:
        raise ValueError("low must be below high.")
    if log and low <= 0:
        raise ValueError("with log = true, low must be above 0.")
    return Span(low, high, log, whole=kind is int)


def _numbers(entry: Mapping[str, Any], names: tuple[str, ...], kind: type, *others: str) -> list[Any]:
    for name in entry.keys() - {*names, *others}:
        raise ValueError(f"unknown key {name}. {suggest(name, (*names, *others))} {_FORMS}")
    for name in names:
        if name not in entry:
            raise ValueError(f"{name} is missing. {_FORMS}")
        if not _fits(entry[name]) or (kind is int and entry[name] != int(entry[name])):
            raise ValueError(f"{name} should be a {'whole' if kind is int else 'finite'} number.")
    return [kind(entry[name]) for name in names]


def _fits(value: Any) -> bool:
    return is_number(value) and abs(value) < 2**63


def _evenly(count: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, LANDMARKS)).round().astype(np.int64)


def _format_count(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{Decimal(count):.1e}"
