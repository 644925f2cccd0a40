"""Runs the 13 schemes of Ma, Zhang & Wang on the reconstruction of Ciyaowan, beside their Table 4."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard.cli.output import print_table
from fastyard.station import StationScenario, load_station, simulate_station
from fastyard.station.combinations import more_pairs, paired
from fastyard.station.encoding import Planner
from fastyard.station.mix import Mix, apportion
from fastyard.station.repetition import run_once
from fastyard.station.sections import Train
from fastyard.station.simulation import with_timetable
from fastyard.station.traffic import scattered_arrivals, spread
from fastyard.tables import write_table

RESULTS = Path(__file__).parents[1]
STATISTICS = (
    "mean_advance_min",
    "mean_track_occupied_min",
    "track_utilisation_pct",
    "mean_switch_uses",
    "switch_uses_sd",
)
# Table 4. The inputs are reversal_min, combination_min, trains and combined trains; then come STATISTICS.
TABLE_4 = {
    1: ((0, 0, 111, 1), (41, 289, 20.6, 67, 47.96)),
    2: ((20, 70, 111, 1), (37, 407, 32.0, 67, 49.47)),
    3: ((50, 110, 111, 1), (31, 438, 34.9, 67, 49.19)),
    4: ((100, 150, 111, 1), (23, 558, 46.7, 66, 49.44)),
    5: ((170, 200, 111, 1), (10, 724, 62.7, 65, 49.87)),
    6: ((200, 200, 111, 1), (5, 827, 72.7, 66, 49.66)),
    7: ((250, 200, 111, 1), (-3, 907, 80.3, 64, 50.08)),
    8: ((50, 110, 166, 1), (None, 584, 47.5, 105, 82)),
    9: ((50, 110, 190, 1), (None, 975, 84.9, 73, 55.36)),
    10: ((50, 110, 111, 2), (29, 456, 36.8, 67, 49.56)),
    11: ((50, 110, 111, 3), (29, 482, 39.5, 69, 49.35)),
    12: ((50, 110, 111, 4), (29, 507, 42.1, 69, 48.57)),
    13: ((50, 110, 111, 5), (29, 541, 45.3, 70, 48.93)),
}
CHECKED_INSERTIONS = 55
# Scheme 9 carried further, to see where the reconstruction does jam.
OVERLOADS = (250, 300, 400)


def timetable_for(scenario: StationScenario, trains: int, combined: int) -> list[Train]:
    """Extra trains are spread over the day. The first 55 delay no train; the rest go in unchecked."""
    planner, timetable = Planner(scenario), scenario.timetable
    for front, rear in more_pairs(planner, timetable)[: combined - 1] if combined > 1 else []:
        timetable = paired(timetable, front, rear)
    if not (extra := trains - len(timetable)):
        return timetable
    mix, wishes = Mix(planner, timetable), scattered_arrivals(planner, extra)
    extras = np.column_stack([apportion(mix.shares, extra), wishes])
    extras[:CHECKED_INSERTIONS] = spread(mix, wishes[:CHECKED_INSERTIONS])
    added = mix.trains(extras.tolist())
    run_once(planner, timetable).confirm(added[:CHECKED_INSERTIONS])
    return [*timetable, *added]


def run_scheme(reversal_min: int, combination_min: int, trains: int, combined: int) -> dict[str, Any]:
    times = {"reversal_min": reversal_min, "combination_min": combination_min}
    scenario = load_station("ciyaowan", {"operations": times, "variation": None})
    simulation = simulate_station(with_timetable(scenario, timetable_for(scenario, trains, combined)))
    counts = simulation.statistics
    return (
        times
        | {"trains": counts.trains, "combinations": counts.combinations, "held_outside": counts.held_outside}
        | {"jam": simulation.jam is not None}
        | {name: round(getattr(counts, name), 1) for name in STATISTICS}
    )


def schemes() -> Iterator[dict[str, Any]]:
    for scheme, (inputs, printed) in TABLE_4.items():
        paper = {f"paper_{name}": value for name, value in zip(STATISTICS, printed, strict=True)}
        yield {"scheme": scheme} | run_scheme(*inputs) | paper
    for trains in OVERLOADS:
        yield run_scheme(50, 110, trains, 1)


def trends(table: pl.DataFrame, prefix: str) -> dict[str, bool]:
    """Each part of the paper's four trends, judged by the same rule on its figures and on ours."""

    def along(statistic: str, *numbers: int) -> pl.Series:
        return table.filter(pl.col("scheme").is_in(numbers))[prefix + statistic]

    def rises(values: pl.Series) -> bool:
        return bool((values.diff() > 0).all())

    def within_a_tenth(values: pl.Series) -> bool:
        return bool(((values / values[0] - 1).abs() < 0.1).all())

    advance, occupied, _, uses, uses_sd = STATISTICS
    longer, combining = range(1, 8), (3, 10, 11, 12, 13)
    return {
        "1 to 7: occupation rises": rises(along(occupied, *longer)),
        "1 to 7: advance falls": rises(-along(advance, *longer)),
        "1 to 7: advance turns negative": along(advance, 7).item() < 0,
        "1 to 7: switch uses stay within 10%": within_a_tenth(along(uses, *longer)),
        "3 to 8: occupation, uses and spread rise": all(
            rises(along(s, 3, 8)) for s in (occupied, uses, uses_sd)
        ),
        "8 to 9: occupation jumps by over a quarter": along(occupied, 9).item()
        > 1.25 * along(occupied, 8).item(),
        "8 to 9: switch uses fall": rises(-along(uses, 8, 9)),
        "3, 10 to 13: occupation rises": rises(along(occupied, *combining)),
        "3, 10 to 13: switch uses rise by under 10%": rises(along(uses, 3, 13))
        and within_a_tenth(along(uses, *combining)),
    }


def main() -> None:
    table = pl.DataFrame(schemes(), infer_schema_length=None)
    write_table(table, RESULTS / "station-schemes.csv")
    print_table(table.select("scheme", "trains", "combinations", "jam", *STATISTICS), "The reconstruction")
    print_table(table.drop_nulls("scheme").select("scheme", pl.col("^paper_.*$")), "Table 4")
    ours, theirs = trends(table, ""), trends(table, "paper_")
    print_table([{"trend": trend, "paper": theirs[trend], "here": ours[trend]} for trend in ours], "Trends")


if __name__ == "__main__":
    main()
