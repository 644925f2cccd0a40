"""Reading and writing whole files, with errors that name the file, and with no file of the user's lost.

Every input is read by `read_bytes` and every output is written through `replacing`, so a command cannot
replace its own input. To refuse before the work rather than after it, a command calls `check_output` for a
file that the user named. It must call `check_folder` for the files whose names it chooses itself.
"""

import json
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fastyard.errors import FastyardError, InputError, argument, suggest
from fastyard.version import __version__

PathLike = str | os.PathLike[str]

PAGE_MARK = b"<footer>Made by fastyard "

_MARK_REACH_BYTES = 1024
_inputs: list[Path] | None = None  # None outside a command, as a program may well update a file that it read
_drafts: set[Path] = set()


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
    if _inputs is not None and path.absolute() not in _inputs:
        _inputs.append(path.absolute())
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


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within this block, which is one command, no file that has been read can be replaced."""
    global _inputs
    before, _inputs = _inputs, []
    try:
        yield
    finally:
        _inputs = before


def check_output(path: PathLike, *, suffixes: tuple[str, ...] = (), inputs: Iterable[object] = ()) -> Path:
    """Refuse an output that the user named, before any work is spent on it.

    It must not be a file that the command has read, nor one of the `inputs` that it has yet to read.
    """
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a device or a pipe; name a file.")
    if any(_is_same(read, path) for read in (*inputs, *(_inputs or ())) if isinstance(read, str | Path)):
        raise InputError(f"{path}: this file is also an input; name another for the output.")
    return path


def check_folder(folder: Path, marks: Mapping[str, bytes | None], *, overwrite: bool) -> None:
    """Refuse a folder in which files that fastyard names would replace or delete someone else's.

    `marks` gives each name some bytes that stand near the start or the end of fastyard's own file of that
    name, such as a table's header. So the folders of earlier releases are known too. None matches no file.
    """
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)), folder)
    if not nearest.is_dir():
        raise InputError(f"{nearest}: a file is in the way; name a folder.")
    paths = [check_output(folder / name) for name in marks if os.path.lexists(folder / name)]
    if not overwrite and (others := [path for path in paths if not _is_marked(path, marks[path.name])]):
        them = "it" if len(others) == 1 else "them"
        raise InputError(
            f"{', '.join(map(str, others))}: not from an earlier run of this kind, and would be lost. "
            f"Move {them}, write somewhere else, or pass {argument('overwrite', True)} to replace {them}."
        )


def _is_same(one: PathLike, other: PathLike) -> bool:
    """Whether two names lead to one file, as through a link or on a disk that ignores case."""
    try:
        return Path(one).samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _is_marked(path: Path, mark: bytes | None) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(_MARK_REACH_BYTES)
            file.seek(max(len(start), path.stat().st_size - _MARK_REACH_BYTES))
            return mark is not None and (not start or mark in start + file.read())
    except OSError:
        return False


@contextmanager
def replacing(path: PathLike, *, is_update: bool = False) -> Iterator[Path]:
    """Yield a sibling path to write; it becomes `path` only once it is whole and synced.

    `is_update` is for a file of fastyard's own that a command reads in order to rewrite it.
    """
    path = Path(path)
    if not is_update and any(_is_same(read, path) for read in _inputs or ()):
        check_output(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        _drafts.add(draft)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise FastyardError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def discard_drafts() -> None:
    """Remove the files that are half written, for a process that must end without unwinding."""
    for draft in _drafts.copy():
        with suppress(OSError):
            draft.unlink()


def remove_stale(paths: Iterable[Path]) -> None:
    """Remove an earlier run's files. Call this last, and only for names that passed `check_folder`."""
    for path in paths:
        try:
            check_output(path).unlink(missing_ok=True)
        except OSError as error:
            raise FastyardError(f"{path}: is out of date, but cannot be removed: {error.strerror}.") from None


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return Path(path)
