"""The answer of a study in a client's words, the same on its page and on the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fastyard.blocks import Table
from fastyard.display import Numeral, amount, counted, listed, money, percent
from fastyard.planning.words import currency_of, sentence
from fastyard.port.sizing import Recommendation, summary
from fastyard.port.sizing.caveats import case_name
from fastyard.report.evidence import Evidence, OwnYard

Row = Mapping[str, Any]

_HARDLY_ANY = 0.0005  # a smaller share would be written 0%
_NOUNS = {"tipplers": "tipplers", "sets": "train sets", "tracks": "tracks", "crews": "crews"}


def demand_in_words(result: Recommendation, case: int) -> str:
    """As in `50 Mt a year`."""
    design = result.designs.filter(case=case).row(0, named=True)
    return case_name(design, result.keys).replace(" Mt", " Mt a year", 1)


def with_plain_demand(row: Row) -> Row:
    """A table's row, with its demand written as the text writes it: 75.6, and not 75.60."""
    if (demand := row.get("mt_per_year")) is None:
        return row
    return {**row, "mt_per_year": Numeral.of(demand, f"{float(f'{demand:.4g}'):,g}", "General")}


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
        said.append(f"{sentence(change_in_words(row))}.")
    else:
        said.append(f"To meet the demand, {change_in_words(row)}. A train then {_outcome(row)}")
    return " ".join(said)


def _outcome(row: Row) -> str:
    share = row["needed_held_outside_share"]
    held = f"{percent(share)} of the trains" if share >= _HARDLY_ANY else "hardly any train"
    return f"stays {row['needed_stay_h']:.1f} hours on average, and {held} must wait outside the yard."


def change_in_words(row: Row) -> str:
    """As in `add 1 tippler and 2 tracks, and keep 3 of the 10 tracks for empty trains`."""
    if row["obstacle"]:
        return f"no addition is enough: {row['obstacle']}"
    more = {name: row[f"needed_{name}"] - row[name] for name in _NOUNS if row[name]}
    said = []
    if added := [counted(count, _NOUNS[name]) for name, count in more.items() if count > 0]:
        said.append(f"add {listed(added)}")
    if more["crews"] < 0:
        said.append(f"work with {counted(row['needed_crews'], 'crews')}")
    if (kept := row["needed_tracks_for_empties"]) != row["tracks_for_empties"]:
        said.append(f"keep {kept:,} of the {row['needed_tracks']:,} tracks for empty trains")
    return "; ".join(said) or "nothing"


def equipment_in_words(row: Row) -> str:
    """As in `3 crews, 3 tipplers and 8 tracks (3 of them kept for empty trains)`."""
    parts = [
        counted(row[name], _NOUNS[name]) for name in ("crews", "tipplers", "sets", "tracks") if row[name]
    ]
    return f"{listed(parts)} ({row['tracks_for_empties']:,} of them kept for empty trains)"


def own_yard_tables(result: Recommendation, own: OwnYard, lead: int) -> Iterator[Table]:
    """How the scenario's own yard fares in each case, and what to add where it fails."""
    currency = currency_of(result.scenario)
    is_priced = any(own.cases[name].count() for name in ("cost_per_year", "needed_cost_per_year"))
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
        if is_priced:
            shown["cost a year"] = money(row[f"{prefix}cost_per_year"], currency)
        return shown

    def table(shown: Sequence[Row], cells: list[dict[str, Any]], caption: str, notes: list[str]) -> Table:
        keyed = [{key: row[key] for key in result.keys} | own for row, own in zip(shown, cells, strict=True)]
        highlight = [place for place, row in enumerate(shown) if row["case"] == lead and len(rows) > 1]
        return Table(list(map(with_plain_demand, keyed)), caption, highlight, notes=notes)

    notes = [
        "Stay: a train's mean time from its arrival to its departure.",
        "Held outside: the share of trains that find no track free, and must wait outside the yard.",
    ]
    if is_priced:
        notes.append("Cost a year: that of the crews and equipment, and of the hours that trains stay.")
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
        changes = [{"what to do": change_in_words(row)} | figures(row, "needed_") for row in failing]
        if own.cases["capital_cost"].count():
            changes = [
                cells | {"outlay": money(row["capital_cost"], currency)}
                for cells, row in zip(changes, failing, strict=True)
            ]
        rule = "the fewest tipplers, then train sets, then tracks, then crews"
        if is_priced or own.cases["capital_cost"].count():
            rule = "the cheapest additions, counting their outlay and one year's costs"
        yield table(
            failing,
            changes,
            "What to add, and how the yard then fares",
            [f"Each keeps the limits with {rule}."],
        )
