"""Ctrl-C ends a command that would otherwise never end, so these tests need no clock."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, signal, sys, threading
from concurrent.futures import ThreadPoolExecutor
from fastyard.cli.app import app, main
from fastyard.files import replacing

def kernel():
    # Like a kernel, this runs outside Python and takes no notice of a signal.
    lock, c = ctypes.create_string_buffer(128), ctypes.CDLL(None)
    c.pthread_mutex_lock(lock)
    print("stuck", flush=True)
    c.pthread_mutex_lock(lock)

@app.command()
def endless(where: str):
    with replacing("old.txt") as draft, ThreadPoolExecutor() as pool:
        draft.write_text("half")
        kernel() if where == "main" else pool.submit(kernel).result()

signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="uses the C library's locks")
@pytest.mark.parametrize("where", ["main", "thread"])
def test_a_command_ends_even_within_compiled_code(tmp_path, where):
    (tmp_path / "old.txt").write_text("whole")
    command = [sys.executable, "-c", PROGRAM, "endless", where]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"stuck\n"
            process.send_signal(signal.SIGINT)
            assert (process.wait(120), process.stderr.read()) == (130, b"")
        finally:
            process.kill()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.txt": "whole"}
