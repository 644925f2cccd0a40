"""What a yard costs to run for a year, and to reach from another yard."""

from fastyard.port.scenario import Scenario
from fastyard.port.sizing.costs import Prices
from fastyard.port.sizing.judge import Yard
from fastyard.sweep import Points

KINDS = ("crew", "tippler", "track", "set", "train")
BOUGHT = ("tippler", "set", "track")


def priced(scenario: Scenario) -> set[str]:
    """The kinds that have any price."""
    return {key.partition("_")[0] for key, price in scenario.costs or () if price} & set(KINDS)


def running_costs(scenario: Scenario, yard: Yard, stay_h: float | None) -> dict[str, float | None]:
    """A year's `crew_cost`, and so on for each kind. The trains of an overloaded yard have no cost."""
    (prices,) = Prices.of(scenario, Points(1))
    by_kind = prices.by_kind(yard, stay_h or 0)
    costs: dict[str, float | None] = {f"{kind}_cost": by_kind.get(f"{kind}s", 0.0) for kind in KINDS}
    return costs | ({"train_cost": None} if stay_h is None and prices.train_per_h else {})


def added(before: Yard, after: Yard, kind: str) -> int:
    """How many of a kind are added. There is no count to add to, or to reach, where a kind is unlimited."""
    old, new = (getattr(yard, f"{kind}s") for yard in (before, after))
    return max(new - old, 0) if old and new else 0


def capital_cost(scenario: Scenario, before: Yard, after: Yard) -> float:
    """The price of the additions. What is taken away brings nothing back."""
    prices = dict(scenario.costs or ())
    return float(sum(added(before, after, kind) * prices.get(f"{kind}_capital", 0) for kind in BOUGHT))
