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
from fastyard.port.formulas.base import LIMITS, POOLS, Floats, Queues, Values, erlang_c, erlang_wait_h
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.ranges import quantities_of
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload

Quantities = Mapping[str, Floats]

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
    base: Callable[[Quantities], Floats]


def _erlang_wait(pool: str, servers: str) -> Output:
    def base(values: Quantities) -> Floats:
        names = (servers, f"{pool}_load", "trains_per_h", f"{pool}_delay")
        return erlang_wait_h(*(values[name] for name in names))

    return Output(pool, "wait", f"W({servers}, {pool}_load)", base)


def _busiest_load(part: str, *loads: str) -> Output:
    """Close to the greatest of the loads, but with no corner where one overtakes another."""

    def base(values: Quantities) -> Floats:
        return np.where(
            values[LIMITS[part].size] > 0, sum(values[name] ** 8 for name in loads) ** (1 / 8), 0.0
        )

    return Output(part, "load", f"({' + '.join(f'{name}^8' for name in loads)})^(1/8)", base)


# The loads come first, since they are inputs of the rest.
OUTPUTS = {
    "yard_load": _busiest_load("yard", "crew_load", "tippler_load", "track_load"),
    "fleet_load": _busiest_load("fleet", "crew_load", "tippler_load", "yard_load", "set_load"),
    "crew_wait_h": _erlang_wait("crew", "crews"),
    "tippler_wait_h": _erlang_wait("tippler", "tipplers"),
    "outside_wait_h": _erlang_wait("yard", "tracks"),
    "fleet_wait_h": _erlang_wait("fleet", "sets"),
    "held_outside_share": Output("yard", "held", "C(tracks, yard_load)", lambda values: values["yard_delay"]),
    # From entering a tippler to leaving it: the unloading, with any repairs, stops and blocking.
    "tippler_hold_h": Output("tippler", "hold", "unloading_h", lambda values: values["unloading_h"]),
    "crew_utilisation": Output("crew", "utilisation", "crew_load", lambda values: values["crew_load"]),
    "tippler_utilisation": Output(
        "tippler", "utilisation", "tippler_load", lambda values: values["tippler_load"]
    ),
}


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def inputs_of(queues: Queues, origin: Origin | None) -> dict[str, Floats]:
    """Every quantity that a term may take, but for those of `with_loads`."""
    values = quantities_of(queues, origin)
    for pool in POOLS:
        load = np.minimum(values[f"{pool}_load"], 1)
        values[f"{pool}_delay"] = queues.delays[pool]
        values[f"{pool}_idle"] = 1 - load
        values[f"{pool}_variability"] = (values["arrival_cv"] ** 2 + queues.work_cv(pool) ** 2) / 2
    # With regular arrivals, a service upstream is itself the source of disorder.
    for service in ("arrival_service", "unloading"):
        values[f"{service}_noise"] = 1 / (1 + (values["arrival_cv"] / values[f"{service}_cv"]) ** 2)
    rate, tracks, sets = values["trains_per_h"], *(queues.setting(limit.key) for limit in LIMITS.values())
    on_track_h = values["crew_work_h"] + queues.delay_h
    round_trip_h = on_track_h + values["unloading_h"] + (queues.yards.each(_away_h) if queues.yards else 0)
    set_load = np.where(sets > 0, rate * round_trip_h / sets, 0.0)
    return values | {
        "tracks": tracks,
        "sets": sets,
        "set_load": set_load,
        "set_load_share": set_load / (set_load + values["crew_load"] + values["tippler_load"]),
        "balance": values["tippler_idle"] / (values["crew_idle"] + values["tippler_idle"]),
        "crew_load_share": values["crew_load"] / (values["crew_load"] + values["tippler_load"]),
        "track_load": np.where(tracks > 0, rate * on_track_h / tracks, 0.0),
        "split_crew_wait_h": _split_crew_wait_h(queues),
        "thinning": _thinning(queues),
        "crew_work_cv": queues.work_cv("crew"),
    }


def _away_h(variations: Variations, _: object) -> Values:
    return Workload(variations).away.mean / 60 if variations.scenario.fleet else 0


def _recorded_trains_per_h(variations: Variations, _: object) -> Values:
    return 60 / Workload(variations).recorded_gap_min if variations.scenario.arrivals.weeks_min else 0


def _thinning(queues: Queues) -> Floats:
    """The disorder from dropping recorded trains at random. It is 0 at whole multiples of their demand."""
    recorded = queues.yards.each(_recorded_trains_per_h) if queues.yards else np.zeros(())
    multiple = queues.trains_per_h / recorded
    return np.where(recorded > 0, multiple % 1 * (1 - multiple % 1) / multiple, 0.0)


def _split_crew_wait_h(queues: Queues) -> Floats:
    departure_crews, rate = queues.setting("yard.departure_crews"), queues.trains_per_h
    if not departure_crews.any():
        return np.zeros(())
    pools = ((queues.crews, queues.arrival_service_h), (departure_crews, queues.departure_service_h))
    arrival_h, departure_h = (erlang_wait_h(crews, rate * hours / crews, rate) for crews, hours in pools)
    return np.where(departure_crews > 0, arrival_h + departure_h, 0.0)


def with_loads(values: Quantities, terms: Mapping[str, Collection["Term"]]) -> dict[str, Floats]:
    """Adds the loads of the yard and the fleet, and what follows from them. One with no terms is 0."""
    values = dict(values)
    for part, limit in LIMITS.items():
        name = f"{part}_load"
        values[name] = load = evaluate(name, terms[name], values) if name in terms else np.zeros(())
        values[f"{part}_idle"] = 1 - np.minimum(load, 1)
        is_loaded = name in terms
        values[f"{part}_delay"] = (
            erlang_c(np.maximum(values[limit.size], 1), np.minimum(load, 1)) if is_loaded else load
        )
    return values


def quantity_in(name: str) -> str:
    """The quantity behind an input: `crews` for `log(crews)`."""
    return match[2] if (match := _TRANSFORM.fullmatch(name)) else name


def input_value(name: str, values: Quantities) -> Floats:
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

    def scaled(self, values: Quantities) -> Floats:
        """The input at each point. Outside its range it is held at the edge."""
        share = (input_value(self.input, values) - self.low) / (self.high - self.low)
        return np.clip(2 * share - 1, -1, 1)


class Term(NamedTuple):
    """A coefficient times a product of up to three scaled inputs."""

    coefficient: float
    factors: tuple[Factor, ...]
    standard_error: float | None = None


def products_of(terms: Collection[Term], values: Quantities) -> Iterable[Floats]:
    """Each term without its coefficient."""
    scaled = {factor: factor.scaled(values) for factor in {each for term in terms for each in term.factors}}
    return (math.prod((scaled[factor] for factor in term.factors), start=np.ones(())) for term in terms)


def evaluate(output: str, terms: Collection[Term], values: Quantities) -> Floats:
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
