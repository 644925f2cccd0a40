"""A recommendation in words and rows, the same on the terminal and in the report."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import islice, pairwise
from typing import Any

import polars as pl

from fastyard.blocks import Block, Heading, Lead, Notice, Paragraph, Table
from fastyard.display import amount, counted, money, percent
from fastyard.port.sizing import limits
from fastyard.port.sizing.causes import TRACK_LIMITS
from fastyard.port.sizing.caveats import case_name, fleet_in_words, nearest_in_words
from fastyard.port.sizing.frames import Findings
from fastyard.port.sizing.fuzzy import MEMBERSHIPS
from fastyard.port.sizing.paper_procedure import WITH_DEVIATION, beside_the_paper
from fastyard.port.sizing.robust import RESOURCES
from fastyard.port.summary import pools_in_words

Row = Mapping[str, Any]

_POOLS = RESOURCES[:2]
_MOST_COUNTS = 12
_MOST_EXPLAINED = 3
_FAILURES = dict.fromkeys(TRACK_LIMITS, "too few tracks") | {"max_fleet_wait_h": "too few sets"}


def _with_spread(mean: float | None, spread: float | None) -> str | float | None:
    return mean if mean is None or spread is None else f"{mean:.3f} ± {spread:.3f}"


def _slashed(*counts: int | None) -> str | None:
    return None if None in counts else " / ".join(map(str, counts))


def _counts(row: Row, prefix: str = "", resources: tuple[str, ...] = RESOURCES) -> str | None:
    return _slashed(*(row[prefix + resource] for resource in resources))


def _recommended_counts(row: Row, own_tracks: int | None = None) -> str | None:
    return _slashed(row["crews"], row["tipplers"], own_tracks or row["confirmed_tracks"] or row["tracks"])


def _pick(row: Row, *names: str) -> dict[str, Any]:
    return {name: row[name] for name in names}


def _by_case(result: Findings, cells: Callable[[Row], dict[str, Any]]) -> list[dict[str, Any]]:
    return [_pick(row, *result.keys) | cells(row) for row in result.designs.iter_rows(named=True)]


def _has(result: Findings, column: str) -> bool:
    """Whether any case has a value there."""
    return result.designs[column].count() > 0


def has_draws(result: Findings) -> bool:
    """Whether `[uncertainty]` was drawn from."""
    return result.using != "published" and _has(result, "unmet_share")


def _money(result: Findings, value: float | None) -> str | None:
    return money(value, result.scenario.costs.currency if result.scenario.costs else "", digits=4)


def _sure(result: Findings) -> str:
    """As in `to be 95% sure`."""
    is_swept = "sizing_confidence" in result.keys
    return "to be so sure" if is_swept else f"to be {percent(result.scenario.sizing.confidence)} sure"


def _note(row: Row) -> str:
    doubts = {"none feasible": row["crews"] is None, "incomplete": not row["complete"]}
    return ", ".join(doubt for doubt, holds in doubts.items() if holds)


def recommended(result: Findings) -> Table:
    """The answer."""
    is_built = _has(result, "confirmed_tracks")
    has_notes = any(map(_note, result.designs.iter_rows(named=True)))

    def cells(row: Row) -> dict[str, Any]:
        shown = _pick(row, *_POOLS)
        if is_built:
            shown |= {
                "tracks to build": row["confirmed_tracks"],
                "kept for empties": row["tracks_for_empties"],
                "stay_h": amount(row["confirmed_stay_h"], 2),
                "held outside": percent(row["confirmed_held_outside_share"]),
                "headroom (Mt a year)": amount(row["headroom_mt_per_year"], 1),
            }
        else:
            shown |= {"tracks in use": row["tracks"], "stay_h": amount(row["stay_h"], 2)}
        if has_draws(result):
            counts, kept = _counts(row, "robust_"), row["robust_tracks_for_empties"]
            shown[_sure(result)] = f"{counts} ({kept})" if kept else counts
        return shown | ({"note": _note(row)} if has_notes else {})

    method = "simulation" if result.using == "simulation" else f"the {result.using} formulas"
    title = f"The yard to build, by {method}" if is_built else f"Recommended crews and tipplers, by {method}"
    return Table(_by_case(result, cells), title, notes=list(_legend(result, is_built)))


def _legend(result: Findings, is_built: bool) -> Iterator[str]:
    if is_built:
        yield "Kept for empties: how many of those tracks loaded trains must leave free for unloaded ones."
    elif result.using == "simulation":
        level = percent(result.scenario.sizing.track_service_level)
        yield f"Tracks in use: enough for {level} of the time, if there is somewhere to overflow."
    else:
        yield "Tracks in use: the mean number occupied, rounded up. A yard so small would often be full."
    yield "Stay: a train's mean time from its arrival to its departure."
    if is_built:
        yield "Held outside: the share of trains that find no track free, and must wait outside the yard."
        yield "Headroom: the most that this yard can take within the limits that sized it."
    if has_draws(result):
        counts = "crews / tipplers / tracks" + (" (kept for empties)" if is_built else "")
        yield f"{_sure(result).capitalize()}: the {counts} that allow for the uncertain inputs."
    yield from islice(_fewer_tracks_for_more_coal(result), _MOST_EXPLAINED)
    cases = result.designs.iter_rows(named=True)
    yield from islice((said for case in cases for said in _hidden_causes(result, case)), _MOST_EXPLAINED)


def _fewer_tracks_for_more_coal(result: Findings) -> Iterator[str]:
    """Explain each step up in demand that comes with a step down in tracks."""
    built = result.designs.drop_nulls("confirmed_tracks").sort("mt_per_year")
    for less, more in pairwise(built.iter_rows(named=True)) if len(result.keys) == 1 else ():
        extras = [
            f"{counted(more[pool] - less[pool], f'more {pool}')}"
            for pool in _POOLS
            if more[pool] > less[pool]
        ]
        if more["confirmed_tracks"] < less["confirmed_tracks"] and extras:
            yield (
                f"{case_name(more, result.keys)} needs fewer tracks than "
                f"{case_name(less, result.keys)} because "
                f"it has {' and '.join(extras)}, so fewer trains queue."
            )


def _hidden_causes(result: Findings, case: Row) -> Iterator[str]:
    """Where the fleet, a shift or one month is why fewer tipplers, or any design at all, will not do."""
    name = case_name(case, result.keys)
    if case["fewest_sets"]:
        yield f"At {name}, {fleet_in_words(case)}."
        return
    for row in result.neighbours.filter(
        case=case["case"], change="one tippler fewer", stable=True
    ).to_dicts():
        if row["reason"] and row["reason"] != limits.in_words(row["binding_limit"]):
            yield f"At {name} with one tippler fewer, {row['reason']}."


def in_words(result: Findings, case: Row) -> str:
    """The answer for one row of `designs`, in a few sentences."""
    demand = case_name(case, result.keys).replace(" Mt", " Mt a year", 1)
    if case["crews"] is None:
        said = [f"For {demand}, no design that was searched is within the limits.", nearest_in_words(case)]
    elif case["confirmed_tracks"] is None:
        said = [
            f"For {demand}, provide {pools_in_words(case)}. A train then stays {case['stay_h']:.1f} hours."
        ]
    else:
        said = [
            f"For {demand}, provide {pools_in_words(case)}, and build {case['confirmed_tracks']:,} "
            "tracks, with "
            f"{case['tracks_for_empties']:,} of them kept for empty trains.",
            f"A train then stays {case['confirmed_stay_h']:.1f} hours on average, and "
            f"{percent(case['confirmed_held_outside_share'])} of the trains must wait outside the yard.",
            f"This yard can take up to {case['headroom_mt_per_year']:,.1f} Mt a year. Beyond that, "
            f"{case['headroom_reason']}.",
        ]
    said += _hidden_causes(result, case)
    if case["robust_tracks"]:
        robust = "{}, {} and {}".format(*(counted(case[f"robust_{name}"], name) for name in RESOURCES))
        if kept := case["robust_tracks_for_empties"]:
            robust += f", with {kept:,} of them kept for empty trains"
        sure = percent(case.get("sizing_confidence", result.scenario.sizing.confidence))
        said.append(f"To be {sure} sure despite the uncertain inputs, provide {robust}.")
    return " ".join(said)


def headroom(result: Findings) -> Iterator[Table]:
    """What each yard to build can take, and what stops it."""

    def cells(row: Row) -> dict[str, Any]:
        low, high = (row[f"headroom_mt_per_year_{end}"] for end in ("low", "high"))
        return {
            "headroom (Mt a year)": amount(row["headroom_mt_per_year"], 1),
            "95% interval": None if low is None else f"{low:,.1f} – {high:,.1f}",
            "overloaded at (Mt a year)": amount(row["overload_mt_per_year"], 1),
            "beyond the headroom": row["headroom_reason"],
        }

    if _has(result, "headroom_mt_per_year"):
        note = "Overloaded: queues grow without end. A yard breaks its limits before that."
        yield Table(_by_case(result, cells), "What each yard to build can take", notes=[note])


def neighbours(result: Findings) -> Iterator[Table]:
    """The yard to build with one crew or tippler more or fewer."""
    if result.neighbours.is_empty():
        return
    by_case = {case: rows.to_dicts() for (case,), rows in result.neighbours.group_by("case")}
    changes = result.neighbours["change"].unique().sort().to_list()

    def table(cell: Callable[[Row], Any]) -> list[dict[str, Any]]:
        def cells(row: Row) -> dict[str, Any]:
            own = {other["change"]: cell(other) for other in by_case.get(row["case"], ())}
            return {"recommended": cell(row) if row["crews"] else None} | {
                name: own.get(name) for name in changes
            }

        return _by_case(result, cells)

    def tracks_and_stay(row: Row) -> str:
        if row["confirmed_tracks"] is None:
            return _FAILURES.get(row["binding_limit"], "waits too long") if row["stable"] else "overloaded"
        return f"{row['confirmed_tracks']:,} ({row['confirmed_stay_h']:.2f} h)"

    yield Table(
        table(tracks_and_stay), "Tracks to build (and a train's stay) with one crew or tippler more or fewer"
    )
    if result.neighbours["cost_per_year"].count():
        yield Table(
            table(lambda row: _money(result, row["cost_per_year"])), "The cost a year of each of those yards"
        )


def nearby_yards(result: Findings, case: int) -> Table:
    """One case's design with a few tracks more or fewer."""
    rows = [
        _pick(row, "tracks")
        | {"kept for empties": row["tracks_for_empties"], "stay_h": row["stay_h"]}
        | {"held outside": percent(row["held_outside_share"]), "within the limits": row["passes"]}
        for row in result.yards.filter(case=case).iter_rows(named=True)
    ]
    name = case_name(result.designs.filter(case=case).row(0, named=True), result.keys)
    return Table(rows, f"A few tracks more or fewer, at {name}")


