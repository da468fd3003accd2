"""Runs independent tasks on threads, and defines the callback that reports progress."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import polars as pl

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the work in all."""

MOST_WORKERS = 8  # each holds one task's data in memory


def silent(stage: str, done: int, total: int) -> None:
    """Show no progress."""


def workers() -> int:
    """How many tasks run at once. `POLARS_MAX_THREADS` lowers it."""
    return min(pl.thread_pool_size(), MOST_WORKERS)


def ordered_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, but on threads."""
    with ThreadPoolExecutor(workers()) as pool:
        for future in submitted_ahead(lambda item: pool.submit(function, item), items, workers() + 1):
            yield future.result()


def submitted_ahead(submit: Callable[[T], Future[R]], items: Iterable[T], ahead: int) -> Iterator[Future[R]]:
    """Submit items and yield their futures in order. To bound memory, at most `ahead` wait for the caller."""
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) > ahead:
                yield pending.popleft()
        while pending:
            yield pending.popleft()
    finally:
        for future in pending:
            future.cancel()
