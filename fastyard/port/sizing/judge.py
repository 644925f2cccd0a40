"""The one judge of whether a yard passes. It remembers its runs, and spends trains where it is in doubt.

All yards of a case see the same trains. A yard climbs a ladder of ever longer runs until its verdict is
clear. The rungs below the scenario's own run demand wider margins, since their intervals are less exact.

A search among yards is a generator of `Steps`: it yields the runs that it needs next, and returns its
answer. `together` advances many searches at once, so that their runs share the kernel's lanes and draws.

>>> from fastyard import load_scenario
>>> judge = Judge(load_scenario("coal-port", {"run.trains": 10_000}))
>>> yards = [Yard(crews=4, tipplers=4, tracks=tracks, tracks_for_empties=3) for tracks in (8, 12)]
>>> [(verdict.passes, verdict.binding_limit) for verdict in judge.verdicts(yards)]
[(False, 'max_held_outside'), (True, 'max_tippler_wait_h')]
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from fastyard.port.formulas import Formulas
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.model import PORT, UNCHECKED_PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import limits
from fastyard.sweep import Points, run_points
from fastyard.sweep.keys import bare
from fastyard.sweep.model import MAX_REPLICATIONS, Progress


class Effort(IntEnum):
    """How long a yard is run. `FULL` is the scenario's own `[run]`, and gives the rows of `simulate`."""

    GLANCE, SHORT, MEDIUM, FULL, LONG = range(5)

    @property
    def if_close(self) -> "Effort":
        """The most that a close call is given, by a search that gives any pass at least this effort."""
        return Effort.LONG if self >= Effort.FULL else Effort.FULL


# The half-widths by which a verdict must be clear. Each look before the last is one more chance to err.
CAUTION = dict(zip(Effort, (2, 2, 1.5, 1.3, 1), strict=True))
# The runs below the scenario's own: the share of its trains, and the replications that they are split into.
_SHORTER = {Effort.GLANCE: (1 / 64, 8), Effort.SHORT: (1 / 16, 16), Effort.MEDIUM: (1 / 4, 16)}
_LONG_FACTOR = 8
_LEAST_TRAINS = 2_000  # in a replication
# A run clearly passes a yard only if it spans so many interruptions, and so many of the queue's swings.
_LEAST_INTERRUPTIONS, _LEAST_SWINGS = 100, 1_000
_YARDS_WORTH_PROGRESS = 200  # a smaller batch reports only when it is done
_NEARLY = 1.03  # the same demand


class Yard(NamedTuple):
    """What is judged: some equipment, in one case of the judge. Unset `tracks` are unlimited."""

    crews: int
    tipplers: int
    tracks: int | None = None
    tracks_for_empties: int | None = None
    sets: int | None = None  # unset, the case's own fleet
    mt_per_year: float | None = None  # unset, the case's own demand
    case: int = 0

    @property
    def unlimited(self) -> "Yard":
        """The same, with a track for every train."""
        return self._replace(tracks=None, tracks_for_empties=None)


_EQUIPMENT = ("crews", "tipplers", "tracks", "tracks_for_empties")
_KEYS = {
    **{name: f"yard.{name}" for name in _EQUIPMENT},
    "sets": "fleet.sets",
    "mt_per_year": "demand.mt_per_year",
}


def own_yards(scenario: Scenario, cases: Points = Points(1)) -> list[Yard]:
    """The yard that each case describes."""
    counts = Yards(scenario, cases).numbers(*(f"yard.{name}" for name in _EQUIPMENT)).astype(int)
    return [
        Yard(crews, tipplers, tracks or None, (kept or 1) if tracks else None, case=case)
        for case, (crews, tipplers, tracks, kept) in enumerate(counts.T.tolist())
    ]


