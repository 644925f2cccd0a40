"""From a TOML file and its overrides to a validated scenario."""

import datetime
import os
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fastyard.config.keys import TypedKey, assign, leaves
from fastyard.config.section import Document
from fastyard.decoding import decode
from fastyard.errors import InputError, suggest, wording
from fastyard.examples import EXAMPLES, example_path
from fastyard.files import PathLike, read_bytes

MAX_SCENARIO_MB = 64

_MOMENTS = (datetime.date, datetime.time)

DocumentT = TypeVar("DocumentT", bound=Document)


def load(kind: type[DocumentT], source: PathLike, overrides: Mapping[str, Any] | None = None) -> DocumentT:
    """Read a scenario of any model, set some of its keys, and check the result.

    Parameters
    ----------
    kind : type
        The model's class of scenario, such as `Scenario`.
    source : str or path
        The name of a built-in example, or the path of a TOML file. A file of the same name comes first.
    overrides : mapping, optional
        Values to set, by dotted key. None unsets a key.

    Returns
    -------
    scenario
        An instance of `kind`.

    Raises
    ------
    InputError
        If the file cannot be read, is for another model, or has a key or a value that is not accepted.

    Examples
    --------
    >>> from fastyard import Scenario
    >>> load(Scenario, "coal-port", {"yard.crews": 5}).yard.crews
    5
    """
    path = locate(source)
    _check_overrides(overrides)
    data = read_toml(path)
    expected = kind.model_fields["model"].default
    if data.get("model", expected) != expected:
        raise InputError(f"{source}: model = {data['model']!r}, but a {expected} scenario is needed here.")
    label = f"{source} with overrides" if overrides else str(source)
    overrides = overrides or {}
    for key in overrides:
        if "." in key and isinstance(data.get(key.partition(".")[0]), str):
            data = kind.inline_files(data, path.parent)  # the key may lie inside another file
        assign(data, kind, key, overrides, label)
    return kind.from_dict(kind.inline_files(data, path.parent), label)


def as_scenario(
    kind: type[DocumentT], source: DocumentT | PathLike, overrides: Mapping[str, Any] | None = None
) -> DocumentT:
    """A loaded scenario, from any of the three ways in which a public function may be given one.

    Parameters
    ----------
    kind : type
        The class of scenario that is needed, such as `TerminalScenario`.
    source : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a scenario that is already loaded.
    overrides : mapping, optional
        Values to set, by dotted key.

    Returns
    -------
    scenario
        An instance of `kind`. It is `source` itself if that is loaded and there are no overrides.

    Raises
    ------
    InputError
        If `source` is anything else, is a scenario of another model, or is not valid.

    Examples
    --------
    >>> from fastyard import Scenario
    >>> as_scenario(Scenario, "coal-port", {"yard.crews": 5}).yard.crews
    5
    """
    if isinstance(source, str | os.PathLike):
        return load(kind, source, overrides)
    if isinstance(source, kind):
        _check_overrides(overrides)
        return source.with_values(overrides) if overrides else source
    needed = kind.model_fields["model"].default
    if isinstance(source, Document):
        raise InputError(f"This is a {source.model} scenario, but a {needed} scenario is needed here.")
    hint = f" {kind.__name__}.from_dict makes a scenario from a dictionary." * isinstance(source, Mapping)
    raise InputError(
        f"A {needed} scenario is needed here: give the name of an example, the path of a TOML file "
        f"or a loaded {kind.__name__}, not {_kind_of(source)}.{hint}"
    )


def parse_settings(settings: Iterable[str] | None) -> dict[str, Any]:
    """Turn texts of the form `section.key=VALUE`, as the command line takes them, into overrides.

    Parameters
    ----------
    settings : iterable of str, or None
        Each value is written as in TOML. A word needs no quotes, and `none` unsets the key.

    Returns
    -------
    dict
        The value of each dotted key. If a key is given twice, the later value holds. A whole table comes
        before any of its own keys. Loading a scenario with these overrides warns of the keys that they drop.

    Raises
    ------
    InputError
        If a text has no key or no value, or its value is malformed.

    Examples
    --------
    >>> parse_settings(["yard.crews=5", "arrivals.dist=gamma", "yard.tracks=none"])
    {'yard.crews': 5, 'arrivals.dist': 'gamma', 'yard.tracks': None}
    """
    overrides: dict[str, Any] = {}
    for setting in settings or ():
        named = wording(python=f"The setting {setting!r}", cli=f"--set {setting}")
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"{named}: write it as section.key=VALUE, such as yard.crews=5.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError) as error:
            if text[0] in "[{\"'":
                raise InputError(f"{named}: not a valid TOML value: {error}.") from None
            value = None if text.lower() == "none" else text
        overrides.pop(key, None)
        overrides[TypedKey(key)] = value = text if isinstance(value, _MOMENTS) else _moments_as_text(value)
        # A table would wipe out the earlier settings of its keys, so those move after it.
        restated = dict(leaves({key: value if isinstance(value, dict) else {}}))
        for earlier in list(overrides):
            if value and earlier.startswith(f"{key}.") and earlier not in restated:
                overrides[earlier] = overrides.pop(earlier)
    return overrides


def _moments_as_text(value: Any) -> Any:
    """Scenarios take times as text, but TOML reads `05:30:00` as a time, and from version 1.1 `05:30` too."""
    if isinstance(value, list):
        return [_moments_as_text(item) for item in value]
    if isinstance(value, dict):
        return {key: _moments_as_text(item) for key, item in value.items()}
    if isinstance(value, datetime.time) and not (value.second or value.microsecond):
        return value.isoformat("minutes")
    return str(value) if isinstance(value, _MOMENTS) else value


def model_named_in(source: PathLike) -> str:
    """The name of the model that a scenario file is for.

    Parameters
    ----------
    source : str or path
        The name of a built-in example, or the path of a TOML file.

    Returns
    -------
    str
        The file's top-level key `model`, or "port" if it has none.

    Raises
    ------
    InputError
        If the file cannot be read as TOML.

    Examples
    --------
    >>> model_named_in("coal-port"), model_named_in("ciyaowan")
    ('port', 'station')
    """
    return str(read_toml(locate(source)).get("model", "port"))


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file, in whatever encoding it was saved.

    Parameters
    ----------
    path : str or path
        The file, of at most 64 MB.

    Returns
    -------
    dict
        Its tables, as nested dictionaries. They are not checked against any model.

    Raises
    ------
    InputError
        If the file is missing, too large, or not valid TOML.

    Examples
    --------
    >>> read_toml(example_path("terminal"))["model"]
    'terminal'
    """
    text = unicodedata.normalize("NFC", decode(read_bytes(path, limit_mb=MAX_SCENARIO_MB), str(path)))
    try:
        return _moments_as_text(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def locate(source: PathLike) -> Path:
    """A file, or failing that the built-in example of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the path of a file or the name of an example, not {_kind_of(source)}.")
    path = Path(source)
    if str(source) in EXAMPLES and not path.is_file():
        return example_path(str(source))
    is_bare_word = str(source) == path.stem
    if is_bare_word and not os.path.lexists(path) and (hint := suggest(path.stem, EXAMPLES)).endswith("?"):
        raise InputError(f"{source}: no such file or example. {hint}")
    return path


def _check_overrides(overrides: object) -> None:
    if overrides and not (isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)):
        raise InputError('overrides must map dotted keys to values, as in {"section.key": 5}.')


def _kind_of(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"
