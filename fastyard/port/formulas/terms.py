"""The terms of a surrogate: the inputs and monomials that correct Erlang's delay formula.

output = base × exp(Σ coefficient × z₁ × z₂ × z₃)

Each z is one input, held within its range and mapped onto [-1, 1]. The base of a wait is Erlang's M/M/c wait.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastyard.errors import InputError
from fastyard.port.formulas.base import LIMITS, Values, delay_of, erlang_c, erlang_wait_h
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.ranges import quantities_of
from fastyard.port.rows.stages import RESOURCES, SETS, TRACKS, Resource
from fastyard.port.rows.traffic import POOLS, Traffic
from fastyard.port.rows.variations import Numbers, Variations
from fastyard.port.rows.workload import Workload

Quantities = Mapping[str, Numbers]

# The columns that describe each factor of a term, in a fit's coefficients.
FACTORS = tuple((f"input_{place}", f"low_{place}", f"high_{place}") for place in (1, 2, 3))

_TRANSFORM = re.compile(r"(log|sqrt)\((.+)\)")
_TINY = 1e-300
# Far beyond any correction that data could ask for, and short of an overflow.
_MOST_EXPONENT = 600

# The quantities that follow from the others, and what each one means.
DERIVED = {
    "tracks": "yard.tracks",
    "sets": "fleet.sets",
    "crew_delay": "C(crews, crew_load)",
    "tippler_delay": "C(tipplers, tippler_load)",
    "yard_delay": "C(tracks, yard_load)",
    "fleet_delay": "C(sets, fleet_load)",
    "crew_idle": "1 - crew_load",
    "tippler_idle": "1 - tippler_load",
    "yard_idle": "1 - yard_load",
    "fleet_idle": "1 - fleet_load",
    "balance": "tippler_idle / (crew_idle + tippler_idle)",
    "crew_load_share": "crew_load / (crew_load + tippler_load)",
    "track_load": "trains_per_h × (crew_work_h + the loop in hours) / tracks",
    "set_load": "trains_per_h × (the hours away + the stay without waiting) / sets",
    "set_load_share": "set_load / (set_load + crew_load + tippler_load)",
    "split_crew_wait_h": "Erlang's waits for the arrival crews and for the departure crews, added",
    "thinning": "f (1 - f) / m, where m is the demand over that of the recorded weeks, and f its fraction",
    "crew_work_cv": "the cv of a train's two crew services, added",
    "arrival_service_noise": "arrival_service_cv² / (arrival_service_cv² + arrival_cv²)",
    "unloading_noise": "unloading_cv² / (unloading_cv² + arrival_cv²)",
    "crew_variability": "(arrival_cv² + crew_work_cv²) / 2",
    "tippler_variability": "(arrival_cv² + unloading_cv²) / 2",
}


class Output(NamedTuple):
    """Something that the form estimates. `pool` and `equation` name its rows in a fit's `quality`."""

    pool: str
    equation: str
    base_in_words: str
    base: Callable[[Quantities], Numbers]


def _erlang_wait(resource: Resource) -> Output:
    def base(values: Quantities) -> Numbers:
        names = (resource.plural, resource.load, "trains_per_h", f"{resource.part}_delay")
        return erlang_wait_h(*(values[name] for name in names))

    return Output(resource.part, "wait", f"W({resource.plural}, {resource.load})", base)


def _busiest_load(limit: Resource, *loads: str) -> Output:
    """Close to the greatest of the loads, but with no corner where one overtakes another."""

    def base(values: Quantities) -> Numbers:
        return np.where(values[limit.plural] > 0, sum(values[name] ** 8 for name in loads) ** (1 / 8), 0.0)

    return Output(limit.part, "load", f"({' + '.join(f'{name}^8' for name in loads)})^(1/8)", base)


