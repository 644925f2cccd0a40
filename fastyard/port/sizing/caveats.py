"""What a reader must know before trusting a recommendation."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from fastyard.display import format_value, label
from fastyard.port.scenario import MAX_SERVERS
from fastyard.port.sizing.fuzzy import Goals
from fastyard.port.sizing.ranking import LIMITED, LOADS, floats
from fastyard.port.sizing.search import POOL_KEYS, Search
from fastyard.port.sizing.tracks import SMALLEST_YARD

_MOST_NAMED = 6
# At a greater load, waits are so long that a design is hardly ever chosen.
_LOAD_OF_A_RIVAL = 0.9

_LIMITS = {
    "max_crew_wait_h": "the wait for crews exceeds sizing.max_crew_wait_h",
    "max_tippler_wait_h": "the wait for tipplers exceeds sizing.max_tippler_wait_h",
    "max_tracks": "the mean of occupied tracks exceeds sizing.max_tracks",
    "outside_wait_h": "the waits, with that outside the yard, exceed their two limits added",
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
    """As in `50 Mt, arrivals cv 0.7`."""
    tonnes, *others = (_briefly(row[key]) for key in keys)
    return ", ".join(
        [f"{tonnes} Mt", *(f"{label(key)} {value}" for key, value in zip(keys[1:], others, strict=True))]
    )


def _briefly(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else format_value(value)


def nearest_in_words(row: Mapping[str, Any]) -> str:
    """A sentence on the nearest design of a case that has no feasible one."""
    pools = " and ".join(counted(row[f"nearest_{pool}"], pool) for pool in POOL_KEYS)
    return f"The nearest has {pools}, where {limit_in_words(row['binding_limit'])}."


def counted(count: int, plural: str) -> str:
    """As in `1 crew` and `4 crews`."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def design_caveats(
    search: Search, designs: pl.DataFrame, judged: pl.DataFrame, max_servers: int
) -> Iterator[str]:
    """A sentence for each doubt, naming the cases that it touches."""
    keys = search.cases.columns[1:]
    unmet = designs.filter(pl.col("crews").is_null())
    for row in unmet.head(_MOST_NAMED).iter_rows(named=True):
        yield f"At {case_name(row, keys)}, no design is feasible. {nearest_in_words(row)}"
    if unmet.height > _MOST_NAMED:
        yield f"In {counted(unmet.height - _MOST_NAMED, 'more cases')}, no design is feasible."

    for holds, doubt in (*_edges(search, designs, max_servers), *_doubts(search, judged)):
        # Each way of sizing has its own columns.
        if set(holds.meta.root_names()) <= set(designs.columns) and (rows := designs.filter(holds)).height:
            names = [case_name(row, keys) for row in rows.head(_MOST_NAMED).iter_rows(named=True)]
            names += [counted(rows.height - len(names), "more cases")] * (rows.height > len(names))
            listed = (", " if len(keys) == 1 else "; ").join(names[:-1])
            yield f"At {listed}{' and ' * bool(listed)}{names[-1]}, {doubt}"
    if search.scenario.yard.tracks or "yard_tracks" in keys:
        yield "yard.tracks limits the yard, so tracks counts only those in use. Unset it to size the yard."


def _edges(search: Search, designs: pl.DataFrame, max_servers: int) -> Iterator[tuple[pl.Expr, str]]:
    for pool, key in POOL_KEYS.items():
        least, most = int(search.points.columns[key].min()), int(search.points.columns[key].max())
        chosen = pl.max_horizontal({pool, f"robust_{pool}"}.intersection(designs.columns))
        widen = f"Widen {key} in [sweep]."
        remedy = "The formulas cover no more." if most == max_servers else widen
        if least < most < MAX_SERVERS:
            yield (
                chosen == most,
                f"the design has the most {pool} searched, so more might be better. {remedy}",
            )
        if 1 < least < most:
            # One fewer cannot be better if it would be overloaded.
            fewer_keep_up = pl.col(f"{pool[:-1]}_load") * least < least - 1
            yield (
                (pl.col(pool) == least) & fewer_keep_up,
                f"the design has the fewest {pool} searched, so fewer might be better. {widen}",
            )


def _doubts(search: Search, judged: pl.DataFrame) -> Iterator[tuple[pl.Expr, str]]:
    settle = "Raise run.replications to settle it."
    yield (
        pl.col("satisfaction") == 0,
        "even the best design has a satisfaction of 0, so it wins only on its other memberships. "
        "Check sizing.utilisation and sizing.stay_factor.",
    )
    if "beyond_fit" in judged.columns:
        busiest = pl.max_horizontal({*LOADS, "yard_load"}.intersection(judged.columns))
        yield (
            pl.col("case").is_in(judged.filter("beyond_fit", busiest < _LOAD_OF_A_RIVAL)["case"].to_list()),
            "some designs were passed over, because the fit's data supports no wait for them. One of them "
            "might be better. Size by simulation, or make a fit that covers them.",
        )
    yield ~pl.col("stable"), "the design is overloaded in truth, though the formulas accept it."
    yield (
        ~pl.col("gap_exceeds_noise") & (pl.col("gap") > 0),
        f"the lead over the runner-up is within the noise of the simulation. {settle}",
    )
    yield (
        pl.col("case").is_in(_on_the_edge_of_a_limit(search, judged)),
        f"the choice hangs on a limit that lies within the noise of the simulation. {settle}",
    )
    yield (
        pl.col("confirmed_tracks") > pl.col("tracks").clip(lower_bound=SMALLEST_YARD),
        "a yard with no room to overflow needs the confirmed tracks: with fewer it fills, and delays trains "
        "by more than [sizing] allows.",
    )
    yield (
        pl.col("confirmed_tracks").is_null() & pl.col("crews").is_not_null(),
        "no number of tracks is confirmed: simulated in a finite yard, the design breaks the limits.",
    )
    yield (
        pl.col("robust_crews").is_null(),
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
    if "stay_h_low" not in judged.columns:
        return []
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
