"""Text files with commas, semicolons, tabs or bars, read a block at a time."""

import codecs
import csv
import functools
import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from typing import IO

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import BLOCK_BYTES, MISFIT, Block, Header, check_width, most_rows
from trueup.schema import limits
from trueup.schema.table import LINE
from trueup.schema.templates import TEMPLATE_NOTE
from trueup.text_files import encoding_of

SEPARATORS = ",;\t|"
HEAD_LINES = limits.ROWS_ABOVE_HEADER + 60
"""A header may take several lines, where a spreadsheet wrapped its cells."""
FEWEST_TO_HALVE = 2000
_SPLIT_NUMBER = re.compile(r"(^|,)[-$(]*\d{1,3},\d{3}(\.\d+)?\)?,")


class DelimitedSheet:
    """The one sheet of a text file."""

    def __init__(self, file: File) -> None:
        self.file, self.label, self.names = file, file.label, (file.stem,)
        self._digest = ""

    def sha256(self) -> str:
        """It is known once all the blocks have been taken."""
        return self._digest

    def headers(self) -> Iterator[Header]:
        lines = self._head
        for index, line in enumerate(lines[: limits.ROWS_ABOVE_HEADER + 1]):
            if not line.strip() or line.startswith("# "):
                continue
            separator = max(SEPARATORS, key=re.sub(r'"[^"]*"', "", line).count)
            rows = csv.reader((f"{line}\n" for line in lines[index:]), delimiter=separator, skipinitialspace=True)
            try:
                cells, lines_long = next(rows), rows.line_num
            except csv.Error:
                continue
            if _takes_in_rows(cells, separator, len(cells)):  # its quote is never closed
                cells, lines_long = next(csv.reader([line], rows.dialect)), 1
            check_width(max((at + 1 for at, cell in enumerate(cells) if cell), default=0), self.label)
            above, below = "\n".join(lines[:index]), "".join(lines[index + lines_long :][:1])
            is_template = TEMPLATE_NOTE in above
            titles = "" if is_template else above
            yield Header(tuple(cells), index + 1, separator, lines_long, below, titles, is_template=is_template)

    def blocks(self, header: Header) -> Iterator[Block]:
        first_line, width = header.line + header.lines_long, self._cells_in_a_row(header)
        line, rest = 1, b""
        for chunk in itertools.chain(self._chunks(), [b""]):
            data = rest + chunk
            _check_line_lengths(data, self.label, line)
            *above, data = data.split(b"\n", max(first_line - line, 0))
            line += len(above)
            end = _last_row_end(data, header) if chunk else len(data)
            data, rest = (data[:end], data[end:]) if line >= first_line else (b"", data)
            for text in _Text(self.label, header, width, data, line).pieces(most_rows(header)) if data else ():
                yield Block(max(len(text.data) / BLOCK_BYTES, text.lines / most_rows(header)), text.parse)
                line += text.lines

    @functools.cached_property
    def _head(self) -> list[str]:
        lines = [b""]
        for chunk in self._chunks():
            lines = (b"\n".join(lines) + chunk).split(b"\n", HEAD_LINES)
            _check_line_lengths(b"\n".join(lines[:HEAD_LINES]), self.label, 1)
            if len(lines) > HEAD_LINES:
                break
        return [line.decode() for line in lines[:HEAD_LINES]]

    def _cells_in_a_row(self, header: Header) -> int:
        """As many as the header has, unless the first rows all end in more separators, as some programs write them.

        A number such as 1,200 that spilled into a blank last cell looks just the same.
        """
        named, lines = len(header.cells), self._head[header.line + header.lines_long - 1 :]
        widths = {line: len(next(csv.reader([line], delimiter=header.separator))) for line in lines}
        full = {line: width for line, width in widths.items() if width >= named and line.strip(SEPARATORS)}
        may_have_spilled = header.required < named and all(map(_SPLIT_NUMBER.search, full))
        return named if may_have_spilled else min(full.values(), default=named)

    def _chunks(self) -> Iterator[bytes]:
        """The file as UTF-8 with plain line feeds. Its encoding is told from the first chunk that is not ASCII."""
        digest, decoder = hashlib.sha256(), None
        with self.file.open() as stream:
            while chunk := self._read_lines(stream):
                if is_wide := b"\0" in chunk:
                    chunk += stream.read(-len(chunk) % 4)  # so that it ends with a whole character
                digest.update(chunk)
                if decoder is None and (is_wide or not chunk.isascii()):
                    decoder = codecs.getincrementaldecoder(encoding_of(chunk))()
                chunk = decoder.decode(chunk).removeprefix("\ufeff").encode() if decoder else chunk
                if b"\0" in chunk:
                    raise InputError(Problem("is not a text file: it holds NUL bytes", "Save it as CSV.", self.label))
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
                if chunk := chunk.rstrip(b"\x1a"):
                    yield chunk
        self._digest = digest.hexdigest()

    def _read_lines(self, stream: IO[bytes]) -> bytes:
        """Read a block's bytes, to the end of a line. On disk that end is found first, which saves a copy."""
        if not self.file.path:
            return stream.read(BLOCK_BYTES) + stream.readline(limits.LINE_BYTES)
        start = stream.seek(BLOCK_BYTES, os.SEEK_CUR) - BLOCK_BYTES
        size = BLOCK_BYTES + len(stream.readline(limits.LINE_BYTES))
        stream.seek(start)
        return stream.read(size)


