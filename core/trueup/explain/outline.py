"""The steps that make one line's amount, ranked by how much they matter. `short.py` prints as many as fit."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import TypeVar

import attrs

from trueup.explain.records import OutlineStep

Key = TypeVar("Key", bound=Hashable)

_TOP_RANK = 10**30
_PER_LEVEL = Fraction(4, 5)
"""What a step keeps of its parent's rank, so that a smaller term comes before the details of a larger."""
_LEAST_SHARE = Fraction(1, 3)
MINOR = Fraction(1, 5)
"""The share of something that was consulted but does not make the amount, such as the loser of a `max`."""


def shares(values: Sequence[object]) -> list[Fraction]:
    """How much each term of a sum matters, up to 1 for the largest. A missing one matters most."""
    sizes = [abs(Fraction(value)) if isinstance(value, Fraction | int) else Fraction() for value in values]
    largest = max(sizes, default=Fraction()) or Fraction(1)
    if None in values:
        return [Fraction(1) if value is None else MINOR for value in values]
    return [_LEAST_SHARE + (1 - _LEAST_SHARE) * size / largest for size in sizes]


def ranked(top: Key, expand: Callable[[Key], tuple[OutlineStep, Sequence[tuple[Key, Fraction]]]]) -> list[OutlineStep]:
    """Every step under `top`, once, the most important first, and each after its parent.

    `expand` writes a step, and gives the steps that it uses with the share that each has in it.
    """
    steps: list[OutlineStep] = []
    seen: set[Key] = set()
    order = itertools.count(1)
    pending: list[tuple[int, int, int | None, Key]] = [(-_TOP_RANK, 0, None, top)]
    while pending:
        rank, position, parent, key = heapq.heappop(pending)
        if key in seen:
            continue
        seen.add(key)
        step, uses = expand(key)
        for used, share in uses:
            heapq.heappush(pending, (int(rank * share * _PER_LEVEL), next(order), len(steps), used))
        steps.append(attrs.evolve(step, parent=parent, position=position))
    return steps
