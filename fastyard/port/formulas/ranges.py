"""Where fitted formulas hold: the ranges that their data covered, and what happens outside them."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import wording
from fastyard.port.formulas.base import LIMITS, POOLS, Floats, PoolName, Queues, Values, erlang_wait_h
from fastyard.port.formulas.origin import Origin, is_time_key
from fastyard.port.scenario import MAX_SERVERS

if TYPE_CHECKING:
    from fastyard.port.formulas.fitted import Fit

Ranges = Mapping[str, tuple[float, float]]

# Rounding, or a mean that clipping has nudged, is no reason to warn.
_SLACK = 0.002
# Nor is a change in a service's cv that moves no wait by more than about 1%.
_SERVICE_CV_SLACK = 0.015
# Sampled points stop short of the ends of their range, by about this many of the gaps between them.
_GAPS_AT_AN_END = 4
# A wait is given until a pool's idle share, 1 - load, falls to this part of the least in the data.
_LEAST_IDLE_PART = 0.7
# A wait whose ratio to Erlang's is this many times beyond any in the data is the formula's own invention.
_WILD_FACTOR = 3
# As a share of a train's work, a wait that is too short to matter.
_NEGLIGIBLE_WAIT = 0.02
# Waits this many times Erlang's come from the calendar or from stops, and do not fade with the traffic.
_NOT_FROM_QUEUEING = 5


class Quantity(NamedTuple):
    """Something about a yard, and what to call it in a sentence."""

    words: str
    of: Callable[[Queues], Values]


QUANTITIES = {
    "crews": Quantity("the number of crews", lambda queues: queues.crews),
    "tipplers": Quantity("the number of tipplers", lambda queues: queues.tipplers),
    "trains_per_h": Quantity("the number of trains an hour", lambda queues: queues.trains_per_h),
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


def quantities_of(queues: Queues, origin: Origin | None = None) -> dict[str, Floats]:
    """Each of `QUANTITIES`, and each key that varied when a fit was made."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {name: np.asarray(quantity.of(queues), np.float64) for name, quantity in QUANTITIES.items()}
    return values | (origin.key_values(queues.yards) if origin and queues.yards else {})


def _breach(name: str, values: Values, low: float, high: float, slack_share: float = 0) -> str | None:
    """A phrase with the value that lies furthest outside a range, if any does."""
    slack = slack_share * (high - low) + 1e-9
    if name in ("crews", "tipplers"):
        slack = 0
    elif name.endswith("_cv") and name != "arrival_cv":
        slack += _SERVICE_CV_SLACK
    values = np.ravel(values)
    excess = np.nan_to_num(np.maximum(low * (1 - _SLACK) - values, values - high * (1 + _SLACK)))
    if not (excess > slack).any():
        return None
    found, least, most = (f"{value:.3g}" for value in (values[excess.argmax()], low, high))
    words = QUANTITIES[name].words if name in QUANTITIES else re.sub(r"^(\w+)_load$", r"the \1 load", name)
    return f"{words} is {found}, not {least if least == most else f'{least} to {most}'}"


def breaches(queues: Queues, ranges: Ranges) -> list[str]:
    """A phrase for each quantity that leaves its range, with the value that lies furthest out."""
    values = quantities_of(queues)
    return [phrase for name, span in ranges.items() if (phrase := _breach(name, values[name], *span))]


def _pool_of(servers: int, pool: PoolName) -> str:
    return f"{servers} {pool}{'s' * (servers != 1)}"


