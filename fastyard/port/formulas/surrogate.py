"""Evaluates the surrogate form, a correction to Erlang's formula: for a user's yard, or as shipped."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastyard.errors import InputError
from fastyard.port.formulas.base import LIMITS, Formulas, Pool
from fastyard.port.formulas.ranges import Support, breaches, quantities_of
from fastyard.port.formulas.terms import evaluate, inputs_of, terms_of, with_loads
from fastyard.port.rows.traffic import POOLS, PoolName, Traffic
from fastyard.port.rows.variations import Numbers
from fastyard.port.rows.workload import is_below_capacity

if TYPE_CHECKING:
    from fastyard.port.formulas.fitted import Fit

# Where the shipped surrogate's accuracy has been measured.
DOMAIN = {
    "crews": (1, 16),
    "tipplers": (1, 16),
    "crew_load": (0.3, 0.92),
    "tippler_load": (0.3, 0.92),
    "arrival_cv": (0.3, 1.6),
    "arrival_service_cv": (0.05, 0.5),
    "unloading_cv": (0.05, 0.5),
    "departure_service_cv": (0.05, 0.5),
    "unloading_ratio": (0.5, 3.0),
    "arrival_share": (0.2, 0.8),
    "service_correlation": (0.0, 0.8),
}


class Surrogate(Formulas):
    """Evaluates a fit of the surrogate form. Queues and tracks follow from its times by Little's law."""

    name = "surrogate"
    knows_its_yard = True
    may_lack_waits = True

    def __init__(self, fit: "Fit") -> None:
        self._origin, self._terms = fit.origin, terms_of(fit.coefficients.iter_rows(named=True))
        self._support = Support(fit)
        self.max_servers = max(fit.pool_ranges["servers"].drop_nulls(), default=1)

    def inputs(self, traffic: Traffic) -> dict[str, Numbers]:
        """Every quantity that the terms take."""
        if self._origin and self._origin.key_names() and traffic.yards is None:
            raise InputError("This fit takes keys of the scenario as inputs, so it needs a whole scenario.")
        return with_loads(inputs_of(traffic, self._origin), self._terms)

    def _output(self, name: str, values: dict[str, Numbers]) -> Numbers:
        return evaluate(name, self._terms.get(name, ()), values)

    def _wait_h(self, traffic: Traffic, pool: PoolName, values: dict[str, Numbers]) -> Numbers:
        wait_h = self._output(f"{pool}_wait_h", values)
        return np.where(self._support.holds_wait(traffic, pool, wait_h), wait_h, np.nan)

    def _pool(self, traffic: Traffic, pool: PoolName, values: dict[str, Numbers]) -> Pool:
        rate, wait_h = traffic.trains_per_h, self._wait_h(traffic, pool, values)
        held_h = traffic.work_h(pool) if pool == "crew" else self._output("tippler_hold_h", values)
        return Pool(
            self._output(f"{pool}_utilisation", values), wait_h, rate * wait_h, rate * (wait_h + held_h)
        )

    def pool(self, traffic: Traffic, pool: PoolName) -> Pool:
        return self._pool(traffic, pool, self.inputs(traffic))

    def _metrics(self, traffic: Traffic) -> dict[str, Any]:
        values, rate = self.inputs(traffic), traffic.trains_per_h
        crew, tippler = (self._pool(traffic, pool, values) for pool in POOLS)
        metrics = self._metrics_of(traffic, crew, tippler)
        for limit in LIMITS:
            if limit.load in self._terms:
                load, wait_h = values[limit.load], self._output(limit.wait, values)
                is_sound = self._support.holds_limit_wait(traffic, limit, load, wait_h)
                metrics["stable"] = metrics["stable"] & is_below_capacity(load)
                metrics[limit.load] = np.where(values[limit.plural] > 0, load, np.nan)
                metrics[limit.wait] = np.where(is_sound, wait_h, np.nan)
        if "held_outside_share" in self._terms:
            share = np.minimum(self._output("held_outside_share", values), 1)
            metrics["held_outside_share"] = np.where(
                np.isnan(metrics.get("outside_wait_h", 0)), np.nan, share
            )
        inside_h = (crew.trains + tippler.trains) / rate
        metrics["stay_h"] = metrics.get("outside_wait_h", 0) + inside_h + traffic.delay_h
        metrics["tracks_mean"] = metrics["tracks_mean"] + rate * traffic.delay_h
        return metrics

    def caveats(self, traffic: Traffic) -> list[str]:
        metrics, values = self.predict(traffic), quantities_of(traffic, self._origin)
        reasons: list[str] = []
        for pool in POOLS:
            reasons += self._support.reasons_for_no_wait(traffic, pool, metrics[f"{pool}_wait_h"])
        for limit in LIMITS:
            if limit.wait in metrics:
                load = values[limit.load] = metrics[limit.load]
                if (is_lacking := np.isnan(metrics[limit.wait]) & (load < 1)).any():
                    reasons.append(
                        f"The fit has no wait for {limit.plural} at a {limit.part} load of "
                        f"{load[is_lacking].max():.2f}: its data does not reach such a {limit.part}."
                    )
        return self._support.caveats(traffic, values, reasons)


class ShippedSurrogate(Surrogate):
    """A fit to plain yards in general. Its inputs have no unit, and it answers for any stable yard."""

    arrival_dist = "lognormal"
    knows_its_yard = False
    may_lack_waits = False

    def _wait_h(self, traffic: Traffic, pool: PoolName, values: dict[str, Numbers]) -> Numbers:
        # The terms stop at the edge of the domain. Beyond it, a wait follows ca² + cs², as in heavy traffic.
        cvs: dict[str, Any] = {name: np.clip(values[name], *DOMAIN[name]) for name in DOMAIN if "_cv" in name}
        held = replace(traffic, **cvs)
        own, at_edge = (np.square(each.arrival_cv) + each.work_cv(pool) ** 2 for each in (traffic, held))
        if not np.array_equal(own, at_edge):
            values = self.inputs(held)
        return self._output(f"{pool}_wait_h", values) * own / at_edge

    def caveats(self, traffic: Traffic) -> list[str]:
        if phrases := breaches(traffic, DOMAIN):
            return [
                "The surrogate is outside its domain, the range of yards on which it was tested. "
                f"Here, {'; '.join(phrases)}. Check it by simulation."
            ]
        return []
