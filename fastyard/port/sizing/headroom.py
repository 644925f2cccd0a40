"""A yard's capacity, or headroom: the greatest demand at which the judge passes it.

Let d be the demand, and D the demand that overloads the yard. The logarithm of the greatest share of a limit
is nearly a straight line in the log-odds, log(d / (D - d)), so a few secant steps find where the share is
1. Short runs find the place and the slope, and longer ones then start afresh from there. The slope turns
the share's interval into the capacity's.
"""

import math
from typing import NamedTuple

from scipy.special import expit, logit

from fastyard.errors import InputError
from fastyard.port.sizing import limits
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard

_MAX_MT_PER_YEAR = 1e6
_FIRST_ODDS, _FIRST_SLOPE = 1.0, 1.5
_LONGEST_STEP = 2.0
_SLOPE_STEP = 0.15  # over a shorter one, chance would decide the slope
_FINEST = 1 / 4096  # of the demand that overloads the yard
_FINEST_SIMULATED = 1 / 512
# The search ends this near to the limit: within half the share's noise, but between these bounds.
_LEAST_TOLERANCE, _MOST_TOLERANCE = 2e-4, 0.02


class Capacity(NamedTuple):
    """The most that a yard can take, in Mt a year. It is 0, with no verdict, if no demand passes."""

    mt_per_year: float
    low: float | None  # the 95% interval. Formulas and a single replication have none
    high: float | None
    binding_limit: str  # what any more traffic would break. `limits.in_words` words it
    overload_mt_per_year: float  # where queues grow without end, whatever the limits
    verdict: Verdict | None


class _Crossing(NamedTuple):
    passing: Verdict | None
    failing: Verdict | None
    is_at_limit: bool  # or else the verdict jumps, as it does where runs stop settling


def capacity_of(judge: Judge, yard: Yard, effort: Effort = Effort.FULL) -> Steps[Capacity]:
    """The capacity of a yard, whatever its own demand, from runs of that effort."""
    (own,) = yield from judge.judging([yard], Effort.GLANCE, Effort.GLANCE)
    demand = yard.mt_per_year or float(judge.mt_per_year[yard.case])
    if own.metrics["load"] * _MAX_MT_PER_YEAR < demand:
        raise InputError(
            f"The services are so short that the yard could take over {_MAX_MT_PER_YEAR:,.0f} Mt a year. "
            "Check base_min and per_wagon_min."
        )
    # Rounded, so that the same yard is tried at the same demands from wherever it starts.
    search = _DemandSearch(judge, yard, float(f"{demand / own.metrics['load']:.9g}"))
    for rung in sorted({min(Effort.SHORT, effort), effort}):
        crossing = yield from search.crossing(rung)
        if rung == min(Effort.SHORT, effort) and crossing.passing:
            yield from search.measure_slope(crossing.passing)
    return search.capacity(crossing)


class _DemandSearch:
    """Where one yard's limit is thought to lie, and how steeply its share rises there."""

    def __init__(self, judge: Judge, yard: Yard, ceiling_mt: float) -> None:
        self.judge, self.yard, self.ceiling_mt = judge, yard, ceiling_mt
        self.demand, self.slope = self._demand_at(_FIRST_ODDS), _FIRST_SLOPE

    def crossing(self, effort: Effort) -> Steps[_Crossing]:
        """Close in on the limit from the present guess. No bracket is kept from a shorter run."""
        finest = self.ceiling_mt * (_FINEST if self.judge.formulas else _FINEST_SIMULATED)
        low, high = 0.0, self.ceiling_mt
        passing = failing = last = None
        while high - low > (finest if passing else self.ceiling_mt * _FINEST):
            if not low < self.demand < high:
                self.demand = (low + high) / 2
            verdict = yield from self._verdict_at(self.demand, effort)
            span = high - low
            if verdict.passes:
                low, passing = self.demand, verdict
            else:
                high, failing = self.demand, verdict
            noise = (verdict.metrics["limit_share_high"] or 0) - verdict.limit_share
            tolerance = max(noise / 2, _LEAST_TOLERANCE)
            if effort > Effort.SHORT:
                tolerance = min(tolerance, _MOST_TOLERANCE)
            if verdict.passes and verdict.limit_share >= 1 - min(tolerance, 0.5):
                return _Crossing(passing, failing, is_at_limit=True)
            if last:
                self._learn_slope(last, verdict)
            is_stalling = (
                last and last.passes == verdict.passes and high - low > 0.9 * span and passing and failing
            )
            last = verdict
            if is_stalling or (not verdict.metrics["settles"] and passing):
                self.demand = (low + high) / 2
            else:
                self.demand = self._demand_for(verdict, verdict.limit_share, 1 - min(tolerance, 0.5) / 2)
                self.demand = min(max(self.demand, low + finest / 2), high - finest / 2)
        self.demand = low or high
        return _Crossing(passing, failing, is_at_limit=False)

    def measure_slope(self, verdict: Verdict) -> Steps[None]:
        """Try a slightly lower demand, on the same trains."""
        lower = self._demand_at(self._odds(verdict) - 1.5 * _SLOPE_STEP)
        self._learn_slope(verdict, (yield from self._verdict_at(lower, verdict.effort)))

    def capacity(self, crossing: _Crossing) -> Capacity:
        """The answer that a crossing gives."""
        passing, failing, is_at_limit = crossing
        nearest = passing or failing
        assert nearest and nearest.yard.mt_per_year
        most, metrics = nearest.yard.mt_per_year, nearest.metrics
        overload = most / metrics["load"]
        beyond = nearest if is_at_limit else failing
        binding_limit = beyond.binding_limit if beyond else metrics["heaviest_load"]
        if not passing:
            return Capacity(0.0, None, None, binding_limit, overload, None)
        if metrics["limit_share_high"] is None:
            return Capacity(most, None, None, binding_limit, overload, passing)
        low, high = (self._demand_for(passing, metrics[f"limit_share_{end}"]) for end in ("high", "low"))
        if failing and not is_at_limit and not failing.metrics["settles"]:
            high = min(high, failing.yard.mt_per_year or high)
        return Capacity(most, min(low, most), min(high, overload), binding_limit, overload, passing)

    def _verdict_at(self, mt_per_year: float, effort: Effort) -> Steps[Verdict]:
        (verdict,) = yield from self.judge.judging(
            [self.yard._replace(mt_per_year=mt_per_year)], effort, effort
        )
        return verdict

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
        return float(logit((verdict.yard.mt_per_year or 0) / self.ceiling_mt))

    def _demand_at(self, odds: float) -> float:
        return float(expit(odds)) * self.ceiling_mt
