"""Formulas that both compute a terminal's answers and print as its worked sheet.

A formula is a Python expression in this package's source, over the names of keys and of earlier results.
No text of a user's is ever evaluated.
"""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from types import CodeType
from typing import Any, NamedTuple, TypeVar

from fastyard.config import Section
from fastyard.terminal.quantities import TOLERANCE, first_known, format_number

_FUNCTIONS = {"__builtins__": {}, "max": max, "sqrt": math.sqrt, "TOLERANCE": TOLERANCE}
_NAME = re.compile(r"[a-z_]++(?!\()")
_ON_PAPER = {
    " + TOLERANCE": "",
    " - TOLERANCE": "",
    " ** 2": "²",
    " ** ": "^",
    " * ": " × ",
    " - ": " − ",
    " <= ": " ≤ ",
    "sqrt": "√",
}

Result = TypeVar("Result")


@cache
def _compiled(formula: str) -> tuple[CodeType, list[str]]:
    return compile(formula, "<formula>", "eval"), _NAME.findall(formula)


def evaluate(formula: str, values: Mapping[str, Any]) -> Any:
    """The formula's value, or None if an overload left open a value that it names."""
    code, names = _compiled(formula)
    return None if None in [values[name] for name in names] else eval(code, _FUNCTIONS, values)


class _Values(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        # The file was checked for every key that is needed, so only an earlier answer can be absent.
        return _FUNCTIONS[name] if name in _FUNCTIONS else first_known()


class _Step(NamedTuple):
    name: str
    formula: str
    words: str
    unit: str
    equation: str


class Working:
    """One part of the sheet, such as "A ship": the values that it knows, and the steps that found them.

    `sheet` gathers the parts, if it is given.

    Examples
    --------
    >>> ship = Working("handling").part("A ship", cargo_t=12_000, rate=600)
    >>> ship.step("loading_h = cargo_t / (0.8 * rate)", "loading", "h")
    25.0
    >>> [row["working"] for row in ship.rows()]
    ['12,000 / (0.8 × 600)']
    """

    def __init__(self, section: str, sheet: list["Working"] | None = None, title: str = "") -> None:
        self.section, self.sheet, self.title = section, sheet, title
        self.values = _Values()
        self._given: dict[str, Any] = {}
        self._steps: list[_Step] = []

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def part(self, title: str | None, *sources: object, **values: Any) -> "Working":
        """A further part, which knows all that this one does. With no `title` it is left off the sheet.

        It also knows the fields of `sources`, which are tables of the file or earlier answers, and then
        `values`. The later wins. A key in the last table is used in place of the step that would find it.
        """
        part = Working(self.section, self.sheet, title or "")
        part.values.update(self.values)
        for source in sources:
            if isinstance(source, Section):
                part._given = {key: value for key, value in vars(source).items() if value is not None}
                part.values.update(part._given)
            elif source is not None:
                part.values.update(vars(source))
        part.values.update(values)
        if title and self.sheet is not None:
            self.sheet.append(part)
        return part

    def step(
        self,
        statement: str,
        words: str = "",
        unit: str = "",
        equation: str = "",
        *,
        when: bool = True,
        otherwise: float | None = None,
    ) -> Any:
        """Work out `name = formula`, if `when` holds. A step with no `words` is left off the sheet."""
        name, _, formula = statement.partition(" = ")
        if name not in self._given:
            self.values[name] = evaluate(formula, self.values) if when else otherwise
        if words:
            self._steps.append(_Step(name, formula, words, unit, equation))
        return self.values[name]

    def show(self, name: str, value: float | None, words: str, unit: str = "", equation: str = "") -> None:
        """Put on the sheet a value that no one formula gives, such as a sum or the outcome of a search."""
        self.values[name] = value
        self._steps.append(_Step(name, "", words, unit, equation))

    def result(self, kind: type[Result], **others: Any) -> Result:
        """The dataclass `kind`, with each field from the value of the same name, or from `others`."""
        names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
        return kind(*(others[name] if name in others else self.values[name] for name in names))

    def rows(self) -> Iterator[dict[str, Any]]:
        """The steps, as `worked_sheet` describes them."""
        for step in self._steps:
            value, formula, working = self.values[step.name], None, None
            if step.name in self._given:
                working = "given"
            elif step.formula:
                formula = step.formula
                for python, sign in _ON_PAPER.items():
                    formula = formula.replace(python, sign)
                if value is not None:
                    working = _NAME.sub(lambda name: format_number(self.values[name[0]]), formula)
            yield {
                "section": self.section,
                "part": self.title,
                "quantity": step.words,
                "name": step.name,
                "formula": formula,
                "working": working,
                "value": None if value is None else float(value),
                "unit": step.unit,
                "equation": step.equation or None,
            }
