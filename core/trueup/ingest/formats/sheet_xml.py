"""A sheet's XML, which is judged before it is loaded, and rewritten where loading it as it is would go wrong.

fastexcel fills the whole rectangle around a sheet's cells, however few they are. It also reads an error such as
`#N/A` as a blank, and a formula that was never calculated as a blank or as 0.
"""

import functools
import itertools
import operator
import re
from collections.abc import Iterator
from typing import TypeAlias

import attrs

from trueup.errors import InputError, Problem
from trueup.schema import limits

UNCALCULATED = "#UNCALCULATED_FORMULA"
"""The text that stands for a formula with no result. No column accepts it."""

_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(?:(row)|c)(?=[\s/>])"
    rb"""(?:([^>]*?)\sr\s*=\s*["']([A-Za-z]{0,3})(\d{1,10})["'])?([^>]*)>"""
    rb"(?(1)|(?:(?<=/>)|(.*?)(?:</(?:\w+:)?c>|\Z)))",
    re.DOTALL,
)
_VALUE = re.compile(rb"<(?:\w+:)?[vt]\b[^>]*(?<!/)>([^<]+)")
_ANY_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)\b")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b([^>]*)>")
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)""")
_RANGE = re.compile(rb"""\sref\s*=\s*["']([A-Z]{1,3})\d{1,7}:([A-Z]{1,3})(\d{1,7})["']""")
_ZERO = re.compile(rb"\s*0(\.0*)?\s*")
_ASKS_FOR_CALCULATION = re.compile(rb"""sheetCalcPr\s[^>]*fullCalcOnLoad\s*=\s*["'](1|true)""")

_Cell: TypeAlias = tuple[int, int, bytes, bytes, bytes | None]
"""Its row and column, from 1; its attributes and content; and the text that must take its place, if any."""


@attrs.frozen
class PackedSheet:
    """A sheet without its empty rows and columns. `lines` has the number that each row had."""

    xml: bytes
    lines: list[int]


@attrs.define
class SheetXml:
    """One sheet. Unless the workbook `is_calculated`, a formula's 0 is only a placeholder."""

    xml: bytes
    label: str
    is_calculated: bool

    def __attrs_post_init__(self) -> None:
        if b"sheetCalcPr" in self.xml and _ASKS_FOR_CALCULATION.search(self.xml):
            self.is_calculated = False

    def packed(self) -> PackedSheet | None:
        """Check the sheet's size, and rewrite it if it is empty, sparse or has errors; None if it can be loaded."""
        rows: set[int] = set()
        columns: set[int] = set()
        filled = last_row = last_column = 0
        has_errors = False
        for row, column, _, content, stand_in in self._cells():
            if stand_in or _VALUE.search(content):
                rows.add(row)
                columns.add(column)
                filled += 1
                has_errors = has_errors or bool(stand_in)
            if row > last_row:
                last_row = row
            if column > last_column:
                last_column = column
        if not filled:
            return PackedSheet(b"", [])
        self._check_size(rows, columns, filled)
        if has_errors or _is_sparse(last_row * last_column, filled):
            return self._rewritten(sorted(rows), sorted(columns))
        return None

    def _check_size(self, rows: set[int], columns: set[int], filled: int) -> None:
        last_row, last_column = max(rows), max(columns)
        packed_area = len(rows) * len(columns)
        if last_column > limits.COLUMNS:
            cause = f"has {last_column:,} columns, over the limit of {limits.COLUMNS:,}"
        elif last_row * last_column > limits.SHEET_CELLS:
            cause = f"spans more than the limit of {limits.SHEET_CELLS:,} cells"
        elif packed_area > max(limits.SCATTERED_FROM_CELLS, filled * limits.SCATTERED_RATIO):
            cause = f"has only {filled:,} cells, scattered over {len(rows):,} rows and {len(columns):,} columns"
        else:
            return
        cause += f": it reaches row {last_row} and column {_letters(last_column)}"
        raise InputError(Problem(cause, "Delete stray cells far from the table, or save it as CSV.", self.label))

    def _rewritten(self, rows: list[int], columns: list[int]) -> PackedSheet:
        new_row = {row: number for number, row in enumerate(rows, 1)}
        new_column = {column: _letters(number).encode() for number, column in enumerate(columns, 1)}
        xml = bytearray(b"<worksheet><sheetData>")
        for row, cells in itertools.groupby(self._cells(), operator.itemgetter(0)):
            if row not in new_row:
                continue
            xml += b'<row r="%d">' % new_row[row]
            for _, column, attributes, content, stand_in in cells:
                if stand_in:
                    attributes, content = b' t="str"', b"<v>%b</v>" % stand_in
                if column in new_column:
                    xml += b'<c r="%b%d"%b>%b</c>' % (new_column[column], new_row[row], attributes, content)
            xml += b"</row>"
        xml += b"</sheetData></worksheet>"
        return PackedSheet(bytes(xml), rows)

    def _cells(self) -> Iterator[_Cell]:
        """Every cell with any content. A row or cell that does not give its place follows the one before it."""
        row = column = 0
        # Only the first cell of an array formula's range holds the formula. The others may hold 0, or be absent.
        arrays: dict[int, int] = {}  # for each column of one that was never calculated, its last row
        unseen: set[int] = set()  # those columns that have had no cell in this row
        for found in _ROW_OR_CELL.finditer(self.xml):
            is_row, before, letters, number, attributes, content = found.groups(b"")
            if is_row:
                yield from _uncalculated(row, unseen)
                row, column = int(number) if number else row + 1, 0
                arrays = {at: last for at, last in arrays.items() if last >= row}
                unseen = set(arrays)
                continue
            if letters:
                row, column = int(number), _column_number(letters)
            else:
                column += 1
            if not content:
                continue
            attributes = before + attributes
            formula = _FORMULA.search(content) if b"f" in content else None
            stand_in = None
            if (formula or column in unseen) and self._lacks_result(attributes, content):
                stand_in = UNCALCULATED.encode()
                if formula and (spread := _array_range(formula[1])):
                    arrays.update(spread)
                    unseen.update(spread)
            elif (b'"e"' in attributes or b"'e'" in attributes) and (error := _VALUE.search(content)):
                stand_in = error[1]
            unseen.discard(column)
            yield row, column, attributes, content, stand_in
        yield from _uncalculated(row, unseen)

    def _lacks_result(self, attributes: bytes, content: bytes) -> bool:
        """Whether a formula's cell has no result, or a placeholder for one."""
        kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
        if value := _VALUE.search(content):
            return not self.is_calculated and kind in (b"n", b"str") and bool(_ZERO.fullmatch(value[1]))
        gives_empty_text = kind in (b"str", b"inlineStr") and _ANY_VALUE.search(content)
        return not (self.is_calculated and gives_empty_text)


def _is_sparse(area: int, filled: int) -> bool:
    return area > 4 * filled + 10_000


def _uncalculated(row: int, columns: set[int]) -> list[_Cell]:
    return [(row, column, b"", b"", UNCALCULATED.encode()) for column in sorted(columns)]


def _array_range(formula_attributes: bytes) -> dict[int, int]:
    """Each column that a formula fills, with its last row. Each cell of a shared formula speaks for itself."""
    found = _RANGE.search(formula_attributes)
    if not found or b"shared" in formula_attributes:
        return {}
    last_column = min(_column_number(found[2]), limits.COLUMNS)
    return dict.fromkeys(range(_column_number(found[1]), last_column + 1), int(found[3]))


@functools.cache
def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: number * 26 + letter - 64, letters.upper(), 0)


def _letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before else "") + chr(65 + last)
