import math

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard.errors import FastyardWarning, InputError
from fastyard.sweep import sensitivity, sobol_indices
from tests.sweep.toy import TOY, toy


def uncertain(**entries):
    return toy(uncertainty=entries, run={"replications": 1})


def test_the_intervals_hold_the_exact_indices_of_ishigamis_function():
    """Ishigami & Homma (1990), with a = 7 and b = 0.1."""
    x, y, xz = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * math.pi**8 * 8 / 225
    variance = x + y + xz
    circle = {f"inputs.{key}": {"low": -math.pi, "high": math.pi} for key in "zyx"}
    found = sensitivity(TOY, uncertain(**circle), metric="ishigami", samples=1024, workers=1)
    assert found.indices["key"].to_list() == ["inputs.x", "inputs.y", "inputs.z"]
    assert found.mean == pytest.approx(3.5, abs=math.sqrt(variance / 1024))
    assert not found.ranked
    for name, parts in (("first_order", [x, y, 0]), ("total", [x + xz, y, xz])):
        exact = pl.Series(parts) / variance
        low, high = found.indices[f"{name}_low"], found.indices[f"{name}_high"]
        assert ((low <= exact) & (exact <= high) & (high - low < 0.2)).all()
        assert (found.indices[name] - exact).abs().max() < 0.05


def test_one_key_explains_everything_and_batches_change_nothing(monkeypatch):
    scenario, calls = uncertain(noise={"low": 0, "high": 1}), []
    whole = sensitivity(TOY, scenario, samples=64)
    monkeypatch.setattr(sobol_indices, "_ROWS_AT_ONCE", 50)
    batched = sensitivity(TOY, scenario, samples=64, progress=lambda *call: calls.append(call))
    assert_frame_equal(whole.indices, batched.indices, check_exact=True)
    assert whole.indices["total"][0] == pytest.approx(1, abs=1 / math.sqrt(64))
    assert calls == sorted(calls) and calls[-1] == (192, 192)


def test_overloaded_draws_rank_highest():
    scenario = uncertain(**{"yard.load": {"low": 0.2, "high": 1.2}, "inputs.x": {"low": 0, "high": 1}})
    with pytest.warns(FastyardWarning, match="of the draws are overloaded"):
        found = sensitivity(TOY, scenario, samples=64)
    assert found.ranked and found.overloaded_share == pytest.approx(0.2, abs=1 / 64)
    assert found.indices["key"][0] == "yard.load"
    assert found.indices["total"][1] == 0


@pytest.mark.parametrize(
    ("entries", "options", "message"),
    [
        ({}, {}, r"needs an \[uncertainty\] table"),
        ({"noise": {"low": 0, "high": 1}}, {"samples": 100}, "power of two"),
        ({"noise": {"low": 0, "high": 1}}, {"metric": "stay"}, "Did you mean 'stay_h'"),
        ({"noise": {"low": 0, "high": 1}}, {"metric": "load"}, "load is 0.5 in every draw"),
        ({"yard.load": {"low": 1, "high": 2}}, {}, "100% of the draws .* are overloaded"),
    ],
)
def test_a_question_with_no_answer_is_refused(entries, options, message):
    with pytest.raises(InputError, match=message):
        sensitivity(TOY, uncertain(**entries), **{"samples": 16} | options)
