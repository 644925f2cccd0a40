import re
from html.parser import HTMLParser
from pathlib import Path

import openpyxl
import pytest

from fastyard.port.formulas import load_fit
from fastyard.port.refit import experiment
from fastyard.version import __version__

QUICK = [
    word
    for setting in (
        "run.trains=3000",
        "run.replications=4",
        "sizing.paper_draws=2000",
        "sizing.trains_per_draw=1000",
    )
    for word in ("--set", setting)
]
ONE_DEMAND = ["--set", "demand.mt_per_year=40"]


@pytest.fixture(autouse=True)
def short_refit(monkeypatch):
    monkeypatch.setattr(experiment, "TRAINS", 300)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def test_study_ends_with_a_design_for_each_demand_and_leaves_its_files(cli):
    outcome = cli("study", *QUICK)
    assert outcome.code == 0, outcome.err
    answer = outcome.out.partition("The yard to build, by simulation")[2]
    last = [line.split() for line in answer.splitlines() if re.fullmatch(r"[\d .%]+", line)]
    assert [row[:3] for row in last[:2]] == [["30", "3", "3"], ["40", "3", "4"]]
    assert last[0][3] == "6" and "Headroom: " in answer
    assert "report.html" in answer.strip().splitlines()[-1]
    assert [row[0] for row in last] == ["30", "40", "50", "60", "70"]
    assert load_fit("fastyard-study/fit.json").coefficients.height
    for name, using in (("fit.json", "refit"), ("fit-surrogate.json", "surrogate")):
        assert (
            cli("size", "fastyard-study", "--fit", f"fastyard-study/{name}", "--json").json["using"] == using
        )

    page = Page("fastyard-study/report.html")
    assert re.search(r"For 50 Mt a year, provide 4 crews and \d tipplers, and build \d+ tracks", page.text)
    assert page.tags.count("svg") == 7
    assert "Headroom: " in page.text and "The surrogate form" in page.text
    assert "0.632 ± 0.098" in page.text and "seed = 1" in page.text and __version__ in page.text
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_richards_bay_has_uncertainty_costs_and_sensitivity_and_a_name_stays_text(cli):
    name = "<script>alert(1)</script> $x$"
    extras = [
        "demand.mt_per_year=91",
        f'name="{name}"',
        "sizing.uncertainty_draws=32",
        "costs.tippler_per_year=5e6",
        "uncertainty.arrivals.cv={low=0.8, high=1.2}",
    ]
    done = cli(
        "study", "richards-bay", "--out", "bay", "--json", *QUICK, *(f"--set={text}" for text in extras)
    ).json
    (design,) = done["designs"]
    assert design["robust_tracks"] >= design["tracks"] and design["cheapest_tipplers"] <= design["tipplers"]
    page = Page(done["report"])
    assert name in page.text and "script" not in page.tags
    for words in (
        "despite the uncertain inputs",
        "Sobol indices",
        "variability (cv)",
        "cheapest feasible design",
    ):
        assert words in page.text


def test_a_study_of_another_scenario_needs_overwrite(cli):
    assert cli("sweep", "--out", "fastyard-study", *QUICK, *ONE_DEMAND).code == 0
    hopeless = [*QUICK, "--set", "demand.mt_per_year=900"]
    refused = cli("study", *hopeless)
    assert refused.code == 2 and "--overwrite" in refused.err
    replaced = cli("study", *hopeless, "--overwrite")
    assert replaced.code == 0 and "none feasible" in replaced.out
    assert "no design that was searched is within the limits" in Page("fastyard-study/report.html").text


def test_report_says_when_the_sweep_is_incomplete(cli):
    assert (
        cli(
            "sweep", "--out", "half", "--part", "1/2", *QUICK, *ONE_DEMAND, "--set", "run.replications=128"
        ).code
        == 0
    )
    outcome = cli("report", "half", "--out", "half.html", "--set", "name=Half")
    assert outcome.code == 0 and "incomplete" in outcome.err
    assert "is incomplete" in Page("half.html").text
    assert "incomplete" in cli("size", "half").out


def test_size_prints_strict_json(cli):
    Path("coal-port").mkdir()  # A folder that shares the example's name must not hide it.
    document = cli("size", "--json", "--all", *QUICK).json
    assert [design["mt_per_year"] for design in document["designs"]] == [30, 40, 50, 60, 70]
    assert {"crews", "tipplers", "tracks", "satisfaction"} <= document["designs"][0].keys()
    assert len(document["candidates"]) == 5 * 8 * 8


def test_size_prints_the_paper_beside_its_own_figures(cli):
    outcome = cli("size", "--using", "published", "--all", *QUICK)
    assert re.search(r"30 +paper +3 +3 +4 +0\.632 ± 0\.098 +0\.661 ± 0\.051 +3\.704 ± 0\.547", outcome.out)
    assert "published formulas" in outcome.err


def test_size_answers_the_reverse_question(cli):
    most = cli("size", "--capacity", "--json", *QUICK).json
    assert f"can take {most['mt_per_year']:.2f} Mt a year" in cli("size", "--capacity", *QUICK).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["size", "--using", "publised"], "Did you mean 'published'"),
        (["size", "--using", "simulation", "--fit", "fit.json"], "does not go with simulation"),
        (["size", "--fit", "fit.json"], "no such file"),
        (["size", "--capacity", "--all"], "do not go with it"),
        (["size", "."], "has no manifest.json"),
        (["size", "terminal"], "a port scenario is needed"),
        (["size", "--set", "sizing.utilisation=[0.9, 0.4]"], "lower bound"),
        (["study", "missing.toml"], "no such file"),
        (["study", "--set", "uncertainty.arrivals.cv=3"], "not a distribution"),
        (["study", "--set", "sweep.yard.crews=[0, 1]"], "yard.crews = 0"),
        (["report", "nowhere"], "no such folder"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, arguments, words):
    outcome = cli(*arguments)
    assert outcome.code == 2 and words in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("flags", [[], ["--capacity"]])
def test_size_writes_its_answer_as_a_workbook(cli, flags):
    name = ["--set", 'name="=1+1"', "--set", "sweep.yard.crews=[3,4]", "--set", "sweep.yard.tipplers=[4,5]"]
    answer = cli("size", *QUICK, *ONE_DEMAND, *name, *flags, "--out", "a.xlsx", "--json").json
    book = openpyxl.load_workbook("a.xlsx")
    assert (book.sheetnames[0], book.sheetnames[-1]) == ("Answer", "Inputs")
    cells = [cell for row in book["Answer"].rows for cell in row]
    figure = answer["stay_h"] if flags else answer["designs"][0]["headroom_mt_per_year"]
    assert pytest.approx(figure) in [cell.value for cell in cells if cell.data_type == "n"]
    assert (cells[0].value, cells[0].data_type) == ("=1+1", "s")
