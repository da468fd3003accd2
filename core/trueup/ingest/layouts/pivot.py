"""Turns a long sheet, which has a row for each name and value, into one that has a column for each name."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.sheets import Block, Header, Sheet, check_width, most_rows
from trueup.ingest.row_filters import as_word, rows_where, without_misfits
from trueup.ingest.units import MAY_NAME_A_UNIT
from trueup.parallel import ordered_map
from trueup.schema.table import LINE, SOURCE, cell_origin
from trueup.store.row_buffer import RowBuffer, batches

BUCKETS = 4096
_NAME, _BUCKET, _TURN = "_name", "_bucket", "_turn"


@attrs.define(kw_only=True)
class PivotedSheet:
    """Rows that agree in the `index` columns become one. The columns of `long` are given by position.

    `gather` spreads the rows over buckets on disk by their index, so that a few buckets can be pivoted at a time.
    """

    long: Sheet
    header: Header
    index: Sequence[int]
    name_at: int
    values: Sequence[int]
    _buffer: RowBuffer = attrs.field(init=False)
    _names: dict[str, str] = attrs.field(init=False, factory=dict)
    """The first spelling of each name."""
    _units: dict[str, set[str]] = attrs.field(init=False, factory=dict)

    @property
    def label(self) -> str:
        return self.long.label

    @property
    def names(self) -> tuple[str, ...]:
        return self.long.names

    def sha256(self) -> str:
        return self.long.sha256()

    def gather(self, where: Mapping[int, frozenset[str]], folder: Path, diagnostics: Diagnostics) -> None:
        """Go through the long sheet once. `diagnostics` has it as its only source."""
        self._buffer = RowBuffer(folder, _BUCKET)
        index, values = ([str(at) for at in each] for each in (self.index, self.values))
        others = [str(at) for at in range(len(self.header.cells)) if at not in (*self.index, *self.values)]
        for cells in ordered_map(lambda block: block.parse(), self.long.blocks(self.header)):
            rows = rows_where(cells, where).with_columns(pl.lit(0, pl.UInt32).alias(SOURCE))
            texts = [as_text(rows[name]).str.strip_chars().replace("", None) for name in (*index, *values, *others)]
            rows = rows.with_columns(texts).with_columns(pl.col(str(self.name_at)).alias(_NAME))
            is_header = pl.col(_NAME).eq_missing(self.header.cells[self.name_at].strip())
            has_value = pl.any_horizontal(pl.col(values).is_not_null())
            rows = without_misfits(
                rows.filter(~is_header, has_value | pl.col(_NAME).is_not_null()), self.header, diagnostics
            )
            column, fix = self.header.cells[self.name_at], "Fill it in, or remove the row."
            CellReader(rows, diagnostics).reject(rows[_NAME].is_null(), column, "is blank", fix)
            rows = rows.drop_nulls(_NAME)
            words = {name: as_word(name) for name in rows[_NAME].unique(maintain_order=True)}
            self._names = {word: name.removesuffix(".0") for name, word in words.items()} | self._names
            check_width(len(self._names) * len(values), self.label)
            rows = rows.with_columns(pl.col(_NAME).replace(words))
            for other in others:
                units = rows.filter(pl.col(other).str.contains(MAY_NAME_A_UNIT)).select(_NAME, other).unique()
                for name, text in units.iter_rows():
                    self._units.setdefault(name, set()).add(text)
            bucket = (pl.struct(index).hash() % BUCKETS if index else pl.lit(0)).cast(pl.Int32).alias(_BUCKET)
            if rows.height:
                self._buffer.add(self._buffer.prepare(rows.select(LINE, _NAME, *index, *values, bucket)))

    def headers(self) -> Iterator[Header]:
        """The one header. The index keeps its positions, and a column for each name and value follows."""
        kept = [cell if at in self.index else "" for at, cell in enumerate(self.header.cells)]
        added, units = list[str](), {}
        for name, value in self._added:
            title = self.header.cells[value].strip()
            units[len(kept) + len(added)] = (title, *sorted(self._units.get(name, ())))
            added.append(f"{title}_{self._names[name]}" if len(self.values) > 1 else self._names[name])
        yield attrs.evolve(self.header, cells=(*kept, *added), units=units)

    def blocks(self, header: Header) -> Iterator[Block]:
        most = most_rows(self.header)
        for buckets in batches(dict(sorted(self._buffer.sizes().items())), most):
            yield Block(1, functools.partial(self._pivot, buckets))

    @property
    def _added(self) -> list[tuple[str, int]]:
        return [(name, value) for name in sorted(self._names) for value in self.values]

    def _pivot(self, buckets: Sequence[int]) -> pl.DataFrame:
        """A name that comes twice with one index makes a second row, as it must in November's repeated hour."""
        index, values = ([str(at) for at in each] for each in (self.index, self.values))
        rows = self._buffer.read(buckets, [LINE]).with_columns(_turn=pl.int_range(pl.len()).over(*index, _NAME))
        is_copy = (pl.col(_TURN) > 0) & ~pl.struct(*index, _NAME, *values).is_first_distinct()
        is_whole = pl.len().over(*index, _TURN) == pl.col(_NAME).n_unique().over(_BUCKET, *index)
        rows = rows.filter(~is_copy | is_whole)
        rows = rows.with_columns(_row=pl.col(LINE).min().over(*index, _TURN))
        wide = rows.filter(pl.col(LINE) == pl.col("_row")).select(LINE, *index)
        by_name, blank = rows.partition_by(_NAME, as_dict=True), pl.Series(dtype=pl.String).clear(wide.height)
        columns = [blank.alias(str(at)) for at in range(len(self.header.cells)) if at not in self.index]
        for at, (name, value) in enumerate(self._added, len(self.header.cells)):
            own = by_name.get((name,), rows.clear()).select("_row", LINE, str(value))
            own = wide.select(_row=LINE).join(own, on="_row", how="left", maintain_order="left")
            columns += [own[str(value)].alias(str(at)), own[LINE].alias(cell_origin(str(at))[1])]
        return wide.hstack(columns)
