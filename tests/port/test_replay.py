import numpy as np
import polars as pl
import pytest

from fastyard import TableOptions, read_trains
from fastyard.errors import InputError
from fastyard.port.replay import replay, train_log
from tests.port.support import example
from tests.warning_codes import warns

ONE_OF_EACH = example(
    yard={"crews": 1, "tipplers": 1},
    arrival_service={"base_min": 10},
    unloading={"base_min": 30},
    departure_service={"base_min": 20},
)


def test_a_trace_worked_out_on_paper():
    """Train 1 is unloaded at 40, as train 3 arrives. It came first, so it gets the crew."""
    trains = pl.DataFrame({"arrival_min": [40, 0, 5]})
    log = train_log(ONE_OF_EACH, trains)
    assert log["arrival_service_start_min"].to_list() == [0, 10, 60]
    assert log["unloading_start_min"].to_list() == [10, 40, 70]
    assert log["departure_service_start_min"].to_list() == [40, 70, 100]
    assert log["departure_min"].to_list() == [60, 90, 120]

    result = replay(ONE_OF_EACH, trains)
    expected = {
        "crew_wait_h": 25 / 3 / 60,
        "tippler_wait_h": 20 / 3 / 60,
        "stay_h": 225 / 3 / 60,
        "crew_utilisation": 90 / 120,
        "tippler_utilisation": 90 / 120,
        "crew_queue": 25 / 120,
        "tippler_trains": 110 / 120,
        "tracks_mean": 135 / 120,
        "tracks_p95": 2,
    }
    assert {name: result.metrics[name].mean for name in expected} == pytest.approx(expected)
    assert result.runs["tracks_share"][0].to_list() == pytest.approx([10 / 120, 85 / 120, 25 / 120])


def test_what_is_recorded_is_kept_and_the_rest_is_drawn():
    scenario = example(unloading={"per_wagon_min": 2}, trains__wagons=50, departure_service={})
    trains = pl.DataFrame(
        {
            "arrival_min": [0, 1000, 2000],
            "wagons": [10, None, 70],
            "unloading_min": [None, None, 33.5],
            "departure_service_min": [7, 8, 9],
        }
    )
    log = train_log(scenario, trains)
    assert (log["unloading_end_min"] - log["unloading_start_min"]).to_list() == pytest.approx([20, 100, 33.5])
    assert (log["departure_min"] - log["tippler_exit_min"]).to_list() == pytest.approx([7, 8, 9])


def test_an_overload_still_has_its_waits():
    result = replay(
        ONE_OF_EACH.with_values({"departure_service": {}}), pl.DataFrame({"arrival_min": [0] * 3000})
    )
    assert result.stable
    assert result.metrics["stay_h"].mean == pytest.approx((10 + 30 * 3001 / 2) / 60)


def test_gaps_of_years():
    log = train_log(ONE_OF_EACH, pl.DataFrame({"arrival_min": np.arange(20) * 5e6}))
    assert (log["departure_min"] - log["arrival_min"]).to_list() == [60] * 20


@pytest.mark.parametrize(
    "columns",
    [
        {"arrival_min": []},
        {"time": [1]},
        {"arrival_min": [-1]},
        {"arrival_min": [0], "unloading_min": [np.nan]},
    ],
)
def test_bad_trains_are_refused(columns):
    with pytest.raises(InputError, match="_min"):
        replay(ONE_OF_EACH, pl.DataFrame(columns))


def test_a_changeover_follows_a_recorded_unloading_that_the_scenario_skips():
    scenario = example(
        arrival_service={}, unloading={}, yard={"crews": 1, "tipplers": 1, "changeover_min": 30}
    )
    trains = pl.DataFrame({"arrival_min": [0, 0, 0], "unloading_min": 60})
    assert replay(scenario, trains).metrics["tippler_wait_h"].mean == pytest.approx(1.5)


def test_the_log_has_the_class_of_each_train():
    classes = {"short": {"share": 1, "wagons": 20}, "long": {"share": 2, "wagons": 70}}
    scenario = example(trains={"classes": classes, "tonnes_per_wagon": 60}, run__trains=200)
    assert set(train_log(scenario).select("class", "wagons").rows()) == {("short", 20), ("long", 70)}
    log = train_log(scenario, pl.DataFrame({"arrival_min": [0, 9], "wagons": [33, None]}))
    assert log["class"].is_null().to_list() == [True, False]


