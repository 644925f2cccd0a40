"""What a user of the port's functions meets: their arguments, their printing and their documentation."""

import dataclasses
import re

import polars as pl
import pytest
import tomli_w

import fastyard
from fastyard import (
    FastyardWarning,
    InputError,
    Scenario,
    estimate,
    load_scenario,
    replay,
    simulate,
    train_log,
)
from fastyard.port.rows.metrics import INPUTS, METRICS
from tests.port.support import example

TRAINS = pl.DataFrame({"arrival_min": [0, 10, 15], "unloading_min": [60, 90, 60]})
ANSWERS = {
    "load_scenario": lambda source: load_scenario(source).to_dict(),
    "simulate": lambda source: simulate(source).metrics,
    "replay": lambda source: replay(source, TRAINS).metrics,
    "train_log": lambda source: train_log(source, TRAINS).rows(),
    "estimate": lambda source: estimate(source).metrics,
}


@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_a_name_a_path_and_a_loaded_scenario_give_one_answer(answer, tmp_path):
    loaded, path = load_scenario("richards-bay"), tmp_path / "port.toml"
    path.write_text(tomli_w.dumps(loaded.to_dict()))
    assert answer("richards-bay") == answer(path) == answer(str(path)) == answer(loaded)


@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_anything_else_is_refused(answer):
    for source in (None, 7, {"yard": {}}, TRAINS, "terminal", "absent.toml", fastyard.load_terminal()):
        with pytest.raises(InputError):
            answer(source)


def test_recorded_trains_are_a_frame_or_a_file(tmp_path):
    TRAINS.write_csv(tmp_path / "log.csv")
    assert replay("coal-port", tmp_path / "log.csv").metrics == replay("coal-port", TRAINS).metrics
    assert train_log("coal-port", str(tmp_path / "log.csv")).equals(train_log("coal-port", TRAINS))
    for wrong in (7, TRAINS.to_dict(), TRAINS.lazy()):
        with pytest.raises(InputError, match="trains should be the path"):
            replay("coal-port", wrong)


@pytest.mark.parametrize(
    "column", [{"wagons": 50.5}, {"wagons": 10**10}, {"unloading_min": 1e300}, {"arrival_min": float("nan")}]
)
def test_a_frame_is_held_to_the_limits_of_a_file(column):
    with pytest.raises(InputError, match=next(iter(column))):
        replay("coal-port", TRAINS.with_columns(**column))


def test_a_column_with_no_values_is_drawn():
    empty = TRAINS.with_columns(wagons=None, arrival_service_min=None)
    assert replay("coal-port", empty).metrics == replay("coal-port", TRAINS).metrics


@pytest.mark.parametrize("function", [fastyard.read_trains, fastyard.calibrate])
def test_a_log_is_a_path_and_its_options_are_table_options(function):
    with pytest.raises(InputError, match="path of its file"):
        function(TRAINS)
    with pytest.raises(InputError, match="should be a TableOptions"):
        function("log.csv", options={"sheet": "May"})


def test_a_misspelt_column_of_a_frame_is_named():
    with pytest.warns(FastyardWarning, match="no column unloading_min.*'Unloading_mins'") as said:
        replay("coal-port", TRAINS.rename({"unloading_min": "Unloading_mins"}))
    assert said[0].filename == __file__


@pytest.mark.parametrize("fit", [7, {"form": "paper"}, "pyproject.toml"])
def test_from_python_a_message_names_no_flag(fit):
    with pytest.raises(InputError) as refusal:
        estimate("coal-port", fit=fit)
    assert "--" not in str(refusal.value)


@pytest.mark.filterwarnings("ignore::fastyard.FastyardWarning")
@pytest.mark.parametrize("using", ["surrogate", "refit", "published"])
@pytest.mark.parametrize(("tracks", "is_stable"), [(2, False), (3, True), (9, True)])
def test_estimate_and_simulate_agree_on_whether_the_tracks_keep_up(using, tracks, is_stable):
    scenario = example(yard__tracks=tracks, run__trains=2000, run__replications=1)
    simulated, estimated = simulate(scenario), estimate(scenario, using=using)
    assert estimated.stable == simulated.stable == is_stable
    assert estimated.metrics["yard_load"] == simulated.metrics["yard_load"]
    assert (estimated.metrics["stay_h"].mean is not None) == is_stable


def test_an_estimate_says_when_the_tracks_are_nearly_overloaded():
    with pytest.warns(FastyardWarning) as said:
        estimate(example(yard__tracks=3))
    assert "true stay may be far longer" in str(said[-1].message)


def test_a_wait_that_the_published_formulas_lack_has_its_reason():
    slow = example(demand__mt_per_year=2, unloading__base_min=700, yard__tipplers=1)
    with pytest.warns(FastyardWarning) as said:
        result = estimate(slow, using="published")
    assert result.stable and result.metrics["stay_h"].mean is None
    assert "no wait for this yard" in str(said[-1].message)


@pytest.mark.filterwarnings("ignore:.*outside its domain")
@pytest.mark.parametrize("function", [simulate, estimate])
def test_a_result_prints_its_answer_and_little_else(function):
    result = function(example(name="<i>Quay", run__trains=2000))
    assert f"A train stays {result.metrics['stay_h'].mean:.2f} h" in repr(result) and len(repr(result)) < 900
    assert "&lt;i&gt;Quay, 50 Mt a year: 4 crews, 5 tipplers" in result._repr_html_()
    assert "Overloaded: the load on the crews is 1.427" in str(function(example(yard__crews=2)))


@pytest.mark.parametrize("kind", ["Simulation", "Estimate", "Fit", "Calibration", "Scenario"])
def test_help_describes_every_field(kind):
    kind = getattr(fastyard, kind)
    names = Scenario.model_fields if kind is Scenario else [field.name for field in dataclasses.fields(kind)]
    public = {name for name in names if not name.startswith("_")} - {"model"}
    if kind is fastyard.Simulation:
        public |= {*INPUTS, *METRICS}
    assert public <= set(re.findall(r"\w+", kind.__doc__.partition("Attributes")[2]))
