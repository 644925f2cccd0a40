"""The sweep's functions as a program calls them: what they take, and how their results print."""

import pytest
import tomli_w

from fastyard import PORT, InputError, load_scenario
from fastyard.sweep import (
    draw_uncertain,
    forecast_sweep,
    grid_of,
    open_store,
    run_points,
    run_sweep,
    sensitivity,
    summarise,
    sweep_status,
)
from tests.sweep.toy import TOY, toy

SCENARIO = toy(
    sweep={"yard.crews": [1, 2]}, uncertainty={"yard.crews": {"low": 1, "high": 9}}, run={"replications": 2}
)
CALLS = {
    "run_sweep": lambda source: run_sweep(TOY, source, "out", overwrite=True).rows_added,
    "forecast_sweep": lambda source: forecast_sweep(TOY, source).rows,
    "run_points": lambda source: run_points(TOY, source).rows(),
    "sensitivity": lambda source: sensitivity(TOY, source, samples=128).mean,
    "summarise": lambda source: summarise(run_points(TOY, SCENARIO), TOY, scenario=source).rows(),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_path_stands_for_its_scenario_and_nothing_else_does(call, tmp_path):
    (tmp_path / "toy.toml").write_text(tomli_w.dumps(SCENARIO.to_dict()))
    assert call(tmp_path / "toy.toml") == call(SCENARIO)
    for wrong in (5, SCENARIO.to_dict(), load_scenario("coal-port"), "terminal"):
        with pytest.raises(InputError, match="toy scenario is needed"):
            call(wrong)


def test_a_name_needs_no_model_beside_it():
    assert grid_of("coal-port").count == grid_of(load_scenario("coal-port")).count > 1
    loaded = load_scenario("richards-bay")
    assert draw_uncertain("richards-bay", 4, 1).values(3) == draw_uncertain(loaded, 4, 1).values(3) != {}
    with pytest.raises(InputError, match="name of an example, not a value of type int"):
        grid_of(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_points("coal-port", PORT), "model must be a Model"),
        (lambda: run_sweep(TOY, SCENARIO, None), "path of a folder"),
        (lambda: run_sweep(TOY, SCENARIO, "out", part=(3, 2)), r"part=\(3, 2\): should be \(I, N\)"),
        (lambda: run_sweep(TOY, SCENARIO, "out", part=(1, 2), overwrite=True), "overwrite=True with part"),
        (lambda: open_store("nowhere"), r"run_sweep\(\) wrote"),
    ],
)
def test_messages_name_arguments_and_no_flags(call, message):
    with pytest.raises(InputError, match=message) as refusal:
        call()
    assert "--" not in str(refusal.value)


def test_results_print_for_people():
    assert "Rows to run: 4" in repr(forecast_sweep(TOY, SCENARIO))
    assert "Added 2 rows (200 trains)" in repr(run_sweep(TOY, SCENARIO, "<b>", part=(1, 2)))
    status = sweep_status("<b>")
    assert "Done: 50%: 2 of 4 rows" in repr(status)
    assert "&lt;b&gt;" in status._repr_html_() and "<b>" not in status._repr_html_()
    assert repr(sensitivity(TOY, SCENARIO, samples=128)).splitlines()[3].startswith("yard.crews")
