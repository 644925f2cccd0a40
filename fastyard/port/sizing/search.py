"""What is searched: designs (numbers of crews and tipplers) within cases (all other swept keys)."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import as_scenario
from fastyard.config.keys import value_at
from fastyard.errors import InputError, argument
from fastyard.examples import EXAMPLES
from fastyard.files import PathLike
from fastyard.port.rows.model import PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import variations_of
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.sweep import Points, Store, draw_uncertain, grid_of, open_store
from fastyard.sweep.keys import bare, is_within, key_columns
from fastyard.sweep.store.format import MANIFEST

POOL_KEYS = {"crews": "yard.crews", "tipplers": "yard.tipplers"}
MAX_DESIGNS = 2_000_000

# Keys whose usual column has another meaning in a table of designs.
_RENAMED = {"tracks": "yard_tracks", "tracks_for_empties": "yard_tracks_for_empties"}

Overrides = Mapping[str, Any] | None


@dataclass(frozen=True)
class Search:
    """The points of a sweep, sorted into cases."""

    scenario: Scenario
    points: Points
    # The case of each point.
    case: NDArray[np.int64]
    # A row a case: `case`, `mt_per_year`, and every other swept key but the two pools.
    cases: pl.DataFrame

    @classmethod
    def of(cls, scenario: Scenario, max_servers: int = MAX_SERVERS) -> Self:
        """The scenario's `[sweep]`, less any design with a pool above `max_servers`."""
        base, points = bare(scenario), _points_of(scenario)
        pools = {key: _pool_sizes(base, points, key) for key in POOL_KEYS.values()}
        keys = {key: column for key, column in points.columns.items() if key not in pools}
        is_covered = np.maximum(*pools.values()) <= max_servers
        if not is_covered.any():
            raise InputError(
                f"These formulas cover up to {max_servers} crews and tipplers, and every design "
                f"to be searched has more. Size it with {argument('using', 'simulation')}."
            )
        points = Points(points.count, keys | pools).take(is_covered)

        columns = [column.series(points.columns[key]) for key, column in key_columns(PORT, keys).items()]
        frame = pl.DataFrame([pl.Series("point", np.arange(points.count)), *columns]).rename(
            _RENAMED, strict=False
        )
        first = pl.col("point").min().over(frame.columns[1:]) if columns else pl.col("point") * 0
        firsts, case = np.unique(frame.select(first).to_series().to_numpy(), return_inverse=True)
        cases = frame[firsts].drop("point") if columns else pl.DataFrame()
        if "mt_per_year" not in cases.columns:
            tonnage = pl.Series("mt_per_year", traffic_of(base, points.take(firsts)).mt_per_year).round(9)
            cases = pl.DataFrame([tonnage, *cases.iter_columns()])
        cases = cases.select(
            pl.int_range(pl.len(), dtype=pl.Int64).alias("case"), "mt_per_year", pl.exclude("mt_per_year")
        )
        return cls(base, points, case, cases)

    def each_case(self) -> Iterator[tuple[int, Scenario, Points]]:
        """Each case's number, its scenario, and its designs by rising crews, then tipplers."""
        crews, tipplers = (self.points.columns[key] for key in POOL_KEYS.values())
        order = np.lexsort((tipplers, crews, self.case))
        for case, rows in enumerate(np.split(order, np.flatnonzero(np.diff(self.case[order])) + 1)):
            scenario = self.scenario.with_values(self.points.values(int(rows[0])))
            yield (
                case,
                scenario,
                Points(len(rows), dict(zip(POOL_KEYS.values(), (crews[rows], tipplers[rows]), strict=True))),
            )

    def points_of(self, designs: pl.DataFrame) -> Points:
        """The points for rows that have a `case`, `crews` and `tipplers`."""
        firsts = np.unique(self.case, return_index=True)[1]
        points = self.points.take(firsts[designs["case"].to_numpy()])
        return with_columns(points, {key: designs[pool].to_numpy() for pool, key in POOL_KEYS.items()})


def with_columns(points: Points, columns: Mapping[str, NDArray[Any]]) -> Points:
    """The points, with those keys added or replaced."""
    return Points(points.count, {**points.columns, **columns})


def numbers_at(scenario: Scenario, points: Points, keys: Sequence[str]) -> list[NDArray[np.float64]]:
    """Each key's value at each point, and 0 where it is unset."""
    is_plain = all(
        column.dtype != object or not any(key == varied or key.startswith(f"{varied}.") for key in keys)
        for varied, column in points.columns.items()
    )
    if not is_plain:
        documents = [point.to_dict() for point in points.scenarios(scenario)]
        return [np.array([value_at(data, key) or 0 for data in documents], float) for key in keys]
    data = scenario.to_dict()
    return [np.full(points.count, points.columns.get(key, value_at(data, key) or 0), float) for key in keys]


