"""Logs made here with NumPy, from known parameters."""

import math

import numpy as np
import polars as pl
import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.calibration import calibrate
from fastyard.port.calibration.services import _slope_interval, fit_trains
from fastyard.port.recorded_trains import read_trains
from fastyard.port.replay import replay, train_log
from fastyard.port.rows.model import PORT
from fastyard.port.scenario import WEEK_MIN, load_scenario
from fastyard.sweep import grid_of, run_points, summarise
from fastyard.tables import write_table
from tests.warning_codes import warns

SMALL_YARD = {"yard.crews": 2, "yard.tipplers": 3}


@pytest.fixture
def log_of(tmp_path):
    return lambda **columns: write_table(pl.DataFrame(columns), tmp_path / "log.csv")


def timetabled(weeks, rng):
    """A weekday timetable in two daily waves, with delays and cancellations."""
    daily = np.concatenate([np.arange(180, 480, 35), np.arange(840, 1400, 50)])
    planned = (np.arange(weeks)[:, None, None] * WEEK_MIN + np.arange(5)[:, None] * 1440 + daily).ravel()
    return np.sort(planned + rng.normal(0, 20, len(planned)))[rng.random(len(planned)) > 0.1].round()


def test_known_parameters_are_recovered(log_of):
    rng, count = np.random.default_rng(1), 20_000
    wagons = rng.normal(50, 6, count).round()
    log_sd = math.sqrt(math.log1p(0.2**2))
    result = calibrate(
        log_of(
            arrival_min=rng.gamma(4, 8, count).cumsum(),
            wagons=wagons,
            arrival_service_min=(15 + 0.6 * wagons + rng.normal(0, 5, count)).round(),
            unloading_min=(30 + 1.4 * wagons) * rng.lognormal(-(log_sd**2) / 2, log_sd, count),
            departure_service_min=rng.gamma(4, 10, count),
        )
    )

    def near(value, deviation):
        """Within four standard errors, for an estimate whose one-train deviation is given."""
        return pytest.approx(value, abs=4 * deviation / math.sqrt(count))

    fitted = result.scenario
    assert (result.model, result.passes) == ("gamma gaps", True)
    assert 60 / fitted.demand.trains_per_h == near(32, 16)
    assert fitted.arrivals.cv == near(0.5, 0.4)
    length = fitted.trains.wagons
    assert (length.dist, length.mean, length.sd) == ("normal", near(50, 6), near(6, 6 / math.sqrt(2)))
    for service, dist, base_min, per_wagon_min, sd_min in [
        (fitted.arrival_service, "normal", 15, 0.6, 5),
        (fitted.unloading, "lognormal", 30, 1.4, 20),
        (fitted.departure_service, "gamma", 40, 0, 20),
    ]:
        assert service.dist == dist
        assert service.per_wagon_min == near(per_wagon_min, sd_min / 6)
        assert service.base_min == near(base_min, sd_min / 6 * 50)
    assert fitted.arrival_service.sd_min == near(5, 5 / math.sqrt(2))
    assert (fitted.unloading.cv, fitted.departure_service.cv) == (near(0.2, 0.16), near(0.5, 0.4))
    assert [line.split(":")[0] for line in result.assumed] == ["yard", "trains"]


def test_known_rhythm_is_recovered(log_of):
    rng, weeks = np.random.default_rng(2), 100
    by_hour, by_weekday = 1 + 0.7 * np.sin(np.arange(24) * np.pi / 12), np.array([1.3] * 5 + [0.5, 0])
    counts = rng.poisson(0.8 * np.tile(np.outer(by_weekday, by_hour).ravel(), weeks))
    arrivals_min = (np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())) * 60
    result = calibrate(log_of(arrival_min=arrivals_min), load_scenario(overrides=SMALL_YARD))

    assert result.model == "exponential gaps with rhythm"
    assert "independent gaps" in result.reason
    for found, truth in [
        (result.scenario.arrivals.by_hour, by_hour),
        (result.scenario.arrivals.by_weekday, by_weekday),
    ]:
        assert np.all(np.abs(found - truth) <= 4 * np.sqrt(truth * len(truth) / counts.sum()))


def test_timetable_is_resampled_and_the_scenario_stands_alone(log_of, tmp_path):
    log = log_of(arrival_min=timetabled(30, np.random.default_rng(3)))
    result, trains = calibrate(log, load_scenario(overrides=SMALL_YARD)), read_trains(log)
    assert (result.model, result.passes) == ("resampled weeks", True)
    assert not result.back_test.filter(family="independent")["passes"].any()
    held_out = result.hold_out.filter(family="weeks")
    assert held_out["fitted_on"].to_list() == ["odd weeks", "even weeks"]
    assert 0 < held_out["crew_wait_error"].abs().max() < 0.15

    log.unlink()
    scenario = load_scenario(result.save(tmp_path / "fitted.toml"))
    assert scenario == result.scenario
    scenario = scenario.with_values({"run.trains": 10_000})
    points = summarise(run_points(PORT, scenario, grid_of(scenario).points()), PORT)
    assert points["crew_wait_h"].is_sorted()
    assert (points["crew_utilisation"] / points["crew_utilisation"][1]).to_list() == pytest.approx(
        [0.8, 1, 1.2, 1.5], rel=0.01
    )
    replayed = replay(scenario, trains).metrics
    for wait in ("crew_wait_h", "tippler_wait_h"):
        assert points[wait][1] == pytest.approx(replayed[wait].mean, rel=0.15)


