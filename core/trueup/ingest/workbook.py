"""The sheets of an `.xlsx` workbook."""

from __future__ import annotations

import hashlib
import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import attrs
import polars as pl

from trueup.errors import InputError, Problem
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
    digest: str

    def sha256(self) -> str:
        return self.digest

    def headers(self) -> Iterator[Header]:
        for index, row in enumerate(self.cells.head(limits.ROWS_ABOVE_HEADER + 1).iter_rows()):
            if any(row):
                yield Header(tuple(cell or "" for cell in row), index + 1)

    def blocks(self, header: Header) -> Iterator[Block]:
        rows = numbered(self.cells.slice(header.line), header.line + 1)
        yield Block(rows.height * BYTES_PER_ROW, lambda diagnostics, needed: rows)


def workbook_sheets(file: File) -> Iterator[WorkbookSheet]:
    """Every sheet that holds anything."""
    import fastexcel

    data = file.read_whole()
    digest = hashlib.sha256(data).hexdigest()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_expansion(archive, file.label, len(data))
            parts = _sheet_parts(archive)
            for name, part in parts.items():
                label = f"{file.label}[{name}]"
                faulty, first_column = _survey(attrs.evolve(_member(archive, part), label=label))
                if first_column is None:
                    continue
                sheet = fastexcel.read_excel(data).load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
                cells = _with_faults(sheet.to_polars(), faulty, first_column)
                yield WorkbookSheet(label, (name, file.stem) if len(parts) == 1 else (name,), cells, digest)
    except (*DAMAGED_ZIP, KeyError, ElementTree.ParseError, fastexcel.FastExcelError) as error:
        cause = f"is not a whole .xlsx workbook ({str(error).splitlines()[0]})"
        raise InputError(Problem(cause, "Save it again as .xlsx, without a password.", file.label)) from None


def _member(archive: zipfile.ZipFile, name: str) -> File:
    return File(name, name, (), archive.getinfo(name).file_size, lambda: archive.open(name))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, and the member of the archive that holds it."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _survey(part: File) -> tuple[list[tuple[int, int, str]], int | None]:
    """Check a sheet's size, and find the cells that would be read as blank though they are not.

    Those are errors such as `#N/A`, and formulas that were never calculated. Also gives the first column in use.
    """
    faulty: list[tuple[int, int, str]] = []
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
            faulty.append((int(row) - 1, _position(letters), value[1].decode()))
        elif not value and b't="str"' not in attributes and _FORMULA.search(content):
            faulty.append((int(row) - 1, _position(letters), "#UNCALCULATED_FORMULA"))
    if not columns:
        return [], 0 if _VALUE.search(xml) else None
    positions = [_position(letters) for letters in columns]
    check_width(max(positions) + 1, part.label)
    if (max(positions) + 1) * last_row > limits.SHEET_CELLS:
        cause = f"spans more than the limit of {limits.SHEET_CELLS:,} cells"
        raise InputError(Problem(cause, "Delete stray cells far from the table, or save it as CSV.", part.label))
    return faulty, min(positions)


def _position(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _with_faults(cells: pl.DataFrame, faulty: list[tuple[int, int, str]], first_column: int) -> pl.DataFrame:
    columns = [column.cast(pl.String) for column in cells]
    for position, column in enumerate(columns, first_column):
        if here := {row: text for row, at, text in faulty if at == position and row < cells.height}:
            column.scatter(sorted(here), [here[row] for row in sorted(here)])
    return pl.DataFrame(columns)
