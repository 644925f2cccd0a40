import polars as pl

from fastyard.cli.output import print_json, print_table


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
