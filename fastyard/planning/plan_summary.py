"""A plan for growth in words and rows."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block, Facts, Heading, Lead, Notice, Paragraph, Table
from fastyard.display import amount, counted, money, percent
from fastyard.planning import costs, words
from fastyard.planning.shifts import Shift
from fastyard.port.scenario import MAX_SETS, Scenario
from fastyard.port.sizing import limits
from fastyard.port.sizing.causes import FLEET_LIMITS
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
    said = f"However much is added, {limits.in_words(limit)}."
    if obstacle.yard.sets == MAX_SETS and limit in FLEET_LIMITS:
        return f"Even with {MAX_SETS:,} train sets, the most that can be simulated, {limits.in_words(limit)}."
    if "crew" in limit and (scenario.yard.crew_roster or scenario.yard.departure_crews):
        return f"{said} A plan changes neither the roster nor the number of departure crews."
    if "tippler" in limit and (scenario.maintenance or scenario.stoppages or scenario.shutdowns):
        return f"{said} More tipplers are no help while all of them are stopped together."
    return said


def short_shift(shift: Shift, year: int) -> str:
    """Which shift is short, and by how much."""
    crews = counted(shift.crews, "departure crews" if shift.is_for_departures else "crews")
    hours = f"The shift from {shift.start_h:02}:00 to {shift.end_h:02}:00 is short"
    if shift.start_h == shift.end_h:
        hours = "The crews are short round the clock"
    return f"{hours}. In {year} it has {crews}, and at its busiest time of year, work for {shift.work:.1f}."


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
    return f"No price is given for {words.listed(free)}, so the plan takes those that it adds to be free."


def counts_in_words(additions: pl.DataFrame) -> list[str]:
    """The total of each kind, as in `2 tracks`."""
    totals = {name: additions.filter(resource=kind)["count"].sum() for kind, name in _KINDS.items()}
    return [counted(int(total), name) for name, total in totals.items() if total]


def answer(plan: "GrowthPlan") -> Iterator[Block]:
    """What to add in all, and whether that is enough."""
    years, currency = plan.years.to_dicts(), words.currency_of(plan.scenario)
    planned = [row for row in years if row["crews"]]
    bought = plan.additions.filter(pl.col("resource") != "crews")
    if not plan.passes:
        row = years[len(planned)]
        said = f"No plan passes in {row['year']}, at {row['mt_per_year']:,.4g} Mt a year. {plan.failure}"
        yield Lead(f"{said} {plan.short_shift or ''}".strip())
    if planned:
        peak = max(row["mt_per_year"] for row in planned)
        first, last = planned[0]["year"], planned[-1]["year"]
        span = (
            f"{peak:,.4g} Mt in {last}"
            if first == last
            else f"up to {peak:,.4g} Mt a year from {first} to {last}"
        )
        if bought.height:
            said = f"To take {span}, add {words.listed(counts_in_words(bought))}."
            if first != last:
                said += f" The first addition comes in {bought['year'][0]}."
        else:
            said = f"The yard can take {span} with nothing built or bought."
        fewest, most = (end(row["crews"] for row in planned) for end in (min, max))
        if {fewest, most} != {plan.scenario.yard.crews}:
            crews = counted(most, "crews") if fewest == most else f"from {fewest} to {most} crews"
            said += f" The plan has {crews}, against {plan.scenario.yard.crews} today."
        yield (Lead if plan.passes else Notice)(said)
    facts: dict[str, object] = {"Capacity today": amount(plan.capacity_mt_per_year, 1, "Mt")}
    if planned:
        facts[f"Capacity in {last}"] = amount(planned[-1]["capacity_mt_per_year"], 1, "Mt")
    if plan.present_cost is not None:
        if capital := sum(row["capital_cost"] for row in planned):
            facts["Capital spent"] = money(capital, currency)
        facts["Present cost"] = money(plan.present_cost, currency)
    yield Facts(facts)
    if plan.passes and plan.short_shift:
        yield Notice(plan.short_shift)


def _reason(additions: pl.DataFrame, plan: "GrowthPlan") -> str:
    """Why one year's additions are made."""
    broken = additions["binding_limit"].drop_nulls().unique(maintain_order=True)
    clauses = [limits.in_words(limit) for limit in broken]
    said = [f"otherwise {', or '.join(clauses)}"] if clauses else []
    for row in additions.filter(pl.col("resource") != "crews").to_dicts():
        added = f"the {_KINDS[row['resource']]}".removesuffix("s" if row["count"] == 1 else "")
        ending = "s" if row["count"] == 1 else ""
        if not row["binding_limit"]:
            said.append(f"{added} lower{ending} the present cost")
        elif row["binding_limit"] in FLEET_LIMITS and row["resource"] != "sets":
            said.append(f"{added} get{ending} the sets away sooner")
    return words.sentence("; ".join(said) or "it lowers the cost")


def tables(plan: "GrowthPlan") -> Iterator[Table]:
    """The additions, each year's yard, and its costs."""
    years, scenario = [row for row in plan.years.to_dicts() if row["crews"]], plan.scenario
    if plan.additions.height:
        yield Table(
            [
                {
                    "Year": words.year(own["year"][0]),
                    "Add": words.listed(counts_in_words(own)),
                    "Why": _reason(own, plan),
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

    highlight = [place for place, row in enumerate(years) if row["year"] in plan.additions["year"]]
    yield Table(list(map(cells, years)), "The yard in each year", highlight)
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
        items.append(
            f"In {words.listed(list(map(str, close)))}, the yard is so near a limit that it may break it."
        )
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
