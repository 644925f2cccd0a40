"""A Gantt chart in characters, for the terminal."""

from rich.cells import cell_len, set_cell_size

from fastyard.display import spell
from fastyard.sequencing.ordering import Sequencing
from fastyard.sequencing.summary import clock

_WIDTH = 79
_MOST_LETTERS = 18
# Neighbouring trains take turns, so that their bars stay apart.
_FILLS, _IDLE = "█▒", "·"


def text_gantt(result: Sequencing) -> str:
    """A line a crew, from 0 to the makespan. A bar bears its train's name if that fits."""
    operations = [spell(operation) for operation in result.crews["operation"]]
    margin = min(max(map(cell_len, operations)), _MOST_LETTERS)
    width = _WIDTH - margin - 1
    scale = width / (result.makespan_min or 1)
    lines = []
    for row, operation in enumerate(operations):
        work = result.schedule.gather_every(len(operations), row).select("train", "start_min", "end_min")
        line, drawn, bars = "", 0, 0
        for train, start_min, end_min in work.iter_rows():
            start, end = round(start_min * scale), round(end_min * scale)
            if end > start:
                line += _IDLE * (start - drawn) + _bar(spell(train), end - start, _FILLS[bars % 2])
                drawn, bars = end, bars + 1
        lines.append(f"{set_cell_size(operation, margin)} {line}")
    lines.append(" " * margin + " 0" + f"{clock(result.makespan_min)} min".rjust(width - 1))
    return "\n".join(lines)


def _bar(name: str, length: int, fill: str) -> str:
    spare = length - cell_len(name) - 2
    return fill * length if spare < 2 else f"{fill * (spare // 2)} {name} {fill * (spare - spare // 2)}"
