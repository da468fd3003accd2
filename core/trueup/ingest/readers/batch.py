"""What a plugin's reader is given: the cells of some files, and the means to parse them and to report problems."""

import functools
import itertools
import re
from collections.abc import Mapping, Sequence

import attrs
import polars as pl

from trueup.errors import Problem
from trueup.ingest.cells import CellReader
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.headers import TIME_ZONE
from trueup.schema import calendar, times
from trueup.schema.columns import number
from trueup.schema.table import SOURCE, Table

_ZONE_REMARK = re.compile(r"(?:[(\[]\s*|_(?=UTC$))((?:UTC|GMT)[-+:\d ]*|[A-Z][SDP]T)\s*[)\]]?\s*$", re.IGNORECASE)


@attrs.frozen
class FileInfo:
    """What is known of a file besides its cells. `names` holds its own name, and a workbook's sheet's too."""

    names: tuple[str, ...]
    first_row: str
    header: tuple[str, ...] = ()


@attrs.define
class Batch:
    """One or more whole files of the same layout.

    `rows` has the layout's columns as text, in file order, with `_source` (the file) and `_line`.
    """

    rows: pl.DataFrame
    files: Mapping[int, FileInfo]
    _cells: CellReader
    _diagnostics: Diagnostics
    _headers: Mapping[str, str] = attrs.Factory(dict)

    def wall_clock(self, column: str) -> pl.DataFrame:
        """Read a column of times, Eastern unless they say otherwise. A cell that cannot be read is reported, and null.

        Gives `wall` (seconds, were the clock showing UTC), `has_seconds`, and the `earliest` and `latest`
        instant that it can mean. The two are equal where an offset is stated: by the cell, its header or `time_zone`.
        A cell with its own offset has its `wall` on the Eastern clock; any other has it as written.
        """
        cells, texts = attrs.evolve(self._cells, rejected=None), self.rows[column]
        header = self._headers.get(column, column)
        stamps = cells.stamps(texts, header) if (slashed := times.read_slashed(texts)) is None else slashed
        stated = [cells.zone_offsets(self.rows[TIME_ZONE], TIME_ZONE)] if TIME_ZONE in self.rows else []
        if remark := _ZONE_REMARK.search(header):
            stated.append(cells.zone_offsets(pl.repeat(remark[1], texts.len(), eager=True), header))
        for one, other in itertools.combinations([stamps["offset"], *stated], 2):
            fix = "Correct its offset, its time zone or its header."
            cells.reject(one != other, header, "is given two time zones that differ", fix, cells=texts)
        zones = functools.reduce(pl.Series.fill_null, stated) if stated else None
        earliest, latest = cells.readings(stamps, zones, header, texts)
        wall = stamps["wall"]
        if stamps["offset"].count():
            wall = (earliest + calendar.offsets(earliest)).zip_with(stamps["offset"].is_not_null(), wall)
        placed = stamps.select(wall.alias("wall"), "has_seconds", earliest=earliest, latest=latest)
        is_sound = True if cells.rejected is None else ~cells.rejected
        return placed.with_columns(pl.when(is_sound).then(pl.col("earliest", "latest")))

    def numbers(self, column: str) -> pl.Series:
        """Read a column of numbers, exactly. A cell that cannot be read is reported, and null."""
        millionths = self._cells.numbers(self.rows[column], number(column), column)
        return millionths.cast(pl.Decimal(38, 6)) / 10**6

    def same_place(self, code: pl.Series, name: pl.Series) -> None:
        """Say that each code is another name for a place, in any table."""
        pairs = pl.DataFrame({"code": code, "name": name}).drop_nulls().unique()
        self._diagnostics.place_codes.update(pairs.iter_rows())

    def refuse(self, rows: pl.DataFrame, cause: str, cure: str, column: str = "") -> None:
        """Report a problem with these rows. The reader must also leave them out of what it returns."""
        if rows.height:
            self._diagnostics.reject(rows, column, cause, cure)

    def refuse_file(self, source: int, cause: str, cure: str) -> None:
        """Report a problem with a whole file."""
        self._diagnostics.reject_file(Problem(cause, cure, self._diagnostics.sources[source].name))

    def note(self, text: str, source: int | None = None) -> None:
        """Tell the user something, about one file if `source` is given."""
        self._diagnostics.note(text, "" if source is None else self._diagnostics.sources[source].name)

    def note_rows(self, text: str, rows: pl.DataFrame) -> None:
        """Tell the user something about these rows, if there are any."""
        self._diagnostics.note_rows(text, rows)

    def passed_over(self, table: Table, source: int, reason: str, first: int, last: int) -> None:
        """Say why a table lacks the rows between two instants, so that a missing input there can give that cause."""
        self.note(f"Passed over {reason}", source)
        self.explain_holes(table, source, reason, first, last)

    def explain_holes(self, table: Table, source: int, reason: str, first: int, last: int) -> None:
        """Like `passed_over`, but with no notice: the reason is given only if a line needs a row that is absent."""
        file = self._diagnostics.sources[source].name
        self._diagnostics.omissions.append((table.name, first, last, f"{file} holds {reason}"))

    def only(self, sources: Sequence[int]) -> pl.Expr:
        """An expression that is true for the rows of these files."""
        return pl.col(SOURCE).is_in(list(sources))