def performance(result: Findings) -> Table:
    """How the recommended designs run with unlimited tracks."""
    if result.using == "published":
        return Table(
            _by_case(result, lambda row: _means(row) | _pick(row, "crew_load", "tippler_load")),
            f"Mean ± deviation over the optima of {result.scenario.sizing.paper_draws:,} draws, "
            "and the true loads of the chosen design",
        )
    level = percent(result.scenario.sizing.track_service_level)

    def cells(row: Row) -> dict[str, Any]:
        shown: dict[str, Any] = {f"{pool} busy": percent(row[f"{pool[:-1]}_utilisation"]) for pool in _POOLS}
        shown |= _pick(row, "crew_wait_h", "tippler_wait_h")
        noise = None if row["stay_h_high"] is None else row["stay_h_high"] - row["stay_h"]
        shown |= {
            "stay_h": _with_spread(row["stay_h"], noise),
            "mean tracks": amount(row["tracks_mean"], 1),
        }
        return shown | (
            {f"tracks {level} of the time": row["tracks"]} if result.using == "simulation" else {}
        )

    return Table(
        _by_case(result, cells),
        "Details: how the recommended crews and tipplers run, before tracks are sized",
    )


def _means(row: Row) -> dict[str, Any]:
    return {name: _with_spread(row[name], row[f"{name}_sd"]) for name in WITH_DEVIATION}


