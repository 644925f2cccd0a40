"""The means of any number of designs, with their nulls and warnings. `estimate` asks for just one."""

import itertools
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import keys
from fastyard.errors import Caveat, InputError, suggest, warn_of, wording
from fastyard.port.formulas.base import LIMITS, Formulas
from fastyard.port.formulas.origin import Origin
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import Traffic, check_traffic, traffic_of
from fastyard.port.rows.variations import full_key
from fastyard.port.scenario import Scenario
from fastyard.sweep.keys import number_type
from fastyard.sweep.model import Points

# The arrays of this many designs stay in the processor's cache.
_BATCH_DESIGNS = 16_384
_TIGHT_YARD_LOAD = 0.9


def caveats_of(
    scenario: Scenario, points: Points, formulas: Formulas, traffic: Traffic | None = None
) -> list[Caveat]:
    """What the points hold that no formula sees, then the limits that their traffic crosses."""
    said = []
    if not formulas.knows_its_yard and (unseen := options_of(scenario, points)):
        remedy = wording(python='refit(scenario, form="surrogate")', cli="`fastyard refit --form surrogate`")
        said.append(
            f"The formulas ignore {', '.join(unseen)}, apart from any effect on the loads. Simulate this "
            f"yard, or fit formulas to it with {remedy}."
        )
    if formulas.arrival_dist not in (None, scenario.arrivals.dist):
        said.append(
            f"The {formulas.name} was fitted to {formulas.arrival_dist} arrivals, and arrivals.dist is "
            f'"{scenario.arrivals.dist}". Waits depend on more than the cv, so check it by simulation.'
        )
    said += formulas.caveats(traffic or traffic_of(scenario, points))
    return [Caveat("formula-range", words) for words in said]


