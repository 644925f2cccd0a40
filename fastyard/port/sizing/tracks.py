"""The yard to build: the fewest tracks that pass the limits, and how many are kept for empty trains.

A yard's size and split are searched together. All yards of a case see the same trains, as does the unlimited
yard that they are compared with. Every split of a size gets a short run. Those that may pass get the
scenario's own run, and then more replications if a limit lies inside a 95% interval.

Each design's search is a generator that yields the yards that it wants simulated next. So the searches of
many designs advance together, and share their lanes and their draws.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from fastyard.intervals import t_factor
from fastyard.port.rows.model import PORT
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_TRACKS, Scenario
from fastyard.port.sizing.fuzzy import Goals
from fastyard.port.sizing.ranking import (
    LIMITED,
    OVERLOADED,
    RESULTS,
    floats,
    judge,
    simulated_metrics,
    tracks_that_suffice,
)
from fastyard.port.sizing.search import POOL_KEYS, Search, with_columns
from fastyard.sweep import Points, run_points
from fastyard.sweep.model import MAX_REPLICATIONS, Progress

SMALLEST_YARD = 2  # a track for a loaded train, and one for an empty train
TRACK_KEYS = ("yard.tracks", "yard.tracks_for_empties")

# How long a yard is run: briefly, as the scenario says, or with many more replications.
SHORT, FULL, LONG = range(3)
_LONG_FACTOR = 8
_SHORT_REPLICATIONS, _LEAST_REPLICATIONS, _LEAST_SHORT_TRAINS = 8, 4, 2_000
# A short run rules a yard out only by this many half-widths, since its intervals are not quite 95% ones.
_SAFE_HALF_WIDTHS = 1.5
_MOST_SPLITS = 16  # of one size at a time. A larger yard's splits are narrowed down in rounds
_RIVALS = 2  # the best splits of a size in one run, which go on to the next
_DESIGNS_A_BATCH = 256

# The scenario was checked when it was swept, and its warnings need no repeating for each yard.
_UNCHECKED_PORT = replace(PORT, check=None)

YARD_SCHEMA = pl.Schema(
    {
        "tracks": pl.Int64,
        "tracks_for_empties": pl.Int64,
        "passes": pl.Boolean,
        "within_noise": pl.Boolean,
        "stay_h": pl.Float64,
        "outside_wait_h": pl.Float64,
        "held_outside_share": pl.Float64,
        "replications": pl.Int64,
    }
)
# How `TrackSizer.yards_to_build` names the columns of `YARD_SCHEMA` that a design shows.
BUILT_COLUMNS = {
    "tracks": "confirmed_tracks",
    "tracks_for_empties": "tracks_for_empties",
    "stay_h": "confirmed_stay_h",
    "held_outside_share": "confirmed_held_outside_share",
    "within_noise": "tracks_within_noise",
}


class TriedYard(NamedTuple):
    """One finite yard, simulated. A limit's *share* is the result over the limit, so above 1 it is broken."""

    tracks: int
    tracks_for_empties: int
    passes: bool
    within_noise: bool  # whether the other verdict lies inside a 95% interval
    stay_h: float | None
    outside_wait_h: float | None
    held_outside_share: float | None
    replications: int
    worst_share: float
    is_hopeless: bool

    @property
    def clearly_passes(self) -> bool:
        return self.passes and not self.within_noise


def _preference(yard: TriedYard) -> tuple[bool, float, int]:
    """Yards that pass come first, by their stay. The others follow, by how far they miss."""
    return not yard.passes, (yard.stay_h or 0) if yard.passes else yard.worst_share, yard.tracks_for_empties


Result = TypeVar("Result")
Split = tuple[int, int]  # tracks, and tracks for empties
Steps = Generator[tuple[int, list[Split]], None, Result]


