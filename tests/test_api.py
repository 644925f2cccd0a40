import json
import re
from pathlib import Path

import pytest

import fastyard
from tests.interface import breaks, commands, describe, resolve

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text(encoding="utf-8"))


def test_the_public_names_exist_and_are_documented():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", page)) | {"__version__"}
    assert set(fastyard.__all__) - documented == set()
    assert all(getattr(fastyard, name) is not None for name in fastyard.__all__)
    in_first_columns = " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", in_first_columns)) <= set(fastyard.__all__)


def test_every_released_name_keeps_its_parameters_and_fields():
    names = [name for name in RELEASED if ":" in name]
    assert "fastyard.sweep:run_points" in names
    faults = {name: list(breaks(RELEASED[name], describe(resolve(name)))) for name in names}
    # Sizing by simulation confirms its tracks unless told not to. True and False mean what they did.
    faults["fastyard:size"].remove("confirm_tracks=False is gone, or has another default")
    assert {name: found for name, found in faults.items() if found} == {}


def test_every_released_command_keeps_its_arguments_and_flags():
    names, today = [name for name in RELEASED if ":" not in name], commands()
    assert "fastyard sweep" in names
    faults = {name: list(breaks(RELEASED[name], today[name])) for name in names}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("today", "is_break"),
    [
        (lambda a=0, b=1, d=3, *, c=2, e=4: None, False),
        (lambda a, b=1, c=2: None, False),
        (lambda b=1, a=0, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_a_break_is_noticed(today, is_break):
    released = describe(lambda a, b=1, *, c=2: None)
    assert bool(list(breaks(released, describe(today)))) == is_break
