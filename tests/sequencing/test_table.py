"""Columns are picked by their roles, and whatever is in doubt is pointed out."""

import re
import shlex

import matplotlib.font_manager
import polars as pl
import pytest

from fastyard import TableOptions, write_gantt
from fastyard.errors import FastyardWarning, InputError
from fastyard.sequencing import read_durations, sequence_trains
from fastyard.tables import write_table
from tests.warning_codes import warns

OPERATIONS = "formation_min,inspection_min,coupling_min"
MINUTES = ["15,35,10", "55,35,15", "10,20,40"]  # their best order takes 130 min
NAMED = f"train,{OPERATIONS}\n" + "".join(f"{name},{row}\n" for name, row in zip("ABC", MINUTES, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, operations=None, **options):
        (tmp_path / "trains.csv").write_text(text, encoding="utf-8")
        return read_durations(tmp_path / "trains.csv", TableOptions(**options), operations=operations)

    return read


def table(headers, *rows):
    """The three trains, with `{}` standing for their operations."""
    return "\n".join([headers.format(OPERATIONS), *map(str.format, rows, MINUTES)])


@pytest.mark.parametrize(
    ("text", "names", "unused"),
    [
        (table("No,train,{}", "1,4711,{}", "2,4713,{}", "3,4802,{}"), "4711 4713 4802", ("No",)),
        (table("{},Train No.", "{},A", "{},B", "{},C"), "A B C", ()),
        (table(",Tog,{}", "0,A,{}", "1,B,{}", "2,C,{}"), "A B C", ("column 1",)),
        (table("#,{}", "1,{}", "2,{}", "3,{}"), "1 2 3", ()),
        (table("Convoi,{}", "12,{}", "17,{}", "31,{}"), "12 17 31", ()),
        (table("{}", "{}", "{}", "{}"), "1 2 3", ()),
        (table("formation,inspection,coupling", "{}", "{}", "{}"), "1 2 3", ()),
        (table("op1,op2,op3", "{}", "{}", "{}"), "1 2 3", ()),
        (table("wagons,{}", "50,{}", "51,{}", "52,{}"), "1 2 3", ("wagons",)),
        (table("train,{},Obs", "A,{},late", "B,{},", "C,{},see 4"), "A B C", ("Obs",)),
        (
            table("train,Load (t),No. of cars,{}", "A,900,9,{}", "B,800,8,{}", "C,700,7,{}"),
            "A B C",
            ("Load (t)", "No. of cars"),
        ),
    ],
)
def test_only_operations_count(read, text, names, unused):
    result = sequence_trains(read(text))
    assert (result.makespan_min, sorted(result.order), result.reading.unused) == (130, names.split(), unused)


@pytest.mark.parametrize(
    "text",
    [
        NAMED + "Average,26.7,30,21.7\n",
        NAMED + "Total:,80,90,65\nMean,27,30,22\nMax,55,35,40\n",
        NAMED.replace("\nA", "\nTotal,80,90,65\nA"),
        NAMED.replace("\nC", "\nSubtotal,70,70,25\nC"),
        table("train,Total (min),{}", "A,60,{}", "B,105,{}", "C,70,{}"),
        table("train,{},due", "A,{},200", "B,{},200", "C,{},200"),
        table("train,{},departure", "A,{},09:00", "B,{},10:00", "C,{},11:00"),
    ],
)
def test_totals_and_deadlines_are_left_out_aloud(read, text):
    with pytest.warns(FastyardWarning, match="was left out"):
        assert sequence_trains(read(text)).makespan_min == 130


@pytest.mark.parametrize(
    ("header", "first", "second", "makespan"),
    [
        ("arrival", "06:00", "06:30", 75),
        ("ETA", "0600", "0630", 75),
        ("Ready", "2024-03-04 23:50", "2024-03-05 00:20", 75),
        ("ready_min", "0", "120", 165),
        ("ready_min", "60", "120", 165),
        ("Earliest start (h)", "0", "2", 165),
    ],
)
def test_ready_times(read, header, first, second, makespan):
    text = f"train,{header},wagons,{OPERATIONS}\nB,{second},60,20,15,10\nA,{first},55,20,15,10\n"
    result = sequence_trains(read(text))
    assert (result.order, result.makespan_min, result.proven_optimal) == (("A", "B"), makespan, True)
    assert sequence_trains(read(text, drop=[header])).makespan_min == 65


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Tipping actual (min)", ("45", "50")),
        ("Tipping completed", ("45", "50")),
        ("Turnaround (min)", ("70", "75")),
        ("Tipping rate", ("45", "50")),
        ("Loaded wagons", ("45", "50")),
        ("Time", ("01:00", "03:00")),
    ],
)
def test_a_column_that_may_be_no_operation_is_named(read, headers, cells):
    text = f"Train,Inspection (min),Tipping (min),{headers}\nA,30,40,{cells[0]}\nB,30,45,{cells[1]}\n"
    with warns("column-guessed") as caught:
        read(text)
    assert repr(headers) in str(caught[0].message)
    assert sequence_trains(read(text, drop=[headers])).makespan_min == 115


