"""Fits the surrogate form. Terms are chosen on a sample of bounded size, and then fitted to every point."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from fastyard.errors import InputError, warn
from fastyard.port.formulas.base import POOLS, Floats, PoolName
from fastyard.port.formulas.fitted import Fit, table_of
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.published import EQUATIONS, Published
from fastyard.port.formulas.terms import (
    OUTPUTS,
    Factor,
    Quantities,
    Term,
    evaluate,
    input_value,
    products_of,
    quantity_in,
    rows_of,
    with_yard_load,
)
from fastyard.port.refit.accuracy import EXAMPLES_A_POOL, LEAST_WAIT_SHARE, relative_errors
from fastyard.port.refit.coefficients import HELD_OUT_SHARE, lots_of
from fastyard.port.refit.points import SHAPES, WORK, Coverage, Data
from fastyard.port.refit.selection import Correction, Target, select_terms

SAMPLE_POINTS = 16_384
LEAST_POINTS = 40
MOST_KEYS = 40
# The waits that the errors are measured on.
JUDGED_WAIT_H, JUDGED_LOAD = 1 / 60, 0.92

_MOST_TERMS = {"wait": 200, "load": 48, "hold": 40, "utilisation": 16}
_LEAST_WAITS = 20
_LOOSE_ERROR = 0.15
_LEAST_LOAD_SPAN = 0.1
# The options under which an output departs from its base. Waits for a pool always do.
_NEEDED_FOR = {
    "yard_load": {"yard.tracks"},
    "outside_wait_h": {"yard.tracks"},
    "tippler_hold_h": {"yard.tracks", "breakdowns", "stoppages", "maintenance"},
    "crew_utilisation": {"yard.crew_roster", "yard.departure_crews"},
    "tippler_utilisation": {"breakdowns"},
}
_TRAFFIC = ("crews", "tipplers", "trains_per_h", "crew_load", "tippler_load")
_TIMES = (*SHAPES, "service_correlation", "arrival_share", "crew_work_h", "unloading_h")

Terms = dict[str, list[Term]]


def fit_surrogate(data: Data, tell: Callable[[float], None]) -> Fit:
    """Fit every output that the yard needs. `tell` is called with the share of the work that is done."""
    origin = data.origin
    if len(keys := origin.key_names()) > MOST_KEYS:
        raise InputError(
            f"{data.name}: the surrogate form takes at most {MOST_KEYS} swept keys and choices, "
            f"but there are {len(keys)}. Sweep fewer."
        )
    quantities = [*_TRAFFIC, *keys, *(_TIMES if origin.design == "experiment" else ())]
    by_size = {pool: [name for name in quantities if name != f"{pool}s"] for pool in POOLS}
    coverage, sample = Coverage(by_size, [*quantities, "yard_load"]), _Sample(quantities)
    for batch in data.batches(lambda share: tell(0.4 * share)):
        coverage.add(batch)
        sample.add(batch)
    _check_enough(data, sample.fitted)

    outputs = [
        name for name in OUTPUTS if name not in _NEEDED_FOR or _NEEDED_FOR[name].intersection(origin.options)
    ]
    terms: Terms = {}
    points = {}
    for place, output in enumerate(outputs, 1):
        if len((rows := _usable(output, sample.fitted, terms))["lot"]):
            terms[output], points[output] = _fit_output(output, rows, origin), len(rows["lot"])
        tell(0.4 + 0.2 * place / len(outputs))
    if sample.is_partial:
        points |= _refine(terms, data, sample, lambda share: tell(0.6 + 0.4 * share))
    tell(1)

    quality = [_quality(output, terms, sample.held_out, points[output]) for output in terms]
    for row in quality:
        if row["pool"] in POOLS and row["equation"] == "wait" and row["median_error"] > _LOOSE_ERROR:
            warn(
                "loose-fit",
                f"{data.name}: the fit of the {row['pool']} wait is loose, with a median error of "
                f"{row['median_error']:.0%}. Fit a sweep of more points, longer runs or narrower ranges.",
            )
    examples = [_examples(pool, terms, sample.held_out) for pool in POOLS]
    return Fit(
        table_of("terms", rows_of(terms)),
        table_of("quality", quality),
        coverage.ranges(),
        table_of("held_out", pl.concat(examples)),
        coverage.pool_ranges(),
        "surrogate",
        origin,
    )


class _Sample:
    """The points with the lowest lots, of those held out and of the rest. Repeats of a point are averaged."""

    def __init__(self, inputs: list[str]) -> None:
        self._inputs = inputs
        self.fitted = self.held_out = pl.DataFrame()
        self.is_partial = False

    def with_lots(self, batch: pl.DataFrame) -> pl.DataFrame:
        return batch if "lot" in batch.columns else batch.with_columns(lot=lots_of(batch, self._inputs))

    def add(self, batch: pl.DataFrame) -> None:
        is_simulated = pl.col("stay_h").is_not_null() | pl.col("yard_load").is_not_null()
        batch = self.with_lots(batch.filter(is_simulated)).drop("point").with_columns(repeats=1.0)
        is_held_out = pl.col("lot") < HELD_OUT_SHARE
        self.held_out = self._merged(self.held_out, batch.filter(is_held_out))
        self.fitted = self._merged(self.fitted, batch.filter(~is_held_out))

    def _merged(self, kept: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
        if kept.height == SAMPLE_POINTS:
            within = more.filter(pl.col("lot") <= kept["lot"][-1])
            self.is_partial, more = self.is_partial or within.height < more.height, within
        points = pl.concat([kept, more]) if kept.height else more
        if points["lot"].is_duplicated().any():
            values, repeats = pl.exclude("lot", "repeats"), pl.col("repeats")
            means = (values * repeats).sum() / (values.is_not_null() * repeats).sum()
            inputs = [*self._inputs, "tracks"]
            averaged = points.group_by("lot").agg(means, repeats.sum()).fill_nan(None)
            # The inputs of repeats are equal, and averaging would only blur them by rounding.
            exact = points.select("lot", *inputs).unique("lot")
            points = averaged.drop(inputs).join(exact, "lot").select(points.columns)
        self.is_partial |= points.height > SAMPLE_POINTS
        return points.sort("lot").head(SAMPLE_POINTS).rechunk()


def _check_enough(data: Data, fitted: pl.DataFrame) -> None:
    settled = fitted.drop_nulls("stay_h") if fitted.height else fitted
    advice = (
        "Sweep the demand over a range that loads the crews or the tipplers from about 0.4 to 0.9, with "
        f"sobol_points = 512 or more, and vary every other key that the formula should take. {data.remedy}"
    ).rstrip()
    if settled.height < LEAST_POINTS:
        raise InputError(
            f"{data.name}: too little to fit. The surrogate form takes {LEAST_POINTS} distinct points that "
            f"are stable and converged, besides those held out, and there are {settled.height}. {advice}"
        )
    waiting = [settled.filter(_has_wait(pool))[f"{pool}_load"].to_numpy() for pool in POOLS]
    if not (loads := [each for each in waiting if len(each) >= _LEAST_WAITS]):
        raise InputError(
            f"{data.name}: too little to fit. Trains wait at fewer than {_LEAST_WAITS} points. {advice}"
        )
    if (span := max(np.ptp(each) for each in loads)) < _LEAST_LOAD_SPAN:
        raise InputError(
            f"{data.name}: too narrow to fit. The loads at which trains wait span only {span:.2f}. {advice}"
        )
    if settled.height < 4 * LEAST_POINTS:
        warn(
            "few-points",
            f"{data.name}: the fit rests on only {settled.height} distinct points, so it is rough. {advice}",
        )


def _has_wait(pool: PoolName) -> pl.Expr:
    return pl.col(f"{pool}_wait_h") > LEAST_WAIT_SHARE * pl.col(WORK[pool])


def _usable(output: str, points: pl.DataFrame, terms: Terms) -> dict[str, Floats]:
    """The quantities of the points that tell of an output, with its simulated value as `observed`."""
    values = {name: points[name].cast(pl.Float64).to_numpy() for name in points.columns}
    values["observed"] = values[output]
    # The other formulas take the yard's load as estimated, since that is all that their user will have.
    yard_load = evaluate("yard_load", terms.get("yard_load", ()), values)
    values = with_yard_load(values, yard_load)
    is_usable = np.isfinite(values["observed"]) & (OUTPUTS[output].base(values) > 0)
    if output != "yard_load":
        is_usable &= yard_load < 1
    return {name: column[is_usable] for name, column in values.items()}


def _target(output: str, values: Quantities) -> Target:
    base, (pool, equation, *_) = OUTPUTS[output].base(values), OUTPUTS[output]
    observed = np.maximum(values["observed"], 0)
    if equation != "wait":
        return Target(observed, base, 1e-3 * base, np.ones_like(base))
    work_h = values[WORK[pool]] if pool in WORK else values["crew_work_h"] + values["unloading_h"]
    # A simulated wait is the noisier the nearer its load is to 1.
    weight = 1 / np.hypot(1, 0.15 / values[f"{pool}_idle"])
    return Target(observed, base, LEAST_WAIT_SHARE * work_h, weight)


def _input_names(output: str, values: Quantities, origin: Origin) -> list[str]:
    """The inputs that an output's terms are chosen from."""
    pool, equation, *_ = OUTPUTS[output]
    names = ["log(crews)", "log(tipplers)"]
    if output == "yard_load":
        # A yard passes as many trains whatever the demand, so only proportions matter.
        names += ["log(tracks)", "crew_load_share", "log(crew_work_h)", "log(unloading_h)"]
    else:
        names += ["crew_load", "tippler_load", "sqrt(crew_delay)", "sqrt(tippler_delay)", "balance"]
        names += [f"log({pool}_delay)", f"log({pool}_idle)"] * (equation == "wait")
        if "yard.tracks" in origin.options:
            names += ["yard_load", "track_load", "sqrt(yard_delay)", "log(yard_delay)", "log(yard_idle)"]
        if np.ptp(values["arrival_cv"]) > 0.01:
            names += ["log(tippler_variability)" if pool == "tippler" else "log(crew_variability)"]
        names += ["thinning"]
        names += ["log(split_crew_wait_h)"] * (output == "crew_wait_h")
        # A plain yard has no clock of its own, so its waits scale with the unit of time.
        names += ["log(trains_per_h)"] * bool(origin.options)
    if origin.design == "experiment":
        names += ["log(crew_work_h)", "log(unloading_h)"] if origin.options else ["log(unloading_ratio)"]
        names += ["arrival_cv", "crew_work_cv", "unloading_cv", "arrival_share"]
        names += ["arrival_service_noise", "unloading_noise"] * bool(np.ptp(values["arrival_cv"]) > 0.01)
    for key in origin.key_names():
        spans_decades = 0 < 8 * values[key].min() < values[key].max()
        names.append(f"log({key})" if spans_decades else key)
    return list(dict.fromkeys(names))


