"""What the cluster tests share: a small study, its rows on one machine, and the docs' recipes."""

import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import tomli_w
from polars.testing import assert_frame_equal

from fastyard import PORT, load_scenario, run_sweep
from tests.sweep.toy import rows_in
from tests.test_docs import BLOCK, ROOT


def write_study(trains=100_000):
    """Write port.toml: a few seconds of work."""
    sweep = {"demand.mt_per_year": list(range(40, 56)), "yard.crews": [4, 5], "yard.tipplers": [5, 6]}
    scenario = load_scenario("coal-port", {"sweep": sweep, "run.trains": trains})
    Path("port.toml").write_text(tomli_w.dumps(scenario.to_dict()), encoding="utf-8")
    return load_scenario("port.toml")


def assert_rows_of_one_machine(folder):
    run_sweep(PORT, load_scenario("port.toml"), "alone")
    assert_frame_equal(rows_in(folder), rows_in("alone"), check_exact=True)


def recipe(words):
    """The one block of docs/cluster.md that has those words."""
    blocks = BLOCK.findall((ROOT / "docs" / "cluster.md").read_text(encoding="utf-8"))
    (text,) = (text for _, _, text in blocks if words in text)
    return text


def shell(script):
    result = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    assert result.returncode == 0, f"{script}\n{result.stderr}"
    return result.stdout


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + 600
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited ten minutes"
        time.sleep(0.2)
    return value
