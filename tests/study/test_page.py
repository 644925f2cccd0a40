"""The page as a client reads it."""

import html
import re
from dataclasses import replace

import polars as pl
import pytest
from matplotlib.figure import Figure

from fastyard import run_study
from fastyard.study import core
from fastyard.study.fits import Fits
from tests.warning_codes import may_warn

QUICK = {
    "run.trains": 3000,
    "run.replications": 4,
    "shutdowns": None,
    "sweep": {"demand.mt_per_year": [30, 48], "yard.crews": [3, 5], "yard.tipplers": [3, 4]},
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patch,
        may_warn("own-tracks", "no-feasible-design", "edge-of-range", "close-tracks", "close-limit"),
    ):
        patch.setattr(core, "fit_afresh", lambda *_: Fits.judged_apart())
        return run_study("working-port", tmp_path_factory.mktemp("study"), overrides=QUICK)


@pytest.fixture(scope="module")
def sections(study):
    page = re.sub(r"<(style|svg).*?</\1>", "", study.report.read_text(encoding="utf-8"), flags=re.DOTALL)
    parts = (part.partition("</h2>") for part in f"Answer</h2>{page}".split("<h2>"))
    return {html.unescape(title): html.unescape(re.sub(r"<[^>]*>", " ", text)) for title, _, text in parts}


def test_the_page_opens_with_the_present_yard_and_what_to_add(study, sections):
    own, answer = study.evidence.own_yard, sections["Answer"]
    assert own.cases["passes"].to_list() == [True, False]
    assert "The present yard cannot take 48 Mt a year" in answer and "To meet the demand, add " in answer
    assert f"up to {own.capacity_mt_per_year:.1f} Mt a year" in answer
    assert "build" not in answer and "provide" not in answer
    assert re.search(r"A\$ [\d.]{3,4} million", answer)
    assert "The present yard cannot" in repr(study)


def test_only_the_notes_speak_of_keys_and_settings(study, sections):
    for title, text in sections.items():
        assert title == "Notes" or not re.findall(r"\w+_\w+|\b[a-z]{3,}\.[a-z]{3,}|\[\w+\]|--\w+", text), (
            title
        )
    assert study.recommendation.caveats
    assert all(caveat in sections["Notes"] for caveat in study.recommendation.caveats)


def test_the_page_ends_with_its_limits_its_inputs_and_the_paper(sections):
    *_, left_out, inputs, notes, appendix = sections
    assert "Stockpiles" in sections[left_out] and "44 train sets" in sections[inputs]
    assert notes == "Notes" and appendix.startswith("Appendix")


def test_a_port_with_seasons_is_shown_through_the_year(study, sections):
    years, text = study.evidence.years, sections["Through the year"]
    assert years.by_month.sort("stay_h")["month"][-1] in (12, 1, 2)
    (least_mt, ordinary_mt, _), (_, ordinary_h, bad_h) = years.by_year.select("unloaded_mt", "stay_h")
    assert re.search(rf"{ordinary_mt:.2f}\s+{least_mt:.2f}.*{ordinary_h:.2f}\s+{bad_h:.2f}", text, re.DOTALL)


def test_a_larger_yard_never_looks_worse_for_its_split(study):
    result = study.recommendation
    design = result.designs.filter(case=0)
    built = design["confirmed_tracks"].item()
    held = [0.2, 0.01, 0.08, 0.04, 0.045, 0.02, 0.03]
    yards = pl.DataFrame({"case": 0, "tracks": range(built - 3, built + 4), "held_outside_share": held})
    line = replace(result, designs=design, yards=yards).plot(Figure().add_subplot()).lines[0]
    assert dict(line.get_xydata().tolist()) == {built - 3: 0.2, built - 1: 0.08, built: 0.04, built + 2: 0.02}
