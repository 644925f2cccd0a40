from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from fastyard import InputError, open_store, run_sweep
from tests.sweep.toy import TOY, toy


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    keys = {"yard.load": [0.5, 2], "yard.crews": [3, 1, 2], "yard.rule": ["fifo", "=lifo"]}
    run_sweep(TOY, toy(sweep=keys), folder)
    return open_store(folder)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_line_for_each_value_has_the_means_and_intervals_of_its_points(store, ax):
    assert store.plot(where="rule = 'fifo'", ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("crews", "stay (h)")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0.5", "2: overloaded"]
    points = store.points.filter("stable", rule="fifo").sort("crews").collect()
    line, _, (bars,) = ax.containers[0]
    assert line.get_xydata() == pytest.approx(points.select("crews", "stay_h").to_numpy())
    ends = np.array(bars.get_segments())[:, :, 1]
    assert ends == pytest.approx(points.select("stay_h_low", "stay_h_high").to_numpy())


def test_choices_are_named_along_the_bottom(store, ax):
    store.plot("stay_h", "yard.rule", where="stable", ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["fifo", "=lifo"]
    assert len(ax.containers) == 3


def test_sampled_keys_are_a_cloud(tmp_path, ax):
    spans = {f"inputs.{key}": {"low": 0, "high": 1} for key in "xy"}
    run_sweep(TOY, toy(sweep={**spans, "sobol_points": 64}, run={"replications": 2}), tmp_path)
    open_store(tmp_path).plot("ishigami", "inputs.y", ax=ax)
    assert not ax.lines and len(ax.collections[1].get_offsets()) == 64
    assert ax.figure.axes[1].get_ylabel() == "inputs x"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "they differ in .* Fix the other keys"),
        ({"metric": "stay"}, "Did you mean 'stay_h'"),
        ({"x": "crew"}, "Did you mean 'crews'"),
        ({"x": "crews", "by": "yard.crews"}, "both name crews"),
        ({"where": "NOT stable"}, "Nothing to draw"),
        ({"where": "crow = 1"}, "no column 'crow'"),
        ({"where": "stable", "ax": 1}, "one Matplotlib Axes"),
    ],
)
def test_a_figure_that_would_mislead_is_refused(store, options, message):
    with pytest.raises(InputError, match=message):
        store.plot(**options)


def test_query_saves_the_figure(store, cli):
    assert cli("query", store.folder, "SELECT * FROM points WHERE stable", "--out", "a.png").code == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert (
        cli(
            "query", store.folder, "SELECT crews, rule, ishigami FROM points WHERE stable", "--out", "a.svg"
        ).code
        == 0
    )
    assert ">ishigami<" in Path("a.svg").read_text(encoding="utf-8")
    assert "need --out FILE.png" in cli("query", store.folder, "--x", "crews").err
