"""What a worker process does first. It imports next to nothing, so that it runs before the engine is loaded."""

import gc
import os
import signal
import sys
import threading
import time

_NO_SUCH_PROCESS = 87  # the error with which Windows refuses to open one


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # imports and formulas make many objects and little garbage

    def watch() -> None:
        if _wait_for_end(parent):
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(parent: int) -> bool:
    """Wait until the parent process has ended. False, at once, if the system does not let us watch it."""
    if sys.platform == "win32":  # there an orphan keeps its parent's number
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        except OSError as error:
            return error.winerror == _NO_SUCH_PROCESS
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    return True
