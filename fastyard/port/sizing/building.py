"""The second step of sizing: a chosen design's tracks, its headroom, its neighbours and the cheapest yard."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastyard.errors import Caveat
from fastyard.port.scenario import MAX_SERVERS, MAX_TRACKS
from fastyard.port.sizing import causes
from fastyard.port.sizing.costs import Prices, cheapest_yards
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Steps, Yard, together
from fastyard.port.sizing.tracks import SMALLEST_YARD, Built, best_split, yard_to_build

Row = dict[str, Any]

# What the second step reads of the first.
RANKED = ("replications", "stable", "feasible", "binding_limit", "rank", "satisfaction", "stay_h")

_CHANGES = {
    "one crew fewer": (-1, 0),
    "one crew more": (1, 0),
    "one tippler fewer": (0, -1),
    "one tippler more": (0, 1),
}
_NEARBY_TRACKS = 3


class Building:
    """One case's second step, which gathers rows for the frames.

    Its designs are yards with the case's own tracks, if any. `ranked` has their rows of the first step.
    """

    def __init__(
        self, judge: Judge, prices: Prices, ranked: Mapping[Yard, Row], chosen: Yard, tracks: int
    ) -> None:
        self.judge, self.prices, self.ranked, self.chosen = judge, prices, ranked, chosen
        self.tracks_in_use = min(max(tracks, SMALLEST_YARD), MAX_TRACKS)
        self.built: dict[Yard, Built | None] = {}
        self.costs: dict[Yard, float] = {}
        self.answer: Row = {}
        self.neighbours: dict[Yard, Row] = {}
        self.yards: list[Row] = []
        self.caveats: list[Caveat] = []

    def row_of(self, design: Yard) -> Row:
        """A design, with its tracks to build and its cost, where those were found."""
        row: Row = {"case": design.case, "crews": design.crews, "tipplers": design.tipplers}
        if design in self.costs and self.prices.are_given:
            row["cost_per_year"] = self.costs[design]
        if built := self.built.get(design):
            row |= {
                "confirmed_tracks": built.verdict.yard.tracks,
                "tracks_for_empties": built.verdict.yard.tracks_for_empties,
                "confirmed_stay_h": built.verdict.metrics["stay_h"],
                "confirmed_held_outside_share": built.verdict.metrics["held_outside_share"],
                "tracks_within_noise": built.close_call,
            }
        return row

    def find_tracks(self) -> Steps[None]:
        """Build the chosen design, its neighbours, and any design that might be the cheapest."""
        yield from together([self._build(self.chosen, Effort.FULL), *map(self._neighbour, _CHANGES)])
        if self.prices.are_given:
            yield from self._cheapest()

    def find_margins(self) -> Steps[None]:
        """How the yard to build fares with more traffic, and with other numbers of tracks."""
        just_tracks = self.chosen._replace(tracks=self.tracks_in_use, tracks_for_empties=1)
        finite = yield from self.judge.judging_one(just_tracks, Effort.MEDIUM, Effort.MEDIUM)
        self.answer |= {f"finite_{name}": finite.metrics[name] for name in ("outside_wait_h", "stay_h")}
        if not (built := self.built[self.chosen]):
            return
        yard = built.verdict.yard
        sizes = [(yard.tracks or 0) + more for more in range(-_NEARBY_TRACKS, _NEARBY_TRACKS + 1)]
        searches: list[Steps[Any]] = [
            self._nearby(built, size) for size in sizes if SMALLEST_YARD <= size <= MAX_TRACKS
        ]
        most, *self.yards = yield from together([capacity_of(self.judge, yard), *searches])
        # The yard has passed at its own demand, in a run that was at least as long.
        demand = float(self.judge.mt_per_year[yard.case])
        self.caveats += most.caveats(demand)
        self.answer |= {
            "headroom_mt_per_year": max(most.mt_per_year, demand),
            "headroom_mt_per_year_low": most.low,
            "headroom_mt_per_year_high": most.high and max(most.high, demand),
            "headroom_binding_limit": most.binding_limit,
            "headroom_reason": most.reason,
            "overload_mt_per_year": most.overload_mt_per_year,
        }

    def _build(self, design: Yard, effort: Effort) -> Steps[None]:
        built = yield from yard_to_build(self.judge, design, effort)
        priced = built and built.verdict
        if design.tracks:
            priced = yield from self.judge.judging_one(design, effort, effort.if_close)
            # Holding a few trains outside can bring the waits inside just within their limits.
            built = built or (Built(priced, None) if priced.passes else None)
        self.built[design] = built
        if priced and priced.passes:
            self.costs[design] = self.prices.of_verdict(priced)

    def _neighbour(self, change: str) -> Steps[None]:
        crews, tipplers = np.add((self.chosen.crews, self.chosen.tipplers), _CHANGES[change]).tolist()
        if not (1 <= crews <= MAX_SERVERS and 1 <= tipplers <= MAX_SERVERS):
            return
        design = self.chosen._replace(crews=crews, tipplers=tipplers)
        shown = self.neighbours[design] = {"change": change}
        # A simulated verdict of the first step stands. Formulas leave `replications` null.
        if not (row := self.ranked.get(design, {})).get("replications"):
            verdict = yield from self.judge.judging_one(design)
            row = {**verdict.metrics, "feasible": verdict.passes}
        shown |= {name: row[name] for name in ("stable", "feasible")}
        if row["feasible"]:
            yield from self._build(design, Effort.MEDIUM)
        else:
            shown["binding_limit"] = row["binding_limit"]
            shown["reason"] = causes.reason(self.judge, design, row["binding_limit"])

    def _cheapest(self) -> Steps[None]:
        stays_h = {design: row["stay_h"] for design, row in self.ranked.items() if row["feasible"]}
        offers = yield from cheapest_yards(self.judge, self.prices, stays_h)
        costs = {}
        for design, (built, cheapest) in offers.items():
            if cheapest:
                costs[cheapest.yard, design] = self.prices.of_verdict(cheapest)
            if cheapest and design != self.chosen:
                self.built[design] = built or self.built.get(design)
                self.costs[design] = self.prices.of_verdict(built.verdict if built else cheapest)
        if costs:
            yard, design = min(costs, key=lambda pair: (costs[pair], self.ranked[pair[1]]["rank"]))
            self.answer |= cheapest_row(yard, self.ranked[design], costs[yard, design])

    def _nearby(self, built: Built, tracks: int) -> Steps[Row]:
        verdict = next((known for known in built if known and known.yard.tracks == tracks), None)
        if not verdict:
            yard = built.verdict.yard._replace(tracks=tracks)
            if tracks > (built.verdict.yard.tracks or 0):
                verdict = yield from self.judge.judging_one(yard)
            if not (verdict and verdict.passes):
                verdict = yield from best_split(self.judge, yard)
        if verdict.effort < Effort.SHORT:
            verdict = yield from self.judge.judging_one(verdict.yard)
        own, shown = built.verdict.metrics, dict(verdict.metrics)
        if shown["stay_h"] is not None:
            # Runs of unlike length have unlike luck, which cancels in the increase over an unlimited yard.
            shown["stay_h"] = own["stay_h"] * ((1 + shown["stay_increase"]) / (1 + own["stay_increase"]))
        return shown | verdict.yard._asdict() | {"within_noise": verdict.close_call}


def cheapest_row(yard: Yard, ranked: Row, cost_per_year: float) -> Row:
    """The columns of `designs` that describe the cheapest yard."""
    shown = yard._asdict() | {"satisfaction": ranked["satisfaction"], "cost_per_year": cost_per_year}
    return {f"cheapest_{name}": value for name, value in shown.items()}
