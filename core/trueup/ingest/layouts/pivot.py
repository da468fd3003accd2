"""Turns a long sheet, which has a row for each name and value, into one that has a column for each name."""

import functools
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.errors import InputError, quoted
from trueup.ingest.cells import CellReader, trimmed
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.sheets import Block, Header, Sheet, check_width, most_rows
from trueup.ingest.key_times import near_clock_change
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.row_filters import as_word, rows_where, without_misfits
from trueup.ingest.units import MAY_NAME_A_UNIT, Place
from trueup.parallel import ordered_map
from trueup.schema.table import LINE, SOURCE, cell_origin
from trueup.store.row_buffer import RowBuffer, batches
from trueup.store.store import InputSource

BUCKETS = 4096
_NAME, _REST, _BUCKET, _TURN = "_name", "_rest", "_bucket", "_turn"


class PivotedSheet:
    """Rows that agree in the columns that are read become one. Others, such as a tag's quality, may differ.

    The rows wait in buckets on disk, by those columns, so that a few buckets can be pivoted at a time.
    """

    def __init__(self, long: Sheet, header: Header, found: LayoutMatch, folder: Path) -> None:
        self.label, self.names, self.sha256, self._found = long.label, long.names, long.sha256, found
        self.wanted: Collection[int] = ()
        """The positions in its own header of the columns that are read."""
        self._name_at, *self._values = map(str, found.pivot)
        self._index = [str(at) for at in sorted(set(found.positions.values()) - set(found.pivot))]
        required = max([*map(int, self._index), *found.where, found.pivot[0]]) + 1
        self._header = attrs.evolve(header, used=found.used, required=required)
        self._buffer = RowBuffer(folder, _BUCKET)
        self._spellings, self._units = dict[str, str](), dict[str, set[str]]()
        for cells in ordered_map(lambda block: block.parse(), long.blocks(self._header)):
            self._gather(rows_where(cells, found.where).with_columns(pl.lit(0, pl.UInt32).alias(SOURCE)))
        self._added = list(enumerate(itertools.product(sorted(self._spellings), self._values), len(header.cells)))

    def headers(self) -> Iterator[Header]:
        """The one header. The columns that are read keep their positions, and one for each name and value follows."""
        cells = [cell if str(at) in self._index else "" for at, cell in enumerate(self._header.cells)]
        units: dict[int, list[tuple[Place, str]]] = {}
        for at, (name, value) in self._added:
            title, remark = re.split(r"(?= ?[(\[]|$)", self._header.cells[int(value)].strip(), maxsplit=1)
            units[at] = [("cell", text) for text in sorted(self._units.get(name, ()))]
            units[at] += [*self._header.units.get(int(value), ()), ("header", title + remark)]
            cells.append(f"{title}_{self._spellings[name]}{remark}" if self._values[1:] else self._spellings[name])
        yield attrs.evolve(self._header, cells=tuple(cells), units=units)

    def blocks(self, header: Header) -> Iterator[Block]:
        for buckets in batches(dict(sorted(self._buffer.sizes().items())), most_rows(self._header)):
            yield Block(1, functools.partial(self._pivot, buckets))

    def _gather(self, rows: pl.DataFrame) -> None:
        columns, title = list(map(str, range(len(self._header.cells)))), self._header.cells[int(self._name_at)].strip()
        others = [at for at in columns if at not in (*self._index, *self._values, self._name_at)]
        rows = rows.with_columns(trimmed(rows[at]) for at in columns).rename({self._name_at: _NAME})
        is_filled = pl.any_horizontal(pl.col(_NAME, *self._values).is_not_null())
        found = Diagnostics([InputSource(self.label)])
        rows = without_misfits(rows.filter(pl.col(_NAME).ne_missing(title), is_filled), self._header, found)
        found.reject(rows.filter(pl.col(_NAME).is_null()), title, "is blank", "Fill it in, or remove the row.")
        if found.problems:
            raise InputError(*found.problems)
        words = {name: as_word(name) for name in rows[_NAME].unique(maintain_order=True)}
        self._spellings = {word: name.removesuffix(".0") for name, word in words.items()} | self._spellings
        check_width(len(self._spellings) * len(self._values), self.label)
        rows = rows.with_columns(pl.col(_NAME).replace(words))
        for other in others:
            for name, text in rows.filter(pl.col(other).str.contains(MAY_NAME_A_UNIT))[_NAME, other].unique().rows():
                self._units.setdefault(name, set()).add(text)
        bucket, rest = (pl.struct(SOURCE, *each).hash() for each in (self._index, others))
        kept = rows.select(LINE, _NAME, *self._index, *self._values, _rest=rest, _bucket=bucket % BUCKETS)
        self._buffer.add(self._buffer.prepare(kept))

    def _pivot(self, buckets: Sequence[int]) -> pl.DataFrame:
        """The column of the names is left with a number for the cells that are not read, so that only copies agree."""
        names = {name for at, (name, _) in self._added if at in self.wanted}
        rows = self._in_turns(self._buffer.read(buckets, [LINE]).filter(pl.col(_NAME).is_in(names)))
        rows = rows.with_columns(_row=pl.col(LINE).min().over(*self._index, _TURN))
        rest = pl.struct(_NAME, _REST).hash().sum().over("_row").alias(self._name_at)
        wide = rows.select(LINE, *self._index, rest).filter(rows[LINE] == rows["_row"])
        by_name, blank = rows.partition_by(_NAME, as_dict=True), pl.Series(dtype=pl.String).clear(wide.height)
        columns = [blank.alias(str(at)) for at in range(len(self._header.cells)) if str(at) not in wide]
        for at, (name, value) in self._added:
            own = by_name.get((name,), rows.clear()).select("_row", LINE, value)
            own = wide.select(_row=LINE).join(own, on="_row", how="left", maintain_order="left")
            columns += [own[value].alias(str(at)), own[LINE].alias(cell_origin(str(at))[1])]
        return wide.hstack(columns)

    def _in_turns(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows with their `_turn`. Where every name comes again, as in November's repeated hour, that is a second row.

        Where only some do, they are copies, or a repeated hour that the order of the rows sets apart, or else wrong.
        """
        index, name, turn = [_BUCKET, *self._index], pl.col(_NAME), pl.col(_TURN)
        rows = rows.with_columns(_turn=pl.int_range(pl.len()).over(*index, _NAME))
        rows = rows.with_columns(_stray=(turn > 0) & (pl.len().over(*index, _TURN) < name.n_unique().over(index)))
        if not rows["_stray"].any():
            return rows
        rows = rows.with_columns(_pair=pl.concat_str(name.shift(1).over(index), name, separator="\n"))
        # The name before the second turn belongs to the first, unless it also leads up to that name within a row.
        leads_up = pl.col("_pair").is_in(rows.filter(turn == 0)["_pair"].implode()) & (turn.diff() > 0)
        strays = rows.with_columns(
            pl.lit(0, pl.UInt32).alias(SOURCE),
            _first=pl.min(LINE).over(*index, _NAME),
            _new=pl.struct(*index, _NAME, *self._values, _REST).is_first_distinct(),
            _in_doubt=(leads_up | (turn.diff() < 0)).any().over(index),
        ).filter("_stray")
        found, long = Diagnostics([InputSource(self.label)]), self._found
        named = strays.select(
            SOURCE, LINE, **{n: str(at) for n, at in long.positions.items() if str(at) in self._index}
        )
        is_repeated_hour = near_clock_change(long.table, named, CellReader(named, found, long.dialect))
        found.reject(
            strays.filter(pl.when(is_repeated_hour).then("_in_doubt").otherwise("_new")),
            self._header.cells[int(self._name_at)],
            lambda row: f"{quoted(self._spellings[row[_NAME]])} is given again, after line {row['_first']}",
            "Keep one of the two, or tell them apart by a column that is read, such as time_zone, or with where.",
        )
        if found.problems:
            raise InputError(*found.problems)
        return rows.filter(~pl.col(LINE).is_in(strays[LINE].filter(~is_repeated_hour).implode()))
