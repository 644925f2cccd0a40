"""What a user of the terminal's functions meets: their arguments, their printing and their documentation."""

import dataclasses
import doctest
import importlib
import pkgutil
import re

import numpy as np
import pytest

from fastyard import TERMINAL, InputError, load_scenario, terminal
from fastyard.examples import example_path
from fastyard.sweep.model import Points
from fastyard.terminal import load_terminal, size_terminal, worked_sheet

MODULES = [
    importlib.import_module(f"fastyard.terminal.{m.name}") for m in pkgutil.iter_modules(terminal.__path__)
]


def test_a_name_a_path_and_a_loaded_terminal_give_one_answer():
    loaded = load_terminal()
    plan = size_terminal(loaded)
    for source in ("terminal", example_path("terminal"), str(example_path("terminal")), loaded):
        assert size_terminal(source) == plan
        assert worked_sheet(source).equals(worked_sheet(plan))
        assert load_terminal(source, {"shunting.locos": 3}).shunting.locos == 3


@pytest.mark.parametrize("function", [load_terminal, size_terminal, worked_sheet])
def test_anything_else_is_refused(function):
    for source in (None, 7, {"trips": {}}, "coal-port", "absent.toml", load_scenario()):
        with pytest.raises(InputError):
            function(source)


def test_a_plan_prints_its_answers_and_little_else():
    plan = size_terminal(load_terminal(overrides={"name": "<i>Quay"}))
    assert len(repr(plan)) < 1200 and "4 to PK1, 3 to PK2, 6 to port" in str(plan)
    assert "&lt;i&gt;Quay" in plan._repr_html_() and "4 tracks in a flat yard" in plan._repr_html_()


def test_many_loading_points_print_briefly():
    point = {"wagons_per_day": 100, "technical_h": 1.2, "running_h": 0.2}
    points = [point | {"name": f"P{number}"} for number in range(500)]
    text = repr(size_terminal(load_terminal(overrides={"trips.points": points, "trips.loco_budget_h": None})))
    assert len(text) < 1500 and f"{5 * 488:,} to the other points" in " ".join(text.split())


def test_the_docstring_examples():
    outcomes = [doctest.testmod(module) for module in MODULES]
    assert sum(outcome.attempted for outcome in outcomes) >= 10
    assert not any(outcome.failed for outcome in outcomes)


def test_every_field_of_an_answer_is_described():
    classes = {item for module in MODULES for item in vars(module).values() if dataclasses.is_dataclass(item)}
    answers = [kind for kind in classes if kind.__module__.startswith("fastyard.terminal")]
    assert len(answers) > 20
    for kind in answers:
        described = re.findall(r"\w+", kind.__doc__.partition("Attributes")[2])
        assert {field.name for field in dataclasses.fields(kind)} <= set(described), kind


@pytest.mark.parametrize(
    ("values", "swept", "in_doubt"),
    [
        ({}, "shunting.locos", False),
        ({"handling.train.wagons": 61}, "shunting.locos", True),
        ({"handling.train.placements": 4}, "shunting.locos", True),
        ({"handling.train.placements": 4, "handling.train.loading_h": 2}, "shunting.locos", False),
        ({}, "handling.train.wagons", True),
    ],
)
def test_an_old_sweep_is_doubted_only_if_a_placement_may_be_partly_full(values, swept, in_doubt):
    points = Points(2, {swept: np.array([20, 30])})
    assert bool(TERMINAL.doubt_old_rows(1, load_terminal(overrides=values), points)) == in_doubt
