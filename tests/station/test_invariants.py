import dataclasses

import polars as pl
import pytest
from hypothesis import given, settings

from fastyard.station import load_station, simulate_station
from tests.station.checker import Check
from tests.station.stations import check, pair, small, stations, train


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"operations.reversal_min": 250},
        {"operations.combination_min": 0},
        {"run.days": 2},
        {"run.step_min": 5},
    ],
    ids=str,
)
def test_the_example_keeps_every_invariant(overrides):
    check(simulate_station(load_station(overrides=overrides | {"variation": None})))


@settings(max_examples=120)
@given(stations())
def test_random_stations_keep_every_invariant(scenario):
    simulation = check(simulate_station(scenario))
    arrivals = simulation.events.filter(operation="arrive", resource_type="track")
    trains = simulation.trains.filter(~pl.col("kind").is_in(["locomotive", "originating"]))
    assert sorted(simulation.trains["train"]) == sorted(each.train for each in scenario.timetable)
    assert sorted(arrivals.select("train", "resource", "start_min").rows()) == sorted(
        trains.filter(pl.col("status") != "held_outside").select("train", "track", "arrival_min").rows()
    )
    if simulation.jam:
        explained = simulation.jam.waiting.filter(~pl.col("waits_for").is_in(["maintenance", "partner"]))
        assert simulation.jam.waiting.height and not explained["held_by"].has_nulls()


@pytest.mark.parametrize(
    ("row", "change"),
    [
        (0, {"track": "B"}),
        (0, {"arrival_route": "West-3-A"}),
        (1, {"planned_arrival_min": 29}),
        (2, {"stop_min": 8}),
    ],
)
def test_the_checker_notices_a_broken_pin_a_late_start_or_an_overstay(row, change):
    trains = [
        train("P", 10),
        train("S", 30, "originating", "A East"),
        train("E", 50, "terminating", "West A", stop_min=9),
    ]
    simulation = check(
        simulate_station(
            small(*trains, throats__left__links={"West": ["1", "3"], "1": ["A", "B"], "3": ["A"]})
        )
    )
    file = simulation.scenario.to_dict()
    file["timetable"][row] |= change
    with pytest.raises(AssertionError):
        Check(file, simulation.events.rows(), dataclasses.asdict(simulation.statistics))


def shift(name, minutes):
    times = pl.col("start_min", "end_min")
    return lambda rows: rows.with_columns(times + minutes * (pl.col("train") == name))


def move_to_b(rows):
    return rows.with_columns(
        resource=pl.when(train="P").then(pl.col("resource").str.replace("A", "B")).otherwise("resource")
    )


@pytest.mark.parametrize(
    "tamper",
    [
        shift("P", 1),
        shift("P", -1),
        shift("P", 0.5),
        shift("S", -1),
        shift("R", 2),
        move_to_b,
        lambda rows: rows.filter(pl.col("train") != "S"),
        lambda rows: rows.filter(pl.col("operation") != "couple"),
        lambda rows: rows.filter(pl.col("operation") != "wait"),
        lambda rows: rows.filter(pl.col("resource") != "2"),
        lambda rows: rows.with_columns(pl.col("operation").replace("inspect", "tail_work")),
        lambda rows: rows.with_columns(pl.col("resource").replace("East-2-A", "Branch-2-A")),
        lambda rows: pl.concat([rows, rows.filter(train="P").with_columns(train=pl.lit("ghost"))]),
    ],
)
def test_the_checker_notices_a_false_row(tamper):
    trains = [train("P", 10), train("S", 11, "stopping", stop_min=9), *pair("F", "R", 40, 50)]
    simulation = check(simulate_station(small(*trains)))
    with pytest.raises(AssertionError):
        Check(
            simulation.scenario.to_dict(),
            tamper(simulation.events).rows(),
            dataclasses.asdict(simulation.statistics),
        )
