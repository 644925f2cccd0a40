"""The yard that a fit was made on, and how another yard differs from it."""

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from fastyard.config.keys import leaves, value_at
from fastyard.port.rows.stages import INERT_TABLES, SERVICES, options_of
from fastyard.port.rows.variations import Numbers, Variations, variations_of
from fastyard.port.scenario import Scenario
from fastyard.sweep.grid import SOBOL_POINTS
from fastyard.sweep.keys import bare, is_number, is_within
from fastyard.sweep.model import Points

# These never alter a mean wait.
INERT_KEYS = (*INERT_TABLES, "model", "run", "sweep", "uncertainty")
# These act only through the rate of trains and the sizes of the pools, which every formula takes.
TRAFFIC_KEYS = ("demand", "yard.crews", "yard.tipplers")
# The numbers in these tables act through the means and cvs of the gaps and the services.
_TIME_TABLES = ("trains", "arrivals", *SERVICES)
_LONGEST_TEXT = 80


def is_time_key(key: str) -> bool:
    """Whether a numeric key sets a mean or a cv of the gaps or the services, as `unloading.base_min` does."""
    return is_within(key, _TIME_TABLES) and not any(part.isdecimal() for part in key.split("."))


def full_key(key: str) -> str:
    """A numeric key without shorthand: `trains.wagons` stands for `trains.wagons.mean`."""
    return f"{key}.mean" if key.endswith(".wagons") else key


def _as_text(value: object) -> str:
    """A value as a short text, which differs whenever the value does."""
    text = "none" if value is None else value if isinstance(value, str) else json.dumps(value, sort_keys=True)
    if is_number(value):
        return f"{value:.10g}"
    return text if len(text) <= _LONGEST_TEXT else f"{text[:30]}… (checksum {zlib.crc32(text.encode()):08x})"


@dataclass(frozen=True)
class Yards:
    """Some variations of a scenario, read key by key."""

    scenario: Scenario
    points: Points

    @cached_property
    def groups(self) -> list[tuple[NDArray[np.int64], Variations, dict[str, Any]]]:
        """The rows that differ only in numbers, their variations, and the first of them as a dictionary."""
        groups = variations_of(bare(self.scenario), self.points)
        return [(rows, variations, variations.scenario.to_dict()) for rows, variations in groups]

    def each(self, of: Callable[[Variations, dict[str, Any]], Any]) -> Numbers:
        """A number for each point, from its group's variations and dictionary."""
        numbers = np.zeros(self.points.count)
        for rows, variations, document in self.groups:
            numbers[rows] = of(variations, document)
        return numbers

    def number(self, key: str) -> Numbers:
        """A numeric key at each point, and 0 where it is unset."""
        return self.each(lambda variations, _: variations.number(*key.split(".")))

    def is_choice(self, key: str, text: str) -> Numbers:
        """1 at each point where the key has that value, and otherwise 0."""
        return self.each(lambda _, document: _as_text(_value_or_none(document, key)) == text)

    def choices(self, key: str) -> list[str]:
        """The values that a key takes, as texts."""
        return list(dict.fromkeys(_as_text(_value_or_none(document, key)) for *_, document in self.groups))

    def options(self) -> list[str]:
        """The keys that the paper's model lacks, and that any of the points uses."""
        return options_of(bare(self.scenario), self.points)


def _value_or_none(document: Mapping[str, Any], key: str) -> Any:
    try:
        return value_at(document, key)
    except ValueError:  # the key names an item that this yard's list lacks
        return None


class Origin(BaseModel):
    """What a fit was made on.

    Attributes
    ----------
    design : str
        "sweep" for a stored sweep, or "experiment" for the one that `refit` designs.
    scenario : dict
        The scenario, with its distributions, as `Scenario.to_dict` gives it.
    options : list of str
        The keys in use that the paper's model lacks, such as "yard.tracks".
    keys : list of str
        The numeric keys that varied, apart from the demand and the sizes of the two pools.
    choices : dict
        Each other key that varied, with the values that it took.
    engine_version : str
        The release of fastyard that simulated the points.
    """

    model_config = ConfigDict(frozen=True, strict=True, defer_build=True)

    design: Literal["sweep", "experiment"]
    scenario: dict[str, Any]
    options: list[str]
    keys: list[str]
    choices: dict[str, list[str]]
    engine_version: str

    def swept_keys(self) -> list[str]:
        """The keys of the scenario's `[sweep]` that bear on a wait."""
        return [
            key for key in self.scenario.get("sweep", ()) if not is_within(key, [*INERT_KEYS, SOBOL_POINTS])
        ]

    def key_names(self) -> list[str]:
        """The names that `key_values` gives."""
        return [*self.keys, *(f"{key}={text}" for key, texts in self.choices.items() for text in texts[1:])]

    def key_values(self, yards: Yards) -> dict[str, Numbers]:
        """Each key that varied, at each point. A choice is 1 or 0, and is named `key=value`."""
        flags = {
            f"{key}={text}": yards.is_choice(key, text)
            for key, texts in self.choices.items()
            for text in texts[1:]
        }
        return {key: yards.number(key) for key in self.keys} | flags

    def differences(self, yards: Yards, *, times_may_differ: bool) -> list[str]:
        """A phrase for each setting that is not the fit's own. Keys that varied are judged by their ranges.

        `times_may_differ` suits a fit that takes the means and cvs of the times, whichever keys set them.
        """
        phrases = [
            f"{key} is {text}, not {' or '.join(known)}"
            for key, known in self.choices.items()
            for text in yards.choices(key)
            if text not in known
        ]
        free = [*INERT_KEYS, *TRAFFIC_KEYS, *self.keys, *self.choices]
        own = dict(leaves(self.scenario))
        for _, variations, document in yards.groups:
            found = dict(leaves(document))
            for path, column in (variations.columns or {}).items():
                if is_number(value := own.get(".".join(path))):
                    found[".".join(path)] = column[np.abs(column - value).argmax()].item()
            for key in own | found:
                was, now = own.get(key), found.get(key)
                is_time = is_time_key(key) and all(value is None or is_number(value) for value in (was, now))
                if was == now or is_within(key, free) or (is_time and times_may_differ):
                    continue
                if phrase := self._difference(key, was, now, document):
                    phrases.append(phrase)
        return list(dict.fromkeys(phrases))

    def _difference(self, key: str, was: Any, now: Any, document: Mapping[str, Any]) -> str | None:
        table, parent = key.partition(".")[0], key.rpartition(".")[0]
        varied = [*self.keys, *self.choices]
        is_item_swept = any(is_within(swept, [key]) for swept in varied)
        follows_choice = f"{parent}.dist" in self.choices and None in (was, now)
        if key == "yard.tracks_for_empties":  # unset, it is 1
            was, now = was or 1, now or 1
        # A key that a later release added is absent from the fit, and harmless while it is off.
        if is_item_swept or follows_choice or was == now or not (was or now):
            return None
        if table not in document:
            return f"the fit's yard has [{table}], and this one does not"
        if table not in self.scenario:
            return f"this yard has [{table}], and the fit's does not"
        if isinstance(was, list) and isinstance(now, list):
            return f"{key} lists other values"
        was, now = ("a list" if isinstance(value, list) else _as_text(value) for value in (was, now))
        return f"{key} is {now}, not {was}"
