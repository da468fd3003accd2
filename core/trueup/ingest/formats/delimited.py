"""Text files with commas, semicolons or tabs, in the encodings that people save, read a block at a time."""

import codecs
import contextlib
import csv
import hashlib
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO

import attrs
import polars as pl

from trueup.errors import InputError, Problem, counted
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import File
from trueup.ingest.formats.quotes import QuoteError, RowSplitter, are_plain_rows, last_row_end
from trueup.ingest.formats.sheets import BYTES_PER_CELL, Block, Header, check_width, most_rows
from trueup.schema import limits
from trueup.schema.table import LINE
from trueup.schema.templates import TEMPLATE_NOTE

BLOCK_BYTES = 12 * 2**20
PIECE_BYTES = 2**18
HEAD_BYTES = 2**13
HEADER_LINES = 60
"""A header may take several lines, where a spreadsheet wrapped its cells."""
SEPARATORS = ",;\t|"
MOST_PROBLEMS = 1000
"""With more ragged rows than this, the rest of a block is not looked at."""

_LONE_RETURN = re.compile(rb"\r(?!\n)")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_SAVE_AS_UTF8 = "Save the file as CSV in UTF-8."
_HIDDEN_ROWS = (
    "A quoted cell runs over lines that look like rows, and these were not read as rows. "
    "If they are rows, remove the quote that opens the cell"
)


class DelimitedSheet:
    """The one sheet of a text file."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.label = file.label
        self.names = (file.stem,)
        self._digest = hashlib.sha256()

    def sha256(self) -> str:
        return self._digest.hexdigest()

    def headers(self) -> Iterator[Header]:
        lines: list[str] = []
        head = self._lines()
        for index in range(limits.ROWS_ABOVE_HEADER + 1):
            lines += itertools.islice(head, index + HEADER_LINES - len(lines))
            if index == len(lines):
                return
            if not lines[index].strip() or lines[index].startswith("# "):
                continue
            separator = max(SEPARATORS, key=re.sub(r'"[^"]*"', "", lines[index]).count)
            rows = csv.reader((f"{line}\n" for line in lines[index:]), delimiter=separator, skipinitialspace=True)
            try:
                cells = next(rows)
            except csv.Error:
                continue
            lines_long = rows.line_num
            if _takes_in_rows(cells, separator):
                cells, lines_long = next(csv.reader([lines[index]], rows.dialect)), 1
            check_width(max((at + 1 for at, cell in enumerate(cells) if cell), default=0), self.label)
            below = index + lines_long
            next_row = "".join(lines[below : below + 1])
            is_template = any(TEMPLATE_NOTE in line for line in lines[:index])
            yield Header(tuple(cells), index + 1, separator, lines_long, next_row, is_template=is_template)

    def _lines(self) -> Iterator[str]:
        rest, number = b"", 0
        for chunk in self._chunks(HEAD_BYTES):
            *whole, rest = (rest + chunk).split(b"\n")
            for line in whole:
                number += 1
                if len(line) > limits.LINE_BYTES:
                    raise _too_long(self.label, number)
                yield _as_utf8(line, self.label).decode()
            if len(rest) > limits.LINE_BYTES:
                raise _too_long(self.label, number + 1)
        yield _as_utf8(rest, self.label).decode()

    def blocks(self, header: Header) -> Iterator[Block]:
        self._digest = hashlib.sha256()
        line, rest = header.line + header.lines_long, b""
        for chunk, line_feeds in self._chunks_below(header):
            data, lines = rest + chunk, rest.count(b"\n") + line_feeds
            end = last_row_end(data, header.separator)
            data, rest = data[:end], data[end:]
            if data:
                text = _TextBlock(self.label, header, data, first_line=line, lines=lines - rest.count(b"\n"))
                yield Block(text.size, text.parse)
                line += text.lines
            if len(rest) > limits.LINE_BYTES:
                raise _too_long(self.label, line)
        if rest.strip(b" \x1a"):
            text = _TextBlock(self.label, header, rest, first_line=line, lines=rest.count(b"\n"))
            yield Block(text.size, text.parse)

    def _chunks_below(self, header: Header) -> Iterator[tuple[bytes, int]]:
        """What follows the header, in chunks of a block's bytes and cells at most, each with its line feeds."""
        to_skip = header.line + header.lines_long - 1
        for chunk in self._chunks(BLOCK_BYTES):
            yield from _halved(b"".join(chunk.split(b"\n", to_skip)[to_skip:]), most_rows(header))
            to_skip = 0

    def _chunks(self, size: int) -> Iterator[bytes]:
        """The file's bytes without a byte-order mark, with UTF-16 as UTF-8 and every line ending in a line feed."""
        with self.file.open() as stream:
            chunk = self._read_lines(stream, size)
            wide = _utf16_or_32(chunk)
            decoder = codecs.getincrementaldecoder(wide)() if wide else None
            lone_returns = None
            while chunk:
                self._digest.update(chunk)
                following = self._read_lines(stream, size)
                try:
                    chunk = decoder.decode(chunk, final=not following).encode() if decoder else chunk
                except UnicodeError:
                    raise InputError(Problem(f"is not valid {wide}", _SAVE_AS_UTF8, self.label)) from None
                if lone_returns is None:
                    chunk = chunk.removeprefix(codecs.BOM_UTF8)
                    lone_returns = bool(_LONE_RETURN.search(chunk[:HEAD_BYTES].rstrip(b"\r")))
                yield _LONE_RETURN.sub(b"\n", chunk) if lone_returns else chunk
                chunk = following

    def _read_lines(self, stream: IO[bytes], size: int) -> bytes:
        """Read about `size` bytes, to the end of a line. On disk that end is found first, which saves a copy."""
        if not self.file.path:
            return stream.read(size) + stream.readline(limits.LINE_BYTES)
        start = stream.tell()
        stream.seek(start + size)
        size += len(stream.readline(limits.LINE_BYTES))
        stream.seek(start)
        return stream.read(size)


