"""Performs tasks on a Dask cluster whose workers share the run's storage."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from trueup.engine.execute import Executor, PlanSet, Task
from trueup.engine.results import TaskResult
from trueup.engine.worker import SAME_CURE, check_order, order_for, perform
from trueup.errors import InputError, PluginError, Problem

PATIENCE_SECONDS = 30


@contextlib.contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """An executor for the scheduler at an address. Dask runs a lost worker's tasks again, and tasks only read."""
    try:
        import distributed
    except ImportError:
        raise InputError(Problem("--scheduler needs Dask", 'Install the extra: pip install ".[distributed]"')) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"cannot reach the scheduler at {address}: {error}", "Check the address.")) from None

    def on_cluster(plan_set: PlanSet, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        order = order_for(plan_set)
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
            for answer in client.run(check_order, order, on_error="return").values():
                if isinstance(answer, PluginError | InputError | ImportError):
                    raise answer
            ahead = 4 * max(sum(client.nthreads().values()), 1)
            pending: deque[Any] = deque()
            for task in tasks:
                pending.append(client.submit(perform, order, task, pure=False))
                if len(pending) > ahead:
                    yield _result(client, pending.popleft())
            while pending:
                yield _result(client, pending.popleft())
        except ImportError as error:
            raise PluginError(Problem(f"a worker cannot load trueup: {error}", SAME_CURE)) from None
        except (OSError, distributed.KilledWorker, distributed.CancelledError) as error:
            cause = f"the cluster at {address} could not finish: {str(error) or type(error).__name__}"
            raise InputError(Problem(cause, "Check the scheduler and its workers, and run again.")) from None

    with client:
        yield on_cluster


def _result(client: Any, future: Any) -> TaskResult:
    while True:
        try:
            results: TaskResult = future.result(timeout=PATIENCE_SECONDS)
        except TimeoutError:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        else:
            return results
