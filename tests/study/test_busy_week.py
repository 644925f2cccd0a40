import polars as pl
import pytest

from fastyard import load_scenario
from fastyard.study.busy_week import busy_week

CRAMPED = {"yard": {"crews": 4, "tipplers": 4, "tracks": 6, "tracks_for_empties": 2, "loop_min": 5}}


def test_each_place_holds_one_train_at_a_time_and_each_train_is_always_somewhere():
    spells = busy_week(load_scenario("coal-port", CRAMPED)).spells
    assert set(spells["activity"]) == {"held outside", "loaded", "unloading", "blocked", "empty"}
    most = dict(spells.group_by("place").agg(pl.col("number").max()).rows())
    assert (most["track"], most["tippler"]) == (6, 4)

    def gaps_h(*groups):
        gap = (pl.col("start_h") - pl.col("end_h").shift()).over(groups)
        return spells.sort("start_h").select(gap).to_series()

    assert gaps_h("place", "number").min() >= 0
    assert gaps_h("train").abs().max() == 0
    on_tipplers = spells.filter(place="tippler").group_by("train").agg(pl.col("number").n_unique())
    assert on_tipplers["number"].max() == 1


def test_the_week_has_more_trains_than_the_mean():
    week = busy_week(load_scenario("coal-port", CRAMPED))
    assert week.span_h == 168 and 50e6 / 3000 / 365 * 7 < week.spells["train"].n_unique() < 400


@pytest.mark.parametrize(("trains_per_h", "span_h"), [(0.001, 168), (20, 30)])
def test_very_few_and_very_many_trains(trains_per_h, span_h):
    yard = {"demand.trains_per_h": trains_per_h, "yard": {"crews": 50, "tipplers": 50, "tracks": 80}}
    week = busy_week(load_scenario("coal-port", yard))
    assert week.span_h == pytest.approx(span_h) and 1 <= week.spells["train"].n_unique() < 900


def test_a_working_ports_week_is_in_winter_and_shows_what_holds_it_back():
    week = busy_week(load_scenario("working-port", {"shutdowns.service.every_days": 7}))
    assert week.month in (12, 1, 2)
    hours = week.hindrances.group_by("hindrance").agg((pl.col("end_h") - pl.col("start_h")).sum())
    hours = dict(hours.rows())
    assert hours.pop("no set free") > 0
    assert hours == {"fewer crews": 7 * 8, "maintenance": 7 * 0.5, "shutdown": 4 * 12}

    # The rows and the trains share a clock: no train takes the last tippler while one is shut down.
    on_tipplers = week.spells.filter(place="tippler")
    entries_h = on_tipplers.filter(pl.col("start_h") > 0, activity="unloading")["start_h"]
    shut = week.hindrances.filter(hindrance="shutdown")

    def count_at(spells, hour):
        return spells.filter(pl.col("start_h") <= hour, pl.col("end_h") > hour).height

    taken = {count_at(shut, hour): 0 for hour in entries_h}
    for hour in entries_h:
        taken[count_at(shut, hour)] = max(taken[count_at(shut, hour)], count_at(on_tipplers, hour))
    assert taken == {0: 4, 1: 3}
