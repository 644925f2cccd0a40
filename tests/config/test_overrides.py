import itertools
import tomllib

import numpy as np
import pytest

from fastyard.config import parse_settings
from fastyard.config.keys import leaves
from fastyard.errors import InputError
from fastyard.examples import example_path
from fastyard.port.scenario import Scenario, load_scenario
from tests.warning_codes import warns


def with_settings(*settings):
    return load_scenario("coal-port", parse_settings(settings))


def test_a_value_is_toml_or_a_bare_word_or_none():
    settings = ["a=1.5", "b = gamma", 'c="none"', "d=None", "e=[1, 2]", "f={ dist = 'fixed' }"]
    assert parse_settings(settings) == {
        "a": 1.5,
        "b": "gamma",
        "c": "none",
        "d": None,
        "e": [1, 2],
        "f": {"dist": "fixed"},
    }


def test_choosing_one_alternative_drops_the_other():
    scenario = with_settings("demand.trains_per_h=2", "unloading.dist=fixed", "arrivals.dist=gamma")
    assert (scenario.demand.mt_per_year, scenario.unloading.sd_min, scenario.arrivals.cv) == (None, None, 1)
    assert list(scenario.sweep) == ["yard.crews", "yard.tipplers"]


def test_sweeping_one_alternative_stops_the_sweep_of_the_other():
    assert "demand.mt_per_year" not in with_settings("sweep.demand.trains_per_h=[1, 2]").sweep


def test_none_unsets_a_key():
    assert with_settings("yard.tracks=5").with_values({"yard.tracks": None}).yard.tracks is None


@pytest.mark.filterwarnings("ignore::fastyard.FastyardWarning")
def test_a_plain_number_of_wagons_can_gain_a_spread():
    wagons = with_settings(
        "trains.wagons=40", "trains.wagons.dist=gamma", "trains.wagons.cv=0.1"
    ).trains.wagons
    assert (wagons.mean, wagons.dist, wagons.cv) == (40, "gamma", 0.1)


