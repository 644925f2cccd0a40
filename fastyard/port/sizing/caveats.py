"""What a reader must know before trusting a recommendation."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fastyard.display import as_given, counted, label
from fastyard.errors import Caveat, argument
from fastyard.port.formulas import Formulas, caveats_of
from fastyard.port.scenario import MAX_SERVERS
from fastyard.port.sizing import causes
from fastyard.port.sizing.robust import absolute_and_swept
from fastyard.port.sizing.search import POOL_KEYS, Search, Source, busy_servers, most_rostered
from fastyard.port.summary import pools_in_words

_MOST_NAMED = 6
# At a greater load, waits are so long that a design is hardly ever chosen.
_LOAD_OF_A_RIVAL = 0.9


TRACKS_NOT_JUDGED = Caveat(
    "tracks-not-judged",
    "These formulas do not know how many trains the yard's tracks hold outside, or how much they lengthen "
    "the stay, so those two limits were not applied. The yard may fail them: check it by simulation.",
)


def case_name(row: Mapping[str, Any], keys: Sequence[str]) -> str:
    """As in `50 Mt, arrivals cv 0.7`, or `21.19 Mt (0.806 trains an hour)`."""
    tonnes_key, *others = keys
    demand = f"{float(f'{row[tonnes_key]:.4g}'):g} Mt"
    if "trains_per_h" in others:
        others.remove("trains_per_h")
        demand += f" ({row['trains_per_h']:.3g} trains an hour)"
    return ", ".join([demand, *(f"{label(key)} {as_given(row[key])}" for key in others)])


def nearest_in_words(row: Mapping[str, Any]) -> str:
    """A sentence on the nearest design of a case that has no feasible one."""
    return f"The nearest has {pools_in_words(row, 'nearest_')}, where {row['reason']}."


def fleet_in_words(row: Mapping[str, Any]) -> str:
    """A clause on a case that has `fewest_sets`."""
    pools = pools_in_words(row, "fewest_sets_")
    return f"the fleet is what binds: with {row['fewest_sets']:,} sets, {pools} would do"


def _at(rows: pl.DataFrame, keys: Sequence[str]) -> str:
    """As in `At 30 Mt, 40 Mt and 50 Mt`."""
    names = [case_name(row, keys) for row in rows.head(_MOST_NAMED).iter_rows(named=True)]
    if rows.height > len(names):
        names.append(counted(rows.height - len(names), "more cases"))
    separator, last_separator = (", ", " and ") if len(keys) == 1 else ("; ", "; and ")
    listed = separator.join(names[:-1])
    return f"At {listed}{last_separator}{names[-1]}" if listed else f"At {names[-1]}"


def of_method(
    found: Source,
    search: Search,
    formulas: Formulas | None,
    designs: pl.DataFrame,
    passed_over: pl.DataFrame,
    *,
    builds: bool,
) -> Iterator[Caveat]:
    """A caveat for each part of the scenario that this way of sizing does not follow."""
    scenario = found.scenario
    if found.store and found.store.shortfall and not formulas:
        yield Caveat("sweep-incomplete", found.store.shortfall)
    if passed_over.height:
        yield Caveat(
            "published-overload",
            f"{_at(search.cases.join(passed_over, 'case', 'semi'), search.cases.columns[1:])}, the design "
            "that the published formulas choose is overloaded in truth. The smallest larger design that "
            "keeps up, if there is one, is shown in its place. Check it by simulation.",
        )
    for pool, key in POOL_KEYS.items():
        if key not in scenario.sweep:
            yield Caveat("pool-not-swept", f"{key} was not swept, so no other number of {pool} was tried.")
    if ignored := " and ".join(key for key in scenario.uncertainty if key in POOL_KEYS.values()):
        said = f"Sizing chooses {ignored} itself, so it ignores that part of [uncertainty]."
        yield Caveat("uncertainty-ignored", said)
    for key in absolute_and_swept(scenario):
        yield Caveat(
            "absolute-uncertainty",
            f"[uncertainty] gives {key} in absolute terms, so its draws ignore the values in [sweep]. "
            "Use plus_minus_pct or relative = true to vary around each of them.",
        )
    if any(yard.tracks for yard in search.own_yards):
        yield Caveat(
            "own-tracks",
            "yard.tracks is set, so crews and tipplers are chosen for a yard of that size, and it is priced "
            "at that size. Nor is yard.tracks_for_empties searched. Unset yard.tracks to choose freely.",
        )
    elif not (builds or formulas) and designs["cheapest_tracks"].count() + designs["robust_tracks"].count():
        yield Caveat(
            "tracks-not-judged",
            "The cheapest and the robust design were judged with unlimited tracks, and show only the tracks "
            f"in use. A yard so small may break the limits: size it with {argument('confirm_tracks', True)}.",
        )
    if formulas is None:
        return
    if formulas.name == "published" and scenario.uncertainty:
        said = "The paper's procedure makes its own draws, and ignores [uncertainty]."
        yield Caveat("uncertainty-ignored", said)
    points = search.points_of(
        designs.select("case", *(pl.coalesce(pool, f"nearest_{pool}") for pool in POOL_KEYS))
    )
    yield from caveats_of(next(points.scenarios(search.scenario)), points, formulas)
    if not builds:
        yield Caveat(
            "mean-tracks-only",
            "Formulas know only the mean of occupied tracks, and a yard so small is often full. To find the "
            f"tracks to build, add {argument('confirm_tracks', True)}, or size by simulation.",
        )


def of_designs(
    search: Search, formulas: Formulas | None, designs: pl.DataFrame, ranked: pl.DataFrame, *, builds: bool
) -> Iterator[Caveat]:
    """A caveat for each doubt, naming the cases that it touches."""
    keys = search.cases.columns[1:]
    unmet = designs.filter(pl.col("crews").is_null())
    sentences = [
        f"At {case_name(row, keys)}, no design is feasible. {nearest_in_words(row)}"
        for row in unmet.head(_MOST_NAMED).iter_rows(named=True)
    ]
    if unmet.height > _MOST_NAMED:
        sentences.append(f"In {counted(unmet.height - _MOST_NAMED, 'more cases')}, no design is feasible.")
    yield from (Caveat("no-feasible-design", said) for said in sentences)
    for row in designs.drop_nulls("fewest_sets").head(_MOST_NAMED).iter_rows(named=True):
        yield Caveat("fleet-binds", f"At {case_name(row, keys)}, {fleet_in_words(row)}.")
    if ranked.filter("feasible", search.has_own_tracks(ranked))["held_outside_share"].null_count():
        yield TRACKS_NOT_JUDGED
    swamped = designs.filter(pl.col("peak_month_load") >= 1)
    if swamped.height:
        months = causes.worst_months(next(search.points_of(swamped).scenarios(search.scenario)))
        yield Caveat(
            "month-overloaded",
            f"{_at(swamped, keys)}, the design is overloaded {months}, so a backlog grows for weeks, "
            "though the year's means keep within the limits.",
        )

    for holds, doubt in (*_edges(search, formulas), *_doubts(search, ranked, builds)):
        if (rows := designs.filter(holds)).height:
            yield Caveat(doubt.code, f"{_at(rows, keys)}, {doubt}")


def _edges(search: Search, formulas: Formulas | None) -> Iterator[tuple[pl.Expr, Caveat]]:
    for pool, key in POOL_KEYS.items():
        least, most = int(search.points.columns[key].min()), int(search.points.columns[key].max())
        widen = f"Widen {key} in [sweep]."
        remedy = "The formulas cover no more." if formulas and most == formulas.max_servers else widen
        useful = (pool == "crews" and most_rostered(search.scenario, search.points)) or MAX_SERVERS
        # One fewer cannot be better if it would be overloaded.
        busy = busy_servers(search.scenario, search.points)[pool]
        fewer_keep_up = pl.col("case").is_in(np.unique(search.case[busy < least - 1]).tolist())
        for design, columns, better in (
            ("design", pl.col(pool, f"robust_{pool}"), "better"),
            ("cheapest design", pl.col(f"cheapest_{pool}"), "cheaper"),
        ):
            if least < most < useful:
                said = f"the {design} has the most {pool} searched, so more might be {better}. {remedy}"
                yield pl.max_horizontal(columns) == most, Caveat("edge-of-range", said)
            if 1 < least < most:
                said = f"the {design} has the fewest {pool} searched, so fewer might be {better}. {widen}"
                yield (pl.min_horizontal(columns) == least) & fewer_keep_up, Caveat("edge-of-range", said)


def _doubts(search: Search, ranked: pl.DataFrame, builds: bool) -> Iterator[tuple[pl.Expr, Caveat]]:
    beyond_fit = ranked.filter(pl.col("load") < _LOAD_OF_A_RIVAL, binding_limit="fit_range")
    has_draws = pl.col("unmet_share").is_not_null() & pl.col("overloaded_share").is_null()
    is_swept = "sizing_confidence" in search.cases.columns
    confidence = pl.col("sizing_confidence") if is_swept else search.scenario.sizing.confidence
    or_sets = ", or add train sets" if search.scenario.fleet else ""
    settle = "Raise run.replications to settle it."
    doubts = {
        Caveat(
            "zero-satisfaction",
            "even the best design has a satisfaction of 0, so it is only the one that misses by least. "
            "Check sizing.utilisation and sizing.stay_factor.",
        ): pl.col("satisfaction") == 0,
        Caveat(
            "designs-beyond-fit",
            "some designs were passed over, because the fit's data supports no wait for them. One of them "
            "might be better. Size by simulation, or make a fit that covers them.",
        ): pl.col("case").is_in(beyond_fit["case"].to_list()),
        Caveat(
            "close-runner-up", f"the lead over the runner-up is within the noise of the simulation. {settle}"
        ): ~pl.col("gap_exceeds_noise") & (pl.col("gap") > 0),
        Caveat(
            "close-limit",
            f"the choice hangs on a limit that lies within the noise of the simulation. {settle}",
        ): pl.col("limit_within_noise"),
        Caveat(
            "close-tracks",
            "the tracks to build are a close call: even after more replications, a limit lies inside the 95% "
            "interval of that yard, or of the yard with one track fewer. Raise run.trains to settle it.",
        ): pl.col("tracks_within_noise"),
        Caveat(
            "no-yard-to-build",
            "there is no yard to build: when it is simulated, the design breaks the limits with any "
            "number of tracks.",
        ): pl.col("confirmed_tracks").is_null() & pl.col("crews").is_not_null() & builds,
        Caveat(
            "no-robust-design",
            "too few draws of [uncertainty] have a feasible design to reach sizing.confidence. "
            f"Widen yard.crews and yard.tipplers in [sweep]{or_sets}.",
        ): pl.col("robust_crews").is_null() & has_draws,
        Caveat(
            "robust-falls-short",
            "the robust design as a whole is within the limits less often than sizing.confidence, "
            "though each of its numbers reaches it.",
        ): pl.col("robust_feasible_probability") < confidence,
    }
    return ((holds, doubt) for doubt, holds in doubts.items())
