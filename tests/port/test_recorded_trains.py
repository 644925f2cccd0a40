from datetime import datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.recorded_trains import read_log, read_trains
from fastyard.tables import TableOptions, write_table
from tests.warning_codes import warns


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
    pl.DataFrame({"arrival_min": [5, 5], "wagon numbers": [[1], [2]], "wagons": 1}).write_parquet(
        tmp_path / "lists.parquet"
    )
    assert read_trains(tmp_path / "lists.parquet").height == 2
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


@pytest.mark.parametrize("header", ["wagons loaded", "unlaoding", "unloading_start"])
def test_near_miss_is_pointed_out(read, header):
    with pytest.warns(FastyardWarning, match=f"{header!r} was not used.*columns="):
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
        (
            "arrival_min,unloading_start,unloading_end\n0,2024-03-04 10:00Z,2024-03-04 11:00\n",
            "zone with timezone",
        ),
    ],
)
def test_bad_train_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("cars,unload_min", "12,300"),
        ("No. of wagons,Tipping", "12,300"),
        ("WagonCount,UnloadingHours", "12,5"),
        ("wagons,Hours unloading", "12,5"),
        ("wagons,unloading_hrs_actual", "12,5"),
        ("wagons,Unloading (days)", "12,0.2083333"),
        ("wagons,Dumping time [s]", "12,18000"),
        ("wagons,Unloading (hh:mm)", "12,0500"),
        ("wagons,Unloading (mm:ss)", "12,300:00"),
        ("wagons,Unloading (tim)", "12,5:00"),
        ("wagons,unloading", "12,5h00"),
        ("wagons,Tipping start,Tipping end", "12,2200,0300"),
        ("wagons,unloading_start,unloading_end", "12,22.00,03.00"),
        ("wagons,unloading_start,unloading_end", "12,45355.25,45355.458333"),
    ],
)
def test_usual_names_and_units(read, headers, cells):
    trains = read(f"ATA,{headers}\n2024-03-04 06:10,{cells}\n")
    assert trains == {"arrival_min": [370], "wagons": [12], "unloading_min": [300]}


@pytest.mark.parametrize(
    ("header", "unit"), [("Lossning (tim)", "tim"), ("unloading_shifts", "shifts"), ("Lossning (t)", "t")]
)
def test_an_unknown_unit_is_named_and_can_be_given(read, header, unit):
    text, columns = f"arrival_min,{header}\n0,1.5\n", {"unloading_min": header}
    with pytest.raises(InputError, match=f"is in '{unit}', which is not a known unit of time.*units="):
        read(text, columns=columns)
    assert read(text, columns=columns, units={header: "hours"})["unloading_min"] == [90]


@pytest.mark.parametrize(
    ("date", "time", "order"),
    [
        ("240304", "6:10:00", "ymd"),
        ("040324", "0610", "dmy"),
        ("20240304", "610", None),
        ("45355", "0.256944444", None),
        ("4-Mar-24", "06.10", None),
    ],
)
def test_a_date_beside_its_time(read, date, time, order):
    trains = read(f"date,time\n{date},{time}\n", columns={"arrival": "date+time"}, date_order=order)
    assert trains == {"arrival_min": [370]}


def test_a_usual_name_over_other_contents_is_not_taken(read):
    with pytest.warns(FastyardWarning, match="'Tipping' was not used"):
        assert read("arrival_min,Tipping\n0,done\n") == {"arrival_min": [0]}