def test_numpy_values_and_ranges_are_accepted():
    scenario = load_scenario(
        overrides={
            "yard.crews": np.int64(5),
            "sweep.arrivals.cv": np.linspace(0, 1, 3),
            "sweep.yard.tracks": range(2, 4),
        }
    )
    assert scenario.sweep["arrivals.cv"] == [0, 0.5, 1]
    assert Scenario.from_dict(scenario.to_dict()) == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("crews = 4", "crew = 4", "unknown key yard.crew. Did you mean 'crews'?"),
        ("crews = 4", "", "yard.crews is missing"),
        ("crews = 4", "crews = 4.5", "should be a whole number"),
        ("crews = 4", "crews = true", "should be a whole number"),
        ("crews = 4", "crews = ", "not valid TOML"),
        ("cv = 1.0", "sd_min = 3", "takes cv, so sd_min does not apply"),
        ("operating_days = 365", "trains_per_h = 2", "exactly one of"),
        ("seed = 1", "tipplers = 1", "It belongs in [yard]"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text(example_path("coal-port").read_text().replace(old, new))
    with pytest.raises(InputError, match=r"mine\.toml") as refusal:
        load_scenario(path)
    assert message in str(refusal.value)


TRIANGULAR = ["unloading.dist=triangular", "unloading.least_min=60", "unloading.likeliest_min=90"]


@pytest.mark.filterwarnings("ignore::fastyard.FastyardWarning")
@pytest.mark.parametrize(
    ("settings", "key", "value"),
    [
        (["unloading.base_min=80", "unloading.greatest_min=150", *TRIANGULAR], "unloading.base_min", 80),
        (["unloading.base_min=80", "unloading.greatest_min=150", *TRIANGULAR], "unloading.per_wagon_min", 0),
        (
            ["sweep.unloading.base_min=[70, 80]", "unloading.greatest_min=150", *TRIANGULAR],
            "sweep.unloading.base_min",
            [70, 80],
        ),
        (["unloading.base_min=80", "unloading={dist='exponential'}"], "unloading.base_min", 80),
        (["trains.wagons.cv=0.1", "trains.wagons.dist=gamma", "trains.wagons=40"], "trains.wagons.cv", 0.1),
        (["sweep.yard.tracks=[8, 9]", "sweep={'yard.crews'=[4]}"], "sweep.yard.tracks", [8, 9]),
    ],
)
def test_settings_that_agree_give_one_scenario_in_any_order(settings, key, value):
    first, *others = (with_settings(*order) for order in itertools.permutations(settings))
    assert dict(leaves(first.to_dict()))[key] == value
    assert all(other == first for other in others)


@pytest.mark.parametrize(
    ("settings", "dropped"),
    [
        (["unloading={dist='fixed'}"], "drops unloading.base_min, unloading.per_wagon_min."),
        (["unloading={dist='fixed'}", "unloading.base_min=5"], "drops unloading.per_wagon_min."),
        (["yard.tracks=9", "run={trains=50}", "run.seed=1"], None),
        (["run.seed=7", "run={seed=2, trains=50}"], None),
        (["arrivals={dist='fixed'}", "departure_service={}", "sweep={}"], None),
        (["demand.mt_per_year=40", "demand.trains_per_h=2"], "demand.mt_per_year is dropped"),
    ],
)
def test_settings_name_the_keys_that_they_drop_and_a_program_is_not_told(settings, dropped, recwarn):
    load_scenario("coal-port", {str(key): value for key, value in parse_settings(settings).items()})
    assert not recwarn
    with_settings(*settings)
    assert [(found.message.code, dropped in str(found.message)) for found in recwarn] == (
        [("keys-dropped", True)] if dropped else []
    )


def test_a_plain_number_of_wagons_names_the_spread_that_it_drops():
    varied = with_settings("trains.wagons.dist=gamma", "trains.wagons.cv=0.1")
    with warns("keys-dropped") as caught:
        varied.with_values(parse_settings(["trains.wagons=40"]))
    assert "trains.wagons.dist, trains.wagons.cv" in str(caught[0].message)


def test_a_key_that_only_the_sweep_sets(cli):
    settings = ["--set=yard.tracks_for_empties=2", "--set=run.trains=100", "--set=sweep.yard.tracks=[8,9]"]
    swept = cli("sweep", "coal-port", "--out", "r", "--set=sweep={'yard.crews'=[4]}", *settings, "--json")
    assert swept.json["rows_added"] == 32
    assert "[keys-dropped]" not in swept.err
    assert "no longer has demand.mt_per_year, yard.tipplers" in swept.err
    assert "yard.tracks = 8" in cli("simulate", "coal-port", *settings).err
    refused = cli("sweep", "coal-port", "--out", "s", *settings, "--set=sweep.yard.tracks=[8,'none']")
    assert refused.code == 2 and "needs tracks" in refused.err


def test_the_sweep_does_not_excuse_a_scenario_that_contradicts_itself():
    data = load_scenario().to_dict()
    data["demand"] = {"trains_per_h": 2}
    data["yard"]["tracks_for_empties"] = 2
    with pytest.raises(InputError, match="needs tracks"):
        Scenario.from_dict(data)
    data["sweep"]["yard.tracks"] = {"from": 8, "to": 9}
    with warns("taken-from-sweep"):
        scenario = Scenario.from_dict(data)
    assert (scenario.yard.tracks, scenario.demand.trains_per_h) == (8, 2)


def test_a_time_of_day_stays_text_under_any_version_of_toml(monkeypatch):
    loads = tomllib.loads
    # TOML 1.1 lets a time leave out its seconds.
    monkeypatch.setattr(tomllib, "loads", lambda text: loads(text.replace("05:30", "05:30:00")))
    settings = ["a=05:30", "b=[05:30, 06:00:30]", "c={ start_min = 05:30 }", "name=2030-01-01"]
    assert parse_settings(settings) == {
        "a": "05:30",
        "b": ["05:30", "06:00:30"],
        "c": {"start_min": "05:30"},
        "name": "2030-01-01",
    }
