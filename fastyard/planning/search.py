"""Finds the plan of least cost, by simulating only the yards of the cheapest plan that is still open.

Each round takes that plan from `outlook`, and looks harder at its yards: first with unlimited tracks, then
in short runs, and last in the scenario's own run. A yard that fails takes others with it, by one rule: more
traffic or less equipment never mends a broken limit. `_span` has the exceptions.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from fastyard.planning.outlook import Counts, Year, cheapest_plan
from fastyard.port.rows import cycles
from fastyard.port.rows.variations import Numbers, Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SERVERS, MAX_SETS, MAX_TRACKS, Scenario
from fastyard.port.sizing import limits, tracks
from fastyard.port.sizing.causes import FLEET_LIMITS
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, own_yards, together
from fastyard.sweep.model import Progress

_INSIDE_LIMITS = ("max_crew_wait_h", "max_tippler_wait_h", "max_tracks")  # a queue outside escapes these
_FAR = 1.5  # a share so far over its limit that no side effect of other equipment would mend it
_COMFORTABLE_SHARE = 0.85  # below this, a split is chosen for its stay and not for its margin
_CREW_WAIT_SAVED = 0.05  # at most, by a finite yard, in which empty trains reach a crew sooner
_NEGLIGIBLE_SAVING = 0.001  # of the trains' cost. Equipment that has no price must still save this much
_ROOMY_SHARE = 0.999  # of the time, for which a roomy yard's tracks suffice


class _Stage(IntEnum):
    UNSEEN, BOUNDED, SCREENED, CONFIRMED = range(4)


def own_yard(scenario: Scenario) -> Yard:
    """The scenario's yard, with its fleet."""
    return own_yards(scenario)[0]._replace(sets=scenario.fleet.sets if scenario.fleet else None)


def counts_of(yard: Yard) -> Counts:
    """A yard's equipment alone."""
    return Counts(yard.tipplers, yard.sets or 0, yard.tracks or 0, yard.crews)