@pytest.mark.parametrize("cell", ["0.5", "1800"])
def test_a_service_in_the_wrong_unit_is_named(tmp_path, cell):
    (tmp_path / "log.csv").write_text(f"arrival_min,unloading_min\n0,{cell}\n")
    with warns("implausible-time"):
        replay(ONE_OF_EACH, tmp_path / "log.csv")


def test_trains_that_cannot_fit_in_their_day_are_named(tmp_path):
    day = "".join(f"{hour:02}:{minute}0\n" for hour in range(6, 17) for minute in (0, 3))
    (tmp_path / "log.csv").write_text("Arrival (hh:mm)\n" + day)
    replay(ONE_OF_EACH, tmp_path / "log.csv")
    (tmp_path / "log.csv").write_text(
        "Arrival (hh:mm)\n" + day + day.replace("0\n", "1\n") + day.replace("0\n", "2\n")
    )
    with warns("implausible-day"):
        replay(ONE_OF_EACH, tmp_path / "log.csv")


def read(tmp_path, arrivals, **options):
    (tmp_path / "log.csv").write_text("\n".join(["arrival", *arrivals]))
    return read_trains(tmp_path / "log.csv", TableOptions(**options))


@pytest.mark.parametrize(
    ("days", "options"),
    [
        (["2025-10-25 {}", "2025-10-26 {}", "2025-10-27 {}"], {"timezone": "Europe/Berlin"}),
        (["2025-03-08 {}", "2025-03-10 {}", "2025-11-03 {}"], {"timezone": "America/Chicago"}),
        (["2025-04-05 {}", "2025-04-07 {}"], {"timezone": "Australia/Lord_Howe"}),
        (["2025-10-25 {}+02:00", "2025-10-26 {}+01:00", "2025-10-27 {}+01:00"], {}),
    ],
)
def test_rosters_and_maintenance_keep_local_time(tmp_path, days, options):
    """Crews work from 06:00 to 14:00, and the tippler is stopped from 13:00 to 13:50."""
    scenario = ONE_OF_EACH.with_values(
        {
            "yard.crew_roster": [0] * 6 + [1] * 8 + [0] * 10,
            "departure_service": {},
            "maintenance": {"start_h": 13, "duration_min": 50},
        }
    )
    trains = read(tmp_path, [day.format(time) for day in days for time in ("05:45", "13:20")], **options)
    log = train_log(scenario, trains)
    assert (log["arrival_service_start_min"] - log["arrival_min"]).to_list() == [15, 0] * len(days)
    assert (log["departure_min"] - log["arrival_min"]).to_list() == [55, 60] * len(days)
    last_two = train_log(scenario, trains.on_its_clock(trains.tail(2)))
    assert last_two["departure_min"].equals(log["departure_min"].tail(2))


@pytest.mark.parametrize("timezone", [None, "Europe/Stockholm"])
def test_seasons_follow_the_months_of_the_log(tmp_path, timezone):
    scenario = ONE_OF_EACH.with_values({"unloading.factor_by_month": list(range(1, 13))})
    arrivals = [
        "2023-11-01 00:00",
        "2024-02-29 23:59",
        "2024-06-30 23:59",
        "2024-07-01 00:00",
        "2031-01-01 00:00",
    ]
    log = train_log(scenario, read(tmp_path, arrivals, timezone=timezone))
    assert ((log["unloading_end_min"] - log["unloading_start_min"]) / 30).to_list() == [11, 2, 6, 7, 1]


def test_a_yearly_shutdown_keeps_its_date_and_a_weekly_one_its_weekday(tmp_path):
    shutdowns = {
        "may_day": {"every_days": 365, "duration_h": 24, "first_day": 120},
        "sundays": {"every_days": 7, "duration_h": 18, "first_day": 6},
    }
    arrivals = [f"2025-{day} 12:00" for day in ("04-09", "04-30", "05-01", "05-04", "08-05")]
    log = train_log(ONE_OF_EACH.with_values({"shutdowns": shutdowns}), read(tmp_path, arrivals))
    assert (log["unloading_start_min"] - log["arrival_min"]).to_list() == [10, 10, 12 * 60, 6 * 60, 10]


def test_a_replay_says_that_it_ignores_the_fleet():
    trains = pl.DataFrame({"arrival_min": [0, 100, 200]})
    with warns("fleet-ignored"):
        result = replay(ONE_OF_EACH.with_values({"fleet": {"sets": 1, "away_h": 20}}), trains)
    assert result.runs.equals(replay(ONE_OF_EACH, trains).runs)
