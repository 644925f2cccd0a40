"""Scenario files get the same care over encodings and line ends as tables."""

import pytest

from fastyard.config import read_toml
from fastyard.decoding import decode
from fastyard.errors import FastyardWarning
from fastyard.examples import example_path
from fastyard.port.scenario import load_scenario
from fastyard.tables import read_table


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_scenario_in_any_encoding(tmp_path, encoding, line_end):
    text = example_path("coal-port").read_text(encoding="utf-8").replace('"Coal port"', '"Göteborg"')
    path = tmp_path / "port.toml"
    path.write_bytes(text.replace("\n", line_end).encode(encoding, "replace"))
    assert load_scenario(path) == load_scenario(overrides={"name": "Göteborg"})


def test_text_pasted_from_a_page():
    assert decode("```toml\nname\xa0= 'Ume\u200ba\u030a'\n```\n".encode(), "a") == "\nname = 'Umea\u030a'\n"


def test_stray_byte_does_not_spoil_the_rest():
    with pytest.warns(FastyardWarning, match="line 3: stray bytes"):
        assert decode("Umeå\nŁódź\n".encode() + b"G\xe4vle", "a") == "Umeå\nŁódź\nGävle"


def test_accents_are_composed_in_scenarios_headers_and_cells(tmp_path):
    (tmp_path / "a.toml").write_text("name = 'Umea\u030a'", "utf-8")
    assert read_toml(tmp_path / "a.toml") == {"name": "Umeå"}
    for text in ("Ta\u030ag,x\nUmea\u030a,1", '[{"Ta\u030ag": "Umea\u030a"}]'):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        assert read_table(tmp_path / "a.csv").text("Tåg").to_list() == ["Umeå"]
