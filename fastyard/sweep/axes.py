"""The entries of `[sweep]`. An axis computes its values on demand, so its length costs no memory."""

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
from fastyard.config.keys import types_at
from fastyard.errors import InputError, suggest
from fastyard.sweep.keys import is_number, number_type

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


def _evenly(count: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, LANDMARKS)).round().astype(np.int64)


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


def _fits(value: Any) -> bool:
    return is_number(value) and abs(value) < 2**63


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


def _numbers(entry: Mapping[str, Any], names: tuple[str, ...], kind: type, *others: str) -> list[Any]:
    for name in entry.keys() - {*names, *others}:
        raise ValueError(f"unknown key {name}. {suggest(name, (*names, *others))} {_FORMS}")
    for name in names:
        if name not in entry:
            raise ValueError(f"{name} is missing. {_FORMS}")
        if not _fits(entry[name]) or (kind is int and entry[name] != int(entry[name])):
            raise ValueError(f"{name} should be a {'whole' if kind is int else 'finite'} number.")
    return [kind(entry[name]) for name in names]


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
