from pathlib import Path

import polars as pl
import pytest

from fastyard.station import load_station
from tests.station.checker import Check

QUICK = ("--set", "capacity.orders=1", "--set", "capacity.rounds=50", "--set", "run.replications=8")


def test_simulate_writes_its_page_and_events(cli):
    outcome = cli("station", "simulate", "--events", "events.csv", "--json")
    events = pl.read_csv("events.csv", schema_overrides={"resource": pl.String})
    assert events.columns == [
        "train",
        "kind",
        "operation",
        "resource",
        "resource_type",
        "start_min",
        "end_min",
    ]
    Check(load_station().to_dict(), events.rows(), outcome.json["statistics"])
    assert "built-in example" in outcome.err
    assert outcome.json["metrics"]["on_time_share"].keys() == {"mean", "low", "high"}
    assert "<svg" in Path("fastyard-station/simulation.html").read_text()


def test_the_enlarged_timetable_runs_again_from_its_file(cli):
    found = cli("station", "capacity", *QUICK, "--out", "a/b", "--events", "a.parquet", "--json").json
    again = cli(
        "station", "simulate", "--timetable", "a/b/enlarged-timetable.csv", "--events", "b.parquet", "--json"
    )
    assert again.json["statistics"]["trains"] == found["search_trains"] > found["greedy_trains"]
    assert pl.read_parquet("a.parquet").equals(pl.read_parquet("b.parquet"))
    assert all(Path(name).is_file() for name in found["files"])


def test_capacity_prints_its_answer(cli):
    outcome = cli("station", "capacity", *QUICK, "--set", "variation=none")
    assert (
        "more trains" in outcome.out and "upper bound" in outcome.out and "combinations a day" in outcome.out
    )
    assert not Path("fastyard-station/punctual-timetable.csv").exists()


def test_a_jam_is_explained_and_names_stay_text(cli):
    rows = "".join(f"<b>{number}</b>,Halagou,Shendong,0,500\n" for number in range(5))
    Path("mine.csv").write_text("Zug,from,to,arrival,stop_min\n" + rows)
    outcome = cli("station", "simulate", "--set", "timetable=mine.csv", "--column", "train=Zug")
    assert "<b>4</b> (reversing) has waited outside since 00:00 to arrive, for a track: 7G, 5G" in outcome.out
    page = Path("fastyard-station/simulation.html").read_text()
    assert "Jam at 02:00" in page and "&lt;b&gt;4" in page and "<b>4" not in page


def test_pins_and_trains_that_start_or_end_are_read_from_a_table(cli):
    rows = ["Starts,5G,Shendong,09:00,", "Ends,Shigetai,6G,09:30,", "Pinned,Shigetai,Shendong,10:00,7G"]
    Path("mine.csv").write_text("\n".join(["train,from,to,arrival,Track", *rows]))
    outcome = cli("station", "simulate", "--timetable", "mine.csv", "--set", "variation=none", "--json")
    assert pl.read_csv("fastyard-station/trains.csv").select("kind", "track", "departure_min").rows() == [
        ("originating", "5G", 540),
        ("terminating", "6G", 574),
        ("passing", "7G", 604),
    ]
    assert outcome.json["single_track"] == [
        {"line": "Halagou", "section_run_min": 8, "headway_min": 8, "holds_one_train": True}
    ]


def test_routes(cli):
    assert len(cli("station", "routes", "--json").json) == 34
    assert "Shigetai-1-5-3G" in cli("station", "routes").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "paths.1.passing.fixed=['9G']"], "unknown track '9G'"),
        (["--set", "lines.Baotou={}"], "line 'Baotou' is unreachable"),
        (["--set", "timetable.1.kind=rear_unit"], "train T001 is a rear_unit with no partner"),
        (["--set", "timetable.2.length_m=2600"], "train T002 is 2,600 m long, too long for any track"),
        (["--events", "events.txt"], "must end in"),
        (["--events", "missing/events.csv"], "does not exist"),
    ],
)
def test_bad_input_writes_nothing(cli, arguments, message):
    for command in ("simulate", "capacity"):
        outcome = cli("station", command, *arguments)
        assert outcome.code == 2 and message in outcome.err
    assert not list(Path().iterdir())


def test_the_timetable_is_never_overwritten(cli):
    cli("init", "ciyaowan")
    outcome = cli("station", "simulate", "ciyaowan.toml", "--events", "ciyaowan-timetable.csv")
    assert outcome.code == 2 and "also an input" in outcome.err


def test_a_sweep_is_stored_and_queried(cli):
    cli("init", "ciyaowan")
    axes = ["--set", "sweep.lines.Halagou.single_track=[true, false]", "--set", "run.replications=4"]
    assert cli("sweep", "ciyaowan.toml", "--out", "store", *axes).code == 0
    Path("ciyaowan-timetable.csv").unlink()
    sql = (
        "SELECT trains_per_day, AVG(mean_delay_min) AS delay, COUNT(*) AS n FROM points GROUP BY 1 ORDER BY 1"
    )
    rows = cli("query", "store", sql, "--json").json
    assert [row["n"] for row in rows] == [4] * 6
    assert rows[-1]["delay"] > rows[0]["delay"]


def test_a_bare_station_has_a_page(cli):
    """One track, no switch groups and no trains."""
    Path("bare.toml").write_text("""
        timetable = []
        tracks.A.length_m = 900
        lines.W = {}
        throats.left.routes = [{ name = "in", line = "W", track = "A" }]
        moves = { arrival_min = 2, departure_min = 2 }
        capacity.mix = [{ from = "W", to = "W", stop_min = 18 }]
        run.horizon_min = 60
        variation = {}
    """)
    assert "Of 0 trains in 60 min" in cli("station", "simulate", "bare.toml").out
    found = cli("station", "capacity", "bare.toml", "--json").json
    assert (found["search_trains"], found["bound_trains"], found["punctual_trains"]) == (3, 3, 3)
