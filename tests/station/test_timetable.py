"""A timetable gives the same trains however a planner writes it."""

import io
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from fastyard import TableOptions, load_station, simulate_station, station_capacity
from fastyard.errors import FastyardWarning, InputError
from fastyard.station.timetable import read_timetable, timetable_frame
from fastyard.tables import write_table

STATION = """
model = "station"
timetable = "trains.csv"
tracks = { A = { length_m = 900 }, B = { length_m = 900 } }
lines = { West = {}, East = {} }
throats.left.links = { West = ["1"], 1 = ["A", "B"] }
throats.right.links = { East = ["2"], 2 = ["A", "B"] }
moves = { arrival_min = 3, departure_min = 2, headway_min = 10 }
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """The station, with trains from West to East that have these further columns."""
    monkeypatch.chdir(tmp_path)
    Path("station.toml").write_text(STATION)

    def load(headers, *rows, **options):
        lines = [f"T{number},West,East,{row}" for number, row in enumerate(rows, 1)]
        Path("trains.csv").write_text("\n".join([f"train,from,to,{headers}", *lines]), encoding="utf-8")
        return load_station("station.toml", options=TableOptions(**options))

    return load


def column(station, name):
    return [getattr(train, name) for train in station.timetable]


@pytest.mark.parametrize(
    "cells",
    [
        ("0600", "0655", "1730"),
        ("06.00", "06.55", "17.30"),
        ("0.25", "0.288194444", "0.729166667"),
        ("45553.25", "45553.288194", "45553.729167"),
        ("18-Sep-24 06:00", "18-Sep-24 06:55", "18-Sep-24 17:30"),
        ("20240918T0600", "20240918T0655", "20240918T1730"),
        ("1726639200", "1726642500", "1726680600"),
    ],
)
def test_ways_to_write_an_arrival(load, cells):
    assert column(load("arrival", *cells), "planned_arrival_min") == [360, 415, 1050]


def test_a_row_of_units_settles_the_clock(load):
    Path("trains.csv").write_text("from,to,arrival,stop\n,,hhmm,h\nWest,East,600,1\nWest,East,1730,2\n")
    station = load_station("station.toml")
    assert (column(station, "planned_arrival_min"), column(station, "stop_min")) == ([360, 1050], [60, 120])


@pytest.mark.parametrize(
    ("code", "cells"),
    [("00\\:00", (600, 1730)), ('0":"00', (600, 1730)), ("0000", (600, 1730)), ("00.00", (6, 17.3))],
)
def test_a_workbook_shows_its_clock_in_a_format(tmp_path, code, cells):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 1, ["from", "to", "arrival", "length_m"])
        for row, cell in enumerate(cells, 2):
            sheet.write_row(row, 1, ["West", "East", None, 600])
            sheet.write(row, 3, cell, book.add_format({"num_format": code}))
    (tmp_path / "trains.xlsx").write_bytes(data.getvalue())
    rows = read_timetable(tmp_path / "trains.xlsx")
    assert [(row["planned_arrival_min"], row["length_m"]) for row in rows] == [(360, 600), (1050, 600)]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("arrival,dwell_min", "06:00,120"),
        ("Arrival time,Stop (h)", "06:00,2"),
        ("arrival_time,departure_time", "06:00,08:00"),
        ("ETA,ETD", "23:00,01:00"),
        ("ETA,ETD", "2300,0100"),
        ("arrival_min,departure_min", "1400,1520"),
        ("arrival,departure", "2024-09-18 23:00,2024-09-19 01:00"),
        ("arrival,departure", "2024-09-18 23:00,01:00"),
        ("arrival,stop_min,departure", "06:00,120,09:00"),
        ("arrival,stop_min,departure", "06:00,n/a,08:00"),
    ],
)
def test_ways_to_give_a_stop(load, headers, cells):
    assert column(load(headers, cells), "stop_min") == [120]


def test_planned_departures_hold_the_tracks(load):
    stops = simulate_station(load("arrival,stop_min", "06:00,120", "06:20,120", "06:40,120"))
    departures = simulate_station(
        load("arrival_time,departure_time", "06:00,08:00", "06:20,08:20", "06:40,08:40")
    )
    assert departures.trains.equals(stops.trains)
    assert departures.trains["delay_min"].to_list() == [0, 0, 82]
    assert departures.reading.columns["planned_departure_min"] == "departure_time"


def test_a_combined_train_stops_from_the_arrival_of_its_later_unit(tmp_path):
    text = (
        "train,from,to,kind,partner,arrival,departure\n1,W,E,front,2,06:00,08:00\n2,W,E,rear,,06:30,08:00\n"
    )
    (tmp_path / "trains.csv").write_text(text + "3,W,E,passing,,07:00,07:05\n")
    assert [row.get("stop_min") for row in read_timetable(tmp_path / "trains.csv")] == [90, 90, None]


@pytest.mark.parametrize(
    ("headers", "rows", "message"),
    [
        ("arrival", ["600", "1730"], "'600' was read as minutes.*hhmm"),
        ("arrival,departure", ["10:00,09:55"], "'09:55' was taken to be on the next day"),
        ("arrival,stop_min", ["06:00,", "07:00,n/a"], "line 3: stop_min = 'n/a' gives no value"),
        ("arrival,stop_min", ["06:00,0130"], "'0130' was read as minutes.*hhmm"),
        ("arrival,dwel", ["06:00,5"], "'dwel' was not used. Did you mean 'stop_min'"),
        ("arrival,Stop", ["06:00,yes"], "'Stop' was not used"),
        ("Valid from,arrival", ["2024-09-18,06:00", "2024-09-19,07:00"], r"Valid from\+arrival"),
    ],
)
def test_a_doubt_is_pointed_out(load, headers, rows, message):
    with pytest.warns(FastyardWarning, match=message):
        load(headers, *rows)


@pytest.mark.parametrize(
    ("headers", "cells", "message"),
    [
        ("arrival,Train length (metres)", "06:00,1500", "1,?500"),
        ("arrival,Length (km)", "06:00,1.5", "1,?500"),
        ("arrival,Length (rods)", "06:00,300", "is in 'rods'"),
        ("arrival,departure", "2024-09-18 10:00,2024-09-18 09:00", "is before the train's arrival"),
    ],
)
def test_refusals(load, headers, cells, message):
    with pytest.raises(InputError, match=message):
        load(headers, cells)


def test_rows_with_a_gap_can_be_skipped(load):
    with pytest.warns(FastyardWarning, match=r"skipped for a gap \(2 of 4"):
        station = load("arrival,stop_min", "06:00,5", ",5", "07:00,n/a", "08:00,", skip_gaps=True)
    assert (column(station, "train"), station.reading.skipped_rows) == (["T1", "T4"], 2)


def test_names_match_in_any_case_unless_two_could(load):
    Path("trains.csv").write_text("from,to,arrival,track\nWEST,east,06:00,b\n")
    train = load_station("station.toml").timetable[0]
    assert (train.origin, train.destination, train.track) == ("West", "East", "B")
    Path("station.toml").write_text(STATION.replace("East", "west"))
    Path("trains.csv").write_text("from,to,arrival\nWEST,west,06:00\n")
    with pytest.raises(InputError, match="WEST"):
        load_station("station.toml")


def test_what_is_written_reads_back(load):
    Path("station.toml").write_text(STATION.replace("East", '"=E"'))
    pl.DataFrame({"train": ["-1"], "from": "West", "to": "=E", "arrival": "06:00", "stop": 9}).write_csv(
        "trains.csv"
    )
    station = load_station("station.toml")
    written = write_table(timetable_frame(station.timetable), "written.csv")
    assert load_station("station.toml", timetable=written) == station


def test_a_capacity_tells_what_was_read(load):
    station = load("ETA,driver", "06:00,Ann")
    quick = load_station("station.toml", {"capacity.orders": 1, "capacity.rounds": 1})
    assert station_capacity(quick).reading == station.reading
    assert station.reading.unused == ("driver",)


def test_the_command_says_what_it_read(load, cli):
    load("ETA,Dwell (h),driver", "0600,2,Ann")
    outcome = cli("station", "simulate", "station.toml", "--json")
    assert outcome.err.splitlines() == [
        "Read 1 row of trains.csv: train, from, to, planned_arrival_min from 'ETA' (hhmm), "
        "stop_min from 'Dwell (h)' (h).",
        "Not used: 'driver'. From the scenario: length_m.",
    ]
    assert outcome.json["reading"]["unused"] == ["driver"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda hour: f"{hour:02}:20",
        lambda hour: f"{hour * 60 + 20} min",
        lambda hour: f"2024-09-{18 + hour // 24} {hour % 24:02}:20",
    ],
)
def test_a_service_day_that_runs_past_midnight_is_one_day(load, spell):
    def capacity(spell, hours):
        station = load("arrival,stop_min", *(f"{spell(hour)},200" for hour in hours))
        found = station_capacity(station.with_values({"capacity.orders": 1, "capacity.rounds": 1}))
        return found.simulation.scenario.period_min, found.greedy_trains, found.bound_trains

    assert capacity(spell, [5, 12, 20, 24]) == capacity(spell, [5, 12, 20, 0])
    assert capacity(spell, [5, 12, 20, 29])[0] == 2 * 1440
