import json
import shutil
import warnings
from pathlib import Path

import polars as pl
import pytest

from fastyard import (
    PORT,
    FastyardWarning,
    InputError,
    load_fit,
    load_scenario,
    run_study,
    run_sweep,
    write_report,
)
from fastyard.port.formulas import formulas_for
from fastyard.port.refit import experiment
from fastyard.port.sizing.core import recommend
from fastyard.port.sizing.search import Source, scenario_to_size
from fastyard.report.study import write_study_page
from fastyard.study import core, fits

QUICK = {"demand.mt_per_year": 30, "run.trains": 3000, "run.replications": 4, "sizing.paper_draws": 500}
FORMAT_1 = Path(__file__).parents[1] / "port/refit/fits/format-1-paper.json"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("error", FastyardWarning)
        return run_study("coal-port", tmp_path_factory.mktemp("study"), overrides=QUICK)


@pytest.fixture
def folder(study, tmp_path, monkeypatch):
    """A copy of the study, in which any new fit is an error."""
    monkeypatch.setattr(fits, "refit_both", lambda *_, **__: pytest.fail("The yard was fitted again."))
    return shutil.copytree(study.folder, tmp_path / "copy")


def test_a_study_keeps_both_forms_and_prints_its_answer(study):
    assert load_fit(study.folder / "fit.json").coefficients.equals(study.fit.coefficients)
    assert (study.fit.form, load_fit(study.folder / "fit-surrogate.json").form) == ("paper", "surrogate")
    for _, errors in study.evidence.fit_errors.group_by("pool"):
        assert errors.sort("median_error")["formulas"].to_list() == ["surrogate", "paper", "published"]
    assert "provide 3 crews and 3 tipplers, and build 6 tracks" in repr(study) and len(repr(study)) < 1000


def test_a_study_holds_all_that_its_page_shows(study, tmp_path):
    page = write_study_page(study.recommendation, study.evidence, tmp_path / "again.html")
    assert page.read_bytes() == study.report.read_bytes()


def test_a_report_reuses_the_fits_and_gives_the_same_page(study, folder):
    assert write_report(folder, folder / "again.html").read_bytes() == study.report.read_bytes()


def test_a_report_reuses_a_fit_of_format_1(folder):
    for name in fits.FIT_MARKS:
        (folder / name).unlink()
    shutil.copy(FORMAT_1, folder / "fit.json")
    text = write_report(folder).read_text(encoding="utf-8")
    error = load_fit(FORMAT_1).quality.filter(pl.col("servers").is_null(), equation="wait")["median_error"][0]
    assert f">{error:.1%}<" in text and "The surrogate form" not in text
    assert (folder / "fit.json").read_bytes() == FORMAT_1.read_bytes()


def test_a_fit_of_another_yard_or_a_damaged_one_is_not_used(study, folder):
    other = study.recommendation.scenario.with_values({"unloading.base_min": 30})
    with pytest.warns(FastyardWarning, match="different yard"):
        assert fits.stored_fits(folder, other) is None
    (folder / "fit.json").write_text(json.dumps({"format": "other"}))
    with pytest.warns(FastyardWarning, match="cannot be read"):
        assert list(fits.stored_fits(folder, study.recommendation.scenario).by_form) == ["surrogate"]


def test_the_papers_form_survives_a_failure_of_the_surrogate(study, folder, monkeypatch):
    def refuse(*_, **__):
        raise InputError("Too little to fit.")

    monkeypatch.setattr(fits, "refit_both", refuse)
    monkeypatch.setattr(experiment, "TRAINS", 300)
    with pytest.warns(FastyardWarning, match="surrogate form was not fitted. Too little"):
        fits.fit_afresh(study.recommendation.scenario, None, None).save(folder)
    assert load_fit(folder / "fit.json").form == "paper" and not (folder / "fit-surrogate.json").exists()


def test_a_study_that_was_begun_with_narrower_ranges_goes_on_with_them(tmp_path):
    peaky = {"sweep": {}, "arrivals.by_hour": [1] * 4 + [0] * 20, "run.trains": 2000, "run.replications": 2}
    scenario = load_scenario("coal-port", peaky)
    narrow, wide = (scenario_to_size(scenario, None, probe=probe) for probe in (False, True))
    assert narrow.sweep != wide.sweep and core._to_sweep(scenario, None, tmp_path, False) == wide
    run_sweep(PORT, narrow, tmp_path, part=(1, 2))
    assert core._to_sweep(scenario, None, tmp_path, False) == narrow
    assert core._to_sweep(scenario, None, tmp_path, True) == wide


def test_the_appendix_draws_on_only_where_the_papers_design_is_in_doubt():
    # At 70 Mt, 5 crews suffice in 95.4% of the draws, which is near the 95% that is asked for.
    changes = {"sizing.paper_draws": 60_000, "sweep.demand.mt_per_year": [30, 70]}
    scenario = load_scenario("coal-port", changes)
    sparing = core._by_the_papers_procedure(scenario)
    whole = recommend(Source(scenario), "published", formulas_for("published"))
    counts = ["crews", "tipplers", "tracks"]
    assert sparing.designs[counts].equals(whole.designs[counts])
    assert (sparing.designs["stay_h"] == whole.designs["stay_h"]).to_list() == [False, True]
