"""A comparison of options in words and rows."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fastyard.blocks import Block, Bullets, Heading, Lead, Paragraph, Table
from fastyard.config.keys import leaves
from fastyard.display import Numeral, amount, format_value, listed, money
from fastyard.planning import costs, words
from fastyard.port.description import key_in_words
from fastyard.port.sizing import limits

if TYPE_CHECKING:
    from fastyard.planning.comparison import Comparison

Row = Mapping[str, Any]

_MOST_NAMED = 4
_MEASURES = {
    "stay_h": "Mean stay (h)",
    "stay_p95_h": "Stay that 1 train in 20 exceeds (h)",
    "crew_wait_h": "Wait for crews (h)",
    "tippler_wait_h": "Wait for a tippler (h)",
    "outside_wait_h": "Wait outside (h)",
    "fleet_wait_h": "Wait for a train set (h)",
    "held_outside_share": "Trains held outside",
}


def _named(rows: list[Row]) -> str:
    names = [f"“{row['option']}”" for row in rows]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
    return listed(names)


def _gains_clearly(row: Row, base: Row) -> bool:
    """Whether a capacity lies above another's interval. On the same trains, that is a cautious test."""
    return bool(
        row["capacity_mt_per_year"] > (base["capacity_mt_per_year_high"] or base["capacity_mt_per_year"])
    )


def answer(result: "Comparison") -> Iterator[Block]:
    """How the yard fares, and which option does most for it."""
    base, *options = rows = list[Row](result.options.to_dicts())
    demand, most = f"{base['mt_per_year']:,.4g} Mt a year", base["capacity_mt_per_year"]
    if base["passes"]:
        said = f"As it stands, the yard keeps its limits at {demand}, and could take {most:,.1f} Mt."
    else:
        said = f"As it stands, the yard fails at {demand}: {limits.in_words(base['broken_limit'])}."
        said += f" It can take {most:,.1f} Mt." if most else " It fails at any demand."
    if gaining := [row for row in options if _gains_clearly(row, base)]:
        best = max(gaining, key=lambda row: row["gain_mt_per_year"])
        level = [row for row in gaining if row is best or not _gains_clearly(best, row)]
        verb = "adds most:" if len(level) == 1 else "add most, about equally:"
        said += f" {_named(level)} {verb} {best['gain_mt_per_year']:,.1f} Mt a year."
    else:
        said += " No option clearly adds to that."
    yield Lead(said)

    findings, passing = [], [row for row in rows if row["passes"]]
    if not base["passes"]:
        verb = "keeps" if len(passing) == 1 else "keep"
        findings.append(f"{_named(passing)} {verb} the limits." if passing else "No option keeps the limits.")
    alike = [row for row in passing if row["cost"] and row["mt_per_year"] == base["mt_per_year"]]
    if len(alike) > 1:
        cheapest, currency = min(alike, key=lambda row: row["cost"]), words.currency_of(result.scenario)
        name = "the yard as it stands" if cheapest is base else _named([cheapest])
        said = f"{name} costs least to run, at {money(cheapest['cost'], currency)} a year"
        if cheapest["capital_cost"]:
            said += f", but it needs {money(cheapest['capital_cost'], currency)} of capital"
        findings.append(f"Of those that keep the limits, {said}.")
    if findings:
        yield Paragraph(" ".join(findings))


def _verdict(row: Row) -> str:
    if row["close_call"]:
        return "only just" if row["passes"] else "not quite"
    return "yes" if row["passes"] else "no" if row["stable"] else "overloaded"


def capacities(result: "Comparison") -> Table:
    """What each option can take, and what then stops it."""
    widths = result.options["capacity_mt_per_year_high"] - result.options["capacity_mt_per_year_low"]
    chance = max(widths.drop_nulls(), default=0) / 2
    return Table(
        [
            {
                "Option": row["option"],
                "Keeps limits": _verdict(row),
                "Capacity (Mt)": amount(row["capacity_mt_per_year"], 1),
                "Gain (Mt)": amount(row["gain_mt_per_year"], 1, signed=True) if place else None,
                "Beyond that": words.sentence(limits.in_words(row["binding_limit"])),
            }
            for place, row in enumerate(result.options.to_dicts())
        ],
        "What each option can take in a year",
        highlight=[0],
        notes=[f"Chance may move a capacity by {chance:.1f} Mt either way."] if chance >= 0.05 else [],
    )


def _differences(result: "Comparison", metric: str) -> dict[str, Row]:
    return {row["option"]: row for row in result.differences.filter(metric=metric).to_dicts()}


