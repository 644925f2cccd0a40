"""Other Python processes that simulate for this one, since its threads all share one interpreter lock.

They are started afresh: a fork after Polars can deadlock, and `multiprocessing` would rerun the user's
script. They touch no file, and each ends when its input closes, which happens however this process ends.
"""

import itertools
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast

import polars as pl
import pyarrow as pa

from fastyard.sweep.model import Work

Simulate = Callable[[Work[Any]], pa.Table]

# Each of these libraries would otherwise start a thread for every core, in every process.
_ONE_THREAD = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

_log = logging.getLogger("fastyard")


def start_python(module: str, *arguments: str, stdin: int, stdout: int) -> subprocess.Popen[bytes]:
    """Call `serve(*arguments)` of a module, in a Python with this one's imports, which gets no Ctrl-C."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import sys, {module} as m; m.serve(*sys.argv[1:])", *arguments],
        stdin=stdin,
        stdout=stdout,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


class WorkerProcess:
    """A process that runs any number of calls at once, each for a thread that waits here.

    It is `ready` once it has given the `expected` rows for the `trial` work. It never will be if it cannot
    import the model, or if the model's code or settings there are not those of this process.
    """

    def __init__(self, simulate: Simulate, trial: Work[Any], expected: pa.Table) -> None:
        self.ready = False
        self._simulate = simulate
        self._ended = False
        self._numbers = itertools.count()
        self._replies: dict[int, queue.SimpleQueue[pa.Table | None]] = {}
        self._sending = threading.Lock()
        self._process = start_python(__name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._input = cast(IO[bytes], self._process.stdin)
        self._listener = threading.Thread(target=self._listen, name="fastyard-listener", daemon=True)
        self._listener.start()
        threading.Thread(target=self._try_out, args=(trial, expected), daemon=True).start()

    def simulate(self, work: Work[Any]) -> pa.Table | None:
        """The rows, or None if anything went wrong. The caller then does the work, and meets any error."""
        number, reply = next(self._numbers), queue.SimpleQueue[pa.Table | None]()
        self._replies[number] = reply
        try:
            if self._ended:
                return None
            call = pickle.dumps((self._simulate, work), pickle.HIGHEST_PROTOCOL)
            with self._sending:
                pickle.dump((number, call), self._input)
                self._input.flush()
            return reply.get()
        except Exception:
            return None
        finally:
            del self._replies[number]

    def kill(self) -> None:
        """End the process at once. It holds nothing of value."""
        self.ready = False
        self._process.kill()

    def wait(self) -> None:
        """Wait until a killed process has gone."""
        self._process.wait()

    def _try_out(self, trial: Work[Any], expected: pa.Table) -> None:
        rows = self.simulate(trial)
        if rows is not None and pl.DataFrame(rows).equals(pl.DataFrame(expected)):
            self.ready = True
        elif not self._ended:
            _log.info("Another process cannot run this model, so the sweep keeps to the threads of one.")
            self.kill()

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as output, suppress(Exception):
            while True:
                number, rows, caught = pickle.load(output)
                try:
                    for warning in caught:
                        warnings.warn(warning, stacklevel=1)
                except Warning:  # the user has made it an error, which the caller must meet
                    rows = None
                self._replies[number].put(rows)
        self._ended = True
        self.kill()
        for reply in list(self._replies.values()):
            reply.put(None)
        with self._sending, suppress(OSError):
            self._input.close()


def serve() -> None:
    """Answer the calls on standard input until it closes."""
    # The pipes move aside, so that a model that prints or reads cannot spoil them.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    replying, this_call = threading.Lock(), threading.local()
    warnings.simplefilter("always")
    warnings.showwarning = lambda message, *_, **__: getattr(this_call, "caught", []).append(message)

    def answer(number: int, call: bytes) -> None:
        try:
            simulate, work = pickle.loads(call)
            this_call.caught = []
            reply = pickle.dumps((number, simulate(work), this_call.caught), pickle.HIGHEST_PROTOCOL)
        except BaseException:
            reply = pickle.dumps((number, None, []))
        with replying, suppress(OSError):
            replies.write(reply)
            replies.flush()

    try:
        while True:
            threading.Thread(target=answer, args=pickle.load(calls)).start()
    finally:
        os._exit(0)
