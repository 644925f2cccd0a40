"""A checked and costed request for a sweep, and whether it can continue one that a folder already holds."""

import hashlib
import json
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastyard.config import Document
from fastyard.config.keys import leaves
from fastyard.errors import InputError, argument, warn
from fastyard.sweep.grid import Columns, Grid, grid_of
from fastyard.sweep.keys import bare, is_within, key_columns, runs_schema
from fastyard.sweep.model import AMOUNT_KEYS, Model, Points, run_settings
from fastyard.sweep.replications import target_of
from fastyard.sweep.store.format import Layout, Manifest, format_columns
from fastyard.version import __version__

MAX_ROWS = 10_000_000_000

_CORNERS = 128
_CHECKED_WHOLE = 4096
_DIFFERENCES_SHOWN = 5


@dataclass(frozen=True)
class Cost:
    """What one row of a grid costs, by the model's formula."""

    mean_s: float
    peak_s: float
    mean_trains: float | None


class Job:
    """A scenario's sweep. Making one refuses any bad input, and touches no file."""

    def __init__(self, model: Model[Any], scenario: Document) -> None:
        self.model = model
        self.scenario = scenario
        self.base = bare(scenario)
        self.grid = grid_of(scenario)
        self.replications = run_settings(scenario).replications
        self.target = target_of(model, scenario)
        if self.grid.count * self.replications > MAX_ROWS:
            raise InputError(
                f"[sweep]: {self.grid.count:,} points × run.replications = {self.replications:,} is over "
                f"the limit of {MAX_ROWS:,} rows. Ask for fewer points, or for fewer and longer runs."
            )
        self.cost = probe(model, scenario, self.grid)
        self.columns = key_columns(model, self.grid.landmarks())

    def manifest(self) -> Manifest:
        """The manifest of a new store. It holds no date or host, so all the jobs of an array agree on it."""
        model, block = self.model, self.model.replication_block
        identity = [model.name, model.draws_version, self.grid.keys, self.inputs(self.scenario)]
        return Manifest(
            engine_version=__version__,
            model=model.name,
            draws_version=model.draws_version,
            sobol_check=self.grid.sobol_check,
            fingerprint=hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16],
            main_metric=model.main_metric,
            keys={key: column.name for key, column in self.columns.items()},
            columns=format_columns(runs_schema(model, self.columns)),
            replications=self.replications,
            precision=self.target,
            layout=self._extended(Layout.empty(self.grid.count, self.replications, self.cost.mean_s, block)),
            scenario=self.scenario.to_dict(),
        )

    def continuing(self, held: Manifest, folder: Path) -> Manifest:
        """The manifest for adding to the store that `held` describes, if its rows would be ours."""
        new = self.manifest()
        if differences := [*self._differences(held, new)] or [*_reductions(held, new)]:
            more = len(differences) - _DIFFERENCES_SHOWN
            listed = "; ".join(differences[:_DIFFERENCES_SHOWN]) + (f"; and {more} more" if more > 0 else "")
            raise InputError(f"{folder} holds a different sweep: {listed}. {start_again()}")
        if self.target and self.target.metric not in held.columns:
            raise InputError(
                f"{folder} was begun by a release that did not measure {self.target.metric}, so "
                f"run.precision cannot look at it. {start_again()}"
            )
        # These describe the shards that are there already, and the rest must be like them.
        kept = {name: getattr(held, name) for name in ("draws_version", "fingerprint", "columns")}
        return new.model_copy(update={**kept, "layout": self._extended(held.layout)})

    def warn_of_old_rows(self, manifest: Manifest, folder: Path) -> None:
        """Give the model's reason, if it has one, to doubt the rows that an earlier release stored."""
        doubt = self.model.doubt_old_rows
        if doubt is None or manifest.draws_version == self.model.draws_version:
            return
        if reason := doubt(manifest.draws_version, self.base, telling_points(self.grid)):
            warn(
                "old-rows",
                f"{folder} was begun by an earlier release of fastyard, and the rows that it stored may be "
                f"wrong. {reason} Those rows are kept. To run the sweep afresh, choose another folder, or "
                f"pass {argument('overwrite', True)}.",
            )

    def _extended(self, layout: Layout) -> Layout:
        row_s, block = self.cost.mean_s, self.model.replication_block
        layout = layout.reaching(self.replications, row_s, block)
        for replications in self.target.rounds(layout.replications, block) if self.target else ():
            layout = layout.reaching(replications.stop, row_s, block)
        return layout

    def inputs(self, scenario: Document) -> dict[str, Any]:
        """The keys that decide what a row holds."""
        ignored = ("uncertainty", *AMOUNT_KEYS, *self.model.inert_keys)
        return {key: value for key, value in leaves(scenario.to_dict()) if not is_within(key, ignored)}

    def _differences(self, held: Manifest, new: Manifest) -> Iterator[str]:
        if held.model != new.model:
            yield contrast("model", held.model, new.model)
            return
        is_vouched_for = held.draws_version < new.draws_version and self.model.doubt_old_rows is not None
        if held.draws_version != new.draws_version and not is_vouched_for:
            versions = contrast("draws_version", held.draws_version, new.draws_version)
            yield f"it was made by fastyard {held.engine_version}, whose random draws differ ({versions})"
            return
        # Validating it anew fills in any defaults that a later release has added.
        before = self.inputs(self.model.scenario_type.from_dict(held.scenario, "the folder's scenario"))
        now = self.inputs(self.scenario)
        if changed := [key for key in before | now if before.get(key) != now.get(key)]:
            yield from (contrast(key, before.get(key), now.get(key)) for key in changed)
        elif list(held.keys) != list(new.keys):
            yield f"[sweep] lists its keys in the order {', '.join(held.keys)} there"
        elif held.sobol_check != new.sobol_check:
            yield "its Sobol points came from a SciPy that scrambles them differently"
        elif held.keys != new.keys or not held.columns.items() <= new.columns.items():
            yield f"it was made by fastyard {held.engine_version}, which writes other columns"


