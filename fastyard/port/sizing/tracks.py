"""The tracks to build: the fewest that pass the limits, and how many of them are kept for empty trains.

A yard's size and split are searched together, since a larger yard with the wrong split can be worse than a
smaller one. Every split of a size gets a glance, and the hopeful ones are then judged, best first.
"""

from typing import NamedTuple

import numpy as np

from fastyard.port.scenario import MAX_TRACKS
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, fewest, together

SMALLEST_YARD = 2  # a track for a loaded train, and one for an empty train

_MOST_SPLITS = 16  # of one size at a time. A larger yard's splits are narrowed down in rounds
# A split that uses more of a limit at a glance would need a long run to pass, so it is not tried first.
_COMFORTABLE_SHARE = 0.85


class Built(NamedTuple):
    """The verdicts on the tracks to build, and on the best split of one track fewer."""

    verdict: Verdict
    one_fewer: Verdict | None

    @property
    def close_call(self) -> bool:
        """Whether a longer run might give a track more or fewer."""
        return self.verdict.close_call or bool(self.one_fewer and self.one_fewer.close_call)


def yard_to_build(judge: Judge, design: Yard, effort: Effort = Effort.SHORT) -> Steps[Built | None]:
    """The fewest tracks with which a design passes, or None if it fails with unlimited tracks.

    The answer rests on a run of at least that effort. With `FULL`, its close calls get a long run.
    """
    unlimited = yield from judge.judging_one(design.unlimited, most=effort.if_close)
    if not unlimited.passes or (tracks := (yield from fewest_tracks(judge, unlimited))) is None:
        return None

    def best_of(size: int) -> Steps[Verdict]:
        return best_split(judge, design._replace(tracks=size), effort)

    sizes = yield from together(best_of(size) for size in range(max(tracks - 1, SMALLEST_YARD), tracks + 1))
    while sizes[0].passes and (least := sizes[0].yard.tracks or 0) > SMALLEST_YARD:
        sizes.insert(0, (yield from best_of(least - 1)))
    while not any(size.passes for size in sizes):
        if tracks >= _ample_tracks(unlimited):
            return None
        sizes.append((yield from best_of(tracks := tracks + 1)))
    first = [size.passes for size in sizes].index(True)
    return Built(sizes[first], sizes[first - 1] if first else None)


def fewest_tracks(judge: Judge, unlimited: Verdict, kept: int | None = None) -> Steps[int | None]:
    """The fewest tracks that pass with any split, or with that many kept for empties."""

    def judged(tracks: int) -> Steps[Verdict]:
        yard = unlimited.yard._replace(tracks=tracks, tracks_for_empties=kept)
        return judge.judging_one(yard) if kept else best_split(judge, yard)

    # A train is held outside about as often as the yard would otherwise have been full.
    too_few, in_use = kept or SMALLEST_YARD - 1, unlimited.metrics["tracks"]
    return fewest(
        judged, too_few, max(in_use, too_few) + 1, min(_ample_tracks(unlimited) + too_few, MAX_TRACKS)
    )


def _ample_tracks(unlimited: Verdict) -> int:
    """Twice as many as were ever occupied, so that such a yard is as good as unlimited."""
    return min(2 * len(unlimited.metrics["tracks_share"]), MAX_TRACKS)


def best_split(judge: Judge, size: Yard, effort: Effort = Effort.SHORT) -> Steps[Verdict]:
    """Of the splits of these tracks that clearly pass, that with the shortest stay; or else the safest."""
    screened, comfortable = (yield from _screened(judge, size)), _COMFORTABLE_SHARE
    if effort >= Effort.FULL and (hopeful := [one.yard for one in screened if not one.clearly_fails]):
        screened, comfortable = (yield from judge.judging(hopeful, Effort.SHORT, Effort.SHORT)), 1
    latest = {one.yard: one for one in sorted(screened, key=lambda one: _preference(one, comfortable))}
    while hopeful := [yard for yard, one in latest.items() if not one.clearly_fails]:
        # Once a split is found to be a close call, the safest is the likeliest to settle the matter.
        is_in_doubt = any(
            one.close_call and one.effort >= max(effort, Effort.MEDIUM) for one in latest.values()
        )
        easy = [yard for yard in hopeful if latest[yard].limit_share <= comfortable and not is_in_doubt]
        verdict = (
            latest[easy[0]]
            if easy
            else min(map(latest.__getitem__, hopeful), key=lambda one: one.limit_share)
        )
        if verdict.effort >= (effort.if_close if verdict.close_call else effort):
            return verdict
        longer = Effort(max(verdict.effort + 1, effort if easy else 0))
        latest[verdict.yard] = yield from judge.judging_one(verdict.yard, longer, longer)
    return min(latest.values(), key=lambda one: one.limit_share)


def _preference(verdict: Verdict, comfortable: float = 1) -> tuple[bool, float, int | None]:
    """Splits within that share of their limits come first, by their stay. The others follow, safest first."""
    is_tight = verdict.limit_share > comfortable
    return (
        is_tight,
        verdict.limit_share if is_tight else verdict.metrics["stay_h"],
        verdict.yard.tracks_for_empties,
    )


def _screened(judge: Judge, size: Yard) -> Steps[list[Verdict]]:
    """A glance at each split of one size."""
    assert size.tracks
    least, most = 1, size.tracks - 1
    verdicts: dict[int, Verdict] = {}
    while True:
        is_whole = most - least < _MOST_SPLITS
        spread = range(least, most + 1) if is_whole else np.geomspace(least, most, _MOST_SPLITS).round()
        splits = sorted({int(kept) for kept in spread})
        yards = [size._replace(tracks_for_empties=kept) for kept in splits]
        found = yield from judge.judging(yards, Effort.GLANCE, Effort.GLANCE)
        verdicts |= dict(zip(splits, found, strict=True))
        if is_whole:
            return list(verdicts.values())
        best = found.index(min(found, key=_preference))
        least, most = splits[max(best - 1, 0)], splits[min(best + 1, len(splits) - 1)]
