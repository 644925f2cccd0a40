import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.formulas import Queues, formulas_for, load_fit
from fastyard.port.refit.coefficients import fit_points
from fastyard.port.refit.least_squares import Regression

KNOWN = {"k": 0.3, "a": 1.5, "b": 0.4, "c": 0.45, "d": 1.2}


def known_wait_h(rate, work_h, servers):
    k, a, b, c, d = KNOWN.values()
    load = rate * work_h / servers
    factorial = np.vectorize(math.factorial)(servers)
    return k * load**a * (rate * work_h) ** (b * servers) / ((factorial * (1 - load) ** 2) ** c * rate**d)


def synthetic(count=600, *, noise=0.0, seed=1, work_h=None, sizes=(1, 2, 3)):
    """Points that follow the paper's form exactly, with coefficients that no queue has."""
    random = np.random.default_rng(seed)
    servers = random.choice(sizes, count)
    work_h = random.uniform(1, 2, count) if work_h is None else np.full(count, work_h)
    rate = random.uniform(0.4, 0.9, count) * servers / work_h
    wait_h = known_wait_h(rate, work_h, servers) * np.exp(random.normal(0, noise, count))
    columns = {"arrival_rate_per_h": rate, "crew_service_h": work_h, "unloading_h": work_h}
    for pool in ("crew", "tippler"):
        columns |= {
            f"{pool}s": servers,
            f"{pool}_wait_h": wait_h,
            f"{pool}_utilisation": 0.8 * rate**0.7 * (work_h / servers) ** 0.9,
            f"{pool}_trains": 1.1 * rate**0.6 * (wait_h + work_h) ** 0.8,
            f"{pool}_queue": 1.3 * rate**0.5 * wait_h**1.2,
        }
    return pl.DataFrame(columns)


def fit_of(points):
    return fit_points([points], source="points")


def rows_of(fit, equation, servers=None):
    rows = fit.coefficients.filter(pl.col("servers").eq_missing(servers), pool="crew", equation=equation)
    return {row["coefficient"]: row for row in rows.to_dicts()}


def identified(servers):
    k, a, b, c, d = KNOWN.values()
    return {
        "K": k * servers ** (b * servers) / math.factorial(servers) ** c,
        "A": a + b * servers,
        "c": c,
        "d": d,
    }


@pytest.fixture(scope="module")
def fit():
    return fit_of(synthetic())


def test_known_coefficients_come_back(fit):
    powers = {"utilisation": (0.8, 0.7, 0.9), "trains": (1.1, 0.6, 0.8), "queue": (1.3, 0.5, 1.2)}
    for equation, known in powers.items():
        assert [row["value"] for row in rows_of(fit, equation).values()] == pytest.approx(known)
    for servers in (1, 2, 3):
        rows = rows_of(fit, "wait", servers)
        assert {name: rows[name]["value"] for name in "KAcd"} == pytest.approx(identified(servers))
    assert fit.quality["p95_error"].max() < 1e-9
    assert fit.quality["r2"].min() == pytest.approx(1)


def test_confounded_coefficients_have_no_interval_yet_give_the_same_wait(fit):
    rows = rows_of(fit, "wait", 3)
    assert {name for name, row in rows.items() if row["pinned"]} == {"k", "a", "b"}
    assert all((row["low"] is None) == row["pinned"] for row in rows.values())
    k, a, b, c, d = (rows[name]["value"] for name in "kabcd")
    wait_h = k * 0.6**a * 1.8 ** (3 * b) / ((6 * 0.4**2) ** c * 1.2**d)
    assert wait_h == pytest.approx(known_wait_h(1.2, 1.5, 3))


def test_d_is_pinned_when_the_service_time_is_constant():
    with pytest.warns(FastyardWarning, match="d is pinned at 1"):
        fit = fit_of(synthetic(work_h=1.5))
    rows = rows_of(fit, "wait", 2)
    assert (rows["d"]["value"], rows["d"]["low"], rows["d"]["pinned"]) == (1, None, True)
    assert rows["A"]["value"] - 1 == pytest.approx(identified(2)["A"] - KNOWN["d"])
    assert fit.quality["p95_error"].max() < 1e-9


