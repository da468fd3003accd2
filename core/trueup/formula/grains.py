"""Grains, which say what one row of a value stands for, and lookups, which bind a table to an entity's rows."""

from __future__ import annotations

import enum
import functools
from collections.abc import Iterator, Mapping
from typing import Final

import attrs

from trueup.errors import FormulaError, nearest
from trueup.schema.columns import Kind
from trueup.schema.filters import as_held
from trueup.schema.table import Table


@attrs.frozen(cache_hash=True)
class Grain:
    """Each row of a grain belongs to one row of its `parent`."""

    name: str
    parent: Grain | None = attrs.field(repr=False)

    @property
    def identity(self) -> str:
        """Text that is equal only for grains with the same rows. Two plugins may give theirs the same name."""
        return self.name

    def lineage(self) -> Iterator[Grain]:
        """This grain, then each coarser one."""
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def within(self, other: Grain) -> bool:
        """Whether each row of this grain belongs to one row of the other."""
        return other in self.lineage()


CONSTANT: Final = Grain("constant", None)
ENTITY: Final = Grain("entity", CONSTANT)
MONTH: Final = Grain("month", ENTITY)
DAY: Final = Grain("day", MONTH)
HOUR: Final = Grain("hour", DAY)
INTERVAL: Final = Grain("interval", HOUR)
PERIODS: Final = (MONTH, DAY, HOUR, INTERVAL)

_GRAIN_OF_TIME: Final = {
    Kind.MONTH: MONTH,
    Kind.DAY: DAY,
    Kind.HOUR: HOUR,
    Kind.INSTANT: HOUR,
    Kind.INTERVAL_END: INTERVAL,
}


class Absent(enum.Enum):
    """What it means when a lookup finds no row."""

    HOLE = "a missing input"
    ZERO = "zero"
    NOT_SETTLED = "not settled"


def _pairs(mapping: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted(dict(mapping).items()))


@attrs.frozen(cache_hash=True)
class Lookup:
    """A table as a step sees it, under `name`.

    Each key column is matched: to a fixed value in `where`; to the entity's attribute that `on` names, or else
    to the attribute of the same name; or to the period. If some key column is left over, or the table is keyed by
    free times, a period may have several rows, and a step must total them.
    """

    name: str
    table: Table
    on: tuple[tuple[str, str], ...] = attrs.field(kw_only=True, default=(), converter=_pairs)
    where: tuple[tuple[str, str], ...] = attrs.field(kw_only=True, default=(), converter=_pairs)
    absent: Absent = attrs.field(kw_only=True, default=Absent.HOLE)

    def __attrs_post_init__(self) -> None:
        for name, _ in (*self.on, *self.where):
            if name not in self.table.key_names:
                known = nearest(name, self.table.key_names)
                raise FormulaError(f"lookup {self.name}: {name} is not a key column of {self.table.name}. {known}")
        for name, value in self.where:
            if (column := self.table.by_name[name]).closed and value not in column.choices:
                raise FormulaError(f"lookup {self.name}: {name} is never {value!r}. {nearest(value, column.choices)}")
            as_held(column, value)


@attrs.frozen(slots=False, cache_hash=True)
class Binding:
    """A lookup as it applies to one kind of entity.

    `matched` pairs each key column with the attribute of the entity that it must equal.
    """

    lookup: Lookup
    matched: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, lookup: Lookup, attributes: frozenset[str]) -> Binding:
        on, fixed = dict(lookup.on), dict(lookup.where)
        for attribute in on.values():
            if attribute not in attributes:
                known = nearest(attribute, attributes)
                raise FormulaError(f"lookup {lookup.name}: the entity has no attribute {attribute}. {known}")
        names = [name for name in lookup.table.key_names if name not in fixed]
        return cls(lookup, tuple((name, on.get(name, name)) for name in names if on.get(name, name) in attributes))

    @property
    def table(self) -> Table:
        return self.lookup.table

    @functools.cached_property
    def period(self) -> Grain:
        """The period that each row falls in."""
        return _GRAIN_OF_TIME[self.table.time.kind] if self.table.time else ENTITY

    @functools.cached_property
    def grain(self) -> Grain:
        """The period, if it has at most one row of the table. Otherwise a `RowGrain`."""
        time = self.table.time
        free = set(self.table.key_names) - {name for name, _ in (*self.matched, *self.lookup.where)}
        if free <= {time.name if time else ""} and not (time and time.kind is Kind.INSTANT):
            return self.period
        return RowGrain(f"row of {self.lookup.name}", self.period, self)

    @functools.cached_property
    def identity(self) -> str:
        lookup = self.lookup
        return repr((lookup.table.name, self.matched, lookup.where, lookup.absent.name))


@attrs.frozen(cache_hash=True)
class RowGrain(Grain):
    """A grain with one row for each table row, where a period may have several."""

    binding: Binding = attrs.field(repr=False)

    @property
    def identity(self) -> str:
        return f"{self.name} {self.binding.identity}"


def finest(*grains: Grain) -> Grain:
    """The finest of some grains. It is an error if they do not nest inside one another."""
    found = CONSTANT
    for grain in grains:
        if grain.within(found):
            found = grain
        elif not found.within(grain):
            fix = "Take a total of one first, or read one at a time with `at`"
            raise FormulaError(f"a value per {found.name} cannot meet a value per {grain.name}. {fix}")
    return found
