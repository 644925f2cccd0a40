"""The options of a comparison, each as a scenario of its own."""

from collections.abc import Mapping
from typing import Any

from fastyard.errors import InputError
from fastyard.planning.search import own_yard
from fastyard.port.scenario import MAX_SERVERS, MAX_SETS, MAX_TRACKS, Scenario
from fastyard.port.sizing.judge import Effort, Judge
from fastyard.sweep.keys import is_within

BASE = "base"
MAX_OPTIONS = 100

# A change to `[run]` would give an option other trains. The rest play no part in a comparison.
_SHARED = ("model", "run", "sweep", "uncertainty", "options", "plan", "costs.currency")

Changes = dict[str, Any]


def changes_of(scenario: Scenario, workers: int | None = None) -> dict[str, Changes]:
    """What each option changes, by dotted key. The first is the base, which changes nothing."""
    options = scenario.options or _obvious(scenario, workers)
    if len(options) > MAX_OPTIONS:
        raise InputError(
            f"[options] has {len(options):,} options, and at most {MAX_OPTIONS} can be compared."
        )
    for name, changes in options.items():
        if name == BASE or not name.strip():
            raise InputError(f"An option cannot be named {name!r}. The yard as it stands is named {BASE!r}.")
        for key in changes:
            if is_within(key, _SHARED):
                raise InputError(
                    f"[options.{name}]: {key} holds for all the options, so it cannot be changed in one."
                )
    return {BASE: {}} | options


def applied(scenario: Scenario, name: str, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with an option's changes. As after `--set`, the word `none` unsets a key."""
    values = {key: None if str(value).lower() == "none" else value for key, value in changes.items()}
    return scenario.with_values({"options": None} | values, f"[options.{name}]")


def _obvious(scenario: Scenario, workers: int | None) -> dict[str, Changes]:
    """One more of each kind that the scenario limits."""
    yard, options = scenario.yard, {}
    pools = [("crew", "crews", "crew_roster"), ("departure-crew", "departure_crews", "departure_crew_roster")]
    for name, pool, roster_key in pools:
        size, roster = getattr(yard, pool), getattr(yard, roster_key)
        if size and size < MAX_SERVERS:
            options[f"one-more-{name}"] = changes = {f"yard.{pool}": size + 1}
            if roster and size >= max(roster):  # or else the new crew would never be on duty
                changes[f"yard.{roster_key}"] = [crews and crews + 1 for crews in roster]
    if yard.tipplers < MAX_SERVERS:
        options["one-more-tippler"] = {"yard.tipplers": yard.tipplers + 1}
    if yard.tracks and yard.tracks < MAX_TRACKS:
        options["one-more-track"] = {"yard.tracks": yard.tracks + 1} | _use_of_a_track(scenario, workers)
    if scenario.fleet and scenario.fleet.sets < MAX_SETS:
        options["one-more-set"] = {"fleet.sets": scenario.fleet.sets + 1}
    return options


def _use_of_a_track(scenario: Scenario, workers: int | None) -> Changes:
    """Keep a new track for empty trains, if that is clearly better than giving it to the loaded ones."""
    own = own_yard(scenario)
    tracks, kept = (own.tracks or 0) + 1, own.tracks_for_empties or 1
    yards = [own._replace(tracks=tracks, tracks_for_empties=split) for split in (kept, kept + 1)]
    loaded, empty = Judge(scenario, workers=workers).verdicts(yards, Effort.SHORT, Effort.SHORT)
    return {"yard.tracks_for_empties": kept + 1} if empty.limit_share < 0.95 * loaded.limit_share else {}
