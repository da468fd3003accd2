"""Splits text into rows where not every quote opens or closes a cell: some are ditto marks, or stand for inches."""

import csv
import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from trueup.schema import limits

_NOT_QUOTE_OR_LINE_FEED = bytes(set(range(256)) - set(b'"\n'))
_FIGURE = re.compile(r'[\s"$(+-]*\d[\d\s.,:/)+TZ"-]*+([AP]M|E[DS]T)?"?')
"""A number, a day or a time."""


class Row(NamedTuple):
    """A row's cells, and the index of its first line. It `hides_rows` if a quoted cell holds what look like others."""

    cells: list[str]
    start: int
    hides_rows: bool = False


class QuoteError(Exception):
    """The row that begins at the line with index `start` cannot be split."""

    def __init__(self, start: int, cause: csv.Error) -> None:
        self.start, self.is_too_long = start, "field larger" in str(cause)


class RowSplitter:
    """Splits lines into rows of `width` cells, of which the first `needed` must be there.

    A lone quote opens a cell, as CSV has it, unless that breaks its row or takes in the rows down to another lone
    quote. It is then a ditto mark, and its cell holds the quote.
    """

    def __init__(self, separator: str, width: int, needed: int) -> None:
        self._separator, self._width, self._needed = separator, width, max(needed, 2)
        self._reader = functools.partial(csv.reader, delimiter=separator, skipinitialspace=True, strict=True)
        mark = re.escape(separator)
        self._quoted = re.compile(rf'(?<![^{mark}]) *"(?:(?P<ditto> *(?![^{mark}\r\n]))|(?:[^"]|"")*+")')

    def rows(self, lines: Sequence[str]) -> Iterator[Row]:
        """The rows of lines that have kept their line ends."""
        start = 0
        while start < len(lines):
            first, reader = start, self._reader(map(lines.__getitem__, range(start, len(lines))))
            try:
                for cells in reader:
                    end = first + reader.line_num
                    if end == start + 1 and len(cells) >= self._width:
                        yield Row(cells, start)
                    else:
                        hides_rows = self._hides_rows(lines[start:end])
                        may_be_dittos = end == start + 1 or (hides_rows and self._has_ditto(lines[end - 1]))
                        if may_be_dittos and (dittoed := self._with_dittos(lines[start])):
                            break
                        yield Row(cells, start, hides_rows or any(map(self._lies_between_dittos, cells)))
                    start = end
                else:
                    return
            except csv.Error as error:
                if not (dittoed := self._with_dittos(lines[start])):
                    raise QuoteError(start, error) from None
            yield Row(dittoed, start)
            start += 1

    def _has_ditto(self, line: str) -> bool:
        return '"' in line and any(found["ditto"] is not None for found in self._quoted.finditer(line))

    def _with_dittos(self, line: str) -> list[str]:
        """A line's cells, with each lone quote as a ditto mark; nothing if it has none, or that gives no whole row."""
        if not self._has_ditto(line):
            return []
        escaped = self._quoted.sub(lambda found: found[0] if found["ditto"] is None else '""""', line)
        try:
            cells = next(self._reader([escaped]))
        except csv.Error:
            return []
        # A quote at the end of a later cell may close what only looked like a ditto mark, as in `", and so on"`.
        if re.search(r'[^\d"]"', self._quoted.sub("", line)):
            return []
        is_whole = len(cells) >= self._needed and not any(map(str.strip, cells[self._width :]))
        return cells if is_whole else []

    def _hides_rows(self, lines: Sequence[str]) -> bool:
        """Whether a row of several lines begins with a whole row, and has a later line that is shaped like it."""
        if len(lines) == 1:
            return False
        first, *others = map(self._split_loosely, lines)
        return len(first) >= self._needed and any(self._are_alike(first, other) for other in others)

    def _are_alike(self, row: list[str], other: list[str]) -> bool:
        """Whether `other` has figures where a row has. Without figures, or with dittos, its length decides."""
        if len(other) < self._needed:
            return False
        pairs = zip(row[: self._needed], other, strict=False)
        under_figures = [below for above, below in pairs if below not in ("", '"') and _FIGURE.fullmatch(above)]
        if len(other) == self._width and (not under_figures or '"' in other):
            return True
        return 2 * sum(bool(_FIGURE.fullmatch(cell)) for cell in under_figures) > len(under_figures)

    def _lies_between_dittos(self, cell: str) -> bool:
        """Whether a cell of several lines was opened by a lone quote, and holds as many cells as a row does."""
        if "\n" not in cell or not cell.lstrip(" ").startswith((self._separator, "\r", "\n")):
            return False
        pieces = cell.split(self._separator)
        return len(pieces) >= self._width and any(map(_FIGURE.fullmatch, pieces))

    def _split_loosely(self, line: str) -> list[str]:
        """A line's cells, where a quote counts only if its cell is closed on that line."""
        masked = self._quoted.sub(lambda found: found[0].replace(self._separator, ""), line)
        return [cell.strip() for cell in masked.split(self._separator)]


def are_plain_rows(data: bytes, separator: str, width: int) -> bool:
    """Whether each line of UTF-8 text has `width` cells, each either without quotes or quoted from end to end.

    There is only one way to split such rows, so Polars can be trusted with them.
    """
    mark = f"\\x{ord(separator):02x}"
    cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{mark}]*)'
    rows = rf"\A(?:{cell}(?:{mark}{cell}){{{width - 1}}}\r?\n)*\z"
    try:
        return pl.Series([data]).cast(pl.String).str.contains(rows).all()
    except pl.exceptions.ComputeError:  # so many columns that the pattern is too large
        return False


def last_row_end(data: bytes, separator: str) -> int:
    """Where the last whole row ends: at the last line feed, or before a quoted cell that is still open there."""
    last = data.rfind(b"\n") + 1
    # No row is longer than the limit, so a cell that is still open began on the last line here with an odd quote.
    tail = data[max(len(data) - limits.LINE_BYTES, 0) : last]
    marks = tail.translate(None, _NOT_QUOTE_OR_LINE_FEED).replace(b'""', b"")
    if b'"' not in marks:
        return last
    lines_back = marks.count(b"\n", marks.rfind(b'"'))
    lines = tail.split(b"\n")[-lines_back - 1 :]
    start = last - len(b"\n".join(lines))
    if start and data[start - 1] != ord("\n"):  # the limit falls within that line
        return last
    mark = re.escape(separator).encode()
    opening = re.search(rb'(?:^|%b) *"((?:[^"]|"")*+)$' % mark, lines[0])
    if not opening:
        return last
    may_close = re.match(rb" *(%b|\r|$)" % mark, opening[1])
    return last if may_close and data.count(b'"', 0, last) % 2 == 0 else start