def test_hold_out_sees_only_the_other_weeks(log_of):
    arrivals_min = timetabled(12, np.random.default_rng(4))
    is_kept = (arrivals_min // WEEK_MIN % 2 == 0) | (np.arange(len(arrivals_min)) % 3 > 0)
    result = calibrate(log_of(arrival_min=arrivals_min[is_kept]), load_scenario(overrides=SMALL_YARD))
    on_busy, on_quiet = result.hold_out.filter(family="weeks").to_dicts()
    assert on_busy["crew_wait_error"] > 0.3 > -0.3 > on_quiet["crew_wait_error"]
    assert not on_busy["passes"] and not on_quiet["passes"]


def test_model_asked_for_may_fail_aloud(log_of):
    log = log_of(arrival_min=timetabled(3, np.random.default_rng(3)))
    with warns("backtest-failed"):
        result = calibrate(log, load_scenario(overrides=SMALL_YARD), arrivals="independent")
    assert not result.passes and "as asked, fail" in result.reason
    assert result.hold_out.is_empty()


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".json"])
def test_simulated_log_replays_as_it_is(tmp_path, suffix):
    scenario = load_scenario(overrides={"run.trains": 500})
    log = train_log(scenario, pl.DataFrame({"arrival_min": np.arange(500) * 25.0}))
    again = train_log(
        scenario.with_values({"run.seed": 2}), read_trains(write_table(log, tmp_path / f"a{suffix}"))
    )
    assert again.to_numpy() == pytest.approx(log.to_numpy())


def test_simulated_log_calibrates_as_it_is(tmp_path):
    log = write_table(train_log(load_scenario(overrides={"run.trains": 5_000})), tmp_path / "log.csv")
    result = calibrate(log)
    best = result.distributions.filter(rank=1)
    assert best["dist"].gather([0, 2, 3, 4]).to_list() == ["lognormal", "normal", "normal", "normal"]
    for line, per_wagon_min in zip(result.services.to_dicts(), [0.5, 1.6, 0.5], strict=True):
        half_width = (line["per_wagon_min_high"] - line["per_wagon_min_low"]) / 2
        assert line["per_wagon_min"] == pytest.approx(per_wagon_min, abs=2 * half_width)


def test_slope_interval_covers_the_truth():
    rng, covered, trials = np.random.default_rng(5), 0, 200
    for _ in range(trials):
        wagons = rng.choice([50, 100], 100, p=[0.7, 0.3])
        low, high = _slope_interval(wagons, (20 + 2 * wagons) * rng.gamma(25, 0.04, 100))
        covered += low <= 2 <= high
    assert covered / trials == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / trials))


def test_distinct_lengths_become_classes():
    classes = fit_trains(pl.DataFrame({"wagons": [50] * 30 + [100] * 10})).values["trains.classes"]
    assert classes == {
        "wagons_50": {"share": 0.75, "wagons": 50},
        "wagons_100": {"share": 0.25, "wagons": 100},
    }


@pytest.mark.parametrize("minutes", [[90, 60, 30], [1, 20, 90]], ids=["falling", "below zero at the origin"])
def test_line_has_no_negative_term_and_keeps_the_mean(minutes):
    line = fit_trains(pl.DataFrame({"wagons": [10, 20, 30], "unloading_min": minutes})).values["unloading"]
    assert min(line["base_min"], line["per_wagon_min"]) == 0
    assert line["base_min"] + 20 * line["per_wagon_min"] == pytest.approx(np.mean(minutes), rel=1e-4)


def test_overloaded_yard_is_enlarged_only_if_it_was_the_example(log_of):
    log = log_of(arrival_min=np.arange(300) * 10)
    with warns("backtest-yard-enlarged"):
        assert calibrate(log).scenario.yard.crews == 11  # 6 trains an hour × 1.5 h at a load of up to 0.85
    with warns("backtest-yard-enlarged"):
        assert calibrate(log, load_scenario(overrides=SMALL_YARD)).scenario.yard.crews == 2


@pytest.mark.parametrize(
    ("arrivals_min", "family", "message"),
    [
        ([0, 5], "auto", "at least 3 trains, not 2"),
        ([5] * 9, "auto", "all 9 trains arrive within 0 minutes"),
        (range(0, 9_000, 30), "weeks", "needs 2 whole weeks"),
        ([0, 5, 9], "week", "Did you mean 'weeks'"),
    ],
)
def test_refusal(log_of, arrivals_min, family, message):
    with pytest.raises(InputError, match=message):
        calibrate(log_of(arrival_min=arrivals_min), arrivals=family)


