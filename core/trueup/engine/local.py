"""Performs tasks on this machine: on threads, or in processes where the work is large.

A step is a few microseconds of Python and a fraction of a millisecond of Polars, so threads spend much of their time
handing the interpreter's lock back and forth. Processes do not, but take a second to start.
"""

from __future__ import annotations

import functools
import os
import threading
import time
from collections.abc import Iterator, Sequence

from trueup.engine.execute import Task, Work
from trueup.engine.orders import order_for, perform
from trueup.engine.results import Results
from trueup.errors import InputError, Problem
from trueup.parallel import ordered_map, workers

TASKS_WORTH_PROCESSES = 12


def on_this_machine(work: Work, tasks: Sequence[Task]) -> Iterator[Results]:
    if len(tasks) < TASKS_WORTH_PROCESSES or workers() == 1 or not work.registry.is_installed:
        yield from ordered_map(work.perform, tasks)
        return
    # Unlike the standard library's pool, loky's does not run the caller's script again in each process.
    import loky

    options = {"env": {"POLARS_MAX_THREADS": "1"}, "initializer": _end_with, "initargs": (os.getpid(),)}
    try:
        yield from ordered_map(
            functools.partial(perform, order_for(work)), tasks, loky.ProcessPoolExecutor(workers(), **options)
        )
    except loky.BrokenProcessPool:
        cure = "If memory ran out, set POLARS_MAX_THREADS=1 to settle one partition at a time."
        raise InputError(Problem("a worker process was ended before it finished", cure)) from None


def _end_with(parent: int) -> None:
    """Do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
