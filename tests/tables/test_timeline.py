"""Logs, timetables and tables of durations read their times alike."""

from datetime import UTC, datetime, timedelta
from importlib import resources
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastyard import InputError, TableOptions, read_durations, read_trains
from fastyard.station.timetable import read_timetable
from tests.warning_codes import warns

READERS = {
    "log": lambda path, options: read_trains(path, options)["arrival_min"].to_list(),
    "timetable": lambda path, options: [row["planned_arrival_min"] for row in read_timetable(path, options)],
    "durations": lambda path, options: read_durations(path, options)["ready_min"].to_list(),
}


@pytest.fixture
def read(tmp_path):
    """The trains' minutes after the first of them, in order of time."""

    def read(reader, headers, *rows, **options):
        lines = [f"T{number},West,East,5,{row}" for number, row in enumerate(rows)]
        (tmp_path / "trains.csv").write_text("\n".join([f"train,from,to,wash_min,{headers}", *lines]))
        minutes = sorted(READERS[reader](tmp_path / "trains.csv", TableOptions(**options)))
        return [minute - minutes[0] for minute in minutes]

    return read


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("headers", "rows"),
    [
        ("Date,Arrival (hh:mm)", ["2024-03-04,06:00", "2024-03-05,06:10", "2024-03-04,07:00"]),
        ("date,arrival_min", ["2024-03-04,06:00", "2024-03-05,06:10", "2024-03-04,07:00"]),
        ("ETA,Datum", ["0600,14.03.2024", "0610,15.03.2024", "0700,14.03.2024"]),
        ("Arrival date,Arrival time", ["3/14/2024,6:00 AM", "3/15/2024,6:10 AM", "3/14/2024,7:00 AM"]),
        ("Day,ETA", ["20240304,06:00", "20240304,30:10", "20240304,07:00"]),
        ("Date,ETA", ["45355,0.25", "45356,0.256944", "45355,0.291667"]),
    ],
)
def test_a_date_beside_a_time_of_day_is_used(read, reader, headers, rows):
    assert read(reader, headers, *rows) == [0, 60, 1450]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("header", "time", "cells"),
    [
        ("Printed", "ETA (hh:mm)", ["2024-03-04,06:00", "2024-03-05,07:00"]),
        ("Date", "ETA (min)", ["2024-03-04,360", "2024-03-05,420"]),
        ("Date", "ETA (h)", ["2024-03-04,6", "2024-03-05,7"]),
    ],
)
def test_dates_that_are_not_used_are_named_and_the_advice_works(read, reader, header, time, cells):
    headers, role = f"{header},{time}", "ready" if reader == "durations" else "arrival"
    with warns("column-unused") as caught:
        assert read(reader, headers, *cells) == [0, 60]
    assert any(f'{{"{role}": "{header}+{time}"}}' in str(warning.message) for warning in caught)
    assert read(reader, headers, *cells, columns={role: f"{header}+{time}"}) == [0, 1500]
    assert read(reader, headers, *cells, drop=[header]) == [0, 60]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("header", "days"),
    [
        ("Weekday", ("Mon", "Tue")),
        ("Day", ("1", "2")),
        ("Day no", ("1", "2")),
        ("Shift date", ("4-Mar", "5-Mar")),
        ("Date", ("2024-03-04", "", "2024-03-05")),
        ("Logged", ("2024-03-04 00:07", "2024-03-05 01:02")),
    ],
)
def test_days_that_cannot_be_joined_are_named(read, reader, header, days):
    with warns("column-unused"):
        read(reader, f"{header},ETA (hh:mm)", *(f"{day},0{hour}:00" for hour, day in enumerate(days)))


@pytest.mark.parametrize("reader", READERS)
def test_the_order_of_day_and_month_is_asked_only_if_it_matters(read, reader):
    assert read(reader, "Date,ETA (hh:mm)", "03/04/2024,06:00", "03/04/2024,07:00") == [0, 60]
    with pytest.raises(InputError, match="date_order"):
        read(reader, "Date,ETA (hh:mm)", "03/04/2024,06:00", "04/04/2024,07:00")


