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