def test_the_frame_tells_what_was_read(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Log\n\nid,Arrival (h),cars,Tipping (h)\na,2,50,1\nb,n/a,50,1\nc,1,40,2\n")
    with pytest.raises(InputError, match=r"line 5.*skip_gaps=True"):
        read_trains(path)
    with pytest.warns(FastyardWarning, match=r"line 5: this row was skipped for a gap \(1 of 3"):
        trains = read_trains(path, TableOptions(skip_gaps=True, drop=["cars"]))
    assert (trains.rows(), trains.lines.to_list()) == ([(60, 120), (120, 60)], [6, 4])
    assert str(trains.reading).splitlines() == [
        f"Read 2 rows of {path}: arrival from 'Arrival (h)' (h), unloading_min from 'Tipping (h)' (h).",
        "Not used: 'id', 'cars'. From the scenario: wagons, arrival_service_min, departure_service_min. "
        "Rows skipped for a gap: 1.",
    ]


@pytest.mark.parametrize("cell", ["1.6", "1:36"])
@pytest.mark.parametrize(
    "unit",
    ["(min/wagon)", "[s / t]", "(min per wagon)", "($)", "%", "#", "(1/100 h)", "(€/h)", "(x10 min)"],
)
def test_a_header_that_is_not_wholly_understood_is_not_taken_for_a_duration(read, unit, cell):
    with pytest.raises(InputError, match=r"'Unloading .* is in .*drop=.*units="):
        read(f"arrival_min,Unloading {unit}\n0,{cell}\n")


@pytest.mark.parametrize("unit", ["(min/train)", "(min, approx)", "(in minutes)", "(manual)"])
def test_harmless_words_in_a_header(read, unit):
    assert read(f"arrival_min,Unloading {unit}\n0,80\n")["unloading_min"] == [80]


@pytest.mark.parametrize(
    ("text", "code", "header"),
    [
        ("Discharge\n0,3010", "implausible-time", "Discharge"),
        ("Unloading (min je Wagen)\n0,1.6", "unknown-unit", "Unloading (min je Wagen)"),
        ("Wagons (t)\n0,300", "column-unused", "Wagons (t)"),
        ("Wagons (%)\n0,80", "column-unused", "Wagons (%)"),
        ("Unloading h,Unloading min\n0,1,30", "rival-column", "Unloading h"),
        ("Unloading,Tipping\n0,70,60", "rival-column", "Tipping"),
        ("Unloading,Unit\n0,1.5,h", "column-unused", "Unit"),
        ("Unloading hours,Minutes\n0,1,30", "rival-column", "Minutes"),
        ("Actual time\n0,07:10", "rival-column", "Actual time"),
        ("Tipping,Tipping (measured)\n0,70,60", "rival-column", "Tipping (measured)"),
        ("wagons,cars\n0,50,40", "rival-column", "cars"),
        ("Actual arrival\n0,2024-03-04 07:10", "rival-column", "Actual arrival"),
    ],
)
def test_a_doubtful_column_is_named_and_can_be_dropped(read, text, code, header):
    with warns(code) as caught:
        read(f"arrival_min,{text}\n")
    assert repr(header) in str(caught[0].message)
    read(f"arrival_min,{text}\n", drop=[header])


def test_the_user_may_choose_between_rivals(read):
    text = "Arrival,Actual arrival\n2024-03-04 06:10,2024-03-04 07:10\n"
    with warns("rival-column"):
        read(text)
    assert read(text, columns={"arrival": "Actual arrival"}) == read(text, drop=["Arrival"])
    assert read(text, drop=["Arrival"]) == {"arrival_min": [430]}


@pytest.mark.parametrize(
    ("header", "cell", "minutes", "unit", "other_min"),
    [
        ("unloading_min", "95:30", 95.5, "hhmm", 5730),
        ("Unloading (s)", "1:30", 1.5, "hhmm", 90),
        ("unloading_min", "10:30", 630, "mmss", 10.5),
    ],
)
def test_a_colon_that_could_part_minutes_from_seconds(read, header, cell, minutes, unit, other_min):
    text = f"arrival_min,{header}\n0,{cell}\n"
    with warns("doubtful-time"):
        assert read(text)["unloading_min"] == [minutes]
    assert read(text, units={header: unit})["unloading_min"] == [other_min]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("unloading_start,unloading_end", "2024-03-05 00:10,2024-03-05 01:40"),
        ("unloading_start,unloading_end", "2024-03-05 00:10,01:40"),
        ("Tipping start,Tipping end", "00:10,01:40"),
        ("Tipping start,Tipping (h)", "00:10,1.5"),
        ("Tipping start date,Tipping start time,Tipping end", "2024-03-05,00:10,01:40"),
        ("unloading_start_min,unloading_end_min", "1450,1540"),
    ],
)
def test_starts_are_on_the_clock_of_the_arrivals(tmp_path, headers, cells):
    (tmp_path / "log.csv").write_text(f"arrival,{headers}\n2024-03-04 23:50,{cells}\n")
    trains = read_log(tmp_path / "log.csv", None, with_starts=True)
    assert (trains.rows(), trains.starts.rows(named=True)) == ([(1430, 90)], [{"unloading_start_min": 1450}])


def test_starts_on_another_clock_are_not_given(tmp_path):
    (tmp_path / "log.csv").write_text(
        "arrival,unloading_start_min,unloading_end_min\n2024-03-04 23:50,0,90\n"
    )
    with warns("column-unused"):
        assert read_log(tmp_path / "log.csv", None, with_starts=True).starts is None


