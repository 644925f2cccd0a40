"""Whether a source that the user names is a stored sweep, or else a scenario."""

import os
from pathlib import Path

from fastyard.examples import EXAMPLES
from fastyard.sweep.store.format import MANIFEST
from fastyard.sweep.store.reader import Store


def is_sweep(source: object) -> bool:
    """True for a `Store` or a folder. An example's name means the example, unless a sweep has that name too.

    A name that is neither is left to the loader of scenarios, which suggests the nearest example.
    """
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Store)
    return (Path(source) / MANIFEST).is_file() if str(source) in EXAMPLES else Path(source).is_dir()
