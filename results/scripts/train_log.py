"""Makes up the tutorial's log of trains, fastyard/examples/train-log.csv. No real yard is behind it."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from fastyard.examples import FOLDER

FIRST_MONDAY = datetime(2026, 3, 2)
WEEKS = 8
MEAN_GAP_MIN = 60
GAP_SHAPE = 2  # of a gamma distribution: trains come more evenly than at random


def made_up_log(seed=1):
    random = np.random.default_rng(seed)
    span_min = WEEKS * 7 * 24 * 60
    gaps_min = random.gamma(GAP_SHAPE, MEAN_GAP_MIN / GAP_SHAPE, 2 * span_min // MEAN_GAP_MIN)
    arrivals_min = [round(minute) for minute in gaps_min.cumsum() if minute < span_min]
    wagons = random.normal(50, 4, len(arrivals_min)).round().astype(int)

    def service_min(base_min, per_wagon_min, cv):
        noise = random.gamma(cv**-2, cv**2, len(wagons))
        return ((base_min + per_wagon_min * wagons) * noise).round().astype(int)

    return pl.DataFrame(
        {
            "Arrived": [f"{FIRST_MONDAY + timedelta(minutes=at):%Y-%m-%d %H:%M}" for at in arrivals_min],
            "Wagons": wagons,
            "Arrival inspection (min)": service_min(20, 0.6, 0.15),
            "Tipping (min)": service_min(25, 1.5, 0.12),
            "Brake test (min)": service_min(15, 0.5, 0.15),
        }
    )


if __name__ == "__main__":
    made_up_log().write_csv(FOLDER / "train-log.csv")
