"""One design's means, from formulas."""

import math
from dataclasses import dataclass

from fastyard.errors import warn
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.port.formulas.choice import formulas_for
from fastyard.port.formulas.fit import Fit
from fastyard.port.formulas.queues import Formulas, Queues, is_below_capacity
from fastyard.port.scenario import Scenario
from fastyard.port.traffic import check_traffic, extensions_of, traffic_of


@dataclass(frozen=True)
class Estimate:
    """The metrics of `simulate` that formulas can give. They have a `mean`, but no interval."""

    stable: bool
    using: str
    metrics: dict[str, Interval]


def caveats_of(scenario: Scenario, formulas: Formulas, queues: Queues) -> list[str]:
    """What the scenario holds that no formula sees, then the limits that `queues` cross."""
    said = []
    if unseen := extensions_of(scenario):
        said.append(f"The formulas ignore {', '.join(unseen)}. Only simulation takes account of that.")
    if formulas.arrival_dist not in (None, scenario.arrivals.dist):
        said.append(
            f"The {formulas.name} was fitted to {formulas.arrival_dist} arrivals, and arrivals.dist is "
            f'"{scenario.arrivals.dist}". Waits depend on more than the cv, so check it by simulation.'
        )
    return said + formulas.caveats(queues)


def estimate(scenario: Scenario, *, using: str | None = None, fit: Fit | PathLike | None = None) -> Estimate:
    """Estimate the scenario's own design without simulating it, and warn where the formulas do not hold.

    Args:
        scenario: The station. Its `[sweep]` is ignored.
        using: "published", "refit" or "surrogate". By default the surrogate, or with a `fit` the refit.
        fit: The refit's coefficients, or their file. By default, those of the `coal-port` example.

    Loads are always the true ones. An overloaded design has `stable = False`, and no waits.
    """
    formulas = formulas_for(using, fit)
    check_traffic(scenario)
    traffic = traffic_of(scenario)
    queues = Queues.of(traffic)
    for caveat in caveats_of(scenario, formulas, queues):
        warn(caveat)

    # The traffic's loads allow for rosters and breakdowns, which the formulas' do not.
    inputs = {
        "arrival_rate_per_h": traffic.trains_per_h,
        "crew_service_h": queues.work_h("crew"),
        "unloading_h": traffic.unloading_h,
        "crew_load": traffic.crew_load,
        "tippler_load": traffic.tippler_load,
    }
    stable = bool(is_below_capacity(max(traffic.crew_load[0], traffic.tippler_load[0])))
    means: dict[str, float | None] = {name: values.item() for name, values in inputs.items()}
    for name, values in formulas.predict(queues).items():
        if name not in (*inputs, "stable"):
            means[name] = values.item() if stable and math.isfinite(values.item()) else None
    return Estimate(stable, formulas.name, {name: Interval(mean) for name, mean in means.items()})
