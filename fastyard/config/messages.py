"""Turns a pydantic error into a sentence about the user's key."""

import reprlib
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from fastyard.config.keys import types_at, unknown_key
from fastyard.errors import suggest

_EXPECTED = {
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "string_type": "should be text in quotes",
    "bool_type": "should be true or false",
    "list_type": "should be a list in square brackets",
    "model_type": "should be a table",
    "dict_type": "should be a table",
}


def explain(error: ValidationError, root: type[BaseModel], data: Mapping[str, Any]) -> str:
    """The most telling problem in `error`. A misspelt key comes first, as it often causes a missing one."""
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location, kind = problem["loc"], problem["type"]
    if kind == "extra_forbidden":
        return unknown_key(root, [*_real_path(root, location[:-1]), location[-1]])
    path = _real_path(root, location)
    key = _dotted_key(path, data)
    if kind == "missing":
        return f"{key} is missing."
    if kind == "value_error":
        sentence = str(problem["ctx"]["error"]).rstrip(".")
        return (f"{key}: " if key else "") + sentence + ("" if sentence.endswith("?") else ".")
    given = f"{key} = {reprlib.repr(problem['input'])}"
    if kind == "literal_error":
        literals = [member for member in types_at(root, path) if get_origin(member) is Literal]
        choices = [str(choice) for literal in literals for choice in get_args(literal)]
        return f"{given} is not accepted. {suggest(str(problem['input']), choices)}"
    reason = _EXPECTED.get(kind) or problem["msg"].removeprefix("Input ").replace(" after validation", "")
    return f"{given}: {reason[0].lower()}{reason[1:]}."


def _real_path(root: type[BaseModel], location: tuple[str | int, ...]) -> list[str | int]:
    """The location without the labels that pydantic adds for the members of a union."""
    path: list[str | int] = []
    for part in location:
        if types_at(root, [*path, part]):
            path.append(part)
    return path


def _dotted_key(path: list[str | int], data: Any) -> str:
    """A dotted key in which an item of a list goes by its name, or by its place counted from 1."""
    parts = []
    for part in path:
        if isinstance(part, int):
            data = data[part] if isinstance(data, list) else None
            parts.append(str(data.get("name", part + 1) if isinstance(data, dict) else part + 1))
        else:
            data = data.get(part) if isinstance(data, Mapping) else None
            parts.append(part)
    return ".".join(parts)
