"""Makes Ctrl-C end a command soon, whatever the command is doing.

Python raises KeyboardInterrupt only between its own steps, and then waits for its threads. A kernel, the
compiler or Polars may hold either up for minutes. So a thread that hears of the signal directly gives the
command a moment to unwind, and then ends the process. No file is harmed, as each is written all or nothing.
"""

import os
import signal
import socket
import threading
import time

from fastyard.files import discard_drafts

_GRACE_S = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it


def stop_soon_after_ctrl_c() -> None:
    """Keep watch until the process ends. SIGTERM is heard too, in a command that catches it."""
    if threading.current_thread() is not threading.main_thread():
        return
    heard, told = socket.socketpair()  # on Windows, a pipe would not do
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[heard], name="fastyard-ctrl-c", daemon=True).start()


def _watch(heard: socket.socket) -> None:
    while (number := heard.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_S)
    try:
        discard_drafts()
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)
    finally:
        os._exit(128 + number)
