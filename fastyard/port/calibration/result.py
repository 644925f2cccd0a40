"""What a calibration found, and the scenario file that records it."""

import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
import tomli_w

from fastyard.display import spell
from fastyard.files import PathLike, check_output, write_text
from fastyard.port.calibration.shapes import Ranking
from fastyard.port.scenario import Scenario

_NUMBER_LIST = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


@dataclass(frozen=True)
class ArrivalSummary:
    """The log's arrivals. `cv` is the gaps' standard deviation over their mean."""

    count: int
    mean_gap_min: float
    cv: float
    days: float
    whole_weeks: int


@dataclass(frozen=True)
class Calibration:
    """A scenario fitted to a log, and the evidence for it.

    `model` names the arrival model chosen, `passes` is its verdict in the back-test, and `reason` says why
    it was chosen. `assumed` lists what came from the base scenario. `trains` is the log as it was read.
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
    trains: pl.DataFrame = field(repr=False)
    _rankings: dict[str, Ranking] = field(repr=False)

    def to_toml(self) -> str:
        """The scenario file. It needs neither the log nor the base scenario."""
        paragraphs = [
            f"Calibrated from {self.arrivals.count:,} trains in {spell(Path(self.source).name)}.",
            self.reason,
            *(f"Assumed: {spell(assumption)}" for assumption in self.assumed),
        ]
        comment = "".join(f"# {line}\n" for text in paragraphs for line in textwrap.wrap(text, 108))
        tables = self.scenario.model_dump(mode="json", exclude_defaults=True, by_alias=True)
        for last in ("sweep", "uncertainty", "arrivals"):  # the arrivals may be long
            if last in tables:
                tables[last] = tables.pop(last)
        body = _NUMBER_LIST.sub(_on_one_line, tomli_w.dumps(tables))
        return f"{comment}\n{body}"

    def save(self, path: PathLike) -> Path:
        """Write the scenario file."""
        return write_text(check_output(path, suffixes=(".toml",)), self.to_toml())


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{', '.join(number.removesuffix('.0') for number in numbers[1].replace(',', '').split())}]"
