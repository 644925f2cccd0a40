"""Changing a store's folder, safely beside other processes and other people's files.

A shard's name and rows follow from the manifest alone, so two processes that write the same one do no harm.
A brief lock keeps the manifest from changing while a shard is put in place.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from fastyard.errors import FastyardError, InputError, warn
from fastyard.files import replacing
from fastyard.sweep.job import Job, start_again
from fastyard.sweep.store.format import (
    MANIFEST,
    RUNS,
    SHARD_NAME,
    Manifest,
    Shard,
    UnreadableManifestError,
    encode,
    is_intact,
    read_manifest,
    write_manifest,
)
from fastyard.sweep.store.inventory import Inventory, names_in

LOCK = ".fastyard.lock"
PARTS_NOTE = ".fastyard.parts"
# A sweep that is to overwrite a folder's shards is made in this subfolder, and moves up once it is whole.
SUCCESSOR = ".fastyard.next"

_DRAFT_NAME = re.compile(rf"\.({SHARD_NAME.pattern})\.\w+\.tmp")


def manifest_for(job: Job, folder: Path, *, overwrite: bool) -> Manifest:
    """The manifest under which `job` would run in `folder`, or a refusal. This changes nothing."""
    for path in (folder / RUNS, folder, *folder.parents):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path}: this is a file, but the sweep needs a folder there.")
    has_shards = bool(_shard_names(folder))
    try:
        held = read_manifest(folder)
    except UnreadableManifestError as error:
        if not (has_shards or (folder / LOCK).exists()):
            raise InputError(f"{error} Choose another folder.") from None
        if not overwrite:
            raise InputError(f"{error} {start_again()}") from None
        held = None
    if has_shards and held is None and not overwrite:
        raise InputError(f"{folder}: it holds shards, but no {MANIFEST} to say of what. {start_again()}")
    return job.manifest() if overwrite or held is None else job.continuing(held, folder)


def _shard_names(folder: Path) -> list[str]:
    return sorted(filter(SHARD_NAME.fullmatch, names_in(folder / RUNS)))


def folder_for(job: Job, path: Path, *, overwrite: bool) -> "Folder":
    """Where `job` writes: in `path`, or else beside the shards there, until it can `replace` them."""
    if not (overwrite and _shard_names(path)):
        return Folder(path, job, overwrite=overwrite)
    try:
        is_begun = read_manifest(path / SUCCESSOR) == job.manifest()
    except InputError:
        is_begun = False
    if not is_begun:
        shutil.rmtree(path / SUCCESSOR, ignore_errors=True)
    return Folder(path / SUCCESSOR, job, overwrite=False)


def noted_parts(folder: Path) -> int | None:
    """The number of parts that the latest part of a job array was run with, if one has been."""
    try:
        parts = int((folder / PARTS_NOTE).read_bytes())
    except (OSError, ValueError):
        return None
    return parts if parts > 0 else None


class Folder:
    """A store that is open for writing."""

    def __init__(self, path: Path, job: Job, *, overwrite: bool) -> None:
        """Create the store, extend it or start it again."""
        self.path = path
        try:
            (path / RUNS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: the folder cannot be made: {error.strerror}.") from None
        with self._locked(exclusive=True):
            self.manifest = manifest_for(job, path, overwrite=overwrite)
            if overwrite:
                self._clear()
            if overwrite or read_manifest(path) != self.manifest:
                write_manifest(path, self.manifest)
            self._checked = self._manifest_stamp()

    def replace(self, path: Path) -> None:
        """Move this whole store into the place of the one in `path`."""
        source, self.path = self.path, path
        with self._locked(exclusive=True):
            if read_manifest(source) != self.manifest:
                raise FastyardError(
                    f"{path}: another process began a different sweep here, so this one stops."
                )
            self._clear()
            write_manifest(path, self.manifest)
            self._checked = self._manifest_stamp()
            for name in _shard_names(source):
                shutil.move(source / RUNS / name, path / RUNS / name)
        shutil.rmtree(source, ignore_errors=True)

    def _clear(self) -> None:
        """Shards go before their manifest, so that a kill in between never mixes two sweeps."""
        for name in names_in(self.path / RUNS):
            if SHARD_NAME.fullmatch(name) or _DRAFT_NAME.fullmatch(name):
                (self.path / RUNS / name).unlink(missing_ok=True)
        (self.path / PARTS_NOTE).unlink(missing_ok=True)

    def note_parts(self, parts: int) -> None:
        """Leave word of a job array's size, by which `sweep_status` names the missing parts."""
        if noted_parts(self.path) != parts:
            # No row depends on the note, so it need not be synced, nor even written.
            with suppress(OSError):
                (self.path / PARTS_NOTE).write_text(f"{parts}\n", encoding="ascii")

    def tidy(self, inventory: Inventory) -> None:
        """Remove the inventory's damaged shards and abandoned drafts, and name any file that is not ours."""
        own = {shard.name for shard in inventory.shards}
        with self._locked(exclusive=True):
            self._check_manifest()
            for shard in inventory.damaged:
                warn("damaged-shard", f"{inventory.path(shard)} is damaged, and will be computed again.")
                # Another process may have mended it since.
                if not is_intact(inventory.path(shard), self.manifest.fingerprint):
                    inventory.path(shard).unlink(missing_ok=True)
            names = names_in(self.path / RUNS)
            for name in names:
                if (draft := _DRAFT_NAME.fullmatch(name)) and draft[1] in own:
                    (self.path / RUNS / name).unlink(missing_ok=True)
        expected = {shard.name for shard in self.manifest.layout.shards()}
        if strays := sorted(name for name in names - expected if name.endswith(".parquet")):
            others = f" (nor are {len(strays) - 1:,} more)" if len(strays) > 1 else ""
            warn(
                "stray-file",
                f"{self.path / RUNS / strays[0]} is no part of this sweep{others}. fastyard passes over "
                f"it, but a program that reads {RUNS}/*.parquet would not.",
            )

    def write(self, shard: Shard, rows: pl.DataFrame) -> None:
        """Put a shard in place, all or nothing."""
        data = encode(rows, shard.name, self.manifest.fingerprint)
        with self._locked(exclusive=False):
            self._check_manifest()
            try:
                with replacing(self.path / RUNS / shard.name) as draft:
                    draft.write_bytes(data)
            except FastyardError as error:
                raise FastyardError(
                    f"{error} Finished shards are kept: mend that, and run the same sweep to go on."
                ) from None

    def _manifest_stamp(self) -> tuple[int, int]:
        status = (self.path / MANIFEST).stat()
        return status.st_ino, status.st_mtime_ns

    def _check_manifest(self) -> None:
        """Stop if another process has changed the store so that our shards no longer belong in it."""
        stamp, ours = self._manifest_stamp(), self.manifest
        if stamp == self._checked:
            return
        theirs = read_manifest(self.path)
        if not (theirs and _accepts_shards_of(theirs, ours)):
            raise FastyardError(
                f"{self.path}: another process began a different sweep here, so this one stops."
            )
        self._checked = stamp

    @contextmanager
    def _locked(self, *, exclusive: bool) -> Iterator[None]:
        try:
            with (self.path / LOCK).open("a+b") as file:
                if sys.platform != "win32":
                    import fcntl

                    # Some shared disks have no locks. Parts need none, as each has its own shards.
                    with suppress(OSError):
                        fcntl.flock(file, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
                yield
        except OSError as error:
            raise FastyardError(f"{error.filename or self.path}: {error.strerror}.") from None


def _accepts_shards_of(theirs: Manifest, ours: Manifest) -> bool:
    rounds = ours.layout.rounds
    return (
        theirs.fingerprint == ours.fingerprint
        and theirs.layout.points_per_shard == ours.layout.points_per_shard
        and theirs.layout.rounds[: len(rounds)] == rounds
        and (
            not ours.precision
            or (theirs.replications, theirs.precision) == (ours.replications, ours.precision)
        )
    )