def runners_up(result: Findings) -> Iterator[Table]:
    """The second-best design, and whether its gap to the best is real."""

    def cells(row: Row) -> dict[str, Any]:
        shown = {
            "best": _counts(row, "", _POOLS),
            "satisfaction": row["satisfaction"],
            "runner-up": _counts(row, "runner_up_", _POOLS),
            "its satisfaction": row["runner_up_satisfaction"],
        }
        return shown | (
            {"lead is beyond chance": row["gap_exceeds_noise"]} if result.using == "simulation" else {}
        )

    if _has(result, "gap"):
        note = (
            "Satisfaction scores a design from 0 to 1, for busy crews, busy tipplers and a short "
            "stay at once."
        )
        yield Table(
            _by_case(result, cells),
            "Details: the best design and the runner-up (crews / tipplers)",
            notes=[note],
        )


def cheapest(result: Findings) -> Iterator[Table]:
    """The cheapest feasible design beside the most satisfying."""

    def cells(row: Row) -> dict[str, Any]:
        return {
            "recommended": _recommended_counts(row, row.get("yard_tracks", result.scenario.yard.tracks)),
            "cost_per_year": _money(result, row["cost_per_year"]),
            "cheapest": _counts(row, "cheapest_"),
            "its cost_per_year": _money(result, row["cheapest_cost_per_year"]),
            "its satisfaction": row["cheapest_satisfaction"],
        }

    if _has(result, "cheapest_crews"):
        yield Table(_by_case(result, cells), "The cheapest feasible design (crews / tipplers / tracks)")


