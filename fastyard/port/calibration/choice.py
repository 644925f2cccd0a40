"""Chooses an arrival model from the back-test, and says why."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fastyard.display import spell
from fastyard.port.calibration.arrivals import ArrivalModel
from fastyard.port.calibration.backtest import NEGLIGIBLE_H, TOLERANCE, WAITS


@dataclass(frozen=True)
class Trial:
    """A model and its back-test: a row for each yard tried."""

    model: ArrivalModel
    rows: Sequence[dict[str, Any]]

    @property
    def passes(self) -> bool:
        """Whether it passes in every yard."""
        return all(row["passes"] for row in self.rows)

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
                    misses.append((float("inf"), f"{words} at {spell(wait_h)} h where the replay has none"))
                else:
                    side = "above" if error > 0 else "below"
                    misses.append((abs(error), f"{words} {abs(error):.0%} {side} the replay's"))
        return max(misses, key=lambda miss: miss[0])


def best_of(trials: Sequence[Trial]) -> Trial:
    """The first that passes and has no flaw. Failing that, passing counts most, then flaws, then error."""
    sound = [trial for trial in trials if trial.passes and not trial.model.flaw]
    return min(sound[:1] or trials, key=lambda one: (not one.passes, bool(one.model.flaw), one.worst[0]))


def explain(chosen: Trial, rivals: Sequence[Trial], *, was_asked_for: bool) -> str:
    """Why `chosen` was, given the best of each simpler family."""
    name, (error, words) = chosen.model.name, chosen.worst
    if not chosen.passes:
        opening = (
            f"{name}, as asked, fail" if was_asked_for else f"No model passes. Even {name}, the best, fail"
        )
        return f"{opening[0].upper()}{opening[1:]} the back-test, {words} ({TOLERANCE:.0%} is allowed)."
    margin = (
        "the margin for a short log or a tiny wait" if error > TOLERANCE else f"the {TOLERANCE:.0%} allowed"
    )
    asked = ", as asked," if was_asked_for else ""
    outcome = f", at worst {words}: within {margin}" if error else ": no wait differs from the replay's"
    sentences = [f"{name.capitalize()}{asked} pass the back-test{outcome}."]
    if chosen.model.flaw:
        sentences.append(f"Yet {chosen.model.flaw}, so trust them less at other loads.")
    for rival in rivals:
        kind = "independent gaps" if rival.model.family == "independent" else "gaps with a rhythm"
        verdict = (
            f"pass too, but {rival.model.flaw or 'were not asked for'}"
            if rival.passes
            else f"fail, {rival.worst[1]}"
        )
        sentences.append(f"The best {kind} ({rival.model.keys['dist']}) {verdict}.")
    if not (rivals or was_asked_for):
        sentences.append("Nothing more elaborate is needed.")
    return " ".join(sentences)
