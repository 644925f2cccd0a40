"""What is searched: designs (numbers of crews and tipplers) within cases (all other swept keys)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import as_scenario
from fastyard.errors import InputError, argument
from fastyard.files import PathLike
from fastyard.port.rows.model import PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.sizing.judge import Effort, Judge, Yard, own_yards
from fastyard.sweep import Points, Store, draw_uncertain, grid_of, open_store
from fastyard.sweep.keys import bare, is_within, key_columns
from fastyard.sweep.source import is_sweep

POOL_KEYS = {"crews": "yard.crews", "tipplers": "yard.tipplers"}
DESIGN = ("case", *POOL_KEYS)
MAX_DESIGNS = 2_000_000

# A range is widened while its largest pool uses this share of the limit on its wait, and a wider one less.
_WIDENING, _TIGHT_SHARE, _WORTHWHILE_SAVING = 1.5, 0.25, 0.05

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
        sizes = Yards(base, points).numbers(*POOL_KEYS.values()).astype(np.int64)
        pools = dict(zip(POOL_KEYS.values(), sizes, strict=True))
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

    @cached_property
    def case_points(self) -> Points:
        """The first point of each case."""
        return self.points.take(np.unique(self.case, return_index=True)[1])

    @cached_property
    def own_yards(self) -> list[Yard]:
        """The yard of each case's first point, which has the case's own tracks if it has any."""
        return own_yards(self.scenario, self.case_points)

    @cached_property
    def designs(self) -> pl.DataFrame:
        """`point`, `case`, `crews` and `tipplers`, for each point."""
        pools = {pool: self.points.columns[key] for pool, key in POOL_KEYS.items()}
        return pl.DataFrame({"point": np.arange(self.points.count), "case": self.case, **pools})

    def points_of(self, designs: pl.DataFrame) -> Points:
        """The points for rows that have a `case`, `crews` and `tipplers`."""
        points = self.case_points.take(designs["case"].to_numpy())
        return with_columns(points, {key: designs[pool].to_numpy() for pool, key in POOL_KEYS.items()})

    def yards_of(self, designs: pl.DataFrame) -> list[Yard]:
        """The same rows, as the judge takes them."""
        return [
            self.own_yards[case]._replace(crews=crews, tipplers=tipplers)
            for case, crews, tipplers in designs.select(DESIGN).iter_rows()
        ]

    def has_own_tracks(self, designs: pl.DataFrame) -> pl.Series:
        """The rows whose case sets `yard.tracks`."""
        return designs["case"].is_in([yard.case for yard in self.own_yards if yard.tracks])


def with_columns(points: Points, columns: Mapping[str, NDArray[Any]]) -> Points:
    """The points, with those keys added or replaced."""
    return Points(points.count, {**points.columns, **columns})


def uncertain_traffic(scenario: Scenario) -> dict[str, Any]:
    """`[uncertainty]` without the two pools, which sizing chooses for itself."""
    return {key: entry for key, entry in scenario.uncertainty.items() if key not in POOL_KEYS.values()}


def with_pools_swept(scenario: Scenario, *, probe: bool) -> Scenario:
    """The scenario, with a range that is worth searching for each pool that its `[sweep]` leaves out.

    The range follows from the mean work. With `probe`, short runs widen it for traffic that comes in peaks.
    """
    missing = [pool for pool, key in POOL_KEYS.items() if key not in scenario.sweep]
    if not missing:
        return scenario
    base = bare(scenario)
    busy = busy_servers(base, _points_of(scenario))
    growth = _growth_in_draws(scenario)
    ranges, can_widen = {}, set(missing)
    for pool in missing:
        least, most = busy[pool].min() * min(growth), busy[pool].max() * max(growth)
        # Square-root staffing: three deviations above the work, hardly a train waits.
        last = min(math.ceil(most + 3 * math.sqrt(most)) + 1, MAX_SERVERS)
        if pool == "crews" and (rostered := most_rostered(base, _points_of(scenario))):
            # A roster's peak may be needed however low the mean is, and more crews are never on duty.
            last = rostered
            can_widen.remove(pool)
        ranges[POOL_KEYS[pool]] = {"from": min(max(math.floor(least), 1), last), "to": last}
    swept = scenario.model_copy(update={"sweep": scenario.sweep | ranges})
    for pool, last in _ample_pools(Search.of(swept), can_widen if probe else set()).items():
        ranges[POOL_KEYS[pool]]["to"] = last
    return swept


def _ample_pools(search: Search, pools: set[str]) -> dict[str, int]:
    """For each of those pools, a size beyond which hardly any wait is saved in any case."""
    judge = Judge(search.scenario, search.case_points)

    def wait_shares(sizes: dict[str, int]) -> dict[str, NDArray[np.float64]]:
        yards = [yard.unlimited._replace(**sizes) for yard in search.own_yards]
        found = [verdict.metrics for verdict in judge.verdicts(yards, Effort.GLANCE, Effort.GLANCE)]
        return {pool: np.array([row[f"max_{pool[:-1]}_wait_h_share"] for row in found]) for pool in pools}

    sizes = {pool: int(search.points.columns[key].max()) for pool, key in POOL_KEYS.items()}
    while pools:
        before = wait_shares(sizes)
        tight = [pool for pool in pools if before[pool].max() > _TIGHT_SHARE]
        wider = sizes | {pool: min(math.ceil(_WIDENING * sizes[pool]), MAX_SERVERS) for pool in tight}
        after = wait_shares(wider)
        gainers = [pool for pool in tight if (before[pool] - after[pool]).max() > _WORTHWHILE_SAVING]
        if not gainers:
            break
        sizes |= {pool: wider[pool] for pool in gainers}
    return {pool: sizes[pool] for pool in pools}


def busy_servers(scenario: Scenario, points: Points) -> dict[str, NDArray[np.float64]]:
    """How many of each pool each point's work would keep busy all the time. Departure crews are not sized."""

    def busy(variations: Variations) -> list[Numbers]:
        work = Workload(variations)
        return [work.crew_pools[0].busy_crews, work.tippler_load * variations.number("yard", "tipplers")]

    return dict(zip(POOL_KEYS, Yards(scenario, points).gather(busy), strict=True))


