"""The errors and warnings that users are meant to read."""

import difflib
import warnings
from collections.abc import Iterable


class FastyardError(Exception):
    """A failure with a known cause, such as a full disk. The command line exits 1."""


class InputError(FastyardError, ValueError):
    """Bad input. The message names the cause and what would be accepted. The command line exits 2."""


class FastyardWarning(UserWarning):
    """A result stands, but with a caveat."""


def warn(message: str) -> None:
    """Tell the user of a caveat."""
    warnings.warn(message, FastyardWarning, stacklevel=3)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the near miss of `word`, or else lists the choices."""
    known = list(choices)
    by_folded = {choice.casefold(): choice for choice in known}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    shown = ", ".join(known[:30]) + (", …" if len(known) > 30 else "")
    return f"Choose from: {shown}."
