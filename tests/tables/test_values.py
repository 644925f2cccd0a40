"""Dates, numbers and durations, however they are spelt."""

from datetime import UTC, datetime

import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.tables import TableOptions, read_table
from fastyard.tables.dates import holds_dates


@pytest.fixture
def column(tmp_path):
    def column(*cells, header="x", separator=";", **options):
        path = tmp_path / "log.csv"
        lines = [f"{header}{separator}name", *(f'"{cell}"{separator}a' for cell in cells)]
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_table(path, TableOptions(**options))

    return column


SPELLINGS = [
    *("2024-09-18 17:30", "2024-09-18T17:30:00.000", "2024/9/18 17:30", "2024-09-18 1730", "202409181730"),
    *("20240918T173000", "18/09/2024 17:30", "9/18/2024 5:30 PM", "9/18/2024 5:30 p.m.", "18.09.2024, 17.30"),
    *(
        "18. 9. 2024 17:30",
        "2024. 09. 18. 17:30",
        "18-Sep-24 17:30",
        "Sept 18, 2024 17:30",
        "45553.729166667",
    ),
    *("Wed 18/09/2024 17:30", "Wednesday, September 18, 2024 5:30 PM", "Wed Sep 18 17:30:00 2024"),
    *(
        "17:30 18/09/2024",
        "2024年9月18日 17时30分",
        "2024年9月18日17时30分00秒",
        "２０２４-０９-１８ １７:３０",
    ),
]


@pytest.mark.parametrize("cell", SPELLINGS)
def test_date_spelling(column, cell):
    assert column(cell).timestamps("x").to_list() == [datetime(2024, 9, 18, 17, 30)]


def test_spellings_may_be_mixed(column):
    cells = [cell for cell in SPELLINGS if not cell.startswith("9/18")]
    assert column(*cells).timestamps("x").to_list() == [datetime(2024, 9, 18, 17, 30)] * len(cells)


def test_end_of_day(column):
    assert column("2024-02-29 24:00").timestamps("x").to_list() == [datetime(2024, 3, 1)]


def test_one_telling_date_settles_the_order_of_all(column):
    assert column("03/04/2024 10:00", "13/04/2024 10:00").timestamps("x")[0].month == 4
    assert column("03/04/2024 10:00", "03/14/2024 10:00").timestamps("x")[0].month == 3


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", (2005, 4, 3)), ("mdy", (2005, 3, 4)), ("ymd", (2003, 4, 5))]
)
def test_date_order_option(column, order, day):
    assert column("03/04/05 10:00", date_order=order).timestamps("x").to_list() == [datetime(*day, 10)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/03/2024 10:00", "03/04/2024 10:00"], "line 3.*day or its month first. Give date_order"),
        (["24-03-18 10:00"], "start or end with its year. Give date_order"),
        (["13/04/2024 10:00", "04/14/2024 10:00"], "line 3.*month first, but line 2 has its day first"),
        (["2024-02-28 10:00", "2024-02-30 10:00"], "line 3: x = '2024-02-30 10:00' is not a date"),
        (["2024-02-28 10:00", ""], "line 3: x is empty"),
        (["2024-02-28 10:00 CST"], "line 2.*is not a date"),
        (["10:00"], "Date\\+Time"),
        (["2024-02-28 10:00Z", "2024-02-28 11:00"], "line 3.*no UTC offset.*timezone"),
    ],
)
def test_date_refusal(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(*cells).timestamps("x")


def test_a_forgotten_time_is_pointed_out(column):
    with pytest.warns(FastyardWarning, match="line 3.*read as midnight"):
        column("2024-02-27 10:00", "2024-02-28", "2024-02-29 10:00").timestamps("x")


def test_offsets_give_instants(column):
    cells = [
        "2024-07-01T12:00:00Z",
        "2024-07-01 14:00+02:00",
        "2024-07-01 14:00 CEST",
        "2024-07-01 06:30 -0530",
    ]
    assert column(*cells).timestamps("x").to_list() == [datetime(2024, 7, 1, 12, tzinfo=UTC)] * 4


def test_clocks_going_forward(column):
    times = column("2024-03-31 01:30", "2024-03-31 03:30", timezone="Europe/Stockholm").timestamps("x")
    assert times.diff().dt.total_minutes()[1] == 60
    with pytest.raises(InputError, match=r"line 2.*never happened in Europe/Stockholm"):
        column("2024-03-31 02:30", timezone="Europe/Stockholm").timestamps("x")


def test_clocks_going_back(column):
    cells = [f"2024-10-27 {time}" for time in ("01:30", "02:40", "02:10", "03:30")]
    with pytest.warns(FastyardWarning, match="happened twice"):
        times = column(*cells, timezone="Europe/Stockholm").timestamps("x")
    assert times.diff().dt.total_minutes().to_list() == [None, 70, 30, 80]


@pytest.mark.parametrize(
    "cell",
    ["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1\xa0234.5", "1'234.5", "1.2345E3", "１２３４.５"],
)
def test_number_spelling(column, cell):
    assert column(cell).numbers("x").to_list() == [1234.5]


def test_ambiguous_number_needs_a_clue_or_the_option(column):
    with pytest.raises(InputError, match='decimal="point" or decimal="comma"'):
        column("1.250").numbers("x")
    assert column("1.250", "3,5").numbers("x").to_list() == [1250, 3.5]
    assert column("1.250", "3.5").numbers("x").to_list() == [1.25, 3.5]
    assert column("1.250", decimal="comma").numbers("x").to_list() == [1250]
    assert column("1.250", separator=",").numbers("x").to_list() == [1.25]


@pytest.mark.parametrize("cell", ["inf", "1e400", "#DIV/0!", "about 5", "1,2,3", "5 kg", "12 34"])
def test_bad_number_is_refused_even_where_empty_cells_are_not(column, cell):
    with pytest.raises(InputError, match=r"line 4: x = .* is not a number"):
        column("1", "n/a", cell).numbers("x", optional=True)


def test_durations(column):
    table = column("90", "1:30", "01:30:00", "1.5 h", "90 min", "5400s", "", header="stay_min")
    assert table.clock_minutes("stay_min", optional=True).to_list() == [90] * 6 + [None]


def test_lone_letter_is_not_a_unit(column):
    assert column("5", header="H").clock_minutes("H").to_list() == [5]


def test_unit_in_a_mapped_header_is_converted(column):
    table = column("1,5", header="Dauer (Std)", columns={"stay_min": "dauer std"})
    assert table.clock_minutes(table.require("stay_min")).to_list() == [90]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("240918 17:30", {"date_order": "ymd"}),
        ("240918 1730", {"date_order": "ymd"}),
        ("180924T173000", {"date_order": "dmy"}),
        ("2409181730", {"date_order": "ymd"}),
        ("1726680600", {}),
        ("1726680600000", {}),
        ("1726680600", {"timezone": "Europe/Stockholm"}),
    ],
)
def test_dates_in_digits_alone(column, cell, options):
    table = column(cell, **options)
    assert holds_dates(table["x"])
    assert table.timestamps("x").dt.replace_time_zone(None).to_list() == [datetime(2024, 9, 18, 17, 30)]


