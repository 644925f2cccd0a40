"""Fits the surrogate form. Terms are chosen on a sample of bounded size, and then fitted to every point."""

from collections.abc import Callable, Iterable

import numpy as np
import polars as pl

from fastyard.errors import InputError, warn
from fastyard.port.formulas.base import LEAST_WAIT_SHARE, LIMITS
from fastyard.port.formulas.fit_file import table_of
from fastyard.port.formulas.fitted import Fit
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.summary import LOOSE_ERROR, wait_errors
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
    with_loads,
)
from fastyard.port.refit import accuracy
from fastyard.port.refit.least_squares import RIDGE, LeastSquares
from fastyard.port.refit.points import SHAPES, WORK, Coverage, Data, is_held_out, lots_of
from fastyard.port.refit.selection import Target, select_terms
from fastyard.port.rows.traffic import POOLS, PoolName
from fastyard.port.rows.variations import Numbers

SAMPLE_POINTS = 16_384
LEAST_POINTS = 40
MOST_KEYS = 40
# The waits that the errors are measured on.
JUDGED_WAIT_H, JUDGED_LOAD = 1 / 60, 0.92

_MOST_TERMS = {"wait": 200, "load": 48, "hold": 40, "held": 40, "utilisation": 16}
_LEAST_WAITS = 20
# A smaller share of trains held outside is mostly noise.
_LEAST_HELD = 0.005
_LEAST_LOAD_SPAN = 0.1
# The options under which an output departs from its base. Waits for a pool always do.
_NEEDED_FOR = {
    "yard_load": {"yard.tracks"},
    "outside_wait_h": {"yard.tracks"},
    "held_outside_share": {"yard.tracks"},
    "fleet_load": {"fleet"},
    "fleet_wait_h": {"fleet"},
    "tippler_hold_h": {"yard.tracks", "breakdowns", "stoppages", "maintenance"},
    "crew_utilisation": {"yard.crew_roster", "yard.departure_crews"},
    "tippler_utilisation": {"breakdowns"},
}
_LOADS = tuple(limit.load for limit in LIMITS)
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
    coverage, sample = Coverage(by_size, [*quantities, *_LOADS]), _Sample(quantities)
    for batch in data.batches(lambda share: tell(0.4 * share)):
        coverage.add(batch)
        sample.add(batch)
    _check_enough(data, sample.fitted)

    outputs = [
        name for name in OUTPUTS if name not in _NEEDED_FOR or _NEEDED_FOR[name].intersection(origin.options)
    ]
    terms: Terms = {}
    for place, output in enumerate(outputs, 1):
        if len((rows := _usable(output, sample.fitted, terms))["lot"]):
            terms[output] = _fit_output(output, rows, origin)
        tell(0.4 + 0.2 * place / len(outputs))
    # The other formulas take the loads as inputs, so only the waits can still move.
    waits = [output for output in terms if OUTPUTS[output].equation == "wait" and sample.is_partial]
    points = _settle(terms, [output for output in terms if output not in waits], [sample.fitted], data)
    if waits:
        batches = map(sample.with_lots, data.batches(lambda share: tell(0.6 + 0.4 * share)))
        points |= _settle(terms, waits, batches, data, moves=True)
    tell(1)

    trials = {output: trials_of(output, terms, sample.held_out, data) for output in OUTPUTS}
    quality = [accuracy.quality(*OUTPUTS[output][:2], points[output], trials[output]) for output in terms]
    of_waits = {output.pool: trials[name] for name, output in OUTPUTS.items() if output.equation == "wait"}
    fit = Fit(
        table_of("terms", rows_of(terms)),
        table_of("quality", quality),
        coverage.ranges(),
        accuracy.examples(of_waits),
        coverage.pool_ranges(),
        "surrogate",
        origin,
        accuracy.margins(of_waits, data.luck_parts),
    )
    for row in wait_errors(fit):
        if (row["median_error"] or 0) > LOOSE_ERROR:
            warn(
                "loose-fit",
                f"{data.name}: the fit of the {row['pool']} wait is loose, with a median error of "
                f"{row['median_error']:.0%}. Fit a sweep of more points, longer runs or narrower ranges.",
            )
    return fit


class _Sample:
    """The points with the lowest lots, of those held out and of the rest. Repeats of a point are averaged."""

    def __init__(self, inputs: list[str]) -> None:
        self._inputs = inputs
        self.fitted = self.held_out = pl.DataFrame()
        self.is_partial = False

    def with_lots(self, batch: pl.DataFrame) -> pl.DataFrame:
        return batch.with_columns(lot=lots_of(batch, self._inputs))

    def add(self, batch: pl.DataFrame) -> None:
        is_simulated = pl.any_horizontal(pl.col("stay_h", *_LOADS).is_not_null())
        batch = self.with_lots(batch.filter(is_simulated)).drop("point").with_columns(repeats=1.0)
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
            inputs = [*self._inputs, "tracks", "sets"]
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


