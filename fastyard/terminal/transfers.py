"""How many transfers arrive, and how long does a shunting move take?"""

from dataclasses import dataclass

from pydantic import Field

from fastyard.config import Section
from fastyard.terminal.quantities import Amount, Infeasible, PositiveAmount, first_known, rounded_up

SHORT_MOVE_M = 500
LONGEST_MOVE_M = 2_000


class TransferInputs(Section):
    """The daily flow of wagons."""

    wagons_per_day: PositiveAmount = Field(description="The mean number of wagons that arrive in a day.")
    wagon_length_m: PositiveAmount = Field(description="The length of a wagon, in metres.")
    wagon_gross_t: PositiveAmount | None = Field(
        default=None,
        description="The mass of a loaded wagon, in tonnes. If you give `transfers_per_day`, only "
        "[shunting] needs this key.",
    )
    transfer_gross_t: PositiveAmount | None = Field(
        default=None,
        description="The mass of a full transfer, in tonnes. If you give `transfers_per_day`, only "
        "[shunting] needs this key.",
    )
    flow_sd_wagons: Amount | None = Field(
        default=None,
        description="The standard deviation of the daily flow, in wagons. If left out, the paper's formula "
        "estimates it from the mean flow.",
    )
    transfers_per_day: PositiveAmount | None = Field(
        default=None,
        description="The number of transfers a day, if you know it. If left out, enough for a busy day, by "
        "equations (1) and (9).",
    )


@dataclass(frozen=True)
class Transfers:
    """The transfers that bring wagons from the main station.

    Attributes
    ----------
    wagons_per_day, wagon_length_m
        As in the file.
    flow_cv, flow_sd_wagons
        The standard deviation of the daily flow, as a share of the mean and in wagons.
    continuous_transfers
        The transfers that a busy day needs, before rounding up. None if the file gives the count.
    transfers_per_day, wagons_per_transfer
        The number of transfers in a day, and the mean number of wagons in each.
    move_distance_m
        The length of a shunting move, in metres.
    move_fixed_min, move_per_wagon_min
        The minutes that a move takes: a fixed part, and a part for each wagon.
    """

    wagons_per_day: float
    wagon_length_m: float
    flow_cv: float
    flow_sd_wagons: float
    continuous_transfers: float | None
    transfers_per_day: float
    wagons_per_transfer: float
    move_distance_m: float
    move_fixed_min: float
    move_per_wagon_min: float

    def move_h(self, wagons: float) -> float:
        """One shunting move with that many wagons."""
        return (self.move_fixed_min + self.move_per_wagon_min * wagons) / 60


def count_transfers(given: TransferInputs, safety_factor: float) -> Transfers:
    """Equations (1) and (9), which are one and the same."""
    wagons = given.wagons_per_day
    sd_wagons = first_known(given.flow_sd_wagons, 1.3458 * wagons**-0.347 * wagons)
    continuous, transfers = None, given.transfers_per_day
    if transfers is None:
        busy_day_t = (wagons + safety_factor * sd_wagons) * first_known(given.wagon_gross_t)
        continuous = busy_day_t / first_known(given.transfer_gross_t)
        transfers = rounded_up(continuous, "transfers: the transfers a day")
    distance_m = wagons / transfers * given.wagon_length_m
    if round(distance_m, 6) > LONGEST_MOVE_M:
        raise Infeasible(
            f"transfers: {wagons / transfers:.4g} wagons of wagon_length_m = {given.wagon_length_m:g} make a "
            f"transfer {distance_m:,.0f} m long, but move times are known only up to {LONGEST_MOVE_M:,} m."
        )
    is_short = distance_m <= SHORT_MOVE_M
    return Transfers(
        wagons_per_day=wagons,
        wagon_length_m=given.wagon_length_m,
        flow_cv=sd_wagons / wagons,
        flow_sd_wagons=sd_wagons,
        continuous_transfers=continuous,
        transfers_per_day=transfers,
        wagons_per_transfer=wagons / transfers,
        move_distance_m=distance_m,
        move_fixed_min=0.5 + 0.0016 * distance_m,
        move_per_wagon_min=0.016 + 0.000068 * distance_m if is_short else 0.030 + 0.000040 * distance_m,
    )
