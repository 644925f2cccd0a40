"""Named options side by side, on the same trains."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block
from fastyard.config import as_scenario
from fastyard.display import listed
from fastyard.errors import Caveat, FastyardWarning, InputError, warn
from fastyard.files import PathLike
from fastyard.intervals import difference_interval
from fastyard.planning import comparison_summary, costs
from fastyard.planning.options import BASE, applied, changes_of
from fastyard.planning.search import own_yard
from fastyard.port.rows.metrics import LOADS, METRICS
from fastyard.port.rows.model import PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import Scenario
from fastyard.port.simulation import Simulation, simulate
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Yard
from fastyard.printing import Printable
from fastyard.sweep.keys import bare
from fastyard.sweep.model import Progress
from fastyard.sweep.replications import shortfalls_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPACITY = [f"capacity_mt_per_year{end}" for end in ("", "_low", "_high")]
_COSTS = ["cost", *(f"{kind}_cost" for kind in costs.KINDS), "capital_cost"]
# The percentiles of tracks are pooled over the replications, so they have no pairs.
_PAIRED = [name for name in METRICS if not name.startswith("tracks_p")]
_OPTIONS = {
    "option": pl.String(),
    "mt_per_year": pl.Float64(),
    **dict.fromkeys(("crews", "tipplers", "tracks", "tracks_for_empties", "sets"), pl.Int64()),
    **dict.fromkeys(("stable", "converged", "passes", "close_call"), pl.Boolean()),
    "broken_limit": pl.String(),
    **dict.fromkeys((*_CAPACITY, "gain_mt_per_year"), pl.Float64()),
    "binding_limit": pl.String(),
    **dict.fromkeys((*LOADS, *METRICS, *_COSTS), pl.Float64()),
}
_DIFFERENCES = dict.fromkeys(("option", "metric"), pl.String()) | dict.fromkeys(
    ("mean", "low", "high"), pl.Float64()
)


@dataclass(frozen=True)
class Comparison(Printable):
    """Some options beside the yard as it stands, which is named "base". `compare` returns one.

    Attributes
    ----------
    options : polars.DataFrame
        A row for each `option`, with the base first.

        - Its `mt_per_year` and equipment, and the mean of each load and metric that `simulate` gives. An
          option that is not `stable` has only loads.
        - `passes`: whether it keeps the limits. If not, `broken_limit` names the one that it breaks most.
          `close_call` is True where even a long run left that in doubt.
        - `capacity_mt_per_year`, with its 95% interval in `_low` and `_high`: the most that it can take. Any
          more would break its `binding_limit`. `gain_mt_per_year` is its capacity less the base's.
        - `cost`: a year's `crew_cost`, `tippler_cost`, `track_cost`, `set_cost` and `train_cost`.
          `capital_cost` is the price of what it adds to the base. All are null without prices.
    differences : polars.DataFrame
        For each `option` and `metric`, the `mean` of the option less the base, with its 95% interval from
        `low` to `high`. The replications are paired. The figures are null if either yard is overloaded.
    changes : dict
        What each option changes, by dotted key.
    scenario : Scenario
        The base.
    """

    options: pl.DataFrame
    differences: pl.DataFrame
    changes: dict[str, dict[str, Any]]
    scenario: Scenario = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each option's capacity beside its demand.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fastyard.report.planning import plot_comparison

        return plot_comparison(self, ax)

    def _blocks(self) -> Iterator[Block]:
        return comparison_summary.in_brief(self)


def compare(
    scenario: Scenario | PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Simulate the scenario as it stands and each of its `[options]`, on the same trains.

    With no `[options]`, it tries one more crew, tippler, track and train set.

    Parameters
    ----------
    scenario : Scenario, str or path
        A loaded scenario, its file, or an example's name. `[sweep]` and `[plan]` are ignored.
    overrides : mapping, optional
        Values to set, by dotted key, before any option's own.
    workers : int, optional
        The number of threads. By default, one for each usable core. It never changes the result.
    progress : callable, optional
        Called as ``progress(done, total)``, with numbers of options.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the scenario or an option is not valid, an option changes `[run]`, or there are over 100 options.

    Warns
    -----
    FastyardWarning
        As `simulate` does, with the names of the options that a warning concerns.

    Examples
    --------
    >>> options = {"fifth-crew": {"yard.crews": 5}}
    >>> result = compare("coal-port", overrides={"options": options, "run.trains": 20_000})
    >>> round(result.differences.filter(metric="stay_h")["mean"].item(), 1)
    -0.2
    """
    scenario = bare(as_scenario(Scenario, scenario, overrides))
    changes = changes_of(scenario, workers)
    scenarios = {name: applied(scenario, name, own) for name, own in changes.items()}
    has_prices = any(map(costs.priced, scenarios.values()))
    rows, runs = [], {}
    caveats: dict[str, dict[str, str]] = {}
    for done, (name, own) in enumerate(scenarios.items(), 1):
        try:
            simulation = _simulated(own, name, caveats, workers)
            (row, doubts), runs[name] = _judged(own, simulation, workers), simulation.runs
        except InputError as error:
            raise error if name == BASE else InputError(f"[options.{name}]: {error}") from None
        for doubt in doubts:
            caveats.setdefault(doubt.code, {}).setdefault(name, doubt)
        if has_prices:
            row |= _costs(own, own_yard(scenario), row["stay_h"])
            runs[name] = runs[name].with_columns(cost=_cost_of_each_run(row))
        rows.append(row | {"option": name})
        if progress:
            progress(done, len(scenarios))
    for code, messages in caveats.items():
        (first, message), *others = messages.items()
        also = f" The same goes for {listed([repr(name) for name, _ in others])}." if others else ""
        warn(code, f"For {first!r}: {message}{also}")

    capacity = pl.col("capacity_mt_per_year")
    options = pl.DataFrame(rows, _OPTIONS).with_columns(gain_mt_per_year=capacity - capacity.first())
    return Comparison(options, paired_differences(runs), changes, scenario)