@pytest.mark.parametrize(
    "headers", ["Shunt to tippler,Shunt from tippler", "Inspection (inbound),Inspection (outbound)"]
)
def test_two_operations_with_like_names_stay_two(read, headers):
    assert read(f"Train,{headers}\nA,10,12\n").row(0) == ("A", 10, 12)


def test_minutes_and_seconds_in_one_column_cast_doubt_on_the_next(read):
    text = "Train,Brake test (min),Tipping (min)\nA,4:30,45:00\nB,3:30,50:30\n"
    with warns("doubtful-time"):
        read(text, units={"Tipping (min)": "mmss"})
    both = read(text, units=dict.fromkeys(("Tipping (min)", "Brake test (min)"), "mmss"))
    assert both.row(0) == ("A", 4.5, 45)


def test_ready_times_may_cross_midnight(read):
    with pytest.warns(FastyardWarning, match="'00:20' was taken to follow midnight"):
        assert read("train,ready,x\nA,23:50,1\nB,00:20,1\n")["ready_min"].to_list() == [0, 30]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("train,arrival,formation\nA,20,10\n", "'arrival' was taken as each train's earliest start"),
        ("Vask,Tørk\n20,10\n30,10\n", "'Vask' was taken as the trains' names"),
        (
            "train,Vogner,formation_min\nA,20,10\n",
            "'Vogner' was taken as an operation in minutes, though it has no unit",
        ),
    ],
)
def test_a_doubt_is_named_and_the_user_can_choose(read, text, doubt):
    with pytest.warns(FastyardWarning, match=doubt):
        read(text)
    operations = text.splitlines()[0].split(",")[-2:]
    assert read(text, operations[::-1]).row(0)[1:] == (10, 20)


@pytest.mark.parametrize(
    "headers",
    [
        "Start,Middle,End",
        "Arrival,Inspection,Departure",
        "Wash,Test,Release",
        "Order,Pick,Pack",
        "Wash,Track,Test",
    ],
)
def test_a_word_with_two_meanings_is_an_operation_if_its_numbers_look_like_durations(read, headers):
    with pytest.warns(FastyardWarning, match="was taken as an operation"):
        durations = read(NAMED.replace(OPERATIONS, headers).replace("C,10,20,40", "C,10,20,9"))
    assert durations.columns[1:] == [f"{header}_min" for header in headers.split(",")]


def test_small_numbers_under_track_are_left_out_aloud(read):
    with pytest.warns(FastyardWarning, match="'Track' was left out"):
        assert read("train,Track,wash\nA,4,30\nB,2,40\n").columns == ["train", "wash_min"]
    assert read("train,Order,wash\nA,2,30\nB,1,40\n").columns == ["train", "wash_min"]


