"""How long a yard takes to forget that it started empty, from each point's own inputs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.rows import cycles
from fastyard.port.rows.stages import WEEK_H, YEAR_H, delay_min, stated_cycle_h
from fastyard.port.rows.variations import Numbers
from fastyard.port.rows.workload import Workload

_LEAST_TRAINS = 200
_LEAST_CAP_TRAINS = 20_000
_RELAXATION_TIMES = 5
_NEGLIGIBLE_SHARE = 0.05  # of a run: so few unsettled trains move its means by about 1%
_SETTLED_MONTH_LOAD = 0.95  # a month with more may hand a backlog on to the next


class Warmup(NamedTuple):
    """The trains that are run and discarded, and those that should be.

    `crowding` is a guess at the most trains inside at once.
    """

    trains: NDArray[np.int64]
    needed_trains: Numbers
    suffices: NDArray[np.bool_]
    crowding: Numbers


def plan_warmup(work: Workload, load: Numbers, peak_month_load: Numbers, trains: NDArray[np.int64]) -> Warmup:
    """The warm-up of points whose heaviest load is `load`, and that will measure `trains`."""
    backlog_trains = _backlog_h(work, load, peak_month_load) * work.trains_per_h
    if not work.has_roster:
        return _warmup_at(work, load, backlog_trains, trains)
    # Overtime is part of a roster's capacity only under a backlog, so the warm-up does without it if it can.
    cautious = _warmup_at(work, np.maximum(load, work.crew_load_on_duty), backlog_trains, trains)
    is_cautious = cautious.suffices & (work.crew_load_on_duty < 1)
    with_overtime = _warmup_at(work, load, backlog_trains, trains)
    return Warmup(*(np.where(is_cautious, *pair) for pair in zip(cautious, with_overtime, strict=True)))


def _backlog_h(work: Workload, load: Numbers, peak_month_load: Numbers) -> Numbers:
    """How long a backlog could last that a season or a shutdown would have left from before time 0."""
    shutdowns = cycles.shutdowns_of(work.variations)
    clearing_h = np.minimum(shutdowns.every, shutdowns.duration / np.maximum(1 - load, 1e-9)[:, None])
    # The tracks and the fleet are taken to feel the worst month as much as the pools do.
    worst_load = peak_month_load * load / np.maximum(work.crew_load_on_duty, work.tippler_load).clip(1e-9)
    is_hard = np.fmax(worst_load, peak_month_load) > _SETTLED_MONTH_LOAD
    return np.maximum(clearing_h.max(axis=1, initial=0), YEAR_H * is_hard)


def _warmup_at(work: Workload, load: Numbers, backlog_trains: Numbers, measured: NDArray[np.int64]) -> Warmup:
    """A few relaxation times of the busiest pool, by a diffusion approximation (Whitt, 1989), capped."""
    variations, slack = work.variations, np.maximum(1 - load, 1e-9)
    passage_min = work.services[0].mean + work.tippler_min + work.services[2].mean + delay_min(variations)
    in_service = passage_min / work.gap.mean
    # As in Kingman's formula. The floor allows for ticks, which can overload a clockwork yard near load 1.
    queue_scale = np.maximum(work.gap.cv**2 + work.work_variability, 1e-3) / (2 * slack)
    needed = _LEAST_TRAINS + 10 * in_service + _RELAXATION_TIMES * 4 * queue_scale * load / slack
    needed += WEEK_H * work.trains_per_h * (stated_cycle_h(variations) > 0)
    needed += 10 * work.away.mean / work.gap.mean + backlog_trains
    if variations.scenario.run.warmup_trains is None:
        trains = np.minimum(needed, np.maximum(measured, _LEAST_CAP_TRAINS) + backlog_trains)
        suffices = trains >= needed
    else:
        trains = variations.number("run", "warmup_trains")
        suffices = needed - _LEAST_TRAINS - trains <= _NEGLIGIBLE_SHARE * measured
    crowding, sets = in_service + 4 * queue_scale, variations.number("fleet", "sets")
    return Warmup(
        trains.astype(np.int64), needed, suffices, np.where(sets, np.minimum(sets, crowding), crowding)
    )
