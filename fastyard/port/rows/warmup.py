"""How long a yard takes to forget that it started empty, from each point's own inputs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.rows.options import is_cyclic
from fastyard.port.rows.variations import Numbers
from fastyard.port.rows.workload import Workload

_LEAST_TRAINS = 200
_LEAST_CAP_TRAINS = 20_000
_RELAXATION_TIMES = 5
_NEGLIGIBLE_SHARE = 0.05  # of a run: so few unsettled trains move its means by about 1%


class Warmup(NamedTuple):
    """The trains that are run and discarded, and those that should be.

    `crowding` is a guess at the most trains inside at once.
    """

    trains: NDArray[np.int64]
    needed_trains: Numbers
    suffices: NDArray[np.bool_]
    crowding: Numbers


def _variability(work: Workload) -> Numbers:
    """The squared coefficients of variation of gaps and of work, added, as in Kingman's formula."""
    unloading, repair, stoppage = work.services[1], work.repair, work.stoppage
    repairs = work.failures_per_train * (repair.variance + repair.mean**2)
    at_tippler = (unloading.variance + repairs) / np.where(work.tippler_min, work.tippler_min, 1) ** 2
    stops = work.stoppages_per_min * (stoppage.variance + stoppage.mean**2) / work.gap.mean
    at_crews = np.maximum(work.services[0].cv, work.services[2].cv) ** 2
    return work.gap.cv**2 + np.maximum(at_crews, at_tippler + stops)


def plan_warmup(work: Workload, load: Numbers) -> Warmup:
    """The warm-up of points whose heaviest load is `load`."""
    if not work.has_roster:
        return _warmup_at(work, load)
    # Overtime is part of a roster's capacity only under a backlog, so the warm-up does without it if it can.
    cautious = _warmup_at(work, np.maximum(load, work.crew_load_on_duty))
    is_cautious = cautious.suffices & (work.crew_load_on_duty < 1)
    with_overtime = _warmup_at(work, load)
    return Warmup(*(np.where(is_cautious, *pair) for pair in zip(cautious, with_overtime, strict=True)))


def _warmup_at(work: Workload, load: Numbers) -> Warmup:
    """A few relaxation times of the busiest pool, by a diffusion approximation (Whitt, 1989), capped."""
    number, scenario = work.variations.number, work.variations.scenario
    slack = np.maximum(1 - load, 1e-9)
    passage_min = (
        work.services[0].mean + work.tippler_min + work.services[2].mean + number("yard", "loop_min")
    )
    in_service = passage_min / work.gap.mean
    # The floor allows for rounding to ticks, which can overload a clockwork yard just under a load of 1.
    queue_scale = np.maximum(_variability(work), 1e-3) / (2 * slack)
    needed = _LEAST_TRAINS + 10 * in_service + _RELAXATION_TIMES * 4 * queue_scale * load / slack
    needed += 7 * 24 * work.trains_per_h * is_cyclic(work.variations)
    if scenario.run.warmup_trains is None:
        trains = np.minimum(needed, np.maximum(number("run", "trains"), _LEAST_CAP_TRAINS))
        suffices = trains >= needed
    else:
        trains = number("run", "warmup_trains")
        unsettled_trains = needed - _LEAST_TRAINS - trains
        suffices = unsettled_trains <= _NEGLIGIBLE_SHARE * number("run", "trains")
    return Warmup(trains.astype(np.int64), needed, suffices, crowding=in_service + 4 * queue_scale)
