"""The second step of sizing: a chosen design's tracks, its headroom, its neighbours and the cheapest yard."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastyard.port.scenario import MAX_SERVERS, MAX_TRACKS
from fastyard.port.sizing.costs import Prices, cheapest_yards
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, together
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


@dataclass
class Building:
    """One case's second step. Its designs are yards with the case's own tracks, if it has any.

    `ranked` holds the first step's rows, by design. `run` fills the other fields with rows for the frames.
    """

    judge: Judge
    prices: Prices
    ranked: Mapping[Yard, Row]
    answer: Row = field(default_factory=dict)
    candidates: dict[Yard, Row] = field(default_factory=dict)
    neighbours: list[Row] = field(default_factory=list)
    yards: list[Row] = field(default_factory=list)

    def run(self, design: Yard, tracks_in_use: int) -> Steps["Building"]:
        """Simulate all that is shown of a chosen design."""
        others = {
            change: design._replace(crews=design.crews + crews, tipplers=design.tipplers + tipplers)
            for change, (crews, tipplers) in _CHANGES.items()
            if 1 <= design.crews + crews <= MAX_SERVERS and 1 <= design.tipplers + tipplers <= MAX_SERVERS
        }
        searches: list[Steps[Any]] = [self._chosen(design), self._with_just(design, tracks_in_use)]
        _, _, *found = yield from together([*searches, *map(self._neighbour, others.values())])
        if self.prices.are_given:
            yield from self._cheapest()
        self.answer |= self.candidates.get(design, {})
        for (change, other), row in zip(others.items(), found, strict=True):
            counts = {"change": change, "crews": other.crews, "tipplers": other.tipplers}
            self.neighbours.append(counts | row | self.candidates.get(other, {}))
        return self

    def _build(self, design: Yard, effort: Effort) -> Steps[Built | None]:
        built = yield from yard_to_build(self.judge, design, effort)
        if design.tracks:
            (own,) = yield from self.judge.judging([design], effort, effort.if_close)
            # Holding a few trains outside can bring the waits inside just within their limits.
            if own.passes and not built:
                built = Built(own, None)
            self._record(design, built, own)
        else:
            self._record(design, built, built and built.verdict)
        return built

    def _record(self, design: Yard, built: Built | None, priced: Verdict | None) -> None:
        row = self.candidates.setdefault(design, {})
        if built:
            yard, metrics = built.verdict.yard, built.verdict.metrics
            row |= {
                "confirmed_tracks": yard.tracks,
                "tracks_for_empties": yard.tracks_for_empties,
                "confirmed_stay_h": metrics["stay_h"],
                "confirmed_held_outside_share": metrics["held_outside_share"],
                "tracks_within_noise": built.close_call,
            }
        if priced and priced.passes and self.prices.are_given:
            row["cost_per_year"] = self.prices.of_verdict(priced)

    def _chosen(self, design: Yard) -> Steps[None]:
        if not (built := (yield from self._build(design, Effort.FULL))):
            return
        yard = built.verdict.yard
        assert yard.tracks
        sizes = range(
            max(yard.tracks - _NEARBY_TRACKS, SMALLEST_YARD),
            min(yard.tracks + _NEARBY_TRACKS, MAX_TRACKS) + 1,
        )
        searches: list[Steps[Any]] = [self._nearby(built, tracks) for tracks in sizes]
        most, *self.yards = yield from together([capacity_of(self.judge, yard), *searches])
        # The yard has passed at its own demand, in a run that was at least as long.
        demand = float(self.judge.mt_per_year[yard.case])
        self.answer |= {
            "headroom_mt_per_year": max(most.mt_per_year, demand),
            "headroom_mt_per_year_low": most.low,
            "headroom_mt_per_year_high": most.high and max(most.high, demand),
            "headroom_binding_limit": most.binding_limit,
            "overload_mt_per_year": most.overload_mt_per_year,
        }

    def _nearby(self, built: Built, tracks: int) -> Steps[Row]:
        verdict = next((known for known in built if known and known.yard.tracks == tracks), None)
        verdict = verdict or (yield from best_split(self.judge, built.verdict.yard._replace(tracks=tracks)))
        if verdict.effort < Effort.MEDIUM and verdict.metrics["stable"]:
            (verdict,) = yield from self.judge.judging([verdict.yard], Effort.MEDIUM)
        # Runs of unlike length have unlike luck, which cancels in the increase over an unlimited yard.
        own, increase = built.verdict.metrics, verdict.metrics["stay_increase"]
        return {
            "tracks": tracks,
            "tracks_for_empties": verdict.yard.tracks_for_empties,
            "passes": verdict.passes,
            "within_noise": verdict.close_call,
            "stay_h": None
            if increase is None
            else own["stay_h"] * ((1 + increase) / (1 + own["stay_increase"])),
            **{
                name: verdict.metrics[name]
                for name in ("outside_wait_h", "held_outside_share", "replications")
            },
        }

    def _with_just(self, design: Yard, tracks_in_use: int) -> Steps[None]:
        yard = design._replace(
            tracks=min(max(tracks_in_use, SMALLEST_YARD), MAX_TRACKS), tracks_for_empties=1
        )
        (verdict,) = yield from self.judge.judging([yard], Effort.MEDIUM, Effort.MEDIUM)
        self.answer |= {f"finite_{name}": verdict.metrics[name] for name in ("outside_wait_h", "stay_h")}

    def _neighbour(self, design: Yard) -> Steps[Row]:
        # A simulated verdict of the first step stands. Formulas leave `replications` null.
        if not (row := self.ranked.get(design, {})).get("replications"):
            (verdict,) = yield from self.judge.judging([design])
            row = {**verdict.metrics, "feasible": verdict.passes}
        if row["feasible"]:
            yield from self._build(design, Effort.MEDIUM)
        binding_limit = None if row["feasible"] else row["binding_limit"]
        return {"stable": row["stable"], "feasible": row["feasible"], "binding_limit": binding_limit}

    def _cheapest(self) -> Steps[None]:
        stays_h = {design: row["stay_h"] for design, row in self.ranked.items() if row["feasible"]}
        offers = yield from cheapest_yards(self.judge, self.prices, stays_h)
        for design, (built, cheapest) in offers.items():
            if self.ranked[design]["rank"] != 1 or design not in self.candidates:
                self._record(design, built, built.verdict if built else cheapest)
        found = {design: offer.cheapest for design, offer in offers.items() if offer.cheapest}
        if found:
            design = min(
                found, key=lambda one: (self.prices.of_verdict(found[one]), self.ranked[one]["rank"])
            )
            self.answer |= cheapest_row(
                found[design].yard, self.ranked[design], self.prices.of_verdict(found[design])
            )


def cheapest_row(yard: Yard, ranked: Row, cost_per_year: float) -> Row:
    """The columns of `designs` that describe the cheapest yard."""
    counts = {name: getattr(yard, name) for name in ("crews", "tipplers", "tracks", "tracks_for_empties")}
    shown = counts | {"satisfaction": ranked["satisfaction"], "cost_per_year": cost_per_year}
    return {f"cheapest_{name}": value for name, value in shown.items()}
