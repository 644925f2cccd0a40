"""Fits the paper's equations to simulated points, a batch at a time and in fixed memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from fastyard.errors import InputError, argument, warn
from fastyard.port.formulas.base import LEAST_WAIT_SHARE, erlang_wait_h
from fastyard.port.formulas.fit_file import POWER_COEFFICIENTS, WAIT_COEFFICIENTS, table_of
from fastyard.port.formulas.fitted import Fit
from fastyard.port.formulas.origin import is_time_key
from fastyard.port.formulas.published import EQUATIONS
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.refitted import Refitted
from fastyard.port.refit import accuracy
from fastyard.port.refit.least_squares import LeastSquares, Solution
from fastyard.port.refit.points import SHAPES, WORK, Coverage, Data, is_held_out, lots_of
from fastyard.port.rows.traffic import POOLS, PoolName, Traffic
from fastyard.port.rows.variations import Numbers

MAX_HELD_OUT = 200_000
# Under this many distinct points, a wait's four coefficients rest on too little.
_FEW_POINTS = 8
# A regressor is a logarithm. One that moves by under 0.01% of its own accord says nothing of its coefficient.
_LEAST_SPREAD = 1e-4
# Points support an equation's coefficients if they place its first, K or k, within this factor.
_LOOSEST_SCALE = 10
# In theory k is 1, and K is about half the sum of two squared cvs. Neither is this many times more or less.
_WILDEST_SCALE = 1000

_INPUTS = ("trains_per_h", "work_h", "servers")
_has_wait = pl.col("wait_h") >= LEAST_WAIT_SHARE * pl.col("work_h")
# The hours that each power law takes, and the points that it is fitted and judged on.
_POWER_LAWS = {
    "utilisation": (pl.col("work_h") / pl.col("servers"), pl.col("utilisation") > 0),
    "trains": (pl.col("wait_h") + pl.col("work_h"), pl.col("trains") > 0),
    "queue": (pl.col("wait_h"), _has_wait & (pl.col("queue") > 0)),
}

Row = dict[str, Any]


def fit_paper(data: Data, tell: Callable[[float], None]) -> Fit:
    """Fit each equation that there is data for. `tell` is called with the share of the work that is done."""
    # The equations have no term for the cvs or the keys, so a fit holds only for the values that it saw.
    keys = [key for key in data.origin.key_names() if not is_time_key(key) or "=" in key]
    own = {pool: [f"{pool}_load", WORK[pool]] for pool in POOLS}
    coverage = Coverage(own, [*own["crew"], *own["tippler"], *SHAPES, *keys])
    pools = [_Equations(pool, data) for pool in POOLS]
    for batch in data.batches(tell):
        coverage.add(batch)
        for equations in pools:
            equations.add(batch)
    coefficients = table_of("coefficients", [row for equations in pools for row in equations.solve()])
    if "wait" not in coefficients["equation"]:
        raise InputError(
            f"{data.name}: too little to fit. It takes stable, converged points at which trains wait, at two "
            f"or more loads for one size of pool. {data.remedy}".rstrip()
        )
    unjudged = table_of("quality", []), coverage.ranges(), table_of("held_out", [])
    fit = Fit(coefficients, *unjudged, coverage.pool_ranges(), "paper", data.origin)
    refitted = Refitted(fit)
    waits: dict[str, pl.DataFrame] = {each.pool: each.wait_trials(refitted) for each in pools}
    quality = table_of("quality", [row for each in pools for row in each.quality(refitted, waits[each.pool])])
    margins = accuracy.margins(waits, data.luck_parts)
    fit = replace(fit, quality=quality, held_out=accuracy.examples(waits), margins=margins)
    _warn_of_poor_data(data, fit, has_one_service_time=any(each.has_one_service_time for each in pools))
    return fit


class _Equations:
    """One pool's equations, and all that is remembered of its points."""

    def __init__(self, pool: PoolName, data: Data) -> None:
        self.pool, self._data = pool, data
        self._powers: dict[str, LeastSquares] = defaultdict(lambda: LeastSquares(3))
        self._waits: dict[int, LeastSquares] = defaultdict(lambda: LeastSquares(4))
        self._held_out = pl.DataFrame()
        self.has_one_service_time = False

    def add(self, batch: pl.DataFrame) -> None:
        pool, data = self.pool, self._data
        means = {name: f"{pool}_{name}" for name in (*_POWER_LAWS, "wait_h")}
        points = batch.select(
            pl.selectors.matches("^lot$"),
            *(column for mean in means.values() for column in data.luck(mean)),
            "trains_per_h",
            work_h=WORK[pool],
            servers=pl.col(f"{pool}s").cast(pl.Int64),
            true_load=f"{pool}_load",
            **means,
        ).with_columns(load=pl.col("trains_per_h") * pl.col("work_h") / pl.col("servers"))
        points = points.drop_nulls(means).filter(pl.col("load").is_between(0, 1, "none"))
        points = points.with_columns(lot=lots_of(points, _INPUTS))

        held_out = points.filter(is_held_out).select(
            "lot", "load", "true_load", *_INPUTS, *means, shared_noise=data.shared_noise(f"{pool}_wait_h")
        )
        self._held_out = pl.concat([self._held_out, held_out], how="diagonal")
        self._held_out = self._held_out.sort("lot", maintain_order=True).head(MAX_HELD_OUT).rechunk()

        # Points that differ only in the other pool count as one.
        fitted = points.filter(~is_held_out).group_by(_INPUTS, maintain_order=True)
        points = fitted.agg(pl.col("lot").first(), pl.exclude("lot").mean())
        erlang_h = erlang_wait_h(*(points[name].to_numpy() for name in ("servers", "load", "trains_per_h")))
        points = points.with_columns(erlang_h=pl.lit(erlang_h) + LEAST_WAIT_SHARE * pl.col("work_h"))
        for equation, (hours, applies) in _POWER_LAWS.items():
            rows = points.filter(applies)
            rate, response = rows.select("trains_per_h", equation).to_numpy().T
            own_h = rows.select(hours).to_numpy()[:, 0]
            noiseless_h = rows.with_columns(wait_h="erlang_h").select(hours).to_numpy()[:, 0]
            terms, proxies = np.array([[rate**0, np.log(rate), np.log(x)] for x in (own_h, noiseless_h)])
            # By Little's law, a queue's luck is all but that of the wait, which it takes as an input.
            luck = self._luck(rows, equation) / response
            if equation != "utilisation":
                luck -= self._luck(rows, "wait_h") / own_h
            self._powers[equation].add(terms, proxies, np.log(response), rows["lot"].to_numpy(), luck)
        for (servers,), rows in points.filter(_has_wait).partition_by("servers", as_dict=True).items():
            load, rate, wait_h, lots = rows.select("load", "trains_per_h", "wait_h", "lot").to_numpy().T
            terms = np.array([load**0, np.log(load), -2 * np.log1p(-load), -np.log(rate)])
            self._waits[servers].add(terms, terms, np.log(wait_h), lots, self._luck(rows, "wait_h") / wait_h)

    def _luck(self, rows: pl.DataFrame, mean: str) -> Numbers:
        parts = [rows[name] for name in self._data.luck(f"{self.pool}_{mean}")]
        return np.reshape(parts, (len(parts), rows.height))

    def solve(self) -> Iterator[Row]:
        """The rows of `Fit.coefficients`. Where the data is silent, theory speaks."""
        for equation, sums in self._powers.items():
            if sums.points:
                # Little's law and the conservation of flow have powers of 1.
                solved = _supported(sums, sums.independent_terms(_LEAST_SPREAD), np.ones(3))
                published = getattr(EQUATIONS[self.pool], equation)
                for row in _rows(POWER_COEFFICIENTS, *solved, published):
                    yield {"pool": self.pool, "equation": equation} | row
        for servers, sums in sorted(self._waits.items()):
            # A single load says nothing of how the wait grows.
            if 1 in (free := sums.independent_terms(_LEAST_SPREAD)):
                self.has_one_service_time |= 3 not in free
                # Sakasegawa's (1977) wait grows as heavy traffic requires, and suits any unit of time.
                pins = np.array([0, np.sqrt(2 * (servers + 1)), 0.5, 1])
                for row in _wait_rows(self.pool, servers, *_supported(sums, free, pins)):
                    yield {"pool": self.pool, "equation": "wait", "servers": servers} | row
            else:
                del self._waits[servers]

    def wait_trials(self, refitted: Refitted) -> pl.DataFrame:
        """The held-out points at which the fit gives a wait."""
        rate, work_h, servers, load = (self._held_out[name].to_numpy() for name in (*_INPUTS, "true_load"))
        times: Row = {"arrival_service_h": work_h, "unloading_h": work_h, "departure_service_h": 0}
        traffic = Traffic(
            trains_per_h=rate, crews=servers, tipplers=servers, crew_load=load, tippler_load=load, **times
        )
        trials = self._held_out.with_columns(
            simulated="wait_h", estimated=refitted.pool(traffic, self.pool).wait_h, is_judged=_has_wait
        )
        return accuracy.with_published_wait(self.pool, trials.filter(pl.col("estimated").is_not_nan()))

    def quality(self, refitted: Refitted, waits: pl.DataFrame) -> Iterator[Row]:
        """The rows of `Fit.quality`."""
        for equation, (hours, applies) in _POWER_LAWS.items():
            if points := self._powers[equation].points:
                inputs = self._held_out.select("trains_per_h", hours).to_numpy().T
                trials = self._held_out.select(
                    simulated=equation,
                    estimated=refitted.power_law(self.pool, equation)(*inputs),
                    published=getattr(EQUATIONS[self.pool], equation)(*inputs),
                    is_judged=applies,
                )
                yield accuracy.quality(self.pool, equation, points, trials)
        for servers, sums in sorted(self._waits.items()):
            yield accuracy.quality(self.pool, "wait", sums.points, waits.filter(servers=servers), servers)
        if points := sum(sums.points for sums in self._waits.values()):
            yield accuracy.quality(self.pool, "wait", points, waits)