def _check_line_lengths(data: bytes, label: str, first_line: int) -> None:
    """A line over the limit covers a whole stretch of half that length, so only those stretches are looked at."""
    half = limits.LINE_BYTES // 2
    if any(data.find(b"\n", start, start + half) < 0 for start in range(0, len(data) - half, half)):
        for number, line in enumerate(data.split(b"\n"), first_line):
            if len(line) > limits.LINE_BYTES:
                cause = f"has a line longer than the limit of {limits.LINE_BYTES:,} bytes"
                raise InputError(Problem(cause, "Check that the file is a table.", label, number))


def _takes_in_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether quoted cells run over lines with about as many separators as a row has. A sentence's don't count."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    separators = rf"{re.escape(separator)}(?! [a-z])"
    return any(len(re.findall(separators, line)) >= max(width - 2, 1) for line in later_lines)


def _plain_row(separator: str, repeats: str) -> str:
    """The pattern of a line whose cells have no quotes, or are quoted from end to end. It splits in one way only."""
    mark = f"\\x{ord(separator):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
    return rf"{cell}(?:{mark}{cell}){{{repeats}}}\n"


def _last_row_end(data: bytes, header: Header) -> int:
    """The end of the last line that is surely a whole row, or else of the last line."""
    tail = max(len(data) - 2 * limits.LINE_BYTES, 0)
    if data.find(b'"', tail) >= 0:
        is_row = re.compile(_plain_row(header.separator, f"{max(header.used - 1, 1)},").encode()).fullmatch
        end = data.rfind(b"\n") + 1
        while end > tail:
            start = data.rfind(b"\n", 0, end - 1) + 1
            if is_row(data, start, end):
                return end
            end = start
        if not tail:
            return 0
    return data.rfind(b"\n") + 1


