"""From a TOML file and its overrides to a validated scenario."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fastyard.config.keys import assign
from fastyard.config.section import Document
from fastyard.decoding import decode
from fastyard.errors import InputError
from fastyard.examples import EXAMPLES, example_path
from fastyard.files import PathLike, read_bytes

MAX_SCENARIO_MB = 64

DocumentT = TypeVar("DocumentT", bound=Document)


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file, in whatever encoding it was saved."""
    text = decode(read_bytes(path, limit_mb=MAX_SCENARIO_MB), str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def locate(source: PathLike) -> Path:
    """A file, or failing that the built-in example of that name."""
    return (
        example_path(str(source)) if str(source) in EXAMPLES and not Path(source).is_file() else Path(source)
    )


def model_named_in(source: PathLike) -> str:
    """The top-level `model` key of a scenario file."""
    return str(read_toml(locate(source)).get("model", "port"))


def load(kind: type[DocumentT], source: PathLike, overrides: Mapping[str, Any] | None = None) -> DocumentT:
    """Read a scenario file or a named example, apply overrides by dotted key, and validate the result."""
    path = locate(source)
    data = read_toml(path)
    expected = kind.model_fields["model"].default
    if data.get("model", expected) != expected:
        raise InputError(f"{source}: model = {data['model']!r}, but a {expected} scenario is needed here.")
    label = f"{source} with overrides" if overrides else str(source)
    for key, value in (overrides or {}).items():
        if "." in key and isinstance(data.get(key.partition(".")[0]), str):
            data = kind.inline_files(data, path.parent)  # the key may lie inside another file
        assign(data, kind, key, value, label)
    return kind.from_dict(kind.inline_files(data, path.parent), label)


def parse_settings(settings: Iterable[str] | None) -> dict[str, Any]:
    """Overrides from `section.key=VALUE` texts. A value is TOML, a bare word, or `none`."""
    overrides: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {setting}: write it as section.key=VALUE, such as yard.crews=5.")
        overrides.pop(key, None)
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError) as error:
            if text[0] in "[{\"'":
                raise InputError(f"--set {setting}: not a valid TOML value: {error}.") from None
            overrides[key] = None if text.lower() == "none" else text
    return overrides
