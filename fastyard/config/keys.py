"""Dotted keys such as `yard.crews`: finding their types, setting their values and naming their columns."""

import types
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from fastyard.errors import InputError, suggest

# Tables whose own keys are dotted keys of the scenario.
KEYED_TABLES = ("sweep", "uncertainty")
# For a model that names none of its own. Programs and stored sweeps rely on the columns that this gives.
DEFAULT_UNPREFIXED_TABLES = ("demand", "yard")
_ENTRY_MARKS = {"from", "to", "low", "high", "dist"}


def column_name(key: str, unprefixed_tables: Collection[str] = DEFAULT_UNPREFIXED_TABLES) -> str:
    """The name of the column that holds a swept key: its dotted name, with underscores for the dots.

    Parameters
    ----------
    key : str
        A dotted key of a scenario.
    unprefixed_tables : collection of str
        The tables whose name is left off the column. A model has its own, in `Model.unprefixed_tables`.

    Returns
    -------
    str
        The name. If a metric has the same name, a sweep puts `input_` before it; see `Store.keys`.

    Examples
    --------
    >>> column_name("arrivals.cv"), column_name("yard.crews"), column_name("yard.crews", ())
    ('arrivals_cv', 'crews', 'yard_crews')
    """
    table, _, rest = key.partition(".")
    return (rest if rest and table in unprefixed_tables else key).replace(".", "_")


def plain_copy(value: Any) -> Any:
    """A copy in TOML's own types: ranges, tuples and arrays become lists, and NumPy's scalars Python's."""
    if isinstance(value, Mapping):
        return {key: plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_copy(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def flatten_keys(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Undo the nesting that TOML gives to an unquoted `yard.crews = [3, 4]`."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_entry = isinstance(value, dict) and any(
            mark in value and not isinstance(value[mark], list | dict) for mark in _ENTRY_MARKS
        )
        if (
            isinstance(value, dict)
            and not is_entry
            and any(isinstance(v, list | dict) for v in value.values())
        ):
            flat |= flatten_keys(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The plain types behind unions and `Annotated`."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        yield from _alternatives(typing.get_args(annotation)[0])
    elif origin in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _keys_of(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def types_at(root: type[BaseModel], path: Sequence[str | int]) -> list[Any]:
    """The types that the value at `path` may have; empty if there is no such key."""
    found: list[Any] = [root]
    for part in path:
        inner = []
        for kind in found:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                if part in (keys := _keys_of(kind)):
                    inner.append(keys[str(part)])
            elif typing.get_origin(kind) in (list, dict):
                inner.append(typing.get_args(kind)[-1])
        found = [plain for annotation in inner for plain in _alternatives(annotation)]
    return found


def section_at(root: type[BaseModel], path: Sequence[str | int]) -> Any:
    """The `Section` class at `path`, or None."""
    sections = (
        kind for kind in types_at(root, path) if isinstance(kind, type) and issubclass(kind, BaseModel)
    )
    return next(sections, None)


def unknown_key(root: type[BaseModel], path: Sequence[str | int]) -> str:
    """A sentence on the first part of `path` that is not a key."""
    known = max(depth for depth in range(len(path)) if types_at(root, path[:depth]))
    name = ".".join(map(str, path[: known + 1]))
    section = section_at(root, path[:known])
    if section is None:
        return f"unknown key {name}: {'.'.join(map(str, path[:known]))} is a value, not a table."
    hint = suggest(str(path[known]), _keys_of(section))
    homes = [
        table
        for table in _keys_of(root)
        if section_at(root, [table]) and types_at(root, [table, path[known]])
    ]
    if len(homes) == 1 and not hint.endswith("?"):
        hint = f"It belongs in [{homes[0]}]."
    return f"unknown key {name}. {hint}"


def _position(items: list[Any], part: str, where: str) -> int:
    """An item of a list is addressed by its `name`, or by its place counted from 1."""
    names = [str(item.get("name", "")) if isinstance(item, dict) else "" for item in items]
    if part in names:
        return names.index(part)
    if part.isdecimal() and 1 <= int(part) <= len(items):
        return int(part) - 1
    choices = [name or str(place) for place, name in enumerate(names, 1)]
    raise InputError(f"{where} has no item {part!r}. {suggest(part, choices)}")


def value_at(data: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key in nested dictionaries, or None if it is unset."""
    node: Any = data
    for part in key.split("."):
        if isinstance(node, list):
            node = node[_position(node, part, key)]
        elif isinstance(node, dict):
            node = node.get(part)
        else:
            return None
    return node


def assign(data: dict[str, Any], root: type[BaseModel], key: str, value: Any, source: str) -> None:
    """Set a dotted key in place, dropping the keys of rival alternatives and any sweep over them."""
    path = [part.strip("\"' ") for part in key.split(".")]
    if path[0] in KEYED_TABLES and len(path) > 1:
        data[path[0]] = flatten_keys(data.get(path[0], {}))
        _put(data[path[0]], ".".join(path[1:]), value)
        if value is not None and (section := section_at(root, path[1:-1])):
            for rival in section.displaced_by(path[-1], None) if path[-1] != "dist" else ():
                data[path[0]].pop(".".join([*path[1:-1], rival]), None)
        return
    if not types_at(root, path):
        raise InputError(f"{source}: {unknown_key(root, path)}")

    node: Any = data
    for depth, part in enumerate(path[:-1], 1):
        slot: Any = _position(node, part, f"{source}: {key}") if isinstance(node, list) else part
        child = node[slot] if isinstance(node, list) else node.get(slot)
        if child is None and value is None:
            return
        if not isinstance(child, dict | list):
            shorthand = getattr(section_at(root, path[:depth]), "shorthand_key", None)
            child = node[slot] = {shorthand: child} if shorthand and child is not None else {}
        node = child
    _put(node, _position(node, path[-1], f"{source}: {key}") if isinstance(node, list) else path[-1], value)

    section = section_at(root, path[:-1])
    rivals = section.displaced_by(path[-1], value) if section and value is not None else set()
    for rival in rivals:
        node.pop(rival, None)
    if path[0] != "sweep" and isinstance(data.get("sweep"), dict):
        pinned = {".".join([*path[:-1], last]) for last in {path[-1], *rivals}}
        data["sweep"] = {
            name: axis for name, axis in flatten_keys(data["sweep"]).items() if name not in pinned
        }


def _put(node: Any, slot: Any, value: Any) -> None:
    if value is not None:
        node[slot] = plain_copy(value)
    elif isinstance(node, list) or slot in node:
        del node[slot]