@pytest.mark.parametrize("cell", SPELLINGS)
def test_every_spelling_is_known_for_a_date(column, cell):
    assert holds_dates(column(cell)["x"])


@pytest.mark.parametrize(
    "cell", ["06:00", "5:30 PM", "0600", "06.55", "1899-12-31 06:00:00", "30000", "90 min"]
)
def test_a_time_alone_is_no_date(column, cell):
    assert not holds_dates(column(cell)["x"])


@pytest.mark.parametrize(
    ("cell", "message"), [("240304", "date_order"), ("1703041230", "Unix.*unix.*date_order")]
)
def test_digits_that_could_be_two_dates(column, cell, message):
    with pytest.raises(InputError, match=message):
        column(cell).timestamps("x")


@pytest.mark.parametrize(
    "cells",
    [
        ("0600", "0655", "1730"),
        ("060000", "065500", "173000"),
        ("0600 hrs", "0655 hrs", "1730 hrs"),
        ("06.00", "06.55", "17.30"),
        ("06,00", "06,55", "17,30"),
        ("6h00", "6h55", "17h30"),
        ("06:00", "0655", "17:30"),
        ("0.25", "0.288194444", "0.729166667"),
        ("0,25", "0,2882", "0,7292"),
        ("360", "415", "1050.0"),
    ],
)
def test_times_of_day(column, cells):
    header = "x (min)" if cells[0] == "360" else "x"
    assert column(*cells, header=header).times_min(header).to_list() == [360, 415, 1050]


@pytest.mark.parametrize(
    ("cells", "taken", "unit", "other"),
    [
        (("600", "655", "1730"), [600, 655, 1730], "hhmm", [360, 415, 1050]),
        (("6.30", "17.30"), [390, 1050], "min", [6.3, 17.3]),
        (("6", "6.55", "17.3"), [6, 6.55, 17.3], "hhmm", [360, 415, 1050]),
        (("6.75", "17.5"), [6.75, 17.5], "h", [405, 1050]),
        (("0.25", "0.5"), [360, 720], "min", [0.25, 0.5]),
    ],
)
def test_times_that_could_be_either(column, cells, taken, unit, other):
    with pytest.warns(FastyardWarning, match=f'was read as .*units={{"x": "{unit}"}}'):
        assert column(*cells).times_min("x").to_list() == taken
    assert column(*cells, units={"x": unit}).times_min("x").to_list() == other


def test_plain_minutes_keep_their_meaning_and_a_long_run_of_clock_readings_is_seen(column):
    minutes = list(range(0, 1400, 7))
    assert column(*minutes).times_min("x").to_list() == minutes
    with pytest.warns(FastyardWarning, match="read as hours and minutes on the clock"):
        assert column(*(m // 60 * 100 + m % 60 for m in minutes)).times_min("x").to_list() == minutes


def test_a_slip_among_clock_readings_is_refused(column):
    with pytest.raises(InputError, match="line 3: x = '0675' is not a time written as hhmm"):
        column("0600", "0675", "1730").times_min("x")


@pytest.mark.parametrize(
    ("header", "minutes"),
    [
        *[
            (header, 120)
            for header in ("Hours unloading", "stop_h_planned", "Time in h", "卸车小时", "Min stop (h)")
        ],
        *[
            (header, 2)
            for header in ("second check", "24 hours check", "Driver's check", "Day shift", "Stop (m)")
        ],
        ("Stop (planned)", 2),
    ],
)
def test_where_a_unit_may_stand(column, header, minutes):
    assert column("2", header=header).clock_minutes(header).to_list() == [minutes]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Length (km)", "1.524"), ("Feet long", "5000"), ("length", "1.524 km"), ("x", "1524 m")],
)
def test_lengths(column, header, cell):
    assert column(cell, header=header, separator=",").metres(header).to_list() == [1524]
