import itertools

import pytest

from fastyard import load_scenario, simulate, yard_capacity
from fastyard.port.sizing.judge import Effort, Judge, Yard
from fastyard.port.sizing.search import Search, scenario_to_size
from fastyard.report.study_answer import change_in_words
from fastyard.study.own_yard import judge_own_yard
from tests.warning_codes import may_warn

YARD = {"crews": 3, "tipplers": 3, "tracks": 6, "tracks_for_empties": 2}
SMALL = {"yard": YARD, "run.trains": 3000, "run.replications": 8, "sweep": {}}


def judged(**changes):
    scenario = load_scenario("coal-port", SMALL).with_values(changes)
    search = Search.of(scenario_to_size(scenario, None, probe=False))
    return scenario, judge_own_yard(search, [0], 0, None, None)


def test_a_yard_that_passes_needs_nothing_and_has_the_capacity_that_size_gives_it():
    scenario, own = judged(**{"demand.mt_per_year": 20})
    row = own.row(0)
    assert row["passes"] and change_in_words(row) == "nothing"
    assert {name: row[f"needed_{name}"] for name in YARD} == YARD
    most = yard_capacity(scenario)
    assert (own.capacity_mt_per_year, own.binding_limit) == (most.mt_per_year, most.binding_limit)


@may_warn("short-run")
@pytest.mark.parametrize("mt_per_year", [36, 48])
def test_the_addition_is_the_least_of_all_that_pass(mt_per_year):
    scenario, own = judged(**{"demand.mt_per_year": mt_per_year})
    row = own.row(0)
    assert not row["passes"] and own.capacity_mt_per_year < mt_per_year
    needed = tuple(row[f"needed_{name}"] for name in ("tipplers", "tracks", "crews"))
    assert needed > (3, 6, 3)
    smaller = [
        Yard(crews, tipplers, tracks, kept)
        for tipplers, tracks, crews in itertools.product(range(3, 6), range(6, 16), range(3, 7))
        for kept in range(1, 6)
        if (tipplers, tracks, crews) < needed
    ]
    assert not any(verdict.clearly_passes for verdict in Judge(scenario).verdicts(smaller, Effort.FULL))
    advised = {"yard": {name: row[f"needed_{name}"] for name in YARD}, "run.seed": 2, "run.trains": 30_000}
    assert simulate(scenario.with_values(advised)).metrics["held_outside_share"].low < 0.05


def test_a_short_fleet_gets_sets_and_nothing_else():
    _, own = judged(**{"demand.mt_per_year": 20, "fleet": {"sets": 15, "away_h": 20}})
    row = own.row(0)
    # By Little's law, 0.76 trains an hour keep 18 sets busy on a round trip of over 23 hours.
    assert 18 < row["needed_sets"] < 25 and "set" in row["reason"]
    assert change_in_words(row) == f"add {row['needed_sets'] - 15} train sets"


def test_a_shift_that_nothing_can_mend_is_named():
    _, own = judged(**{"demand.mt_per_year": 30, "yard.crew_roster": [1] * 14 + [5] * 10})
    row = own.row(0)
    assert row["needed_tracks"] is None and "from 00:00 to 14:00" in row["obstacle"]


def test_an_unlimited_yard_is_nobodys_own():
    assert judged(yard={"crews": 3, "tipplers": 3})[1] is None