def _fit_output(output: str, values: Quantities, origin: Origin) -> list[Term]:
    target, factors = _target(output, values), []
    tells = target.observed > target.negligible / 30
    for name in _input_names(output, values, origin):
        found = input_value(name, values)
        if name.startswith("log("):
            # The logarithm of a chance of waiting has no floor, so its range ends where the waits do.
            is_spanned = (values[quantity_in(name)] > 0) & (tells | (not name.endswith("_delay)")))
            found = found[is_spanned]
        if found.size and np.ptp(found) > 1e-4 * np.abs(found).max() + 1e-12:
            low, high = (float(f"{end:.6g}") for end in (found.min(), found.max()))
            factors.append(Factor(name, low, high))
    inputs = np.reshape([factor.scaled(values) for factor in factors], (len(factors), len(tells)))
    chosen = select_terms(inputs, target, _MOST_TERMS[OUTPUTS[output].equation])
    ordered = sorted(chosen, key=lambda product: (len(product), product))
    return [Term(chosen[product], tuple(factors[place] for place in product)) for product in ordered]


def _refine(terms: Terms, data: Data, sample: _Sample, tell: Callable[[float], None]) -> dict[str, int]:
    """Move the waits' coefficients from the sample's to those of all the points, and count the points."""
    waits = [output for output in terms if OUTPUTS[output].equation == "wait"]
    corrections = {output: Correction(len(terms[output])) for output in waits}
    points = dict.fromkeys(waits, 0)
    for batch in data.batches(tell):
        fitted = sample.with_lots(batch).filter(pl.col("lot") >= HELD_OUT_SHARE)
        for output, correction in corrections.items():
            values = _usable(output, fitted, terms)
            columns = np.empty((len(terms[output]), len(values["lot"])))
            for column, product in zip(columns, products_of(terms[output], values), strict=True):
                column[:] = product
            exponent = np.array([term.coefficient for term in terms[output]]) @ columns
            correction.add(columns, *_target(output, values).in_means(exponent))
            points[output] += len(exponent)
    for output, correction in corrections.items():
        steps = zip(terms[output], correction.step().tolist(), strict=True)
        terms[output] = [term._replace(coefficient=term.coefficient + step) for term, step in steps]
    return points