@attrs.frozen(slots=False)
class _Text:
    """Whole rows of a text file, which should each have `width` cells. The file's last may have no line feed."""

    label: str
    header: Header
    width: int
    data: bytes
    first_line: int

    @functools.cached_property
    def lines(self) -> int:
        return self.data.count(b"\n")

    def pieces(self, most_lines: int) -> Iterator["_Text"]:
        """It is halved, between rows, until no piece has more lines than that."""
        middle = _last_row_end(self.data[: len(self.data) // 2], self.header) if self.lines > most_lines else 0
        if not middle:
            yield self
            return
        first = attrs.evolve(self, data=self.data[:middle])
        second = attrs.evolve(self, data=self.data[middle:], first_line=self.first_line + first.lines)
        yield from itertools.chain(first.pieces(most_lines), second.pieces(most_lines))

    def parse(self) -> pl.DataFrame:
        """Polars parses what it can, so that only the rows near an odd one take the slow way."""
        if (rows := self.parse_fast()) is not None:
            return rows
        pieces = list(self.pieces(max(self.lines // 8, FEWEST_TO_HALVE)))
        return pl.concat(map(_Text.parse, pieces), how="diagonal") if len(pieces) > 1 else self.parse_slow()

    def parse_fast(self) -> pl.DataFrame | None:
        """None unless every row takes one line and has all its cells, and no more."""
        data, separator, named = self.data, self.header.separator, len(self.header.cells)
        if not data.endswith(b"\n") or self.lines * self.width > len(data):
            return None
        try:
            rows = pl.read_csv(data, has_header=False, separator=separator, schema=_schema(self.width))
            if b'"' in data:
                pattern = rf"\A(?:{_plain_row(separator, str(self.width - 1))})*\z"
                is_whole = pl.Series([data]).cast(pl.String).str.contains(pattern).all()
            else:  # Polars refuses a long row, but fills a short one with blanks
                has_blanks = rows[:, -1].has_nulls()
                is_whole = not has_blanks or data.count(separator.encode()) == self.lines * (self.width - 1)
        except pl.exceptions.PolarsError:
            return None
        if not is_whole or rows.height != self.lines or any(cells.count() for cells in rows[:, named:]):
            return None
        return rows[:, :named].with_row_index(LINE, offset=self.first_line)

    def parse_slow(self) -> pl.DataFrame:
        """Parse any rows with the `csv` module, and mark those with too many or too few cells."""
        separator, named = self.header.separator, len(self.header.cells)
        rows, line, lines = [], self.first_line, [*self.data.decode().split("\n"), ""]
        texts = (
            f"{self._with_ditto_marks(text, below) if at == line else text}\n"
            for at, (text, below) in enumerate(itertools.pairwise(lines), self.first_line)
        )
        reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                if _takes_in_rows(cells, separator, named):
                    raise csv.Error
                if any(map(str.strip, cells)):
                    kept = [cell or None for cell in cells[:named]] + [None] * (named - len(cells))
                    rows.append([line, *kept, None if self._fits(cells, line) else len(cells)])
                line = self.first_line + reader.line_num
        except csv.Error:
            cause = "has a quote that is misplaced, or that is not closed before the rows below"
            fix = 'Close the quote on its own line. A quote inside a quoted cell is written twice: "a ""b"" c".'
            raise InputError(Problem(cause, fix, self.label, line)) from None
        return pl.DataFrame(rows, schema={LINE: pl.UInt32, **_schema(named), MISFIT: pl.UInt32}, orient="row")

    def _with_ditto_marks(self, line: str, below: str) -> str:
        """Where a line and the next are whole rows, a quote that is alone in its cell opens nothing."""
        separator = self.header.separator
        cells = line.split(separator) if '"' in line else []
        if len(cells) != self.width or (below and below.count(separator) < self.width - 1):
            return line
        return separator.join('""""' if cell.strip() == '"' else cell for cell in cells)

    def _fits(self, cells: list[str], line: int) -> bool:
        """A row may stop before cells that can be blank, and have blank ones to spare if no cell can have moved."""
        named = len(self.header.cells)
        if len(cells) >= named:
            is_in_place = len(cells) in (named, self.width) or self.header.required == named
            return is_in_place and not any(map(str.strip, cells[named:]))
        may_be_cut_short = line == self.first_line + self.lines and any(self.header.cells[len(cells) :])
        return len(cells) >= self.header.required and not may_be_cut_short


def _schema(width: int) -> dict[str, type[pl.DataType]]:
    return dict.fromkeys(map(str, range(width)), pl.String)
