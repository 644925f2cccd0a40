import re

import pytest

from fastyard.port.formulas import FORMULAS

SMALL_SWEEP = (
    "--set=run.trains=2000",
    "--set=sweep={sobol_points=128, demand.mt_per_year={low=35, high=60}, "
    "unloading.base_min={low=10, high=35}, arrival_service.base_min={low=10, high=25}}",
)


def means(outcome):
    return {name: value["mean"] for name, value in outcome.json["metrics"].items()}


def test_the_published_estimate_of_the_example(cli):
    outcome = cli("estimate", "--using", "published", "--json")
    assert outcome.json["stable"] is True
    assert outcome.json["metrics"]["stay_h"] == {
        "mean": pytest.approx(3.2740, abs=5e-5),
        "low": None,
        "high": None,
    }
    assert "conservation of flow" in outcome.err


@pytest.mark.parametrize(("using", "tolerance"), [("surrogate", 0.1), ("refit", 0.4)])
def test_the_shipped_coefficients_come_near_the_pinned_means_of_the_example(cli, using, tolerance):
    outcome = cli("estimate", "--using", using, "--json")
    pins = {"crew_wait_h": 0.2198, "tippler_wait_h": 0.0637, "tracks_mean": 3.3908}
    assert {name: means(outcome)[name] for name in pins} == pytest.approx(pins, rel=tolerance)
    assert "Warning" not in outcome.err


def test_the_table_names_the_formulas(cli):
    outcome = cli("estimate")
    assert "by the surrogate formulas" in outcome.out and "stay (h)" in outcome.out


@pytest.mark.parametrize("using", FORMULAS)
def test_an_overloaded_design_has_its_load_and_no_waits(cli, using):
    arguments = ("estimate", "--using", using, "--set", "demand.trains_per_h=2.8")
    outcome = cli(*arguments, "--json")
    assert outcome.json["stable"] is False
    assert (means(outcome)["crew_load"], means(outcome)["stay_h"]) == (pytest.approx(1.05), None)
    assert "Overloaded: the load on the crews is 1.050" in cli(*arguments).out


@pytest.mark.parametrize(
    ("setting", "warning"),
    [("yard.tracks=5", "ignore yard.tracks"), ("arrivals.dist=exponential", "fitted to lognormal arrivals")],
)
def test_what_formulas_cannot_see_is_named(cli, setting, warning):
    assert warning in cli("estimate", "--set", setting).err


def test_a_sweep_is_refitted_saved_and_used(cli):
    assert cli("sweep", "--out", "runs", *SMALL_SWEEP).code == 0
    printed = cli("refit", "runs", "--out", "fit.json")
    assert printed.code == 0 and "confounded" in printed.out and "Saved fit.json" in printed.out
    assert {row["servers"] for row in cli("refit", "runs", "--json").json["coefficients"]} == {None, 4, 5}

    used = cli("estimate", "--fit", "fit.json", "--json")
    assert used.json["using"] == "refit"
    assert means(used)["stay_h"] == pytest.approx(3.4838, rel=0.02)
    lacking = cli("estimate", "--fit", "fit.json", "--set", "yard.crews=6", "--json")
    assert means(lacking)["crew_wait_h"] is None and "no crew wait for a pool of 6" in lacking.err
    assert "also an input" in cli("refit", "runs", "--out", "runs/manifest.json").err


def test_the_surrogate_form_is_printed_saved_and_used(cli, tmp_path):
    outputs = ("--out", "fit.json", "--csv", "fit.csv")
    printed = cli("refit", "--form", "surrogate", "--points", "256", *outputs)
    assert printed.code == 0 and "crew_wait_h = W(crews, crew_load) × exp(" in printed.out
    formulas = "".join(re.findall(r"exp\(.*?\n\)", printed.out, re.DOTALL))
    terms = len((tmp_path / "fit.csv").read_text().splitlines()) - 1
    assert len(re.findall(r"[+-]\d+\.\d{5}", formulas)) == terms

    used = cli("estimate", "--fit", "fit.json", "--json")
    assert used.json["using"] == "surrogate" and "Warning" not in used.err
    assert means(used)["stay_h"] == pytest.approx(3.4838, rel=0.02)
    assert cli("size", "--fit", "fit.json", "--json").json["using"] == "surrogate"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("estimate", "--using", "surogate"), "Did you mean 'surrogate'?"),
        (("estimate", "--using", "published", "--fit", "fit.json"), "goes with --using refit"),
        (("estimate", "--fit", "fit.json"), "fit.json: no such file"),
        (("refit", "."), "no manifest.json"),
        (("refit", ".", "--set", "yard.crews=2"), "--set does not apply"),
        (("refit", "--form", "surogate"), "Did you mean 'surrogate'?"),
        (("refit", "--points", "3"), "from 64 to"),
        (("refit", "--csv", "fit.xlsx"), "must end in .csv"),
        (("refit", "absent"), "absent: no such file"),
        (("refit", "--out", "absent/fit.json"), "does not exist"),
        (("refit", "--out", "fit.csv"), "must end in .json"),
    ],
)
def test_bad_input_is_refused(cli, tmp_path, arguments, message):
    outcome = cli(*arguments)
    assert outcome.code == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())
