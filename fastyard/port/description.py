"""A scenario in a client's words: its inputs with their units, and what the model leaves out."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from fastyard.blocks import Block, Bullets, Table
from fastyard.display import as_given, counted, label, listed, money, percent
from fastyard.port.distributions import OWN_TIMES, TimeSpread, Wagons
from fastyard.port.rows import cycles
from fastyard.port.rows.stages import FIXED_STAGES, SERVICES
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import Scenario, Service, Shutdown
from fastyard.port.summary import MONTHS
from fastyard.sweep import grid_of
from fastyard.sweep.uncertainty import Uncertain

Rows = Iterator[tuple[str, str]]

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_LISTED = 10
_PRIORITIES = {"departures": "Empty trains first", "arrivals": "Loaded trains first"}
_PRICES = {"_per_year": "a year", "_per_h": "an hour of its stay", "_capital": "to acquire"}
# The parts of a dotted key that `label` would not make plain.
_WORDS = {
    **dict.fromkeys(("yard", "sizing", "classes"), ""),
    "arrivals": "gaps between trains",
    "mt_per_year": "Mt a year",
    "trains_per_h": "trains an hour",
    "base_min": "time a train (min)",
    "per_wagon_min": "time a wagon (min)",
    "sd_min": "standard deviation (min)",
    "sd": "standard deviation",
    "cv": "variability (cv)",
    "dist": "distribution",
    "between_h": "time between them (h)",
    "changeover_min": "changeover between trains at a tippler (min)",
    "loop_min": "an empty train's run round the loop (min)",
    "away_h": "time away (h)",
    "every_days": "period (days)",
}


def inputs(scenario: Scenario, *, with_equipment: bool = True) -> Iterator[Block]:
    """A table of the inputs. Leave out the equipment where the scenario's own numbers of it play no part."""
    groups = {
        "Traffic": _traffic(scenario),
        "Work on each train": _services(scenario),
        "The yard": _yard(scenario, with_equipment),
        "Stops of the tipplers": _stops(scenario),
        "Limits that a yard must keep": _limits(scenario),
        "Prices": _prices(scenario),
        "Values tried": _swept(scenario),
        "Uncertain inputs": _uncertain(scenario),
    }
    rows: list[tuple[str, str]] = []
    headings = []
    for heading, own in groups.items():
        if said := list(own):
            headings.append(len(rows))
            rows += [(heading, ""), *said]
    yield Table([{"Input": name, "Value": value} for name, value in rows], highlight=headings)


def left_out(scenario: Scenario) -> Iterator[Block]:
    """What the model cannot describe, and what it can but this scenario does not."""
    items = [
        "Stockpiles and ships. A full stockyard stops the tipplers, above all in a bad year, so a port that "
        "is short of either will fare worse than shown here.",
        "Grades of coal. Any tippler is taken to serve any train. Where a grade ties a train to one tippler, "
        "waits can be far longer.",
        "Unequal tipplers, and the splitting of long trains. All tipplers work at one mean rate, on whole "
        "trains.",
    ]
    has_stops = scenario.breakdowns or scenario.stoppages or scenario.maintenance or scenario.shutdowns
    assumed = {
        "the tipplers never stop": not has_stops,
        "every crew works round the clock": not scenario.yard.crew_roster,
        "there are no seasons": not cycles.has_seasons(scenario),
        "there are always enough train sets": not scenario.fleet,
    }
    if clauses := [clause for clause, holds in assumed.items() if holds]:
        items.append(f"These inputs also assume that {listed(clauses)}.")
    yield Bullets(items)


def key_in_words(key: str) -> str:
    """A dotted key as a client would name it: `Unloading, time a wagon (min)`."""
    words = ", ".join(filter(None, (_WORDS.get(part, label(part)) for part in key.split("."))))
    return words[:1].upper() + words[1:]


def _clock(hours: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours) % (24 * 60), 60))


def _spells(values: Sequence[float], names: Sequence[str] = ()) -> str:
    """A cycle as runs of equal values: `3 from 22:00 to 06:00`, or with names, `1.2 in May to July`."""
    if len(spells := cycles.spells(values)) == 1:
        return f"{as_given(values[0])} throughout"
    said = []
    for first, last in ((spell[0], spell[-1]) for spell in spells):
        if not names:
            when = f"from {_clock(first)} to {_clock(last + 1)}"
        else:
            when = f"for {names[first]}" if first == last else f"from {names[first]} to {names[last]}"
        said.append(f"{as_given(values[first])} {when}")
    return "; ".join(said)


