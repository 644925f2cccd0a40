import json
import math
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from fastyard import (
    PORT,
    estimate,
    load_fit,
    load_scenario,
    open_store,
    refit,
    run_sweep,
    simulate,
    size,
    yard_capacity,
)
from fastyard.errors import FastyardWarning, InputError
from fastyard.port.refit import experiment, points, surrogate
from fastyard.port.refit.core import refit_both
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import traffic_of
from tests.warning_codes import may_warn, warns

FITS = Path(__file__).parent / "fits"
SHORT_RUNS = ("short-run", "rare-stops", "not-converged", "tipplers-blocked")
SEEDS = {"low": 1, "high": 10**9}
# The largest pools are only ever lightly loaded.
WIDE = {
    "sobol_points": 512,
    "demand.mt_per_year": {"low": 25, "high": 65},
    "yard.crews": {"low": 2, "high": 7},
    "yard.tipplers": {"low": 3, "high": 7},
    "unloading.base_min": {"low": 10, "high": 35},
    "run.seed": SEEDS,
}
FAR_OUT = {"demand.mt_per_year": 100, "yard.crews": 7, "yard.tipplers": 7, "unloading.base_min": 12}
OPTIONS = {
    "yard.tracks": 8,
    "yard.changeover_min": 10,
    "yard.loop_min": 10,
    "breakdowns": {"between_h": 30, "repair_min": 90, "dist": "exponential"},
}
# Poisson arrivals at one tippler, whose wait Pollaczek and Khinchine give exactly.
M_G_1 = {
    "arrivals.dist": "exponential",
    "arrival_service": {},
    "departure_service": {},
    "unloading": {"base_min": 60, "dist": "gamma", "cv": 0.5},
    "yard.tipplers": 1,
}


def yard(*settings):
    return load_scenario(overrides={key: value for each in settings for key, value in each.items()})


def means(result):
    return {name: value.mean for name, value in result.metrics.items()}


def swept(folder, settings, sweep, trains=4000):
    scenario = yard(settings, {"sweep": sweep, "run.trains": trains, "run.replications": 4})
    with may_warn(*SHORT_RUNS):
        return run_sweep(PORT, scenario, folder).folder


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("wide"), {}, WIDE)


@pytest.fixture(scope="module")
def wide_fits(wide):
    with warns("coefficient-pinned", "few-points"):
        return {form: refit(wide, form=form) for form in ("paper", "surrogate")}


@pytest.fixture(scope="module")
def both():
    return refit_both(yard(OPTIONS))


def test_a_swept_key_and_a_swept_choice_become_inputs(tmp_path):
    sweep = {
        "sobol_points": 128,
        "demand.trains_per_h": {"low": 0.3, "high": 0.85},
        "unloading.cv": {"low": 0.1, "high": 1.2},
        "yard.changeover_min": [0, 6],
        "unloading.dist": ["gamma", "weibull"],
        "run.seed": SEEDS,
    }
    fit = refit(swept(tmp_path, M_G_1, sweep), form="surrogate")
    for rate, cv, changeover_h in [(0.4, 1.0, 0), (0.6, 0.3, 0.1), (0.7, 0.7, 0)]:
        asked = {"demand.trains_per_h": rate, "unloading.cv": cv, "yard.changeover_min": 60 * changeover_h}
        held_h = 1 + changeover_h
        exact_h = rate * (held_h**2 + cv**2) / (2 * (1 - rate * held_h))
        wait_h = means(estimate(yard(M_G_1, asked), fit=fit))["tippler_wait_h"]
        assert wait_h == pytest.approx(exact_h, rel=0.04)
    with pytest.warns(FastyardWarning, match="unloading.dist is lognormal, not gamma or weibull"):
        estimate(yard(M_G_1, asked, {"unloading.dist": "lognormal"}), fit=fit)


@may_warn(*SHORT_RUNS)
def test_the_stay_in_a_finite_yard_with_breakdowns_is_complete(both):
    scenario = yard(OPTIONS, {"demand.mt_per_year": 42, "run.trains": 30_000})
    estimated, simulated = means(estimate(scenario, fit=both.surrogate)), means(simulate(scenario))
    tolerances = {"stay_h": 0.02, "tracks_mean": 0.03, "yard_load": 0.03, "tippler_utilisation": 0.01}
    for name, tolerance in (tolerances | {"tippler_wait_h": 0.15, "outside_wait_h": 0.3}).items():
        assert estimated[name] == pytest.approx(simulated[name], rel=tolerance), name


