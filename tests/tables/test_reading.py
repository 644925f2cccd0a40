"""Every way of saving a table gives the same cells as the clean file."""

import codecs
import io
import logging
from datetime import datetime

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from fastyard.errors import FastyardWarning, InputError
from fastyard.tables import TableOptions, read_table

CLEAN = "origin,arrival,load_t\nUmeå,2024-03-04 05:30,48.5\nGävle,2024-03-15 17:45,1250\n"
ROWS = [("Umeå", datetime(2024, 3, 4, 5, 30), 48.5), ("Gävle", datetime(2024, 3, 15, 17, 45), 1250.0)]
ROLES = ("origin", "arrival", "load_t")


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return read_table(path, TableOptions(**options), roles=ROLES)

    return read


def rows_of(table):
    origin, arrival, load = map(table.require, ROLES)
    return list(zip(table.text(origin), table.timestamps(arrival), table.numbers(load), strict=True))


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yy hh:mm", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
    return buffer.getvalue()


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Arrivals, March 2024\nPrinted 2024-04-01\n\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "headers": CLEAN.replace("origin,arrival,load_t", " ORIGIN , Arrival,Load (t)"),
    "repeated header": CLEAN.replace("Gävle", "origin,arrival,load_t\nGävle"),
    "row of units": CLEAN.replace("load_t\n", "load_t\n,yyyy-mm-dd,t\n"),
    "loose quotes": CLEAN.replace(",1250", ', "1,250.0"'),
    "xlsx": workbook(Notes=[["Kept by the yard"]], Trains=[["March"], [], ROLES, *ROWS]),
    "Parquet": parquet(pl.DataFrame(ROWS, ROLES, orient="row")),
    "JSON": pl.DataFrame(ROWS, ROLES, orient="row").write_json(),
}


@pytest.mark.parametrize("form", SAVED)
def test_form_gives_the_clean_rows(read, form):
    assert rows_of(read(SAVED[form])) == ROWS


@pytest.mark.parametrize(
    ("page", "origin"),
    [
        ("cp1252", "Göteborg Skandiahamnen"),
        ("cp1250", "Łódź Olechów, Świnoujście"),
        ("cp1251", "Новокузнецк Восточный"),
        ("gbk", "秦皇岛港"),
        ("cp932", "東京貨物ターミナル駅"),
    ],
)
def test_code_page_is_guessed_aloud_or_named(read, page, origin):
    data = f'origin,load_t\n"{origin}",1\n'.encode(page)
    with pytest.warns(FastyardWarning, match="not UTF-8.*encoding="):
        assert read(data).text("origin").to_list() == [origin]
    assert read(data, encoding=page).text("origin").to_list() == [origin]


def test_code_page_follows_the_headers_that_the_user_named(read):
    with pytest.warns(FastyardWarning, match="cp1251"):
        assert read("вес,id\n5,a\n".encode("cp1251"), columns={"load_t": "вес"}).require("load_t") == "вес"


def test_line_numbers_count_titles_empty_rows_and_line_breaks_in_cells(read):
    table = read('Title\n\norigin,arrival,load_t\n"two\nlines",,1\n\nx,,heavy\n')
    with pytest.raises(InputError, match=r"log\.csv, line 7: load_t = 'heavy' is not a number"):
        table.numbers("load_t")


def test_failed_formula_is_not_an_empty_cell(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["load_t", 5])
        sheet.write_formula(2, 0, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match="row 3: load_t = '#ERROR'"):
        read_table(tmp_path / "a.xlsx").numbers("load_t", optional=True)


def test_rival_sheets_are_named(read):
    data = workbook(March=[ROLES, ROWS[0]], April=[ROLES, ROWS[1]])
    with pytest.warns(FastyardWarning, match="only the sheet 'March' was read, not 'April'"):
        assert rows_of(read(data)) == ROWS[:1]
    assert rows_of(read(data, sheet="april")) == ROWS[1:]