def stays(result: "Comparison") -> Table:
    """How each option serves its trains, and how surely its stay differs from the base's."""
    differences, rows = _differences(result, "stay_h"), []
    for row in result.options.to_dicts():
        own = differences.get(row["option"], {})
        minutes = [None if own.get(end) is None else 60 * own[end] for end in ("mean", "high")]
        cells = {
            "Option": row["option"],
            "Stay (h)": amount(row["stay_h"], 2),
            "Change (min)": amount(minutes[0], 1, signed=True),
            "± (min)": amount(None if minutes[1] is None else minutes[1] - minutes[0], 2),
            "Crew wait (h)": amount(row["crew_wait_h"], 2),
            "Tippler wait (h)": amount(row["tippler_wait_h"], 2),
        }
        if result.options["sets"].count():
            cells["Fleet wait (h)"] = amount(row["fleet_wait_h"], 2)
        if result.options["tracks"].count():
            cells["Held outside"] = words.share(row["held_outside_share"])
        if result.options["mt_per_year"].n_unique() > 1:
            cells["Demand (Mt)"] = amount(row["mt_per_year"], 1)
        rows.append(cells)
    notes = ["A change is from the base, on the same trains. ± is the half-width of its 95% interval."]
    if not result.options["stable"].all():
        notes.append(
            "In an overloaded yard the queue grows without end, so there is no stay to give or compare."
        )
    return Table(rows, "How the trains fare", highlight=[0], notes=notes)


def yearly_costs(result: "Comparison") -> Iterator[Table]:
    """Each option's costs, if there are prices."""
    options = result.options
    if not options["capital_cost"].count():
        return
    in_money, unit = words.money_scale([*options["cost"], *options["capital_cost"]], result.scenario)
    kinds = [kind for kind in costs.KINDS if options[f"{kind}_cost"].fill_null(1).sum()]
    differences, rows = _differences(result, "cost"), []
    for row in options.to_dicts():
        cells = {"Option": row["option"]}
        cells |= {f"{kind.capitalize()}s": in_money(row[f"{kind}_cost"]) for kind in kinds}
        if kinds:
            change = differences.get(row["option"], {}).get("mean")
            cells |= {"A year": in_money(row["cost"]), "Change": in_money(change, signed=True)}
        if options["capital_cost"].sum() or not kinds:
            cells["Capital, once"] = in_money(row["capital_cost"])
        rows.append(cells)
    note = "Only equipment and the trains' hours in the port are priced. Any other change counts as free."
    yield Table(rows, f"Costs{unit}", highlight=[0], notes=[note])


def changes(result: "Comparison") -> Table:
    """What each option changes, in words."""

    def worded(value: object) -> str:
        if isinstance(value, list):
            return ", ".join(map(worded, value))
        return f"{value:,.12g}" if isinstance(value, float) else format_value(value)

    rows = []
    for name, own in list(result.changes.items())[1:]:
        said = [f"{key_in_words(key)}: {worded(value)}" for key, value in leaves(own)]
        rows.append({"Option": name, "What it changes": "; ".join(said) or "Nothing"})
    return Table(rows, "The options")


def every_difference(result: "Comparison") -> Table:
    """The main differences from the base, each with its interval."""

    def figure(value: float | None, metric: str) -> Numeral | None:
        if value is None or metric.endswith("_h"):
            return amount(value, 3, signed=True)
        return Numeral.of(value, f"{value:+z.2%}", "+0.00%;-0.00%;0.00%")

    ends = {"Change": "mean", "95% low": "low", "95% high": "high"}
    return Table(
        [
            {"Option": row["option"], "Measure": _MEASURES[row["metric"]]}
            | {heading: figure(row[end], row["metric"]) for heading, end in ends.items()}
            for metric in _MEASURES
            for row in _differences(result, metric).values()
        ],
        "Each option less the base",
        notes=["An interval that holds 0 shows no clear difference. Shares differ by percentage points."],
    )


def method(result: "Comparison") -> Bullets:
    """How the figures were found."""
    return Bullets(
        [
            "The base is the yard as it stands. Every option was simulated on the same trains, so luck "
            "largely cancels from the differences between them.",
            "A capacity is the most that a yard can take in a year within the limits listed under Inputs.",
            "The intervals cover the chance in the simulation, and not errors in the inputs.",
        ]
    )


def in_brief(result: "Comparison") -> Iterator[Block]:
    """What a terminal shows."""
    yield Heading(words.title("Options compared", result.scenario))
    yield from answer(result)
    yield capacities(result)
    yield stays(result)
    yield from yearly_costs(result)
    if not result.scenario.options:
        yield changes(result)