def test_intervals_cover_the_truth_95_times_in_100():
    covered = []
    for seed in range(40):
        fit = fit_of(synthetic(150, noise=0.1, seed=seed))
        for servers in (1, 2, 3):
            rows = rows_of(fit, "wait", servers)
            covered.append(
                [rows[name]["low"] < true < rows[name]["high"] for name, true in identified(servers).items()]
            )
    # The four coefficients of one equation move together, so they count as one trial.
    assert np.mean(covered) == pytest.approx(0.95, abs=2 * math.sqrt(0.95 * 0.05 / len(covered)))


def test_neither_repeats_nor_batches_change_the_fit():
    points = synthetic(noise=0.1)
    whole = fit_of(points)
    for other in (fit_of(pl.concat([points] * 8)), fit_points(points.iter_slices(70), source="points")):
        for column in ("value", "high"):
            np.testing.assert_allclose(other.coefficients[column], whole.coefficients[column], rtol=1e-8)


def test_errors_are_measured_on_points_that_were_not_fitted():
    points = synthetic(5000, noise=0.1)
    overall = (
        fit_of(points)
        .quality.filter(pl.col("servers").is_null(), pool="crew", equation="wait")
        .row(0, named=True)
    )
    assert overall["points"] + overall["held_out_points"] == 5000
    assert overall["held_out_points"] == pytest.approx(1000, abs=4 * math.sqrt(5000 * 0.2 * 0.8))
    assert overall["median_error"] == pytest.approx(0.1 * stats.norm.ppf(0.75), rel=0.15)


def test_too_little_data_is_refused():
    for points in (synthetic().clear(), pl.concat([synthetic(1)] * 50)):
        with pytest.raises(InputError, match="too little to fit"):
            fit_of(points)


def test_regression_agrees_with_scipy():
    random = np.random.default_rng(3)
    x = random.normal(size=30)
    y = 2 + 3 * x + random.normal(size=30)
    regression = Regression(2)
    for rows in np.split(np.arange(30), 3):
        regression.add([x[rows], 1 - 2 * x[rows]], y[rows])
    solution, expected = regression.solve([0, 0]), stats.linregress(x, y)
    assert solution.pinned == (False, False, True)
    assert solution.coefficients == pytest.approx([expected.intercept, expected.slope, 0])
    errors = np.array([expected.intercept_stderr, expected.stderr])
    assert solution.margins[:2] == pytest.approx(stats.t.ppf(0.975, 28) * errors)
    assert solution.r2 == pytest.approx(expected.rvalue**2)


def test_a_saved_fit_is_put_to_work(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = load_fit(tmp_path / "fit.json")
    for name in ("coefficients", "quality", "ranges", "held_out"):
        assert getattr(loaded, name).equals(getattr(fit, name))

    times = {"trains_per_h": 1.2, "arrival_service_h": 1.0, "unloading_h": 1.5, "departure_service_h": 0.5}
    formulas = formulas_for(fit=tmp_path / "fit.json")
    inside, outside = Queues(**times, crews=3, tipplers=3), Queues(**times, crews=9, tipplers=3)
    assert formulas.predict(inside)["crew_wait_h"] == pytest.approx(known_wait_h(1.2, 1.5, 3))
    assert formulas.caveats(inside) == []
    assert np.isnan(formulas.predict(outside)["crew_wait_h"])
    lacking, beyond = formulas.caveats(outside)
    assert "no crew wait for a pool of 9" in lacking and "the crew load is 0.2, not 0.4" in beyond


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.update(format_version=3), "format_version = 3, but"),
        (lambda file: file.pop("format"), "not a fit file"),
        (lambda file: file.pop("ranges"), "ranges: field required"),
        (lambda file: file["coefficients"][1].update(value="x"), "coefficients, row 2, value = 'x'"),
        (lambda file: file["coefficients"][1].update(value=math.nan), "value = nan: .* finite"),
        (lambda file: file["coefficients"][0].update(value=-1), "k = -1.0: should be above 0"),
        (lambda file: file["coefficients"][0].update(servers=2), "row 1: a wait needs"),
        (lambda file: file["coefficients"].pop(1), "crew utilisation has no value for p"),
        (lambda file: file["coefficients"].append(file["coefficients"][0]), "k is given twice"),
        (lambda file: file["coefficients"].clear(), "no wait equation"),
    ],
)
def test_a_damaged_file_is_refused(fit, tmp_path, damage, message):
    path = tmp_path / "fit.json"
    fit.save(path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"fit.json: .*{message}"):
        load_fit(path)
