"""Gives each place one name, though files call it by a name or by a code. What a row was given with is kept."""

from collections.abc import Collection, Iterable, Mapping
from typing import Final

import polars as pl

from trueup.schema.columns import Kind
from trueup.schema.table import Table
from trueup.store.store import StoreContents

AS_GIVEN: Final = "_as_given "
"""Before a column's name, it names the extra column that has the spellings which were replaced."""


def place_aliases(pairs: Iterable[tuple[str, str]], known: Mapping[str, str]) -> dict[str, str]:
    """Extend `known` from pairs of code and name, so that all names of a place map to one. A name in use stays."""
    aliases = dict(known)
    for code, name in sorted(pairs):
        proper = aliases.setdefault(code, aliases.get(name, name))
        if name != proper and name not in aliases.values():
            aliases.setdefault(name, proper)
    return {other: proper for other, proper in aliases.items() if other != proper}


def aliases_left(contents: StoreContents, dropping: Collection[str]) -> dict[str, str]:
    """A stored run's aliases, less those that only the files of some dropped tables can have given."""
    from_readers = {
        name: table.owners.keys()
        for name, table in contents.tables.items()
        if any(contents.sources[source].read_as != name for source in table.sources)
    }
    gone = {place for name in from_readers.keys() & dropping for place in from_readers[name]}
    gone = gone.difference(*(places for name, places in from_readers.items() if name not in dropping))
    return {other: proper for other, proper in contents.aliases.items() if proper not in gone}


def with_one_name(table: Table, rows: pl.DataFrame, aliases: Mapping[str, str]) -> pl.DataFrame:
    """Rows with each place under the name that is in use."""
    for name in (name for name, column in table.by_name.items() if column.kind is Kind.PLACE and name in rows):
        if used := {place: aliases[place] for place in rows[name].unique() if place in aliases}:
            given = pl.when(pl.col(name).is_in(list(used))).then(name).alias(AS_GIVEN + name)
            rows = rows.with_columns(given, pl.col(name).replace(used))
    return rows


def as_given(rows: pl.DataFrame) -> pl.DataFrame:
    """Stored rows with their places as they were spelt, since a resettlement may bring other names."""
    kept = {extra: extra.removeprefix(AS_GIVEN) for extra in rows.columns if extra.startswith(AS_GIVEN)}
    return rows.with_columns(pl.coalesce(extra, name).alias(name) for extra, name in kept.items()).drop(list(kept))
