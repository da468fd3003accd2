"""Turns a long sheet, which has a row for each name and value, into one that has a column for each name."""

import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.errors import SHOWN_PER_GROUP, InputError, Problem, quoted
from trueup.ingest.cells import CellReader, trimmed
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.sheets import Block, Header, Sheet, check_width, most_rows
from trueup.ingest.row_filters import as_word, rows_where, without_misfits
from trueup.ingest.units import MAY_NAME_A_UNIT, Place
from trueup.parallel import ordered_map
from trueup.schema.table import LINE, SOURCE, cell_origin
from trueup.store.row_buffer import RowBuffer, batches

BUCKETS = 4096
_NAME, _REST, _BUCKET, _TURN = "_name", "_rest", "_bucket", "_turn"


@attrs.define(kw_only=True)
class PivotedSheet:
    """Rows that agree in the `index` columns become one. The columns of `long` are given by position.

    Those are the columns that are read: others, such as a tag's quality or unit, may differ from name to name.
    `gather` spreads the rows over buckets on disk by their index, so that a few buckets can be pivoted at a time.
    """

    long: Sheet
    header: Header
    index: Sequence[int]
    name_at: int
    values: Sequence[int]
    may_be_repeated_hour: Callable[[pl.DataFrame], pl.Series]
    wanted: Collection[int] = ()
    """The positions in its own header of the columns that are read. It must be set before the blocks are parsed."""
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
        others = [
            str(at) for at in range(len(self.header.cells)) if at not in (*self.index, *self.values, self.name_at)
        ]
        for cells in ordered_map(lambda block: block.parse(), self.long.blocks(self.header)):
            rows = rows_where(cells, where).with_columns(pl.lit(0, pl.UInt32).alias(SOURCE))
            texts = [trimmed(rows[name]) for name in (*index, *values, str(self.name_at), *others)]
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
            rest = (pl.struct(others).hash() if others else pl.lit(0, pl.UInt64)).alias(_REST)
            if rows.height:
                self._buffer.add(self._buffer.prepare(rows.select(LINE, _NAME, *index, *values, rest, bucket)))

    def headers(self) -> Iterator[Header]:
        """The one header. The index keeps its positions, and a column for each name and value follows."""
        kept = [cell if at in self.index else "" for at, cell in enumerate(self.header.cells)]
        added, units = list[str](), dict[int, list[tuple[Place, str]]]()
        for at, (name, value) in enumerate(self._added, len(kept)):
            title, remark = re.split(r"(?= ?[(\[]|$)", self.header.cells[value].strip(), maxsplit=1)
            units[at] = [("cell", text) for text in sorted(self._units.get(name, ()))]
            units[at] += [*self.header.units.get(value, ()), ("header", title + remark)]
            added.append(f"{title}_{self._names[name]}{remark}" if len(self.values) > 1 else self._names[name])
        yield attrs.evolve(self.header, cells=(*kept, *added), units=units)

    def blocks(self, header: Header) -> Iterator[Block]:
        most = most_rows(self.header)
        for buckets in batches(dict(sorted(self._buffer.sizes().items())), most):
            yield Block(1, functools.partial(self._pivot, buckets))

    @property
    def _added(self) -> list[tuple[str, int]]:
        return [(name, value) for name in sorted(self._names) for value in self.values]

    def _pivot(self, buckets: Sequence[int]) -> pl.DataFrame:
        """The column of the names is left with a number for the cells that are not read, so that only copies agree."""
        index = [str(at) for at in self.index]
        names = {name for at, (name, _) in enumerate(self._added, len(self.header.cells)) if at in self.wanted}
        rows = self._in_turns(self._buffer.read(buckets, [LINE]).filter(pl.col(_NAME).is_in(names)))
        rows = rows.with_columns(_row=pl.col(LINE).min().over(*index, _TURN))
        rest = pl.struct(_NAME, _REST).hash().sum().over("_row").alias(str(self.name_at))
        wide = rows.with_columns(rest).filter(pl.col(LINE) == pl.col("_row")).select(LINE, *index, str(self.name_at))
        by_name, blank = rows.partition_by(_NAME, as_dict=True), pl.Series(dtype=pl.String).clear(wide.height)
        columns = [blank.alias(str(at)) for at in range(len(self.header.cells)) if str(at) not in wide]
        for at, (name, value) in enumerate(self._added, len(self.header.cells)):
            own = by_name.get((name,), rows.clear()).select("_row", LINE, str(value))
            own = wide.select(_row=LINE).join(own, on="_row", how="left", maintain_order="left")
            columns += [own[str(value)].alias(str(at)), own[LINE].alias(cell_origin(str(at))[1])]
        return wide.hstack(columns)

    def _in_turns(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows with their `_turn`. Where every name comes again, as in November's repeated hour, that is a second row.

        Where only some do, they are copies, or a repeated hour that the order of the rows sets apart, or else wrong.
        """
        index, values = ([_BUCKET, *map(str, self.index)], list(map(str, self.values)))
        name, turn = pl.col(_NAME), pl.col(_TURN)
        rows = rows.with_columns(_turn=pl.int_range(pl.len()).over(*index, _NAME))
        rows = rows.with_columns(_stray=(turn > 0) & (pl.len().over(*index, _TURN) < name.n_unique().over(index)))
        if not rows["_stray"].any():
            return rows
        rows = rows.with_columns(
            _first=pl.min(LINE).over(*index, _NAME),
            _new=pl.struct(*index, _NAME, *values, _REST).is_first_distinct(),
            _pair=pl.concat_str(name.shift(1).over(index), name, separator="\n"),
        )
        # The name before the second turn belongs to the first, unless it also leads up to that name within a row.
        leads_up = pl.col("_pair").is_in(rows.filter(turn == 0)["_pair"].implode()) & (turn.diff() > 0)
        rows = rows.with_columns(_in_doubt=(leads_up | (turn.diff() < 0)).any().over(index))
        strays = rows.filter("_stray")
        strays = strays.with_columns(_repeated=self.may_be_repeated_hour(strays))
        wrong = strays.filter(pl.when("_repeated").then("_in_doubt").otherwise("_new"))
        if problems := list(itertools.starmap(self._again, wrong[_NAME, "_first", LINE].head(SHOWN_PER_GROUP).rows())):
            raise InputError(*problems)
        return rows.filter(~pl.col(LINE).is_in(strays.filter(~pl.col("_repeated"))[LINE].implode()))

    def _again(self, name: str, first: int, line: int) -> Problem:
        cause = f"{quoted(self._names[name])} is given again, after line {first}, with the same other columns"
        fix = "Keep one of the two, or tell them apart by a column that is read, such as time_zone, or with where."
        return Problem(cause, fix, self.label, line, self.header.cells[self.name_at])