@dataclass
class _TrackSearch:
    """The finite yards of one design."""

    unlimited: dict[str, Any]  # the design in an unlimited yard, as `judge` sees it
    first_guess: int
    ample_tracks: int  # more than were ever occupied, so that such a yard is as good as unlimited
    is_on_edge: (
        bool  # if the unlimited yard is on the edge of a limit, so is every roomy one, however long it runs
    )
    unlimited_stays_h: dict[int, Numbers]  # by effort, for each replication
    tried: dict[tuple[int, Split], TriedYard] = field(default_factory=dict)

    def simulated(self, effort: int, splits: Iterable[Split]) -> Steps[list[TriedYard]]:
        """Those yards, simulated unless they already have been."""
        wanted = list(splits)
        if missing := [split for split in wanted if (effort, split) not in self.tried]:
            yield effort, missing
        return [self.tried[effort, split] for split in wanted]

    def _screened(self, tracks: int) -> Steps[list[TriedYard]]:
        """A short run of each split of one size, best first."""
        least, most, yards = 1, tracks - 1, set[TriedYard]()
        while most - least >= _MOST_SPLITS:
            spread = sorted({round(kept) for kept in np.geomspace(least, most, _MOST_SPLITS)})
            found = yield from self.simulated(SHORT, ((tracks, kept) for kept in spread))
            best = found.index(min(found, key=_preference))
            least, most = spread[max(best - 1, 0)], spread[min(best + 1, len(spread) - 1)]
            yards.update(found)
        yards.update((yield from self.simulated(SHORT, ((tracks, kept) for kept in range(least, most + 1)))))
        return sorted(yards, key=_preference)

    def best_of_size(self, tracks: int, *, is_decisive: bool = True) -> Steps[TriedYard]:
        """Of the splits that pass, the one with the shortest stay; or else the one that misses by least."""
        screened = yield from self._screened(tracks)
        hopeful = [yard for yard in screened if not yard.is_hopeless] or screened[:1]
        safest = min(hopeful, key=lambda yard: yard.worst_share)
        rivals = (
            {*hopeful[:_RIVALS], safest}
            if is_decisive
            else {hopeful[0] if hopeful[0].clearly_passes else safest}
        )
        yards = sorted((yield from self.simulated(FULL, (yard[:2] for yard in rivals))), key=_preference)
        doubtful = sorted((yard for yard in yards if yard.within_noise), key=lambda yard: yard.worst_share)
        if doubtful and not self.is_on_edge and not any(yard.clearly_passes for yard in yards):
            rerun = yield from self.simulated(LONG, (yard[:2] for yard in doubtful[:_RIVALS]))
            yards = sorted(rerun, key=_preference)
        return next((yard for yard in yards if yard.clearly_passes), yards[0])

    def _seems_to_pass(self, tracks: int) -> Steps[bool]:
        screened = yield from self._screened(tracks)
        if any(yard.clearly_passes for yard in screened):
            return True
        if tracks < self.ample_tracks and all(yard.is_hopeless for yard in screened):
            return False
        return (yield from self.best_of_size(tracks)).passes

    def yard_to_build(self) -> Steps[TriedYard | None]:
        """The best split of the fewest tracks that pass, if any number does."""
        too_few = SMALLEST_YARD - 1
        while self.unlimited["feasible"] and too_few < self.ample_tracks:
            tracks = yield from self._fewest_above(too_few)
            if (best := (yield from self.best_of_size(tracks))).passes:
                if tracks == SMALLEST_YARD or not (yield from self._is_close_call(tracks - 1)):
                    return best
                return best._replace(within_noise=True)
            too_few = tracks  # a short run had missed a jam
        return None

    def _is_close_call(self, tracks: int) -> Steps[bool]:
        screened = yield from self._screened(tracks)
        if all(yard.is_hopeless for yard in screened):
            return False
        return (yield from self.best_of_size(tracks)).within_noise

    def _fewest_above(self, too_few: int) -> Steps[int]:
        """Stride out from the first guess until the verdict changes, and then bisect."""
        enough, stride = self.ample_tracks, 1
        tracks = min(max(self.first_guess, too_few + 1), enough - 1)
        while enough - too_few > 1:
            if (yield from self._seems_to_pass(tracks)):
                enough, tracks = tracks, tracks - stride
            else:
                too_few, tracks = tracks, tracks + stride
            stride *= 2
            if not too_few < tracks < enough:
                tracks = (too_few + enough) // 2
        return enough


def without_tracks(scenario: Scenario, points: Points) -> tuple[Scenario, Points]:
    """The same points in an unlimited yard."""
    columns = {key: column for key, column in points.columns.items() if key not in TRACK_KEYS}
    return scenario.with_values(dict.fromkeys(TRACK_KEYS)), Points(points.count, columns)


def with_tracks(points: Points, tracks: Any, tracks_for_empties: Any) -> Points:
    """The points, each in a finite yard."""
    sizes = (np.asarray(tracks, np.int64), np.asarray(tracks_for_empties, np.int64))
    return with_columns(points, dict(zip(TRACK_KEYS, sizes, strict=True)))


def runs_of(scenario: Scenario, points: Points, workers: int | None) -> pl.DataFrame:
    """A row for each point and replication, in that order."""
    runs = run_points(_UNCHECKED_PORT, scenario, points, workers=workers)
    return runs.select("point", "replication", "trains", *RESULTS, "held_outside_share")


