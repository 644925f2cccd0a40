"""What `size` gives back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastyard.blocks import Block
from fastyard.port.sizing import summary
from fastyard.port.sizing.frames import Findings
from fastyard.printing import Printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Recommendation(Printable, Findings):
    """The yard to build for each case, and the evidence for it.

    A *case* is one combination of the swept keys other than crews and tipplers: usually, a yearly tonnage.
    Every frame starts with `case`, its number from 0, and then the columns named in `keys`. A frame always
    has the same columns, which the notes list; one that does not apply is null. A swept `yard.tracks` is
    called `yard_tracks`, and a swept `yard.tracks_for_empties` is called `yard_tracks_for_empties`.

    Attributes
    ----------
    using : str
        The method: "simulation", "surrogate", "refit" or "published".
    keys : tuple of str
        The columns that tell the cases apart. The first is `mt_per_year`.
    designs : polars.DataFrame
        A row a case. The answer is `crews`, `tipplers`, and `confirmed_tracks`, the tracks to build, of which
        `tracks_for_empties` are kept for empty trains. All are null if no design is feasible.
    candidates : polars.DataFrame
        A row for each design that was searched, with its scores and its rank.
    probabilities : polars.DataFrame
        The `probability` that each `count` of each `resource` suffices. It is empty unless inputs were drawn.
    caveats : tuple of str
        What to know before trusting the answer. Each was also raised as a `FastyardWarning`.
    scenario : Scenario
        The scenario as it was sized. Its `[sweep]` holds the ranges that were searched.
    neighbours : polars.DataFrame
        The yard to build with one crew or one tippler more or fewer than recommended.
    yards : polars.DataFrame
        The recommended crews and tipplers with a few tracks more or fewer. A larger yard keeps as many tracks
        for empties as the yard to build, if it passes so. Any other has its best split.

    Notes
    -----
    The columns of `designs`, of which the other frames have some:

    - `confirmed_stay_h`, `confirmed_held_outside_share`: how the yard to build runs.
    - `headroom_mt_per_year`, with `_low` and `_high`: the most at which that yard passes. Beyond it,
      `headroom_binding_limit` is broken, as `headroom_reason` says. Queues grow without end from
      `overload_mt_per_year`.
    - `tracks_within_noise`, `limit_within_noise`: whether the tracks, or a leading design's verdict, are a
      close call.
    - `tracks`: the tracks in use, which suffice for `sizing.track_service_level` of the time if there is
      somewhere to overflow. Formulas round the mean up. `finite_stay_h` and `finite_outside_wait_h` are those
      of a yard of just so many, with one kept for empties.
    - `satisfaction` and the three memberships; the loads, utilisations and waits, `stay_h`, `tracks_mean` and
      `tracks_share`: the design before its tracks are sized. A candidate that cannot come first or second
      has these from a shorter run. `pareto` marks the candidates that no other beats on all three aims.
    - `runner_up_` columns: the second-best design. `gap` is the best one's lead, in satisfaction or in the
      membership that breaks the tie, and `gap_noise` is the half-width of that lead's 95% interval.
    - `nearest_crews`, `nearest_tipplers`, `binding_limit`, `reason`: if no design is feasible, the one that
      oversteps least, and why. A `binding_limit` is a key of `[sizing]`; "outside_wait_h" for the total wait;
      a load, such as "fleet_load", that is too high to settle; "fit_range" where a fit has no data; or
      "confidence" where too few of the paper's draws have a feasible design.
    - `fewest_sets`: where the fleet binds, the sets with which `fewest_sets_crews` and `fewest_sets_tipplers`
      would pass.
    - `cost_per_year` and the `cheapest_` columns, with prices. A design is priced with the scenario's own
      tracks, or else its tracks to build, or else `tracks`.
    - `robust_` columns, with `[uncertainty]`. `feasible_probability` is the share of the draws in which the
      recommended yard passes, and `unmet_share` that in which no design does.
    - `complete`: False if a stored sweep lacks rows of this case. A case with no rows is left out.

    With the paper's procedure, the metrics of `designs` are means over the draws' best designs, and the `_sd`
    columns are their deviations. `overloaded_share` counts the draws whose best design is in truth
    overloaded. Loads, costs and `candidates` are those of the mean train.

    Examples
    --------
    >>> from fastyard import size
    >>> result = size("coal-port", overrides={"demand.mt_per_year": 30, "run.trains": 20_000})
    >>> result.designs.select("crews", "tipplers", "confirmed_tracks").row(0)
    (3, 3, 6)
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of trains held outside against the number of tracks, with a line for each case.

        A ring marks the tracks to build. Where no tracks were built, it draws the satisfaction of each
        design of the first case instead.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fastyard.report.yard_figures import plot_recommendation

        return plot_recommendation(self, ax)

    def _blocks(self) -> Iterator[Block]:
        return summary.in_brief(self)