def _supported(sums: LeastSquares, free: list[int], pins: Numbers) -> tuple[Solution, list[int]]:
    """Pins the coefficients from the last one back, until the points support what is left."""
    solution = sums.solve(free, pins)
    # Theory is only a rough guide to A, so a loose fit of it is still the better one.
    loosest = _WILDEST_SCALE if len(free) == 2 else _LOOSEST_SCALE
    scale, margin = solution.coefficients[0], solution.margins[0]
    if len(free) == 1 or (margin <= np.log(loosest) and abs(scale) <= np.log(_WILDEST_SCALE)):
        return solution, free
    return _supported(sums, free[:-1], pins)


def _rows(names: Iterable[str], solution: Solution, free: list[int], published: Iterable[float]) -> list[Row]:
    rows = [
        {"coefficient": name, "value": value, "low": value - margin, "high": value + margin}
        | {"published": printed, "pinned": place not in free, "standard_error": error}
        for place, (name, printed, value, error, margin) in enumerate(
            zip(names, published, *solution, strict=True)
        )
    ]
    # The first coefficient is fitted as its logarithm.
    with np.errstate(over="ignore"):
        rows[0] |= {name: np.exp(rows[0][name]) for name in ("value", "low", "high")}
    rows[0]["standard_error"] *= rows[0]["value"]
    return rows