@may_warn(*SHORT_RUNS, "formula-range")
def test_a_yard_with_too_few_tracks_is_overloaded(both):
    scenario = yard(
        OPTIONS, {"demand.mt_per_year": 100, "yard.crews": 8, "yard.tipplers": 8, "run.trains": 2000}
    )
    result = estimate(scenario, fit=both.surrogate)
    assert max(means(result)["crew_load"], means(result)["tippler_load"]) < 1
    assert not result.stable and not simulate(scenario).stable


@may_warn(*SHORT_RUNS, "formula-range", "few-points")
def test_the_working_ports_stay_is_within_3_percent_of_fresh_simulations(tmp_path):
    sweep = {
        "sobol_points": 256,
        "demand.mt_per_year": {"low": 30, "high": 50},
        "yard.crews": {"low": 4, "high": 6},
        "yard.tipplers": {"low": 4, "high": 5},
        "fleet.sets": {"low": 38, "high": 52},
        "run.seed": SEEDS,
    }
    port = load_scenario("working-port", {"sweep": sweep, "run.trains": 1000, "run.replications": 2})
    fit = refit(run_sweep(PORT, port, tmp_path / "fitted").folder, form="surrogate")
    other = port.with_values({"sweep.sobol_points": 24, "run.seed": 7, "run.replications": 8})
    fresh = open_store(run_sweep(PORT, other, tmp_path / "fresh").folder)
    simulated = fresh.points.collect()
    predicted = fit.predict(simulated.select(fresh.keys.values()))

    assert predicted["stable"].equals(simulated["stable"]) and not simulated["stable"].all()
    errors = (predicted["stay_h"] / simulated["stay_h"] - 1).abs().filter(simulated["stable"])
    assert errors.fill_null(1).median() < 0.03
    # Most of a stay is work, so the waits are the sterner test.
    for wait, tolerance in (("crew_wait_h", 0.1), ("tippler_wait_h", 0.1), ("fleet_wait_h", 0.6)):
        errors = (predicted[wait] / simulated[wait] - 1).abs().filter(simulated[wait] > 1 / 60)
        assert errors.fill_null(1).median() < tolerance, wait


def test_any_formulas_find_a_short_fleet_overloaded():
    with warns("formula-range") as said:
        result = estimate(yard({"fleet": {"sets": 30, "away_h": 20}}))
    assert "ignore fleet" in str(said[0].message)
    # Each set needs 23.2 h for a round trip, even if it never waits.
    assert not result.stable and means(result)["fleet_load"] == pytest.approx(1.9026 * 23.2 / 30, rel=0.01)


def test_the_papers_experiment_leaves_out_all_that_a_working_port_adds():
    assert options_of(experiment.plain_scenario(load_scenario("working-port"))) == []


def test_both_forms_are_compared_on_the_same_points(both):
    for _, rows in both.comparison.group_by("pool"):
        assert rows["points"].n_unique() == 1
        assert rows.sort("median_error")["formulas"].to_list() == ["surrogate", "paper", "published"]


@pytest.mark.parametrize("form", ["paper", "surrogate"])
def test_a_fit_is_quiet_on_its_own_yard_and_names_what_differs_on_another(both, form):
    fit = getattr(both, form)
    estimate(yard(OPTIONS), fit=fit)
    for change, phrase in [
        ({"breakdowns": None}, "the fit's yard has [breakdowns], and this one does not"),
        ({"yard.tracks": 12}, "yard.tracks is 12, not 8"),
        ({"breakdowns.repair_min": 20}, "breakdowns.repair_min is 20, not 90"),
        ({"arrivals.dist": "exponential"}, "arrivals.dist is exponential, not lognormal"),
        ({"arrivals.cv": 0.5}, "the cv of arrivals is 0.5, not 1"),
    ]:
        with pytest.warns(FastyardWarning) as said:
            estimate(yard(OPTIONS, change), fit=fit)
        assert any(phrase in str(warning.message) for warning in said)


@pytest.mark.parametrize("form", ["paper", "surrogate"])
def test_a_load_that_one_size_never_saw_has_no_wait(wide_fits, form):
    with pytest.warns(FastyardWarning) as said:
        result = estimate(yard(FAR_OUT), fit=wide_fits[form])
    assert result.stable and means(result)["crew_wait_h"] is None
    assert re.search(r"7 crews at a load of 0.82: .* only at loads of 0.\d+ to 0.5", str(said[0].message))