class Support:
    """What a fit's data can vouch for: its yard, its `ranges`, and its ranges for each size of pool."""

    def __init__(self, fit: "Fit") -> None:
        self._origin, self._held_out = fit.origin, fit.held_out
        self._ranges = {quantity: (low, high) for quantity, low, high in fit.ranges.iter_rows()}
        self._has_pool_ranges = not fit.pool_ranges.is_empty()
        # For each pool and quantity: the low end, the high end and the points, by the size of the pool.
        self._by_size: dict[tuple[str, str], Floats] = {}
        for pool, servers, quantity, low, high, points in fit.pool_ranges.iter_rows():
            table = self._by_size.setdefault((pool, quantity), np.full((3, MAX_SERVERS + 1), np.nan))
            table[:, servers or 0] = low, high, points

    def _at_size(self, pool: str, quantity: str, servers: NDArray[np.int64] | int) -> Floats:
        unknown = np.full((3, MAX_SERVERS + 1), np.nan)
        return self._by_size.get((pool, quantity), unknown)[:, servers]

    def holds_wait(self, queues: Queues, pool: PoolName, wait_h: Floats) -> NDArray[np.bool_]:
        """Whether the data supports each of a pool's estimated waits."""
        servers, load, work_h = queues.servers(pool), queues.load(pool), queues.work_h(pool)
        erlang_h = erlang_wait_h(servers, load, queues.trains_per_h, queues.delays[pool])
        if not self._has_pool_ranges:
            return (work_h == 0) | self._is_like_held_out(queues, pool, wait_h, erlang_h)
        least_load, most_load, _ = self._at_size(pool, f"{pool}_load", servers)
        least_ratio, most_ratio, _ = np.nan_to_num(self._at_size(pool, "wait_over_erlang", servers))
        negligible_h = _NEGLIGIBLE_WAIT * work_h
        never_fades = (most_ratio > _NOT_FROM_QUEUEING) & (
            self._at_size(pool, "wait_h", servers)[0] > negligible_h
        )
        return (work_h == 0) | (
            (1 - load >= _LEAST_IDLE_PART * (1 - most_load))
            & ~(never_fades & (load < _LEAST_IDLE_PART * least_load))
            & _is_plausible(wait_h, least_ratio * erlang_h, most_ratio * erlang_h, negligible_h)
        )

    def holds_limit_wait(self, queues: Queues, part: str, load: Floats, wait_h: Floats) -> NDArray[np.bool_]:
        """Whether the data supports each estimated wait for a track or a set."""
        most_load = self._at_size(part, f"{part}_load", 0)[1]
        most_ratio = np.nan_to_num(self._at_size(part, "wait_over_erlang", 0)[1])
        servers = np.maximum(queues.setting(LIMITS[part].key), 1)
        most_h = most_ratio * erlang_wait_h(servers, load, queues.trains_per_h)
        negligible_h = _NEGLIGIBLE_WAIT * (queues.work_h("crew") + queues.work_h("tippler"))
        is_reached = 1 - load >= _LEAST_IDLE_PART * (1 - most_load)
        return is_reached & _is_plausible(wait_h, 0 * most_h, most_h, negligible_h)

    def negligible_wait_h(self, queues: Queues, pool: PoolName) -> Floats:
        """At a size of pool where trains hardly waited: the longest wait seen, scaled as Erlang's."""
        servers, load, rate = queues.servers(pool), queues.load(pool), queues.trains_per_h
        longest_h, most_load = (self._at_size(pool, name, servers)[1] for name in ("wait_h", f"{pool}_load"))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = erlang_wait_h(servers, load, rate) / erlang_wait_h(
                servers, most_load, rate * most_load / load
            )
        return np.where(longest_h <= _NEGLIGIBLE_WAIT * queues.work_h(pool), longest_h * share, np.nan)

    def _is_like_held_out(
        self, queues: Queues, pool: PoolName, wait_h: Floats, erlang_h: Floats
    ) -> NDArray[np.bool_]:
        """A file of format 1 has no ranges by size, so its held-out points stand in for them."""
        servers, load, work_h = queues.servers(pool), queues.load(pool), queues.work_h(pool)
        rows = self._held_out.filter(pool=pool)
        sizes, loads, simulated_h = (
            rows[name].to_numpy() for name in ("servers", "load", "simulated_wait_h")
        )
        # The file does not say how long each point's work took, so take whichever is the more lenient.
        shortest_h, longest_h = self._ranges.get("crew_work_h" if pool == "crew" else "unloading_h", (1, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = simulated_h / erlang_wait_h(sizes, loads, loads * sizes)
        least_load, most_load, most_ratio = np.full((3, MAX_SERVERS + 1), np.nan)
        np.fmin.at(least_load, sizes, loads)
        np.fmax.at(most_load, sizes, loads)
        np.fmax.at(most_ratio, sizes, ratios / shortest_h)
        # Few points are held out, and the ratio strays furthest at light loads: hence the further margins.
        least_h = np.fmin.reduce(ratios / longest_h, initial=1) / _WILD_FACTOR * erlang_h
        most_h = (
            np.fmax(most_ratio[servers], 1) * np.where(load > most_load[servers], 1, _WILD_FACTOR) * erlang_h
        )
        is_among_them = (load >= least_load[servers]) & (load <= most_load[servers])
        return is_among_them | (load >= 1) | _is_plausible(wait_h, least_h, most_h, _NEGLIGIBLE_WAIT * work_h)

    def reasons_for_no_wait(self, queues: Queues, pool: PoolName, wait_h: Floats) -> Iterator[str]:
        """Why a pool that keeps up has no wait, for the first few sizes at which that is so."""
        servers, load, wait_h = np.broadcast_arrays(queues.servers(pool), queues.load(pool), wait_h)
        is_lacking = np.isnan(wait_h) & (load < 1)
        for size in np.unique(servers[is_lacking])[:3].tolist():
            found = load[is_lacking & (servers == size)].max()
            least, most, _ = self._at_size(pool, f"{pool}_load", size)
            if self._has_pool_ranges and np.isnan(most):
                yield f"The fit has no {pool} wait for a pool of {size}: it saw no such pool."
                continue
            if found < least or found > most:
                reason = f"it saw {_pool_of(size, pool)} only at loads of {least:.2f} to {most:.2f}"
            else:
                reason = "its formula gives a figure there that is unlike any in its data"
            yield f"The fit has no {pool} wait for {_pool_of(size, pool)} at a load of {found:.2f}: {reason}."

    def caveats(self, queues: Queues, values: Mapping[str, Floats], reasons: list[str]) -> list[str]:
        """How the yard and its `values` differ from the fit's, after the `reasons` for any missing wait."""
        said = list(reasons)
        if self._origin and queues.yards:
            # A formula that takes one key of the times as an input cannot tell what another key would do.
            takes_time_keys = any(is_time_key(name) for _, name in self._by_size if "." in name)
            if phrases := self._origin.differences(queues.yards, times_may_differ=not takes_time_keys):
                said.append(f"The fit was made on another kind of yard. Here, {'; '.join(phrases)}.")
        if phrases := self._breaches(queues, values):
            said.append(f"The fit was made on other conditions. Here, {'; '.join(phrases)}.")
        if said:
            remedy = wording(python="refit(scenario)", cli="`fastyard refit SCENARIO --out FILE`")
            said[-1] += f" Simulate this yard, or make a fit that covers it with {remedy}."
        return said

    def _breaches(self, queues: Queues, values: Mapping[str, Floats]) -> list[str]:
        """A phrase for each quantity that leaves its whole range, or else its range at some size of pool."""
        slack_share = 0.02 if self._has_pool_ranges else 0
        phrases = {
            name: _breach(name, values[name], *span, slack_share)
            for name, span in self._ranges.items()
            if name in values
        }
        for (pool, name), table in self._by_size.items():
            if pool not in POOLS or name not in values or phrases.get(name):
                continue
            servers, found = np.broadcast_arrays(queues.servers(pool), values[name])
            for size in np.unique(servers).tolist():
                low, high, points = table[:, size]
                slack_share = min(0.02 + _GAPS_AT_AN_END / points, 0.25)
                if phrase := _breach(name, found[servers == size], low, high, slack_share):
                    phrases[name] = f"with {_pool_of(size, pool)}, {phrase}"
        return [phrase for phrase in phrases.values() if phrase]


def _is_plausible(wait_h: Floats, least_h: Floats, most_h: Floats, negligible_h: Floats) -> NDArray[np.bool_]:
    return (wait_h <= _WILD_FACTOR * most_h + negligible_h) & (
        wait_h >= least_h / _WILD_FACTOR - negligible_h
    )