# The loads come first, since they are inputs of the rest.
OUTPUTS = {
    "yard_load": _busiest_load(TRACKS, "crew_load", "tippler_load", "track_load"),
    "fleet_load": _busiest_load(SETS, "crew_load", "tippler_load", "yard_load", "set_load"),
    **{resource.wait: _erlang_wait(resource) for resource in RESOURCES},
    "held_outside_share": Output("yard", "held", "C(tracks, yard_load)", lambda values: values["yard_delay"]),
    # From entering a tippler to leaving it: the unloading, with any repairs, stops and blocking.
    "tippler_hold_h": Output("tippler", "hold", "unloading_h", lambda values: values["unloading_h"]),
    "crew_utilisation": Output("crew", "utilisation", "crew_load", lambda values: values["crew_load"]),
    "tippler_utilisation": Output(
        "tippler", "utilisation", "tippler_load", lambda values: values["tippler_load"]
    ),
}


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def inputs_of(traffic: Traffic, origin: Origin | None) -> dict[str, Numbers]:
    """Every quantity that a term may take, but for those of `with_loads`."""
    values = quantities_of(traffic, origin)
    for pool in POOLS:
        load = np.minimum(values[f"{pool}_load"], 1)
        values[f"{pool}_delay"] = delay_of(traffic, pool)
        values[f"{pool}_idle"] = 1 - load
        values[f"{pool}_variability"] = (values["arrival_cv"] ** 2 + traffic.work_cv(pool) ** 2) / 2
    # With regular arrivals, a service upstream is itself the source of disorder.
    for service in ("arrival_service", "unloading"):
        values[f"{service}_noise"] = 1 / (1 + (values["arrival_cv"] / values[f"{service}_cv"]) ** 2)
    rate, tracks, sets = values["trains_per_h"], *(traffic.setting(limit.key) for limit in LIMITS)
    away_h, recorded_per_h = traffic.yards.gather(_away_and_recorded) if traffic.yards else np.zeros(2)
    multiple = rate / recorded_per_h
    on_track_h = values["crew_work_h"] + traffic.delay_h
    round_trip_h = on_track_h + values["unloading_h"] + away_h
    set_load = np.where(sets > 0, rate * round_trip_h / sets, 0.0)
    return values | {
        "tracks": tracks,
        "sets": sets,
        "set_load": set_load,
        "set_load_share": set_load / (set_load + values["crew_load"] + values["tippler_load"]),
        "balance": values["tippler_idle"] / (values["crew_idle"] + values["tippler_idle"]),
        "crew_load_share": values["crew_load"] / (values["crew_load"] + values["tippler_load"]),
        "track_load": np.where(tracks > 0, rate * on_track_h / tracks, 0.0),
        "split_crew_wait_h": _split_crew_wait_h(traffic),
        # The disorder from dropping recorded trains at random. It is 0 at whole multiples of their demand.
        "thinning": np.where(recorded_per_h > 0, multiple % 1 * (1 - multiple % 1) / multiple, 0.0),
        "crew_work_cv": traffic.work_cv("crew"),
    }


def _away_and_recorded(variations: Variations) -> list[Values]:
    """A set's hours away, and the trains an hour of the recorded weeks. Either may be 0."""
    if not (variations.scenario.fleet or variations.scenario.arrivals.weeks_min):
        return [0, 0]
    work = Workload(variations)
    return [work.away.mean / 60, work.recorded_gap_min and 60 / work.recorded_gap_min]


def _split_crew_wait_h(traffic: Traffic) -> Numbers:
    departure_crews, rate = traffic.setting("yard.departure_crews"), traffic.trains_per_h
    if not departure_crews.any():
        return np.zeros(())
    pools = ((traffic.crews, traffic.arrival_service_h), (departure_crews, traffic.departure_service_h))
    arrival_h, departure_h = (erlang_wait_h(crews, rate * hours / crews, rate) for crews, hours in pools)
    return np.where(departure_crews > 0, arrival_h + departure_h, 0.0)


