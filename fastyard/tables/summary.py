"""What was taken from a table, in facts and in words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import polars as pl

from fastyard.blocks import Paragraph
from fastyard.display import counted, first_few
from fastyard.printing import Printable

_MOST_LISTED = 12


@dataclass(frozen=True)
class TableReading(Printable):
    """What was taken from a table. `str(reading)` is the note that commands print on standard error.

    Attributes
    ----------
    source : str
        The file, and the sheet if a workbook has several.
    rows : int
        How many rows were used.
    columns : dict of str to str
        The header taken for each role, such as `{"wagons": "cars"}`.
    units : dict of str to str
        For each role that has a unit, the unit or notation in which its cells were read: "h", "km",
        "hhmm" or "dates", for example.
    unused : tuple of str
        The headers that were left unused.
    from_scenario : tuple of str
        The roles that the table does not give, so that the scenario supplies them.
    skipped_rows : int
        How many rows `skip_gaps` left out.

    Examples
    --------
    >>> from fastyard import read_durations
    >>> reading = read_durations("sequencing").reading
    >>> reading.columns["formation_min"], reading.units["formation_min"], reading.unused
    ('formation_min', 'min', ())
    """

    source: str
    rows: int
    columns: Mapping[str, str]
    units: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    from_scenario: tuple[str, ...] = ()
    skipped_rows: int = 0

    def __str__(self) -> str:
        return "\n".join(block.text for block in self._blocks())

    def _blocks(self) -> Iterator[Paragraph]:
        taken = [self._taken(role, header) for role, header in self.columns.items()]
        yield Paragraph(
            f"Read {counted(self.rows, 'rows')} of {self.source}: {first_few(taken, _MOST_LISTED)}."
        )
        notes = {
            f"Not used: {first_few(list(map(repr, self.unused)), _MOST_LISTED)}.": self.unused,
            f"From the scenario: {', '.join(self.from_scenario)}.": self.from_scenario,
            f"Rows skipped for a gap: {self.skipped_rows:,}.": self.skipped_rows,
        }
        if remarks := " ".join(note for note, applies in notes.items() if applies):
            yield Paragraph(remarks)

    def _taken(self, role: str, header: str) -> str:
        taken = role if role == header else f"{role} from {header!r}"
        unit = self.units.get(role)
        return (
            taken if unit is None or (role == header and role.endswith(f"_{unit}")) else f"{taken} ({unit})"
        )


class TableFrame(pl.DataFrame):
    """A Polars frame that also tells how its file was read. Frames derived from it do not.

    Attributes
    ----------
    reading : TableReading
        Which column was taken for each role, and in what unit.
    lines : polars.Series
        The line of the file that each row came from, counted from 1.
    """

    reading: TableReading | None = None
    lines: pl.Series | None = None

    @classmethod
    def of(cls, frame: pl.DataFrame, reading: TableReading, lines: pl.Series) -> Self:
        """The same columns, with their origin."""
        described = cls(frame)
        described.reading, described.lines = reading, lines
        return described


def reading_of(frame: pl.DataFrame) -> TableReading | None:
    """How a frame was read, if it came straight from a file."""
    return frame.reading if isinstance(frame, TableFrame) else None