@pytest.mark.parametrize(
    "own", [pl.int_range(pl.len()).alias("No"), (pl.int_range(pl.len()) > 500).alias("Late")]
)
def test_two_exports_may_differ_in_a_column_of_their_own(tmp_path, own):
    minutes = np.random.default_rng(4).exponential(60, 1000).cumsum().round()
    log = pl.DataFrame({"arrival_min": minutes, "unloading_min": 80}).with_row_index("train")
    with warns("repeated-rows"):
        twice = pl.concat([log[:501], log[451:]]).with_columns(own)
        assert read_trains(write_table(twice, tmp_path / "log.csv")).repeats.sum() == 50


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("Narvik Bulk A/S\n\nArrival,Wagons,Tonnes,Unloading\n2024-03-04 06:10,52,4100,90\n", 90),
        ("Arrival,Unloading start,Unloading end,Minutes\n2024-03-04 06:10,06:30,08:00,90\n", 90),
        ("Arrival,Unloading start,End date,Unloading end\n2024-03-04 22:10,23:30,2024-03-05,01:00\n", 90),
    ],
)
def test_ordinary_extras_raise_no_warning(read, text, minutes):
    assert read(text)["unloading_min"] == [minutes]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_coupled_trains_with_names_of_their_own_are_no_copies(tmp_path, is_shuffled):
    minutes = np.repeat(np.arange(200) * 97, [2 if train % 8 == 0 else 1 for train in range(200)])
    log = pl.DataFrame({"arrival_min": minutes, "Tonnes": minutes + 1, "tags": minutes[:, None].tolist()})
    log.with_row_index("train").sample(fraction=1, shuffle=is_shuffled, seed=1).write_parquet(
        tmp_path / "log"
    )
    assert read_trains(tmp_path / "log").repeats is None


def test_coarse_times_do_not_make_trains_that_come_together_copies(tmp_path):
    rng = np.random.default_rng(4)
    start = (rng.exponential(38, 1000).cumsum() / 15).round() * 15
    end = start + (rng.normal(80, 10, 1000) / 15).round() * 15
    log = pl.DataFrame({"arrival_min": start, "unloading_start_min": start, "unloading_end_min": end})
    assert log.is_duplicated().sum() > 50
    assert read_trains(write_table(log, tmp_path / "log.csv")).repeats is None


@pytest.mark.parametrize("others", [["train"], ["unloading_min"], []])
def test_repeated_rows_are_named_but_chance_ties_are_not(tmp_path, others):
    rng = np.random.default_rng(4)
    minutes = {"arrival_min": rng.exponential(60, 2000).cumsum(), "unloading_min": rng.normal(80, 3, 2000)}
    log = (
        pl.DataFrame(minutes).select(pl.all().round()).with_row_index("train").select("arrival_min", *others)
    )
    assert log["arrival_min"].is_duplicated().sum() > 10
    assert read_trains(write_table(log, tmp_path / "log.csv")).repeats is None
    twice = pl.concat([log, log[::10]])
    with warns("repeated-rows"):
        assert read_trains(write_table(twice, tmp_path / "log.csv")).repeats.sum() == 2200 - log.n_unique()


def test_trains_that_arrive_together_keep_the_order_of_the_file(tmp_path):
    log = pl.DataFrame(
        {"arrival_min": np.random.default_rng(5).integers(50, size=999), "wagons": range(1, 1000)}
    )
    assert read_trains(write_table(log, tmp_path / "log.csv")).rows() == sorted(log.rows())


@pytest.mark.parametrize("day", ["", "2024-03-04 "])
def test_a_start_and_an_end_that_contradict_their_duration_are_named(read, day):
    def log(minutes):
        row = f"2024-03-04 06:10,{day}06:30,{day}08:00,{minutes}"
        return f"Arrival,Unloading start,Unloading end,Unloading (min)\n{row}\n"

    assert read(log(89))["unloading_min"] == [89]
    with warns("rival-column"):
        assert read(log(60))["unloading_min"] == [60]
    assert read(log(60), columns={"unloading_min": "Unloading (min)"})["unloading_min"] == [60]
    ends = {"unloading_start": "Unloading start", "unloading_end": "Unloading end"}
    assert read(log(60), columns=ends)["unloading_min"] == [90]
