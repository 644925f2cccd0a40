import json

import polars as pl
import pytest

from fastyard.errors import InputError
from fastyard.tables import TableOptions, read_table, write_table

TABLE_SUFFIXES = (".csv", ".parquet", ".json")  # tests/test_workbook.py has .xlsx


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_what_is_written_reads_back(tmp_path, suffix):
    frame = pl.DataFrame({"name": ['Malmö, "södra"', "b"], "stay_h": [-1 / 3, None]})
    table = read_table(write_table(frame, tmp_path / f"out{suffix}"))
    assert table.text("name").equals(frame["name"])
    assert table.numbers("stay_h", optional=True).equals(frame["stay_h"])


def test_csv_keeps_text_from_running_as_a_formula(tmp_path):
    frame = pl.DataFrame({"=name": ["=1+1", "@x"], "shares": [[0.5, 0.5], [1.0]], "n": [-1, 2]})
    path = write_table(frame, tmp_path / "out.csv")
    assert path.read_text() == "'=name,shares,n\n'=1+1,0.5 0.5,-1\n'@x,1.0,2\n"


@pytest.mark.parametrize("count", [0, 300_000])
def test_json_is_one_list_however_many_batches(tmp_path, count):
    path = write_table(pl.LazyFrame({"n": range(count)}), tmp_path / "out.json")
    assert [row["n"] for row in json.loads(path.read_text())] == list(range(count))


def test_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.csv"):
        write_table(pl.DataFrame({"a": [1]}), tmp_path / "out.txt")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_guarded_names_read_back(tmp_path, suffix):
    names = ["=E", "'=E", "-1", "@x", "'t Harde", "Total"]
    frame = pl.DataFrame({"+train": names, "from": "=W", "to": "E", "arrival": 1})
    table = read_table(write_table(frame, tmp_path / f"out{suffix}"), TableOptions(where={"from": "=W"}))
    assert table.text("+train").to_list() == names
