"""The answer of a study in a client's words, the same on its page and on the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastyard.blocks import Table
from fastyard.display import amount, counted, listed, money, percent
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.caveats import case_name
from fastyard.report.evidence import Evidence, OwnYard

Row = Mapping[str, Any]

_NOUNS = {"tipplers": "tipplers", "sets": "train sets", "tracks": "tracks", "crews": "crews"}


def demand_in_words(result: Recommendation, case: int) -> str:
    """As in `50 Mt a year`."""
    design = result.designs.filter(case=case).row(0, named=True)
    return case_name(design, result.keys).replace(" Mt", " Mt a year", 1)


def in_words(result: Recommendation, evidence: Evidence) -> str:
    """What to build for the leading case; or how the scenario's own yard fares, and what to add to it."""
    if not (own := evidence.own_yard):
        return summary.in_words(result, result.designs.filter(case=evidence.case).row(0, named=True))
    row, demand = own.row(evidence.case), demand_in_words(result, evidence.case)
    most = f"{own.capacity_mt_per_year:,.1f} Mt a year"
    if row["passes"]:
        narrowly = ", though only just" if row["close_call"] else ""
        return (
            f"The present yard can take {demand}{narrowly}, so nothing need be added. "
            f"A train {_outcome(row)} The yard can take up to {most}. Beyond that, {own.reason}."
        )
    fails = "just fails to" if row["close_call"] else "cannot"
    said = [f"The present yard {fails} take {demand}: {row['reason']}."]
    if own.capacity_mt_per_year:
        said.append(f"It can take up to {most}.")
    if row["obstacle"]:
        said.append(f"No addition that was tried is enough: {row['obstacle']}.")
    else:
        change = change_in_words(row)
        said += [f"{change[0].upper()}{change[1:]}.", f"A train then {_outcome(row)}"]
    return " ".join(said)


def _outcome(row: Row) -> str:
    return (
        f"stays {row['needed_stay_h']:.1f} hours on average, and "
        f"{percent(row['needed_held_outside_share'])} of the trains must wait outside the yard."
    )


def _added(row: Row) -> dict[str, int]:
    return {name: more for name in _NOUNS if (more := (row[f"needed_{name}"] or 0) - (row[name] or 0)) > 0}


def change_in_words(row: Row) -> str:
    """As in `add 1 tippler and 2 tracks, and keep 3 of the 10 tracks for empty trains`."""
    said = []
    if added := _added(row):
        said.append(f"add {listed([counted(more, _NOUNS[name]) for name, more in added.items()])}")
    if (kept := row["needed_tracks_for_empties"]) not in (None, row["tracks_for_empties"]):
        said.append(f"keep {kept:,} of the {row['needed_tracks']:,} tracks for empty trains")
    return ", and ".join(said) or ("nothing" if row["passes"] else "no addition is enough")


def equipment_in_words(row: Row) -> str:
    """As in `3 crews, 3 tipplers and 8 tracks (3 of them kept for empty trains)`."""
    parts = [
        counted(row[name], _NOUNS[name]) for name in ("crews", "tipplers", "sets", "tracks") if row[name]
    ]
    return f"{listed(parts)} ({row['tracks_for_empties']:,} of them kept for empty trains)"


def own_yard_tables(result: Recommendation, own: OwnYard, lead: int) -> Iterator[Table]:
    """How the scenario's own yard fares in each case, and what to add where it fails."""
    costs = result.scenario.costs
    currency = costs.currency if costs else None
    rows = own.cases.join(
        result.designs.select("case", *result.keys), "case", maintain_order="left"
    ).to_dicts()

    def figures(row: Row, prefix: str = "") -> dict[str, Any]:
        shown: dict[str, Any] = {
            "stay_h": amount(row[f"{prefix}stay_h"], 2),
            "held outside": percent(row[f"{prefix}held_outside_share"]),
        }
        if row["sets"]:
            shown["wait for a set (h)"] = amount(row[f"{prefix}fleet_wait_h"], 2)
        if any(own.cases[name].count() for name in ("cost_per_year", "needed_cost_per_year")):
            shown["cost a year"] = money(row[f"{prefix}cost_per_year"], currency)
        return shown

    def outlay(row: Row) -> dict[str, Any]:
        prices = {name: getattr(costs, f"{name[:-1]}_capital", 0) for name in _NOUNS}
        total = sum(more * prices[name] for name, more in _added(row).items())
        return {"outlay": money(total, currency) if total else None} if any(prices.values()) else {}

    def table(shown: list[Row], cells: list[dict[str, Any]], caption: str, notes: list[str]) -> Table:
        keyed = [{key: row[key] for key in result.keys} | own for row, own in zip(shown, cells, strict=True)]
        highlight = [place for place, row in enumerate(shown) if row["case"] == lead and len(rows) > 1]
        return Table(keyed, caption, highlight, notes=notes)

    notes = [
        "Stay: a train's mean time from its arrival to its departure.",
        "Held outside: the share of trains that find no track free, and must wait outside the yard.",
    ]
    if any(row["stay_h"] is None for row in rows):
        notes.append("A dash marks a yard that is overloaded, whose queues grow without end.")
    verdicts = [
        {
            "within the limits": ("yes" if row["passes"] else "no")
            + (", narrowly" if row["close_call"] else "")
        }
        | figures(row)
        | ({} if own.cases["passes"].all() else {"why not": row["reason"] or ""})
        for row in rows
    ]
    yield table(rows, verdicts, f"The present yard: {equipment_in_words(own.row(lead))}", notes)
    if failing := [row for row in rows if not row["passes"]]:
        changes = [
            {"what to do": change_in_words(row)} | figures(row, "needed_") | outlay(row) for row in failing
        ]
        note = (
            "Each is the least that keeps the limits: the fewest tipplers, then train sets, tracks and crews."
        )
        yield table(failing, changes, "What to add, and how the yard then fares", [note])
