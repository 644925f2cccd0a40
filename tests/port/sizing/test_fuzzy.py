import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastyard.port.scenario import load_scenario
from fastyard.port.sizing.fuzzy import Goals, best_of, in_order, membership, on_pareto_front
from fastyard.sweep import Points

GOALS = Goals.of(load_scenario(), Points(1))

# Few distinct values, so that ties are common.
score = st.sampled_from([-2.0, -0.5, 0.0, 0.25, 0.5, 1.0])
triples = st.tuples(score, score, score)


def test_memberships_are_linear_between_their_bounds_and_clipped():
    utilisation = np.array([0.2, 0.4, 0.65, 0.9, 0.99])
    assert membership(GOALS.utilisation_score(utilisation, 1.0)) == pytest.approx([0, 0, 0.5, 1, 1])
    assert membership(GOALS.stay_score(np.array([3.0, 4.0, 4.5, 6.0, 9.0]), 4.0)) == pytest.approx(
        [1, 1, 0.75, 0, 0]
    )


def test_a_pool_without_work_is_always_satisfied():
    assert GOALS.utilisation_score(np.array([0.0]), 0.0) == [1]


def test_goals_follow_swept_keys():
    goals = Goals.of(load_scenario(), Points(2, {"sizing.utilisation.1": np.array([0.2, 0.5])}))
    assert goals.least_utilisation.tolist() == [0.2, 0.5]
    assert goals.full_utilisation.tolist() == [0.9, 0.9]


@given(st.lists(st.tuples(triples, st.booleans()), min_size=1, max_size=8))
def test_the_best_design_has_the_greatest_sorted_memberships(designs):
    feasible = [place for place, (_, is_feasible) in enumerate(designs) if is_feasible]
    expected = max(feasible, key=lambda place: (sorted(designs[place][0]), -place), default=-1)
    memberships = np.array([scores for scores, _ in designs]).T
    assert best_of(in_order(*memberships), np.array([ok for _, ok in designs])) == expected


@given(st.lists(triples, max_size=10))
def test_the_pareto_front_is_what_nothing_dominates(rows):
    expected = [not any(other != row and all(np.greater_equal(other, row)) for other in rows) for row in rows]
    assert on_pareto_front(np.array(rows).reshape(-1, 3)).tolist() == expected
