import math
from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from polars.testing import assert_frame_equal

from fastyard import PORT, InputError, load_scenario
from fastyard.sweep import sensitivity, sobol_indices
from tests.sweep.toy import TOY, toy
from tests.warning_codes import warns


def ishigami(work):
    x, y, z = (work.points.columns[f"inputs.{key}"] for key in "xyz")
    flags = dict.fromkeys(("stable", "converged"), np.ones(len(x), bool))
    f = np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
    return pa.table({"trains": np.ones(len(x), int), **flags, "f": f})


SCHEMA = pa.schema({"trains": pa.int64(), "stable": pa.bool_(), "converged": pa.bool_(), "f": pa.float64()})
ISHIGAMI = replace(TOY, simulate=ishigami, schema=SCHEMA, main_metric="f", seconds_per_row=lambda _: 1e-7)


def uncertain(**entries):
    return toy(uncertainty=entries, run={"replications": 1})


def test_the_intervals_hold_the_exact_indices_of_ishigamis_function_and_are_as_wide_as_the_error():
    """Ishigami & Homma (1990), with a = 7 and b = 0.1."""
    x, y, xz = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * math.pi**8 * 8 / 225
    variance = x + y + xz
    circle = {f"inputs.{key}": {"low": -math.pi, "high": math.pi} for key in "zyx"}
    scenarios = [uncertain(**circle).with_values({"run.seed": seed}) for seed in range(50)]
    found = [sensitivity(ISHIGAMI, scenario, samples=512, workers=1) for scenario in scenarios]
    assert found[0].indices["key"].to_list() == ["inputs.x", "inputs.y", "inputs.z"] and not found[0].ranked
    assert (found[0].mean, found[0].sd) == pytest.approx((3.5, variance**0.5), abs=math.sqrt(variance / 512))
    indices = pl.concat(one.indices.sort("key") for one in found)
    for name, parts in (("first_order", [x, y, 0]), ("total", [x + xz, y, xz])):
        exact = pl.Series(parts * 50) / variance
        low, high = indices[f"{name}_low"], indices[f"{name}_high"]
        assert ((low <= exact) & (exact <= high)).mean() > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 150)
        error = ((indices[name] - exact) ** 2).mean() ** 0.5
        assert error < 0.05 and (high - indices[name]).mean() < 3 * error


def test_one_key_explains_everything_and_batches_change_nothing(monkeypatch):
    scenario, calls = uncertain(noise={"low": 0, "high": 1}), []
    whole = sensitivity(TOY, scenario, samples=128)
    monkeypatch.setattr(sobol_indices, "_ROWS_AT_ONCE", 50)
    batched = sensitivity(TOY, scenario, samples=128, progress=lambda *call: calls.append(call))
    assert_frame_equal(whole.indices, batched.indices, check_exact=True)
    assert whole.indices["total"][0] == pytest.approx(1, abs=1 / math.sqrt(128))
    assert calls == sorted(calls) and calls[-1] == (384, 384)


def test_overloaded_draws_rank_highest():
    scenario = uncertain(**{"yard.load": {"low": 0.2, "high": 1.2}, "inputs.x": {"low": 0, "high": 1}})
    with warns("overloaded-draws", "few-samples"):
        found = sensitivity(TOY, scenario, samples=64)
    assert found.ranked and found.overloaded_share == pytest.approx(0.2, abs=math.sqrt(0.2 * 0.8 / 64))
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


def one_queue_each(uncertainty, **run):
    """Poisson trains pass one crew and then one tippler, and leave with a crew of their own."""
    tables = {
        "demand.trains_per_h": 1,
        "arrivals": {"dist": "exponential"},
        "arrival_service": {"base_min": 20},
        "unloading": {"base_min": 45, "dist": "exponential"},
        "departure_service": {"base_min": 10},
        "yard": {"crews": 1, "tipplers": 1, "departure_crews": 1},
    }
    ranges = {key: {"low": low, "high": high} for key, (low, high) in uncertainty.items()}
    return load_scenario(
        "coal-port", {**tables, "uncertainty": ranges, "run": {"trains": 2000, "replications": 2, **run}}
    )


@pytest.mark.filterwarnings("ignore::fastyard.FastyardWarning")
def test_an_overloaded_tippler_ranks_highest_only_in_what_it_lengthens():
    scenario = one_queue_each({"arrival_service.base_min": (15, 25), "unloading.base_min": (30, 66)})
    for metric in ("crew_wait_h", "crew_utilisation", "tippler_down_share"):
        with pytest.raises(InputError, match=f"need not make {metric} large"):
            sensitivity(PORT, scenario, metric=metric, samples=16)
    for metric in ("tippler_wait_h", "stay_h"):
        assert (
            sensitivity(PORT, scenario, metric=metric, samples=16).indices["key"][0] == "unloading.base_min"
        )


@pytest.mark.parametrize(("seed", "replications"), [(1, 2), (2, 1), (3, 4)])
def test_keys_that_act_after_the_tippler_do_not_move_its_wait(seed, replications):
    later = {"departure_service.base_min": (5, 25), "yard.loop_min": (0, 30)}
    with pytest.raises(InputError, match=r"No key of .* moves tippler_wait_h"):
        sensitivity(
            PORT,
            one_queue_each(later, seed=seed, replications=replications),
            metric="tippler_wait_h",
            samples=16,
        )


def test_indices_that_are_partly_noise_are_warned_of():
    with warns("short-run"):
        sensitivity(PORT, one_queue_each({"unloading.base_min": (30, 50)}, trains=300), samples=128)


def test_the_figure_has_both_indices_of_each_key():
    scenario = uncertain(**{"inputs.x": {"low": 0, "high": 3}, "inputs.y": {"low": 0, "high": 3}})
    found, ax = sensitivity(TOY, scenario, metric="ishigami", samples=128), Figure().add_subplot()
    assert found.plot(ax) is ax
    assert [bar.get_width() for bar in ax.patches] == [*found.indices["first_order"], *found.indices["total"]]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["inputs.y", "inputs.x"]
