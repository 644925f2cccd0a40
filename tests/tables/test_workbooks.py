"""A workbook is read as its user sees it. `openpyxl` writes these, and `xlsxwriter` those of other tests."""

from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from fastyard import InputError, TableOptions, read_trains
from tests.warning_codes import warns

MONDAY, TUESDAY = date(2024, 3, 4), date(2024, 3, 5)


@pytest.fixture
def read(tmp_path):
    """The table starts at B2 of the second sheet. A pair stands for a value and its number format."""

    def read(*rows, merged=(), is_1904=False, **options):
        book = openpyxl.Workbook()
        book.epoch = CALENDAR_MAC_1904 if is_1904 else book.epoch
        book.active.merge_cells("B3:C9")
        sheet = book.create_sheet("Trains")
        for line, row in enumerate(rows, 2):
            for place, value in enumerate(row, 2):
                cell = sheet.cell(line, place)
                if isinstance(value, tuple):
                    cell.value, cell.number_format = value
                else:
                    cell.value = value
        for cells in merged:
            sheet.merge_cells(cells)
        book.save(tmp_path / "log.xlsx")
        return read_trains(tmp_path / "log.xlsx", TableOptions(**options)).rows()

    return read


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    rows = [("Direction", "arrival_min"), ("in", 10), (None, 20), (None, 30), ("out", 40), (None, 50)]
    assert read(*rows, merged=["B3:B5", "B6:B7"], where={"Direction": "in"}) == [(10,), (20,), (30,)]


def test_merged_dates(read):
    rows = [("Date", "Time"), (MONDAY, time(6)), (None, time(9)), (TUESDAY, time(7)), (None, time(8))]
    trains = read(*rows, merged=["B3:B4", "B5:B6"], columns={"arrival": "Date+Time"})
    assert trains == [(360,), (540,), (1860,), (1920,)]


def test_a_train_that_is_two_rows_high_is_one_train(read):
    rows = [("Arrivals", None), ("arrival_min", "wagons"), (10, 50), (None, None), (20, 40)]
    assert read(*rows, merged=["B2:C2", "B4:B5", "C4:C5"]) == [(10, 50), (20, 40)]


def test_a_second_row_of_remarks_is_no_second_train(read):
    rows = [("arrival_min", "wagons", "Remark"), (10, 50, "wet"), (None, None, "stuck"), (20, 40, "ok")]
    with pytest.raises(InputError, match=r"row 4: arrival_min.*merged.*skip_gaps"):
        read(*rows, merged=["B3:B4", "C3:C4"])
    with warns("rows-skipped"):
        assert read(*rows, merged=["B3:B4", "C3:C4"], skip_gaps=True) == [(10, 50), (20, 40)]


def test_two_named_trains_may_share_a_merged_arrival(read):
    rows = [("Train", "arrival_min", "wagons"), ("A", 10, 26), ("B", None, 24)]
    assert read(*rows, merged=["C3:C4"]) == [(10, 26), (10, 24)]


def test_a_unit_above_the_headers_is_pointed_out(read):
    rows = [(None, "Duration (h)"), ("arrival_min", "Unloading"), (10, 1.5)]
    with warns("column-unused"):
        read(*rows)
    assert read(*rows, units={"Unloading": "h"}) == [(10, 90)]


@pytest.mark.parametrize(
    "cell",
    [
        (1.5, '0.00" h"'),
        (1.5, r"0.0\ \h"),
        (1.5, '#,##0.00 "hours";[Red]-#,##0.00 "hours"'),
        (1.5, 'General" Std."'),
        (1.5, '#,##0.00_ "h"'),
        (1.5, '_-* #,##0.00 "h"_-'),
        (1.5, '[$-409]0.0 "h"'),
        (5400, '0" s"'),
        (90, '0000" min"'),
        (90, "#,##0.00_);(#,##0.00)"),
        (timedelta(minutes=90), '[h]:mm" h"'),
    ],
)
def test_a_unit_in_a_number_format(read, cell):
    assert read(("arrival_min", "unloading"), (0, cell), (5, 45)) == [(0, 90), (5, 45)]


@pytest.mark.parametrize(
    ("code", "unit"), [('0" t"', "t"), ('0.0" tim"', "tim"), ("0%", "%"), ('0 "€"', "€")]
)
def test_a_format_that_shows_another_measure_is_refused(read, code, unit):
    with pytest.raises(InputError, match=f"'Discharge' is in '{unit}'.*drop="):
        read(("arrival_min", "Discharge"), (0, (30, code)))


def test_a_word_after_a_count_does_no_harm(read):
    assert read(("arrival_min", "wagons"), (0, (50, '0" st"'))) == [(0, 50)]


def test_a_decimal_mark_is_for_text_only(read):
    rows = [("arrival_min", "unloading_min"), (0, 1.125), (1, "1.125"), (2, "1,5"), (3, (1.125, '0.000" h"'))]
    assert read(*rows, decimal="comma") == read(*rows) == [(0, 1.125), (1, 1125), (2, 1.5), (3, 67.5)]


@pytest.mark.parametrize("is_1904", [False, True])
def test_either_system_of_dates(read, is_1904):
    serial = (datetime(2024, 3, 4) - (datetime(1904, 1, 1) if is_1904 else datetime(1899, 12, 30))).days
    rows = [
        ("Date", "Arrival", "Unloading"),
        (MONDAY, time(6, 10), time(1, 30)),
        (MONDAY, timedelta(hours=24, minutes=20), timedelta(hours=25)),
        (TUESDAY, time(7), time(0, 45)),
    ]
    assert read(*rows, is_1904=is_1904) == [(370, 90), (1460, 1500), (1860, 45)]
    assert read(("arrival",), (serial + 0.25,), is_1904=is_1904) == [(360,)]
    assert read(("Date", "Arrival"), (serial + 1, time(6)), is_1904=is_1904) == [(1800,)]
