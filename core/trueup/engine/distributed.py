"""Performs tasks on a Dask cluster whose workers share the run's storage."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import pickle
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from trueup.engine.execute import Executor, Task, Work
from trueup.engine.results import Results
from trueup.errors import InputError, PluginError, Problem
from trueup.registry.registry import Registry

PATIENCE_SECONDS = 30
_SAME_CURE = "Install the same trueup and the same plugins on every worker, and restart the workers."


def signature(registry: Registry) -> dict[str, str]:
    """The version and code fingerprint of the engine and of every variant."""
    core = Path(__file__).parents[1]
    code = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in sorted(core.rglob("*.py")))
    found = {"trueup": f"{importlib.metadata.version('trueup')} (code {hashlib.sha256(code).hexdigest()[:16]})"}
    for settlement, variants in registry.variants.items():
        for name, variant in variants.items():
            found[f"{settlement}/{name}"] = f"{registry.origin(variant)}, code {registry.fingerprint(variant)}"
    return found


@functools.lru_cache(maxsize=2)
def _work_on_worker(order: bytes) -> Work:
    """Rebuild the work from this machine's own plugins, which must be the ones that the client has."""
    left_out, expected, store, tariffs, request = pickle.loads(order)
    registry = Registry.discover(without=left_out)
    found = signature(registry)
    if unlike := [name for name in expected if found.get(name) != expected[name]]:
        causes = [
            f"a worker has {found.get(name, 'nothing')} for {name}, where this machine has {expected[name]}"
            for name in unlike
        ]
        raise PluginError(
            *(Problem(f"workers with other plugin versions are refused: {cause}", _SAME_CURE) for cause in causes)
        )
    if not store.folder.is_dir():
        cure = "Put --out (for compare, the current folder) on storage that every worker mounts at the same path."
        raise InputError(Problem("a worker cannot see this folder", cure, str(store.folder)))
    return Work(registry, store, tariffs, request)


def _check(order: bytes) -> None:
    _work_on_worker(order)


def _perform(order: bytes, task: Task) -> Results:
    return _work_on_worker(order).perform(task)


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

    def on_cluster(work: Work, tasks: Sequence[Task]) -> Iterator[Results]:
        order = pickle.dumps((work.registry.left_out, signature(work.registry), work.store, work.tariffs, work.request))
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
            for answer in client.run(_check, order, on_error="return").values():
                if isinstance(answer, PluginError | InputError | ImportError):
                    raise answer
            ahead = 4 * max(sum(client.nthreads().values()), 1)
            pending: deque[Any] = deque()
            for task in tasks:
                pending.append(client.submit(_perform, order, task, pure=False))
                if len(pending) > ahead:
                    yield _result(client, pending.popleft())
            while pending:
                yield _result(client, pending.popleft())
        except ImportError as error:
            raise PluginError(Problem(f"a worker cannot load trueup: {error}", _SAME_CURE)) from None
        except (OSError, distributed.KilledWorker, distributed.CancelledError) as error:
            cause = f"the cluster at {address} could not finish: {str(error) or type(error).__name__}"
            raise InputError(Problem(cause, "Check the scheduler and its workers, and run again.")) from None

    with client:
        yield on_cluster


def _result(client: Any, future: Any) -> Results:
    while True:
        try:
            results: Results = future.result(timeout=PATIENCE_SECONDS)
        except TimeoutError:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        else:
            return results
