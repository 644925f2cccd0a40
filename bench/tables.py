"""How long a large log takes to load, in each form that people save it in: `python -m bench.tables`."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from fastyard.cli.output import print_table
from fastyard.errors import FastyardWarning
from fastyard.port.recorded_trains import read_trains


def make_log(rows: int) -> pl.DataFrame:
    """Unsorted trains with a name, an origin, three timestamps, a length and a duration."""
    rng = np.random.default_rng(1)
    arrival_s = rng.permutation(rng.exponential(600, rows).cumsum())

    def stamps(seconds: np.ndarray) -> pl.Series:
        return pl.Series(seconds.astype(np.int64) * 1_000_000).cast(pl.Duration("us")) + datetime(2005, 1, 3)

    return pl.DataFrame(
        {
            "train": np.arange(rows),
            "origin": pl.Series(["Umeå", "Gävle", "Kiruna", "Örebro"]).gather(rng.integers(4, size=rows)),
            "arrival": stamps(arrival_s),
            "wagons": rng.integers(40, 60, rows),
            "arrival_service_min": rng.normal(45, 5, rows).round(1),
            "unloading_start": stamps(arrival_s + 3_000),
            "unloading_end": stamps(arrival_s + rng.normal(9_000, 600, rows)),
        }
    )


def _text(encoding: str, **spelling: object) -> Callable[[pl.DataFrame, Path], object]:
    return lambda log, path: path.write_bytes(log.write_csv(**spelling).encode(encoding))


_ISO = "%Y-%m-%d %H:%M:%S"
FORMS: dict[str, Callable[[pl.DataFrame, Path], object]] = {
    "CSV, UTF-8": _text("utf-8", datetime_format=_ISO),
    "CSV, UTC offsets": _text("utf-8", datetime_format="%Y-%m-%dT%H:%M:%S+01:00"),
    "CSV, cp1252, semicolons, 31.03.2024": _text(
        "cp1252", separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %H:%M", line_terminator="\r\n"
    ),
    "TSV, UTF-16, 3/31/2024 5:45 PM": _text("utf-16", separator="\t", datetime_format="%-m/%-d/%Y %-I:%M %p"),
    "Parquet": lambda log, path: log.write_parquet(path),
}


def main() -> None:
    """Print the best of three loads of each form."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--xlsx", action="store_true", help="add a workbook, which takes minutes to write")
    arguments = parser.parse_args()
    forms = FORMS | ({"xlsx": lambda log, path: log.write_excel(path)} if arguments.xlsx else {})
    warnings.simplefilter("ignore", FastyardWarning)
    log, results = make_log(arguments.rows), []
    with tempfile.TemporaryDirectory() as folder:
        path = (
            Path(folder) / "log.xlsx"
        )  # the reader goes by the contents, and the workbook writer by the name
        for form, write in forms.items():
            write(log, path)
            load_s, cpu_s = min(_timed_load(path, log.height) for _ in range(3))
            results.append({"form": form, "MB": path.stat().st_size / 1e6, "load_s": load_s, "cpu_s": cpu_s})
    print_table(results, f"{log.height:,} trains")


def _timed_load(path: Path, rows: int) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    trains = read_trains(path)
    elapsed = time.perf_counter() - wall, time.process_time() - cpu
    if trains.drop_nulls().shape != (rows, 4):
        raise SystemExit(f"Expected {rows:,} whole trains, but read:\n{trains}")
    return elapsed


if __name__ == "__main__":
    main()
