"""Compares the waits of fitted scenarios with those of a replay of the log, and chooses among them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fastyard.display import format_value
from fastyard.port.calibration.arrivals import ArrivalModel, fit_arrivals, join_weeks
from fastyard.port.calibration.services import MIN_OBSERVATIONS, fit_trains
from fastyard.port.replay import replay
from fastyard.port.rows.model import PORT
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import MAX_SERVERS, Scenario, with_run
from fastyard.sweep import run_points

TOLERANCE = 0.15
NEGLIGIBLE_H = 0.5 / 60
WAITS = ("crew_wait", "tippler_wait", "outside_wait")
MIN_HOLD_OUT_WEEKS = 4
FEW_TRAINS = 200
STOPS = ("breakdowns", "stoppages", "maintenance", "shutdowns")
PASSES, CANNOT_TELL, FAILS = VERDICTS = ("passes", "cannot tell", "fails")

_FITTED_COLUMNS = ("wagons", *(f"{service}_min" for service in SERVICES))
_TELLING_WAIT_H = 0.25
_BUSY_LOAD = 0.85
_TRAINS, _REPLICATIONS = 40_000, 16

COMPARISON_SCHEMA: dict[str, type[pl.DataType]] = {
    "model": pl.String,
    "family": pl.String,
    "crews": pl.Int64,
    "tipplers": pl.Int64,
    **{name: pl.Float64 for wait in WAITS for name in (f"{wait}_h", f"replay_{wait}_h", f"{wait}_error")},
    "passes": pl.Boolean,
    "verdict": pl.String,
}
HOLD_OUT_SCHEMA: dict[str, type[pl.DataType]] = {"fitted_on": pl.String, **COMPARISON_SCHEMA}


@dataclass(frozen=True)
class Replayed:
    """A yard, and the waits of a log's own `trains` in it.

    `chance_h` is how far each wait can stray through the luck of the lengths and times that trains have.
    """

    scenario: Scenario
    trains: int
    waits_h: dict[str, float]
    chance_h: dict[str, float]


def judge(wait_h: float, target_h: float, chance_h: float, *, is_few: bool = False) -> str:
    """The verdict on a wait that luck may move by `chance_h`.

    Where luck could double the wait, the test has no power. Then only a close match of enough trains passes.
    """
    miss_h, allowed_h = abs(wait_h - target_h), max(TOLERANCE * target_h, NEGLIGIBLE_H)
    if miss_h > max(allowed_h, chance_h):
        return FAILS
    has_power = chance_h <= max(target_h, _TELLING_WAIT_H)
    return PASSES if has_power or (miss_h <= allowed_h and not is_few) else CANNOT_TELL


def worst_of(verdicts: Iterable[str]) -> str:
    """The verdict on a whole, given those on its parts."""
    return max(verdicts, key=VERDICTS.index, default=PASSES)


def with_arrivals(scenario: Scenario, model: ArrivalModel) -> Scenario:
    """The scenario with a model's arrivals, at that model's rate."""
    values = {"arrivals": model.keys, "demand.trains_per_h": model.trains_per_h}
    return scenario.with_values(values, "the fitted scenario")


def replay_in(scenario: Scenario, trains: pl.DataFrame, workers: int | None) -> Replayed:
    """Replay the log often enough to average out whatever has to be drawn."""
    often = with_run(scenario, trains.height, min(max(500_000 // trains.height, 2), 64))
    runs = replay(often, trains, workers=workers).runs
    waits_h = {wait: runs[f"{wait}_h"].fill_null(0).to_numpy() for wait in WAITS}
    return Replayed(
        scenario,
        trains.height,
        {wait: float(hours.mean()) for wait, hours in waits_h.items()},
        {wait: 3 * float(hours.std(ddof=1)) for wait, hours in waits_h.items()},
    )


@dataclass(frozen=True)
class ServiceTest:
    """The log's own arrivals with fitted lengths and services, in each yard of the back-test.

    `culprit` names the fitted input that moves the waits away from the replay's, if one does, and
    `evidence` says by how much.
    """

    redrawn: list[Replayed]
    yards: list[Replayed]  # the replays of the whole log, with the `chance_h` of `redrawn`
    culprit: str = ""
    evidence: str = ""


def check_services(yards: list[Replayed], trains: pl.DataFrame, workers: int | None) -> ServiceTest:
    """Test the services apart from the arrivals, so that an error in one cannot cancel one in the other."""
    recorded = [name for name in _FITTED_COLUMNS if name in trains.columns]
    if not recorded:
        return ServiceTest(yards, [replace(yard, chance_h=dict.fromkeys(WAITS, 0.0)) for yard in yards])
    redrawn = [replay_in(yard.scenario, trains.drop(recorded), workers) for yard in yards]
    yards = [replace(yard, chance_h=drawn.chance_h) for yard, drawn in zip(yards, redrawn, strict=True)]
    for yard, drawn in zip(yards, redrawn, strict=True):
        for wait, replayed_h in yard.waits_h.items():
            drawn_h = drawn.waits_h[wait]
            if judge(drawn_h, replayed_h, yard.chance_h[wait]) == FAILS:
                name = wait.replace("_", " ")
                evidence = (
                    f"a mean {name} of {format_value(drawn_h)} h, where the replay has "
                    f"{format_value(replayed_h)} h"
                )
                return ServiceTest(redrawn, yards, _culprit(yard, wait, drawn_h, trains, workers), evidence)
    return ServiceTest(redrawn, yards)


def _culprit(yard: Replayed, wait: str, drawn_h: float, trains: pl.DataFrame, workers: int | None) -> str:
    """The service that, if it alone is drawn, makes most of the way from the replay's wait to `drawn_h`."""
    shares = {}
    for service in SERVICES:
        if f"{service}_min" in trains.columns:
            alone_h = replay_in(yard.scenario, trains.drop(f"{service}_min"), workers).waits_h[wait]
            shares[service] = (alone_h - yard.waits_h[wait]) / (drawn_h - yard.waits_h[wait])
    if shares and max(shares.values()) > 2 / 3:
        return f"{max(shares, key=shares.__getitem__).replace('_', ' ')} times"
    is_together = sum(shares.values()) > 1 / 3 or "wagons" not in trains.columns
    return "service times" if is_together else "train lengths"


