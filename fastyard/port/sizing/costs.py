"""What a design costs a year."""

import polars as pl

from fastyard.port.scenario import Scenario
from fastyard.port.sizing.search import numbers_at
from fastyard.port.traffic import traffic_of
from fastyard.sweep import Points

_PRICES = [f"costs.{name}" for name in ("crew_per_year", "tippler_per_year", "track_per_year", "train_per_h")]


def has_costs(scenario: Scenario, points: Points) -> bool:
    """Whether any price is given, in `[costs]` or in `[sweep]`."""
    return any(prices.any() for prices in numbers_at(scenario, points, _PRICES))


def cost_per_year(scenario: Scenario, points: Points) -> pl.Expr:
    """Staff, equipment, and the hours that trains stay, for a frame with a row for each of the points."""
    crew, tippler, track, train_hour = map(pl.Series, numbers_at(scenario, points, _PRICES))
    departure_crews, yard_tracks, days = map(
        pl.Series,
        numbers_at(scenario, points, ["yard.departure_crews", "yard.tracks", "demand.operating_days"]),
    )
    trains_per_year = pl.Series(traffic_of(scenario, points).trains_per_h) * 24 * days
    # A finite yard is paid for whole, however few of its tracks are in use.
    tracks = pl.when(yard_tracks > 0).then(yard_tracks).otherwise("tracks")
    return (
        (pl.col("crews") + departure_crews) * crew
        + pl.col("tipplers") * tippler
        + tracks * track
        + pl.col("stay_h") * trains_per_year * train_hour
    )
