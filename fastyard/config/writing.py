"""Writing a scenario as TOML."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w

_NUMBER_LIST = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def as_toml(tables: Mapping[str, Any]) -> str:
    """The tables as TOML, with each list of numbers on one line."""
    return _NUMBER_LIST.sub(_on_one_line, tomli_w.dumps(tables))


def _on_one_line(numbers: re.Match[str]) -> str:
    return f"[{', '.join(number.removesuffix('.0') for number in numbers[1].replace(',', '').split())}]"
