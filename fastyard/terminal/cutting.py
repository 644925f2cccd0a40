"""The coefficients of breaking a train up, which shunting and sorting share."""

from typing import Literal, NamedTuple

from fastyard.config import Section
from fastyard.terminal.quantities import Hours, Ratio, first_known

# The hours for each cut and for each wagon. The source prints 0.3 for a cut on a lead track.
_METHODS = {"lead": (0.03, 0.0023), "kicks": (0.025, 0.0017)}


class Cutting(NamedTuple):
    """Every coefficient, with the method's own where none is given."""

    cut_ratio: float
    cut_h: float
    per_wagon_h: float
    collect_track_h: float
    collect_wagon_h: float


class CuttingInputs(Section):
    """A method of shunting, and any coefficient that is known better."""

    method: Literal["lead", "kicks"] = "lead"
    cut_ratio: Ratio = 0.35
    cut_h: Hours | None = None
    per_wagon_h: Hours | None = None
    collect_track_h: Hours = 0.03
    collect_wagon_h: Hours = 0.0005

    def coefficients(self) -> Cutting:
        """The values to work with."""
        cut_h, per_wagon_h = _METHODS[self.method]
        return Cutting(
            self.cut_ratio,
            first_known(self.cut_h, cut_h),
            first_known(self.per_wagon_h, per_wagon_h),
            self.collect_track_h,
            self.collect_wagon_h,
        )
