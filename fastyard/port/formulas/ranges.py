"""Where fitted formulas hold: the ranges that their data covered, and what happens outside them."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.display import counted
from fastyard.errors import wording
from fastyard.port.formulas.base import Values, delay_of, erlang_wait_h
from fastyard.port.formulas.origin import Origin, is_time_key
from fastyard.port.rows.stages import Resource
from fastyard.port.rows.traffic import POOLS, PoolName, Traffic
from fastyard.port.rows.variations import Numbers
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
    of: Callable[[Traffic], Values]


QUANTITIES = {
    "crews": Quantity("the number of crews", lambda traffic: traffic.crews),
    "tipplers": Quantity("the number of tipplers", lambda traffic: traffic.tipplers),
    "trains_per_h": Quantity("the number of trains an hour", lambda traffic: traffic.trains_per_h),
    "crew_load": Quantity("the crew load", lambda traffic: traffic.load("crew")),
    "tippler_load": Quantity("the tippler load", lambda traffic: traffic.load("tippler")),
    "crew_work_h": Quantity("a train's crew work in hours", lambda traffic: traffic.work_h("crew")),
    "unloading_h": Quantity("a train's unloading in hours", lambda traffic: traffic.unloading_h),
    "arrival_cv": Quantity("the cv of arrivals", lambda traffic: traffic.arrival_cv),
    "arrival_service_cv": Quantity(
        "the cv of the arrival service", lambda traffic: traffic.arrival_service_cv
    ),
    "unloading_cv": Quantity("the cv of unloading", lambda traffic: traffic.unloading_cv),
    "departure_service_cv": Quantity(
        "the cv of the departure service", lambda traffic: traffic.departure_service_cv
    ),
    "unloading_ratio": Quantity(
        "unloading over crew work", lambda traffic: traffic.unloading_h / traffic.work_h("crew")
    ),
    "arrival_share": Quantity(
        "the arrival service's share of crew work",
        lambda traffic: traffic.arrival_service_h / traffic.work_h("crew"),
    ),
    "service_correlation": Quantity(
        "the correlation of a train's two crew services", lambda traffic: traffic.service_correlation
    ),
}


def quantities_of(traffic: Traffic, origin: Origin | None = None) -> dict[str, Numbers]:
    """Each of `QUANTITIES`, and each key that varied when a fit was made."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {name: np.asarray(quantity.of(traffic), np.float64) for name, quantity in QUANTITIES.items()}
    return values | (origin.key_values(traffic.yards) if origin and traffic.yards else {})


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


def breaches(traffic: Traffic, ranges: Ranges) -> list[str]:
    """A phrase for each quantity that leaves its range, with the value that lies furthest out."""
    values = quantities_of(traffic)
    return [phrase for name, span in ranges.items() if (phrase := _breach(name, values[name], *span))]


