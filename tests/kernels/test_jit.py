"""The kernel cache notices edits and other processors, and neither damage nor its absence does harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastyard_kernels

PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from fastyard_kernels.toy.outer import answer
print(answer())
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "fastyard_kernels" / "toy"
    folder.mkdir(parents=True)
    for source in Path(fastyard_kernels.__file__).parent.glob("*.py"):
        shutil.copy(source, folder.parent)
    (folder / "inner.py").write_text("from ..jit import inline\n@inline\ndef value(): return 1")
    (folder / "outer.py").write_text(
        "from ..jit import kernel\nfrom .inner import value\n@kernel\ndef answer(): return value()"
    )
    return folder


def run(toy, program=PROGRAM, warning=None, **environment):
    result = subprocess.run(
        [sys.executable, "-B", "-c", program],
        cwd=toy.parents[1],
        env=os.environ | {"NUMBA_CACHE_DIR": str(toy.parents[1] / "cache")} | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert warning in result.stderr if warning else "Warning" not in result.stderr
    return result.stdout.strip(), "Compiling the toy kernels" in result.stderr


def entries(toy):
    return list(toy.parents[1].glob("cache/fastyard/*/*"))


def test_a_kernel_is_compiled_once_until_a_callee_changes(toy):
    assert run(toy) == ("1", True)
    assert run(toy) == ("1", False)
    (toy / "inner.py").write_text((toy / "inner.py").read_text().replace("1", "2"))
    assert run(toy) == ("2", True)


def test_kernels_run_where_nothing_is_writable(toy):
    nowhere = str(toy / "inner.py" / "cache")
    program = f"import tempfile\ntempfile.tempdir = {nowhere!r}\n{PROGRAM}"
    folders = {"NUMBA_CACHE_DIR": nowhere, "XDG_CACHE_HOME": nowhere}
    assert run(toy, program, "no cache folder can be written", **folders) == ("1", True)


def test_processors_share_no_file_and_a_damaged_one_is_compiled_again(toy):
    run(toy)
    (ours,) = entries(toy)
    whole = ours.read_bytes()
    assert run(toy, NUMBA_CPU_FEATURES="") == ("1", True)
    assert len({entry.parent for entry in entries(toy)}) == 2
    assert ours.read_bytes() == whole
    for damaged in (b"", whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]):
        ours.write_bytes(damaged)
        assert run(toy) == ("1", True)
    assert run(toy) == ("1", False)


def test_a_full_disk_is_a_warning(toy):
    # A limit on the size of files makes writing fail as it does on a full disk.
    program = f"import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n{PROGRAM}"
    assert run(toy, program, "cannot be written: File too large") == ("1", True)
    assert entries(toy) == []
