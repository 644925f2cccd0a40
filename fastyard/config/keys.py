"""Dotted keys such as `yard.crews`: finding their types, setting their values and naming their columns."""

import logging
import types
import typing
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from fastyard.errors import InputError, suggest, warn

# Tables whose own keys are dotted keys of the scenario.
KEYED_TABLES = ("sweep", "uncertainty")
# For a model that names none of its own. Programs and stored sweeps rely on the columns that this gives.
DEFAULT_UNPREFIXED_TABLES = ("demand", "yard")
_ENTRY_MARKS = {"from", "to", "low", "high", "dist"}

Place = tuple[str | int, ...]  # the names and positions that lead to a value in nested tables and lists

_log = logging.getLogger("fastyard")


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
            elif kind is Any and path[0] not in KEYED_TABLES:
                inner.append(Any)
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


def place_of(data: Mapping[str, Any], root: type[BaseModel], key: str) -> Place | None:
    """Where a key's value is, or None if it is unset. A shorthand such as `wagons` means its number."""
    node: Any = data
    place: list[str | int] = []
    parts = key.split(".")
    shorthand = getattr(section_at(root, parts), "shorthand_key", None)
    for part in [*parts, shorthand] if shorthand else parts:
        try:
            slot = _position(node, part, key) if isinstance(node, list) else part
            node = node[slot]
        except (InputError, KeyError, TypeError):
            return None
        place.append(slot)
    return tuple(place)


class TypedKey(str):
    """A key that a person typed after `--set`. They are told what else it drops, where a program is not."""


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in nested tables, with its dotted key."""
    for name, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = {str(place): item for place, item in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def first_swept_values(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """A value that each entry of `[sweep]` gives its key."""
    found = {}
    for key, entry in flatten_keys(sweep).items():
        if isinstance(entry, dict):
            entry = entry.get("from", entry.get("low"))
        values = entry if isinstance(entry, list) else [entry]
        found[key] = next((value for value in values if str(value).lower() != "none"), None)
    return found


def assign(
    data: dict[str, Any], root: type[BaseModel], key: str, values: Mapping[str, Any], source: str
) -> None:
    """Set one key of `values` in place, dropping the keys of rival alternatives and any sweep over them."""
    value, path = values[key], [part.strip("\"' ") for part in key.split(".")]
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
    slot = _position(node, path[-1], f"{source}: {key}") if isinstance(node, list) else path[-1]
    if isinstance(key, TypedKey) and value:
        old = node[slot] if isinstance(node, list) else node.get(slot)
        _tell_of_replaced_table(root, path, old, value, values)
    _put(node, slot, value)

    prefix, section = "".join(f"{part}." for part in path[:-1]), section_at(root, path[:-1])
    rivals, lapsed = set(), set()
    if section and value is not None:
        rivals, lapsed = section.displaced_by(path[-1], value), section.reset_by(path[-1], value)
    given = dict(leaves(values)) if rivals or lapsed else {}
    for name in sorted(rivals | {name for name in lapsed if prefix + name not in given}):
        if node.pop(name, None) is not None and prefix + name in given and isinstance(key, TypedKey):
            warn("keys-dropped", f"{prefix}{name} is dropped, since it does not go with the later {key}.")
    if path[0] != "sweep" and isinstance(data.get("sweep"), dict):
        unswept = {path[-1], *rivals, *(name for name in lapsed if f"sweep.{prefix}{name}" not in given)}
        pinned = {prefix + name for name in unswept}
        data["sweep"] = {
            name: axis for name, axis in flatten_keys(data["sweep"]).items() if name not in pinned
        }


def _tell_of_replaced_table(
    root: type[BaseModel], path: list[str], old: Any, new: Any, settings: Collection[str]
) -> None:
    """Name the keys that are lost when the table `old` gives way to `new`, and no setting restores."""
    key = ".".join(path)
    if not isinstance(old, dict):
        return
    if key in KEYED_TABLES:
        # To give a whole [sweep] is the usual way to choose its keys, so this is news and not a caveat.
        kept = flatten_keys(new) if isinstance(new, dict) else {}
        if lost := [
            name for name in flatten_keys(old) if name not in kept and f"{key}.{name}" not in settings
        ]:
            _log.info("The whole of [%s] is replaced, so it no longer has %s.", key, ", ".join(lost))
    elif lost := [name for name in _lost_keys(root, path, old, new) if name not in settings]:
        warn(
            "keys-dropped",
            f"Setting {key} replaces the whole table, which drops {', '.join(lost)}. "
            f"To keep the rest of a table, set its keys one at a time, as {key}.KEY=VALUE.",
        )


def _lost_keys(root: type[BaseModel], path: list[str], old: dict[str, Any], new: Any) -> Iterator[str]:
    """The keys of `old` that `new` leaves out, but for defaults and those that `new` rules out."""
    section, harmless = section_at(root, path), set[str]()
    if not isinstance(new, dict):
        if not (shorthand := getattr(section, "shorthand_key", None)):
            return
        new = {shorthand: new}
    if section:
        harmless.update(*(section.displaced_by(*item) for item in new.items()))
        fields = section.model_fields.items()
        harmless.update(name for name, field in fields if name in old and old[name] == field.default)
    for name, value in old.items():
        if name in new and isinstance(value, dict):
            yield from _lost_keys(root, [*path, name], value, new[name])
        elif name not in new and name not in harmless:
            yield ".".join([*path, name])


def _put(node: Any, slot: Any, value: Any) -> None:
    if value is not None:
        node[slot] = plain_copy(value)
    elif isinstance(node, list) or slot in node:
        del node[slot]
