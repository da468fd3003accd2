"""Opens a file as sheets, choosing the format by its suffix."""

from collections.abc import Iterator

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.delimited import DelimitedSheet
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Sheet, parquet_sheet
from trueup.ingest.formats.workbook import workbook_sheets
from trueup.ingest.layouts.file import LAYOUT_FILE
from trueup.ingest.recognise import Catalog

_TEXT = (".csv", ".tsv", ".tab", ".txt")
_OTHER_DATA = (".xls", ".xlsb", ".ods", ".numbers", ".gz", ".bz2", ".7z", ".rar", ".tar", ".json", ".feather")
_CLUTTER = (".md", ".toml", ".lock")


def open_sheets(file: File, catalog: Catalog, diagnostics: Diagnostics) -> Iterator[Sheet]:
    """A file's sheets; none if it is plainly not data."""
    is_readme = file.stem.casefold().startswith(("readme", "license", "licence"))
    if file.suffix in (".parquet", ".pq"):
        yield parquet_sheet(file)
    elif file.suffix in (".xlsx", ".xlsm"):
        yield from workbook_sheets(file, diagnostics)
    elif file.suffix in _OTHER_DATA and (file.named_by_user or catalog.named([file.name], leading=True)):
        cure = "Save it as CSV, TSV, Parquet or .xlsx, or put it in a zip."
        raise InputError(Problem(f"is a {file.suffix} file, which cannot be read", cure, file.label))
    elif file.suffix == ".toml" and file.named_by_user and file.name.casefold() != LAYOUT_FILE:
        diagnostics.note(
            "Passed over a .toml file. Give a layout with --layout, and a tariff with --tariff", file.label
        )
    elif file.suffix in _CLUTTER or (is_readme and file.suffix not in (".csv", ".tsv")):
        return
    elif file.suffix in _TEXT or file.named_by_user:
        yield DelimitedSheet(file)
    else:
        diagnostics.note_not_understood("Passed over what is not a CSV, TSV, Parquet, .xlsx or zip file", file.label)
