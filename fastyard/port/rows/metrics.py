"""From the kernels' totals to the columns of a row."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.port.rows.variations import Numbers
from fastyard_kernels.port.records import TOTALS, Outcome

LOADS = ("crew_load", "tippler_load", "yard_load", "fleet_load", "peak_month_load")
INPUTS = ("arrival_rate_per_h", "crew_service_h", "unloading_h", *LOADS)
METRICS = (
    "crew_utilisation",
    "tippler_utilisation",
    "tippler_blocked_share",
    "tippler_down_share",
    "fleet_wait_h",
    "outside_wait_h",
    "held_outside_share",
    "crew_wait_h",
    "tippler_wait_h",
    "stay_h",
    "stay_p95_h",
    "crew_queue",
    "crew_trains",
    "tippler_queue",
    "tippler_trains",
    "tracks_mean",
    "tracks_p95",
    "tracks_p99",
)
_SHARES = pa.list_(pa.float64())
# Null in a port with no seasons or fleet. They come last, so that the other columns keep their places.
OPTIONAL = ("peak_month_load", "fleet_load", "fleet_wait_h")
_FIGURES = [name for name in INPUTS + METRICS if name not in OPTIONAL]
SCHEMA = pa.schema(
    [
        ("trains", pa.int64()),
        ("stable", pa.bool_()),
        ("converged", pa.bool_()),
        *((name, pa.int64() if name.startswith("tracks_p") else pa.float64()) for name in _FIGURES),
        ("tracks_share", _SHARES),
        *((name, pa.float64()) for name in OPTIONAL),
    ]
)
_TOTALS_A_RUN = TOTALS.itemsize // 8


def _arrow(kind: pa.DataType, data: NDArray[Any], is_null: Any = None, children: Any = None) -> pa.Array:
    """As `pyarrow.array`, which would spend half a second on importing pandas wherever that is installed."""
    validity = None if is_null is None else pa.py_buffer(np.packbits(~is_null, bitorder="little"))
    values = np.packbits(data, bitorder="little") if data.dtype == bool else np.ascontiguousarray(data)
    length = len(data if is_null is None else is_null)
    return pa.Array.from_buffers(kind, length, [validity, pa.py_buffer(values)], children=children)


def _track_columns(lengths: NDArray[np.int64], ticks: NDArray[np.int64]) -> tuple[Numbers, dict[str, Any]]:
    """Each run's window, and its track metrics. `ticks` holds the runs' histograms, end to end."""
    ends = np.concatenate([[0], lengths.cumsum()])
    owners = np.repeat(np.arange(len(lengths)), lengths)
    # This sum may wrap, which does its differences no harm.
    running = np.concatenate([[0], ticks.cumsum()])
    windows = (running[ends[1:]] - running[ends[:-1]]).astype(float)
    covered = (running[1:] - running[ends[owners]]) / windows[owners]
    shares, is_empty = ticks / windows[owners], windows == 0

    def total(values: NDArray[Any]) -> Numbers:
        return np.where(is_empty, np.nan, np.bincount(owners, values, len(lengths)))

    return windows, {
        "tracks_mean": total(shares * (np.arange(len(ticks)) - ends[owners])),
        "tracks_p95": total(covered < 0.95),
        "tracks_p99": total(covered < 0.99),
        "tracks_share": _arrow(_SHARES, ends.astype(np.int32), is_empty, [_arrow(pa.float64(), shares)]),
    }


def _gather(count: int, outcomes: Iterable[tuple[NDArray[np.int64], Outcome]]) -> tuple[NDArray[Any], ...]:
    """The totals in order of rows, then the length of each histogram, and all histograms end to end."""
    totals, lengths = np.full((count, _TOTALS_A_RUN), np.nan), np.zeros(count, np.int64)
    parts = []
    for rows, outcome in outcomes:
        # A histogram is kept up to its last bin that is not empty.
        from_the_top = outcome.track_ticks[:, ::-1] > 0
        is_used = np.logical_or.accumulate(from_the_top, axis=1)[:, ::-1]
        totals[rows], lengths[rows] = outcome.totals.view((float, _TOTALS_A_RUN)), is_used.sum(axis=1)
        parts.append((rows, is_used, outcome.track_ticks[is_used]))
    starts, ticks = lengths.cumsum() - lengths, np.empty(lengths.sum(), np.int64)
    for rows, is_used, values in parts:
        places = starts[rows, None] + np.arange(is_used.shape[1])
        ticks[places[is_used]] = values
    return totals.view(TOTALS)[:, 0], lengths, ticks


@np.errstate(divide="ignore", invalid="ignore")
def measure(runs: NDArray[Any], outcomes: Iterable[tuple[NDArray[np.int64], Outcome]]) -> dict[str, Any]:
    """`trains` and every metric, for each of `runs`. A run without an outcome gets NaN."""
    totals, lengths, ticks = _gather(len(runs), outcomes)
    window, columns = _track_columns(lengths, ticks)
    window[window == 0] = np.nan
    crew_time = np.where(
        totals["crews_present"], totals["crews_present"], window * (runs["crews"] + runs["departure_crews"])
    )
    tippler_time = window * runs["tipplers"]
    down_time = totals["repair"] + totals["stopped"] * runs["tipplers"] + totals["shut_down"]
    tippler_work = totals["unloading"] + runs["trains"] * runs["changeover"].astype(float)
    for name in ("fleet_wait", "outside_wait", "crew_wait", "tippler_wait", "stay"):
        columns[f"{name}_h"] = totals[name] / runs["trains"] / runs["hour"]
    return columns | {
        "fleet_wait_h": np.where(runs["sets"], columns["fleet_wait_h"], np.nan),
        "trains": np.where(np.isnan(totals["stay"]), 0, runs["trains"]),
        # The last trains finish after the window closes, so a short run's work can exceed its time.
        "crew_utilisation": np.minimum(1, totals["crew_work"] / crew_time),
        "tippler_utilisation": np.clip(tippler_work / (tippler_time - down_time), 0, 1),
        "tippler_blocked_share": np.minimum(1, totals["blocked"] / tippler_time),
        "tippler_down_share": np.minimum(1, down_time / tippler_time),
        "held_outside_share": totals["held_outside"] / runs["trains"],
        "stay_p95_h": totals["stay_p95"] / runs["hour"],
        "crew_queue": totals["crew_wait"] / window,
        "crew_trains": (totals["crew_wait"] + totals["crew_work"]) / window,
        "tippler_queue": totals["tippler_wait"] / window,
        "tippler_trains": (totals["tippler_wait"] + totals["at_tippler"]) / window,
    }


def as_table(columns: dict[str, Any]) -> pa.Table:
    """Rows of `SCHEMA`, in which NaN has become null."""
    arrays = []
    for field in SCHEMA:
        values = columns[field.name]
        if isinstance(values, np.ndarray):
            dtype = {pa.bool_(): bool, pa.int64(): np.int64, pa.float64(): float}[field.type]
            is_null = np.isnan(values)
            values = _arrow(field.type, np.where(is_null, 0, values).astype(dtype, copy=False), is_null)
        arrays.append(values)
    return pa.Table.from_arrays(arrays, schema=SCHEMA)