def test_a_time_that_was_not_swept_is_named(wide_fits):
    with pytest.warns(FastyardWarning, match="unloading.per_wagon_min is 1.5, not 1.6"):
        estimate(yard({"unloading.per_wagon_min": 1.5}), fit=wide_fits["surrogate"])


def test_the_csv_is_evaluated_with_numpy_alone(wide_fits, tmp_path):
    wide_fits["surrogate"].save_csv(tmp_path / "fit.csv")
    expected = means(estimate(yard({"unloading.base_min": 25}), fit=wide_fits["surrogate"]))

    rate = 50e6 / (50 * 60) / (365 * 24)
    known = {"crews": 4, "tipplers": 5, "unloading.base_min": 25}
    for pool, work_min in (("crew", 90), ("tippler", 25 + 1.6 * 50)):
        servers = known[f"{pool}s"]
        busy = rate * work_min / 60
        load = busy / servers
        full = busy**servers / math.factorial(servers) / (1 - load)
        delay = full / (full + sum(busy**k / math.factorial(k) for k in range(servers)))
        known |= {f"{pool}_load": load, f"{pool}_idle": 1 - load, f"{pool}_delay": delay}
    known["balance"] = known["tippler_idle"] / (known["crew_idle"] + known["tippler_idle"])
    known |= {
        f"{how.__name__}({name})": how(value) for name, value in known.items() for how in (np.log, np.sqrt)
    }

    table = np.genfromtxt(tmp_path / "fit.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    terms = table["coefficient"].copy()
    for place in "123":
        value = np.array([known[name] if name else np.nan for name in table[f"input_{place}"]])
        low, high = table[f"low_{place}"], table[f"high_{place}"]
        terms *= np.nan_to_num(np.clip(2 * (value - low) / (high - low) - 1, -1, 1), nan=1)
    for pool in ("crew", "tippler"):
        erlang_h = known[f"{pool}_delay"] * known[f"{pool}_load"] / (known[f"{pool}_idle"] * rate)
        wait_h = erlang_h * np.exp(terms[table["output"] == f"{pool}_wait_h"].sum())
        assert wait_h == pytest.approx(expected[f"{pool}_wait_h"], rel=1e-8)


@may_warn("loose-fit")
def test_held_out_points_play_no_part_in_the_formula(wide):
    data = points.stored_data(open_store(wide), "")
    batch = pl.concat(data.batches(lambda _: None))
    batch = batch.with_columns(lot=np.random.default_rng(1).random(batch.height))
    spoilt = batch.with_columns(pl.col("crew_wait_h") * pl.when(pl.col("lot") < 0.2).then(2).otherwise(1))
    honest, misled = (
        surrogate.fit_surrogate(
            points.Data("", data.origin, lambda _, rows=rows: iter([rows])), lambda _: None
        )
        for rows in (batch, spoilt)
    )
    assert honest.coefficients.equals(misled.coefficients)
    assert honest.quality["median_error"][0] < 0.1 < 0.4 < misled.quality["median_error"][0]


def test_a_folder_larger_than_the_sample_is_streamed_whole(wide, wide_fits, monkeypatch):
    monkeypatch.setattr(surrogate, "SAMPLE_POINTS", 200)
    monkeypatch.setattr(points, "BATCH_POINTS", 100)
    shares = []
    fit, whole = (
        refit(wide, form="surrogate", progress=lambda done, total: shares.append(done / total)),
        wide_fits["surrogate"],
    )
    assert fit.quality["points"].equals(whole.quality["points"])
    assert fit.pool_ranges.sort(pl.all()).equals(whole.pool_ranges.sort(pl.all()))
    assert means(estimate(yard(), fit=fit))["crew_wait_h"] == pytest.approx(0.2198, rel=0.1)
    assert len(shares) > 10 and shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"demand.mt_per_year": [40, 50]}, "too little to fit"),
        ({"sobol_points": 100, "run.seed": SEEDS}, "too little to fit"),
        ({"demand.mt_per_year": [200, 300]}, "too little to fit"),
        ({"sobol_points": 100, "demand.mt_per_year": {"low": 50, "high": 52}}, "too narrow to fit"),
        ({"sobol_points": 100, "demand.mt_per_year": {"low": 1, "high": 5}}, "Trains wait at fewer than"),
    ],
)
def test_a_poor_sweep_is_told_what_to_vary(tmp_path, sweep, message):
    with pytest.raises(InputError, match=f"{message}.*Sweep the demand"):
        refit(swept(tmp_path, {}, sweep, trains=300), form="surrogate")


