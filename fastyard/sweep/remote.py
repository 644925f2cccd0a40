"""What runs on a Dask worker: plain functions from bytes to rows, which touch no store."""

import functools
import hashlib
import pickle
from importlib import metadata
from pathlib import Path

import pyarrow as pa

import fastyard
import fastyard_kernels
from fastyard.errors import InputError
from fastyard.version import __version__

Versions = dict[str, str]


@functools.cache
def versions() -> Versions:
    """What decides the rows that this process would simulate."""
    # Installs from different commits can share a release number.
    digest = hashlib.sha256()
    for package in (fastyard, fastyard_kernels):
        for source in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_text(encoding="utf-8").encode())
    libraries = {name: metadata.version(name) for name in ("numba", "numpy")}
    return {"fastyard": __version__, "fastyard source": digest.hexdigest()[:12], **libraries}


def check_versions(theirs: Versions, ours: Versions, worker: str) -> None:
    """Refuse a worker whose rows might differ from ours."""
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise InputError(
                f"{worker} has {name} {theirs.get(name)}, but this sweep runs on {version}. "
                "Install the same versions on every worker."
            )


def simulate_task(expected: Versions, pickled: bytes) -> pa.Table:
    """Run one task. A worker that joins late is checked here."""
    check_versions(versions(), expected, "A Dask worker")
    simulate, work = pickle.loads(pickled)
    return simulate(work)
