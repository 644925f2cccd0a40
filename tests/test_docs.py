"""The manual is true: its examples run and print what it shows, and its tables are those of results/."""

import re
import tomllib

import pytest

import fastyard
from fastyard.examples import example_path
from results.scripts.train_log import made_up_log
from tools.figures import PAGES, ROOT, with_fresh_tables
from tools.key_reference import REFERENCES, with_fresh_keys
from tools.pages import BLOCK, RUNNABLE, recorded, run_page, shows, with_fresh_outputs

NOTHING_TO_RUN = {
    "CHANGELOG.md": "it only lists changes",
    "CONTRIBUTING.md": "its commands run this suite",
    "formulas-accuracy.md": "it only gives measurements",
    "formulas-reference.md": "it only lists formulas and entries",
    "glossary.md": "it only defines words",
    "performance.md": "its commands are benchmarks",
    "references.md": "it only lists sources",
    "scenario.md": "it only lists keys",
    "station-model.md": "it only explains the model",
    "warnings.md": "it only lists codes",
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@each_page
def test_the_examples_run_and_print_what_is_shown(page):
    text = page.read_text(encoding="utf-8")
    if not any(block["language"] in RUNNABLE for block in BLOCK.finditer(text)):
        assert page.name in NOTHING_TO_RUN, "The page has no `sh` or `python` example"
        pytest.skip(f"{page.name} has nothing to run: {NOTHING_TO_RUN[page.name]}")
    for block, printed in run_page(text):
        assert shows(block["text"], printed), (
            f"The page shows:\n{block['text']}\nThe example prints:\n{printed}\n"
            "If that is right, `make outputs` records it."
        )


@each_page
def test_tables_of_figures_are_those_of_their_files(page):
    text = page.read_text(encoding="utf-8")
    assert text == with_fresh_tables(text), "`make tables` rewrites the tables from results/"


@pytest.mark.parametrize("page", REFERENCES, ids=lambda page: page.name)
def test_the_reference_of_keys_is_that_of_the_fields(page):
    assert page.read_text(encoding="utf-8") == with_fresh_keys(page), "`make tables` rewrites the reference"


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", words).lower().replace(" ", "-") for words in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


def test_the_api_page_lists_every_public_name_and_what_each_function_returns():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in fastyard.__all__ if not re.search(rf"[`.]{name}`", text)] == []
    for names, returned in re.findall(r"^\| (`.*?`) \| `(\w+)` \|", text, re.MULTILINE):
        for name in re.findall(r"\w+", names):
            annotation = getattr(fastyard, name).__annotations__["return"]
            assert annotation in (returned, getattr(fastyard, returned)), name


def test_the_changelog_and_the_citation_name_this_release():
    assert f"\n## {fastyard.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {fastyard.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_tutorials_log_is_the_one_that_its_script_makes():
    assert made_up_log().write_csv() == example_path("train-log").read_text(encoding="utf-8")


def test_a_wrong_figure_in_shown_output_is_caught_and_recorded_afresh():
    command = "```python\nprint('head\\nstay 3.5 h\\ntook 2 s\\nfoot')\n```\n\n"
    page = command + "```text\n...\nstay {} h\ntook ... s\n...\n```\n"
    [(block, printed)] = run_page(page.format(3.6))
    assert not shows(block["text"], printed)
    assert with_fresh_outputs(page.format(3.6)) == page.format(3.5)


def test_shown_output_with_no_gap_must_be_whole():
    assert not shows("4 crews\n", "4 crews\nWarning: overloaded\n")
    assert recorded("4 crews\n", "4 crews\nWarning: overloaded\n") == "4 crews\nWarning: overloaded\n"


def test_an_opening_gap_may_be_empty():
    assert shows("...\n4 crews\n", "4 crews\n") and shows("...\n4 crews\n", "50% done\n4 crews\n")
    assert not shows("...\n4 crews\n", "14 crews\n")


def test_a_command_that_fails_fails_its_page_unless_it_is_meant_to():
    with pytest.raises(AssertionError, match="no-such-example"):
        run_page("```sh\nfastyard init no-such-example\n```\n")
    assert run_page("```sh fails\nfastyard init no-such-example\n```\n") == []


def test_an_edit_replaces_whole_tables_and_keeps_the_rest(tmp_path):
    first = "```toml\n# a.toml\n[yard]\ncrews = 2\ntracks = 5\n[run]\nseed = 1\n```\n"
    run_page(first + "```toml\n# In a.toml\n[yard]\ncrews = 3\n```\n")
    assert tomllib.loads((tmp_path / "a.toml").read_text()) == {"yard": {"crews": 3}, "run": {"seed": 1}}


def test_a_marked_table_is_written_from_its_file(tmp_path):
    (tmp_path / "speed.csv").write_text("engine,ns\nslow,1234.5\nfast,10\n")
    head = (
        "<!-- figures: speed.csv\n"
        "| {engine} | {significant(ns)} |\n"
        "engine == 'slow' | ratio | {ns / at(engine='fast').ns:.0f} |\n"
        "-->\n| Engine | ns |\n|---|--:|\n"
    )
    fresh = with_fresh_tables(f"{head}| stale | 1 |\n\nMore.\n", tmp_path)
    assert fresh == f"{head}| slow | 1,200 |\n| fast | 10 |\n| ratio | 123 |\n\nMore.\n"