class Planner:
    """Searches the plans of one scenario, for a demand in each year."""

    def __init__(self, judge: Judge, demands: Sequence[float]) -> None:
        self.judge, self.scenario, self.demands = judge, judge.scenario, list(demands)
        self.own, self._work = own_yard(judge.scenario), Workload(Variations(judge.scenario))
        self._stays_count = bool(self.scenario.costs and self.scenario.costs.train_per_h)
        self._kept = {self.own.tracks: self.own.tracks_for_empties}  # the latest best split of each size
        self._stages: dict[Yard, _Stage] = {}
        self._best: dict[Yard, Verdict] = {}
        self._last_failures: dict[float | None, Verdict] = {}
        self.steps = _Stage.CONFIRMED * len(demands)  # of its progress
        self.close_calls: set[Yard] = set()
        self.most = judge.answer(self._ample())
        # The longest run that counts as cheap. A scenario whose own run is short has no shorter one.
        (glance,) = judge.verdicts([self.yard_of(self.most, max(demands)).unlimited], *[Effort.GLANCE] * 2)
        self._screening = max(glance.effort, Effort.MEDIUM)
        self._years, owned = [], counts_of(self.own)
        for demand in self.demands:
            # No pool can be smaller than the number that are busy in it on average.
            busy = np.floor(self._busy(demand)).astype(int) + 1
            owned = Counts(*np.minimum(np.maximum(busy, owned._replace(crews=1)), self.most).tolist())
            self._years.append(Year(owned, self.most, self._work.stay_without_waiting_min[0] / 60))

    def best_plan(self, progress: Progress | None = None) -> list[Verdict]:
        """The verdict on each year's yard. The list ends before any year that no plan reaches."""
        years, done = self._years, 0
        while years:
            plan = cheapest_plan(years, *self._prices(len(years)))
            if len(plan) < len(years):
                years = years[: len(plan)]
                continue
            yards = list(map(self.yard_of, plan, self.demands))
            stages = {yard: self._stage(yard) for yard in yards}
            if progress:
                done = max(done, sum(map(stages.__getitem__, yards)))
                progress(done, self.steps)
            if min(stages.values()) == _Stage.CONFIRMED:
                return [self._best[yard] for yard in yards]
            # Full runs wait until short ones have nothing against the plan.
            wanted = max(min(stages.values()), _Stage.BOUNDED)
            self.judge.answer(together(self._examine(yard) for yard in stages if stages[yard] <= wanted))
        return []

    def obstacle(self, demand: float) -> Verdict:
        """What is wrong at a demand that no plan reaches, however much is added."""
        (ample,) = self.judge.verdicts([self.yard_of(self.most, demand).unlimited])
        return self._last_failures.get(demand, ample) if ample.passes else ample

    def yard_of(self, counts: Counts, demand: float) -> Yard:
        """That equipment at that demand, with no split yet."""
        return Yard(counts.crews, counts.tipplers, counts.tracks or None, None, counts.sets or None, demand)

    def broken_limit(self, yard: Yard) -> Steps[str | None]:
        """The limit that a yard breaks most, with its best split. None if it passes."""
        verdict = yield from self._screened(yard._replace(tracks_for_empties=None))
        if verdict.close_call:
            verdict = yield from self._confirmed(verdict.yard)
        return None if verdict.passes else verdict.binding_limit

    def _screened(self, size: Yard) -> Steps[Verdict]:
        """The best split of a yard, from runs that are no longer than its verdict needs, and never full."""
        verdict, *_ = yield from self._splits(size, Effort.GLANCE)
        if not verdict.clearly_fails:
            (verdict,) = yield from self.judge.judging([verdict.yard], Effort.SHORT, Effort.MEDIUM)
        if not verdict.passes:
            verdict, *_ = yield from self._splits(verdict.yard, verdict.effort)
        return verdict

    def _busy(self, demand: float) -> list[float]:
        """How many of each kind are at work on average, as `Counts` lists them."""
        work, scale = self._work, demand / self._work.mt_per_year[0]
        trains_per_min = scale * work.trains_per_h[0] / 60
        round_trip_min = (work.away.mean + work.stay_without_waiting_min)[0] if self.own.sets else 0
        crews = scale * work.crew_pools[0].busy_crews[0]
        return [trains_per_min * work.services[1].mean[0], trains_per_min * round_trip_min, 0, crews]

    def _ample(self) -> Steps[Counts]:
        """So much of each kind that more would not help, even in the busiest year."""
        demand, roster = max(self.demands), self.scenario.yard.crew_roster
        rates = cycles.week_rates(self.scenario.arrivals)
        tipplers, sets, _, crews = self._busy(demand)
        peak = rates.max() / rates.mean()
        wanted = np.array([2 * peak * tipplers + 4, 1.5 * sets + 20, MAX_TRACKS, 2 * peak * crews + 4])
        own = counts_of(self.own)
        largest = [
            MAX_SERVERS,
            own.sets and MAX_SETS,
            own.tracks and MAX_TRACKS,
            max(roster or [MAX_SERVERS]),
        ]
        ample, share = own, math.inf
        while True:
            more = Counts(*np.minimum(np.maximum(wanted, own), largest).astype(int).tolist())
            yard = self.yard_of(more, demand).unlimited
            (verdict,) = yield from self.judge.judging([yard], Effort.GLANCE, Effort.GLANCE)
            if verdict.limit_share > 0.9 * share:
                return ample
            ample, share, wanted = more, verdict.limit_share, 2 * wanted
            if share < 0.5:
                return ample

    def _prices(self, years: int) -> tuple[Numbers, Numbers]:
        """For each year, discounted: the price of owning one of each kind, and of an hour on every stay."""
        costs, growth = dict(self.scenario.costs or ()), self.scenario.plan
        kinds = [kind.removesuffix("s") for kind in Counts._fields]
        running = np.array([costs.get(f"{kind}_per_year", 0) for kind in kinds])
        capital = np.array([costs.get(f"{kind}_capital", 0) for kind in kinds])
        factors = (1.0 + (growth.discount_rate if growth else 0)) ** -np.arange(years, dtype=float)
        trains = 1e6 * np.array(self.demands[:years]) / self._work.lengths.tonnes[0]
        an_hour = factors * trains * costs.get("train_per_h", 0)
        token = _NEGLIGIBLE_SAVING * an_hour * self._work.stay_without_waiting_min[0] / 60
        rents = np.outer(factors, running) - np.outer(np.diff(factors, append=0), capital)
        return rents + np.outer(token, running + capital == 0), an_hour

    def _stage(self, size: Yard) -> _Stage:
        is_bounded = size.unlimited in self._stages
        return self._stages.get(size, _Stage.BOUNDED if is_bounded else _Stage.UNSEEN)

    def _examine(self, size: Yard) -> Steps[None]:
        """Take a yard to its next stage, or rule it out."""
        stage = self._stage(size)
        if stage == _Stage.UNSEEN:
            self._stages[size.unlimited] = _Stage.BOUNDED
            (twin,) = yield from self.judge.judging([size.unlimited], Effort.GLANCE, Effort.GLANCE)
            yield from self._learn_from_twin(twin)
            return
        if stage == _Stage.BOUNDED:
            verdict = yield from self._screened(size)
            fails = _is_ruled_out(verdict)
        else:
            verdict = yield from self._confirmed(self._best[size].yard)
            fails = not verdict.passes
        if fails:
            yield from self._learn_from_failure(verdict)
            return
        self._stages[size], self._best[size] = _Stage(stage + 1), verdict
        counts = counts_of(size)
        self._raise_stays(size, counts, counts, _least_stay_h(verdict))
        if self._stays_count and size.tracks:
            self._bound_stays(*(yield from self._at(verdict.effort, size.unlimited)))
        for year, demand in zip(self._years, self.demands, strict=True):
            is_in_box = all(count >= fewest for count, fewest in zip(counts, year.fewest, strict=True))
            if stage == _Stage.SCREENED and demand == size.mt_per_year and is_in_box:
                year.confirm(counts, verdict.metrics["stay_h"])

    def _confirmed(self, yard: Yard) -> Steps[Verdict]:
        """A split that passes in the scenario's own run, and if that is a close call, in a long one too."""
        _, *verdicts = yield from self._at(Effort.FULL, yard.unlimited, yard)
        if self._stays_count or not verdicts[0].clearly_passes:
            verdicts = yield from self._splits(yard, Effort.FULL)
        failure = verdicts[0]
        for verdict in (one for one in verdicts if one.passes):
            (longer,) = yield from self.judge.judging([verdict.yard], Effort.FULL, Effort.LONG)
            if longer.passes:
                if longer.close_call:
                    self.close_calls.add(verdict.yard)
                return verdict
            failure = longer
            if longer.binding_limit in FLEET_LIMITS:
                break  # no split has much effect on the fleet
        return failure

    def _at(self, effort: Effort, *yards: Yard) -> Steps[list[Verdict]]:
        return self.judge.judging(yards, effort, effort)

    def _splits(self, yard: Yard, effort: Effort) -> Steps[list[Verdict]]:
        """The best split and its neighbours, best first. The search walks downhill from a likely one."""
        if not yard.tracks or effort == Effort.LONG:
            return (yield from self._at(effort, yard))
        comfortable = 1 if self._stays_count else _COMFORTABLE_SHARE
        kept = yard.tracks_for_empties or self._kept.get(yard.tracks) or max(yard.tracks // 4, 1)
        while True:
            near = [split for split in (kept, kept - 1, kept + 1) if 0 < split < yard.tracks]
            verdicts = yield from self._at(effort, *(yard._replace(tracks_for_empties=one) for one in near))
            verdicts.sort(key=lambda one: (max(one.limit_share, comfortable), one.metrics["stay_h"] or 0))
            if (best := verdicts[0].yard.tracks_for_empties or 1) == kept:
                self._kept[yard.tracks] = kept
                return verdicts
            kept = best

    def _learn_from_failure(self, verdict: Verdict) -> Steps[None]:
        """Rule out a yard, and find how much more equipment would be no help to it."""
        yard, effort = verdict.yard, verdict.effort
        if not yard.tracks:
            yield from self._learn_from_twin(verdict)
            return
        self._rule_out(verdict)
        (twin,) = yield from self._at(effort, yard.unlimited)
        if twin.limit_share > _FAR:  # settling its doubt may spare a trial of every number of tracks
            (twin,) = yield from self.judge.judging([twin.yard], effort, max(effort, Effort.FULL))
        if yard.tracks > len(twin.metrics["tracks_share"] or ()) > 0:
            self._rule_out(verdict, any_tracks=True)
        if _is_ruled_out(twin):
            yield from self._learn_from_twin(twin)
            return
        if effort <= self._screening:
            yield from self._stride(verdict, "tracks")
        if yard.crews + 1 < self.most.crews:
            staffed, *_ = yield from self._splits(yard._replace(crews=self.most.crews), effort)
            if _is_ruled_out(staffed):
                self._rule_out(staffed, verdict)

    def _learn_from_twin(self, twin: Verdict) -> Steps[None]:
        """Learn from a yard with unlimited tracks, and from the same with ample crews or tipplers."""
        fails, yard = _is_ruled_out(twin), twin.yard
        loosened = []
        if fails or self._stays_count:
            staffed = yard._replace(crews=self.most.crews)
            equipped = [own._replace(tipplers=self.most.tipplers) for own in (yard, staffed)]
            others = [staffed, *equipped] if twin.effort <= self._screening else [staffed]
            loosened = yield from self._at(twin.effort, *others)
        for verdict in (twin, *loosened):
            self._bound_stays(verdict)
            if _is_ruled_out(verdict):
                self._rule_out(verdict, twin)
        if fails and all(self._might_escape(twin, limit) for limit in _broken(twin)):
            occupied = np.cumsum(twin.metrics["tracks_share"])
            roomy = yard._replace(tracks=min(int(np.searchsorted(occupied, _ROOMY_SHARE)) + 2, MAX_TRACKS))
            best = yield from tracks.best_split(self.judge, roomy)
            best, *_ = yield from self._splits(best.yard, max(twin.effort, best.effort))
            if _is_ruled_out(best):
                self._rule_out(best, any_tracks=True)
            else:  # a larger yard escapes in the same way, by leaving as little room for loaded trains
                room = (roomy.tracks or 0) - (best.yard.tracks_for_empties or 0)
                largest = max(roomy.tracks or 0, *(size or 0 for size in self._kept))
                self._kept |= {size: size - room for size in range(roomy.tracks or 0, largest + 1)}
        if loosened and twin.effort <= self._screening and set(_broken(loosened[-1])) & set(FLEET_LIMITS):
            yield from self._stride(loosened[-1], "sets")

    def _stride(self, verdict: Verdict, kind: str) -> Steps[None]:
        """Add ever more tracks or sets to a yard that is far from passing, so as not to try each number."""
        stride, broken = 2, set(_broken(verdict))
        while verdict.limit_share > _FAR**2 and broken & set(_broken(verdict)):
            count = getattr(verdict.yard, kind) + stride
            if count > getattr(self.most, kind):
                return
            verdict, *_ = yield from self._splits(verdict.yard._replace(**{kind: count}), Effort.GLANCE)
            if not _is_ruled_out(verdict):
                return
            self._rule_out(verdict)
            stride *= 2

    def _might_escape(self, verdict: Verdict, limit: str) -> bool:
        """Whether a finite yard might keep a limit that its twin breaks, by holding trains outside."""
        if limit not in _INSIDE_LIMITS or verdict.yard.tracks or not self.own.tracks:
            return False
        metrics = verdict.metrics
        whole = metrics["tracks_mean" if limit == "max_tracks" else "stay_h"]
        excess = metrics[limits.LIMITS[limit].metrics[0]] - getattr(self.scenario.sizing, limit)
        return bool(excess < self.scenario.sizing.max_held_outside * whole)

    def _rule_out(
        self, verdict: Verdict, smaller: Verdict | None = None, *, any_tracks: bool = False
    ) -> None:
        """Rule out all that must fail as well. `smaller` is the same yard with fewer crews or tipplers."""
        self._last_failures[verdict.yard.mt_per_year] = verdict
        for limit in _broken(verdict):
            if not self._might_escape(verdict, limit):
                since = smaller if smaller and limit in _broken(smaller) else verdict
                least, greatest = self._span(verdict, limit, since.yard)
                if any_tracks:
                    greatest = greatest._replace(tracks=self.most.tracks)
                self._raise_stays(verdict.yard, least, greatest, math.inf)

    def _span(self, verdict: Verdict, limit: str, since: Yard) -> tuple[Counts, Counts]:
        """The least and the greatest counts that break a limit, if a yard does and so does `since`."""
        yard, most, metrics = verdict.yard, self.most, verdict.metrics
        least, greatest = Counts(0, 0, 0, 0), counts_of(yard)._replace(tracks=yard.tracks or most.tracks)
        if limit in FLEET_LIMITS:
            return least, greatest
        # A small fleet spaces the trains out, so more sets only lengthen the queues in the yard.
        least, greatest = least._replace(sets=yard.sets or 0), greatest._replace(sets=most.sets)
        if limit in limits.OVERLOADS:
            if (metrics[limit] or 0) < 1:  # the run has merely not settled
                return least, greatest
            least = least._replace(sets=0)
        is_far = limit in limits.OVERLOADS or metrics[f"{limit}_share"] > _FAR
        # One pool that is short spaces the trains out for the other, and lengthens the unlimited stay.
        others = {"crew_load": ["tipplers"], "max_crew_wait_h": ["tipplers"]}
        others |= {"tippler_load": ["crews"], "max_tippler_wait_h": ["crews"]}
        for other in ["crews", "tipplers"] if limit == "max_stay_increase" else others.get(limit, []):
            if not is_far:
                least = least._replace(**{other: getattr(since, other)})
            elif not yard.tracks:
                greatest = greatest._replace(**{other: getattr(most, other)})
        return least, greatest

    def _bound_stays(self, twin: Verdict) -> None:
        """No yard with fewer crews or tipplers, or more sets, has a shorter stay than this unlimited one."""
        if self._stays_count and twin.metrics["settles"]:
            counts = counts_of(twin.yard)
            saved_h = _CREW_WAIT_SAVED * twin.metrics["crew_wait_h"] if self.own.tracks else 0
            greatest = counts._replace(sets=self.most.sets, tracks=self.most.tracks)
            self._raise_stays(
                twin.yard, Counts(0, counts.sets, 0, 0), greatest, _least_stay_h(twin) - saved_h
            )

    def _raise_stays(self, tried: Yard, least: Counts, greatest: Counts, stay_h: float) -> None:
        for year, demand in zip(self._years, self.demands, strict=True):
            if demand >= (tried.mt_per_year or 0):
                year.raise_stays(least, greatest, stay_h)


def _is_ruled_out(verdict: Verdict) -> bool:
    """A yard must pass in the scenario's own run, so there even a narrow failure is final."""
    return not verdict.passes if verdict.effort >= Effort.FULL else verdict.clearly_fails


def _broken(verdict: Verdict) -> list[str]:
    """The limits or the loads for which a yard is ruled out."""
    metrics = verdict.metrics
    if not _is_ruled_out(verdict):
        return []
    if not metrics["settles"]:
        return [load for load in limits.OVERLOADS if (metrics[load] or 0) >= 1] or [verdict.binding_limit]
    caution = 2 if verdict.effort < Effort.FULL else 0
    return [
        limit
        for limit in limits.LIMITS
        if metrics[f"{limit}_share"] - caution * (metrics[f"{limit}_share_noise"] or 0) > 1
    ] or [verdict.binding_limit]


def _least_stay_h(verdict: Verdict) -> float:
    """The least that the stay might be in the scenario's own run."""
    stay_h, low_h = verdict.metrics["stay_h"], verdict.metrics["stay_h_low"]
    if not verdict.metrics["settles"]:
        return 0
    return float(stay_h if verdict.effort == Effort.FULL or low_h is None else 2 * low_h - stay_h)
