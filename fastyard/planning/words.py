"""Words and figures that the summaries of a comparison and of a plan share."""

from collections.abc import Callable, Iterable

from fastyard.display import Numeral, amount
from fastyard.port.scenario import Scenario


def title(what: str, scenario: Scenario) -> str:
    """As in `Plan for growth: North port`."""
    return f"{what}: {scenario.name}" if scenario.name else what


def sentence(clause: str) -> str:
    """The clause, with a capital."""
    return clause[:1].upper() + clause[1:]


def year(number: int) -> Numeral:
    """A year, which takes no comma."""
    return Numeral.of(number, str(number), "0")


def share(value: float | None) -> Numeral | None:
    """A percentage with one decimal, so that a column of them lines up."""
    return None if value is None else Numeral.of(value, f"{value:z.1%}", "0.0%")


def currency_of(scenario: Scenario) -> str | None:
    """The scenario's currency, if it names one."""
    return scenario.costs.currency if scenario.costs else None


def money_scale(
    sums: Iterable[float | None], scenario: Scenario
) -> tuple[Callable[..., Numeral | None], str]:
    """A function that writes those sums in one unit, and the words that end their table's caption."""
    largest, currency = max(map(abs, filter(None, sums)), default=0), currency_of(scenario)
    scale, unit = (1e6, "millions") if largest >= 1e7 else (1, "")
    named = " of ".join(filter(None, (unit, currency)))

    def written(value: float | None, *, signed: bool = False) -> Numeral | None:
        decimals = 2 if largest < 100 * scale else 1 if unit else 0
        return None if value is None else amount(value / scale, decimals, signed=signed)

    return written, f", in {named}" if named else ""