def most_rostered(scenario: Scenario, points: Points) -> int | None:
    """The most crews that are ever on duty, if every point has a roster."""
    rosters = [variations.scenario.yard.crew_roster for variations in Yards(scenario, points)]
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


def _points_of(scenario: Scenario) -> Points:
    """The sweep's points, unless they are too many to size in memory."""
    if (grid := grid_of(scenario)).count > MAX_DESIGNS:
        raise InputError(
            f"[sweep]: {grid.count:,} designs is over the limit of {MAX_DESIGNS:,} for sizing. "
            "Sweep fewer cases, or narrower ranges of yard.crews and yard.tipplers."
        )
    return grid.points()


@dataclass(frozen=True)
class Source:
    """A scenario whose `[sweep]` holds the designs to search, and the store with its results, if any."""

    scenario: Scenario
    store: Store | None = None


def scenario_of(source: Scenario | PathLike, overrides: Overrides) -> Scenario:
    """A scenario, or that of a file, an example or a sweep's folder, with overrides."""
    if is_sweep(source):
        stored = open_store(str(source)).scenario(Scenario)
        return stored.with_values(overrides or {}, argument("overrides", flag="--set"))
    return as_scenario(Scenario, source, overrides)


def scenario_to_size(source: Scenario | PathLike, overrides: Overrides, *, probe: bool = True) -> Scenario:
    """The scenario with both pools in its `[sweep]`. One that an override sets is held at that size."""
    scenario = scenario_of(source, overrides)
    held = {
        key: [getattr(scenario.yard, pool)] for pool, key in POOL_KEYS.items() if key in (overrides or {})
    }
    return with_pools_swept(scenario.model_copy(update={"sweep": held | scenario.sweep}), probe=probe)


def source_of(source: Scenario | PathLike, overrides: Overrides, *, probe: bool) -> Source:
    """A sweep's folder, or else whatever `scenario_to_size` takes."""
    if isinstance(source, Scenario) or not is_sweep(source):
        return Source(scenario_to_size(source, overrides, probe=probe))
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
