"""A run of the station, and its capacity, as the blocks that a command, a notebook and a page show."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block, Bullets, Lead, Notice, Paragraph, Table
from fastyard.display import counted, format_value, label
from fastyard.station.clock import clock_text
from fastyard.station.model import METRICS
from fastyard.station.repetition import MAX_PERIODS
from fastyard.station.sections import DAY_MIN

if TYPE_CHECKING:
    from fastyard.station.capacity import StationCapacity
    from fastyard.station.simulation import StationSimulation

Rows = list[dict[str, Any]]

_LISTED = 12
_CAUSES = {
    "track": "a track: {resource}, held by {held_by}",
    "route": "a route: {resource}, held by {held_by}",
    "headway": "the headway on {resource}, behind {held_by}",
    "single_track": "the single track of {resource}, taken by {held_by}",
    "maintenance": "the end of maintenance",
    "partner": "its partner, {resource}",
}


def title(subject: str, simulation: "StationSimulation") -> str:
    """The first line of a printed result."""
    return f"{subject}: {simulation.scenario.name}" if simulation.scenario.name else subject


def simulation_blocks(simulation: "StationSimulation") -> Iterator[Block]:
    """The whole run, without its figures."""
    yield from simulation_answer(simulation)
    yield from resource_tables(simulation)
    yield from statistics_blocks(simulation)


def capacity_blocks(capacity: "StationCapacity") -> Iterator[Block]:
    """The whole study of capacity, without its figures."""
    yield from capacity_answer(capacity)
    yield from curve_blocks(capacity)
    yield from insertion_blocks(capacity)


def simulation_answer(simulation: "StationSimulation") -> Iterator[Block]:
    """What became of the trains."""
    yield Lead(_headline(simulation))
    yield from unfinished_blocks(simulation)
    yield from _jam_blocks(simulation)


def resource_tables(simulation: "StationSimulation") -> Iterator[Block]:
    """How much each track and switch group was used."""
    for noun, table in (("Tracks", simulation.tracks), ("Switch groups", simulation.switch_groups)):
        if table.height:
            yield Table(busiest_first(table), f"{noun}, busiest first")


def capacity_answer(capacity: "StationCapacity") -> Iterator[Block]:
    """How many trains the station can take, and what that assumes."""
    sentences = [
        _admission_sentence(capacity),
        _insertion_sentences(capacity),
        _punctuality_sentence(capacity),
        *_single_track_sentences(capacity.simulation),
    ]
    yield Lead(" ".join(filter(None, sentences)))
    yield from _jam_blocks(capacity.simulation)
    yield Table(_capacity_rows(capacity), "Capacity")


def insertion_blocks(capacity: "StationCapacity") -> Iterator[Block]:
    """The trains that were added, and the combinations that could be."""
    yield Table(capacity.services, "Trains inserted")
    yield Paragraph(_combinations_note(capacity))


def curve_blocks(capacity: "StationCapacity") -> Iterator[Block]:
    """The curve of delay against trains, without its intervals."""
    if capacity.curve is not None:
        on_time_pct = (100 * pl.col("on_time_share")).alias("on_time_pct")
        rows = capacity.curve.select("trains", on_time_pct, "mean_delay_min", meets_target="holds")
        note = "The target counts as met only if the whole 95% interval of the share on time meets it."
        yield Table(rows, "Delay against trains, with variation", notes=[note])


def _span(minutes: float) -> str:
    days, rest = divmod(minutes, DAY_MIN)
    return f"in {format_value(minutes)} min" if rest else "a day" if days == 1 else f"in {days:,.0f} days"


def _headline(simulation: "StationSimulation") -> str:
    """The traffic, what is left over at the horizon, and the bottlenecks."""
    counts = simulation.statistics
    got_in = f"{counts.trains - counts.held_outside:,}" if counts.held_outside else "all"
    text = (
        f"Of {counted(counts.trains, 'trains')} {_span(counts.horizon_min)}, {got_in} get in, making "
        f"{counted(counts.departures, 'departures')} and {counted(counts.combinations, 'combinations')}."
    )
    if counts.originated or counts.terminated:
        text += f" The station is the start of {counted(counts.originated, 'trains')}, "
        text += f"and the end of {counts.terminated:,}."
    for table, noun in ((simulation.tracks, "track"), (simulation.switch_groups, "switch group")):
        if table["occupied_min"].sum():
            name, share = busiest_first(table).select(pl.first(), "utilisation_pct").row(0)
            text += f" The busiest {noun} is {name}, occupied {share:.0f}% of the time."
    return " ".join([text, *_single_track_sentences(simulation)])


def _single_track_sentences(simulation: "StationSimulation") -> list[str]:
    """What was assumed of each single-track section."""
    sections, sentences = simulation.single_track, []
    if names := sections.filter("holds_one_train")["line"].to_list():
        sentences.append(
            f"A single-track section is taken to hold one train at a time: {format_value(names)}."
        )
    for name, headway_min in sections.filter(holds_one_train=False).select("line", "headway_min").rows():
        sentences.append(
            f"On the single track of {format_value(name)}, trains follow each other at the line's "
            "own headway of "
            f"{headway_min:g} min, so the section may hold several."
        )
    return sentences


def busiest_first(resources: pl.DataFrame) -> pl.DataFrame:
    """Tracks or switch groups, with the bottleneck on top."""
    return resources.sort("occupied_min", descending=True, maintain_order=True)


def statistics_blocks(simulation: "StationSimulation") -> Iterator[Block]:
    """The planned run beside the Monte Carlo runs."""
    rows = [
        {"statistic": label(name), "as_planned": getattr(simulation.statistics, name)} for name in METRICS
    ]
    for row, interval in zip(rows, simulation.metrics.values(), strict=False):
        row["with_variation"] = interval.mean
        row["95% interval"] = (
            None if interval.low is None else f"{format_value(interval.low)} – {format_value(interval.high)}"
        )
    yield Table(rows, "Statistics", notes=[_variation_note(simulation)])


def _variation_note(simulation: "StationSimulation") -> str:
    """What the Monte Carlo figures rest on."""
    variation, run = simulation.scenario.variation, simulation.scenario.run
    if variation is None:
        return "Add a [variation] table to see what late arrivals and varying operation times do."
    text = (
        f"With variation: {counted(run.replications, 'runs')}, with {variation.late_share:.0%} of trains "
        f"late by {variation.late_mean_min:g} min on average and a cv of {variation.work_cv:g} in their "
        f"work. A train is on time if it departs within {variation.on_time_min:g} min of when it would in an "
        "empty station."
    )
    if simulation.jammed_share:
        text += (
            f" {simulation.jammed_share:.1%} of the runs never cleared, so only the share on time is given."
        )
    return text


def unfinished_blocks(simulation: "StationSimulation") -> Iterator[Block]:
    """The trains that had not left by the horizon."""
    for status, words in (("in_station", "Still inside at the end"), ("held_outside", "Still held outside")):
        if names := simulation.trains.filter(status=status)["train"].to_list():
            more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
            yield Paragraph(f"{words}: {format_value(names[:_LISTED])}{more}.")


def _jam_blocks(simulation: "StationSimulation") -> Iterator[Block]:
    """Who waits for what, longest first. Trains inside come before those outside, which they hold up."""
    if (jam := simulation.jam) is None:
        return
    at, count = clock_text(jam.at_min), counted(jam.waiting.height, "trains")
    if jam.deadlock:
        yield Notice(f"Deadlock from {at}: {count} can never move again.")
    else:
        jam_min = simulation.scenario.run.jam_min
        yield Notice(f"Jam at {at}, with {count} waiting. A jam is a wait of over {jam_min:g} min.")
    waiting = jam.waiting.sort(pl.col("at") == "outside", maintain_order=True)
    sentences = [_wait_sentence(row) for row in waiting.head(_LISTED).to_dicts()]
    if waiting.height > _LISTED:
        sentences.append(f"{waiting.height - _LISTED:,} more wait too.")
    yield Bullets(sentences)


def _wait_sentence(row: dict[str, Any]) -> str:
    place = "outside" if row["at"] == "outside" else f"on {row['at']}"
    return format_value(
        f"{row['train']} ({row['kind'].replace('_', ' ')}) has waited {place} "
        f"since {clock_text(row['since_min'])} to {row['operation'].replace('light_', '')}, "
        f"for {_CAUSES[row['waits_for']].format(**row)}."
    )


def _admission_sentence(capacity: "StationCapacity") -> str | None:
    """What becomes of the timetable itself, unless all is well."""
    all_admitted = capacity.admitted_trains == capacity.base_trains
    trains = f"{counted(capacity.base_trains, 'trains')} {_span(capacity.simulation.scenario.period_min)}"
    if capacity.fits and all_admitted:
        return None
    if capacity.fits:
        return (
            f"Of the timetable's {trains}, {capacity.admitted_trains:,} get in before it starts again, "
            "and the rest after that."
        )
    if all_admitted:
        return (
            f"The timetable does not fit when it is repeated. An empty station lets in all its {trains}, "
            f"but after {MAX_PERIODS} repetitions the trains have not settled into a pattern."
        )
    return f"The timetable does not fit: only {capacity.admitted_trains:,} of its {trains} get in."


def _insertion_sentences(capacity: "StationCapacity") -> str:
    scenario, extra = capacity.simulation.scenario, capacity.search_trains - capacity.base_trains
    if not capacity.fits and capacity.cyclic:
        return "No train was added. If the timetable runs only once, set capacity.cyclic = false."
    if not capacity.fits:
        return f"On a one-off run, {counted(extra, 'more trains')} can be added without making that worse."
    if capacity.cyclic:
        holds = "This holds when the timetable is repeated."
    elif scenario.capacity.cyclic:
        holds = "This holds for one run only: with daily maintenance, only whole days can be repeated."
    else:
        holds = "This holds for one run only, from an empty station."
    return (
        f"The station can take {counted(extra, 'more trains')}, {capacity.search_trains:,} "
        f"{_span(scenario.period_min)}, without delaying any. {holds} "
        f"No insertion can pass {capacity.bound_trains:,}, because of {capacity.bound_resource}."
    )


def _punctuality_sentence(capacity: "StationCapacity") -> str | None:
    if capacity.curve is None:
        return None
    target = f"{100 * capacity.simulation.scenario.capacity.punctuality:g}% of departures on time"
    if capacity.punctual_trains is None:
        return f"With variation, no number of trains keeps {target}."
    return f"With variation, {counted(capacity.punctual_trains, 'trains')} keep {target}."


def _capacity_rows(capacity: "StationCapacity") -> Rows:
    """Each measure of capacity, and what it adds to the timetable."""
    counts: dict[str, int | None] = {"timetable": capacity.base_trains}
    if capacity.fits:
        counts["greedy insertion"] = capacity.greedy_trains
        counts["search"] = capacity.search_trains
        counts["upper bound"] = capacity.bound_trains
    else:  # the other counts would include trains that never get in
        counts["get in"] = capacity.admitted_trains
    target_pct = 100 * capacity.simulation.scenario.capacity.punctuality
    counts[f"at {target_pct:g}% on time"] = capacity.punctual_trains
    return [
        {"method": method, "trains": count, "added": count - capacity.base_trains}
        for method, count in counts.items()
        if count is not None
    ]


def _combinations_note(capacity: "StationCapacity") -> str:
    """The most combinations."""
    if capacity.most_combinations is None:
        return "Set operations.combination_min to find the most combinations."
    return (
        f"Pairing up trains of the timetable allows {counted(capacity.most_combinations, 'combinations')} "
        f"{_span(capacity.simulation.scenario.period_min)} without delaying another train. "
        f"The given timetable has {capacity.base_combinations:,}."
    )
