"""How often sizing gives the answer of a very long run, or else says that its answer is a close call."""

import warnings
from pathlib import Path

import polars as pl

from fastyard import FastyardWarning, load_scenario, size
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Yard, together

ROOT = Path(__file__).parents[2]
SEEDS = list(range(1, 101))
RUN = {"trains": 20_000, "replications": 16}
VERY_LONG_RUN = {"trains": 500_000, "replications": 16, "seed": 0}
ANSWER = ("crews", "tipplers", "confirmed_tracks")

PORTS = {
    "The example at 50 Mt": {"demand.mt_per_year": 50},
    "The example at 70 Mt": {"demand.mt_per_year": 70},
    "40 Mt, with breakdowns, quiet weekends and a night shift": {
        "demand.mt_per_year": 40,
        "breakdowns": {"between_h": 60, "repair_min": 120, "dist": "exponential"},
        "arrivals.by_weekday": [5, 5, 5, 5, 5, 4, 3],
        "yard.crew_roster": [3] * 6 + [5] * 16 + [3] * 2,
    },
}
POOLS = {"yard.crews": {"from": 3, "to": 6}, "yard.tipplers": {"from": 3, "to": 7}}


def measure(name: str, settings: dict) -> dict:
    port = load_scenario("coal-port", {"sweep": POOLS} | settings)
    very_long = port.with_values({"run": VERY_LONG_RUN})
    truth = size(very_long).designs.select(ANSWER).row(0)
    found = size(port.with_values({"run": RUN, "sweep": POOLS | {"run.seed": SEEDS}})).designs

    # Each yard that a seed gave, with its own split, is judged by the very long run too.
    yards = [Yard(*row) for row in found.select(*ANSWER, "tracks_for_empties").rows()]
    judge, right = Judge(very_long), [yard for yard in dict.fromkeys(yards) if yard[:3] == truth]
    passing = [verdict.yard for verdict in judge.verdicts(right, Effort.FULL) if verdict.passes]
    capacities = judge.answer(together(capacity_of(judge, yard) for yard in passing))
    headroom = {yard: (most.low + most.high) / 2 for yard, most in zip(passing, capacities, strict=True)}

    true_headroom = pl.Series([headroom.get(yard) for yard in yards], dtype=pl.Float64)
    is_equal = pl.lit(true_headroom).is_not_null()
    is_marked = pl.col("tracks_within_noise") | pl.col("limit_within_noise") | ~pl.col("gap_exceeds_noise")
    is_covered = pl.lit(true_headroom).is_between("headroom_mt_per_year_low", "headroom_mt_per_year_high")
    counts = found.select(
        seeds=pl.len(),
        equal=is_equal.sum(),
        close_calls=is_marked.sum(),
        equal_or_close_call=(is_equal | is_marked).sum(),
        headroom_covered=is_covered.sum(),
    )
    return {"port": name, **dict(zip(ANSWER, truth, strict=True)), **counts.row(0, named=True)}


def main() -> None:
    warnings.simplefilter("ignore", FastyardWarning)
    rows = []
    for name, settings in PORTS.items():
        rows.append(measure(name, settings))
        print(rows[-1], flush=True)
    pl.DataFrame(rows).write_csv(ROOT / "results/sizing-verdicts.csv")
    print("Wrote results/sizing-verdicts.csv")


if __name__ == "__main__":
    main()
