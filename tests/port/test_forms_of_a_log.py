"""One log, written in many forms, gives the same trains or a complaint."""

import csv
import warnings
from datetime import datetime, timedelta

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from fastyard import InputError, read_trains

MONDAY = datetime(2024, 3, 18)
DAY_FORMATS = {"%Y-%m-%d": "yyyy-mm-dd", "%d.%m.%Y": "dd.mm.yyyy", "%m/%d/%Y": "mm/dd/yyyy"}

# Each form gives a train's cells by their headers. A cell is its text, or (text, value, number format).
ARRIVALS = {
    "joined": lambda at, day: {"Arrival": (f"{at:{day} %H:%M}", at, f"{DAY_FORMATS[day]} hh:mm")},
    "apart": lambda at, day: {"Date": _day(at, day), "Arrival (hh:mm)": (f"{at:%H:%M}", at.time(), "hh:mm")},
    "named apart": lambda at, day: {"Arrival time": f"{at:%I:%M %p}", "Arrival date": _day(at, day)},
    "digits": lambda at, day: {"Day": _day(at, day), "ATA (hhmm)": (f"{at:%H%M}", int(f"{at:%H%M}"), "0000")},
    "service day": lambda at, day: {
        "Date": _day(at - timedelta(hours=4), day),
        "arrival_min": f"{(at.hour - 4) % 24 + 4:02}:{at:%M}",
    },
    "? foreign date": lambda at, day: {"Päivä": _day(at, day), "Arrival (hh:mm)": f"{at:%H:%M}"},
    "? minutes of the day": lambda at, day: {
        "Date": _day(at, day),
        "arrival_min": str(at.hour * 60 + at.minute),
    },
}
UNLOADINGS = {
    "minutes": lambda at, span: {"unloading_min": (str(span), span, "0")},
    "hours in the header": lambda at, span: {"Tipping (h)": (str(span / 60), span / 60, "0.00")},
    "hours in the cell": lambda at, span: {"Unloading": (f"{span / 60} h", span / 60, '0.00" h"')},
    "seconds in the cell": lambda at, span: {"Unloading": (f"{span * 60} s", span * 60, '0" s"')},
    "h:mm": lambda at, span: {"Unloading": (f"{span // 60}:{span % 60:02}", span / 1440, "[h]:mm")},
    "start and end": lambda at, span: {
        "Tipping start": (f"{at:%H:%M}", at.time(), "hh:mm"),
        "Tipping end": f"{at + timedelta(minutes=span):%H:%M}",
    },
    "? m:ss": lambda at, span: {"Unloading (min)": f"{span}:00"},
    "? per wagon": lambda at, span: {"Unloading (min/wagon)": str(span / 50)},
    "? two parts": lambda at, span: {"Unloading (h)": str(span // 60), "Unloading (min)": str(span % 60)},
}


def _day(at, day):
    return f"{at:{day}}", at.date(), DAY_FORMATS[day]


def save(path, rows, kind):
    if kind in ",;":
        with path.open("w", newline="", encoding="utf-8") as file:
            texts = [[cell if isinstance(cell, str) else cell[0] for cell in row.values()] for row in rows]
            csv.writer(file, delimiter=kind).writerows([list(rows[0]), *texts])
        return
    with xlsxwriter.Workbook(path, {"date_1904": kind == "1904", "in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, list(rows[0]))
        for line, row in enumerate(rows, 1):
            for place, cell in enumerate(row.values()):
                _, value, code = (cell, cell, "@") if isinstance(cell, str) else cell
                sheet.write(line, place, value, book.add_format({"num_format": code}))


@settings(max_examples=80)
@given(
    trains=st.dictionaries(st.integers(241, 6 * 1440), st.integers(10, 80).map(lambda n: 3 * n), min_size=1),
    arrival=st.sampled_from(list(ARRIVALS)),
    unloading=st.sampled_from(list(UNLOADINGS)),
    day=st.sampled_from(list(DAY_FORMATS)),
    kind=st.sampled_from([",", ";", "1900", "1904"]),
    newest_first=st.booleans(),
)
def test_every_form_gives_the_same_trains_or_a_complaint(
    tmp_path_factory, trains, arrival, unloading, day, kind, newest_first
):
    trains, rows = sorted((trains | {400: 90, 3000: 75}).items()), []
    for minute, span in trains[::-1] if newest_first else trains:
        at = MONDAY + timedelta(minutes=minute)
        rows.append(ARRIVALS[arrival](at, day) | UNLOADINGS[unloading](at, span))
    save(path := tmp_path_factory.getbasetemp() / "forms.xlsx", rows, kind)
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            read = read_trains(path).rows()
        except InputError as error:
            complaints.append(error)
    if "?" in (arrival[0], unloading[0]):
        assert complaints
    else:
        assert not complaints
        assert read == [pytest.approx(train) for train in trains]
