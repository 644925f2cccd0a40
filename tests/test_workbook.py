"""Workbooks are read back by openpyxl, which shares no code with the writer."""

import datetime
import math

import openpyxl
import polars as pl
import pytest

from fastyard import InputError, __version__, load_scenario
from fastyard.blocks import Bullets, Code, Details, Facts, Heading, Lead, Table
from fastyard.display import amount, percent
from fastyard.tables import write_table
from fastyard.workbook import check_size, write_workbook

TEXTS = [
    "=1+1",
    "{=A1}",
    "+1",
    "@A1",
    "007",
    "https://example.org",
    "mailto:a@example.org",
    "<r><t>站</t></r>",
]


def cells(sheet):
    return [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]


def test_the_answer_comes_first_and_its_numbers_are_numbers(tmp_path):
    row = {"option": "A", "stay_h": 3.14159, "held": percent(0.0512), "cost": amount(1250.4, unit="EUR")}
    blocks = [Heading("Title"), Lead("Build 6."), Table([row]), Heading("Costs"), Facts({"Tracks": 6})]
    scenario = load_scenario("coal-port", {"run.seed": 77})
    book = openpyxl.load_workbook(write_workbook(tmp_path / "a.xlsx", "Quay", blocks, inputs=scenario))
    assert book.sheetnames == ["Answer", "Costs", "Inputs"]
    answer = cells(book["Answer"])
    assert [cell.value for cell in answer] == [
        *("Quay", "Build 6.", "option", "stay (h)", "held", "cost"),
        *("A", 3.14159, 0.0512, 1250.4),
    ]
    assert [cell.number_format for cell in answer[-3:]] == ["#,##0.000", "0.0%", '#,##0 "EUR"']
    inputs = {row[0]: row[1] for row in book["Inputs"].values}
    assert (inputs["run.seed"], inputs["fastyard version"]) == (77, __version__)
    assert inputs["yard.crews"] == scenario.yard.crews


@pytest.mark.parametrize("text", TEXTS)
def test_a_users_text_is_never_a_formula_a_link_or_a_number(tmp_path, text):
    table = Table([{text: text}], text, raw_headings=True, notes=[text])
    blocks = [Lead(text), Facts({text: text}), Heading(text), Details(text, [table, Code(text)])]
    write_workbook(tmp_path / "a.xlsx", text, blocks, inputs={text: text})
    write_table(pl.DataFrame({text: [text]}), tmp_path / "b.xlsx")
    for name, count in (("a.xlsx", 13), ("b.xlsx", 2)):
        found = [cell for sheet in openpyxl.load_workbook(tmp_path / name) for cell in cells(sheet)]
        assert all(cell.data_type == "s" and cell.hyperlink is None for cell in found)
        assert [cell.value for cell in found].count(text) == count


def test_any_heading_gives_a_sheet_a_name_that_excel_allows(tmp_path):
    names = ["a/b?", "A B", "History", "'", "Inputs", "long words " * 9, "long words " * 9]
    blocks = [Lead("x"), *(block for name in names for block in (Heading(name), Bullets(["x"])))]
    sheets = openpyxl.load_workbook(write_workbook(tmp_path / "a.xlsx", "T", blocks)).sheetnames
    assert len({name.lower() for name in sheets} - {"history"}) == 9 and max(map(len, sheets)) <= 31


def test_a_table_keeps_its_types_or_becomes_text_without_loss(tmp_path):
    noon = datetime.datetime(2024, 5, 1, 12)
    written_and_read = [
        *((value, value) for value in (1.5, 7, True, None, noon, datetime.timedelta(hours=30))),
        (math.nan, None),
        (math.inf, "inf"),
        (2**60 + 1, str(2**60 + 1)),
        (noon.replace(tzinfo=datetime.UTC), "2024-05-01T12:00:00+00:00"),
        (["a", "b"], "a b"),
        ({"a": 1}, '{"a": 1}'),
    ]
    table = pl.DataFrame({f"c{place}": [pair[0]] for place, pair in enumerate(written_and_read)})
    rows = list(openpyxl.load_workbook(write_table(table, tmp_path / "a.XLSX")).active.values)
    assert rows == [tuple(table.columns), tuple(read for _, read in written_and_read)]


def test_a_table_with_no_rows_keeps_its_header(tmp_path):
    path = write_table(pl.DataFrame(schema={"stay_h": pl.Float64}), tmp_path / "a.xlsx")
    assert list(openpyxl.load_workbook(path).active.values) == [("stay_h",)]


@pytest.mark.parametrize(
    ("columns", "figure"), [({"a": pl.int_range(2**20)}, "1,048,575"), ({"a": pl.lit("x" * 2**15)}, "32,767")]
)
def test_what_a_sheet_cannot_hold_is_refused_and_the_old_file_kept(tmp_path, columns, figure):
    (path := tmp_path / "a.xlsx").write_text("old")
    with pytest.raises(InputError, match=figure):
        write_table(pl.select(**columns), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    check_size(path, 2**20 - 1)
    check_size("a.csv", 2**30)


def test_a_row_is_tall_enough_for_text_that_wraps(tmp_path):
    table = Table([{"note": "short"}, {"note": "word " * 30}])
    sheet = openpyxl.load_workbook(write_workbook(tmp_path / "a.xlsx", "T", [table])).active
    short, long = (sheet.row_dimensions[cell.row].height for cell in cells(sheet)[-2:])
    assert long > 2.5 * short
