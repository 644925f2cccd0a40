"""Sweeps the slow toy, or a port scenario, in a process that a test can kill."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import fastyard
from fastyard.sweep import run_sweep
from tests.sweep.toy import TOY, slow_toy

ROOT = Path(__file__).parents[2]


def start(folder, **options):
    """`die_at_sync=n` kills the process as it syncs its n-th file, just before it would rename it."""
    return subprocess.Popen([sys.executable, "-m", __name__, folder, json.dumps(options)], cwd=ROOT)


def shard_count(folder):
    return len(list(folder.glob("runs/*.parquet")))


def wait_until(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(0.005)


def kill_after_a_shard(folder, **options):
    before = shard_count(folder)
    with start(folder, **options) as process:
        wait_until(lambda: shard_count(folder) > before, process)
        process.kill()


def main(folder, die_at_sync=None, run=None, port=None, **options):
    syncs = itertools.count(1)
    os.fsync = lambda _file: next(syncs) == die_at_sync and os.kill(os.getpid(), signal.SIGKILL)
    if port:
        run_sweep(fastyard.PORT, fastyard.load_scenario("coal-port", port), folder, **options)
    else:
        run_sweep(TOY, slow_toy(**run or {}), folder, **options)


if __name__ == "__main__":
    main(sys.argv[1], **json.loads(sys.argv[2]))
