"""What is to be sized: a scenario, or a sweep that is already on disk."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastyard.errors import InputError
from fastyard.examples import EXAMPLES
from fastyard.files import PathLike
from fastyard.port.model import PORT
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.port.sizing.search import POOL_KEYS, with_pools_swept
from fastyard.sweep import Store, open_store
from fastyard.sweep.keys import is_within
from fastyard.sweep.manifest import MANIFEST

Overrides = Mapping[str, Any] | None


@dataclass(frozen=True)
class Source:
    """A scenario whose `[sweep]` holds the designs to search, and the store with its results, if any."""

    scenario: Scenario
    store: Store | None = None


def _is_folder(source: PathLike) -> bool:
    """An example's name means the example, unless a sweep has that name too."""
    return (Path(source) / MANIFEST).is_file() if str(source) in EXAMPLES else Path(source).is_dir()


def scenario_of(source: Scenario | PathLike, overrides: Overrides) -> Scenario:
    """A scenario, or that of a file, an example or a sweep's folder, with overrides."""
    if isinstance(source, Scenario):
        return source.with_values(overrides or {})
    if _is_folder(source):
        return open_store(source).scenario(Scenario).with_values(overrides or {}, "--set")
    return load_scenario(source, overrides)


def scenario_to_size(source: Scenario | PathLike, overrides: Overrides) -> Scenario:
    """The scenario with both pools in its `[sweep]`. One that an override sets is held at that size."""
    scenario = scenario_of(source, overrides)
    held = {
        key: [getattr(scenario.yard, pool)] for pool, key in POOL_KEYS.items() if key in (overrides or {})
    }
    return with_pools_swept(scenario.model_copy(update={"sweep": held | scenario.sweep}))


def source_of(source: Scenario | PathLike, overrides: Overrides) -> Source:
    """A sweep's folder, or else whatever `scenario_to_size` takes."""
    if isinstance(source, Scenario) or not _is_folder(source):
        return Source(scenario_to_size(source, overrides))
    return stored_source(source, overrides)


def stored_source(folder: PathLike, overrides: Overrides) -> Source:
    """A sweep's folder. Overrides may change how its rows are judged, but not what was simulated."""
    store = open_store(folder)
    for key in overrides or {}:
        if key in store.keys:
            raise InputError(f"--set {key}: the sweep in {folder} varies this key, so it cannot be set.")
        if not is_within(key, PORT.inert_keys):
            raise InputError(
                f"--set {key}: the sweep in {folder} is already simulated. Only these can change now: "
                f"{', '.join(PORT.inert_keys)}."
            )
    return Source(store.scenario(Scenario).with_values(overrides or {}, "--set"), store)