def limit_shares(goals: Goals, runs: pl.DataFrame, unlimited_stays_h: Numbers) -> Numbers:
    """The share of each limit that finite yards use, as (limits, replications, yards). NaN if overloaded."""

    def by_replication(name: str) -> Numbers:
        return floats(runs, name).reshape(unlimited_stays_h.shape).T

    allowed_h = goals.max_stay_increase * unlimited_stays_h.mean(axis=1)
    added_h = by_replication("stay_h") - unlimited_stays_h.T
    is_limited = goals.max_held_outside < 1
    return np.array(
        [
            *goals.limit_shares(*map(by_replication, LIMITED)).values(),
            added_h / np.where(allowed_h, allowed_h, 1),
            by_replication("held_outside_share") / goals.max_held_outside * is_limited,
        ]
    )


def _mean_and_half_width(shares: Numbers) -> tuple[Numbers, Numbers]:
    replications = shares.shape[1]
    return shares.mean(axis=1), t_factor(replications) * shares.std(axis=1, ddof=1) / np.sqrt(replications)


class TrackSizer:
    """Simulates finite yards for a search's designs. A design is a row with `case`, `crews` and `tipplers`.

    Every result has a row for each row that was given, and no yard is simulated twice.
    """

    def __init__(self, search: Search, workers: int | None, progress: Progress | None = None) -> None:
        scenario, points = without_tracks(search.scenario, search.points)
        self.search = replace(search, scenario=scenario, points=points)
        self.workers, self.progress = workers, progress
        self._searches: dict[tuple[int, int, int], _TrackSearch] = {}

    def yards_to_build(self, designs: pl.DataFrame) -> pl.DataFrame:
        """The values of `BUILT_COLUMNS`. They are null if the design breaks its limits in any yard."""
        yards = self._run(designs, lambda search, _: search.yard_to_build())
        return _frame(yards).select(pl.col(name).alias(shown) for name, shown in BUILT_COLUMNS.items())

    def unlimited(self, designs: pl.DataFrame) -> pl.DataFrame:
        """Whether each design is `stable` and `feasible` in an unlimited yard, and its `binding_limit`."""
        schema = pl.Schema({"stable": pl.Boolean, "feasible": pl.Boolean, "binding_limit": pl.String})
        rows = [[search.unlimited[name] for name in schema] for search in self._searches_of(designs)]
        return pl.DataFrame(rows, schema, orient="row")

    def best_splits(self, designs: pl.DataFrame) -> pl.DataFrame:
        """Rows of `YARD_SCHEMA`: each design with its `tracks`, split as well as they can be."""

        def steps(search: _TrackSearch, tracks: int) -> Steps[TriedYard]:
            built = yield from search.yard_to_build()
            # Near the yard to build, the verdict must be the one that the search reached.
            is_decisive = built is not None and built.tracks - 1 <= tracks <= built.tracks
            return (yield from search.best_of_size(tracks, is_decisive=is_decisive))

        return _frame(self._run(designs, lambda search, row: steps(search, row["tracks"])))

    def default_splits(self, designs: pl.DataFrame) -> pl.DataFrame:
        """Rows of `YARD_SCHEMA`: each design with its `tracks`, of which one is kept for empty trains."""
        found = self._run(designs, lambda search, row: search.simulated(FULL, [(row["tracks"], 1)]))
        return _frame([yard for (yard,) in found])

    def _run(
        self, designs: pl.DataFrame, steps_of: Callable[[_TrackSearch, Any], Steps[Result]]
    ) -> list[Result]:
        results: dict[int, Result] = {}
        for batch in designs.iter_slices(_DESIGNS_A_BATCH):
            keys, searches = batch.select("case", *POOL_KEYS).rows(), self._searches_of(batch)
            running = {
                len(results) + place: (keys[place], steps_of(searches[place], row))
                for place, row in enumerate(batch.iter_rows(named=True))
            }
            while running:
                wanted: dict[int, dict[tuple[tuple[int, int, int], Split], None]] = {}
                for place, (key, steps) in list(running.items()):
                    try:
                        effort, splits = next(steps)
                        wanted.setdefault(effort, {}).update(dict.fromkeys((key, split) for split in splits))
                    except StopIteration as finished:
                        results[place] = finished.value
                        del running[place]
                for effort, yards in wanted.items():
                    self._simulate(effort, sorted(yards))
                if self.progress:
                    self.progress(len(results), designs.height)
        return [results[place] for place in range(designs.height)]

    def scenario_at(self, effort: int) -> Scenario:
        """The unlimited scenario, with the run of one effort."""
        run = self.search.scenario.run
        trains, replications = run.trains, max(run.replications, _LEAST_REPLICATIONS)
        if effort == LONG:
            replications = min(_LONG_FACTOR * replications, MAX_REPLICATIONS)
        if effort == SHORT:
            trains, replications = min(trains, max(trains // 8, _LEAST_SHORT_TRAINS)), _SHORT_REPLICATIONS
        settings = {"trains": trains, "replications": replications, "seed": run.seed}
        if run.warmup_trains is not None and effort != SHORT:
            settings["warmup_trains"] = run.warmup_trains
        return self.search.scenario.with_values({"run": settings})

    def _points(self, keys: Sequence[tuple[int, int, int]]) -> Points:
        return self.search.points_of(pl.DataFrame(keys, ["case", *POOL_KEYS], orient="row"))

    def _searches_of(self, designs: pl.DataFrame) -> list[_TrackSearch]:
        keys = designs.select("case", *POOL_KEYS).rows()
        if new := sorted(set(keys) - self._searches.keys()):
            scenario, points = self.scenario_at(FULL), self._points(new)
            runs, goals = runs_of(scenario, points, self.workers), Goals.of(scenario, points)
            judged = judge(scenario, points, np.arange(points.count), simulated_metrics(runs))
            stays_h = floats(runs, "stay_h").reshape(points.count, -1)
            # A train is held outside about as often as the yard would otherwise have been full.
            guesses = (
                tracks_that_suffice(judged, 1 - np.minimum(goals.max_held_outside, 0.5)).fill_null(1) + 1
            )
            share, half_width = _mean_and_half_width(limit_shares(goals, runs, stays_h))
            is_on_edge = (share + half_width).max(axis=0) > 1
            for place, row in enumerate(judged.iter_rows(named=True)):
                ample_tracks = min(len(row["tracks_share"] or ()) + SMALLEST_YARD, MAX_TRACKS)
                self._searches[new[place]] = _TrackSearch(
                    row, guesses[place], ample_tracks, bool(is_on_edge[place]), {FULL: stays_h[place]}
                )
        return [self._searches[key] for key in keys]

    def _unlimited_stays_h(self, effort: int, keys: Sequence[tuple[int, int, int]]) -> Numbers:
        if new := sorted({key for key in keys if effort not in self._searches[key].unlimited_stays_h}):
            runs = runs_of(self.scenario_at(effort), self._points(new), self.workers)
            for key, stays_h in zip(new, floats(runs, "stay_h").reshape(len(new), -1), strict=True):
                self._searches[key].unlimited_stays_h[effort] = stays_h
        return np.array([self._searches[key].unlimited_stays_h[effort] for key in keys])

    def _simulate(self, effort: int, yards: Sequence[tuple[tuple[int, int, int], Split]]) -> None:
        keys, splits = zip(*yards, strict=True)
        scenario, points = (
            self.scenario_at(effort),
            with_tracks(self._points(keys), *zip(*splits, strict=True)),
        )
        runs, goals = runs_of(scenario, points, self.workers), Goals.of(scenario, points)
        share, half_width = _mean_and_half_width(
            limit_shares(goals, runs, self._unlimited_stays_h(effort, keys))
        )
        means = runs.group_by("point", maintain_order=True).agg(
            pl.col("converged").all(),
            pl.col("stay_h", "outside_wait_h", "held_outside_share", "yard_load").mean(),
        )
        for place, mean in enumerate(means.iter_rows(named=True)):
            own, margin = share[:, place], half_width[:, place]
            is_overloaded = bool(np.isnan(own).any())
            # A short run may not settle where the full one would.
            can_pass = not is_overloaded and (mean["converged"] or effort == SHORT)
            self._searches[keys[place]].tried[effort, splits[place]] = TriedYard(
                tracks=splits[place][0],
                tracks_for_empties=splits[place][1],
                passes=can_pass and bool(own.max() <= 1),
                within_noise=can_pass and bool((own - margin).max() <= 1 < (own + margin).max()),
                stay_h=mean["stay_h"],
                outside_wait_h=mean["outside_wait_h"],
                held_outside_share=mean["held_outside_share"],
                replications=scenario.run.replications,
                worst_share=OVERLOADED * (1 + (mean["yard_load"] or 0))
                if is_overloaded
                else float(own.max()),
                is_hopeless=is_overloaded or bool((own - _SAFE_HALF_WIDTHS * margin).max() > 1),
            )


def _frame(yards: Sequence[TriedYard | None]) -> pl.DataFrame:
    rows = [yard[: len(YARD_SCHEMA)] if yard else [None] * len(YARD_SCHEMA) for yard in yards]
    return pl.DataFrame(rows, YARD_SCHEMA, orient="row")
