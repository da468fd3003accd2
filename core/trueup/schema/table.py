"""Table declarations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Final, TypeAlias

import attrs
import polars as pl

from trueup.errors import describe_exception
from trueup.schema.columns import DATES, INSTANTS, Column, Kind

SOURCE: Final = "_source"
"""An extra column of every row: the index of the input file that it came from."""
LINE: Final = "_line"
"""An extra column of every row: its line in that file."""
UNKNOWN: Final = "_unknown"
"""An extra column that says why a row's values are not known yet. Whatever reads one of them has a missing input."""
UNKNOWN_FIX: Final = "Give the row again once its values are known."
UNUSED: Final = "_unused"
"""An extra column of rows being read: what their file has in the columns that the table lacks."""
VERSION: Final = "_version"
"""Of the rows with one key that have a version, only the highest is kept."""
WITHDRAWN: Final = -1
"""The version of a row that only says that there is none with its key, and so removes a stored run's."""


def cell_origin(name: str) -> tuple[str, str]:
    """The extra columns that have the source and the line of a column's cells, where those are not their row's."""
    return f"{SOURCE} {name}", f"{LINE} {name}"


def origin_of_cell(row: Mapping[str, Any], name: str) -> tuple[int, int]:
    """The source and the line that one cell of a row came from."""
    source, line = map(row.get, cell_origin(name))
    return row[SOURCE] if source is None else source, row[LINE] if line is None else line


@attrs.frozen
class Fault:
    """What a check yields: `rows` is true for each row that is wrong."""

    rows: pl.Series
    column: str
    cause: str
    cure: str


Cells: TypeAlias = Callable[[str], pl.Series]
Check: TypeAlias = Callable[[Cells], Iterator[Fault]]


@attrs.frozen(kw_only=True)
class Regrid:
    """How a table's rows for fixed periods, such as five-minute telemetry, become rows for the real intervals.

    The intervals are the rows of `onto`, whose column `seconds` gives their length, at the place that the column
    `place` of the owner's row names. Each takes the time-weighted mean of the columns in `means`, its share by time
    of those in `shares`, and the others from the period in which it ends.
    """

    onto: Table
    place: str
    seconds: str
    means: Sequence[str] = attrs.field(converter=tuple[str, ...])
    shares: Sequence[str] = attrs.field(default=(), converter=tuple[str, ...])


@attrs.frozen
class OwnerCode:
    """A register's text column that holds another name for each owner, such as a PTID. No two may share one.

    It matches the rows that a reader returns with a `_code`. Where the column `place` is blank, the code is the place.
    """

    column: str
    place: str = attrs.field(kw_only=True, default="")


