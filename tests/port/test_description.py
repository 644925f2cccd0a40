import re

import pytest

from fastyard import load_scenario
from fastyard.config.keys import value_at
from fastyard.display import money
from fastyard.port import description
from fastyard.printing import as_text

EXTRAS = {
    "trains": {
        "tonnes_per_wagon": 60,
        "classes": {"a": {"share": 3, "wagons": 40}, "b": {"share": 1, "wagons": 80, "tonnes_per_wagon": 70}},
    },
    "arrivals.by_weekday": [1, 1, 1, 1, 1, 0.5, 0.5],
    "arrivals.by_hour": [1] * 12 + [2] * 12,
    "departure_service": {"dist": "triangular", "least_min": 10, "likeliest_min": 20, "greatest_min": 60},
    "yard.departure_crews": 2,
    "yard.departure_crew_roster": [1] * 8 + [2] * 16,
    "yard.changeover_min": 5,
    "yard.loop_min": 12,
    "breakdowns": {"between_h": 100, "repair_min": 60, "dist": "gamma", "cv": 0.5},
    "stoppages": {"between_h": 500, "duration_min": 240},
    "costs": {"crew_per_year": 1.25e6, "tippler_per_year": 6e6, "track_per_year": 5e5, "train_per_h": 800},
}


def rows_of(scenario):
    (table,) = description.inputs(scenario)
    return {row["Input"]: row["Value"] for row in table.rows}


def numeric_keys(table, path=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from numeric_keys(value, f"{path}{key}.")
        elif type(value) in (int, float) and value:
            yield path + key


def test_every_number_of_the_port_shows_in_its_inputs():
    scenario = load_scenario("working-port", EXTRAS)
    tables = {
        name: table
        for name, table in scenario.to_dict().items()
        if name not in ("format", "run", "sizing", "plan", "options")
    }
    keys, before = list(numeric_keys(tables)), rows_of(scenario)
    assert len(keys) > 40
    for key in keys:
        value = value_at(tables, key)
        changed = value + 1 if type(value) is int else 0.9 * value
        assert rows_of(scenario.with_values({key: changed})) != before, key


def test_inputs_are_in_words_and_units():
    rows = rows_of(load_scenario("working-port", EXTRAS))
    assert not re.search(r"\w_\w|[a-z]\.[a-z]", " ".join([*rows, *rows.values()]))
    assert rows["Most crews on duty"] == "5 from 06:00 to 22:00; 3 from 22:00 to 06:00"
    assert rows["Relative traffic by month"] == "1 from March to November; 1.1 from December to February"
    assert rows["Trains of class “b”"] == "25% of the trains: 80 wagons of 70 t"
    assert rows["Departure service"] == "Triangular, 10 to 60 min with 20 the likeliest"
    assert rows["A crew"] == "1.25 million a year"
    assert rows["Demand, Mt a year"] == "36, 42 and 48"
    doubts = rows_of(load_scenario("richards-bay"))
    assert doubts["Unloading, time a wagon (min)"] == "Uniform: from 100% to 120% of its value"


def test_what_is_left_out_names_only_what_the_scenario_lacks():
    plain, working = (
        as_text(description.left_out(load_scenario(name))) for name in ("coal-port", "working-port")
    )
    assert "Stockpiles" in plain and "Stockpiles" in working
    assert "also assume" in plain and "also assume" not in working


@pytest.mark.parametrize(
    ("value", "currency", "text"),
    [
        (27_412_345, "A$", "A$ 27.4 million"),
        (999_700, None, "1 million"),
        (-512_345, "€", "−€ 512,000"),
        (1.234e9, "ZAR", "ZAR 1.23 billion"),
        (0.5, None, "0.5"),
    ],
)
def test_money_has_its_currency_and_three_digits(value, currency, text):
    assert money(value, currency) == text and money(value, currency).value == value
