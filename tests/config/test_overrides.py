import numpy as np
import pytest

from fastyard.config import parse_settings
from fastyard.errors import InputError
from fastyard.examples import example_path
from fastyard.port.scenario import Scenario, load_scenario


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