@pytest.mark.parametrize("reader", ["log", "durations"])
@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        ("22:00 23:30 23:50 00:10 00:40", [0, 90, 110, 130, 160]),
        ("00:40 00:10 23:50 23:30 22:00", [0, 90, 110, 130, 160]),
        ("00:10 00:40 22:00 23:30 23:50", [0, 90, 110, 130, 160]),
        ("2330 0010 2200", [0, 90, 130]),
        ("22:00 23:50 24:00 00:20", [0, 110, 120, 140]),
        ("18:00 23:50 00:10 08:00", [0, 350, 370, 840]),
        ("20:00 23:55 23:50 00:10 04:00 10:00 15:00", [0, 230, 235, 250, 480, 840, 1140]),
        ("12:00 22:00 04:00 13:00 21:00 03:00", [0, 600, 960, 1500, 1980, 2340]),
    ],
)
def test_midnight_among_times_with_no_date(read, reader, times, minutes):
    with warns("past-midnight"):
        assert read(reader, "ETA (hh:mm)", *times.split()) == minutes


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        ("06:00 19:00", [0, 780]),
        ("06:00 24:00 09:00", [0, 180, 1080]),
        ("20:30 20:00 07:30 07:00 06:00", [0, 60, 90, 840, 870]),
        ("15:00 06:00 22:00", [0, 540, 960]),
        ("24:20 05:20", [0, 1140]),
    ],
)
def test_a_plain_day_is_left_as_it_is(read, reader, times, minutes):
    assert read(reader, "ETA (hh:mm)", *times.split()) == minutes


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    "times", ["22:00 23:30 23:50 00:10 00:40", "23:50 00:10", "22:00 23:35 23:30 23:50 00:40"]
)
def test_a_night_under_the_date_of_its_evening_is_pointed_out(read, reader, way, times):
    rows = [f"2024-03-04,{time}" for time in times.split()[::way]]
    with warns("odd-cells"):
        read(reader, "Date,ETA", *rows)
    assert read(reader, "Date,ETA", *(row.replace(",00", ",24") for row in rows))[-1] == (
        160 if "22:00" in times else 20
    )


@pytest.mark.parametrize("reader", READERS)
def test_a_list_that_starts_again_for_another_direction_is_no_night(read, reader):
    times = "02:00 13:00 23:30 01:00 12:00 22:00"
    assert read(reader, "Date,ETA", *(f"2024-03-04,{time}" for time in times.split()))[-1] == 1350


@pytest.mark.parametrize("reader", READERS)
def test_a_header_that_says_utc_is_not_local_time(read, reader):
    cells = ("2024-03-31 00:30", "2024-03-31 02:30")
    assert read(reader, "ETA (UTC)", *cells, timezone="Europe/Stockholm") == [0, 120]


@pytest.mark.parametrize(("date", "minutes"), [("2024-03-31", 60), ("2024-10-27", 180), ("2024-10-28", 120)])
def test_the_clocks_may_change_during_a_service(tmp_path, date, minutes):
    rows = f"2024-03-01,08:00,08:10,09:10\n{date},00:30,01:30,03:30\n"
    (tmp_path / "log.csv").write_text("Date,Arrival,Unloading start,Unloading end\n" + rows)
    trains = read_trains(tmp_path / "log.csv", TableOptions(timezone="Europe/Stockholm"))
    assert trains["unloading_min"].to_list() == [60, minutes]


@pytest.mark.parametrize("headers", ["Departure date,Planned departure", "Dep date,Departure time"])
def test_a_departure_takes_the_date_beside_it(tmp_path, headers):
    text = f"from,to,Date,Planned arrival,{headers}\nW,E,2024-03-04,08:00,2024-03-05,09:00\n"
    (tmp_path / "trains.csv").write_text(text)
    assert read_timetable(tmp_path / "trains.csv")[0]["stop_min"] == 1500


def test_the_end_of_a_service_takes_the_date_beside_it(tmp_path):
    headers = "Date,Arrival,Start date,Unloading start,End date,Unloading end"
    (tmp_path / "log.csv").write_text(f"{headers}\n2024-03-04,08:00,2024-03-04,09:00,2024-03-05,10:00\n")
    assert read_trains(tmp_path / "log.csv").rows() == [(480, 1500)]


def test_a_recorded_departure_is_near_the_planned_one(tmp_path):
    rows = "W,E,18:00,13,07:05\nW,E,23:50,0.5,23:58\n"
    (tmp_path / "trains.csv").write_text("from,to,arrival,dwell (h),Actual departure\n" + rows)
    assert [row["recorded_departure_min"] for row in read_timetable(tmp_path / "trains.csv")] == [1865, 1438]