def _shape(spread: TimeSpread | Wagons) -> str:
    """How a quantity varies about its mean."""
    if spread.cv is not None:
        return f"{spread.dist}, with a standard deviation of {percent(spread.cv)} of the mean"
    if isinstance(spread, Wagons):
        deviation = f"{spread.sd:,g} wagons" if spread.sd is not None else None
    elif spread.dist == "triangular":
        return (
            f"triangular, in the shape of {spread.least_min:,g} to {spread.greatest_min:,g} min with "
            f"{spread.likeliest_min:,g} the likeliest"
        )
    elif times := spread.quantiles_min:
        return f"in the shape of recorded times, from {times[0]:,g} to {times[-1]:,g} min"
    else:
        deviation = f"{spread.sd_min:,g} min" if spread.sd_min is not None else None
    if deviation:
        return f"normal, with a standard deviation of {deviation}"
    return "without variation" if spread.dist == "fixed" else spread.dist


def _time(spread: TimeSpread, means: Mapping[str, float | None]) -> str:
    """A time, with the parts of its mean by their units. If it has none, its mean is that of its shape."""
    if not (mean := " plus ".join(f"{as_given(value)} {unit}" for unit, value in means.items() if value)):
        is_listed = spread.dist in OWN_TIMES
        return _shape(spread).replace("in the shape of ", "").capitalize() if is_listed else "None"
    return mean if spread.dist == "fixed" else f"{mean} on average; {_shape(spread)}"


def _length(wagons: Wagons, tonnes: float) -> str:
    said = f"{as_given(wagons.mean)} wagons of {as_given(tonnes)} t"
    return said if wagons.dist == "fixed" else f"{said} on average; {_shape(wagons)}"


def _traffic(scenario: Scenario) -> Rows:
    traffic, trains, arrivals = traffic_of(scenario), scenario.trains, scenario.arrivals
    yield (
        "Demand",
        f"{traffic.mt_per_year[0]:,.4g} Mt a year, or {24 * traffic.trains_per_h[0]:,.1f} trains a day on "
        f"{scenario.demand.operating_days:g} days",
    )
    if trains.wagons:
        yield "A train", _length(trains.wagons, trains.tonnes_per_wagon)
    for name, kind in (classes := trains.classes or {}).items():
        share = percent(kind.share / sum(other.share for other in classes.values()))
        length = _length(kind.wagons, kind.tonnes_per_wagon or trains.tonnes_per_wagon)
        yield f"Trains of class “{name}”", f"{share} of the trains: {length}"
    if arrivals.dist == "slots":
        error = f"early or late with a standard deviation of {arrivals.sd_min:,g} min"
        yield "Arrivals", f"In evenly spaced booked slots, {error if arrivals.sd_min else 'and on time'}"
    elif arrivals.weeks_min:
        yield "Arrivals", f"Drawn from {counted(len(arrivals.weeks_min), 'recorded weeks')}"
    else:
        yield "Gaps between trains", _time(arrivals, {"min": float(f"{60 / traffic.trains_per_h[0]:.3g}")})
    for period, names in (("hour", ()), ("weekday", _WEEKDAYS), ("month", MONTHS)):
        if rates := getattr(arrivals, f"by_{period}"):
            yield f"Relative traffic by {period}", _spells(rates, names)
    if fleet := scenario.fleet:
        yield "Fleet", counted(fleet.sets, "train sets")
        yield "A set's time away from the port", _time(fleet, {"h": fleet.away_h})


def _services(scenario: Scenario) -> Rows:
    for key in SERVICES:
        service: Service = getattr(scenario, key)
        yield (
            key_in_words(key),
            _time(service, {"min": service.base_min, "min a wagon": service.per_wagon_min}),
        )
        if service.factor_by_month:
            yield f"{key_in_words(key)}, factor by month", _spells(service.factor_by_month, MONTHS)


def _yard(scenario: Scenario, with_equipment: bool) -> Rows:
    yard = scenario.yard
    if with_equipment:
        yield "Crews", f"{yard.crews:,}"
        yield "Tipplers", f"{yard.tipplers:,}"
        kept = f"{yard.tracks}, with {yard.tracks_for_empties or 1} of them kept for empty trains"
        yield "Tracks", kept if yard.tracks else "As many as are needed"
    if yard.crew_roster:
        yield "Most crews on duty", _spells(yard.crew_roster)
    if yard.departure_crews:
        yield "Separate crews for departures", f"{yard.departure_crews:,}"
    if yard.departure_crew_roster:
        yield "Most departure crews on duty", _spells(yard.departure_crew_roster)
    if yard.crew_priority in _PRIORITIES:
        yield "Order of the crews' work", _PRIORITIES[yard.crew_priority]
    for stage in FIXED_STAGES:
        if minutes := attrgetter(stage.key)(scenario):
            yield key_in_words(stage.key).removesuffix(" (min)"), f"{minutes:,g} min"