def with_loads(values: Quantities, terms: Mapping[str, Collection["Term"]]) -> dict[str, Numbers]:
    """Adds the loads of the yard and the fleet, and what follows from them. One with no terms is 0."""
    values = dict(values)
    for limit in LIMITS:
        load = delay = np.zeros(())
        if limit.load in terms:
            load = evaluate(limit.load, terms[limit.load], values)
            delay = erlang_c(np.maximum(values[limit.plural], 1), np.minimum(load, 1))
        values |= {
            limit.load: load,
            f"{limit.part}_idle": 1 - np.minimum(load, 1),
            f"{limit.part}_delay": delay,
        }
    return values


def quantity_in(name: str) -> str:
    """The quantity behind an input: `crews` for `log(crews)`."""
    return match[2] if (match := _TRANSFORM.fullmatch(name)) else name


def input_value(name: str, values: Quantities) -> Numbers:
    """An input, which is a quantity, its `log(...)` or its `sqrt(...)`."""
    value = np.nan_to_num(values[quantity_in(name)], posinf=1 / _TINY)
    if name == quantity_in(name):
        return value
    return np.log(np.maximum(value, _TINY)) if name.startswith("log") else np.sqrt(np.maximum(value, 0))


class Factor(NamedTuple):
    """An input, and the range that is mapped onto [-1, 1]."""

    input: str
    low: float
    high: float

    def scaled(self, values: Quantities) -> Numbers:
        """The input at each point. Outside its range it is held at the edge."""
        share = (input_value(self.input, values) - self.low) / (self.high - self.low)
        return np.clip(2 * share - 1, -1, 1)


class Term(NamedTuple):
    """A coefficient times a product of up to three scaled inputs."""

    coefficient: float
    factors: tuple[Factor, ...]
    standard_error: float | None = None


def products_of(terms: Collection[Term], values: Quantities) -> Iterable[Numbers]:
    """Each term without its coefficient."""
    scaled = {factor: factor.scaled(values) for factor in {each for term in terms for each in term.factors}}
    return (math.prod((scaled[factor] for factor in term.factors), start=np.ones(())) for term in terms)


def evaluate(output: str, terms: Collection[Term], values: Quantities) -> Numbers:
    """An output at each point. With no terms it is its base."""
    products = products_of(terms, values)
    exponent = sum(term.coefficient * product for term, product in zip(terms, products, strict=True))
    return OUTPUTS[output].base(values) * np.exp(np.minimum(exponent, _MOST_EXPONENT))


def terms_of(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Term]]:
    """Each output's terms, from the rows of a fit's coefficients."""
    terms: dict[str, list[Term]] = {}
    for row in rows:
        factors = tuple(Factor(row[name], row[low], row[high]) for name, low, high in FACTORS if row[name])
        terms.setdefault(row["output"], []).append(Term(row["coefficient"], factors))
    return terms


def rows_of(terms: Mapping[str, Iterable[Term]]) -> list[dict[str, Any]]:
    """The reverse of `terms_of`."""
    rows = []
    for output, own_terms in terms.items():
        for coefficient, factors, standard_error in own_terms:
            row = {"output": output, "coefficient": coefficient, "standard_error": standard_error}
            for columns, factor in zip(FACTORS, factors, strict=False):
                row |= dict(zip(columns, factor, strict=True))
            rows.append(row)
    return rows


def check_terms(rows: list[dict[str, Any]], quantities: Collection[str], source: str) -> None:
    """Refuse rows of coefficients that could not be evaluated."""
    if not any(OUTPUTS[row["output"]].equation == "wait" for row in rows):
        raise InputError(f"{source}: coefficients holds no wait equation.")
    for number, row in enumerate(rows, 1):
        place = f"{source}: coefficients, row {number}"
        for name, low, high in (columns for columns in FACTORS if row[columns[0]]):
            quantity = quantity_in(row[name])
            later = {"yard_load": ("yard_", "fleet_"), "fleet_load": ("fleet_",)}.get(row["output"], ())
            is_circular = quantity.startswith(later)
            if is_circular or quantity not in (*quantities, *DERIVED):
                raise InputError(f"{place}: {row['output']} has no input {row[name]!r:.40}.")
            if row[low] is None or row[high] is None or row[low] >= row[high]:
                raise InputError(f"{place}: {name} needs a {low} that is below its {high}.")
