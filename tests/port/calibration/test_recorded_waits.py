"""Logs with starts, from a plain loop over tipplers that shares nothing with the simulator."""

import warnings
from datetime import date

import numpy as np
import polars as pl
import pytest

from fastyard import TableOptions, calibrate, load_scenario, simulate, train_log
from fastyard.port.calibration.recorded_waits import find_tipplers
from fastyard.tables import write_table
from tests.warning_codes import warns


def worked(tipplers=1, changeover_min=20, load=0.65, count=3_000, seed=1, approach_min=0, closed_min=0):
    """Poisson trains that unload in about 80 minutes. No train starts in the first `closed_min` of a day."""
    rng = np.random.default_rng(seed)
    changeovers_min = (
        changeover_min(rng, count) if callable(changeover_min) else np.full(count, changeover_min)
    )
    arrivals_min = rng.exponential((80 + changeovers_min.mean()) / tipplers / load, count).cumsum()
    minutes, free_min, starts_min = rng.gamma(25, 80 / 25, count), [0.0] * tipplers, []
    for arrival_min, busy_min in zip(arrivals_min, minutes + changeovers_min, strict=True):
        start_min = max(arrival_min + approach_min, min(free_min))
        starts_min.append(start_min + max(closed_min - start_min % 1440, 0))
        free_min[free_min.index(min(free_min))] = starts_min[-1] + busy_min
    times = {"unloading_start_min": starts_min, "unloading_end_min": starts_min + minutes}
    return (
        pl.DataFrame({"arrival_min": arrivals_min} | times).select(pl.all().round()).with_row_index("train")
    )


def wait_h(log):
    return (log["unloading_start_min"] - log["arrival_min"]).mean() / 60


def with_gaps(log, share):
    is_known = pl.Series(np.random.default_rng(2).random(log.height) > share)
    return log.with_columns(pl.when(is_known).then(pl.col("^unloading.*$")).name.keep())


def tipplers_of(log):
    return find_tipplers(
        log.with_columns(unloading_min=pl.col("unloading_end_min") - pl.col("unloading_start_min"))
    )


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("fastyard.port.calibration.backtest.MIN_HOLD_OUT_WEEKS", 10_000)
    monkeypatch.setattr("fastyard.port.calibration.recorded_waits._MODEL_TRAINS", 96_000)


@pytest.fixture
def fit(tmp_path):
    def fit(log, tipplers=1, **keys):
        keys = {"arrival_service": {}, "departure_service": {}, "yard.tipplers": tipplers} | keys
        return calibrate(write_table(log, tmp_path / "log.csv"), load_scenario(overrides=keys))

    return fit


@pytest.mark.parametrize(("tipplers", "changeover_min"), [(1, 20), (2, 5), (3, 45), (4, 20)])
def test_the_scenario_has_the_true_wait(fit, tipplers, changeover_min):
    log = worked(tipplers, changeover_min)
    result = fit(log, tipplers, **{"yard.changeover_min": 11})
    assert result.verdict == "passes"
    assert result.scenario.yard.changeover_min == pytest.approx(changeover_min, abs=0.2)
    assert result.recorded_waits["log_wait_h"].item() == pytest.approx(wait_h(log))
    true_h = wait_h(worked(tipplers, changeover_min, count=200_000, seed=9))
    assert simulate(result.scenario).metrics["tippler_wait_h"].mean == pytest.approx(true_h, rel=0.15)


@pytest.mark.parametrize("tipplers", [1, 2, 4])
@pytest.mark.parametrize(
    ("keys", "missing", "true_min"),
    [
        ({"changeover_min": 0}, 0, 0),
        ({"changeover_min": 120, "load": 0.9}, 0, 120),
        ({"changeover_min": lambda rng, count: rng.gamma(4, 5, count)}, 0, 20),
        ({"approach_min": 45}, 0, 20),
        ({"closed_min": 180}, 0, 20),
        ({"load": 0.3}, 0, 20),
        ({}, 0.25, 20),
    ],
    ids=["none", "long", "varying", "untimed service", "closed at night", "light", "some starts"],
)
def test_the_log_shows_its_tipplers_and_changeover(tipplers, keys, missing, true_min):
    found = tipplers_of(with_gaps(worked(tipplers, **keys), missing))
    assert (found.number, found.changeover_min) == (tipplers, pytest.approx(true_min, abs=2))


def test_an_end_that_is_written_a_minute_late_adds_no_tippler():
    late = pl.col("unloading_end_min") + (pl.col("train") % 20 == 0)
    found = tipplers_of(worked(changeover_min=0).with_columns(late))
    assert (found.number, found.changeover_min) == (1, 0)


