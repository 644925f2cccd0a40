import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.formulas import formulas_for, load_fit
from fastyard.port.formulas.origin import Origin
from fastyard.port.refit.least_squares import LeastSquares
from fastyard.port.refit.paper import fit_paper
from fastyard.port.refit.points import SHAPES, Data
from fastyard.port.rows.traffic import Traffic
from tests.warning_codes import may_warn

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
    spread = noise(rate * work_h / servers) if callable(noise) else noise
    wait_h = known_wait_h(rate, work_h, servers) * np.exp(random.normal(0, spread, count))
    columns = {"trains_per_h": rate, "crew_work_h": work_h, "unloading_h": work_h, "stay_h": 2 * work_h}
    for pool in ("crew", "tippler"):
        columns |= {
            f"{pool}s": servers,
            f"{pool}_load": rate * work_h / servers,
            f"{pool}_wait_h": wait_h,
            f"{pool}_utilisation": 0.8 * rate**0.7 * (work_h / servers) ** 0.9,
            f"{pool}_trains": 1.1 * rate**0.6 * (wait_h + work_h) ** 0.8,
            f"{pool}_queue": 1.3 * rate**0.5 * wait_h**1.2,
        }
    unlimited = dict.fromkeys(("yard_load", "fleet_load"), pl.lit(None, pl.Float64))
    return pl.DataFrame(columns).with_columns(**unlimited, **dict.fromkeys(SHAPES, 0.0) | {"arrival_cv": 1.0})


def fit_of(points, batch_points=10_000):
    origin = Origin(design="experiment", scenario={}, options=[], keys=[], choices={}, engine_version="0")
    return fit_paper(Data("points", origin, lambda _: points.iter_slices(batch_points)), lambda _: None)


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


def test_intervals_cover_the_truth_95_times_in_100_though_noise_grows_with_the_load():
    covered = []
    for seed in range(40):
        fit = fit_of(synthetic(240, noise=lambda load: 0.003 / (1 - load) ** 2, seed=seed))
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
    for other in (fit_of(pl.concat([points] * 8)), fit_of(points, batch_points=70)):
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


def line_through(x, y, luck=()):
    """Each point is a group of its own, and a third term repeats the second."""
    sums, lots = LeastSquares(3), (np.arange(len(x)) + 0.5) / 2**30
    terms, luck = np.array([x**0, x, 1 - 2 * x]), np.reshape(luck, (-1, len(x)))
    for rows in np.split(np.arange(len(x)), 3):
        sums.add(terms[:, rows], terms[:, rows], y[rows], lots[rows], luck[:, rows])
    assert sums.independent_terms(1e-4) == [0, 1]
    return sums.solve([0, 1], np.zeros(3))


def test_standard_errors_are_those_of_leaving_each_point_out():
    random = np.random.default_rng(3)
    x = random.normal(size=30)
    y = 2 + 3 * x + x * random.normal(size=30)
    solution, whole = line_through(x, y), np.polyfit(x, y, 1)[::-1]
    assert solution.coefficients == pytest.approx([*whole, 0])
    without = np.array([np.polyfit(np.delete(x, row), np.delete(y, row), 1)[::-1] for row in range(30)])
    assert solution.standard_errors[:2] == pytest.approx(
        np.sqrt(29 * np.mean((without - whole) ** 2, axis=0))
    )
    assert np.isnan(solution.standard_errors[2])


def test_shared_luck_gives_the_interval_of_the_replications_own_slopes():
    x, slopes = np.arange(12.0), np.array([2.9, 3.3, 3.0, 2.6])
    luck = np.outer(slopes - slopes.mean(), x) / np.sqrt(4 * 3)
    solution = line_through(x, slopes.mean() * x, luck)
    assert solution.margins[1] == pytest.approx(stats.t.ppf(0.975, 3) * stats.sem(slopes))


def test_r2_sees_points_that_differ_in_what_the_formula_lacks():
    points = synthetic(300)
    scattered = pl.concat(points.with_columns(pl.col("crew_wait_h") * factor) for factor in (0.5, 1, 2))
    found = fit_of(scattered).quality.filter(pl.col("servers").is_null(), pool="crew", equation="wait")
    noise = np.var(np.log([0.5, 1, 2]))
    assert found["r2"].item() == pytest.approx(1 - noise / scattered["crew_wait_h"].log().var(), abs=0.08)


@pytest.mark.parametrize("count", [3, 5, 8])
@may_warn("few-points", "coefficient-pinned")
def test_few_points_give_no_coefficient_without_an_interval(count):
    for seed in range(3):
        fit = fit_of(pl.concat([synthetic(60, sizes=[1]), synthetic(count, noise=0.3, seed=seed, sizes=[4])]))
        for row in rows_of(fit, "wait", 4).values():
            assert row["pinned"] or row["standard_error"] > 0
            assert row["coefficient"] != "K" or 1e-3 < row["value"] < 1e3


def test_a_saved_fit_is_put_to_work(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = load_fit(tmp_path / "fit.json")
    for name in ("coefficients", "quality", "ranges", "held_out", "margins"):
        assert getattr(loaded, name).equals(getattr(fit, name))

    times = {"trains_per_h": 1.2, "arrival_service_h": 1.0, "unloading_h": 1.5, "departure_service_h": 0.5}
    formulas = formulas_for(fit=tmp_path / "fit.json")
    inside, outside = Traffic(**times, crews=3, tipplers=3), Traffic(**times, crews=9, tipplers=3)
    assert formulas.predict(inside)["crew_wait_h"] == pytest.approx(known_wait_h(1.2, 1.5, 3))
    assert formulas.caveats(inside) == []
    assert np.isnan(formulas.predict(outside)["crew_wait_h"])
    lacking, beyond = formulas.caveats(outside)
    assert "no crew wait for a pool of 9" in lacking and "the crew load is 0.2, not 0.4" in beyond


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.update(format_version=4), "format_version = 4, but"),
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
