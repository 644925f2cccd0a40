"""The errors and warnings that users are meant to read."""

import difflib
import inspect
import json
import os
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

_PACKAGES = ("fastyard", "fastyard_kernels")
# One value for the whole process, so that worker threads word their messages as the main thread does.
_on_command_line = False
_muted: ContextVar[tuple[str, ...]] = ContextVar("muted", default=())


class FastyardError(Exception):
    """A failure with a known cause, such as a full disk. The command line prints it and exits with code 1.

    Catching it catches `InputError` too.

    Examples
    --------
    >>> from fastyard import open_store
    >>> try:
    ...     open_store("nowhere")
    ... except FastyardError as error:
    ...     print(error)
    nowhere: there is no such folder. Name a folder that run_sweep() wrote.
    """


class InputError(FastyardError, ValueError):
    """Bad input. The message names the cause, and what would be accepted.

    It is also a `ValueError`. The command line prints it and exits with code 2.

    Examples
    --------
    >>> from fastyard import load_scenario
    >>> try:
    ...     load_scenario("coal-port", {"yard.crew": 5})
    ... except InputError as error:
    ...     print(error)
    coal-port with overrides: unknown key yard.crew. Did you mean 'crews'?
    """


class FastyardWarning(UserWarning):
    """A result stands, but with a caveat. The command line prints it on standard error.

    Attributes
    ----------
    code : str
        The kind of caveat, such as "short-run". The words of a warning may change between releases, but
        its code does not. docs/warnings.md lists the codes.

    Examples
    --------
    To make a program stop at any caveat:

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FastyardWarning)
    ...     warn("sweep-incomplete", "The sweep is incomplete.")
    Traceback (most recent call last):
    fastyard.errors.FastyardWarning: The sweep is incomplete.
    """

    def __init__(self, message: str = "", code: str = "") -> None:
        super().__init__(message)
        self.code = code


def warn(code: str, message: str) -> None:
    """Issue a `FastyardWarning` that points at the line from which the user's program called fastyard."""
    if code in _muted.get():
        return
    # The search goes on past frames of other packages, as pydantic may stand between two of fastyard's.
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] in _PACKAGES:
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(FastyardWarning(message, code), stacklevel=outermost + 1)


class Caveat(str):
    """The words of a warning that is yet to be issued, which keep its code."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.code = code
        return caveat

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def warn_of(caveats: Iterable[str]) -> None:
    """Issue each caveat as a warning."""
    for caveat in caveats:
        warn(getattr(caveat, "code", ""), caveat)


@contextmanager
def muted(*codes: str) -> Iterator[None]:
    """Within this block, this thread issues no warning with those codes."""
    token = _muted.set((*_muted.get(), *codes))
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def command_line() -> Iterator[None]:
    """Within this block, `argument` and `wording` speak of flags rather than of Python's arguments."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def wording(*, python: str, cli: str) -> str:
    """The words that suit the caller: `python` in a program, and `cli` on the command line.

    Examples
    --------
    >>> wording(python="replay()", cli="`fastyard simulate --replay`")
    'replay()'
    """
    return cli if _on_command_line else python


def argument(name: str, value: object = None, *, flag: str | None = None) -> str:
    """An option as the user would write it: an argument in Python, and a flag on the command line.

    Call this where the message is made. A constant that is built on import would always be in Python's form.

    Parameters
    ----------
    name : str
        The name of the Python argument.
    value : object, optional
        Its value. Leave it out to name the option alone. True stands for a flag that takes no value,
        and a mapping for a flag that takes KEY=VALUE.
    flag : str, optional
        The flag, if it is not `name` with dashes for underscores.

    Returns
    -------
    str

    Examples
    --------
    >>> def show():
    ...     print(argument("using", "refit"), argument("confirm_tracks", True), argument("workers"), sep="; ")
    ...     print(argument("overrides", {"yard.crews": 5}, flag="--set"))
    >>> show()
    using="refit"; confirm_tracks=True; workers
    overrides={"yard.crews": 5}
    >>> with command_line():
    ...     show()
    --using refit; --confirm-tracks; --workers
    --set yard.crews=5
    """
    if not _on_command_line:
        return name if value is None else f"{name}={_as_python(value)}"
    flag = flag or "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {shell_word(f'{key}={item}')}" for key, item in value.items())
    return f"{flag} {shell_word(value)}"


def shell_word(value: object) -> str:
    """A value as one word of a command that can be pasted into a shell, in quotes only if it needs them."""
    text = str(value)
    return text if text and all(one.isalnum() or one in "_=+-./" for one in text) else shlex.quote(text)


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_python(key)}: {_as_python(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False)
    return repr(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value of an argument that is none of its choices."""
    if value not in list(choices):
        raise InputError(f"{argument(name, value)} is not accepted. {suggest(str(value), choices)}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the near miss of `word`, or else lists the choices."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    shown = ", ".join(known[:30]) + (", …" if len(known) > 30 else "")
    return f"Choose from: {shown}."
