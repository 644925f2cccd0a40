import json
import re
from pathlib import Path

import pytest

import fastyard
from tests.interface import breaks, commands, describe, losses, models, outputs, resolve

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).with_name("released").glob("*.json"))
}


def test_the_public_names_exist_and_are_documented():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", page)) | {"__version__"}
    assert set(fastyard.__all__) - documented == set()
    assert all(getattr(fastyard, name) is not None for name in fastyard.__all__)
    in_first_columns = " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", in_first_columns)) <= set(fastyard.__all__)


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_keeps_its_parameters_and_fields(release):
    names = RELEASES[release]["names"]
    assert "fastyard.sweep:run_points" in names
    faults = {name: list(breaks(was, describe(resolve(name)))) for name, was in names.items()}
    if release == "ac87942":
        # Sizing by simulation confirms its tracks unless told not to. True and False mean what they did.
        faults["fastyard:size"].remove("confirm_tracks=False is gone, or has another default")
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_keeps_its_arguments_and_flags(release):
    released, today = RELEASES[release]["commands"], commands()
    assert "fastyard sweep" in released
    faults = {name: list(breaks(was, today[name])) for name, was in released.items()}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(("part", "look"), [("models", models), ("outputs", outputs)])
def test_every_released_key_column_and_json_field_is_kept(part, look):
    today = look()
    faults = {
        (release, name): list(losses(was, today[name]))
        for release, record in RELEASES.items()
        for name, was in record.get(part, {}).items()
    }
    assert len(faults) >= len(today) > 0
    assert {name: found for name, found in faults.items() if found} == {}


def test_the_api_page_owns_to_every_name_that_is_held_fixed():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    names = {name.partition(":")[2] for record in RELEASES.values() for name in record["names"]}
    assert {name for name in names if not re.search(rf"[`.]{name}`", page)} == set()


def test_a_lost_key_or_a_newly_required_one_is_noticed():
    released = ["yard", "yard.crews", "yard.crews!", "yard.loop_min", "yard.loop_min=0"]
    kept = ["yard", "yard.crews", "yard.loop_min", "yard.loop_min=0", "fleet", "fleet.sets", "fleet.sets!"]
    assert list(losses(released, kept)) == []
    assert list(losses(released, [*kept[:3], "yard.loop_min=5"])) == ["yard.loop_min=0"]
    assert list(losses(released, [*kept, "yard.sidings!"])) == ["yard.sidings!"]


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