def means_of(scenario: Scenario, points: Points, formulas: Formulas) -> pl.DataFrame:
    """A row for each point: `stable`, and then the metrics. Each kind of caveat is warned of once."""
    check_traffic(scenario, points.take(slice(None, None, 1 + points.count // _BATCH_DESIGNS)))
    starts = range(0, points.count, _BATCH_DESIGNS)

    def batch_at(start: int) -> tuple[pl.DataFrame, list[Caveat]]:
        batch = points.take(slice(start, start + _BATCH_DESIGNS))
        traffic = traffic_of(scenario, batch)
        predicted = formulas.predict(traffic)
        means = _means(scenario, batch, traffic, predicted)
        caveats = caveats_of(scenario, batch, formulas, traffic)
        return means, [*caveats, *_misjudged_loads(means, predicted, formulas)]

    with ThreadPoolExecutor(pl.thread_pool_size()) as threads:
        batches = list((threads.map if len(starts) > 1 else map)(batch_at, starts))
    kinds = {re.sub(r"[\d.]+", "", caveat): caveat for _, caveats in batches for caveat in caveats}
    warn_of(kinds.values())
    return pl.concat((means for means, _ in batches), how="diagonal")


def _means(scenario: Scenario, points: Points, traffic: Traffic, predicted: dict[str, Any]) -> pl.DataFrame:
    known = {
        "stable": predicted["stable"].copy(),
        "arrival_rate_per_h": traffic.trains_per_h,
        "crew_service_h": traffic.work_h("crew"),
        "unloading_h": traffic.unloading_h,
        **{name: predicted[name] for name in ("crew_load", "tippler_load")},
    }
    is_limited = {limit: traffic.setting(limit.key) > 0 for limit in LIMITS}
    limits = [limit for limit in LIMITS if is_limited[limit].any() or limit.load in predicted]
    known |= {limit.load: np.full(points.count, np.nan) for limit in limits}
    if (rows := np.any([*is_limited.values()], axis=0)).any():
        from fastyard.port.rows.loads import loads_of  # only such yards are worth the kernels' time to load

        loads = loads_of(scenario, points.take(rows))  # a measured load overrules a fit's
        known["stable"][rows] = loads.stable
        for limit in limits:
            known[limit.load][rows] = getattr(loads, limit.part)
    has_waits = known["stable"] & predicted["stable"]
    rest = {
        name: np.where(has_waits, values, np.nan) for name, values in predicted.items() if name not in known
    }
    return pl.DataFrame(known | rest).with_columns(pl.when(pl.col(float).is_finite()).then(pl.col(float)))


def _misjudged_loads(means: pl.DataFrame, predicted: dict[str, Any], formulas: Formulas) -> Iterator[Caveat]:
    """Where the formulas misjudge how near to full a yard is, though it keeps up."""
    if formulas.name == "published" and (means["stable"] & means["stay_h"].is_null()).any():
        yield Caveat(
            "formula-overload",
            "The published formulas put a utilisation at 1 or more, though the true loads are under 1. "
            "So they have no wait for this yard.",
        )
    measured = means.select("^.*_load$").fill_null(0)
    loads = np.where(means["stable"], measured.max_horizontal(), 0)
    if (misjudged := loads[~predicted["stable"]]).any():
        yield Caveat(
            "formula-overload",
            f"The fit takes this yard for overloaded, though its true load is {misjudged.max():.3f}. "
            "So the fit has no waits for it. Simulate this yard.",
        )
    if "yard_load" not in means.columns or "yard_load" in predicted:
        return
    if (
        load := means.filter("stable")["yard_load"].fill_null(0).to_numpy().max(initial=0)
    ) > _TIGHT_YARD_LOAD:
        yield Caveat(
            "formula-lacks-tracks",
            f"The load on the yard tracks is {load:.3f}. These formulas have no wait for a track, so "
            "the true stay may be far longer than theirs.",
        )


def as_frame(table: Any) -> pl.DataFrame:
    """A table of designs, from Polars, pandas or plain Python."""
    try:
        return table.collect() if isinstance(table, pl.LazyFrame) else pl.DataFrame(table, strict=False)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"The designs must be a table, with a column for each key: {error}") from None


def points_in(designs: pl.DataFrame, scenario: Scenario, origin: Origin | None) -> Points:
    """Designs as variations of a scenario. A column is named by its key, or as a sweep would name it."""
    tables = {table: keys.section_at(Scenario, [table]) for table in Scenario.model_fields}
    known = [f"{table}.{name}" for table, kind in tables.items() if kind for name in kind.model_fields]
    known += [*tables, *dict(keys.leaves(scenario.to_dict())), *(origin.swept_keys() if origin else ())]
    by_name = {keys.column_name(key): key for key in known}
    columns = {}
    for column in designs:
        key = column.name if "." in column.name else by_name.get(column.name.removeprefix("input_"))
        if key is None:
            raise InputError(
                f"The column {column.name!r} is not a scenario's key. {suggest(column.name, by_name)}"
            )
        if key in columns:
            raise InputError(f"Two columns set {key}. Drop one of them.")
        is_choice = origin and key in origin.choices
        columns[key] = _values(column, None if is_choice else number_type(scenario, key))
    if designs.is_empty():
        return Points(1)  # the scenario itself shows which columns the empty answer has
    points = Points(designs.height, columns)
    _check_values(scenario, points)
    return points


def _values(column: pl.Series, kind: type | None) -> NDArray[Any]:
    """The column as `Points` holds it. A sweep keeps lists and tables as JSON."""
    if kind and column.dtype.is_numeric() and not column.has_nulls():
        numbers = column.cast(pl.Float64).to_numpy()
        is_whole = kind is int and np.all((np.abs(numbers) < 2**63) & (numbers == np.rint(numbers)))
        return numbers.astype(np.int64) if is_whole else numbers
    return np.fromiter(map(_cell, column.to_list()), object, len(column))


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return json.loads(value)
    except (TypeError, ValueError):
        return value


def _check_values(scenario: Scenario, points: Points) -> None:
    """A limit holds for one number or between two of a table, so only the extreme rows can break one."""
    numbers = {key: values for key, values in points.columns.items() if values.dtype != object}
    measures = [*numbers.values(), *(np.nan_to_num(values) % 1 for values in numbers.values())]
    for (key, values), (other, others) in itertools.combinations(numbers.items(), 2):
        if key.rpartition(".")[0] == other.rpartition(".")[0]:
            measures.append(np.nan_to_num(values) - np.nan_to_num(others))
    unused = set(numbers)
    for row in sorted({0, *(int(end(each)) for each in measures for end in (np.argmin, np.argmax))}):
        cells = {key: _cell(value) for key, value in points.values(row).items()}
        design = scenario.with_values(cells, f"Row {row} of the designs").to_dict()
        unused = {key for key in unused if keys.value_at(design, full_key(key)) is None}
    if unused and len(numbers) == len(points.columns):
        raise InputError(f"Another column overrides {min(unused)}. Drop one of the two.")
