"""Files with no header: a few lines say what they are, and the rows below are read by position."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import attrs

from trueup.errors import SHOWN_PER_GROUP, InputError, Problem, counted, quoted
from trueup.ingest.formats.delimited import SEPARATORS, DelimitedSheet
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.text_files import decode

_AS_WRITTEN = "Use the file as it was downloaded or exported, whole and without edits."


def _patterns(lines: Sequence[str]) -> tuple[str, ...]:
    patterns = (lines,) if isinstance(lines, str) else tuple(lines)
    if not patterns:
        raise ValueError("a preamble needs at least one line")
    return tuple(re.compile(pattern).pattern for pattern in patterns)


@attrs.frozen
class Preamble:
    """The lines that begin a text file with no header. A reader's `layout` calls its columns `field 1` and on.

    Each of `lines` is a regular expression for a whole line, in any case. A group named `rows` holds how many rows
    follow. If `fields` is given, every row must have that many. The reader finds the lines in each file's `first_row`.
    """

    lines: Sequence[str] = attrs.field(converter=_patterns)
    fields: int | None = attrs.field(kw_only=True, default=None)

    def header(self, sheet: Sheet, first: Header) -> Header | None:
        """A header that stands for this preamble, if it begins at the row `first`. Wrong counts are an `InputError`."""
        if not _match(self.lines[0], first):
            return None
        below = (row for row in sheet.headers() if row.line >= first.line and any(map(str.strip, row.cells)))
        rows = list(itertools.islice(below, len(self.lines) + 1))
        found = [matched for pattern, row in zip(self.lines, rows, strict=False) if (matched := _match(pattern, row))]
        if len(found) < len(self.lines):
            return None
        if not isinstance(sheet, DelimitedSheet):
            cause = "is read by the position of its fields, which only the text file keeps"
            raise InputError(Problem(cause, _AS_WRITTEN, sheet.label))
        last_line, separator = rows[len(self.lines) - 1].line, rows[-1].separator
        widths = dict(_widths(sheet.file, last_line, separator))
        problems = list(self._wrong_widths(widths, sheet.label))
        for matched, row in zip(found, rows, strict=False):
            stated = matched.groupdict().get("rows")
            if stated is not None and stated.strip().zfill(20) != str(len(widths)).zfill(20):
                cause = f"states {quoted(stated)} as its number of rows, but has {len(widths):,}"
                problems.append(Problem(cause, _AS_WRITTEN, sheet.label, row.line))
        if problems:
            raise InputError(*problems)
        width = self.fields or max(widths.values(), default=1)
        cells = tuple(f"field {position}" for position in range(1, width + 1))
        return Header(cells, last_line, separator, next_row="\n".join(matched.string for matched in found))

    def _wrong_widths(self, widths: dict[int, int], label: str) -> Iterator[Problem]:
        wrong = [line for line, width in widths.items() if self.fields not in (None, width)]
        shown = wrong[:SHOWN_PER_GROUP]
        for line in shown:
            cause = f"has {counted(widths[line], 'field')} where its layout has {self.fields}"
            yield Problem(cause, _AS_WRITTEN, label, line, more=len(wrong) - len(shown) if line == shown[-1] else 0)


def _match(pattern: str, row: Header) -> re.Match[str] | None:
    """Match a line without the empty cells that a spreadsheet pads it with."""
    text = row.separator.join(row.cells).strip(f"{SEPARATORS} \r")
    return re.fullmatch(pattern, text, re.IGNORECASE)


def _widths(file: File, after_line: int, separator: str) -> Iterator[tuple[int, int]]:
    """Each row's line and its number of fields. Parsed blocks cannot tell a blank last field from none."""
    lines = decode(file.read_whole()).rstrip("\x1a").split("\n")[after_line:]
    rows = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        yield from ((after_line + rows.line_num, len(cells)) for cells in rows if any(map(str.strip, cells)))
    except csv.Error as error:
        line = after_line + rows.line_num
        raise InputError(Problem(f"cannot be split into fields: {error}", _AS_WRITTEN, file.label, line)) from None
