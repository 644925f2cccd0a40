"""What a reader must know before trusting a recommendation."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastyard.display import counted, format_value, label
from fastyard.errors import argument
from fastyard.port.formulas import Formulas, Queues, caveats_of
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.sizing.fuzzy import Goals
from fastyard.port.sizing.ranking import LIMITED, LOADS, floats
from fastyard.port.sizing.robust import absolute_and_swept
from fastyard.port.sizing.search import POOL_KEYS, Search, busy_servers, most_rostered

_MOST_NAMED = 6
# At a greater load, waits are so long that a design is hardly ever chosen.
_LOAD_OF_A_RIVAL = 0.9

_LIMITS = {
    "max_crew_wait_h": "the wait for crews exceeds sizing.max_crew_wait_h",
    "max_tippler_wait_h": "the wait for tipplers exceeds sizing.max_tippler_wait_h",
    "max_tracks": "the mean of occupied tracks exceeds sizing.max_tracks",
    "outside_wait_h": (
        "the total wait, including the wait outside the yard, exceeds "
        "sizing.max_crew_wait_h + sizing.max_tippler_wait_h"
    ),
    "crew_load": "the crews cannot keep up",
    "tippler_load": "the tipplers cannot keep up",
    "yard_load": "the yard has too few tracks to keep up",
    "fit_range": "the fit's data supports no wait",
    "confidence": "too few draws have a feasible design to reach sizing.confidence",
}


def limit_in_words(binding_limit: str) -> str:
    """A clause that says how that limit is broken."""
    return _LIMITS[binding_limit]


def case_name(row: Mapping[str, Any], keys: Sequence[str]) -> str:
    """As in `50 Mt, arrivals cv 0.7`, or `21.19 Mt (0.806 trains an hour)`."""
    tonnes_key, *others = keys
    demand = f"{float(f'{row[tonnes_key]:.4g}'):g} Mt"
    if "trains_per_h" in others:
        others.remove("trains_per_h")
        demand += f" ({row['trains_per_h']:.3g} trains an hour)"
    return ", ".join([demand, *(f"{label(key)} {_briefly(row[key])}" for key in others)])


def _briefly(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else format_value(value)


def nearest_in_words(row: Mapping[str, Any]) -> str:
    """A sentence on the nearest design of a case that has no feasible one."""
    pools = " and ".join(counted(row[f"nearest_{pool}"], pool) for pool in POOL_KEYS)
    return f"The nearest has {pools}, where {limit_in_words(row['binding_limit'])}."


def _at(rows: pl.DataFrame, keys: Sequence[str]) -> str:
    """As in `At 30 Mt, 40 Mt and 50 Mt`."""
    names = [case_name(row, keys) for row in rows.head(_MOST_NAMED).iter_rows(named=True)]
    if rows.height > len(names):
        names.append(counted(rows.height - len(names), "more cases"))
    separator, last_separator = (", ", " and ") if len(keys) == 1 else ("; ", "; and ")
    listed = separator.join(names[:-1])
    return f"At {listed}{last_separator}{names[-1]}" if listed else f"At {names[-1]}"


def overload_caveats(search: Search, passed_over: pl.DataFrame) -> Iterator[str]:
    """A sentence on the cases whose design from the paper's procedure could not be recommended."""
    if passed_over.height:
        yield (
            f"{_at(search.cases.join(passed_over, 'case', 'semi'), search.cases.columns[1:])}, the design "
            "that the published formulas choose is overloaded in truth. The smallest larger design that "
            "keeps up, if there is one, is shown in its place. Check it by simulation."
        )


def method_caveats(
    scenario: Scenario, search: Search, formulas: Formulas | None, designs: pl.DataFrame, *, builds: bool
) -> Iterator[str]:
    """A sentence for each part of the scenario that this way of sizing does not follow."""
    for pool, key in POOL_KEYS.items():
        if key not in scenario.sweep:
            yield f"{key} was not swept, so no other number of {pool} was tried."
    if ignored := [key for key in scenario.uncertainty if key in POOL_KEYS.values()]:
        yield f"Sizing chooses {' and '.join(ignored)} itself, so it ignores that part of [uncertainty]."
    for key in absolute_and_swept(scenario):
        yield (
            f"[uncertainty] gives {key} in absolute terms, so its draws ignore the values in [sweep]. "
            "Use plus_minus_pct or relative = true to vary around each of them."
        )
    if formulas is None:
        return
    if formulas.name == "published" and scenario.uncertainty:
        yield "The paper's procedure makes its own draws, and ignores [uncertainty]."
    points = search.points_of(
        designs.select("case", *(pl.coalesce(pool, f"nearest_{pool}") for pool in POOL_KEYS))
    )
    yield from caveats_of(
        next(points.scenarios(search.scenario)), formulas, Queues.at(search.scenario, points)
    )
    if not builds:
        yield (
            "Formulas know only the mean of occupied tracks, and a yard so small is often full. To find the "
            f"tracks to build, add {argument('confirm_tracks', True)}, or size by simulation."
        )