@dataclass(frozen=True)
class Verdict:
    """How a yard fares. `metrics` is its row of `limits.assess`, which has each limit's share and noise."""

    yard: Yard
    effort: Effort
    passes: bool
    close_call: bool
    limit_share: float
    binding_limit: str
    metrics: Mapping[str, Any] = field(repr=False)
    batch: pl.DataFrame = field(repr=False, compare=False)

    @property
    def clearly_passes(self) -> bool:
        return self.passes and not self.close_call

    @property
    def clearly_fails(self) -> bool:
        return not self.passes and not self.close_call

    @property
    def runs(self) -> pl.DataFrame:
        """A row for each replication, with every column of a sweep. Yards of one effort pair up by row."""
        return self.batch.filter(point=self.metrics["point"])


Result = TypeVar("Result")
Steps = Generator[list[tuple[Effort, Yard]], None, Result]


def together(searches: Iterable[Steps[Result]]) -> Steps[list[Result]]:
    """One search that advances all of these at once, and returns their answers in order."""
    running = dict(enumerate(searches))
    answers: dict[int, Result] = {}
    while running:
        wanted = []
        for place, steps in list(running.items()):
            try:
                wanted += next(steps)
            except StopIteration as finished:
                answers[place] = finished.value
                del running[place]
        if wanted:
            yield wanted
    return [answers[place] for place in range(len(answers))]


def fewest(judged: Callable[[int], Steps[Verdict]], too_few: int, guess: int, most: int) -> Steps[int | None]:
    """The least count over `too_few` that passes, if any up to `most` does.

    The search strides out from the guess until the verdict changes, and then bisects.
    """
    enough, count, stride = most + 1, guess, 1
    while enough - too_few > 1:
        if not too_few < count < enough:
            count = (too_few + enough) // 2
        if (yield from judged(count)).passes:
            enough, count = count, count - stride
        else:
            too_few, count = count, count + stride
        stride *= 2
    return enough if enough <= most else None


