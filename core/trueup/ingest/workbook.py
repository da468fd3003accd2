"""The sheets of an `.xlsx` workbook."""

import hashlib
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.files import DAMAGED_ZIP, File, check_expansion
from trueup.ingest.sheets import BYTES_PER_ROW, Block, Header, check_width, numbered
from trueup.schema import limits

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})(\d+)"([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*(?<!/)>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")


@attrs.frozen
class WorkbookSheet:
    """One sheet, held whole as text. Row `n` of `cells` is the sheet's row `n + 1`."""

    label: str
    names: tuple[str, ...]
    cells: pl.DataFrame
    sha256: Callable[[], str]

    def headers(self) -> Iterator[Header]:
        for index, row in enumerate(self.cells.head(limits.ROWS_ABOVE_HEADER + 1).iter_rows()):
            if any(row):
                yield Header(tuple(cell or "" for cell in row), index + 1)

    def blocks(self, header: Header) -> Iterator[Block]:
        rows = numbered(self.cells.slice(header.line), header.line + 1)
        yield Block(rows.height * BYTES_PER_ROW, lambda diagnostics, needed: rows)


def workbook_sheets(file: File, diagnostics: Diagnostics) -> Iterator[WorkbookSheet]:
    """Every sheet that holds anything."""
    import fastexcel

    data = file.read_whole()
    digest = hashlib.sha256(data)
    is_empty = True
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_expansion(archive, file.label, len(data))
            parts = _sheet_parts(archive)
            for name, part in parts.items():
                label = f"{file.label}[{name}]"
                errors, first_column = _scan_xml(_member(archive, part, label))
                if first_column is None:
                    continue
                sheet = fastexcel.read_excel(data).load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
                cells = _restore_error_cells(sheet.to_polars(), errors, first_column)
                is_empty = False
                names = (name, file.stem) if len(parts) == 1 else (name,)
                yield WorkbookSheet(label, names, cells, digest.hexdigest)
    except (*DAMAGED_ZIP, KeyError, ElementTree.ParseError, fastexcel.FastExcelError) as error:
        cause = f"is not a whole .xlsx workbook ({str(error).splitlines()[0]})"
        raise InputError(Problem(cause, "Save it again as .xlsx, without a password.", file.label)) from None
    if is_empty:
        diagnostics.note_not_understood("Passed over a workbook that holds nothing", file.label)


def _member(archive: zipfile.ZipFile, name: str, label: str) -> File:
    return File(label, name=name, folders=(), size=archive.getinfo(name).file_size, open=lambda: archive.open(name))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _scan_xml(part: File) -> tuple[list[tuple[int, int, str]], int | None]:
    """Check a sheet's size. Returns its error cells as (row, column, text), and its first column in use, if any.

    fastexcel would read an error such as `#N/A`, or a formula that was never calculated, as a blank.
    """
    errors: list[tuple[int, int, str]] = []
    columns: set[bytes] = set()
    last_row = 0
    xml = part.read_whole()
    for found in _FILLED_CELL.finditer(xml):
        letters, row, attributes, content = found.groups()
        value = _VALUE.search(content)
        if value:
            columns.add(letters)
            last_row = max(last_row, int(row))
        if value and b't="e"' in attributes:
            errors.append((int(row) - 1, _column_index(letters), value[1].decode()))
        elif not value and b't="str"' not in attributes and _FORMULA.search(content):
            errors.append((int(row) - 1, _column_index(letters), "#UNCALCULATED_FORMULA"))
    if not columns:
        return [], 0 if _VALUE.search(xml) else None
    positions = [_column_index(letters) for letters in columns]
    check_width(max(positions) + 1, part.label)
    if (max(positions) + 1) * last_row > limits.SHEET_CELLS:
        cause = f"spans more than the limit of {limits.SHEET_CELLS:,} cells"
        raise InputError(Problem(cause, "Delete stray cells far from the table, or save it as CSV.", part.label))
    return errors, min(positions)


def _column_index(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _restore_error_cells(cells: pl.DataFrame, errors: list[tuple[int, int, str]], first_column: int) -> pl.DataFrame:
    columns = [column.cast(pl.String) for column in cells]
    for position, column in enumerate(columns, first_column):
        if here := {row: text for row, at, text in errors if at == position and row < cells.height}:
            column.scatter(sorted(here), [here[row] for row in sorted(here)])
    return pl.DataFrame(columns)
