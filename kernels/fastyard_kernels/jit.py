"""How kernels are compiled and cached.

Numba's own cache overlooks edits to callees in other files, and fails where nothing is writable. So the
cache lives in the user's cache folder, under a digest of every source file that a kernel can call.
"""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import codegen, event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_log = logging.getLogger("fastyard_kernels")
_entry_points: set[Any] = set()


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "fastyard"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fastyard"  # noqa: PTH111
    yield Path(tempfile.gettempdir()) / f"fastyard-cache-{_user_id()}"


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@functools.cache
def _cache_folder(source_folder: Path) -> Path | None:
    """A writable folder for the kernels of one subpackage, or None if there is none."""
    digest = hashlib.sha256()
    for source in sorted({*_PACKAGE.glob("*.py"), *source_folder.glob("*.py")}):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"{source_folder.name}-{digest.hexdigest()[:16]}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that will be run, so it must not be somebody else's.
            if root.stat().st_uid == _user_id():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def has_wide_registers() -> bool:
    """Whether kernels are compiled for AVX-512, whose registers hold four times as much as AVX2's."""
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)


def kernel(function: Function) -> Function:
    """A cached entry point, called from Python. It releases the GIL, so threads can run it side by side."""
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # Numba reads this setting once, as it decorates.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = previous
    _entry_points.add(compiled)
    return compiled


def hot(function: Function) -> Function:
    """A function for kernels to call. It skips reference counting, so it cannot allocate or return arrays."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)(
        function
    )


def inline(function: Function) -> Function:
    """A small `hot` helper that is always merged into its caller."""
    return numba.njit(
        error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True
    )(function)


class _CompileNotice(event.Listener):
    """Logs each compilation, so that a first run can explain its pause."""

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher in _entry_points:
            model = dispatcher.py_func.__module__.split(".")[1]
            _log.info("Compiling the %s kernels for this processor. Later runs will reuse them.", model)

    def on_end(self, ended: Any) -> None:
        """The end needs no notice."""


event.register("numba:compile", _CompileNotice())