def _usable(output: str, points: pl.DataFrame, terms: Terms) -> dict[str, Numbers]:
    """The quantities of the points that tell of an output, with its simulated value as `observed`."""
    values = {name: points[name].cast(pl.Float64).to_numpy() for name in points.columns}
    values["observed"] = values[output]
    # The other formulas take these loads as estimated, since that is all that their user will have.
    values = with_loads(values, terms)
    is_usable = np.isfinite(values["observed"]) & (OUTPUTS[output].base(values) > 0)
    if output not in _LOADS:
        is_usable &= np.maximum(*(values[name] for name in _LOADS)) < 1
    return {name: np.broadcast_to(column, points.height)[is_usable] for name, column in values.items()}


def _work_h(pool: str, values: Quantities) -> Numbers:
    return values[WORK[pool]] if pool in WORK else values["crew_work_h"] + values["unloading_h"]


def _target(output: str, values: Quantities) -> Target:
    base, (pool, equation, *_) = OUTPUTS[output].base(values), OUTPUTS[output]
    observed = np.maximum(values["observed"], 0)
    if equation != "wait":
        negligible = np.full_like(base, _LEAST_HELD) if equation == "held" else 1e-3 * base
        return Target(observed, base, negligible, np.ones_like(base))
    # A simulated wait is the noisier the nearer its load is to 1.
    weight = 1 / np.hypot(1, 0.15 / values[f"{pool}_idle"])
    return Target(observed, base, LEAST_WAIT_SHARE * _work_h(pool, values), weight)


def _input_names(output: str, values: Quantities, origin: Origin) -> list[str]:
    """The inputs that an output's terms are chosen from."""
    pool, equation, *_ = OUTPUTS[output]
    names = ["log(crews)", "log(tipplers)"]
    if equation == "load":
        # A yard passes as many trains whatever the demand, so only proportions matter.
        names += ["log(tracks)", "crew_load_share", "log(crew_work_h)", "log(unloading_h)"]
        if pool == "fleet":
            names += ["log(sets)", "set_load_share"]
    else:
        names += ["crew_load", "tippler_load", "sqrt(crew_delay)", "sqrt(tippler_delay)", "balance"]
        names += [f"log({pool}_delay)", f"log({pool}_idle)"] * (equation == "wait")
        if "yard.tracks" in origin.options:
            names += ["yard_load", "track_load", "sqrt(yard_delay)", "log(yard_delay)", "log(yard_idle)"]
        if "fleet" in origin.options:
            names += ["fleet_load", "set_load", "sqrt(fleet_delay)", "log(fleet_delay)", "log(fleet_idle)"]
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


def _settle(
    terms: Terms, outputs: list[str], batches: Iterable[pl.DataFrame], data: Data, *, moves: bool = False
) -> dict[str, int]:
    """Give the outputs' terms their standard errors, and count their points.

    With `moves`, the coefficients also move from the sample's to those of these points.
    """
    sums = {output: LeastSquares(len(terms[output])) for output in outputs}
    for batch in batches:
        for output in outputs:
            values = _usable(output, batch.filter(~is_held_out), terms)
            lots, target = values["lot"], _target(output, values)
            columns = np.array(
                [np.broadcast_to(each, len(lots)) for each in products_of(terms[output], values)]
            )
            exponent = np.array([term.coefficient for term in terms[output]]) @ columns
            change, weight = target.in_means(exponent)
            # A load is measured once for all replications, so they do not show its luck.
            parts = [values[name] for name in data.luck(output) if output not in _LOADS]
            luck = np.reshape(parts, (len(parts), len(lots))) / target.padded(exponent)
            sums[output].add(columns, columns * weight**2, change, lots, luck)
    for output in outputs:
        count = len(terms[output])
        steps, errors, _ = sums[output].solve(list(range(count)), np.zeros(count), RIDGE)
        terms[output] = [
            Term(term.coefficient + (step if moves else 0), term.factors, error)
            for term, step, error in zip(terms[output], steps.tolist(), errors.tolist(), strict=True)
        ]
    return {output: sums[output].points for output in outputs}


def trials_of(output: str, terms: Terms, held_out: pl.DataFrame, data: Data) -> pl.DataFrame:
    """An output's trials, as `accuracy` takes them."""
    values = _usable(output, held_out, terms)
    pool, equation, *_ = OUTPUTS[output]
    estimated = evaluate(output, terms.get(output, ()), values)
    trials = pl.DataFrame(values).with_columns(simulated="observed", estimated=estimated)
    if equation != "wait":
        return trials.with_columns(
            is_judged=pl.col("simulated") >= (_LEAST_HELD if equation == "held" else 0)
        )
    busiest = pl.max_horizontal("crew_load", "tippler_load", *_LOADS)
    trials = trials.with_columns(
        is_judged=(pl.col("simulated") >= JUDGED_WAIT_H) & (busiest < JUDGED_LOAD),
        work_h=_work_h(pool, values),
        load=f"{pool}_load",
        shared_noise=data.shared_noise(output),
    )
    if pool not in POOLS:
        return trials
    return accuracy.with_published_wait(pool, trials.with_columns(servers=pl.col(f"{pool}s").cast(pl.Int64)))
