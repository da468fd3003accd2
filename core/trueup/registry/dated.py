"""Ranges of days, and the facts that hold within them."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import attrs

from trueup.schema.calendar import ONE_DAY

Basis: TypeAlias = Literal["stated", "secondary", "assumed"]
"""`stated` in a primary document, a `secondary` account by a third party, or `assumed`."""

BASES: tuple[Basis, ...] = ("stated", "secondary", "assumed")


def as_date(value: dt.date | str | None) -> dt.date | None:
    return dt.date.fromisoformat(value) if isinstance(value, str) else value


@attrs.frozen
class Days:
    """Operating days from `first` to `last`, both included. Either end may be open."""

    first: dt.date | None = attrs.field(default=None, converter=as_date)
    last: dt.date | None = attrs.field(default=None, converter=as_date)

    def __attrs_post_init__(self) -> None:
        if self.earliest > self.latest:
            raise ValueError(f"the range ends on {self.last}, before it begins on {self.first}")

    @property
    def earliest(self) -> dt.date:
        """`first`, or the earliest date there is."""
        return self.first or dt.date.min

    @property
    def latest(self) -> dt.date:
        """`last`, or the latest date there is."""
        return self.last or dt.date.max

    def __contains__(self, day: dt.date) -> bool:
        return self.earliest <= day <= self.latest

    def __str__(self) -> str:
        if self.first and self.last:
            return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"
        if self.first:
            return f"from {self.first}"
        return f"to {self.last}" if self.last else "all dates"

    def shared_with(self, other: Days) -> Days | None:
        """The days in both ranges, if there are any."""
        first = max(self, other, key=lambda days: days.earliest)
        last = min(self, other, key=lambda days: days.latest)
        return Days(first.first, last.last) if first.earliest <= last.latest else None

    def without(self, other: Days) -> Iterator[Days]:
        """The parts of this range that are outside another: none, one or two."""
        if not self.shared_with(other):
            yield self
            return
        if self.earliest < other.earliest:
            yield Days(self.first, other.earliest - ONE_DAY)
        if other.latest < self.latest:
            yield Days(other.latest + ONE_DAY, self.last)


class HasDays(Protocol):
    @property
    def days(self) -> Days: ...


T = TypeVar("T", bound=HasDays)


def on_day(timeline: Iterable[T], day: dt.date) -> T | None:
    """The entry that holds on a day."""
    return next((entry for entry in timeline if day in entry.days), None)


def overlaid(timeline: Sequence[T], newer: T) -> list[T]:
    """A timeline on which a newer entry wins within its range."""
    entries: Sequence[Any] = timeline
    kept = [attrs.evolve(entry, days=left) for entry in entries for left in entry.days.without(newer.days)]
    return sorted([*kept, newer], key=lambda entry: entry.days.earliest)


def overlaps(ranges: Sequence[tuple[str, Days]]) -> Iterator[tuple[str, str, Days]]:
    """Each pair of named ranges that share days, with those days."""
    for (one, its_days), (other, other_days) in itertools.combinations(ranges, 2):
        if shared := its_days.shared_with(other_days):
            yield f"{one} ({its_days})", f"{other} ({other_days})", shared


def gaps(ranges: Sequence[tuple[str, Days]]) -> Iterator[tuple[str, str, Days]]:
    """Each pair of neighbouring named ranges that leave days between them, with those days."""
    in_order = sorted(ranges, key=lambda named: named[1].earliest)
    for (one, its_days), (other, other_days) in itertools.pairwise(in_order):
        if (other_days.earliest - its_days.latest).days > 1:
            between = Days(its_days.latest + ONE_DAY, other_days.earliest - ONE_DAY)
            yield f"{one} ({its_days})", f"{other} ({other_days})", between