def _halved(data: bytes, most_lines: int) -> Iterator[tuple[bytes, int]]:
    """Halve text at line ends until no piece has more than `most_lines`. Each comes with its count of them."""
    lines = data.count(b"\n")
    if lines <= most_lines:
        yield data, lines
        return
    middle = max(data.rfind(b"\n", 0, len(data) // 2), data.find(b"\n")) + 1
    yield from _halved(data[:middle], most_lines)
    yield from _halved(data[middle:], most_lines)


def _utf16_or_32(start: bytes) -> str:
    """The encoding that a file's first bytes show, by a byte-order mark or by their NULs; "" if it is neither."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) * 3 // 4 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) * 3 // 4 and not odd.count(0) else ""


def _as_utf8(data: bytes, label: str) -> bytes:
    if b"\0" in data:
        raise InputError(Problem("is not a text file: it holds NUL bytes", _SAVE_AS_UTF8, label))
    with contextlib.suppress(UnicodeDecodeError):
        if not data.isascii():
            data.decode()
        return data
    if not _UTF8_LETTER.search(data):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode("cp1252").encode()
    raise InputError(Problem("is neither UTF-8 nor Windows-1252 throughout", _SAVE_AS_UTF8, label))


def _takes_in_rows(cells: list[str], separator: str) -> bool:
    """Whether a header cell that runs over several lines holds whole rows, as it does if its quote is never closed."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(cells) - 2, 2) for line in later_lines)


def _may_have_long_line(data: bytes) -> bool:
    """False only if no line is over the limit. One that is covers a whole stretch of half that length."""
    half = limits.LINE_BYTES // 2
    return any(data.find(b"\n", start, start + half) < 0 for start in range(0, len(data), half))


def _too_long(label: str, line: int) -> InputError:
    cause = f"has a line longer than the limit of {limits.LINE_BYTES:,} bytes"
    return InputError(Problem(cause, "Check that the file is a table, and that every quote is closed.", label, line))


@attrs.frozen
class _TextBlock:
    """Whole rows of a text file. `lines` counts their line feeds; the file's last row may have none."""

    label: str
    header: Header
    data: bytes
    first_line: int
    lines: int

    @property
    def size(self) -> int:
        return max(len(self.data), self.lines * len(self.header.cells) * BYTES_PER_CELL)

    @property
    def _schema(self) -> pl.Schema:
        return pl.Schema({str(position): pl.String for position in range(len(self.header.cells))})

    def parse(self, diagnostics: Diagnostics, needed: int) -> pl.DataFrame:
        whole = attrs.evolve(self, data=_as_utf8(self.data, self.label))
        rows = whole.parse_fast()
        return pl.concat(whole.parse_in_pieces(diagnostics, needed), rechunk=True) if rows is None else rows

    def parse_in_pieces(self, diagnostics: Diagnostics, needed: int) -> Iterator[pl.DataFrame]:
        """Parse a piece at a time, so that only the rows near an odd one take the slow way."""
        start, line = 0, self.first_line
        while start < len(self.data):
            data = self.data[start : self.data.find(b"\n", start + PIECE_BYTES) + 1 or None]
            piece = attrs.evolve(self, data=data, first_line=line, lines=data.count(b"\n"))
            rows = piece.parse_fast() if len(data) < len(self.data) else None
            if rows is None and b'"' in data:  # a quoted cell may run on into the next piece
                piece = attrs.evolve(piece, data=self.data[start:], lines=self.first_line + self.lines - line)
            yield piece.parse_slow(diagnostics, needed) if rows is None else rows
            if len(diagnostics.problems) > MOST_PROBLEMS:
                return
            start, line = start + len(piece.data), line + piece.lines

    def parse_fast(self) -> pl.DataFrame | None:
        """Parse with Polars; None unless every row takes one line and has every cell."""
        data, width, separator = self.data, len(self.header.cells), self.header.separator
        if not data.endswith(b"\n") or self.lines * width > len(data) or _may_have_long_line(data):
            return None
        try:
            rows = pl.read_csv(data, has_header=False, separator=separator, schema=self._schema)
        except pl.exceptions.PolarsError:
            return None
        if rows.height != self.lines:
            return None
        if b'"' in data:
            whole = are_plain_rows(data, separator, width)
        else:
            returns = self.lines if data.endswith(b"\r\n") else 0
            in_cells = rows.estimated_size()  # of text, this is exactly its bytes, which Polars counted as it read
            whole = in_cells + self.lines * width + returns == len(data)
        return rows.with_row_index(LINE, offset=self.first_line) if whole else None

    def parse_slow(self, diagnostics: Diagnostics, needed: int) -> pl.DataFrame:
        """Parse any rows with the `csv` module, and report those with too many or too few cells."""
        width = len(self._schema)
        rows: list[list[str | None]] = []
        lines: list[int] = []
        text = io.StringIO(self.data.decode(), newline="").readlines()
        try:
            for cells, start, hides_rows in RowSplitter(self.header.separator, width, needed).rows(text):
                line = self.first_line + start
                if sum(map(len, cells)) + len(cells) > limits.LINE_BYTES:
                    raise _too_long(self.label, line)
                if hides_rows:
                    diagnostics.note(_HIDDEN_ROWS, f"{self.label}, line {line}", noun="cell")
                if any(map(str.strip, cells)) and self._check_cell_count(cells, line, diagnostics, needed):
                    rows.append([cell or None for cell in cells[:width]] + [None] * (width - len(cells)))
                    lines.append(line)
                elif len(diagnostics.problems) > MOST_PROBLEMS:
                    break
        except QuoteError as error:
            line = self.first_line + error.start
            if error.is_too_long:
                raise _too_long(self.label, line) from None
            cure = 'Close the quote. A quote inside a quoted cell is written twice: "a ""b"" c".'
            raise InputError(Problem("has a quote that is unclosed or misplaced", cure, self.label, line)) from None
        parsed = pl.DataFrame(rows, schema=self._schema, orient="row")
        return parsed.insert_column(0, pl.Series(LINE, lines, dtype=pl.UInt32))

    def _check_cell_count(self, cells: list[str], line: int, diagnostics: Diagnostics, needed: int) -> bool:
        if len(cells) == len(self.header.cells):
            return True
        named = max((position + 1 for position, name in enumerate(self.header.cells) if name.strip()), default=0)
        shape = f"has {counted(len(cells), 'cell')} where the header has {named}"
        if any(map(str.strip, cells[len(self.header.cells) :])):
            cure = f"Put quotes around a value that holds {self.header.separator!r}, or remove the extra cells."
            diagnostics.problems.append(Problem(shape, cure, self.label, line))
            return False
        if cells[0].strip().casefold().rstrip(":") in ("total", "totals", "grand total"):
            return True  # a row of totals often stops short, and is judged with its blanks
        may_be_cut_short = line == self.first_line + self.lines and not self.data.endswith(b"\n")
        if len(cells) < needed or (len(cells) < named and may_be_cut_short):
            cure = "Give every row all its cells. If this is the last row, the file may have been cut short."
            diagnostics.problems.append(Problem(shape, cure, self.label, line))
            return False
        if len(cells) < named:
            text = "Rows that stop short of the header were read with their last cells blank"
            diagnostics.note(text, f"{self.label}, line {line}", noun="row")
        return True