def test_an_early_time_of_departure_is_no_operation(read):
    with pytest.warns(FastyardWarning, match="'departure' was left out"):
        durations = read("train,arrival,departure,wash\nA,01:30,03:30,10\nB,02:00,04:15,20\n")
    assert durations.rows() == [("A", 0, 10), ("B", 30, 20)]


@pytest.mark.parametrize("words", ["planned actual est", "manual yard loco", "expected expected expected"])
def test_a_remark_in_brackets_is_no_unit(read, words):
    headers = "formation ({}),inspection ({}),coupling ({})".format(*words.split())
    assert sequence_trains(read(NAMED.replace(OPERATIONS, headers))).makespan_min == 130


def test_an_unknown_unit_is_refused(read):
    with pytest.raises(InputError, match="is in 'tim'"):
        read("train,Lossning (tim)\nA,2\n")


def test_rows_with_a_gap_can_be_skipped(read):
    with pytest.warns(FastyardWarning, match=r"line 5.*skipped for a gap \(2 of 5"):
        result = sequence_trains(read(NAMED + "D,n/a,1,1\n,1,1,1\n", skip_gaps=True))
    assert (result.makespan_min, result.reading.skipped_rows) == (130, 2)


def test_a_frame_is_read_by_role_too():
    frame = pl.DataFrame({"wagons": [55], "train": ["A"], "ready_min": [5], "formation": [20]})
    with pytest.warns(FastyardWarning, match="'wagons' was left out"):
        assert sequence_trains(frame).makespan_min == 25


def test_a_written_schedule_reads_back(read, tmp_path):
    durations = read("train,ready_min,=a,b\n=E,5,20,0.1\n+F,30,10,7\n")
    path = write_table(sequence_trains(durations).schedule, tmp_path / "schedule.csv")
    assert read_durations(path).equals(durations)


def test_letters_that_no_font_has_are_pointed_out(read, tmp_path, monkeypatch):
    fonts = matplotlib.font_manager.fontManager
    shipped = [font for font in fonts.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fonts, "ttflist", shipped)
    with pytest.warns(FastyardWarning, match="no installed font has the letters 大秦,"):
        write_gantt(sequence_trains(read("train,a\n大秦ᶁ,1\n")), tmp_path / "chart.png")  # STIX has the ᶁ


@pytest.mark.parametrize("headers", ["a start,a end", "Begin wash,Finish wash", "Wash (h),Wash (min)"])
def test_two_columns_of_one_operation_are_pointed_out(read, headers):
    first, second = headers.split(",")
    with warns("column-guessed") as caught:
        read(f"train,{headers}\nA,1,10\nB,2,25\n")
    assert f"{second!r} was taken as an operation of its own" in str(caught[0].message)
    assert repr(first) in str(caught[0].message)


def test_minutes_with_seconds_are_pointed_out(read):
    text = "train,a (min)\nA,10:30\nB,15:45\nC,5:00\n"
    with warns("doubtful-time"):
        read(text)
    assert read(text, units={"a (min)": "mmss"})["a_min"].to_list() == [10.5, 15.75, 5]


def test_words_that_repeat_are_no_names_and_a_rate_is_no_operation(read):
    text = "mine,loading (h),tipping (h),Trains per shift\nNorth,1.5,2,3\nNorth,2,1,4\nSouth,1,1.5,3\n"
    with warns("column-unused"):
        result = sequence_trains(read(text))
    assert (result.makespan_min, result.order) == (330, ("3", "1", "2"))


def test_advice_can_be_pasted_into_a_shell(cli, tmp_path):
    (tmp_path / "trains.csv").write_text("train,wash_min,Driver's own mark\nA,10,3\n")
    advice = re.search(r"give (--drop .*?')\.", cli("sequence", "trains.csv").err)[1]
    assert "Warning" not in cli("sequence", "trains.csv", *shlex.split(advice)).err
    assert shlex.split(advice) == ["--drop", "Driver's own mark"]
