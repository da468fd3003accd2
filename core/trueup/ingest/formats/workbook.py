"""The sheets of an `.xlsx` workbook."""

import hashlib
import io
import zipfile
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import DAMAGED_ZIP, File, check_expansion
from trueup.ingest.formats.sheet_xml import SheetXml
from trueup.ingest.formats.sheets import BYTES_PER_ROW, Block, Header, numbered
from trueup.schema import limits
from trueup.schema.table import LINE
from trueup.schema.templates import TEMPLATE_CREATED

_TRUE = ("1", "true")


_PROPERTIES = "docProps/core.xml"


@attrs.frozen
class WorkbookSheet:
    """One sheet, held whole as text. `rows` has the columns that `Block.parse` gives, and may leave out empty rows."""

    label: str
    names: tuple[str, ...]
    rows: pl.DataFrame
    sha256: Callable[[], str]
    dates_from_1904: bool
    is_template: bool

    def headers(self) -> Iterator[Header]:
        for line, *row in self.rows.head(limits.ROWS_ABOVE_HEADER + 1).iter_rows():
            if any(row) and line <= limits.ROWS_ABOVE_HEADER + 1:
                cells = tuple(cell or "" for cell in row)
                yield Header(cells, line, dates_from_1904=self.dates_from_1904, is_template=self.is_template)

    def blocks(self, header: Header) -> Iterator[Block]:
        rows = self.rows.slice(self.rows[LINE].search_sorted(header.line, side="right"))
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
            book = _Workbook(data, archive)
            properties = archive.read(_PROPERTIES) if _PROPERTIES in archive.namelist() else b""
            is_template = f"{TEMPLATE_CREATED.isoformat()}Z</dcterms:created>".encode() in properties
            for name in book.parts:
                label = f"{file.label}[{name}]"
                rows = book.rows(name, label)
                if rows is None:
                    continue
                is_empty = False
                names = (name, file.stem) if len(book.parts) == 1 else (name,)
                yield WorkbookSheet(label, names, rows, digest.hexdigest, book.dates_from_1904, is_template)
    except (*DAMAGED_ZIP, KeyError, ElementTree.ParseError, fastexcel.FastExcelError) as error:
        cause = f"is not a whole .xlsx workbook ({str(error).splitlines()[0]})"
        raise InputError(Problem(cause, "Save it again as .xlsx, without a password.", file.label)) from None
    if is_empty:
        diagnostics.note_not_understood("Passed over a workbook that holds nothing", file.label)


class _Workbook:
    """An open workbook. `parts` has each sheet's name, and the member of the archive that holds it."""

    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        self._data, self._archive = data, archive
        self._root = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        self.parts = self._sheet_parts()
        self.dates_from_1904 = self._setting("workbookPr", "date1904") in _TRUE

    def rows(self, name: str, label: str) -> pl.DataFrame | None:
        """A sheet's cells as text, with each row's number; None if it holds nothing."""
        packed = SheetXml(self._read(self.parts[name], label), label, self._is_calculated()).packed()
        if packed is None:
            return self._load(self._data, name)
        if not packed.lines:
            return None
        rows = self._load(self._with_only(self.parts[name], packed.xml), name)
        return rows.with_columns(pl.Series(LINE, packed.lines[: rows.height], dtype=pl.UInt32))

    def _load(self, data: bytes, name: str) -> pl.DataFrame:
        import fastexcel

        sheet = fastexcel.read_excel(data).load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        cells = sheet.to_polars().cast(pl.String)
        if self.dates_from_1904:  # a time with no date falls on day 0, and 24:00 on day 1, of either system
            cells = cells.select(pl.all().str.replace("^1904-01-01 ", "1899-12-31 "))
            cells = cells.select(pl.all().str.replace("^1904-01-02 ", "1900-01-01 "))
        return numbered(cells, 1)

    def _is_calculated(self) -> bool:
        """False if the workbook says that its formulas' results are yet to come, as libraries that write one do."""
        if self._setting("calcPr", "fullCalcOnLoad") in _TRUE:
            return False
        if self._setting("calcPr", "calcCompleted") in ("0", "false"):
            return False
        # In manual mode nothing is asked for on loading. Excel leaves a chain behind when it has calculated.
        return self._setting("calcPr", "calcMode") != "manual" or "xl/calcChain.xml" in self._archive.namelist()

    def _setting(self, element: str, attribute: str) -> str:
        found = self._root.find(f"{{*}}{element}")
        return "" if found is None else found.get(attribute, "")

    def _read(self, member: str, label: str) -> bytes:
        size = self._archive.getinfo(member).file_size
        return File(label, name=member, folders=(), size=size, open=lambda: self._archive.open(member)).read_whole()

    def _with_only(self, part: str, xml: bytes) -> bytes:
        """A copy of the workbook in which one sheet has this XML, and the others are left out."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as copy:
            for member in set(self._archive.namelist()) - set(self.parts.values()):
                if member.endswith((".xml", ".rels")):
                    copy.writestr(member, self._archive.read(member))
            copy.writestr(part, xml)
        return content.getvalue()

    def _sheet_parts(self) -> dict[str, str]:
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        parts = {}
        for sheet in self._root.iterfind(".//{*}sheet"):
            target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
        return parts
