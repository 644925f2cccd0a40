"""When trains arrive: after independent gaps, to a weekly rhythm, or as in recorded weeks."""

import math
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.draws import GAP, LONGEST_TICKS, THINNING, WEEK, stream_key
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.variates import subkey
from fastyard_kernels.port.vector import BLOCK, load_block, minimum, store

HOURS_PER_WEEK = 168

# A recorded week that is being played: the places of its next arrival and of its end.
LAYER = np.dtype([("next", "i8"), ("end", "i8")])


@inline
def _follow_rhythm(steady_clock: int, traffic_before_hour: NDArray[np.float64], hour_ticks: float) -> int:
    """The instant by which the rhythm has brought as much traffic as a steady rate has by `steady_clock`."""
    weeks = steady_clock / (HOURS_PER_WEEK * hour_ticks)
    week = math.floor(weeks)
    share, hour = weeks - week, 0
    for stride in (128, 64, 32, 16, 8, 4, 2, 1):  # the last hour that begins at or before this share
        hour += stride * (traffic_before_hour[min(hour + stride, HOURS_PER_WEEK)] <= share)
    within = (share - traffic_before_hour[hour]) / (traffic_before_hour[hour + 1] - traffic_before_hour[hour])
    return int((week * HOURS_PER_WEEK + hour + within) * hour_ticks)


@inline
def _chance(run: Any, purpose: int, week: int, label: int) -> float:
    return (subkey(subkey(stream_key(run, purpose), week), label) >> uint64(11)) * 2.0**-53


@hot
def _next_from_weeks(run: Any, calendar: Calendar, layers: NDArray[Any], weeks_begun: int) -> tuple[int, int]:
    """The next arrival among the overlaid weeks, and the new value of `weeks_begun`."""
    hours, last_layer_share = calendar.week_arrivals_h, run.week_layers - (len(layers) - 1)
    while True:
        first = -1
        for layer in range(len(layers)):
            is_playing = layers[layer].next < layers[layer].end
            if is_playing and (first < 0 or hours[layers[layer].next] < hours[layers[first].next]):
                first = layer
        if first < 0:
            weeks_begun += 1
            for layer in range(len(layers)):
                chosen = int(_chance(run, WEEK, weeks_begun, layer) * (len(calendar.week_starts) - 1))
                layers[layer].next = calendar.week_starts[chosen]
                layers[layer].end = calendar.week_starts[chosen + 1]
            continue
        place = layers[first].next
        layers[first].next += 1
        if first < len(layers) - 1 or _chance(run, THINNING, weeks_begun, place) < last_layer_share:
            return int(((weeks_begun - 1) * HOURS_PER_WEEK + hours[place]) * run.hour + 0.5), weeks_begun


@inline
def _add_gaps(progress: Any, drawn: Any) -> None:
    """Round each gap to whole ticks, and add them up. The roundings of random gaps cancel out."""
    gaps, clock = drawn.ticks[GAP], progress.steady_clock
    store(gaps, 0, minimum(load_block(gaps, 0) + 0.5, LONGEST_TICKS))
    for at in range(BLOCK):
        clock += int(gaps[at])
        drawn.arrivals[at] = clock


@inline
def _keep_time(progress: Any, run: Any, drawn_mean_gap: float, first: int, drawn: Any) -> None:
    """Round the arrivals themselves. Gaps that are all alike would all round one way, and drift."""
    clock = progress.steady_clock
    for at in range(BLOCK):
        progress.drift += np.float64(drawn.ticks[GAP, at]) - np.float64(drawn_mean_gap)
        clock = max(clock, int((first + at + 1) * run.mean_gap + progress.drift + 0.5))
        drawn.arrivals[at] = clock


@inline
def draw_arrivals(
    progress: Any, variables: NDArray[Any], run: Any, calendar: Calendar, layers: Any, first: int, drawn: Any
) -> None:
    """Turn the gaps in `drawn.ticks`, of the block that begins with train `first`, into `drawn.arrivals`."""
    if len(layers):
        for at in range(BLOCK):
            drawn.arrivals[at], progress.weeks_begun = _next_from_weeks(
                run, calendar, layers, progress.weeks_begun
            )
        return
    if run.is_clockwork:
        _keep_time(progress, run, variables[GAP].base, first, drawn)
    else:
        _add_gaps(progress, drawn)
    progress.steady_clock = drawn.arrivals[BLOCK - 1]
    for at in range(BLOCK if len(calendar.traffic_before_hour) else 0):
        drawn.arrivals[at] = _follow_rhythm(drawn.arrivals[at], calendar.traffic_before_hour, run.hour)
