"""Run independent pieces of work on threads, and say how far they are."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import polars as pl

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the work in all."""

MOST_WORKERS = 8  # each holds one piece in memory


def silent(stage: str, done: int, total: int) -> None:
    """Show no progress."""


def workers() -> int:
    """How many pieces are worked on at once. `POLARS_MAX_THREADS` lowers it."""
    return min(pl.thread_pool_size(), MOST_WORKERS)


def ordered_map(work: Callable[[T], R], pieces: Iterable[T], pool: Executor | None = None) -> Iterator[R]:
    """Like `map`, on threads or in a pool that it then closes, taking pieces only a little ahead of their results."""
    pending: deque[Future[R]] = deque()
    with pool or ThreadPoolExecutor(workers()) as running:
        try:
            for piece in pieces:
                pending.append(running.submit(work, piece))
                if len(pending) > workers() + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