def _wait_rows(pool: PoolName, servers: int, solution: Solution, free: list[int]) -> list[Row]:
    """The combinations that the data identifies, then the paper's k, a and b, settled by taking b = 0."""
    laws = EQUATIONS[pool].waits
    k, a, b, c, d = laws[servers - 1] if servers <= len(laws) else [np.nan] * 5
    log_factorial = special.gammaln(servers + 1)
    scale = k * servers ** (b * servers) / np.exp(c * log_factorial)
    log_scale, load_power, fitted_c, _ = solution.coefficients
    with np.errstate(over="ignore"):
        settled = np.exp(log_scale + fitted_c * log_factorial), load_power, 0.0
    return _rows(WAIT_COEFFICIENTS, solution, free, (scale, a + b * servers, c, d)) + [
        {"coefficient": name, "value": value, "published": printed, "pinned": True}
        for name, value, printed in zip("kab", settled, (k, a, b), strict=True)
    ]


def _warn_of_poor_data(data: Data, fit: Fit, *, has_one_service_time: bool) -> None:
    points = fit.quality.drop_nulls("servers")["points"]
    if has_one_service_time:
        warn(
            "coefficient-pinned",
            f"{data.name}: the service times vary too little to tell d from A, so d is pinned at 1, which "
            "suits any unit of time. Sweep the service times to fit it.",
        )
    if thin := (points < _FEW_POINTS).sum():
        warn(
            "few-points",
            f"{data.name}: {thin} of the {len(points)} wait equations rest on fewer than {_FEW_POINTS} "
            f"distinct points. {data.remedy}".rstrip(),
        )
    shapes = fit.ranges.filter(pl.col("quantity").is_in(SHAPES), pl.col("high") - pl.col("low") > 0.1)
    unseen = data.origin.options + [f"changes in {QUANTITIES[name].words}" for name in shapes["quantity"]]
    if unseen and data.origin.design == "sweep":
        warn(
            "option-not-in-fit",
            f"{data.name}: the paper's equations have no term for {', '.join(unseen)}. Expect a looser "
            "fit, and a stay that counts only the services and the two waits. "
            f"{argument('form', 'surrogate')} takes account of the rest.",
        )
