"""How long a large log takes to load, in each form that people save it in: `python -m bench.tables`.

It times an earlier release on the same files, and writes results/tables-speed.csv for docs/tables.md.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from bench import release
from fastyard.cli.output import print_table

ROUNDS = 3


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
    "CSV with UTC offsets": _text("utf-8", datetime_format="%Y-%m-%dT%H:%M:%S+01:00"),
    "CSV, cp1252, semicolons, 31.03.2024": _text(
        "cp1252", separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %H:%M", line_terminator="\r\n"
    ),
    "TSV, UTF-16, 3/31/2024 5:45 PM": _text("utf-16", separator="\t", datetime_format="%-m/%-d/%Y %-I:%M %p"),
    "Parquet": lambda log, path: log.write_parquet(path),
}


# Run in a process of its own, so that an earlier release can be timed by the same lines.
_TIMED_LOADS = """
import sys, time, warnings
from fastyard import read_trains

warnings.simplefilter("ignore")
rows, *paths = sys.argv[1:]
for path in paths:
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        trains = read_trains(path)
        seconds.append(time.perf_counter() - started)
    if trains.drop_nulls().shape != (int(rows), 4):
        sys.exit(f"Expected {rows} whole trains, but read {trains}")
    print(min(seconds))
"""


def load_seconds(paths: list[Path], rows: int, revision: str | None) -> list[float]:
    """The better of two loads of each file."""
    command = [sys.executable, "-c", _TIMED_LOADS, str(rows), *map(str, paths)]
    output = subprocess.check_output(command, env=release.environment(revision), text=True)
    return [float(line) for line in output.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--xlsx", action="store_true", help="add a workbook, which takes minutes to write")
    parser.add_argument("--release", default="a1ab08f", help="the commit to time beside this one")
    parser.add_argument("--out", type=Path, default=release.ROOT / "results" / "tables-speed.csv")
    arguments = parser.parse_args()
    forms = FORMS | ({"xlsx": lambda log, path: log.write_excel(path)} if arguments.xlsx else {})
    log = make_log(arguments.rows)
    with tempfile.TemporaryDirectory() as folder:
        # The reader goes by the contents, and the workbook writer by the name.
        paths = [Path(folder, f"log{number}.xlsx") for number in range(len(forms))]
        for path, write in zip(paths, forms.values(), strict=True):
            write(log, path)
        # The two take turns, so that a noisy spell slows both alike.
        rounds = [
            [load_seconds(paths, log.height, each) for each in (None, arguments.release)]
            for _ in range(ROUNDS)
        ]
    ours_s, released_s = np.array(rounds).swapaxes(0, 1)
    table = pl.DataFrame(
        {
            "form": list(forms),
            "seconds": np.median(ours_s, axis=0).round(2),
            "released_seconds": np.median(released_s, axis=0).round(2),
            "ratio": np.median(ours_s / released_s, axis=0).round(2),
        }
    )
    print_table(table, f"{log.height:,} trains")
    table.write_csv(arguments.out)


if __name__ == "__main__":
    main()