def trial_yards(scenario: Scenario, trains: pl.DataFrame, workers: int | None) -> tuple[list[Replayed], bool]:
    """The yards to test in, and whether the scenario's own is overloaded.

    Waits that are endless, or nearly nil, cannot tell one arrival model from another. The smallest plain
    yard that copes then stands in for the scenario's, or joins it.
    """
    is_overloaded = not simulate(scenario, workers)["stable"].all()
    yards = [] if is_overloaded else [replay_in(scenario, trains, workers)]
    if is_overloaded or sum(yards[0].waits_h.values()) < _TELLING_WAIT_H:
        traffic = traffic_of(scenario)
        work_h = {
            "crews": traffic.work_h("crew"),
            "tipplers": traffic.unloading_h + scenario.yard.changeover_min / 60,
        }
        sizes = {
            pool: min(max(math.ceil((traffic.trains_per_h * hours).item() / _BUSY_LOAD), 1), MAX_SERVERS)
            for pool, hours in work_h.items()
        }
        if is_overloaded or any(size < getattr(scenario.yard, pool) for pool, size in sizes.items()):
            plain = {"yard": sizes | {"changeover_min": scenario.yard.changeover_min}} | dict.fromkeys(STOPS)
            yards.append(replay_in(scenario.with_values(plain), trains, workers))
    return yards, is_overloaded


def compare(
    model: ArrivalModel, yard: Replayed, workers: int | None, *, is_held_out: bool = False
) -> dict[str, Any]:
    """A row of `COMPARISON_SCHEMA`. An error is a share of the replay's wait."""
    runs = simulate(with_arrivals(yard.scenario, model), workers)
    row: dict[str, Any] = {"model": model.name, "family": model.family}
    row |= {"crews": yard.scenario.yard.crews, "tipplers": yard.scenario.yard.tipplers}
    row |= {f"replay_{wait}_h": replayed_h for wait, replayed_h in yard.waits_h.items()}
    if not runs["stable"].all():
        return row | {"passes": False, "verdict": FAILS}
    verdicts = []
    for wait, replayed_h in yard.waits_h.items():
        waits_h = runs[f"{wait}_h"].fill_null(0).to_numpy()
        # A log that truly came from this model would still stray from it, the more so the shorter it is.
        # In a hold-out the half that was fitted strays as well.
        chance_h = 2 * waits_h.std(ddof=1) * math.sqrt((1 + is_held_out) * _TRAINS / yard.trains)
        if not is_held_out:
            chance_h = max(yard.chance_h[wait], 0 if model.family == "weeks" else chance_h)
        # Chance does not excuse a model with a flaw.
        is_out = model.flaw and judge(waits_h.mean(), replayed_h, 0) == FAILS
        is_few = yard.trains < FEW_TRAINS
        verdicts.append(FAILS if is_out else judge(waits_h.mean(), replayed_h, chance_h, is_few=is_few))
        row[f"{wait}_h"] = waits_h.mean()
        row[f"{wait}_error"] = waits_h.mean() / replayed_h - 1 if replayed_h else None
    return row | {"passes": worst_of(verdicts) == PASSES, "verdict": worst_of(verdicts)}


