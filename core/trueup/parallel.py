"""Run independent pieces of work on threads, and say how far they are."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import polars as pl

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the work in all."""

MOST_THREADS = 8  # each thread holds one piece in memory


def silent(stage: str, done: int, total: int) -> None:
    """Show no progress."""


def ordered_map(work: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """Like `map`, on threads, taking pieces only a little ahead of the results that are consumed."""
    threads = min(pl.thread_pool_size(), MOST_THREADS)
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for piece in pieces:
                pending.append(pool.submit(work, piece))
                if len(pending) > threads + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