def judged_points(output: str, terms: Terms, held_out: pl.DataFrame) -> pl.DataFrame:
    """The held-out points that an output is judged on, with its `simulated` and `estimated` values."""
    values = _usable(output, held_out, terms)
    pool, equation, *_ = OUTPUTS[output]
    points = pl.DataFrame(values).with_columns(
        simulated="observed", estimated=evaluate(output, terms.get(output, ()), values)
    )
    if equation != "wait":
        return points.with_columns(published=pl.lit(None, pl.Float64))
    busiest = pl.max_horizontal("crew_load", "tippler_load", "yard_load")
    points = points.filter(pl.col("simulated") >= JUDGED_WAIT_H, busiest < JUDGED_LOAD)
    if pool not in POOLS:
        return points.with_columns(published=pl.lit(None, pl.Float64))
    points = points.with_columns(servers=pl.col(f"{pool}s").cast(pl.Int64))
    inputs = (points[name].to_numpy() for name in ("trains_per_h", WORK[pool], "servers"))
    published_h = pl.Series(EQUATIONS[pool].solve(*inputs).wait_h)
    return points.with_columns(
        published=pl.when(pl.col("servers") <= Published.max_servers).then(published_h)
    )


def _quality(output: str, terms: Terms, held_out: pl.DataFrame, fitted: int) -> dict[str, Any]:
    points = judged_points(output, terms, held_out)
    pool, equation, *_ = OUTPUTS[output]
    simulated, estimated = points.select("simulated", "estimated").to_numpy().T
    comparable, published = points.select("simulated", "published").drop_nulls().to_numpy().T
    names = ("median_error", "p95_error", "published_median_error", "published_p95_error")
    errors = (*relative_errors(estimated, simulated), *relative_errors(published, comparable))
    known = {"pool": pool, "equation": equation, "points": fitted, "held_out_points": points.height}
    return known | dict(zip(names, errors, strict=True))


def _examples(pool: PoolName, terms: Terms, held_out: pl.DataFrame) -> pl.DataFrame:
    points = judged_points(f"{pool}_wait_h", terms, held_out).head(EXAMPLES_A_POOL)
    return points.select(
        "servers",
        pool=pl.lit(pool),
        load=f"{pool}_load",
        simulated_wait_h="simulated",
        refit_wait_h="estimated",
        published_wait_h="published",
    ).with_columns(pl.col(pl.Float64).round_sig_figs(4))
