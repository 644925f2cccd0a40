"""A calibration's tables as people read them, on the terminal and on the page."""

from typing import Any

import polars as pl

from fastyard.display import format_value
from fastyard.port.calibration.backtest import MIN_HOLD_OUT_WEEKS, WAITS
from fastyard.port.calibration.result import Calibration

NO_HOLD_OUT = f"No hold-out test was made: it needs {MIN_HOLD_OUT_WEEKS} whole weeks of trains."
DISTRIBUTIONS_LEGEND = (
    "gaps: the times from one arrival to the next.\n"
    "cv: the standard deviation divided by the mean.\n"
    "KS distance, Anderson–Darling: how far the distribution is from the log. Less is better."
)
SERVICES_LEGEND = (
    "A service's mean is its base time, plus its time per wagon for each wagon.\n"
    "The 95% interval is that of the time per wagon. sd is the standard deviation."
)
BACK_TEST_LEGEND = (
    "The back-test runs the log's own trains through the yard: this is the replay.\n"
    "A model of the arrivals passes if its waits are close to the replay's."
)
HOLD_OUT_LEGEND = "The hold-out test fits on alternate weeks, and replays the weeks in between."

Rows = list[dict[str, Any]]


def headline(calibration: Calibration) -> str:
    """The log in a sentence."""
    return str(calibration.arrivals)


def comparisons(calibration: Calibration) -> dict[str, Rows]:
    """By title, a table for each yard of the back-test and each half of the hold-out, the replay first."""
    tables = {}
    for rows in calibration.back_test.partition_by("crews", "tipplers"):
        tables[f"Back-test with {yard_of(rows)}"] = _beside_replay(rows, "replay of the log")
    for rows in calibration.hold_out.partition_by("fitted_on"):
        title = f"Hold-out with {yard_of(rows)}, fitted on the {rows['fitted_on'][0]}"
        tables[title] = _beside_replay(rows, "replay of the other weeks")
    return tables


def yard_of(rows: pl.DataFrame) -> str:
    """The yard of a comparison, in words."""
    crews, tipplers = rows.select("crews", "tipplers").row(0)
    return f"{crews} crew{'s' * (crews != 1)} and {tipplers} tippler{'s' * (tipplers != 1)}"


def waits_shown(rows: pl.DataFrame) -> list[str]:
    """The waits worth a column: only a finite yard has one outside."""
    return [wait for wait in WAITS if wait != "outside_wait" or (rows[f"replay_{wait}_h"] > 0).any()]


def service_rows(calibration: Calibration) -> Rows:
    """Each fitted service, with the interval of its slope in one cell."""
    return [
        {
            "service": row["service"].replace("_", " "),
            **{name: row[name] for name in ("trains", "base_min", "per_wagon_min")},
            "95% interval": None
            if row["per_wagon_min_low"] is None
            else f"{format_value(row['per_wagon_min_low'])} – {format_value(row['per_wagon_min_high'])}",
            "distribution": row["dist"],
            "sd_min": row["sd_min"],
        }
        for row in calibration.services.iter_rows(named=True)
    ]


def distribution_rows(calibration: Calibration) -> pl.DataFrame:
    """The rankings, with each quantity named once."""
    quantity = pl.when(pl.col("rank") == 1).then(pl.col("quantity").str.replace_all("_", " "))
    return calibration.distributions.with_columns(quantity=quantity.otherwise(pl.lit(""))).rename(
        {"dist": "distribution", "ks": "KS distance", "anderson_darling": "Anderson–Darling"}
    )


def _beside_replay(rows: pl.DataFrame, replay_name: str) -> Rows:
    def line(name: str, row: dict[str, Any], prefix: str) -> dict[str, Any]:
        cells: dict[str, Any] = {"arrivals": name}
        for wait in waits_shown(rows):
            error = None if prefix else row[f"{wait}_error"]
            cells[f"{wait}_h"] = row[f"{prefix}{wait}_h"]
            cells[f"{wait.removesuffix('_wait')} error"] = None if error is None else f"{error:+.1%}"
        return cells | {"passes": None if prefix else row["passes"]}

    records = rows.to_dicts()
    return [line(replay_name, records[0], "replay_"), *(line(row["model"], row, "") for row in records)]