def design_caveats(
    search: Search, designs: pl.DataFrame, judged: pl.DataFrame, max_servers: int, *, builds: bool
) -> Iterator[str]:
    """A sentence for each doubt, naming the cases that it touches."""
    keys = search.cases.columns[1:]
    unmet = designs.filter(pl.col("crews").is_null())
    for row in unmet.head(_MOST_NAMED).iter_rows(named=True):
        yield f"At {case_name(row, keys)}, no design is feasible. {nearest_in_words(row)}"
    if unmet.height > _MOST_NAMED:
        yield f"In {counted(unmet.height - _MOST_NAMED, 'more cases')}, no design is feasible."

    for holds, doubt in (*_edges(search, designs, max_servers), *_doubts(search, judged, builds)):
        if (rows := designs.filter(holds)).height:
            yield f"{_at(rows, keys)}, {doubt}"
    if search.scenario.yard.tracks or "yard_tracks" in keys:
        yield (
            "yard.tracks is set, so crews and tipplers are chosen for a yard of that size, and it is priced "
            "at that size. Unset yard.tracks to choose them freely."
        )


def _edges(search: Search, designs: pl.DataFrame, max_servers: int) -> Iterator[tuple[pl.Expr, str]]:
    for pool, key in POOL_KEYS.items():
        least, most = int(search.points.columns[key].min()), int(search.points.columns[key].max())
        chosen = pl.max_horizontal(pool, f"robust_{pool}")
        widen = f"Widen {key} in [sweep]."
        remedy = "The formulas cover no more." if most == max_servers else widen
        useful = (pool == "crews" and most_rostered(search.scenario, search.points)) or MAX_SERVERS
        if least < most < useful:
            yield (
                chosen == most,
                f"the design has the most {pool} searched, so more might be better. {remedy}",
            )
        if 1 < least < most:
            # One fewer cannot be better if it would be overloaded.
            busy = busy_servers(search.scenario, search.points)[pool]
            fewer_keep_up = pl.col("case").is_in(np.unique(search.case[busy < least - 1]).tolist())
            yield (
                (pl.col(pool) == least) & fewer_keep_up,
                f"the design has the fewest {pool} searched, so fewer might be better. {widen}",
            )


def _doubts(search: Search, judged: pl.DataFrame, builds: bool) -> Iterator[tuple[pl.Expr, str]]:
    has_draws = pl.col("unmet_share").is_not_null() & pl.col("overloaded_share").is_null()
    settle = "Raise run.replications to settle it."
    yield (
        pl.col("satisfaction") == 0,
        "even the best design has a satisfaction of 0, so it is only the one that misses by least. "
        "Check sizing.utilisation and sizing.stay_factor.",
    )
    unknown = judged.filter("beyond_fit", pl.max_horizontal(*LOADS, "yard_load") < _LOAD_OF_A_RIVAL)
    yield (
        pl.col("case").is_in(unknown["case"].to_list()),
        "some designs were passed over, because the fit's data supports no wait for them. One of them "
        "might be better. Size by simulation, or make a fit that covers them.",
    )
    yield (
        ~pl.col("gap_exceeds_noise") & (pl.col("gap") > 0),
        f"the lead over the runner-up is within the noise of the simulation. {settle}",
    )
    yield (
        pl.col("case").is_in(_on_the_edge_of_a_limit(search, judged)),
        f"the choice hangs on a limit that lies within the noise of the simulation. {settle}",
    )
    yield (
        pl.col("tracks_within_noise"),
        "the tracks to build are a close call: even after more replications, a limit lies inside the 95% "
        "interval of that yard, or of the yard with one track fewer. Raise run.trains to settle it.",
    )
    yield (
        pl.col("confirmed_tracks").is_null() & pl.col("crews").is_not_null() & builds,
        "there is no yard to build: when it is simulated, the design breaks the limits with any "
        "number of tracks.",
    )
    yield (
        pl.col("robust_crews").is_null() & has_draws,
        "too few draws of [uncertainty] have a feasible design to reach sizing.confidence. "
        "Widen yard.crews and yard.tipplers in [sweep].",
    )
    yield (
        pl.col("robust_feasible_probability") < search.scenario.sizing.confidence,
        "the robust design as a whole is within the limits less often than sizing.confidence, "
        "though each of its numbers reaches it.",
    )


def _on_the_edge_of_a_limit(search: Search, judged: pl.DataFrame) -> list[int]:
    """The cases where a design at least as satisfying as the best has a limit inside its interval."""
    best = pl.col("satisfaction").filter(pl.col("rank") == 1).first().over("case").fill_null(-1)
    rivals = judged.filter((pl.col("rank") == 1) | (pl.col("satisfaction") > best))
    if rivals.is_empty():
        return []
    goals = Goals.of(search.scenario, search.points.take(rivals["point"].to_numpy()))
    low, high = (
        pl.DataFrame(goals.limit_shares(*(floats(rivals, name + end) for name in LIMITED))).max_horizontal()
        for end in ("_low", "_high")
    )
    return rivals.filter((low <= 1) & (high > 1))["case"].to_list()
