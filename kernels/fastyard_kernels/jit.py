"""How kernels are compiled and cached.

Numba's own cache overlooks edits to callees in other files, and fails where nothing is writable or a file is
damaged. Its index has no lock either, so machines that share a home folder can be handed each other's
machine code. Kernels are therefore kept in the user's cache folder, under a digest of the processor, the
compiler, and every source file that a kernel can call.
"""

import functools
import hashlib
import logging
import os
import pickle
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import caching, cgutils, codegen, compiler, event, serialize, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_HOT = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_log = logging.getLogger("fastyard_kernels")
_entry_points: set[Any] = set()


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "fastyard"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fastyard"  # noqa: PTH111
    yield Path(tempfile.gettempdir()) / f"fastyard-cache-{_user_id()}"


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def processor_features() -> str:
    """The instructions that kernels are compiled for, as LLVM names them: "+avx2,-avx512f" and so on."""
    features = numba.config.CPU_FEATURES
    return codegen.get_host_cpu_features() if features is None else features


def _build() -> str:
    """All that decides a kernel's machine code, apart from its source."""
    config = numba.config
    processor = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    versions = (sys.implementation.cache_tag, numba.__version__, np.__version__, llvm.llvm_version_info)
    return repr((llvm.get_process_triple(), processor, processor_features(), versions, config.BOUNDSCHECK))


@functools.cache
def _cache_folder(source_folder: Path) -> Path | None:
    """A writable folder for the kernels of one subpackage, or None if there is none."""
    digest = hashlib.sha256(_build().encode())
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


class _KernelCache(caching.NullCache):
    """One kernel's machine code: a checksummed file for each signature, with no index to race for."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._folder = _cache_folder(Path(function.__code__.co_filename).parent)

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if its file is missing or damaged."""
        context.refresh()
        if self._folder is None:
            return None
        name = self._file_name(signature)
        try:
            stored = (self._folder / name).read_bytes()
        except OSError:
            return None
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(name, code):
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a compiled kernel, all or nothing. A failure costs only time, so it is a warning."""
        if compiled.library.has_dynamic_globals:
            return _warn_not_kept(f"{self._function.__name__} holds addresses of this process")
        if self._folder is None:
            return _warn_not_kept("no cache folder can be written")
        name, code = self._file_name(signature), serialize.dumps(compiled._reduce())
        draft = self._folder / f"{name}.{secrets.token_hex(8)}.tmp"
        try:
            draft.write_bytes(_checksum(name, code) + code)
            draft.replace(self._folder / name)
        except OSError as error:
            _warn_not_kept(f"{self._folder} cannot be written: {error.strerror}")
            with suppress(OSError):
                draft.unlink()

    def _file_name(self, signature: Any) -> str:
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        identity = f"{function.__module__} {function.__code__.co_firstlineno} {signature}"
        digest = hashlib.sha256(identity.encode() + serialize.dumps(enclosed))
        return f"{function.__name__}-{digest.hexdigest()[:16]}.nbc"


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _warn_not_kept(reason: str) -> None:
    warnings.warn(
        f"The compiled kernels cannot be kept, so the next run will compile them again: {reason}. "
        "The environment variable NUMBA_CACHE_DIR can name another folder for them.",
        RuntimeWarning,
        stacklevel=2,
    )


def kernel(function: Function) -> Function:
    """A cached entry point, called from Python. It releases the GIL, so threads can run it side by side."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = _KernelCache(function)
    _entry_points.add(compiled)
    return compiled


def _for_any_constant(compiled: Any) -> Any:
    """Numba would compile a callee again for each constant that it is given. LLVM folds constants anyway."""
    for_exact_types = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: for_exact_types(
        tuple(map(types.unliteral, kinds)), named
    )
    return compiled


def hot(function: Function) -> Function:
    """A function for kernels to call. It skips reference counting, so it cannot allocate or return arrays."""
    # Unless told, Numba passes a caller's `forceinline` on to all that it calls. A copy of the variates for
    # each purpose would then overflow the processor's cache of decoded instructions.
    return _for_any_constant(numba.njit(**_HOT, forceinline=False)(function))


def inline(function: Function) -> Function:
    """A small `hot` helper that is always merged into its caller."""
    return _for_any_constant(numba.njit(**_HOT, forceinline=True)(function))


def merged(function: Function) -> Function:
    """A few lines round a large callee. Compiled on their own, they would compile that callee again."""
    return numba.njit(**_HOT, inline="always")(function)


def address_of(compiled: Any, *arguments: Any) -> int:
    """Where a `kernel` that returns an integer lies, for `call_at`. It is compiled for arguments like these.

    Numba compiles a callee again inside each of its callers. A kernel that is called by its address is
    compiled once, and only when a run needs it.
    """
    signature = tuple(map(numba.typeof, arguments))
    compiled.compile(signature)
    result = compiled.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel by its `address_of`, with a tuple of arguments of the same types as were given there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        callee = builder.inttoptr(values[0], convention.get_function_type(numba.int64, kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        return convention.call_function(builder, callee, numba.int64, kinds, given)[1]

    return numba.int64(address, arguments), emit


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
