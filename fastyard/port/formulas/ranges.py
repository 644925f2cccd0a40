"""The quantities that bound where fitted formulas hold, and the warning for crossing a bound."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fastyard.port.formulas.queues import Queues, Values

Ranges = Mapping[str, tuple[float, float]]

# Rounding, or a mean that clipping has nudged, is no reason to warn.
_SLACK = 0.002


class Quantity(NamedTuple):
    """Something about a station, and what to call it in a sentence."""

    words: str
    of: Callable[[Queues], Values]


QUANTITIES = {
    "crews": Quantity("the number of crews", lambda queues: queues.crews),
    "tipplers": Quantity("the number of tipplers", lambda queues: queues.tipplers),
    "crew_load": Quantity("the crew load", lambda queues: queues.load("crew")),
    "tippler_load": Quantity("the tippler load", lambda queues: queues.load("tippler")),
    "crew_work_h": Quantity("a train's crew work in hours", lambda queues: queues.work_h("crew")),
    "unloading_h": Quantity("a train's unloading in hours", lambda queues: queues.unloading_h),
    "arrival_cv": Quantity("the cv of arrivals", lambda queues: queues.arrival_cv),
    "arrival_service_cv": Quantity("the cv of the arrival service", lambda queues: queues.arrival_service_cv),
    "unloading_cv": Quantity("the cv of unloading", lambda queues: queues.unloading_cv),
    "departure_service_cv": Quantity(
        "the cv of the departure service", lambda queues: queues.departure_service_cv
    ),
    "unloading_ratio": Quantity(
        "unloading over crew work", lambda queues: queues.unloading_h / queues.work_h("crew")
    ),
    "arrival_share": Quantity(
        "the arrival service's share of crew work",
        lambda queues: queues.arrival_service_h / queues.work_h("crew"),
    ),
    "service_correlation": Quantity(
        "the correlation of a train's two crew services", lambda queues: queues.service_correlation
    ),
}


def breaches(queues: Queues, ranges: Ranges) -> list[str]:
    """A phrase for each quantity that leaves its range, with the value that lies furthest out."""
    phrases = []
    for name, (low, high) in ranges.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.ravel(QUANTITIES[name].of(queues)).astype(np.float64)
        excess = np.nan_to_num(np.maximum(low * (1 - _SLACK) - values, values - high * (1 + _SLACK)))
        if (excess > 1e-9).any():
            found, least, most = (f"{value:.3g}" for value in (values[excess.argmax()], low, high))
            span = least if least == most else f"{least} to {most}"
            phrases.append(f"{QUANTITIES[name].words} is {found}, not {span}")
    return phrases
