"""A calibration as people read it: on the terminal, in a notebook and on the page."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block, Bullets, Code, Details, Heading, Lead, Notice, Paragraph, Table
from fastyard.display import format_value
from fastyard.port.calibration.backtest import MIN_HOLD_OUT_WEEKS, TOLERANCE, WAITS
from fastyard.port.summary import pools_in_words

if TYPE_CHECKING:
    from fastyard.port.calibration.result import Calibration

_RECORDED = (
    "A wait runs from the arrival or the last recorded start, less the services that the log times.",
    "The replay runs the log's own trains through the yard. The model is the fitted scenario.",
)
_BACK_TEST = (
    "The back-test simulates each model of the arrivals, and compares its waits with a replay of the log's "
    f"own trains. A model passes within {TOLERANCE:.0%}, or within what chance explains in a log of this "
    "length. The hold-out fits on alternate weeks, and replays the weeks in between."
)
_SERVICES = (
    "A service's mean is its base time, plus its time per wagon for each wagon.",
    "The 95% interval is that of the time per wagon. sd is the standard deviation.",
)
_DISTRIBUTIONS = (
    "gaps: the times from one arrival to the next. cv: the standard deviation divided by the mean.",
    "KS distance, Anderson–Darling: how far the distribution is from the log. Less is better.",
)


def title(calibration: "Calibration") -> str:
    """What the result is."""
    return f"Calibration from {Path(calibration.source).name}"


def findings(calibration: "Calibration") -> Iterator[Block]:
    """The verdict, and all that a planner must check before using the scenario."""
    yield (Lead if calibration.passes else Notice)(f"Verdict: {calibration.verdict}.")
    yield Paragraph(calibration.reason)
    yield Paragraph(f"The log has {calibration.arrivals} The scenario has {calibration.model}.")
    if not calibration.recorded_waits.is_empty():
        yield Heading("The waits that the log records")
        waits = _in_words(calibration.recorded_waits, "service").rename({"service": "before"})
        yield Table(
            waits if waits["assumed_service_h"].sum() else waits.drop("assumed_service_h"), notes=_RECORDED
        )
    if not calibration.services.is_empty():
        yield Heading("Services")
        yield Table(list(_service_rows(calibration.services)), notes=_SERVICES)
    yield Heading("Assumed, not measured")
    yield Bullets(calibration.assumed)


def evidence(calibration: "Calibration", figures: Mapping[str, Sequence[Block]]) -> Iterator[Block]:
    """The tests and the fits behind the verdict. A page adds `figures`, by section."""
    yield Heading("Does the scenario behave like a replay of the log?")
    yield Paragraph(_BACK_TEST)
    yield from figures.get("back_test", ())
    for rows in calibration.back_test.partition_by("crews", "tipplers"):
        yield _beside_replay(rows, calibration.model, f"Back-test with {yard_of(rows)}", "the log")
    for rows in calibration.hold_out.partition_by("fitted_on"):
        caption = f"Hold-out with {yard_of(rows)}, fitted on the {rows['fitted_on'][0]}"
        yield _beside_replay(rows, calibration.model, caption, "the other weeks")
    if calibration.hold_out.is_empty():
        yield Paragraph(f"No hold-out test was made: it needs {MIN_HOLD_OUT_WEEKS} whole weeks of trains.")
    yield Heading("Distributions, best first")
    yield from figures.get("distributions", ())
    is_best = calibration.distributions["rank"] == 1
    names = {"dist": "distribution", "ks": "KS distance", "anderson_darling": "Anderson–Darling"}
    rows = _in_words(calibration.distributions, "quantity").rename(names)
    rows = rows.with_columns(quantity=pl.when(is_best).then("quantity").otherwise(pl.lit("")))
    yield Table(rows, highlight=is_best.arg_true().to_list(), notes=_DISTRIBUTIONS)
    if cells := calibration.outliers.height:
        yield Details(
            f"Outlying cells: {cells:,}", [Table(calibration.outliers.head(100), "Up to 100 are shown.")]
        )
    yield Details("The scenario file", [Code(calibration.to_toml())])


def yard_of(rows: pl.DataFrame) -> str:
    """The yard of a comparison, in words."""
    return pools_in_words(rows.row(0, named=True))


def waits_shown(rows: pl.DataFrame) -> list[str]:
    """The waits worth a column: only a finite yard has one outside."""
    return [wait for wait in WAITS if wait != "outside_wait" or (rows[f"replay_{wait}_h"] > 0).any()]


def _in_words(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    return rows.with_columns(pl.col(column).str.replace_all("_", " "))


def _service_rows(services: pl.DataFrame) -> Iterator[dict[str, Any]]:
    for row in _in_words(services, "service").iter_rows(named=True):
        low, high = row["per_wagon_min_low"], row["per_wagon_min_high"]
        yield {name: row[name] for name in ("service", "trains", "base_min", "per_wagon_min")} | {
            "95% interval": None if low is None else f"{format_value(low)} – {format_value(high)}",
            "distribution": row["dist"],
            "sd_min": row["sd_min"],
        }


def _beside_replay(rows: pl.DataFrame, chosen: str, caption: str, replayed: str) -> Table:
    def line(name: str, row: dict[str, Any], prefix: str) -> dict[str, Any]:
        cells: dict[str, Any] = {"arrivals": name}
        for wait in waits_shown(rows):
            error = None if prefix else row[f"{wait}_error"]
            wait_h = row[f"{prefix}{wait}_h"]
            cells[f"{wait}_h"] = wait_h and round(wait_h, 4)
            cells[f"{wait.removesuffix('_wait')} error"] = None if error is None else f"{error:+.1%}"
        return cells | {"verdict": None if prefix else row["verdict"]}

    lines = [line(f"replay of {replayed}", rows.row(0, named=True), "replay_")]
    lines += [line(row["model"], row, "") for row in rows.iter_rows(named=True)]
    return Table(lines, caption, [place for place, cells in enumerate(lines) if cells["arrivals"] == chosen])
