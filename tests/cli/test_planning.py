from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

from fastyard import compare, plan
from fastyard.config.writing import as_toml
from tests.planning.brute_force import small_port

NAME = "=1+1 <b>$x$"
SCENARIO = small_port(
    name=NAME,
    yard={"crews": 2, "tipplers": 1},
    options={NAME: {"yard.tipplers": 2}},
    plan={"mt_per_year": {2030: 4, 2032: 10}},
    costs={"currency": "<i>", "crew_per_year": 2e6, "tippler_capital": 9e7},
    run__trains=20_000,
)


@pytest.fixture
def port(cli):
    Path("port.toml").write_text(as_toml(SCENARIO.to_dict()))
    return "port.toml"


def test_json_has_the_frames(cli, port):
    compared, planned = (cli(command, port, "--json").json for command in ("compare", "plan"))
    assert [row["option"] for row in compared["options"]] == ["base", NAME]
    assert list(compared["differences"][0]) == ["option", "metric", "mean", "low", "high"]
    assert [row["tipplers"] for row in planned["years"]] == [1, 2, 2]
    assert planned["present_cost"] == sum(row["cost"] for row in planned["years"])


@pytest.mark.parametrize(("command", "answer"), [("compare", "As it stands"), ("plan", "add 1 tippler")])
def test_the_answer_comes_first_and_a_users_text_stays_text(cli, port, command, answer):
    assert answer in cli(command, port, "--out", "a.html").out.splitlines()[1]
    page = Path("a.html").read_text(encoding="utf-8")
    assert page.index(answer) < page.index("<svg") and "<b>" not in page and "<i>" not in page
    assert cli(command, port, "--out", "a.xlsx").code == 0
    book = openpyxl.load_workbook("a.xlsx")
    assert (book.sheetnames[0], book.sheetnames[-1]) == ("Answer", "Inputs")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert "f" not in {cell.data_type for cell in cells} and any(cell.value == 90 for cell in cells)


def test_another_kind_of_file_is_refused(cli, port):
    refused = cli("plan", port, "--out", "plan.csv")
    assert refused.code == 2 and ".xlsx" in refused.err


def test_the_figures_mark_each_addition_and_option():
    ax = plan(SCENARIO).plot(Figure().add_subplot())
    assert any("+1 tippler" in text.get_text() for text in ax.texts)
    ax = compare(SCENARIO).plot(Figure().add_subplot())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["base", NAME]
