"""A plan for growth in words and rows."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block, Facts, Heading, Lead, Notice, Paragraph, Table
from fastyard.display import amount, counted, listed, money, percent
from fastyard.planning import costs, words
from fastyard.planning.shifts import Shift
from fastyard.port.scenario import MAX_SERVERS, MAX_SETS, Scenario
from fastyard.port.sizing import limits
from fastyard.port.sizing.causes import CREW_LIMITS, FLEET_LIMITS
from fastyard.port.sizing.judge import Verdict

if TYPE_CHECKING:
    from fastyard.planning.growth import GrowthPlan

Row = Mapping[str, Any]

_KINDS = {"tipplers": "tipplers", "sets": "train sets", "tracks": "tracks", "crews": "crews"}


def failure(scenario: Scenario, obstacle: Verdict) -> str:
    """Why no plan reaches a year, from the verdict on a yard with plenty of all that a plan can add."""
    metrics, limit = obstacle.metrics, obstacle.binding_limit
    if metrics["stable"] and not metrics["settles"] and metrics["load"] < 0.9:
        return "The simulated yard does not settle within a run, so it needs a longer run or warm-up."
    said, yard = f"However much is added, {limits.in_words(limit)}", scenario.yard
    for kind, most in (("sets", MAX_SETS), ("tipplers", MAX_SERVERS), ("crews", MAX_SERVERS)):
        if getattr(obstacle.yard, kind) == most and kind.replace("set", "fleet")[:-1] in limit:
            ceiling = f"{most:,} {_KINDS[kind]}, the most that can be simulated"
            return f"Even with {ceiling}, {limits.in_words(limit)}."
    fixed = {"the roster": yard.crew_roster, "the number of departure crews": yard.departure_crews}
    if limit in CREW_LIMITS and any(fixed.values()):
        return f"{said}, since a plan does not change {' or '.join(name for name in fixed if fixed[name])}."
    if "tippler" in limit and (scenario.maintenance or scenario.stoppages or scenario.shutdowns):
        return f"{said}, since more tipplers are no help while all of them are stopped together."
    return f"{said}."


def short_shift(shift: Shift, year: int) -> str:
    """Which shift is short, and by how much."""
    kind = "departure crews" if shift.is_for_departures else "crews"
    hours = f"The shift from {shift.start_h:02}:00 to {shift.end_h:02}:00 is short"
    if shift.start_h == shift.end_h:
        hours = f"The {kind} are short round the clock"
    return (
        f"{hours}. In the busiest month of {year}, there is work for {shift.work:.1f} {kind}, against "
        f"{shift.crews} on duty."
    )


def unpriced(plan: "GrowthPlan") -> str | None:
    """A caveat, if the plan adds something that it takes to be free."""
    priced = costs.priced(plan.scenario)
    free = [
        name
        for kind, name in _KINDS.items()
        if kind in plan.additions["resource"] and kind[:-1] not in priced
    ]
    if not (priced and free):
        return None
    return f"No price is given for {listed(free)}, so the plan takes those that it adds to be free."


def counts_in_words(additions: pl.DataFrame) -> list[str]:
    """The total of each kind, as in `2 tracks`."""
    totals = {name: additions.filter(resource=kind)["count"].sum() for kind, name in _KINDS.items()}
    return [counted(int(total), name) for name, total in totals.items() if total]


def answer(plan: "GrowthPlan") -> Iterator[Block]:
    """What to add in all, and whether that is enough."""
    planned, currency = plan.years.drop_nulls("crews"), words.currency_of(plan.scenario)
    if not plan.passes:
        demand = plan.years["mt_per_year"][planned.height]
        yield Lead(f"No plan passes in {plan.failing_year}, at {demand:,.4g} Mt a year. {plan.failure}")
        if plan.short_shift:
            yield Notice(plan.short_shift)
    if planned.height:
        yield (Lead if plan.passes else Paragraph)(_what_to_add(plan, planned))
    facts: dict[str, object] = {"Capacity today": amount(plan.capacity_mt_per_year, 1, "Mt a year")}
    if plan.present_cost is not None:
        if capital := planned["capital_cost"].sum():
            facts["Capital spent"] = money(float(capital), currency)
        facts["Present cost, with running costs"] = money(plan.present_cost, currency)
    elif planned.height:
        facts[f"Capacity in {planned['year'][-1]}"] = amount(
            planned["capacity_mt_per_year"][-1], 1, "Mt a year"
        )
    yield Facts(facts)
    if plan.passes and plan.short_shift:
        yield Notice(plan.short_shift)


def _what_to_add(plan: "GrowthPlan", planned: pl.DataFrame) -> str:
    peak, first, last = max(planned["mt_per_year"]), planned["year"][0], planned["year"][-1]
    span = f"{peak:,.4g} Mt in {last}"
    if first < last:
        span = f"up to {peak:,.4g} Mt a year from {first} to {last}"
    bought, today = plan.additions.filter(pl.col("resource") != "crews"), plan.scenario.yard.crews
    said = [f"The yard can take {span} with nothing built or bought."]
    if bought.height:
        said = [f"To take {span}, add {listed(counts_in_words(bought))}."]
        if first < last:
            said.append(f"The first addition comes in {bought['year'][0]}.")
    if planned["binding_limit"][0] and first < last:
        said.append(f"The yard as it stands already fails in {first}.")
    fewest, most = min(planned["crews"]), max(planned["crews"])
    if {fewest, most} != {today}:
        crews = counted(most, "crews") if fewest == most else f"from {fewest} to {most} crews"
        said.append(f"The plan has {crews}, against {today} today.")
    kept, kept_today = planned["tracks_for_empties"][0], plan.scenario.yard.tracks_for_empties or 1
    if kept and kept != kept_today:
        said.append(
            f"In {first} it keeps {counted(kept, 'tracks')} for empty trains, against {kept_today} today."
        )
    return " ".join(said)


def _reason(additions: pl.DataFrame) -> str:
    """Why one year's additions are made."""
    broken = additions["binding_limit"].drop_nulls().replace("fleet_load", "max_fleet_wait_h")
    clauses = [limits.in_words(limit) for limit in broken.unique(maintain_order=True)]
    said = [f"Otherwise {', or '.join(clauses)}."] if clauses else []
    for row in additions.to_dicts():
        noun = _KINDS[row["resource"]]
        added, ending = (f"The {noun[:-1]}", "s") if row["count"] == 1 else (f"The {noun}", "")
        if not row["binding_limit"]:
            said.append(f"{added} save{ending} other costs.")
        elif row["binding_limit"] in FLEET_LIMITS and row["resource"] != "sets":
            said.append(f"{added} get{ending} the sets away sooner.")
    return " ".join(said)