def test_sizing_takes_the_form_from_the_fit(both):
    scenario = yard(OPTIONS, {"run.trains": 10_000, "run.replications": 8})
    estimated, simulated = yard_capacity(scenario, fit=both.surrogate), yard_capacity(scenario)
    assert estimated.using == "surrogate"
    assert estimated.mt_per_year == pytest.approx(simulated.mt_per_year, rel=0.03)


def test_sizing_says_where_the_fit_ends(wide_fits):
    roomy = {"yard.crews": 7, "yard.tipplers": 7}
    with pytest.warns(FastyardWarning) as said:
        most = yard_capacity(overrides=roomy, fit=wide_fits["surrogate"])
        size(overrides={"demand.mt_per_year": 95}, fit=wide_fits["surrogate"])
    assert most.binding_limit == "fit_range"
    for phrase in ("so the yard may take more", "some designs were passed over"):
        assert any(phrase in str(warning.message) for warning in said)


def test_the_experiment_reaches_high_true_loads_under_a_roster():
    scenario = yard(
        {"yard.crew_roster": [2] * 8 + [5] * 16, "maintenance": {"start_h": 2, "duration_min": 240}}
    )
    design = experiment.design_points(scenario, experiment.sizes_to_fit(scenario), for_surrogate=True)
    queues = traffic_of(scenario, design)
    for pool in ("crew", "tippler"):
        assert 0.9 < queues.load(pool).max() <= 0.97


def test_formulas_take_the_true_load():
    with pytest.warns(FastyardWarning):
        designs = size(
            using="surrogate", overrides={"demand.mt_per_year": 50, "yard.changeover_min": 40}
        ).designs
    assert designs["tipplers"].item() == 6
    assert designs["tippler_load"].item() == pytest.approx(1.9026 * (102 + 40) / 60 / 6, rel=1e-3)


@pytest.mark.parametrize(
    "name", ["format-1-paper", "format-2-paper", "format-2-surrogate", "format-3-paper", "format-3-surrogate"]
)
def test_a_stored_fit_gives_its_stored_estimates(name, tmp_path):
    stored = json.loads((FITS / "estimates.json").read_text())[name]
    load_fit(FITS / f"{name}.json").save(tmp_path / "again.json")
    for path in (FITS / f"{name}.json", tmp_path / "again.json"):
        assert means(estimate(yard(), fit=path)) == pytest.approx(stored, rel=1e-9)


def test_a_fit_of_format_1_gives_no_wild_wait():
    with pytest.warns(FastyardWarning, match="no (crew|tippler) wait for 7"):
        result = means(estimate(yard(FAR_OUT), fit=FITS / "format-1-paper.json"))
    assert result["crew_wait_h"] is None and result["tippler_wait_h"] is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"input_1": "log(speed)"}, "has no input 'log.speed.'"),
        ({"high_1": None}, "needs a low_1 that is below its high_1"),
        ({"output": "profit"}, "output = 'profit'"),
    ],
)
def test_a_damaged_term_is_refused(tmp_path, change, message):
    document = json.loads((FITS / "format-2-surrogate.json").read_text())
    document["coefficients"][1] |= change
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        load_fit(tmp_path / "fit.json")


@may_warn("loose-fit")
def test_recorded_weeks_are_followed_through_their_own_demand(monkeypatch):
    # Trains come every 50 minutes in the record. At any other demand, dropping some brings disorder.
    monkeypatch.setattr(experiment, "TRAINS", 2000)
    week = np.arange(0, 10_080 - 25, 50.0)
    weeks = {"arrivals": {"dist": "weeks", "weeks_min": [week.tolist()]}, "yard.crews": 2, "yard.tipplers": 3}
    fit = refit(yard(weeks, {"demand.trains_per_h": 1.0}), form="surrogate", points=512)
    assert "thinning" in fit.coefficients.select("input_1", "input_2", "input_3").unpivot()["value"]
    queues = traffic_of(
        yard(weeks), points.Points(3, {"demand.trains_per_h": np.array([0.5, 1, 1.5]) * len(week) / 168})
    )
    assert points.inputs_of(queues, None)["thinning"] == pytest.approx([0.5, 0, 0.25 / 1.5], abs=1e-9)
