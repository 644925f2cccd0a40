import io
import json

import polars as pl
import pytest

from fastyard.cli.output import print_json, print_json_rows, print_table


def test_a_wide_table_loses_no_cell(capsys):
    row = {f"a_long_heading_{place}_h": f"{place}.704 ± 0.547" for place in range(9)}
    print_table([row])
    line = capsys.readouterr().out.rstrip().splitlines()[-1]
    assert line.split("  ") == list(row.values())


def test_long_text_wraps_to_fit(capsys):
    print_table([{"reason": "word " * 40, "stay_h": 3.25}])
    out = capsys.readouterr().out
    assert out.count("word") == 40
    assert max(map(len, out.splitlines())) <= 80


def test_text_is_never_markup_or_control_codes(capsys):
    print_table([{"name": "[bold]x\x1b[2J"}], "[red]title")
    out = capsys.readouterr().out
    assert "[bold]x" in out
    assert "[red]title" in out
    assert "\x1b" not in out


def test_json_has_null_for_what_is_not_finite(capsys):
    print_json(pl.DataFrame({"value": [float("nan"), float("inf"), 1.5]}))
    assert capsys.readouterr().out.count("null") == 2


@pytest.mark.parametrize("printer", [print_json_rows, lambda rows: print_json(rows.collect())])
def test_json_is_whole_in_a_narrow_locale(monkeypatch, printer):
    rows = [{"站": 'Klaipėda é \\站 🚂 "'}]
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252", "replace"))
    printer(pl.LazyFrame(rows))
    out.flush()
    assert json.loads(out.buffer.getvalue().decode("utf-8")) == rows
