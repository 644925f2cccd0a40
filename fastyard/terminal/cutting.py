"""The coefficients of breaking a train up, which shunting and sorting share."""

from typing import Literal, NamedTuple

from pydantic import Field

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

    method: Literal["lead", "kicks"] = Field(
        default="lead",
        description='How wagons are sorted: "lead" on a lead track with a gradient under 1.5‰, or "kicks" '
        "by single kicks.",
    )
    cut_ratio: Ratio = Field(
        default=0.35,
        description="The share of the possible cuts that must be made, since wagons for one destination "
        "tend to come together. The paper gives 0.3 to 0.4.",
    )
    cut_h: Hours | None = Field(
        default=None, description="Hours for each cut. If left out, 0.03 on a lead track and 0.025 for kicks."
    )
    per_wagon_h: Hours | None = Field(
        default=None,
        description="Hours of break-up for each wagon. If left out, 0.0023 on a lead track and 0.0017 for "
        "kicks.",
    )
    collect_track_h: Hours = Field(
        default=0.03, description="Hours to collect the wagons from one sorting track."
    )
    collect_wagon_h: Hours = Field(
        default=0.0005, description="Further hours for each wagon that is collected."
    )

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
