import math
import warnings

import pytest

from fastyard.terminal import load_terminal, size_terminal, worked_sheet

PYTHON = {"²": "**2", "^": "**", "×": "*", "−": "-", "≤": "<=", "√": "sqrt"}

VARIANTS = [
    {},
    # No two inputs are alike and none is 0 or 1, so that a formula cannot name the wrong one unseen.
    {
        "safety_factor": 1.5,
        "handling.vehicle.equipment_t_per_h": [120, 170],
        "handling.train.wagons": 63,
        "pace.ship.departures.fill_ratio": 0.55,
        "transfers.wagon_length_m": 29,
        "cutting.method": "kicks",
        "sorting.switches": 3,
        "sorting.plain_hump.fixed_min": [2, 3, 4.5, 1.5],
        "sorting.destinations": 9,
        "shunting.locos": 2,
        "shunting.consist_parts": 1.7,
        "shunting.sorting_tracks": 5,
        "shunting.service_cv": 0.27,
        "shunting.areas.quay.wagons_per_day": 150,
        "receiving.departures_per_day": 11,
        "receiving.arrival_processing_h": 0.6,
        "trips.shipment_h": 0.7,
        "trips.loco_cost_per_h": 8,
        "trips.points.PK1.distance_km": 6,
        "trips.points.PK1.speed_km_per_h": 25,
        "trips.points.PK2.wagon_cost_per_h": 0.17,
    },
    {"handling.train.placements": 7},
    {"handling.train.loading_h": 2.9, "handling.train.wagons": 47},
    {"fixed_breaks_h": 12, "receiving.exits.main.other_traffic_load": 1},
    {
        "transfers.transfers_per_day": 7.5,
        "shunting.breakup_h": 0.3,
        "shunting.areas.quay.group_makeup_h": 0.2,
        "handling": {"train": {"wagons": 50, "placements": 2, "loading_h": 3}},
        "pace": {"throughput": {"delivered_t_per_day": 5, "approach_t_per_day": 4}},
        "trips.wagon_cost_per_h": None,
        "trips.points.port.wagons_per_day": 0,
    },
]


def sheet_of(values):
    with warnings.catch_warnings(action="ignore"):
        return worked_sheet(size_terminal(load_terminal(overrides=values)))


@pytest.mark.parametrize("values", VARIANTS)
def test_the_working_gives_the_value(values, monkeypatch):
    monkeypatch.setattr("fastyard.terminal.working.format_number", repr)
    steps = sheet_of(values).drop_nulls(["formula", "value"])
    assert steps.height > 50
    for name, working, value in steps.select("name", "working", "value").iter_rows():
        for sign, python in PYTHON.items():
            working = working.replace(sign, python)
        assert eval(working, {"sqrt": math.sqrt, "ceil": math.ceil}) == pytest.approx(value, rel=1e-12), name


def test_a_name_that_reads_as_a_formula_stays_text():
    steps = sheet_of({"trips.points.PK1.name": "trips = 1 / 0"}).filter(part="Point trips = 1 / 0")
    assert steps["value"].equals(sheet_of({}).filter(part="Point PK1")["value"])


def test_a_measured_time_is_marked_as_given():
    step = sheet_of(VARIANTS[-1]).filter(section="shunting", name="breakup_h")
    assert step.select("formula", "working", "value", "unit").row(0) == (None, "given", 0.3, "h")
