"""Performs tasks on this machine: on threads, or in processes where the work is large.

A step is a few microseconds of Python and a fraction of a millisecond of Polars, so threads spend much of their time
handing the interpreter's lock back and forth. Processes do not, but take a second to start.
"""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence

from trueup.engine.execute import PlanSet, Task
from trueup.engine.results import TaskResult
from trueup.engine.worker import order_for, perform
from trueup.errors import InputError, Problem
from trueup.parallel import ordered_map, workers

TASKS_WORTH_PROCESSES = 12


def on_this_machine(plan_set: PlanSet, tasks: Sequence[Task]) -> Iterator[TaskResult]:
    if len(tasks) < TASKS_WORTH_PROCESSES or workers() == 1 or not plan_set.registry.is_installed:
        yield from ordered_map(plan_set.perform, tasks)
        return
    # Unlike the standard library's pool, loky's does not run the caller's script again in each process.
    import loky

    class Pool(loky.ProcessPoolExecutor):  # type: ignore[misc]
        def submit(self, *arguments: object) -> object:
            with _interrupts_held():  # workers start in this call, and inherit that
                return super().submit(*arguments)

    pool = Pool(workers(), env={"POLARS_MAX_THREADS": "1"}, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield from ordered_map(functools.partial(perform, order_for(plan_set)), tasks, pool)
    except loky.BrokenProcessPool:
        cure = "If memory ran out, set POLARS_MAX_THREADS=1 to settle one partition at a time."
        raise InputError(Problem("a worker process was ended before it finished", cure)) from None


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. A terminal sends it to the workers too, and one that is starting would print a traceback."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
