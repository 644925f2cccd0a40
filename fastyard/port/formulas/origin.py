"""The yard that a fit was made on, and how another yard differs from it."""

import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from fastyard.config.keys import leaves, value_at
from fastyard.port.rows.stages import INERT_TABLES, SERVICES
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.sweep.grid import SOBOL_POINTS
from fastyard.sweep.keys import is_number, is_within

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


def _as_text(value: object) -> str:
    """A value as a short text, which differs whenever the value does."""
    text = "none" if value is None else value if isinstance(value, str) else json.dumps(value, sort_keys=True)
    if is_number(value):
        return f"{value:.10g}"
    return text if len(text) <= _LONGEST_TEXT else f"{text[:30]}… (checksum {zlib.crc32(text.encode()):08x})"


def _choice(variations: Variations, key: str) -> str:
    try:
        return _as_text(value_at(variations.document, key))
    except ValueError:  # the key names an item that this yard's list lacks
        return _as_text(None)


def choices_of(yards: Iterable[Variations], key: str) -> list[str]:
    """The values that a key takes, as texts."""
    return list(dict.fromkeys(_choice(variations, key) for variations in yards))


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
        flags = [(key, text) for key, texts in self.choices.items() for text in texts[1:]]
        are_chosen = yards.gather(
            lambda variations: [_choice(variations, key) == text for key, text in flags]
        )
        return dict(zip(self.key_names(), [*yards.numbers(*self.keys), *are_chosen], strict=True))

    def differences(self, yards: Yards, *, times_may_differ: bool) -> list[str]:
        """A phrase for each setting that is not the fit's own. Keys that varied are judged by their ranges.

        `times_may_differ` suits a fit that takes the means and cvs of the times, whichever keys set them.
        """
        phrases = [
            f"{key} is {text}, not {' or '.join(known)}"
            for key, known in self.choices.items()
            for text in choices_of(yards, key)
            if text not in known
        ]
        free = [*INERT_KEYS, *TRAFFIC_KEYS, *self.keys, *self.choices]
        own = dict(leaves(self.scenario))
        for variations in yards:
            found = dict(leaves(variations.document))
            for path, column in (variations.columns or {}).items():
                if is_number(value := own.get(".".join(path))):
                    found[".".join(path)] = column[np.abs(column - value).argmax()].item()
            for key in own | found:
                was, now = own.get(key), found.get(key)
                is_time = is_time_key(key) and all(value is None or is_number(value) for value in (was, now))
                if was == now or is_within(key, free) or (is_time and times_may_differ):
                    continue
                if phrase := self._difference(key, was, now, variations.document):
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
