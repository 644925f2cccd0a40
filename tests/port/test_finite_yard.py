"""Tracks kept for empty trains, and the share of trains held outside."""

import numpy as np
import polars as pl
import pytest

import fastyard
from fastyard.sweep import grid_of, run_points
from tests.port.support import example
from tests.warning_codes import may_warn

# Mean stays in hours and shares held outside, over 2 million trains, for 1 to 4 tracks kept for empties.
PINS = {
    6: [(9.5, 0.65), (4.05, 0.31), (3.90, 0.41), (4.17, 0.71)],
    9: [(6.7, 0.28), (3.98, 0.085), (3.89, 0.095), (3.88, 0.15)],
    11: [(5.4, 0.14), (3.94, 0.035), (3.89, 0.037), (3.88, 0.055)],
}


def half_of_last_digit(value, digits):
    return 0.5 * 10 ** (np.floor(np.log10(value)) - digits + 1)


def test_each_split_of_the_tracks_keeps_to_its_pins():
    sweep = {"yard.tracks": list(PINS), "yard.tracks_for_empties": [1, 2, 3, 4]}
    scenario = example(yard__tipplers=4, run__trains=125_000, sweep=sweep)
    runs = run_points(fastyard.PORT, scenario, grid_of(scenario).points())
    assert runs["stable"].all()
    for (tracks, kept), rows in runs.group_by("tracks", "tracks_for_empties"):
        stay_h, share = PINS[tracks][kept - 1]
        for values, expected, digits in (
            (rows["stay_h"], stay_h, 2 if kept == 1 else 3),
            (rows["held_outside_share"], share, 2),
        ):
            # A pin comes from as many trains, so it has the same standard error.
            error = np.sqrt(2 / len(values)) * values.std()
            assert abs(values.mean() - expected) <= 3.5 * error + half_of_last_digit(expected, digits)


def test_a_replay_counts_the_trains_that_waited_outside():
    trains = pl.DataFrame({"arrival_min": [0, 0, 0, 500], "arrival_service_min": 10, "unloading_min": 20})
    for kept, share in ((1, 0), (2, 0.25), (3, 0.5)):
        scenario = example(yard__tracks=4, yard__tracks_for_empties=kept)
        assert fastyard.replay(scenario, trains).metrics["held_outside_share"].mean == share


def test_an_unlimited_yard_holds_no_train_outside():
    assert fastyard.simulate(example(run__trains=2000)).metrics["held_outside_share"].mean == 0


@pytest.mark.parametrize(
    ("yard", "words"),
    [
        ({"yard__tracks": 4, "yard__tracks_for_empties": 4}, "from 1 to 3"),
        ({"yard__tracks_for_empties": 2}, "needs tracks"),
        ({"yard__tracks": 4, "yard__tracks_for_empties": 0}, "tracks_for_empties"),
    ],
)
def test_an_impossible_split_is_refused(yard, words):
    with pytest.raises(fastyard.InputError, match=words):
        example(**yard)


def test_a_sweep_with_an_impossible_split_is_refused(tmp_path):
    scenario = example(sweep={"yard.tracks": [3, 6], "yard.tracks_for_empties": [1, 3]})
    with pytest.raises(fastyard.InputError, match="tracks_for_empties"):
        fastyard.run_sweep(fastyard.PORT, scenario, tmp_path / "sweep")


@may_warn("short-run")
def test_a_yard_that_blocks_its_tipplers_is_told_of_the_key():
    jammed = example(yard__tipplers=4, yard__tracks=9)
    with pytest.warns(fastyard.FastyardWarning) as warned:
        fastyard.simulate(jammed)
    assert any("yard.tracks_for_empties" in str(warning.message) for warning in warned)
    assert fastyard.simulate(jammed.with_values({"yard.tracks_for_empties": 3})).stable
    assert fastyard.simulate(example(yard__tracks=14)).stable
