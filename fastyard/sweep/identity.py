"""A number for each point, which two sweeps share exactly when the point is the same scenario in both.

One sweep may vary a key that the other holds fixed, or list the same keys in another order. So a point is
taken as its whole scenario, in two parts: the numbers that either sweep varies, which are handled as arrays,
and the text of all the rest, which is worked out once for all the points that share it.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.config import Document
from fastyard.config.keys import KEYED_TABLES, Place, place_of
from fastyard.sweep.keys import is_number
from fastyard.sweep.model import AMOUNT_KEYS, Model, Points

# Two words a point. With 128 bits, no two of the 100 million points of a sweep will agree by chance.
Identities = NDArray[np.uint64]


class _Parted(NamedTuple):
    """A scenario as the numbers at some places, and the text of the rest."""

    rest: str
    numbers: dict[Place, float]
    places: dict[str, Place]


@dataclass(frozen=True)
class Identifier:
    """Identities can be compared only if they were made with the same `swept_keys`: those of both sweeps."""

    model: Model[Any]
    swept_keys: Collection[str]

    def identities(self, base: Document, points: Points) -> Identities:
        """A row for each of the points."""
        groups = defaultdict(list)
        # A listed value is the same object wherever it appears.
        choices = (map(id, column) for column in points.columns.values() if column.dtype == object)
        for row, *chosen in zip(range(points.count), *choices, strict=True):
            groups[tuple(chosen)].append(row)
        found = np.empty((points.count, 2), np.uint64)
        for rows in groups.values():
            found[rows] = self._of_like_points(base, points.take(np.array(rows)))
        return found

    def _of_like_points(self, base: Document, points: Points) -> Identities:
        """The identities of points that differ only in numbers."""
        swept = {key: column for key, column in points.columns.items() if column.dtype != object}
        extremes = {int(row) for column in swept.values() for row in (column.argmin(), column.argmax())}
        samples = sorted({0, *extremes})
        parted = [*map(self._parted, points.take(np.array(samples)).scenarios(base))]
        rest, numbers, places = parted[0]
        columns = {place: np.full(points.count, number) for place, number in numbers.items()}
        for key in swept.keys() & places.keys() if points.count > 1 else ():
            columns[places[key]] = swept[key].astype(columns[places[key]].dtype)
        if all(
            (found.rest, found.numbers) == (rest, {place: column[row] for place, column in columns.items()})
            for row, found in zip(samples, parted, strict=True)
        ):
            return _digest(rest, points.count, (columns[place] for place in sorted(columns)))
        # The scenario does more with some number than hold it, so each point must be looked at.
        alone = (points.take(slice(row, row + 1)) for row in range(points.count))
        return np.concatenate([self._of_like_points(base, point) for point in alone])

    def _parted(self, scenario: Document) -> _Parted:
        data, root = scenario.to_dict(), type(scenario)
        for key in (*KEYED_TABLES, *AMOUNT_KEYS, *self.model.inert_keys):
            if place := place_of(data, root, key):
                del _holder(data, place)[place[-1]]
        places = {key: place for key in self.swept_keys if (place := place_of(data, root, key))}
        values = {place: _holder(data, place)[place[-1]] for place in places.values()}
        numbers = {place: value for place, value in values.items() if is_number(value)}
        for place, number in numbers.items():
            _holder(data, place)[place[-1]] = type(number).__name__
        return _Parted(json.dumps(data), numbers, {key: at for key, at in places.items() if at in numbers})


def _holder(data: Any, place: Place) -> Any:
    """The table or list that holds the value at `place`."""
    for slot in place[:-1]:
        data = data[slot]
    return data


def _digest(text: str, count: int, columns: Iterable[NDArray[Any]]) -> Identities:
    """A hash of the text, into which each column is stirred in turn by the mixer of SplitMix64."""
    words = np.tile(np.frombuffer(hashlib.sha256(text.encode()).digest()[:16], np.uint64), (count, 1))
    for column in columns:
        words ^= column.view(np.uint64)[:, None]
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
        words ^= words >> np.uint64(31)
    return words
