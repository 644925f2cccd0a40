import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard import InputError, load_scenario, simulate, simulate_years, train_log
from fastyard.port import years
from tests.warning_codes import may_warn, warns

DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
# Some 2,200 long trains a year, of two classes, through a yard that is often full.
SMALL = {
    "demand.mt_per_year": 14,
    "trains": {
        "tonnes_per_wagon": 60,
        "classes": {
            "a": {"share": 1, "wagons": 80},
            "b": {"share": 1, "wagons": 100, "tonnes_per_wagon": 80},
        },
    },
    "yard": {"crews": 1, "tipplers": 2, "tracks": 4, "tracks_for_empties": 2, "loop_min": 20},
    "run.trains": 20_000,
}


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("coal-port", SMALL)


@pytest.fixture(scope="module")
def found(scenario):
    return simulate_years(scenario, workers=1)


def test_months_and_years_add_up_to_the_demand_and_to_the_long_run(scenario, found):
    assert found.each_year["year"].to_list() == list(range(1, 101))
    assert found.by_month["unloaded_mt"].sum() == pytest.approx(found.each_year["unloaded_mt"].mean())
    for month, days in zip(found.by_month.to_dicts(), DAYS, strict=True):
        error = found.each_year["unloaded_mt"].std() * (days / 365 / 100) ** 0.5
        assert month["unloaded_mt"] == pytest.approx(14 * days / 365, abs=4 * error)
    long_run = simulate(scenario).metrics
    for name in ("stay_h", "outside_wait_h", "crew_wait_h", "tippler_wait_h", "held_outside_share"):
        values = found.each_year[name]
        assert values.mean() == pytest.approx(long_run[name].mean, abs=4 * 1.3 * values.std() / 10)
        low, middle, high = found.by_year[name]
        assert ((values < low).sum(), (values < middle).sum(), (values > high).sum()) == (10, 50, 10)


def test_a_year_is_that_of_the_train_log_by_a_real_calendar(scenario, found):
    # 2002, like the clock's second year, has 365 days, and 1 January 2001 was a Monday.
    when = datetime.datetime(2001, 1, 1) + pl.duration(seconds=pl.col("arrival_min") * 60)
    log = train_log(scenario).filter(when.dt.year() == 2002)
    stay_h = ((pl.col("departure_min") - pl.col("arrival_min")) / 60).mean()
    assert found.each_year.select("trains", "stay_h").row(0) == pytest.approx(
        log.select(pl.len(), stay_h).row(0)
    )
    months = years._monthly_sums(scenario, years._plan(scenario, 100), 0, 1)
    counts = log.group_by(month=when.dt.month()).len().sort("month")
    assert months["trains"].to_list() == counts["len"].to_list()


def test_threads_change_nothing_and_no_log_grows_with_the_years(scenario, found, monkeypatch):
    lengths, follow = [], years.follow_trains
    monkeypatch.setattr(
        years, "follow_trains", lambda run, at: lengths.append(run.runs["trains"][0]) or follow(run, at)
    )
    longer = simulate_years(scenario, years=203, workers=3)
    assert_frame_equal(longer.each_year.head(100), found.each_year, check_exact=True)
    assert longer.each_year.height == 203 and max(lengths) < 15 * 2200


def test_the_tonnes_are_those_of_the_operating_days(scenario):
    tonnes = simulate_years(scenario.with_values({"demand.operating_days": 300})).each_year["unloaded_mt"]
    assert tonnes.mean() == pytest.approx(14, abs=4 * tonnes.std() / 10)


@pytest.mark.parametrize(
    ("changes", "count", "message"),
    [
        ({}, 99, "from 100 to 10,000"),
        ({"yard.crews": 2}, 100, "the load on the crews is 1.427"),
        (
            {"demand.trains_per_h": 120, "yard.crews": 500, "yard.tipplers": 500},
            100,
            "over the limit of 1,000,000",
        ),
    ],
)
def test_what_has_no_answer_is_refused(changes, count, message):
    with pytest.raises(InputError, match=message):
        simulate_years(load_scenario("coal-port", changes), years=count)


def test_winter_shows_in_its_months_and_the_fleets_wait_is_that_of_the_long_run(scenario):
    seasons = {"arrivals.by_month": [1.2, 1.2, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1], "demand.mt_per_year": 11}
    port = scenario.with_values({**seasons, "fleet": {"sets": 9, "away_h": 20}})
    with warns("short-run") as said:
        found = simulate_years(port)
    assert "stay in July rests" in str(said[0].message)
    months = found.by_month
    assert months["trains"][0] / months["trains"][4] == pytest.approx(1.2, abs=4 * 1.2 * (2 / 15_000) ** 0.5)
    assert set(months.filter(pl.col("month") != 7).top_k(2, by="fleet_wait_h")["month"]) == {1, 2}
    assert months["trains"][6] < 3  # only those that were due in June
    waits_h = found.each_year["fleet_wait_h"]
    with may_warn("short-run"):
        long_run = simulate(port).metrics["fleet_wait_h"].mean
    assert waits_h.mean() == pytest.approx(long_run, abs=4 * 1.3 * waits_h.std() / 10)


@may_warn("short-run")
@pytest.mark.parametrize(("every_days", "bad_years"), [(730, 50), (3640, 10), (3650, 10)])
def test_a_shutdown_that_comes_less_than_yearly_spoils_its_share_of_the_years(every_days, bad_years):
    relining = {"every_days": every_days, "duration_h": 500, "first_day": 2720, "together": True}
    keys = {"demand.mt_per_year": 1, "shutdowns.relining": relining, "run.trains": 1000}
    each_year = simulate_years(load_scenario("coal-port", keys), workers=1).each_year
    assert (each_year["stay_h"] > 6).sum() == bad_years
