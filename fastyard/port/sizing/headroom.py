"""A yard's capacity, or headroom: the greatest demand at which the judge passes it.

Let d be the demand, and D the demand that overloads the yard. The logarithm of the greatest share of a limit
is nearly a straight line in the log-odds, log(d / (D - d)), so a few secant steps find where the share is
1. Short runs find the place and the slope, and longer ones then start afresh from there. The slope turns
the share's interval into the capacity's.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from scipy.special import expit, logit

from fastyard.errors import Caveat, InputError
from fastyard.port.sizing import causes, limits
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard

_MAX_MT_PER_YEAR = 1e6
_FIRST_ODDS, _FIRST_SLOPE = 1.0, 1.5
_LONGEST_STEP = 2.0
_POOR_PROGRESS = 0.8  # the share of a bracket that a step leaves
_SLOPE_STEP = 0.15  # over a shorter one, chance would decide the slope
# The narrowest bracket, and the least demand that is tried, as shares of the demand that overloads the yard.
_FINEST_BY_FORMULAS, _FINEST_SIMULATED = 1 / 4096, 1 / 512
_FEWEST_TRAINS_A_YEAR = 4
_WORTH_A_WORD = 1.01  # times the capacity
_BEYOND_CHANCE = 1.03  # times the upper end of an interval
# A search ends at a share this near to 1: within half its noise, but between these bounds.
_LEAST_TOLERANCE, _MOST_TOLERANCE, _MOST_ROUGH_TOLERANCE = 2e-4, 0.02, 0.2


class Capacity(NamedTuple):
    """The most that a yard can take, in Mt a year. It is 0, with no verdict, if no demand passes."""

    mt_per_year: float
    low: float | None  # the 95% interval. Formulas and a single replication have none
    high: float | None
    binding_limit: str  # what any more traffic would break. `reason` words it
    overload_mt_per_year: float  # where queues grow without end, whatever the limits
    verdict: Verdict | None
    reason: str
    is_unsettled: bool = False  # the search ended where its runs stopped settling, short of overload

    def caveats(self, passed_mt_per_year: float = 0) -> Iterator[Caveat]:
        """What casts doubt on the figure. The yard is known to pass at that demand."""
        if self.high and passed_mt_per_year > _BEYOND_CHANCE * self.high:
            yield Caveat(
                "fails-at-less",
                f"The yard keeps its limits at {passed_mt_per_year:,.4g} Mt a year, but not at every lower "
                f"demand: just over {self.mt_per_year:,.1f} Mt, {self.reason}. A fleet that is near its own "
                "capacity can do this, by spacing the trains out. Simulate the demands in between.",
            )
        if self.is_unsettled and self.overload_mt_per_year > _WORTH_A_WORD * self.mt_per_year:
            yield Caveat(
                "not-converged",
                f"Over {self.mt_per_year:,.1f} Mt a year the run is too short to settle, so the yard may "
                f"take more, up to {self.overload_mt_per_year:,.1f}. Raise run.trains to find out.",
            )


def capacity_of(judge: Judge, yard: Yard, effort: Effort = Effort.FULL) -> Steps[Capacity]:
    """The capacity of a yard, whatever its own demand, from runs of that effort."""
    own = yield from judge.judging_one(yard, Effort.GLANCE, Effort.GLANCE)
    demand = yard.mt_per_year or float(judge.mt_per_year[yard.case])
    if own.metrics["load"] * _MAX_MT_PER_YEAR < demand:
        raise InputError(
            f"The services are so short that the yard could take over {_MAX_MT_PER_YEAR:,.0f} Mt a year. "
            "Check base_min and per_wagon_min."
        )
    # Rounded, so that the same yard is tried at the same demands from wherever it starts.
    search = _DemandSearch(judge, yard, float(f"{demand / own.metrics['load']:.9g}"))
    passing, beyond = yield from search.crossing(min(Effort.SHORT, effort))
    if passing:
        yield from search.measure_slope(passing)
    if effort > Effort.SHORT:
        passing, beyond = yield from search.crossing(effort)
    return search.capacity(passing, beyond)


class _DemandSearch:
    """Where one yard's limit is thought to lie, and how steeply its share rises there."""

    def __init__(self, judge: Judge, yard: Yard, ceiling_mt: float) -> None:
        self.judge, self.yard, self.ceiling_mt = judge, yard, ceiling_mt
        self.demand, self.slope = self._demand_at(_FIRST_ODDS), _FIRST_SLOPE
        finest = _FINEST_BY_FORMULAS if judge.formulas else _FINEST_SIMULATED
        self.finest_mt = max(finest * ceiling_mt, _FEWEST_TRAINS_A_YEAR * judge.mt_a_train[yard.case])

    def crossing(self, effort: Effort) -> Steps[tuple[Verdict | None, Verdict | None]]:
        """The verdict at the greatest demand that passes, and one that shows what binds beyond it.

        These are the same, unless the verdict jumps, as it does where runs stop settling. The search starts
        from the present guess, and keeps no bracket from a shorter run.
        """
        low, high = 0.0, self.ceiling_mt
        passing = failing = last = None
        while high - low > self.finest_mt or not last:
            self.demand = max(min(self.demand, high - self.finest_mt / 2), low + self.finest_mt / 2)
            verdict, width = (yield from self._verdict_at(self.demand, effort)), high - low
            if verdict.passes:
                low, passing = self.demand, verdict
            else:
                high, failing = self.demand, verdict
            noise = (verdict.metrics["limit_share_high"] or 0) - verdict.limit_share
            most_tolerance = _MOST_TOLERANCE if verdict.effort > Effort.SHORT else _MOST_ROUGH_TOLERANCE
            tolerance = min(max(noise / 2, _LEAST_TOLERANCE), most_tolerance)
            if verdict.passes and verdict.limit_share >= 1 - tolerance:
                return verdict, verdict
            if last:
                self._learn_slope(last, verdict)
            # Secant steps are quick where they work. Halving makes sure of an end.
            if (
                passing
                and failing
                and (high - low > _POOR_PROGRESS * width or not verdict.metrics["settles"])
            ):
                self.demand = (low + high) / 2
            else:
                self.demand = self._demand_for(verdict, verdict.limit_share, 1 - tolerance / 2)
            last = verdict
        self.demand = low
        return passing, failing

    def measure_slope(self, verdict: Verdict) -> Steps[None]:
        """Try a slightly lower demand, on the same trains."""
        lower = self._demand_at(self._odds(verdict) - 1.5 * _SLOPE_STEP)
        self._learn_slope(verdict, (yield from self._verdict_at(lower, verdict.effort)))

    def capacity(self, passing: Verdict | None, beyond: Verdict | None) -> Capacity:
        """The answer that a crossing gives."""
        nearest = passing or beyond
        assert nearest and nearest.yard.mt_per_year
        most, metrics = nearest.yard.mt_per_year, nearest.metrics
        overload = most / metrics["load"]
        binding_limit = beyond.binding_limit if beyond else metrics["heaviest_load"]
        said = causes.reason(self.judge, (beyond or nearest).yard if passing else self.yard, binding_limit)
        if not passing or metrics["limit_share_high"] is None:
            return Capacity(most if passing else 0.0, None, None, binding_limit, overload, passing, said)
        low, high = (self._demand_for(passing, metrics[f"limit_share_{end}"]) for end in ("high", "low"))
        is_unsettled = bool(beyond and beyond.metrics["stable"] and not beyond.metrics["settles"])
        if beyond and not beyond.metrics["stable"]:
            high = min(high, beyond.yard.mt_per_year or high)
        low, high = min(low, most), overload if is_unsettled else min(high, overload)
        return Capacity(most, low, high, binding_limit, overload, passing, said, is_unsettled)

    def _verdict_at(self, mt_per_year: float, effort: Effort) -> Steps[Verdict]:
        return self.judge.judging_one(self.yard._replace(mt_per_year=float(mt_per_year)), effort, effort)

    def _learn_slope(self, one: Verdict, other: Verdict) -> None:
        step = self._odds(other) - self._odds(one)
        are_telling = all(0 < verdict.limit_share < limits.OVERLOADED for verdict in (one, other))
        if are_telling and abs(step) >= _SLOPE_STEP:
            slope = math.log(other.limit_share / one.limit_share) / step
            self.slope = slope if slope > 0 else self.slope / 2

    def _demand_for(self, verdict: Verdict, share: float, wanted: float = 1) -> float:
        """Where a share, as it was at the demand of that verdict, would be `wanted`."""
        step = math.log(wanted / share) / self.slope if share > 0 else math.inf
        return self._demand_at(self._odds(verdict) + min(max(step, -_LONGEST_STEP), _LONGEST_STEP))

    def _odds(self, verdict: Verdict) -> float:
        return float(logit(min((verdict.yard.mt_per_year or 0) / self.ceiling_mt, 1)))

    def _demand_at(self, odds: float) -> float:
        return float(expit(odds)) * self.ceiling_mt
