"""What a reader is shown once a run is settled, so that it can give notices about just the hours that matter."""

from collections.abc import Mapping
from typing import Protocol

import attrs
import polars as pl

from trueup.schema.columns import MILLION, Kind
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store


class TableUse(Protocol):
    """What a run's lines make of its tables."""

    def uses(self, table: Table) -> bool: ...

    def hours_used(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame: ...


@attrs.frozen
class Review:
    """The rows that a reader gave, and the hours that the run settled. Readers with the same `review` share one.

    `files` has the name of each of their files, by `_source`. After `resettle` these include the first run's.
    """

    files: Mapping[int, str]
    _store: Store
    _use: TableUse

    def rows(self, table: Table, *columns: str) -> pl.LazyFrame:
        """The key, some other columns, `_source` and `_line` of the rows that the run holds from these files.

        Instants are seconds since the epoch. There are no rows if nothing that was settled uses the table.
        """
        wanted = [table.by_name[name] for name in dict.fromkeys([*table.key_names, *columns])]
        parts = self._store.scans(table) if self._use.uses(table) else []
        rows = pl.concat([table.filled(table.no_rows()).lazy(), *parts], how="diagonal")
        values = []
        for column in wanted:
            default = pl.col(column.default_from) if column.default_from else pl.lit(column.held_default)
            value = pl.col(column.name).fill_null(default)
            values.append(value.cast(pl.Decimal(38, 6)) / MILLION if column.kind is Kind.NUMBER else value)
        return rows.filter(pl.col(SOURCE).is_in(list(self.files))).select(*values, SOURCE, LINE)

    def hours_used(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """The `_source` and `hour_beginning` of those of some `rows` that the run's lines use, each pair once.

        The table must be keyed by an hour or another instant.
        """
        return self._use.hours_used(table, rows)
