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
    has the same columns, which docs/sizing.md lists; one that does not apply is null.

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