@pytest.mark.parametrize("reader", ["log", "timetable"])
def test_arrivals_with_no_time_of_day_are_pointed_out(read, reader):
    with warns("no-time-of-day"):
        read(reader, "Arrival,Tid", "2024-03-04,06:00", "2024-03-05,07:00")


def test_only_a_time_beside_its_date_runs_past_24(read):
    with pytest.raises(InputError, match="is not a date"):
        read("log", "arrival", "2024-03-04 06:00", "2024-03-04 31:00")


@pytest.mark.parametrize(
    "zone", ["America/Vancouver", "Europe/Berlin", "Australia/Lord_Howe", "Africa/Casablanca", "Asia/Kolkata"]
)
def test_zones_follow_zoneinfo(read, zone):
    with resources.files("tzdata").joinpath("zoneinfo", zone).open("rb") as file:
        rules = ZoneInfo.from_file(file)
    minutes = range(0, 3 * 365 * 1440, 1440)
    instants = [datetime(2025, 1, 1, 21, tzinfo=UTC) + timedelta(minutes=minute) for minute in minutes]
    cells = [f"{instant.astimezone(rules):%Y-%m-%d %H:%M}" for instant in instants]
    assert read("log", "arrival", *cells, timezone=zone) == list(minutes)


def test_british_columbia_keeps_its_summer_time(read):
    cells = ("2026-11-01 00:30", "2026-11-01 02:15")
    assert read("log", "arrival", *cells, timezone="America/Vancouver") == [0, 105]


@pytest.mark.parametrize("way", [1, -1])
def test_the_repeated_hour_in_either_order_of_rows(read, way):
    cells = [f"2024-11-03 {time}" for time in ("00:40", "01:10", "01:50", "01:05", "01:45", "02:20")]
    with warns("repeated-hour"):
        assert read("log", "arrival", *cells[::way], timezone="America/Chicago") == [0, 30, 70, 85, 125, 160]


@pytest.mark.parametrize(
    ("zone", "minute"), [("+05:30", 1050), ("-03:30", 510), ("+01:00", 780), ("Asia/Kathmandu", 1065)]
)
def test_the_zone_of_a_parquet_column(tmp_path, zone, minute):
    arrivals = pa.array([datetime(2024, 3, 4, 12, tzinfo=UTC)], pa.timestamp("us", zone))
    pq.write_table(pa.table({"arrival": arrivals, "wagons": [50]}), tmp_path / "log.parquet")
    assert read_trains(tmp_path / "log.parquet").rows() == [(minute, 50)]


def test_a_departure_on_the_clock_keeps_local_time(tmp_path):
    rows = "W,E,2025-10-25 10:00,10:30\nW,E,2025-10-25 23:00,04:00\nW,E,2025-10-26 10:00,10:30\n"
    (tmp_path / "trains.csv").write_text("from,to,arrival,departure\n" + rows)
    trains = read_timetable(tmp_path / "trains.csv", TableOptions(timezone="Europe/Berlin"))
    assert [train["stop_min"] for train in trains] == [30, 360, 30]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("header", ["Tonnes", "Week", "Days", "km", "Miles"])
def test_a_bare_unit_after_a_time_is_no_rival_and_no_date(read, reader, header):
    rows = ("2024-03-04,06:10,2", "2024-03-05,06:10,3")
    assert read(reader, f"Date,ETA,{header}", *rows) == [0, 1440]


def test_a_header_with_an_offset_from_utc_is_local_time(tmp_path):
    (tmp_path / "log.csv").write_text("Arrival (UTC+1)\n2024-03-04 06:10\n")
    assert read_trains(tmp_path / "log.csv", TableOptions(timezone="Europe/Stockholm")).rows() == [(370,)]


@pytest.mark.parametrize("reader", ["log", "timetable"])
@pytest.mark.parametrize("header", ["Days", "Runs on"])
def test_unused_weekdays_are_named_under_any_header(read, reader, header):
    with warns("column-unused"):
        assert read(reader, f"{header},Arrival (hh:mm)", "Mon,06:10", "Tuesday,06:20") == [0, 10]
    assert read(reader, f"{header},Arrival (hh:mm)", "Mon-Fri,06:10", "Daily,06:20") == [0, 10]
