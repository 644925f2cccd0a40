"""What a yard costs a year, and which yard that passes costs least."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

from fastyard.port.rows.stages import RESOURCES
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Yards
from fastyard.port.scenario import MAX_TRACKS, Scenario
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, together
from fastyard.port.sizing.tracks import SMALLEST_YARD, Built, best_split, yard_to_build
from fastyard.sweep import Points

_PRICES = [*(f"costs.{resource.noun}_per_year" for resource in RESOURCES), "costs.train_per_h"]
# Holding trains outside lets the empty ones reach a crew sooner, so a finite yard can shorten the stay a
# little.
_LEAST_STAY_FACTOR = 0.97
_NEGLIGIBLE_INCREASE = 0.001  # no more tracks are tried once the stay is this near to an unlimited yard's
_DESIGNS_A_ROUND = 4


class Prices(NamedTuple):
    """One case's `[costs]`, and what else its yearly cost depends on."""

    crew_per_year: float
    tippler_per_year: float
    track_per_year: float
    set_per_year: float
    train_per_h: float
    departure_crews: float
    sets: float
    mt_per_year: float
    trains_per_year: float
    trains_at_crews: float  # on average. They stand on tracks

    @classmethod
    def of(cls, scenario: Scenario, cases: Points) -> list[Self]:
        """The prices of each case. A missing price is 0."""
        traffic = traffic_of(scenario, cases)
        columns = [
            *Yards(scenario, cases).numbers(*_PRICES, "yard.departure_crews", "fleet.sets"),
            traffic.mt_per_year,
            traffic.mt_per_year * 1e6 / traffic.tonnes_per_train,
            traffic.trains_per_h * traffic.work_h("crew"),
        ]
        return [cls(*map(float, row)) for row in zip(*columns, strict=True)]

    @property
    def are_given(self) -> bool:
        return any(self[: len(_PRICES)])

    def by_kind(self, yard: Yard, stay_h: float) -> dict[str, float]:
        """A year's cost of each kind of equipment, and of the hours that trains stay."""
        trains = self.trains_per_year * (yard.mt_per_year or self.mt_per_year) / self.mt_per_year
        return {
            "crews": (yard.crews + self.departure_crews) * self.crew_per_year,
            "tipplers": yard.tipplers * self.tippler_per_year,
            "tracks": (yard.tracks or 0) * self.track_per_year,
            "sets": (yard.sets or self.sets) * self.set_per_year,
            "trains": stay_h * trains * self.train_per_h,
        }

    def total(self, yard: Yard, stay_h: float) -> float:
        """A year's whole cost."""
        return sum(self.by_kind(yard, stay_h).values())

    def of_verdict(self, verdict: Verdict, half_widths: float = 0) -> float:
        """A simulated yard's cost, with its stay moved by some half-widths of its interval."""
        stay_h = verdict.metrics["stay_h"]
        noise_h = (verdict.metrics["stay_h_high"] or stay_h) - stay_h
        return self.total(verdict.yard, stay_h + half_widths * noise_h)


class Offer(NamedTuple):
    """One design's tracks to build, and its cheapest yard. Both are None if it has no yard that passes."""

    built: Built | None
    cheapest: Verdict | None


def cheapest_yards(judge: Judge, prices: Prices, stays_h: Mapping[Yard, float]) -> Steps[dict[Yard, Offer]]:
    """An offer from each of a case's designs that might be the cheapest, given their stays in step 1.

    Designs are tried from the most promising on. Those that are within the noise of the cheapest are then
    tried again with the scenario's full run, so that the last comparison is on the same trains.
    """
    fewest_tracks = max(math.ceil(prices.trains_at_crews), SMALLEST_YARD)
    floors = {
        design: prices.total(
            design._replace(tracks=design.tracks or fewest_tracks), _LEAST_STAY_FACTOR * stay_h
        )
        for design, stay_h in stays_h.items()
    }
    offers: dict[Yard, Offer] = {}
    ceilings: dict[Yard, float] = {}
    while True:
        to_beat = min(ceilings.values(), default=math.inf)
        hopeful = sorted((design for design in floors if floors[design] <= to_beat), key=floors.__getitem__)
        untried = [design for design in hopeful if design not in offers]
        if not hopeful:
            return offers
        tried, effort = (untried[:_DESIGNS_A_ROUND], Effort.MEDIUM) if untried else (hopeful, Effort.FULL)
        found = yield from together(_offer(judge, prices, design, effort, to_beat) for design in tried)
        for design, (built, cheapest) in zip(tried, found, strict=True):
            offers[design] = Offer(built, cheapest)
            ceilings[design] = prices.of_verdict(cheapest, 2 * bool(untried)) if cheapest else math.inf
            del floors[design]
            if cheapest and untried:
                floors[design] = prices.of_verdict(cheapest, -2)
                floors[design] -= prices.track_per_year if built and built.close_call else 0


def _offer(judge: Judge, prices: Prices, design: Yard, effort: Effort, to_beat: float) -> Steps[Offer]:
    """A yard with tracks of its own is paid for whole. Any other grows while the trains' hours might pay."""
    if design.tracks:
        own = yield from judge.judging_one(design, effort, effort.if_close)
        return Offer(None, own if own.passes else None)
    if not (built := (yield from yard_to_build(judge, design, effort))):
        return Offer(None, None)
    cheapest = last = built.verdict
    unlimited_h = last.metrics["stay_h"] / (1 + last.metrics["stay_increase"])
    for tracks in range((last.yard.tracks or 0) + 1, MAX_TRACKS + 1):
        larger = design._replace(tracks=tracks)
        can_pay = prices.total(larger, unlimited_h) < min(to_beat, prices.of_verdict(cheapest))
        if not can_pay or (last.passes and last.metrics["stay_increase"] <= _NEGLIGIBLE_INCREASE):
            break
        last = yield from best_split(judge, larger, effort)
        if last.passes and prices.of_verdict(last) < prices.of_verdict(cheapest):
            cheapest = last
    return Offer(built, cheapest)