def tipplers_only(tipplers=2):
    skipped = {"arrival_service": {}, "departure_service": {}}
    return load_scenario(overrides=skipped | {"yard.tipplers": tipplers})


def test_a_bad_cell_is_named_by_its_line_and_changes_nothing(log_of):
    rng = np.random.default_rng(6)
    arrivals_min, minutes = rng.permutation(rng.exponential(60, 300).cumsum()), rng.normal(90, 6, 300)
    minutes[40] = 9999
    with warns("odd-cells"):
        result = calibrate(log_of(arrival_min=arrivals_min, unloading_min=minutes), tipplers_only())
    assert result.outliers.rows() == [(42, "unloading_min", 9999, True)]
    assert result.scenario.unloading.base_min == pytest.approx(np.delete(minutes, 40).mean(), rel=1e-4)
    assert result.reading.columns["unloading_min"] == "unloading_min"
    assert result.trains["unloading_min"].max() == 9999
    assert "line 42" in " ".join(repr(result).split()) and "line 42" in result._repr_html_()


def test_a_long_tail_keeps_its_waits(log_of, tmp_path):
    rng, count = np.random.default_rng(7), 3_000
    minutes = rng.exponential(np.where(rng.random(count) < 0.02, 900, 25))
    log = log_of(arrival_min=rng.exponential(60, count).cumsum(), unloading_min=minutes)
    result = calibrate(log, tipplers_only(1))
    # Sixty slow trains decide the wait, so even this log is too short to test the scenario.
    assert (result.model, result.verdict, result.scenario.unloading.dist) == (
        "exponential gaps",
        "cannot tell",
        "empirical",
    )
    assert load_scenario(result.save(tmp_path / "yard.toml")) == result.scenario
    rate = result.scenario.demand.trains_per_h / 60
    pollaczek_khinchine_h = rate * np.mean(minutes**2) / (2 * (1 - rate * minutes.mean())) / 60
    simulated_h = result.back_test.filter(model=result.model)["tippler_wait_h"][0]
    assert simulated_h == pytest.approx(pollaczek_khinchine_h, rel=0.1)


def test_slow_spells_are_blamed_on_the_service_and_not_on_the_arrivals(log_of):
    rng, count = np.random.default_rng(8), 3_000
    log = log_of(
        arrival_min=rng.exponential(60, count).cumsum(),
        arrival_service_min=rng.normal(20, 2, count),
        unloading_min=rng.normal(np.where(np.arange(count) % 300 < 75, 150, 60), 6),
    )
    with pytest.warns(FastyardWarning, match="its unloading times do not reproduce"):
        result = calibrate(log, tipplers_only())
    assert (result.model, result.passes) == ("exponential gaps", False)
    assert "are not at fault" in result.reason


def test_a_short_log_may_use_its_own_gaps(log_of):
    gaps = np.random.default_rng(9).choice([2, 58], 400, p=[0.6, 0.4])
    result = calibrate(log_of(arrival_min=gaps.cumsum(), unloading_min=np.full(400, 10)), tipplers_only(1))
    assert (result.model, result.passes) == ("empirical gaps", True)


@pytest.mark.parametrize("outliers", ["auto", "keep"])
def test_a_log_too_short_to_expose_a_wrong_scenario_does_not_pass(log_of, outliers):
    rng = np.random.default_rng(10)
    minutes = np.append(rng.lognormal(np.log(73), 0.6, 39), 3600)
    log = log_of(arrival_min=rng.exponential(120, 40).cumsum(), unloading_min=rng.permutation(minutes))
    with warns("few-trains", "odd-cells", *{"auto": [], "keep": ["backtest-yard-enlarged"]}[outliers]):
        result = calibrate(log, tipplers_only(1), outliers=outliers)
    assert (result.verdict, result.passes) == ("cannot tell", False)


def test_repeated_rows_are_left_out(tmp_path):
    rng = np.random.default_rng(11)
    times = {"arrival_min": rng.exponential(120, 400).cumsum(), "unloading_min": rng.normal(80, 8, 400)}
    whole = pl.DataFrame(times).select(pl.all().round()).with_row_index("train")
    clean = calibrate(write_table(whole, tmp_path / "log.csv"), tipplers_only(1))
    with warns("repeated-rows"):
        result = calibrate(
            write_table(pl.concat([whole, whole[::10]]), tmp_path / "log.csv"), tipplers_only(1)
        )
    assert (result.scenario, result.trains.height) == (clean.scenario, 440)


@pytest.mark.parametrize("family", ["independent", "rhythm", "weeks"])
def test_holes_do_not_lower_the_demand(log_of, family):
    arrivals_min = np.sort(np.random.default_rng(12).uniform(0, 12 * WEEK_MIN, 12 * 168))
    is_lost = np.isin(arrivals_min // 1440, [*range(8, 13), *range(38, 48)])
    with warns("hole-in-log"):
        result = calibrate(log_of(arrival_min=arrivals_min[~is_lost]), arrivals=family)
    assert result.scenario.demand.trains_per_h == pytest.approx(1, abs=0.04)
    assert result.arrivals.whole_weeks == 9