def _stops(scenario: Scenario) -> Rows:
    if breakdowns := scenario.breakdowns:
        yield "Breakdowns of a tippler", f"After {breakdowns.between_h:,g} h of unloading, on average"
        yield "A repair", _time(breakdowns, {"min": breakdowns.repair_min})
    if stoppages := scenario.stoppages:
        yield "Stoppages of all the tipplers", f"{stoppages.between_h:,g} h apart, on average"
        yield "A stoppage", _time(stoppages, {"min": stoppages.duration_min})
    if daily := scenario.maintenance:
        yield (
            "Daily maintenance",
            f"All tipplers, for {daily.duration_min:,g} min from {_clock(daily.start_h)}",
        )
    for name, shutdown in (scenario.shutdowns or {}).items():
        yield f"Shutdown “{name}”", _shutdown(shutdown)


def _shutdown(plan: Shutdown) -> str:
    said = f"{plan.duration_h:,g} h every {plan.every_days:,g} days"
    if plan.first_day:
        said += f", first {plan.first_day:,g} days into the year"
    if plan.together or plan.apart_days == 0:
        return f"{said}; all tipplers together"
    return (
        f"{said}; each tippler in turn, {f'{plan.apart_days:,g} days' if plan.apart_days else 'evenly'} apart"
    )


def _limits(scenario: Scenario) -> Rows:
    sizing = scenario.sizing
    yield "Mean wait for crews", f"At most {sizing.max_crew_wait_h:g} h"
    yield "Mean wait for a tippler", f"At most {sizing.max_tippler_wait_h:g} h"
    yield (
        "Those waits and the wait outside",
        f"At most {sizing.max_crew_wait_h + sizing.max_tippler_wait_h:g} h",
    )
    if scenario.fleet:
        yield "Mean wait for a train set", f"At most {sizing.max_fleet_wait_h:g} h"
    if sizing.max_held_outside < 1:
        yield "Trains held outside", f"At most {percent(sizing.max_held_outside)}"
    yield "Mean stay", f"At most {percent(sizing.max_stay_increase)} longer than with unlimited tracks"
    if sizing.max_tracks:
        yield "Tracks occupied", f"At most {sizing.max_tracks:g}, on average"


def _prices(scenario: Scenario) -> Rows:
    currency = scenario.costs.currency if scenario.costs else None
    for key, price in scenario.costs or ():
        for suffix, unit in _PRICES.items():
            if price and key.endswith(suffix):
                thing = key.removesuffix(suffix).replace("set", "train set")
                yield (
                    f"A {'further ' if suffix == '_capital' else ''}{thing}",
                    f"{money(price, currency, digits=6)} {unit}",
                )


def _swept(scenario: Scenario) -> Rows:
    for key, values in grid_of(scenario).landmarks().items() if scenario.sweep else ():
        is_run = values.dtype.kind == "i" and len(values) > 2 and (np.diff(values) == 1).all()
        if values.dtype != object and (is_run or len(values) > _MOST_LISTED):
            yield key_in_words(key), f"From {as_given(values.min())} to {as_given(values.max())}"
        elif len(values) > _MOST_LISTED or any(isinstance(value, dict | list) for value in values):
            yield key_in_words(key), "Several alternatives"
        else:
            yield key_in_words(key), listed([as_given(value) for value in values.tolist()])


def _uncertain(scenario: Scenario) -> Rows:
    for key, entry in scenario.uncertainty.items():
        doubt = Uncertain.model_validate(entry)
        names = {"from": doubt.low, "up to": doubt.high, "likeliest": doubt.mode, "mean": doubt.mean}
        names["standard deviation"] = doubt.sd
        said = [
            f"{name} {percent(value) if doubt.relative else as_given(value)}"
            for name, value in names.items()
            if value is not None
        ]
        if doubt.relative and said:
            said[-1] += " of its value"
        if doubt.plus_minus_pct:
            said.append(f"within ±{doubt.plus_minus_pct:g}% of its value")
        if doubt.cv:
            said.append(f"standard deviation {percent(doubt.cv)} of the mean")
        yield key_in_words(key), f"{doubt.dist.capitalize()}: {', '.join(said).replace(', up to', ' to')}"
