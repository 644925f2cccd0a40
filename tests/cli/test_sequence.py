from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import polars as pl
import pytest

from bench.taillard import generate

HEADER = "train,formation_min,inspection_min\n"


def saved(text):
    Path("trains.csv").write_text(text, encoding="utf-8")
    return "trains.csv"


def test_example_as_json(cli):
    outcome = cli("sequence", "--json", "--all", "--cv", "0")
    answer = outcome.json
    assert answer["order"] == ["2", "1", "3"]
    assert (answer["makespan_min"], answer["lower_bound_min"], answer["proven_optimal"]) == (202, 202, True)
    assert [row["makespan_min"] for row in answer["orders"]] == [208, 215, 202, 205, 218, 218]
    assert answer["spread"]["saving_min"] == {"mean": 6, "low": 6, "high": 6}
    assert "built-in example" in outcome.err


def test_example_for_people(cli):
    out = cli("sequence", "--out", "schedule.csv").out
    for expected in ("Best order: 2, 1, 3", "6 min (2.9%) sooner", "144–202", "idle for 63 min", "█ 3 █"):
        assert expected in out
    assert pl.read_csv("schedule.csv")["end_min"].max() == 202


def test_says_when_there_is_no_proof(cli):
    generate(20, 20, 7).write_csv("trains.csv")
    assert "not proven optimal, but no order can beat" in cli("sequence", "trains.csv", "--seconds", 0).out


@pytest.mark.parametrize(
    ("text", "flags", "order", "makespan"),
    [
        (HEADER + "007,0.2,0.1\n7,0.1,0.25\n", (), ["7", "007"], 0.45),
        ("Zug;Bildung (min);Prüfung (min)\nA;2,5;1\nB;1;3,25\n", (), ["B", "A"], 5.25),
        ("train,forming (h),checking\nA,1.5,0:30\n", (), ["A"], 120),
        ("train,G,H,first,second,Track S\nA,1,2,3,4,5\n", (), ["A"], 15),
        ("train,a,b,Total\nA,2,1,3\nB,1,2,3\nTotal,3,3,6\n", (), ["B", "A"], 4),
        ("day,train,a\nMon,A,2\nTue,A,5\n", ("--where", "day=Tue"), ["A"], 5),
        ("a,b,Name\n2,1,A\n1,2,B\n", ("--column", "train=Name"), ["B", "A"], 4),
        (HEADER, ("--all", "--cv", 0.1, "--gantt", "chart.html"), [], 0),
        (HEADER + "A,0,0\nB,0,0\n", ("--cv", 0.1, "--gantt", "chart.html"), ["A", "B"], 0),
    ],
)
def test_reads_tables_as_people_save_them(cli, text, flags, order, makespan):
    answer = cli("sequence", saved(text), "--json", *flags).json
    assert (answer["order"], answer["makespan_min"]) == (order, makespan)
    assert f"{makespan} min" in cli("sequence", "trains.csv", *flags[:2] if "--where" in flags else flags).out


def test_one_operation_can_have_its_own_spread(cli):
    saved(HEADER + "A,100,0\n")
    spreads = [
        cli("sequence", "trains.csv", "--json", *flags).json["spread"]["summary"][0]["sd_min"]
        for flags in (("--cv", "formation=0", "--cv", 0.2), ("--cv", "formation_min=0.2"))
    ]
    assert spreads == [0, pytest.approx(20, abs=0.7)]


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (HEADER + "A,1,2\nB,-3,4\n", (), ["trains.csv, line 3", "formation_min = '-3' is negative"]),
        (HEADER + "A,1,\nB,3,4\n", (), ["trains.csv, line 2", "inspection_min is missing"]),
        (HEADER + "A,1,2\nB,3\n", (), ["trains.csv, line 3"]),
        (HEADER + "A,1,2\nB,3,4\nA,5,6\n", (), ["trains.csv, line 4", "'A' is repeated from line 2"]),
        (HEADER + "A,1,2\nB,soon,4\n", (), ["line 3", "'soon' is not a number"]),
        (HEADER + "A,1,2\n,3,4\n", (), ["line 3", "train is empty"]),
        (HEADER + "A,1,1e9\n", (), ["line 2", "limit of 525,600"]),
        ("train,wagons\nA,2\n", (), ["no column of durations"]),
        (HEADER + "".join(f"{n},1,2\n" for n in range(9)), ("--all",), ["9 trains", "limit is 8"]),
        (HEADER + "A,1,2\n", ("--seconds", "nan"), ["seconds = nan"]),
        (HEADER + "A,1,2\n", ("--seed", -1), ["seed = -1"]),
        (HEADER + "A,1,2\n", ("--cv", 20), ["cv = 20", "write 0.2"]),
        (HEADER + "A,1,2\n", ("--cv", "20%"), ["--cv 20%"]),
        (HEADER + "A,1,2\n", ("--cv", "formaton=0.1"), ["Did you mean 'formation'?"]),
        (HEADER + "A,1,2\n", ("--cv", 0.1, "--dist", "gama"), ["Did you mean 'gamma'?"]),
        (HEADER + "A,1,2\n", ("--cv", 0.1, "--replications", 0), ["from 2 to"]),
        (HEADER + "A,1,2\n", ("--replications", 100), ["--cv 0.2"]),
        (HEADER + "A,1,2\n", ("--gantt", "chart.doc"), ["must end in .html"]),
        (HEADER + "A,1,2\n", ("--out", "trains.csv"), ["also an input"]),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(cli, text, flags, words):
    outcome = cli("sequence", saved(text), "--out", "schedule.csv", *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert [word for word in words if word not in outcome.err] == [], outcome.err
    assert [path.name for path in Path().iterdir()] == ["trains.csv"]


def test_names_stay_text_in_charts(cli):
    saved("train,<i>$x$</i>,b\n<b>&1</b>,50,60\n=B2,40,70\n")
    for name in ("chart.svg", "chart.html", "chart.png", "chart.pdf"):
        assert cli("sequence", "trains.csv", "--gantt", name).code == 0
    texts = [node.text for node in ElementTree.parse("chart.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert (texts.count("<b>&1</b>"), texts.count("<i>$x$</i>")) == (4, 2)
    page = Path("chart.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;1" in page
    assert "<b>" not in page
    assert Path("chart.png").read_bytes().startswith(b"\x89PNG")
    assert Path("chart.pdf").read_bytes().startswith(b"%PDF")


def test_a_schedules_workbook_records_its_seed_and_reads_back(cli):
    first = cli("sequence", "--out", "schedule.xlsx", "--seed", "7", "--json").json
    assert ("seed", 7) in [row[:2] for row in openpyxl.load_workbook("schedule.xlsx")["Inputs"].values]
    again = cli("sequence", "schedule.xlsx", "--json")
    assert again.json["schedule"] == first["schedule"] and "Warning" not in again.err
