"""How many transfers arrive, and how long does a shunting move take?

The paper's variation of the flow, 134.58 m^−0.347, is a percentage. Its t_β is a quantile, Q_per is a
transfer's gross mass, and the mean counts wagons a day: these readings make (1) and (9) one equation.
"""

from dataclasses import dataclass
from functools import partial

from pydantic import Field

from fastyard.config import Section
from fastyard.terminal.quantities import Amount, Infeasible, PositiveAmount, rounded_up
from fastyard.terminal.working import Working

_SHORT_MOVE_M = 500
_LONGEST_MOVE_M = 2_000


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


def count_transfers(given: TransferInputs, sheet: Working) -> Transfers:
    """Equations (1) and (9), which are one and the same."""
    ceil = partial(rounded_up, what="transfers: the transfers a day")
    work = sheet.part("The daily flow", given, ceil=ceil, continuous_transfers=None)
    spread = "flow_sd_wagons = 1.3458 * wagons_per_day ** -0.347 * wagons_per_day"
    if given.transfers_per_day is None:
        work.step(spread, "standard deviation", "wagons")
        busy_day = "(wagons_per_day + safety_factor * flow_sd_wagons) * wagon_gross_t / transfer_gross_t"
        work.step(f"continuous_transfers = {busy_day}", "a busy day needs", "transfers", "1, 9")
    else:
        work.step(spread)
    work.step("flow_cv = flow_sd_wagons / wagons_per_day")
    work.step("transfers_per_day = ceil(continuous_transfers)", "transfers", "a day")
    wagons = work.step("wagons_per_transfer = wagons_per_day / transfers_per_day", "mean transfer", "wagons")
    distance_m = work.step("move_distance_m = wagons_per_transfer * wagon_length_m", "move distance", "m")
    if round(distance_m, 6) > _LONGEST_MOVE_M:
        raise Infeasible(
            f"transfers: {wagons:.4g} wagons of wagon_length_m = {given.wagon_length_m:g} make a "
            f"transfer {distance_m:,.0f} m long, but move times are known only up to {_LONGEST_MOVE_M:,} m."
        )
    work.step("move_fixed_min = 0.5 + 0.0016 * move_distance_m", "move time, fixed part", "min")
    rates = "0.016 + 0.000068" if distance_m <= _SHORT_MOVE_M else "0.030 + 0.000040"
    work.step(f"move_per_wagon_min = {rates} * move_distance_m", "move time, per wagon", "min")
    return work.result(Transfers)