def start_again() -> str:
    """The advice that ends the refusal of a folder."""
    return f"Choose another folder, or pass {argument('overwrite', True)} to start again."


def probe(model: Model[Any], scenario: Document, grid: Grid) -> Cost:
    """Validate each axis's values, and combinations of their extremes, and return the cost of a row."""
    for key in grid.keys:
        if is_within(key, model.inert_keys):
            raise InputError(f"[sweep]: {key} has no effect on the simulation, so it cannot be swept.")
    base, landmarks = bare(scenario), grid.landmarks()

    def scenario_at(values: Mapping[str, Any]) -> Document:
        return base.with_values(values, "[sweep]")

    origin = Points(1, {key: values[:1] for key, values in landmarks.items()}).values(0)
    first = scenario_at(origin)
    lines = [
        [scenario_at(origin | {key: value}) for value in values.tolist()] for key, values in landmarks.items()
    ]
    corners = _corners(landmarks)
    for row in range(corners.count):
        scenario_at(corners.values(row))
    if model.check:
        model.check(base, telling_points(grid))

    def over_grid(measure: Callable[[Any], float], combine: Callable[[list[float]], Any]) -> float:
        """Each key is taken to scale the measure by a factor of its own."""
        at_first = measure(first)
        if not at_first:
            return 0.0
        return at_first * math.prod(float(combine([*map(measure, line)])) / at_first for line in lines)

    trains = model.trains_per_row or (lambda point: getattr(getattr(point, "run", None), "trains", 0))
    return Cost(
        mean_s=over_grid(model.seconds_per_row, np.mean),
        peak_s=over_grid(model.seconds_per_row, max),
        mean_trains=over_grid(trains, np.mean) or None,
    )


def telling_points(grid: Grid) -> Points:
    """The points by which a model judges a grid: all of a small one, or the corners of a large one."""
    return grid.points() if grid.count <= _CHECKED_WHOLE else _corners(grid.landmarks())


def _corners(landmarks: Columns) -> Points:
    """Combinations of each number's ends and each choice's values: all of them, or else a fixed sample."""
    ends = {key: v if v.dtype == object else np.unique(v[[0, -1]]) for key, v in landmarks.items()}
    sizes = [len(values) for values in ends.values()]
    count = min(math.prod(sizes), _CORNERS)
    if not ends:
        return Points(1)
    if count == math.prod(sizes):
        places = np.array([*np.ndindex(*sizes)])
    else:
        places = np.random.default_rng(0).integers(sizes, size=(count, len(sizes)))
    return Points(count, {key: values[places[:, side]] for side, (key, values) in enumerate(ends.items())})


def _reductions(held: Manifest, new: Manifest) -> Iterator[str]:
    """The ways in which `new` asks for less than the store may hold already."""
    if new.replications < held.replications:
        yield contrast("run.replications", held.replications, new.replications) + ", and can only be raised"
    before, now = held.precision, new.precision
    if before is None:
        return
    if now is None or now.share > before.share:
        yield contrast("run.precision", before.share, now and now.share) + ", and can only be tightened"
    elif now.metric != before.metric:
        yield contrast("run.precision_metric", before.metric, now.metric)
    elif now.cap < before.cap:
        yield contrast("run.max_replications", before.cap, now.cap) + ", and can only be raised"


def contrast(key: str, there: object, here: object) -> str:
    """Words on how a key differs between a folder's sweep and this one."""
    if isinstance(there, list) and isinstance(here, list) and reprlib.repr(there) == reprlib.repr(here):
        return f"{key} differs late in its list"
    before, now = ("unset" if value is None else reprlib.repr(value) for value in (there, here))
    return f"{key} is {before} there and {now} here"