class Judge:
    """Judges yards in some cases of a scenario: by simulation, or else by `formulas`."""

    def __init__(
        self,
        scenario: Scenario,
        cases: Points = Points(1),
        *,
        formulas: Formulas | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.scenario, self.cases = bare(scenario), cases
        self.formulas, self.workers, self.progress = formulas, workers, progress
        self._ladder = {Effort.FULL: self.scenario} if formulas else _ladder(self.scenario)
        self._allowed = limits.allowances(self.scenario, cases)
        self._verdicts: dict[tuple[Effort, Yard], Verdict] = {}
        self._telling: dict[Yard, Verdict] = {}  # the latest on some equipment, at whatever demand
        self._unlimited_stays: dict[tuple[Effort, Yard], Numbers] = {}
        figures = Yards(self.scenario, cases).gather(_figures_of_case)
        self.mt_per_year, self.mt_a_train, self.sets, self._trains_an_interruption = figures

    def verdicts(
        self, yards: Sequence[Yard], least: Effort = Effort.SHORT, most: Effort = Effort.FULL
    ) -> list[Verdict]:
        """A verdict for each yard, from the shortest run between `least` and `most` that makes it clear."""
        return self.answer(self.judging(yards, least, most))

    def judging(
        self, yards: Sequence[Yard], least: Effort = Effort.SHORT, most: Effort = Effort.FULL
    ) -> Steps[list[Verdict]]:
        """`verdicts`, as a step of a search: `verdicts = yield from judge.judging(yards)`."""
        found: dict[Yard, Verdict] = {}
        for effort in (effort for effort in self._ladder if effort >= min(least, max(self._ladder))):
            doubtful = [yard for yard in yards if yard not in found or found[yard].close_call]
            if found and effort > most:
                # What a long run has found stands, whoever asks.
                is_known = most == Effort.FULL
                doubtful = [yard for yard in doubtful if is_known and (effort, yard) in self._verdicts]
            while missing := [(effort, yard) for yard in doubtful if (effort, yard) not in self._verdicts]:
                yield missing
            found |= {yard: self._verdicts[effort, yard] for yard in doubtful}
        return [found[yard] for yard in yards]

    def judging_one(
        self, yard: Yard, least: Effort = Effort.SHORT, most: Effort = Effort.FULL
    ) -> Steps[Verdict]:
        """The same, for one yard."""
        return (yield from self.judging([yard], least, most))[0]

    def answer(self, search: Steps[Result]) -> Result:
        """Run what a search asks for, until it has its answer."""
        done = 0
        while True:
            try:
                wanted = next(search)
            except StopIteration as finished:
                return finished.value
            # Searches that want longer runs wait for the others, so that those runs come in full batches.
            effort = min(effort for effort, _ in wanted)
            yards = dict.fromkeys(yard for own, yard in wanted if own == effort)
            for batch in _alike(yards):
                self._judge(effort, batch)
            done += len(yards)
            if self.progress:
                self.progress(done, done + sum(own != effort for own, _ in wanted))

    def points_of(self, yards: Sequence[Yard]) -> Points:
        """The yards as points of `scenario`. All of them must set the same fields."""
        columns = dict(self.cases.take(np.array([yard.case for yard in yards])).columns)
        for name, key in _KEYS.items():
            if getattr(yards[0], name) is not None or name in _EQUIPMENT:
                columns[key] = np.array([getattr(yard, name) for yard in yards])
        if yards[0].mt_per_year is not None:
            columns.pop("demand.trains_per_h", None)
        return Points(len(yards), columns)

    def by_formulas(self, points: Points) -> pl.DataFrame:
        """Rows of `limits.assess` by the formulas, for more points than are worth remembering."""
        assert self.formulas
        predicted = self.formulas.predict(traffic_of(self.scenario, points))
        # Formulas may give an overloaded design a wait, but its loads are always the simulator's.
        loads = loads_of(self.scenario, points)
        columns = {name: np.array(values) for name, values in predicted.items()}
        columns.setdefault("outside_wait_h", np.zeros(points.count))
        columns["point"] = np.arange(points.count)
        columns |= {"stable": loads.stable, "yard_load": loads.yard, "fleet_load": loads.fleet}
        if "fleet_wait_h" in predicted:
            columns["stay_h"][np.isnan(predicted["fleet_wait_h"]) & (loads.fleet > 0)] = np.nan
        runs = pl.DataFrame(columns | {"peak_month_load": loads.peak_month}, nan_to_null=True).with_columns(
            trains=0, converged=True, tracks_share=pl.lit(None, pl.List(pl.Float64))
        )
        lacks_wait = pl.col("stable") & pl.col("stay_h").is_null() & self.formulas.may_lack_waits
        return limits.assess(limits.allowances(self.scenario, points), runs).with_columns(
            replications=pl.lit(None, pl.Int64),
            close_call=False,
            binding_limit=pl.when(lacks_wait).then(pl.lit("fit_range")).otherwise("binding_limit"),
        )

    def _judge(self, effort: Effort, yards: list[Yard]) -> None:
        if self.formulas:
            runs = assessed = self.by_formulas(self.points_of(yards))
        else:
            runs = self._runs(effort, yards)
            allowed = {name: own[[yard.case for yard in yards]] for name, own in self._allowed.items()}
            assessed = limits.assess(allowed, runs, CAUTION[effort])
        for yard, row in zip(yards, assessed.iter_rows(named=True), strict=True):
            is_telling = bool(self.formulas) or self._is_telling(effort, yard, row)
            # A finite yard can jam so seldom that even the scenario's own run misses it.
            is_checked = effort in _SHORTER or (effort == Effort.FULL and yard.tracks and row["passes"])
            row["close_call"] |= bool(is_checked and not is_telling and not row["breaks_clearly"])
            found = {name: row[name] for name in ("passes", "close_call", "limit_share", "binding_limit")}
            self._verdicts[effort, yard] = verdict = Verdict(yard, effort, **found, metrics=row, batch=runs)
            if is_telling and row["limit_share_high"] is not None:
                self._telling[yard._replace(mt_per_year=None)] = verdict

    def _is_telling(self, effort: Effort, yard: Yard, row: Mapping[str, Any]) -> bool:
        """Whether a run is unlikely to have missed a rare jam or stop, and so may pass the yard."""
        if effort == Effort.GLANCE or not row["settles"]:
            return False
        for_interruptions = _LEAST_INTERRUPTIONS * self._trains_an_interruption[yard.case]
        return bool(row["trains"] >= max(for_interruptions, _LEAST_SWINGS / (1 - row["load"]) ** 2))

    def _runs(self, effort: Effort, yards: list[Yard]) -> pl.DataFrame:
        """A row for each yard and replication. A finite yard's are paired with its unlimited twin's."""
        columns = dict(self.points_of(yards).columns)
        if effort in _SHORTER:
            columns.pop("run.trains", None)
        scenario, points = self._ladder[effort], Points(len(yards), columns)
        progress = self.progress if len(yards) >= _YARDS_WORTH_PROGRESS else None
        runs = run_points(UNCHECKED_PORT, scenario, points, workers=self.workers, progress=progress)
        runs = runs.select("point", "replication", *PORT.schema.names)
        stays_h = np.split(runs["stay_h"].to_numpy(), np.flatnonzero(runs["replication"].to_numpy() == 0)[1:])
        if yards[0].tracks is None:
            self._unlimited_stays |= {(effort, yard): own for yard, own in zip(yards, stays_h, strict=True)}
            return runs
        borrowed = {yard: self._slack_increase(effort, yard) for yard in yards}
        twins = dict.fromkeys(yard.unlimited for yard in yards if borrowed[yard] is None)
        if new := [twin for twin in twins if (effort, twin) not in self._unlimited_stays]:
            self._runs(effort, new)
        increases = []
        for yard, own in zip(yards, stays_h, strict=True):
            if (increase := borrowed[yard]) is None:
                # With `run.precision`, a twin may have fewer replications, which are then used again.
                twin = self._unlimited_stays[effort, yard.unlimited]
                increase = (own - np.resize(twin, len(own))) / (twin.mean() or 1)
            increases.append(np.broadcast_to(increase, len(own)))
        return runs.with_columns(stay_increase=np.concatenate(increases))

    def _slack_increase(self, effort: Effort, yard: Yard) -> Any:
        """The stay's increase at nearly this demand, if that is too far from its limit to be worth a twin."""
        near = self._telling.get(yard._replace(mt_per_year=None))
        if near is None or effort < (Effort.FULL if yard.mt_per_year else Effort.LONG):
            return None
        demand, known = (one.mt_per_year or self.mt_per_year[yard.case] for one in (yard, near.yard))
        share_at_worst = (
            near.metrics["max_stay_increase_share"] + 2 * near.metrics["max_stay_increase_share_noise"]
        )
        is_slack = share_at_worst < near.limit_share / 2 and demand < _NEARLY * known < _NEARLY**2 * demand
        return near.metrics["stay_increase"] if is_slack else None


def _figures_of_case(variations: Variations) -> list[Numbers]:
    work = Workload(variations)
    rates = np.array([*work.stops_a_train.values()])
    trains_a_stop = 1 / np.where(rates, rates, np.inf).min(axis=0)
    return [work.mt_per_year, work.lengths.tonnes / 1e6, variations.number("fleet", "sets"), trains_a_stop]


def _alike(yards: Iterable[Yard]) -> list[list[Yard]]:
    """The yards, in batches that set the same fields. Unlimited yards come first, since they may be twins."""
    batches = defaultdict(list)
    for yard in yards:
        batches[tuple(value is not None for value in yard)].append(yard)
    return [batches[fields] for fields in sorted(batches)]


def _ladder(scenario: Scenario) -> dict[Effort, Scenario]:
    """The scenario with the run of each effort. A rung that would save little is left out."""
    run, ladder = scenario.run, {}
    warmup = run.warmup_trains or 0
    for effort, (share, count) in _SHORTER.items():
        trains = min(max(int(share * run.trains * run.replications / count), _LEAST_TRAINS), run.trains)
        if 2 * count * (trains + warmup) <= run.replications * (run.trains + warmup):
            shorter = {"run.trains": trains, "run.replications": count, "run.precision": None}
            ladder[effort] = scenario.with_values(shorter)
    replications = min(_LONG_FACTOR * run.replications, MAX_REPLICATIONS)
    longer = {
        "run.replications": replications,
        "run.max_replications": max(replications, run.max_replications),
    }
    return ladder | {Effort.FULL: scenario, Effort.LONG: scenario.with_values(longer)}
