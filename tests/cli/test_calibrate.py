import html
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from fastyard.port.scenario import load_scenario

FLAGS = ("--column", "arrival=Tid", "--column", "wagons=Vagnar", "--where", "Riktning=Ankomst")


@pytest.fixture
def gaps_min(cli):
    """Writes an unsorted Swedish log of five weeks, and gives its gaps."""
    rng = np.random.default_rng(1)
    gaps_min = rng.exponential(60, 900).round()
    times = [datetime(2024, 1, 1) + timedelta(minutes=minute) for minute in gaps_min.cumsum()]
    rows = [
        f"{time:%d.%m.%Y %H:%M};{direction};{wagons};{wagons + extra}"
        for time, wagons, extra in zip(times, *rng.integers(40, 60, (2, 900)), strict=True)
        for direction in ("Ankomst", "Avgång")
    ]
    lines = ["Tåg 2024", "", "Tid;Riktning;Vagnar;Unloading (min)", *rng.permutation(rows)]
    Path("R&D.csv").write_text("\r\n".join(lines), encoding="cp1252")
    return gaps_min[1:]


def test_json(cli, gaps_min):
    found = cli("calibrate", "R&D.csv", *FLAGS, "--json").json
    assert found["arrivals"]["count"] == 900
    assert found["arrivals"]["mean_gap_min"] == pytest.approx(gaps_min.mean())
    assert found["arrivals"]["cv"] == pytest.approx(gaps_min.std(ddof=1) / gaps_min.mean())
    assert [path.name for path in Path().iterdir()] == ["R&D.csv"]


def test_scenario_and_page_are_written_on_a_base(cli, gaps_min):
    cli("init", "coal-port")
    settings = ("--set", "yard.crews=2", "--set", "unloading.base_min=5")
    run = cli("calibrate", "R&D.csv", *FLAGS, "--scenario", "coal-port.toml", *settings, "--out", "fit.toml")
    assert run.code == 0
    assert "--set unloading.base_min has no effect" in run.err
    assert "Back-test with 2 crews and 5 tipplers" in run.out and "Hold-out" in run.out
    assert load_scenario("fit.toml").yard.crews == 2
    page = Path("fit.calibration.html").read_text(encoding="utf-8")
    assert html.escape("R&D.csv") in page and "R&D" not in page
    assert page.count("<svg") == 6  # the back-test, the rhythm, the line and three distributions


def test_outlying_cell_is_named_and_can_be_kept(cli):
    rows = [f"{60 * train},{9999 if train == 7 else 88 + train % 5}" for train in range(300)]
    Path("log.csv").write_text("\n".join(["arrival_min,unloading_min", *rows]), encoding="utf-8")
    run = cli("calibrate", "log.csv", "--json")
    assert "9,999 on line 9" in run.err and "--outliers keep" in run.err
    assert run.json["outliers"] == [{"line": 9, "column": "unloading_min", "value": 9999, "left_out": True}]
    kept = cli("calibrate", "log.csv", "--outliers", "keep", "--report", "page.html", "--json").json
    assert kept["scenario"]["unloading"]["quantiles_min"][-1] == 9999
    assert "Outlying cells" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--out", "fit.toml"), "no column arrival"),
        ((*FLAGS, "--out", "fit.csv"), "must end in .toml"),
        ((*FLAGS, "--out", "nowhere/fit.toml"), "does not exist"),
        ((*FLAGS, "--column", "wagons"), "write it as ROLE=HEADER"),
        ((*FLAGS, "--column", "wagons=Tid"), "gives wagons twice"),
    ],
)
def test_bad_input_writes_nothing(cli, gaps_min, arguments, message):
    run = cli("calibrate", "R&D.csv", *arguments)
    assert (run.code, run.out) == (2, "")
    assert message in run.err
    assert [path.name for path in Path().iterdir()] == ["R&D.csv"]