@attrs.frozen(eq=False, slots=False)
class Table:
    """An input table: its key, its other columns, and what makes a row wrong.

    `checks` look at one row at a time. `sequence_checks` see each place's or entity's rows together, in key
    order. `within` is the table that must list the values of this one's first key column. `owner_checks` look at one
    row at a time, and may also ask for a column of its owner's row in `within`, as in `cells("resources.kind")`.

    `if_absent` says what an absent row is taken for, and so marks a table whose lack would change amounts: whatever
    reads it needs it, and needs a row in it on each day. In a table that `may_be_empty`, such as a list of events, a
    day without rows is ordinary. `if_unread` is the likely reason that a revised row has no effect.
    `format_1_blanks` maps a column to the one whose value its blanks had in runs of format 1.
    Only a table with a `regrid` can be read by a layout that has `grid_minutes`. A register may have a `code`.
    """

    name: str
    doc: str = ""
    key: Sequence[Column] = attrs.field(kw_only=True, converter=tuple[Column, ...])
    columns: Sequence[Column] = attrs.field(kw_only=True, default=(), converter=tuple[Column, ...])
    checks: Sequence[Check] = attrs.field(kw_only=True, default=(), converter=tuple[Check, ...])
    sequence_checks: Sequence[Check] = attrs.field(kw_only=True, default=(), converter=tuple[Check, ...])
    within: Table | None = attrs.field(kw_only=True, default=None)
    may_be_empty: bool = attrs.field(kw_only=True, default=False)
    if_absent: str = attrs.field(kw_only=True, default="")
    if_unread: str = attrs.field(kw_only=True, default="")
    owner_checks: Sequence[Check] = attrs.field(kw_only=True, default=(), converter=tuple[Check, ...])
    regrid: Regrid | None = attrs.field(kw_only=True, default=None)
    code: OwnerCode | None = attrs.field(kw_only=True, default=None)
    format_1_blanks: Mapping[str, str] = attrs.field(kw_only=True, factory=dict)

    def __attrs_post_init__(self) -> None:
        if not self.name.isidentifier():
            raise ValueError(f"table name {self.name!r} must be a Python identifier")
        if not self.key or len(self.by_name) != len(self.key) + len(self.columns):
            raise ValueError(f"table {self.name} needs a key, and a different name for each column")
        if self.regrid and not (self.within and _is_by_owner_and_interval(self)):
            raise ValueError(
                f"table {self.name} has a regrid, so it needs `within` and a key of owner and interval end"
            )
        if self.regrid and not _is_by_owner_and_interval(self.regrid.onto):
            raise ValueError(f"table {self.name} regrids onto a table whose key is not a place and an interval end")
        if self.regrid and (unknown := {*self.regrid.means, *self.regrid.shares} - self.by_name.keys()):
            raise ValueError(f"table {self.name} regrids columns that it does not have: {', '.join(sorted(unknown))}")
        if self.code and (unknown := {self.code.column, self.code.place} - {"", *self.by_name}):
            raise ValueError(f"table {self.name} has a code in columns that it lacks: {', '.join(sorted(unknown))}")

    def __repr__(self) -> str:
        return f"Table({self.name!r})"

    @functools.cached_property
    def by_name(self) -> dict[str, Column]:
        """Every column, the key first."""
        return {column.name: column for column in (*self.key, *self.columns)}

    @property
    def key_names(self) -> list[str]:
        """The names of the key columns."""
        return [column.name for column in self.key]

    @property
    def owner(self) -> Column | None:
        """The column that says whose rows these are. Rows are stored, and fetched, by its values."""
        first = self.key[0]
        return first if first.kind in (Kind.TEXT, Kind.PLACE) and first.required else None

    @property
    def time(self) -> Column | None:
        """The key column that places a row in time."""
        return next((column for column in reversed(self.key) if column.kind in INSTANTS | DATES), None)

    def cells(self, rows: pl.DataFrame, name: str) -> pl.Series:
        """A column of typed rows with its default filled in. Rows leave out the columns that are wholly blank."""
        column = self.by_name[name]
        held = rows[name] if name in rows else pl.Series(name, dtype=column.dtype).clear(rows.height)
        if held.has_nulls() and column.default_from:
            held = held.fill_null(self.cells(rows, column.default_from))
        elif held.has_nulls() and column.default is not None:
            held = held.fill_null(column.held_default)
        if UNKNOWN in rows and column not in self.key:
            return held.zip_with(rows[UNKNOWN].is_null(), held.clear(rows.height))
        return held

    def filled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Typed rows with every column and default."""
        return rows.with_columns(self.cells(rows, name) for name in self.by_name).select(*self.by_name, SOURCE, LINE)

    def no_rows(self) -> pl.DataFrame:
        """Typed rows, none of them."""
        schema = {column.name: column.dtype for column in self.key}
        return pl.DataFrame(schema={**schema, SOURCE: pl.UInt32, LINE: pl.UInt32})


def _is_by_owner_and_interval(table: Table) -> bool:
    return table.owner is not None and [column.kind for column in table.key[1:]] == [Kind.INTERVAL_END]


class CheckError(Exception):
    """One of a table's checks raised an exception."""

    def __init__(self, table: Table, cause: str) -> None:
        super().__init__(f"a check of the table {table.name} failed: {cause}")
        self.table = table


def faults_found(table: Table, checks: Iterable[Check], cells: Cells) -> list[Fault]:
    """Run checks on some rows, and return the faults that mark any. An exception in a check becomes a `CheckError`."""
    try:
        return [fault for check in checks for fault in check(cells) if fault.rows.any()]
    except Exception as error:
        raise CheckError(table, describe_exception(error)) from error
