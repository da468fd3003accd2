"""The three places where tasks can run: threads of this process, worker processes, and a Dask cluster."""

import abc
import contextlib
import functools
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from multiprocessing import resource_tracker
from typing import Any

import attrs
import polars as pl

from trueup.engine import worker, worker_start
from trueup.engine.market import on_threads
from trueup.engine.results import TaskResult
from trueup.engine.tasks import PlanSet, Task
from trueup.errors import InputError, PluginError, Problem
from trueup.parallel import submitted_ahead, workers

TASKS_WORTH_PROCESSES = 12
PATIENCE_SECONDS = 30
_WORKER_ENV = {
    "POLARS_MAX_THREADS": "1",
    # Polars' allocator would return freed pages at once, and each partition would spend a tenth of its time on more.
    "_RJEM_MALLOC_CONF": "narenas:1,dirty_decay_ms:10000",
}


@attrs.frozen
class Executor(abc.ABC):
    """Performs the tasks of a plan set. Every executor gives the same results."""

    plan_set: PlanSet

    @abc.abstractmethod
    def run(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        """Give each task's result, in the order of the tasks."""


def choose_executor(plan_set: PlanSet, tasks: int, scheduler: str | None) -> Executor:
    """Prefer processes for large work: threads contend for the GIL, but processes take a second to start."""
    if scheduler:
        return DaskExecutor(plan_set, scheduler)
    if tasks >= TASKS_WORTH_PROCESSES and workers() > 1 and plan_set.registry.is_installed:
        return ProcessExecutor(plan_set)
    return ThreadExecutor(plan_set)


class ThreadExecutor(Executor):
    def run(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        return on_threads(self.plan_set, tasks)


class ProcessExecutor(Executor):
    """It uses loky, whose workers, unlike the standard library's, do not run the caller's script again."""

    def run(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        import loky

        def submit(task: Task) -> Any:
            with _interrupts_held():  # workers start in this call, and inherit that
                return pool.submit(worker.perform, payload, task)

        payload = worker.pack(self.plan_set)
        pool = loky.ProcessPoolExecutor(
            workers(),
            result_reducers={pl.DataFrame: worker.compressed},
            env=_WORKER_ENV,
            initializer=worker_start.start_worker,
            initargs=(os.getpid(),),
        )
        try:
            with pool:
                for future in submitted_ahead(submit, tasks, workers() + 1):
                    yield future.result()
        except loky.BrokenProcessPool:
            fix = "If memory ran out, set POLARS_MAX_THREADS=1 to settle one partition at a time."
            raise InputError(Problem("a worker process was ended before it finished", fix)) from None


@attrs.frozen
class DaskExecutor(Executor):
    """The workers must share the run's storage. Dask runs a lost worker's tasks again; tasks only read."""

    address: str

    def run(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        try:
            import distributed
        except ImportError:
            fix = 'Install the extra: pip install ".[distributed]"'
            raise InputError(Problem("--scheduler needs Dask", fix)) from None
        try:
            client = distributed.Client(self.address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"cannot reach the scheduler at {self.address}: {error}"
            raise InputError(Problem(cause, "Check the address.")) from None
        try:
            with client:
                yield from self._run_on(client, tasks)
        except ImportError as error:
            raise PluginError(Problem(f"a worker cannot load trueup: {error}", worker.SAME_FIX)) from None
        except (OSError, distributed.KilledWorker, distributed.CancelledError) as error:
            cause = f"the cluster at {self.address} could not finish: {str(error) or type(error).__name__}"
            raise InputError(Problem(cause, "Check the scheduler and its workers, and run again.")) from None

    def _run_on(self, client: Any, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        payload = worker.pack(self.plan_set)
        client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        for answer in client.run(worker.check, payload, on_error="return").values():
            if isinstance(answer, PluginError | InputError | ImportError):
                raise answer
        submit = functools.partial(client.submit, worker.perform, payload, pure=False)
        threads = max(sum(client.nthreads().values()), 1)
        for future in submitted_ahead(submit, tasks, ahead=4 * threads):
            while True:
                try:
                    yield future.result(timeout=PATIENCE_SECONDS)
                    break
                except TimeoutError:  # a slow task is no fault, as long as the cluster has a worker
                    client.wait_for_workers(1, timeout=PATIENCE_SECONDS)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. A terminal sends it to the workers too, and one that is starting would print a traceback."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # loky would start it with the first worker, and starting it lifts the block
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
