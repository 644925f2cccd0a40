import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

from fastyard import PORT, InputError, estimate, load_fit, load_scenario, open_store, refit, run_sweep
from fastyard.port.formulas import designs
from tests.warning_codes import may_warn, warns

FITS = Path(__file__).parent / "fits"
SWEEP = {
    "sobol_points": 128,
    "demand.mt_per_year": {"low": 30, "high": 60},
    "yard.crews": {"low": 3, "high": 5},
    "unloading.base_min": {"low": 10, "high": 35},
    "yard.tracks": ["none", 7, 9],
}
YARD = load_scenario(overrides={"sweep": SWEEP, "run.trains": 2000, "run.replications": 4})
DESIGNS = pl.DataFrame(
    {
        "demand.mt_per_year": [50.0, 41.5, 90, 50, 20, 58],
        "yard.crews": [4, 3, 4, 9, 5, 5],
        "yard.tracks": [7, 9, 7, 9, None, 3],
    }
)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with may_warn("short-run", "not-converged", "tipplers-blocked"):
        return open_store(run_sweep(PORT, YARD, tmp_path_factory.mktemp("sweep")).folder)


@pytest.fixture(scope="module")
def fits(store):
    with may_warn("coefficient-pinned", "option-not-in-fit", "loose-fit", "few-points"):
        return {form: refit(store, form=form) for form in ("paper", "surrogate")}


@pytest.mark.parametrize("form", ["paper", "surrogate"])
@pytest.mark.parametrize("table", [DESIGNS, DESIGNS.drop_nulls()], ids=["with a null", "numbers"])
def test_predict_equals_estimate(fits, form, table, monkeypatch):
    monkeypatch.setattr(designs, "_BATCH_DESIGNS", 4)
    with warnings.catch_warnings(record=True, action="always") as singly:
        estimates = [estimate(YARD.with_values(design), fit=fits[form]) for design in table.to_dicts()]
    with warns(*(warning.message.code for warning in singly)):
        predicted = fits[form].predict(table)
    assert predicted.select(table.columns).equals(table)
    assert 0 < predicted["stay_h"].null_count() < table.height
    for row, result in zip(predicted.to_dicts(), estimates, strict=True):
        expected = {name: value.mean for name, value in result.metrics.items()} | {"stable": result.stable}
        assert {name: row[name] for name in expected} == expected
        low, wait_h, high = (row[f"crew_wait_h{end}"] for end in ("_low", "", "_high"))
        assert low is high is None if wait_h is None else 0 <= low < wait_h < high


def test_a_sweeps_own_columns_are_understood(store, fits):
    points = store.points.collect().drop_nulls("stay_h")
    with may_warn("formula-range"):
        predicted = fits["surrogate"].predict(points.select(store.keys.values()))
    assert (predicted["stay_h"] / points["stay_h"] - 1).abs().median() < 0.01
    assert points["tippler_wait_h"].is_between(*predicted.select("^tippler_wait_h_.*$")).mean() > 0.92


@pytest.mark.parametrize("form", ["paper", "surrogate"])
def test_the_csv_has_each_standard_error(fits, form, tmp_path):
    fits[form].save_csv(tmp_path / "fit.csv")
    table = pl.read_csv(tmp_path / "fit.csv")
    fitted = table.filter(~pl.col("pinned")) if form == "paper" else table
    assert table.columns[-1] == "standard_error" and (fitted["standard_error"].fill_null(0) > 0).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"crew": [4]}, "Did you mean 'crews'"),
        ({"yard.crew": [4]}, "Did you mean 'crews'"),
        ({"crews": [4], "yard.crews": [5]}, "Two columns set yard.crews"),
        ({"crews": [3, 4.5, 5]}, "Row 1 .*yard.crews"),
        ({"crews": [3, 0, 5]}, "Row 1 .*yard.crews"),
        ({"crews": ["four"]}, "yard.crews"),
        ({"mt_per_year": [40, np.nan, 50]}, "Row 1 .*mt_per_year"),
        ({"mt_per_year": [40, np.inf, 50]}, "Row 1 .*mt_per_year"),
        ({"mt_per_year": [40], "trains_per_h": [2]}, "overrides demand.mt_per_year"),
        ({"tracks": [4, 6, 12], "tracks_for_empties": [1, 6, 8]}, "Row 1 .*leaves none"),
        ({"crews": [4, 5], "tipplers": [4, 5, 6]}, "must be a table"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        load_fit(FITS / "format-3-paper.json").predict(table)


@pytest.mark.parametrize("name", ["format-1-paper", "format-2-paper", "format-2-surrogate"])
def test_an_older_file_predicts_without_intervals(name):
    fit = load_fit(FITS / f"{name}.json")
    with warns("no-interval"):
        (row,) = fit.predict({"crews": [4]}, scenario="coal-port").to_dicts()
    assert row["crew_wait_h"] == estimate("coal-port", fit=fit).metrics["crew_wait_h"].mean
    assert row["crew_wait_h_low"] is None and fit.coefficients["standard_error"].is_null().all()


def test_no_designs_give_an_empty_table():
    fit = load_fit(FITS / "format-3-paper.json")
    one = fit.predict({"crews": [4]})
    assert fit.predict(one.select("crews").clear()).equals(one.clear())


def test_an_older_fit_of_a_sweep_names_the_values_that_it_assumes(tmp_path):
    document = json.loads((FITS / "format-3-paper.json").read_text()) | {"format_version": 2}
    for row in document["coefficients"]:
        del row["standard_error"]
    (tmp_path / "old.json").write_text(json.dumps(document))
    with warns("first-point-used", "no-interval"):
        load_fit(tmp_path / "old.json").predict({"mt_per_year": [50], "arrival_service.base_min": [20]})


def test_a_file_of_format_1_asks_for_its_yard():
    with pytest.raises(InputError, match="does not record its yard"):
        load_fit(FITS / "format-1-paper.json").predict({"crews": [4]})


def test_a_fit_plots_its_held_out_points(fits):
    fit, axes = fits["surrogate"], Figure().add_subplot()
    assert fit.plot(axes, pool="crew") is axes
    (drawn,) = (line for line in axes.lines if line.get_label() == "The surrogate form")
    assert list(drawn.get_xdata()) == fit.held_out.filter(pool="crew")["simulated_wait_h"].to_list()


def test_a_loose_fit_of_the_papers_form_names_the_other(fits):
    assert 'form="surrogate"' in repr(fits["paper"])
    assert "surrogate" not in repr(load_fit(FITS / "format-3-paper.json"))
