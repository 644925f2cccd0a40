"""Calibrates on a year of arrivals at Göteborg Skandiahamnen, and fits the surrogate form to that yard.

    python -m bench.real_log endpoint_movements.csv

It writes results/real-log.csv and real-log-surrogate.csv. The log is not shipped: docs/calibration.md
says where to find it.
"""

import argparse
from pathlib import Path

import polars as pl

from fastyard import TableOptions, calibrate, load_scenario
from results.scripts.surrogate_accuracy import RANGES, errors_of

RESULTS = Path(__file__).parents[1] / "results"
ARRIVALS = TableOptions(
    columns={"arrival": "utfdatumtid"}, where={"riktningny": "Ankomst", "plats": "Göteborg Skandiahamnen"}
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("log", type=Path)
    yard = load_scenario("coal-port", {"yard.crews": 2, "yard.tipplers": 3})
    result = calibrate(parser.parse_args().log, yard, options=ARRIVALS)
    back_test = result.back_test.select(pl.lit("all weeks").alias("fitted_on"), pl.all())
    table = pl.concat([back_test, result.hold_out], how="diagonal").select(pl.exclude("^.*outside.*$"))
    table.write_csv(RESULTS / "real-log.csv", float_precision=5)
    errors = errors_of("Göteborg", result.scenario, {"demand.trains_per_h": (0.6, 1.6)} | RANGES)
    errors.write_csv(RESULTS / "real-log-surrogate.csv")
    print(errors.write_csv(separator="\t"))