def tables(plan: "GrowthPlan") -> Iterator[Table]:
    """The additions, each year's yard, and its costs."""
    years, scenario = [row for row in plan.years.to_dicts() if row["crews"]], plan.scenario
    if plan.additions.height:
        yield Table(
            [
                {
                    "Year": words.year(own["year"][0]),
                    "Add": listed(counts_in_words(own)),
                    "Why": _reason(own),
                }
                for own in plan.additions.partition_by("year", maintain_order=True)
            ],
            "What to add, by the start of each year",
        )
    if not years:
        return
    in_money, unit = words.money_scale([row["cost"] for row in years], scenario)

    def cells(row: Row) -> dict[str, Any]:
        shown = {
            "Year": words.year(row["year"]),
            "Demand (Mt)": amount(row["mt_per_year"], 1),
            "Capacity (Mt)": amount(row["capacity_mt_per_year"], 1),
            "Crews": row["crews"],
            "Tipplers": row["tipplers"],
        }
        if scenario.yard.tracks:
            shown |= {"Tracks": row["tracks"], "Kept for empties": row["tracks_for_empties"]}
        if scenario.fleet:
            shown["Train sets"] = row["sets"]
        shown["Stay (h)"] = amount(row["stay_h"], 2)
        if scenario.yard.tracks:
            shown["Held outside"] = words.share(row["held_outside_share"])
        return shown

    yield Table(list(map(cells, years)), "The yard in each year")
    if costs.priced(scenario) and scenario.plan:
        rate, first = scenario.plan.discount_rate, years[0]["year"]
        yield Table(
            [
                {
                    "Year": words.year(row["year"]),
                    "Capital": in_money(row["capital_cost"]),
                    "Running": in_money(row["running_cost"]),
                    "Total": in_money(row["cost"]),
                    "Present cost": in_money(row["cost"] / (1 + rate) ** (row["year"] - first)),
                }
                for row in years
            ],
            f"Costs{unit}",
            notes=[f"Present costs are discounted to {first}, at {percent(rate)} a year."] if rate else [],
        )


def notes(plan: "GrowthPlan") -> list[str]:
    """What a reader should know before acting on the plan."""
    items = []
    if close := plan.years.filter("close_call")["year"].to_list():
        items.append(f"In {listed(list(map(str, close)))}, the yard is so near a limit that it may break it.")
    if not plan.scenario.yard.tracks:
        items.append("The yard is taken to have a track for every train, so no tracks are planned.")
    return items


def method(plan: "GrowthPlan") -> list[str]:
    """How the plan was found."""
    rule = "It adds the fewest tipplers, then sets, then tracks, then crews, each as late as it can."
    if costs.priced(plan.scenario):
        rule = (
            "Of all such plans, this has the least present cost. Capital is paid in the year of an addition, "
            "and nothing is credited for what is left at the end. Running costs are those of the whole yard."
        )
    return [
        "Each year's yard was simulated at that year's demand, and keeps every limit listed under Inputs.",
        f"Tipplers, tracks and train sets are never taken away, while crews may change freely. {rule}",
        "The plan has no reserve for a demand above the forecast, and leaves no time for building.",
        "A capacity is the most that a yard can take in a year within the limits. It comes from shorter "
        "runs than the plan does, so it is approximate.",
    ]


def in_brief(plan: "GrowthPlan") -> Iterator[Block]:
    """What a terminal shows."""
    yield Heading(words.title("Plan for growth", plan.scenario))
    yield from answer(plan)
    yield from tables(plan)
    yield from map(Paragraph, notes(plan))