def test_the_fit_and_its_replays_keep_local_time(tmp_path):
    days = pl.date_range(date(2024, 3, 4), date(2024, 4, 28), eager=True)
    rows = [f"{day} {hour:02}:10,{day} {hour:02}:10,20" for day in days for hour in (6, 8, 10, 12)]
    (tmp_path / "log.csv").write_text("\n".join(["arrival,arrival_service_start,arrival_service_min", *rows]))
    keys = {"unloading": {}, "departure_service": {}, "yard.crew_roster": [0] * 6 + [4] * 8 + [0] * 10}
    options = TableOptions(timezone="Europe/Berlin")
    result = calibrate(tmp_path / "log.csv", load_scenario(overrides=keys), options=options, arrivals="weeks")
    assert {minute % 1440 for week in result.scenario.arrivals.weeks_min for minute in week} == {
        370,
        490,
        610,
        730,
    }
    assert result.recorded_waits.select("log_wait_h", "replay_wait_h", "model_wait_h").row(0) == (0, 0, 0)


def test_a_log_in_which_no_train_waits_leaves_the_changeover_assumed(fit):
    result = fit(worked(4, load=0.03, count=400), 4, **{"yard.changeover_min": 15})
    assert (result.scenario.yard.changeover_min, result.recorded_waits["verdict"].item()) == (15, "passes")
    assert "changeover_min = 15" in result.assumed[0]


def test_waits_that_the_scenario_cannot_explain_fail_it(fit):
    log = worked(2, closed_min=300, load=0.5)
    with warns("recorded-waits-missed"):
        result = fit(log, 2)
    assert (result.verdict, result.passes) == ("fails", False)
    assert result.back_test.filter(model=result.model)["passes"].all()
    assert f"{wait_h(log):.3f} h" in result.reason


def test_a_service_that_only_the_base_has_is_blamed(fit):
    with warns("recorded-waits-missed"):
        result = fit(worked(count=500), arrival_service={"base_min": 45}, **{"yard.crews": 9})
    row = result.recorded_waits.row(0, named=True)
    assert row["replay_wait_h"] - row["log_wait_h"] == pytest.approx(row["assumed_service_h"], abs=0.01)
    assert "0.750 h of a service that the log does not time" in result.reason


def test_the_bases_stops_are_not_taken_for_changeover(tmp_path):
    keys = {"yard.changeover_min": 15, "yard.crews": 3, "yard.crew_roster": [2] * 6 + [3] * 18}
    keys |= {"demand.trains_per_h": 0.9, "yard.tipplers": 3, "yard.loop_min": 30, "run.trains": 3_000}
    true = load_scenario(
        overrides=keys | {"stoppages": {"between_h": 40, "duration_min": 90, "dist": "fixed"}}
    )
    with warns("stops-counted-twice"):
        result = calibrate(
            write_table(train_log(true), tmp_path / "a.csv"), true.with_values({"yard.changeover_min": 0})
        )
    assert result.scenario.yard.changeover_min == pytest.approx(15, abs=0.1)
    assert result.recorded_waits["service"].to_list() == ["arrival_service", "unloading", "departure_service"]


def test_the_recorded_waits_are_tested_with_the_logs_tipplers(fit):
    with warns("tipplers-differ", "backtest-yard-enlarged"):
        result = fit(worked(2), 1)
    assert result.scenario.yard.tipplers == 1
    assert result.recorded_waits["tipplers", "verdict"].row(0) == (2, "passes")


def test_some_starts_are_compared_with_the_same_trains(fit):
    log = with_gaps(worked(2), 0.3)
    with warns("value-not-recorded"):
        row = fit(log, 2).recorded_waits.row(0, named=True)
    assert (row["trains"], row["verdict"]) == (log["unloading_start_min"].count(), "passes")
    assert row["log_wait_h"] == pytest.approx(wait_h(log))


@pytest.mark.parametrize(("changeover_min", "verdict"), [(20, "passes"), (0, "fails")])
def test_starts_with_no_ends_test_the_base(fit, changeover_min, verdict):
    keys = {"unloading": {"base_min": 80, "dist": "gamma", "cv": 0.2}, "yard.changeover_min": changeover_min}
    with warnings.catch_warnings(action="ignore"):
        result = fit(worked().drop("unloading_end_min"), **keys)
    assert (result.verdict, result.scenario.yard.changeover_min) == (verdict, changeover_min)


@pytest.mark.parametrize("shift_min", [-1440, 30 * 1440])
def test_a_mistyped_day_is_named_and_left_out(fit, shift_min):
    log = worked(count=1_000)
    slip = pl.Series(np.arange(log.height) == 500) * float(shift_min)
    with warns("odd-cells"):
        result = fit(log.with_columns(pl.col("^unloading.*$") + slip))
    assert result.outliers["line", "column", "left_out"].rows() == [(502, "unloading_start_min", True)]
    assert result.recorded_waits["log_wait_h"].item() == pytest.approx(wait_h(log), rel=0.01)