def test_totals_are_left_out_aloud(read):
    with pytest.warns(FastyardWarning, match="line 4: the row 'Total'"):
        assert rows_of(read(CLEAN + "Total,,1298.5\n")) == ROWS


def test_ditto_marks_do_not_swallow_rows_unseen(read):
    with pytest.warns(
        FastyardWarning, match="line 3: a quotation mark under origin makes one cell of 2 lines"
    ):
        read('load_t,origin\n1,Umeå\n2,"\n3,"\n4,Gävle\n')


def test_where_forgives_spelling_and_says_what_it_left_out(read, caplog):
    text = "origin,load_t\nUmeå,1\n UMEÅ ,2\nＵｍｅå,3\nUmeå.,4\nUmae,5\n"
    with caplog.at_level(logging.INFO):
        assert read(text, where={"Origin": "umeå"}).numbers("load_t").to_list() == [1, 2, 3, 4]
    assert "keeps 4 of 5 rows, leaving out 'Umae'" in caplog.text


def test_where_on_numbers(read):
    table = read("origin,load_t\na,7.0\nb,70\nc,7\nd,0.7\n", where={"load_t": "7"})
    assert table.text("origin").to_list() == ["a", "c"]


def test_date_and_time_columns_join(read):
    table = read("Date,Time\n15/03/2024,17:45\n", columns={"arrival": "Date+Time"})
    assert table.timestamps(table.require("arrival")).to_list() == [ROWS[1][1]]


def test_header_alone_may_be_allowed(tmp_path):
    (tmp_path / "log.csv").write_text("origin,arrival,load_t\n")
    assert rows_of(read_table(tmp_path / "log.csv", allow_empty=True)) == []


def test_header_that_looks_like_a_pattern(read):
    assert read("load_t,^a.*$,*\n1,2,3\n").numbers("load_t").to_list() == [1]


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("origin,arrival\n", {}, "no rows below the header"),
        ("5,2,3\n4,5,6\n", {}, "line 1: this row holds values"),
        (CLEAN + "a,b,c,d\n", {}, "line 4: 4 cells under 3 headers"),
        (CLEAN + '"a,b,c\n', {}, "line 4: a quoted cell does not end"),
        (CLEAN.replace("load_t", "load_t,origin"), {}, "2 columns are called origin"),
        (CLEAN.replace("arrival", "arival"), {}, "columns=.*arrival.*Did you mean 'arival'"),
        (CLEAN, {"columns": {"arival": "origin"}}, "no role 'arival'. Did you mean 'arrival'"),
        (CLEAN, {"columns": {"arrival": "when"}}, "no column 'when'"),
        (CLEAN, {"where": {"origin": "Umea"}}, "matches no row. Did you mean 'Umeå'"),
        (CLEAN, {"sheet": "March"}, "sheet applies to a workbook"),
        (CLEAN, {"encoding": "klingon"}, "not a known text encoding"),
        (CLEAN, {"encoding": "ascii"}, "line 2: this is not valid ascii"),
        (CLEAN, {"timezone": "Stockholm"}, "Did you mean 'Europe/Stockholm'"),
        (CLEAN, {"decimal": "dot"}, "Choose from: point, comma"),
        (bytes(range(256)), {}, "not a text file"),
        (SAVED["Parquet"][:-20], {}, "damaged or cut short"),
        (SAVED["xlsx"][:-200], {}, "not a workbook that can be read"),
        (SAVED["xlsx"], {"sheet": "Train"}, "Did you mean 'Trains'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusal_names_the_cause(read, contents, options, message):
    with pytest.raises(InputError, match=message):
        rows_of(read(contents, **options))


@pytest.mark.filterwarnings("ignore::fastyard.errors.FastyardWarning")
@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text('",;\t\n\r\0 .:-/+09TZé', max_size=5))
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, start, cut, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((CLEAN[:start] + inserted + CLEAN[start + cut :]).encode())
    try:
        assert rows_of(read_table(path, roles=ROLES))
    except InputError as error:
        assert "damaged.csv" in str(error)
