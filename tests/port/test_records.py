from datetime import datetime, time, timedelta

import polars as pl
import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.records import read_trains
from fastyard.tables import TableOptions

pytestmark = pytest.mark.filterwarnings("error::fastyard.errors.FastyardWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "log.csv"
        path.write_text(text, encoding="utf-8")
        return read_trains(path, TableOptions(**options)).to_dict(as_series=False)

    return read


def test_trains_are_sorted_and_timed_from_monday(read):
    trains = read("Arrival,Wagons\n2024-03-06 01:00,52\n2024-03-05 00:30,48\n")  # a Wednesday, a Tuesday
    assert trains == {"arrival_min": [1440 + 30, 2880 + 60], "wagons": [48, 52]}


def test_monday_is_local_and_gaps_are_elapsed_time(read):
    with_offsets = read("arrival\n2024-03-31T01:30+01:00\n2024-03-31T03:30+02:00\n")
    in_zone = read("arrival\n2024-03-31 01:30\n2024-03-31 03:30\n", timezone="Europe/Stockholm")
    from_utc = read("arrival\n2024-03-31 00:30Z\n2024-03-31 01:30Z\n", timezone="Europe/Stockholm")
    assert with_offsets == in_zone == from_utc == {"arrival_min": [6 * 1440 + 90, 6 * 1440 + 150]}


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("unloading_min", "90"),
        ("Unloading (min)", "1:30"),
        ("unloading_start,unloading_end", "2024-03-04 23:00,2024-03-05 00:30"),
        ("unloading_start,unloading_end", "23:00,00:30"),
        ("unloading_start,unloading_end", "30000,30090"),
        ("unloading_start_min,unloading_end_min", "10.5,100.5"),
    ],
)
def test_forms_of_a_service(read, headers, cells):
    assert read(f"arrival_min,{headers}\n0,{cells}\n")["unloading_min"] == [90]


def test_typed_columns(tmp_path):
    frame = pl.DataFrame(
        {
            "arrival": pl.Series([datetime(2024, 3, 4, 1)]).dt.replace_time_zone("Asia/Shanghai"),
            "arrival_service_min": [timedelta(minutes=45)],
            "unloading_start": [time(23)],
            "unloading_end": [time(0, 30)],
        }
    )
    frame.write_parquet(tmp_path / "log.parquet")
    frame.with_columns(pl.col("arrival").dt.replace_time_zone(None)).drop("arrival_service_min").write_excel(
        tmp_path / "log.xlsx"
    )
    assert read_trains(tmp_path / "log.parquet").rows() == [(60, 45, 90)]
    assert read_trains(tmp_path / "log.xlsx").rows() == [(60, 90)]


def test_own_headers_and_a_filter(read):
    text = "tid;riktning;vagnar\n2024-03-04 01:00;Ankomst;20\nokänd;Avgång;0\n"
    options = {"columns": {"arrival": "tid", "wagons": "vagnar"}, "where": {"riktning": "Ankomst"}}
    assert read(text, **options) == {"arrival_min": [60], "wagons": [20]}


def test_empty_cell_is_null_and_pointed_out(read):
    with pytest.warns(FastyardWarning, match=r"line 3: wagons is not recorded \(1 of 2"):
        assert read("arrival_min,wagons\n0,50\n5,\n")["wagons"] == [50, None]


@pytest.mark.parametrize("header", ["No. of wagons", "unloading time", "unloading_start"])
def test_near_miss_is_pointed_out(read, header):
    with pytest.warns(FastyardWarning, match=f"{header!r} was not used.*--column"):
        assert read(f"arrival_min,{header}\n0,50\n") == {"arrival_min": [0]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival_min,wagons\n0,50\n,50\n", "line 3: arrival_min is empty"),
        ("arrival_min\n-5\n", "line 2: arrival_min = '-5' should be at least 0"),
        ("arrival_min\n1e12\n", "should be at most"),
        ("arrival_min,wagons\n0,50.5\n", "wagons = '50.5' should be a whole number"),
        ("arrival_min,wagons\n0,0\n", "wagons = '0' should be at least 1"),
        ("arrival_min,unloading_min\n0,-1\n", "should be at least 0"),
        ("arrival_min,unloading_min\n0,1e9\n", "over a year"),
        ("arrival_min,unloading_start,unloading_end\n0,10:00,09:00\n", "'09:00' is before unloading_start"),
        ("arrival_min,unloading_start,unloading_end\n0,2024-03-04 10:00Z,2024-03-04 11:00\n", "--timezone"),
    ],
)
def test_bad_train_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