def robustness(result: Findings) -> Iterator[Table]:
    """How the recommended and the robust designs fare in the draws of `[uncertainty]`."""

    def cells(row: Row) -> dict[str, Any]:
        shown = {
            "recommended": _recommended_counts(row),
            "within limits": percent(row["feasible_probability"]),
            "robust": _counts(row, "robust_"),
        }
        if _has(result, "robust_tracks_for_empties"):
            shown["kept for empties"] = row["robust_tracks_for_empties"]
        return shown | {
            "robust within limits": percent(row["robust_feasible_probability"]),
            "no design feasible": percent(row["unmet_share"]),
        }

    if has_draws(result):
        draws = result.scenario.sizing.uncertainty_draws
        title = f"Over {draws:,} draws of the uncertain inputs (crews / tipplers / tracks)"
        note = "Within limits: the share of the draws in which that yard keeps within all the limits."
        yield Table(_by_case(result, cells), title, notes=[note])


def _evenly_to_the_last(counts: list[int]) -> list[int]:
    stride = math.ceil(len(counts) / _MOST_COUNTS)
    return counts[(len(counts) - 1) % stride :: stride]


def probabilities(result: Findings) -> Iterator[Table]:
    """For each resource, the probability that each count suffices."""
    for resource in RESOURCES:
        curves = result.probabilities.filter(pl.col("probability") > 0, resource=resource)
        if curves.is_empty():
            continue
        counts = _evenly_to_the_last(curves["count"].unique().sort().to_list())

        def cells(row: Row, curves: pl.DataFrame = curves, counts: list[int] = counts) -> dict[str, Any]:
            own = dict(curves.filter(case=row["case"]).select("count", "probability").iter_rows())
            return {
                str(count): percent(max((share for at, share in own.items() if at <= count), default=0))
                for count in counts
            }

        yield Table(_by_case(result, cells), f"Probability that so many {resource} suffice")


def paper(result: Findings) -> Iterator[Table]:
    """The paper's own figures beside ours."""
    if not (beside := beside_the_paper(result)):
        return
    yield Table(
        [
            _pick(row, "mt_per_year", "source", *RESOURCES) | _means(row)
            for row in beside["table_1"].to_dicts()
        ],
        "Beside Table 1 of Li & Chishaki (1997), whose inputs are not published",
    )
    yield Table(
        [
            _pick(row, "mt_per_year", "resource", "count")
            | {"paper": percent(row["paper_probability"]), "fastyard": percent(row["probability"])}
            for row in beside["probabilities"].to_dicts()
        ],
        "Beside the probabilities that they quote from Figs 4 and 6",
    )


def every_table(result: Findings, *, with_every_design: bool = False) -> Iterator[Table]:
    """The tables for a terminal, where the last is the one that is seen first."""
    if with_every_design:
        yield Table(every_design(result, result.candidates), "Every design")
    yield from (*probabilities(result), *paper(result), performance(result), *runners_up(result))
    yield from (*cheapest(result), *robustness(result), *neighbours(result), *headroom(result))
    yield recommended(result)


def in_brief(result: Findings) -> Iterator[Block]:
    """The answer and its caveats, as a result prints."""
    yield recommended(result)
    yield from (Notice(f"Note: {caveat}") for caveat in result.caveats)
    yield Paragraph("The details are in .designs, .neighbours, .yards and .candidates.")


def in_sheets(result: Findings) -> Iterator[Block]:
    """Everything, for a workbook: the answer first, and then a heading for each other sheet."""
    if result.designs.height == 1:
        yield Lead(in_words(result, result.designs.row(0, named=True)))
    yield from (recommended(result), *headroom(result), *cheapest(result), *robustness(result))
    yield from map(Notice, result.caveats)
    yield Heading("Alternatives")
    yield from (*neighbours(result), *runners_up(result))
    yield from (nearby_yards(result, case) for case in result.yards["case"].unique(maintain_order=True))
    yield Heading("Details")
    yield from (performance(result), *probabilities(result), *paper(result))
    yield Heading("Every design")
    yield Table(every_design(result, result.candidates))


def every_design(result: Findings, candidates: pl.DataFrame) -> list[dict[str, Any]]:
    """Some of the result's candidates, best first."""
    ordered = candidates.sort("case", "rank", -pl.col("satisfaction"), nulls_last=True, maintain_order=True)
    priced = ["cost_per_year"] if candidates["cost_per_year"].count() else []
    return [
        _pick(row, *result.keys, "rank", *_POOLS)
        | {"tracks in use": row["tracks"]}
        | _pick(row, "satisfaction", *MEMBERSHIPS, "pareto", *priced)
        | {"breaks": row["binding_limit"] or ""}
        for row in ordered.iter_rows(named=True)
    ]
