"""Beyond the threads that one process can feed, a sweep uses several, and nothing else changes."""

import dataclasses
import itertools
import os
import signal
import subprocess
import sys
import threading

import psutil
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from fastyard import PORT, load_scenario
from fastyard.errors import InputError, warn
from fastyard.sweep import grid_of, run_points, run_sweep, workers
from tests.sweep import victim
from tests.sweep.toy import TOY, rows_in, rows_of, toy
from tests.warning_codes import warns

HERE = os.getpid()  # another process imports this module afresh, and has its own
CALLS = itertools.count(1)


@pytest.fixture
def started(monkeypatch):
    """The processes of a machine with two cores. They start with the first rows, and work waits for them."""
    processes = []

    class Awaited(workers.WorkerProcess):
        def __init__(self, *arguments):
            self.calls, self.tried = 0, threading.Event()
            super().__init__(*arguments)
            processes.append(self)
            if len(processes) % 2 == 0:
                assert all(process.tried.wait(240) for process in processes)

        def _try_out(self, *arguments):
            super()._try_out(*arguments)
            self.calls = 0
            self.tried.set()

        def simulate(self, work):
            rows = super().simulate(work)
            self.calls += rows is not None
            return rows

    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(2), raising=False)
    monkeypatch.setattr(workers, "_cpu_quotas", list)
    monkeypatch.setattr(workers, "_START_PROCESSES_AFTER_S", 0)
    monkeypatch.setattr(workers, "MAX_TASK_ROWS", 16)
    monkeypatch.setattr(workers, "WorkerProcess", Awaited)
    yield processes
    assert all(process._process.returncode is not None for process in processes)


def test_several_processes_give_the_rows_of_one_thread(tmp_path, started):
    sweep = {"sobol_points": 64, "arrivals.cv": {"low": 0.3, "high": 1.5}, "yard.crews": [2, 4, 5]}
    scenario, calls = load_scenario("coal-port", {"sweep": sweep, "run.trains": 3000}), []
    alone = run_points(PORT, scenario, grid_of(scenario).points(), workers=1)
    assert not started
    run_sweep(PORT, scenario, tmp_path, workers=64, progress=lambda *call: calls.append(call))
    assert len(started) == 2 and all(process.calls for process in started)
    assert_frame_equal(rows_in(tmp_path), alone, check_exact=True)
    assert calls == sorted(calls) and calls[-1] == (alone.height, alone.height)


def troubled(work):
    """Of the toy's crews, 30 warn and 99 are refused. Any process but the first dies at its 15th call."""
    crews = work.points.columns["yard.crews"]
    if 30 in crews:
        print("A model may print.")
        warn("toy", "Thirty crews.")
    if next(CALLS) == 15 and os.environ.get("FIRST_PROCESS", str(HERE)) != str(HERE):
        os.kill(HERE, signal.SIGKILL)
    if 99 in crews:
        raise InputError("Too many crews.")
    return TOY.simulate(work)


TROUBLED = dataclasses.replace(TOY, simulate=troubled, releases_gil=False)


def crews(*numbers):
    return toy(pause_s=0.001, sweep={"yard.crews": list(numbers)})


def test_warnings_come_back_and_a_killed_process_loses_no_row(tmp_path, started, monkeypatch):
    monkeypatch.setenv("FIRST_PROCESS", str(HERE))
    scenario = crews(*range(1, 50))
    with warns("toy"):
        run_sweep(TROUBLED, scenario, tmp_path, workers=2)
    assert 20 < sum(process.calls for process in started) < 30
    assert_frame_equal(rows_in(tmp_path), rows_of(scenario), check_exact=True)


def test_an_error_in_another_process_is_raised_here(started):
    scenario = crews(*range(1, 20), 99)
    with pytest.raises(InputError, match="Too many crews"):
        run_points(TROUBLED, scenario, grid_of(scenario).points(), workers=2)
    assert sum(process.calls for process in started) > 5


def with_process_id(work):
    rows = TOY.simulate(work)
    return rows.set_column(3, "load", pa.repeat(float(HERE), rows.num_rows))


@pytest.mark.parametrize("simulate", [with_process_id, lambda work: with_process_id(work)])
def test_a_model_that_differs_elsewhere_or_cannot_be_sent_keeps_to_threads(started, simulate):
    scenario, model = crews(*range(1, 20)), dataclasses.replace(TROUBLED, simulate=simulate)
    assert set(run_points(model, scenario, grid_of(scenario).points(), workers=2)["load"]) == {HERE}
    assert [process.calls for process in started] == [0, 0]


def test_threads_that_one_process_can_feed_start_no_other(tmp_path, started):
    run_sweep(TOY, crews(*range(1, 40)), tmp_path, workers=workers.THREADS_A_PROCESS)
    assert not started


UNGUARDED = """
import dataclasses, os
from fastyard.sweep import run_sweep, workers
from tests.sweep.toy import TOY, toy

print("The script runs.", flush=True)
os.sched_getaffinity, workers._cpu_quotas = lambda _: range(2), list
answer = workers.WorkerProcess.simulate

def simulate(process, work):
    if process.ready:
        open("handed-over", "w").close()
    return answer(process, work)

workers.WorkerProcess.simulate = simulate
scenario = toy(pause_s=0.01, sweep={"inputs.x": {"from": 1, "to": 100_000}})
try:
    run_sweep(dataclasses.replace(TOY, releases_gil=False), scenario, "out", workers=2)
except KeyboardInterrupt:
    print("Stopped.")
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_script_with_no_main_guard_runs_once_and_leaves_no_orphan(tmp_path, ending):
    interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    (tmp_path / "script.py").write_text(interruptible + UNGUARDED)
    paths = os.pathsep.join([str(victim.ROOT), os.environ.get("PYTHONPATH", "")])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "start_new_session": True}
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, **options
    ) as script:
        try:
            victim.wait_until((tmp_path / "handed-over").exists, script)
            children = psutil.Process(script.pid).children()
        finally:
            os.killpg(script.pid, ending)  # as a terminal does
        printed = script.communicate(timeout=240)[0].decode().splitlines()
    assert printed == ["The script runs.", "Stopped."][: 2 if ending == signal.SIGINT else 1]
    assert len(children) == 2
    victim.wait_until(lambda: all(map(has_ended, children)))
