"""A pytest plugin that keeps each worker to one core.

On tiny frames, waking another core takes longer than the work.
"""

import os


def pytest_configure(config):
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(config.workerinput["workerid"].removeprefix("gw")) % len(cores)]})
        os.environ.setdefault("POLARS_MAX_THREADS", "2")  # so that tasks still run side by side
