"""Minutes and the kernels' whole ticks."""

import math
from dataclasses import dataclass
from typing import Any

from fastyard.station.sections import DAY_MIN, Maintenance

# Keeps a time that is on the grid but for rounding, such as 0.3 / 0.1, from moving a whole step.
_SLACK = 1e-6


@dataclass(frozen=True)
class Clock:
    """The step grid and the daily maintenance window, which is widened to whole steps."""

    day_ticks: int
    closed_from: int = 0
    closed_ticks: int = 0

    @classmethod
    def of(cls, step_min: float, maintenance: Maintenance | None) -> "Clock":
        """The clock of a station file."""
        clock = cls(round(DAY_MIN / step_min))
        if maintenance is None or not maintenance.duration_min:
            return clock
        start = math.floor(clock.exact_ticks(maintenance.start_min) + _SLACK)
        end = clock.ticks(maintenance.start_min + maintenance.duration_min)
        return cls(clock.day_ticks, start % clock.day_ticks, end - start)

    def exact_ticks(self, minutes: float) -> float:
        """Ticks, with their fraction."""
        return minutes * self.day_ticks / DAY_MIN

    def ticks(self, minutes: float) -> int:
        """Whole ticks, rounded up: nothing happens early or takes less than its time."""
        return math.ceil(self.exact_ticks(minutes) - _SLACK)

    def minutes(self, ticks: Any) -> Any:
        """Minutes, of a number or an array."""
        return ticks * float(DAY_MIN) / self.day_ticks

    def open_ticks(self, tick: Any) -> Any:
        """A clock that stands still during maintenance. Only its differences have a meaning."""
        days, since_closing = divmod(tick - self.closed_from, self.day_ticks)
        since_opening = since_closing - self.closed_ticks
        return days * (self.day_ticks - self.closed_ticks) + since_opening * (since_opening > 0)

    def next_open(self, tick: Any, move_ticks: int) -> Any:
        """The first tick, from `tick` on, at which a move can start and not overlap the window."""
        overlapping = self.closed_ticks + move_ticks - 1 if self.closed_ticks else 0
        until_opening = (self.closed_from + self.closed_ticks - tick) % self.day_ticks
        return tick + until_opening * (until_opening <= overlapping)


def clock_text(minutes: float) -> str:
    """A time such as `08:20`, or `08:20 on day 3`."""
    days, of_day = divmod(int(minutes), DAY_MIN)
    return f"{of_day // 60:02}:{of_day % 60:02}" + (f" on day {days + 1}" if days else "")