def hold_out(
    scenario: Scenario, trains: pl.DataFrame, weeks: Sequence[int], names: Sequence[str], workers: int | None
) -> Iterator[dict[str, Any]]:
    """Rows of `HOLD_OUT_SCHEMA`: the named models fitted on alternate weeks, against a replay of the rest."""
    halves = {"odd weeks": weeks[::2], "even weeks": weeks[1::2]}
    logs = {label: join_weeks(trains, half) for label, half in halves.items()}
    if len(weeks) < MIN_HOLD_OUT_WEEKS or any(
        log["arrival_min"].n_unique() < MIN_OBSERVATIONS for log in logs.values()
    ):
        return
    for (label, seen), unseen in zip(logs.items(), reversed(logs.values()), strict=True):
        yard = replay_in(scenario.with_values(fit_trains(seen).values), unseen, workers)
        models, _ = fit_arrivals(
            seen["arrival_min"].to_numpy(), range(len(halves[label])), always_rhythm=True
        )
        for model in models:
            if model.name in names:
                yield {"fitted_on": label} | compare(model, yard, workers, is_held_out=True)


@dataclass(frozen=True)
class Trial:
    """A model and its back-test: a row for each yard tried."""

    model: ArrivalModel
    rows: Sequence[dict[str, Any]]

    @property
    def verdict(self) -> str:
        """The worst of its verdicts in the yards."""
        return worst_of(row["verdict"] for row in self.rows)

    @property
    def worst(self) -> tuple[float, str]:
        """The largest error in a wait that matters, and the same in words."""
        misses = [(0.0, "with no wait to speak of")]
        for row in self.rows:
            if "crew_wait_h" not in row:
                return float("inf"), "overloading the yard"
            for wait in WAITS:
                error, wait_h = row[f"{wait}_error"], row[f"{wait}_h"]
                if max(wait_h, row[f"replay_{wait}_h"]) < NEGLIGIBLE_H:
                    continue
                words = f"with the {wait.replace('_', ' ')}"
                if error is None:
                    misses.append(
                        (float("inf"), f"{words} at {format_value(wait_h)} h where the replay has none")
                    )
                else:
                    side = "above" if error > 0 else "below"
                    misses.append((abs(error), f"{words} {abs(error):.0%} {side} the replay's"))
        return max(misses, key=lambda miss: miss[0])


def best_of(trials: Sequence[Trial]) -> Trial:
    """The first that has no flaw and does not fail. Otherwise failing counts most, then flaws, then error."""
    sound = [trial for trial in trials if trial.verdict != FAILS and not trial.model.flaw]
    return min(
        sound[:1] or trials, key=lambda one: (one.verdict == FAILS, bool(one.model.flaw), one.worst[0])
    )


def explain(chosen: Trial, rivals: Sequence[Trial], *, was_asked_for: bool) -> str:
    """Why `chosen` was, given the best of each simpler family."""
    name, (error, words) = chosen.model.name, chosen.worst
    if chosen.verdict == CANNOT_TELL:
        return (
            f"The back-test cannot tell whether {name} are right. They come out {words}, but in a log of "
            "this length chance alone could double a wait. A longer log would settle it."
        )
    if chosen.verdict == FAILS:
        subject = (
            f"{name.capitalize()}, as asked,"
            if was_asked_for
            else f"No model of the arrivals passes. Even {name}, the best,"
        )
        flaw = f" A likely cause: {chosen.model.flaw}." if chosen.model.flaw else ""
        return f"{subject} fail the back-test, {words} ({TOLERANCE:.0%} is allowed).{flaw}"
    margin = (
        "what chance explains in a log of this length, or too small a wait to matter"
        if error > TOLERANCE
        else f"the {TOLERANCE:.0%} allowed"
    )
    asked = ", as asked," if was_asked_for else ""
    outcome = (
        f", at worst {words}. That is within {margin}" if error else ": no wait differs from the replay's"
    )
    sentences = [f"{name.capitalize()}{asked} pass the back-test{outcome}."]
    if chosen.model.flaw:
        sentences.append(f"But {chosen.model.flaw}, so trust the waits less at any other demand.")
    for rival in rivals:
        kind = "independent gaps" if rival.model.family == "independent" else "gaps with a rhythm"
        verdict = (
            f"do not fail either, but {rival.model.flaw or 'were not asked for'}"
            if rival.verdict != FAILS
            else f"fail, {rival.worst[1]}"
        )
        sentences.append(f"The best {kind} ({rival.model.keys['dist']}) {verdict}.")
    if not (rivals or was_asked_for or chosen.model.flaw):
        sentences.append("No more elaborate model of the arrivals is needed.")
    return " ".join(sentences)


def explain_fault(services: ServiceTest, chosen: Trial) -> str:
    """The verdict on a scenario whose lengths or services fail. `chosen` was tested on fitted trains."""
    outcome = "are not at fault" if chosen.verdict != FAILS else f"fail as well, {chosen.worst[1]}"
    return (
        f"The scenario fails its back-test because of its {services.culprit}. Even with the log's own "
        f"arrivals, it gives {services.evidence}. The scenario draws each train afresh, whereas in the log "
        f"slow trains may come in runs, or at certain hours. The arrivals ({chosen.model.name}) {outcome}."
    )


def simulate(scenario: Scenario, workers: int | None) -> pl.DataFrame:
    """A row for each run of the back-test's length."""
    return run_points(PORT, with_run(scenario, _TRAINS, _REPLICATIONS), workers=workers)
