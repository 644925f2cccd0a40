"""Reading and writing whole files, with errors that name the file."""

import json
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fastyard.errors import FastyardError, InputError, suggest
from fastyard.version import __version__

PathLike = str | os.PathLike[str]


def folder_path(folder: PathLike) -> Path:
    """A folder that a caller named, refused if it is not a path at all."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"Give the path of a folder, not a value of type {type(folder).__name__}.")
    return Path(folder)


def read_bytes(path: PathLike, *, limit_mb: int) -> bytes:
    """The contents of a user's file, refused if it is missing or larger than `limit_mb`."""
    path = Path(path)
    limit_bytes = limit_mb * 2**20
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded as well.
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.glob("*") if other.suffix == path.suffix]
        hint = suggest(path.name, neighbours)
        raise InputError(f"{path}: no such file." + (f" {hint}" if hint.endswith("?") else "")) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {limit_mb:,} MB.")
    return data


def parse_versioned_json(
    text: bytes, path: PathLike, *, format_name: str, versions: Sequence[int], noun: str, advice: str
) -> dict[str, Any]:
    """The contents of one of fastyard's own JSON files, which state their `format` and `format_version`.

    `noun` says what the file should be, as in "a fit file". `advice` follows the refusal of any other file.
    """
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not {noun}, since it is not valid JSON: {error}. {advice}") from None
    if not isinstance(document, dict) or document.get("format") != format_name:
        raise InputError(f'{path}: not {noun}, since its "format" is not "{format_name}". {advice}')
    if (version := document.get("format_version")) not in versions:
        raise InputError(
            f"{path}: format_version = {version!r:.40}, but fastyard {__version__} reads only version "
            f"{' or '.join(map(str, versions))}. Upgrade fastyard to read it."
        )
    return document


def check_output(path: PathLike, *, suffixes: tuple[str, ...] = (), inputs: tuple[object, ...] = ()) -> Path:
    """Refuse an output path before any work is spent on it. `inputs` are paths that it must not replace."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if any(isinstance(read, str | Path) and Path(read).resolve() == path.resolve() for read in inputs):
        raise InputError(f"{path}: this file is also an input; name another for the output.")
    return path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a sibling path to write; it becomes `path` only once it is whole and synced."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise FastyardError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return Path(path)