def paired_differences(runs: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Each option's metrics less the base's, from a row for each replication."""
    metrics = [name for name in (*_PAIRED, "cost") if name in runs[BASE].columns]
    if not any(own["fleet_load"].count() for own in runs.values()):
        metrics.remove("fleet_wait_h")
    rows = [
        {"option": name, "metric": metric, **asdict(difference_interval(*_pairs(own, runs[BASE], metric)))}
        for name, own in runs.items()
        if name != BASE
        for metric in metrics
    ]
    return pl.DataFrame(rows, _DIFFERENCES)


def _simulated(
    scenario: Scenario, name: str, caveats: dict[str, dict[str, str]], workers: int | None
) -> Simulation:
    """Simulate an option, and file its warnings by their code, so that each kind is given once."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FastyardWarning)
        simulation = simulate(scenario, workers=workers)
    # Some option nearly always makes a wait too rare to measure well, so only the stay's doubt is passed on.
    shortfalls = shortfalls_of(simulation.runs.lazy().with_columns(point=0), PORT.schema.names).collect()
    for one in raised:
        if not isinstance(one.message, FastyardWarning):
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        elif one.message.code != "short-run" or (shortfalls["stay_h"] > 1).any():
            caveats.setdefault(one.message.code, {})[name] = str(one.message)
    return simulation


def _judged(
    scenario: Scenario, simulation: Simulation, workers: int | None
) -> tuple[dict[str, Any], list[Caveat]]:
    judge, yard = Judge(scenario, workers=workers), own_yard(scenario)
    (verdict,) = judge.verdicts([yard], Effort.FULL, Effort.LONG)
    most = judge.answer(capacity_of(judge, yard))
    row = {
        **yard._asdict(),
        **{name: interval.mean for name, interval in simulation.metrics.items()},
        **dict(zip(_CAPACITY, (most.mt_per_year, most.low, most.high), strict=True)),
        "mt_per_year": float(f"{traffic_of(scenario).mt_per_year[0]:.12g}"),
        "stable": simulation.stable,
        "converged": simulation.converged,
        "passes": verdict.passes,
        "close_call": verdict.close_call,
        "broken_limit": None if verdict.passes else verdict.binding_limit,
        "binding_limit": most.binding_limit,
    }
    return row, list(most.caveats(row["mt_per_year"] * verdict.passes))


def _costs(scenario: Scenario, base: Yard, stay_h: float | None) -> dict[str, float | None]:
    yard = own_yard(scenario)
    by_kind = costs.running_costs(scenario, yard, stay_h)
    total = None if None in by_kind.values() else sum(filter(None, by_kind.values()), 0.0)
    return by_kind | {"cost": total, "capital_cost": costs.capital_cost(scenario, base, yard)}


def _cost_of_each_run(row: Mapping[str, Any]) -> pl.Expr:
    """Only the trains' cost varies, in step with the stay."""
    if not row["train_cost"]:
        return pl.lit(row["cost"], pl.Float64)
    return row["cost"] + row["train_cost"] * (pl.col("stay_h") / row["stay_h"] - 1)  # type: ignore[no-any-return]


def _pairs(runs: pl.DataFrame, base: pl.DataFrame, metric: str) -> list[Any]:
    """A metric in the replications that both have. With `run.precision`, one may have more."""
    count = min(runs.height, base.height)
    values = pl.col(metric)
    if metric == "fleet_wait_h":  # with no fleet, no train waits for a set
        values = pl.when(pl.col("stay_h").is_not_null()).then(values.fill_null(0))
    return [own.head(count).select(values).to_series().to_numpy() for own in (runs, base)]