def uncertain_traffic(scenario: Scenario) -> dict[str, Any]:
    """`[uncertainty]` without the two pools, which sizing chooses for itself."""
    return {key: entry for key, entry in scenario.uncertainty.items() if key not in POOL_KEYS.values()}


def with_pools_swept(scenario: Scenario) -> Scenario:
    """The scenario, with a range that is worth searching for each pool that its `[sweep]` leaves out."""
    missing = [pool for pool, key in POOL_KEYS.items() if key not in scenario.sweep]
    if not missing:
        return scenario
    base = bare(scenario)
    busy = busy_servers(base, _points_of(scenario))
    growth = _growth_in_draws(scenario)
    ranges = {}
    for pool in missing:
        least, most = busy[pool].min() * min(growth), busy[pool].max() * max(growth)
        # Square-root staffing: three deviations above the work, hardly a train waits.
        last = min(math.ceil(most + 3 * math.sqrt(most)) + 1, MAX_SERVERS)
        if pool == "crews":
            # A roster's peak may be needed however low the mean is, and more crews are never on duty.
            last = most_rostered(base, _points_of(scenario)) or last
        ranges[POOL_KEYS[pool]] = {"from": min(max(math.floor(least), 1), last), "to": last}
    return scenario.model_copy(update={"sweep": scenario.sweep | ranges})


def busy_servers(scenario: Scenario, points: Points) -> dict[str, NDArray[np.float64]]:
    """How many of each pool each point's work would keep busy all the time. Departure crews are not sized."""
    busy = {pool: np.empty(points.count) for pool in POOL_KEYS}
    for rows, variations in variations_of(scenario, points):
        work = Workload(variations)
        busy["crews"][rows] = work.crew_pools[0].busy_crews
        busy["tipplers"][rows] = work.tippler_load * variations.number("yard", "tipplers")
    return busy


def most_rostered(scenario: Scenario, points: Points) -> int | None:
    """The most crews that are ever on duty, if every point has a roster."""
    rosters = [variations.scenario.yard.crew_roster for _, variations in variations_of(scenario, points)]
    return max(max(roster or ()) for roster in rosters) if all(rosters) else None


def _growth_in_draws(scenario: Scenario) -> list[float]:
    """The least and greatest work in draws of `[uncertainty]`, as multiples of the scenario's own."""
    if not (uncertainty := uncertain_traffic(scenario)):
        return [1.0]
    draws = draw_uncertain(
        scenario.model_copy(update={"uncertainty": uncertainty}),
        scenario.sizing.uncertainty_draws,
        scenario.run.seed,
    )
    own, drawn = busy_servers(bare(scenario), Points(1)), busy_servers(bare(scenario), draws)
    pairs = [(own[pool], drawn[pool]) for pool in POOL_KEYS]
    return [1.0, *(end / load[0] for load, loads in pairs if load[0] for end in (loads.min(), loads.max()))]


def check_size(scenario: Scenario) -> None:
    """Refuse a sweep that is too large to size in memory."""
    if (count := grid_of(scenario).count) > MAX_DESIGNS:
        raise InputError(
            f"[sweep]: {count:,} designs is over the limit of {MAX_DESIGNS:,} for sizing. "
            "Sweep fewer cases, or narrower ranges of yard.crews and yard.tipplers."
        )


def _points_of(scenario: Scenario) -> Points:
    check_size(scenario)
    return grid_of(scenario).points()


def _pool_sizes(scenario: Scenario, points: Points, key: str) -> NDArray[np.int64]:
    return numbers_at(scenario, points, [key])[0].astype(np.int64)


@dataclass(frozen=True)
class Source:
    """A scenario whose `[sweep]` holds the designs to search, and the store with its results, if any."""

    scenario: Scenario
    store: Store | None = None


def _is_folder(source: object) -> bool:
    """An example's name means the example, unless a sweep has that name too."""
    if not isinstance(source, str | os.PathLike):
        return False
    return (Path(source) / MANIFEST).is_file() if str(source) in EXAMPLES else Path(source).is_dir()


def scenario_of(source: Scenario | PathLike, overrides: Overrides) -> Scenario:
    """A scenario, or that of a file, an example or a sweep's folder, with overrides."""
    if _is_folder(source):
        stored = open_store(str(source)).scenario(Scenario)
        return stored.with_values(overrides or {}, argument("overrides", flag="--set"))
    return as_scenario(Scenario, source, overrides)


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
            raise InputError(f"{key}: the sweep in {folder} varies this key, so it cannot be set.")
        if not is_within(key, PORT.inert_keys):
            raise InputError(
                f"{key}: the sweep in {folder} is already simulated. Only these can change now: "
                f"{', '.join(PORT.inert_keys)}."
            )
    return Source(
        store.scenario(Scenario).with_values(overrides or {}, argument("overrides", flag="--set")), store
    )
