"""The kernel cache notices edits to callees, and its absence does no harm."""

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


def run(toy, program=PROGRAM, **environment):
    result = subprocess.run(
        [sys.executable, "-B", "-c", program],
        cwd=toy.parents[1],
        env=os.environ | {"NUMBA_CACHE_DIR": str(toy.parents[1] / "cache")} | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return result.stdout.strip(), "Compiling the toy kernels" in result.stderr


def test_a_kernel_is_compiled_once_until_a_callee_changes(toy):
    assert run(toy) == ("1", True)
    assert run(toy) == ("1", False)
    (toy / "inner.py").write_text((toy / "inner.py").read_text().replace("1", "2"))
    assert run(toy) == ("2", True)


def test_kernels_run_where_nothing_is_writable(toy):
    nowhere = str(toy / "inner.py" / "cache")
    program = f"import tempfile\ntempfile.tempdir = {nowhere!r}\n{PROGRAM}"
    assert run(toy, program, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere) == ("1", True)