class Support:
    """What a fit's data can vouch for: its yard, its `ranges`, and its ranges for each size of pool."""

    def __init__(self, fit: "Fit") -> None:
        self._origin, self._held_out = fit.origin, fit.held_out
        self._ranges = {quantity: (low, high) for quantity, low, high in fit.ranges.iter_rows()}
        self._has_pool_ranges = not fit.pool_ranges.is_empty()
        # For each pool and quantity: the low end, the high end and the points, by the size of the pool.
        self._by_size: dict[tuple[str, str], Numbers] = {}
        for pool, servers, quantity, low, high, points in fit.pool_ranges.iter_rows():
            table = self._by_size.setdefault((pool, quantity), np.full((3, MAX_SERVERS + 1), np.nan))
            table[:, servers or 0] = low, high, points

    def _at_size(self, pool: str, quantity: str, servers: NDArray[np.int64] | int) -> Numbers:
        unknown = np.full((3, MAX_SERVERS + 1), np.nan)
        return self._by_size.get((pool, quantity), unknown)[:, servers]

    def holds_wait(self, traffic: Traffic, pool: PoolName, wait_h: Numbers) -> NDArray[np.bool_]:
        """Whether the data supports each of a pool's estimated waits."""
        servers, load, work_h = traffic.servers(pool), traffic.load(pool), traffic.work_h(pool)
        erlang_h = erlang_wait_h(servers, load, traffic.trains_per_h, delay_of(traffic, pool))
        if not self._has_pool_ranges:
            return (work_h == 0) | self._is_like_held_out(traffic, pool, wait_h, erlang_h)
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

    def holds_limit_wait(
        self, traffic: Traffic, limit: Resource, load: Numbers, wait_h: Numbers
    ) -> NDArray[np.bool_]:
        """Whether the data supports each estimated wait for a track or a set."""
        most_load = self._at_size(limit.part, limit.load, 0)[1]
        most_ratio = np.nan_to_num(self._at_size(limit.part, "wait_over_erlang", 0)[1])
        servers = np.maximum(traffic.setting(limit.key), 1)
        most_h = most_ratio * erlang_wait_h(servers, load, traffic.trains_per_h)
        negligible_h = _NEGLIGIBLE_WAIT * (traffic.work_h("crew") + traffic.work_h("tippler"))
        is_reached = 1 - load >= _LEAST_IDLE_PART * (1 - most_load)
        return is_reached & _is_plausible(wait_h, 0 * most_h, most_h, negligible_h)

    def negligible_wait_h(self, traffic: Traffic, pool: PoolName) -> Numbers:
        """At a size of pool where trains hardly waited: the longest wait seen, scaled as Erlang's."""
        servers, load, rate = traffic.servers(pool), traffic.load(pool), traffic.trains_per_h
        longest_h, most_load = (self._at_size(pool, name, servers)[1] for name in ("wait_h", f"{pool}_load"))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = erlang_wait_h(servers, load, rate) / erlang_wait_h(
                servers, most_load, rate * most_load / load
            )
        return np.where(longest_h <= _NEGLIGIBLE_WAIT * traffic.work_h(pool), longest_h * share, np.nan)

    def _is_like_held_out(
        self, traffic: Traffic, pool: PoolName, wait_h: Numbers, erlang_h: Numbers
    ) -> NDArray[np.bool_]:
        """A file of format 1 has no ranges by size, so its held-out points stand in for them."""
        servers, load, work_h = traffic.servers(pool), traffic.load(pool), traffic.work_h(pool)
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

    def reasons_for_no_wait(self, traffic: Traffic, pool: PoolName, wait_h: Numbers) -> Iterator[str]:
        """Why a pool that keeps up has no wait, for the first few sizes at which that is so."""
        servers, load, wait_h = np.broadcast_arrays(traffic.servers(pool), traffic.load(pool), wait_h)
        is_lacking = np.isnan(wait_h) & (load < 1)
        for size in np.unique(servers[is_lacking])[:3].tolist():
            found = load[is_lacking & (servers == size)].max()
            least, most, _ = self._at_size(pool, f"{pool}_load", size)
            if self._has_pool_ranges and np.isnan(most):
                yield f"The fit has no {pool} wait for a pool of {size}: it saw no such pool."
                continue
            pools = counted(size, f"{pool}s")
            if found < least or found > most:
                reason = f"it saw {pools} only at loads of {least:.2f} to {most:.2f}"
            else:
                reason = "its formula gives a figure there that is unlike any in its data"
            yield f"The fit has no {pool} wait for {pools} at a load of {found:.2f}: {reason}."

    def caveats(self, traffic: Traffic, values: Mapping[str, Numbers], reasons: list[str]) -> list[str]:
        """How the yard and its `values` differ from the fit's, after the `reasons` for any missing wait."""
        said = list(reasons)
        if self._origin and traffic.yards:
            # A formula that takes one key of the times as an input cannot tell what another key would do.
            takes_time_keys = any(is_time_key(name) for _, name in self._by_size if "." in name)
            if phrases := self._origin.differences(traffic.yards, times_may_differ=not takes_time_keys):
                said.append(f"The fit was made on another kind of yard. Here, {'; '.join(phrases)}.")
        if phrases := self._breaches(traffic, values):
            said.append(f"The fit was made on other conditions. Here, {'; '.join(phrases)}.")
        if said:
            remedy = wording(python="refit(scenario)", cli="`fastyard refit SCENARIO --out FILE`")
            said[-1] += f" Simulate this yard, or make a fit that covers it with {remedy}."
        return said

    def _breaches(self, traffic: Traffic, values: Mapping[str, Numbers]) -> list[str]:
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
            servers, found = np.broadcast_arrays(traffic.servers(pool), values[name])
            for size in np.unique(servers).tolist():
                low, high, points = table[:, size]
                slack_share = min(0.02 + _GAPS_AT_AN_END / points, 0.25)
                if phrase := _breach(name, found[servers == size], low, high, slack_share):
                    phrases[name] = f"with {counted(size, pool + 's')}, {phrase}"
        return [phrase for phrase in phrases.values() if phrase]


def _is_plausible(
    wait_h: Numbers, least_h: Numbers, most_h: Numbers, negligible_h: Numbers
) -> NDArray[np.bool_]:
    return (wait_h <= _WILD_FACTOR * most_h + negligible_h) & (
        wait_h >= least_h / _WILD_FACTOR - negligible_h
    )
