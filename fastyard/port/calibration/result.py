"""What a calibration found, and the scenario file that records it."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastyard.blocks import Block, Heading, Paragraph
from fastyard.config.writing import as_toml
from fastyard.display import format_value
from fastyard.files import PathLike, check_output, write_text
from fastyard.port.calibration import summary
from fastyard.port.calibration.distributions import Ranking
from fastyard.port.scenario import Scenario
from fastyard.printing import Printable
from fastyard.tables import TableReading


@dataclass(frozen=True)
class ArrivalSummary:
    """The arrivals of a log.

    Attributes
    ----------
    count : int
        The number of trains.
    mean_gap_min : float
        The mean time from one arrival to the next, in minutes.
    cv : float
        The standard deviation of those gaps over their mean. It is 0 for clockwork, and 1 for pure chance.
    days : float
        The time from the first arrival to the last, in days.
    whole_weeks : int
        The weeks, from Monday to Sunday, that the log covers from end to end.
    """

    count: int
    mean_gap_min: float
    cv: float
    days: float
    whole_weeks: int

    def __str__(self) -> str:
        return (
            f"{self.count:,} trains in {format_value(self.days)} days, with a mean gap of "
            f"{format_value(self.mean_gap_min)} min and a cv of {format_value(self.cv)}."
        )


@dataclass(frozen=True)
class Calibration(Printable):
    """A scenario fitted to a log of trains, and the evidence for it. `calibrate` returns one.

    Attributes
    ----------
    source : str
        The path of the log.
    scenario : Scenario
        The fitted scenario, ready for `simulate`, a sweep or sizing.
    arrivals : ArrivalSummary
        The number of trains in the log, and their gaps.
    model : str
        The model of arrivals that was chosen, such as "lognormal gaps" or "resampled weeks".
    verdict : {"passes", "fails", "cannot tell"}
        Whether the scenario reproduces the waits of a replay of the log, which is the back-test, and any
        waits that the log records. It is "cannot tell" if the log is too short to expose a wrong scenario.
    passes : bool
        Whether the verdict is "passes".
    reason : str
        The verdict in words, the changeover found, and what was left out of the log.
    assumed : tuple of str
        A line for each part of the scenario that the log could not give.
    services : polars.DataFrame
        A row for each service in the log: its `mean_min`, the fitted `base_min` and `per_wagon_min`, the
        95% interval from `per_wagon_min_low` to `per_wagon_min_high`, and its `dist`, `sd_min` and `cv`.
    distributions : polars.DataFrame
        Each distribution tried for each quantity, by `rank`, with its distances from the log and whether
        it `fits`.
    back_test : polars.DataFrame
        A row for each model of arrivals and each yard tried: the waits in hours, the replay's waits, and
        the error as a share of the replay's wait, and the `verdict`.
    hold_out : polars.DataFrame
        The same, for models fitted on alternate weeks against a replay of the other weeks. It is empty
        for a log of under 4 whole weeks.
    recorded_waits : polars.DataFrame
        A row for each `service` whose start the log records: the mean wait before it as `log_wait_h`,
        `replay_wait_h` and `model_wait_h`, the `trains` counted, the `tipplers` simulated, and the `verdict`.
        The last two waits include `assumed_service_h` of services that the log does not time.
    trains : polars.DataFrame
        The log as it was read, in order of arrival, with any repeated rows and outlying cells still in it.
    outliers : polars.DataFrame
        A row for each outlying cell: its `line` in the file, its `column`, its `value`, and whether it was
        `left_out` of the fit and the replay. The value of a start is in minutes after the arrival.
    reading : TableReading
        Which column of the log was taken for each role, in what unit, and which were left unused.
    """

    source: str
    scenario: Scenario
    arrivals: ArrivalSummary
    model: str
    passes: bool
    reason: str
    assumed: tuple[str, ...]
    services: pl.DataFrame
    distributions: pl.DataFrame
    back_test: pl.DataFrame
    hold_out: pl.DataFrame
    trains: pl.DataFrame
    _rankings: dict[str, Ranking]
    outliers: pl.DataFrame
    reading: TableReading | None
    _fitted_trains: pl.DataFrame
    verdict: str
    recorded_waits: pl.DataFrame

    def _blocks(self) -> Iterator[Block]:
        yield Heading(summary.title(self))
        yield from summary.findings(self)
        yield Paragraph("The fitted scenario is in .scenario, and the back-test's waits are in .back_test.")

    def to_toml(self) -> str:
        """The text of the scenario file, which needs neither the log nor the base scenario.

        Returns
        -------
        str
            TOML, with the verdict and the assumptions as comments at the top.
        """
        paragraphs = [
            f"Calibrated from {self.arrivals.count:,} trains in {format_value(Path(self.source).name)}.",
            self.reason,
            *(f"Assumed: {format_value(assumption)}" for assumption in self.assumed),
        ]
        comment = "".join(f"# {line}\n" for text in paragraphs for line in textwrap.wrap(text, 108))
        tables = self.scenario.model_dump(mode="json", exclude_defaults=True, by_alias=True)
        for last in ("sweep", "uncertainty", "arrivals"):  # the arrivals may be long
            if last in tables:
                tables[last] = tables.pop(last)
        return f"{comment}\n{as_toml(tables)}"

    def save(self, path: PathLike) -> Path:
        """Write the scenario file.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.toml``, in a folder that exists.

        Returns
        -------
        pathlib.Path
            The file written.

        Raises
        ------
        InputError
            If the name has another ending, or the folder does not exist.
        """
        return write_text(check_output(path, suffixes=(".toml",)), self.to_toml())
