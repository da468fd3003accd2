"""Opens a file as sheets, choosing the format by its suffix."""

from collections.abc import Iterator

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.delimited import DelimitedSheet
from trueup.ingest.formats.files import IGNORE_FILE, LAYOUT_FILE, File
from trueup.ingest.formats.sheets import Sheet, parquet_sheet

_OTHER_DATA = (".xls", ".xlsb", ".ods", ".numbers", ".gz", ".bz2", ".7z", ".rar", ".tar", ".feather")
_DATA = (".csv", ".tsv", ".tab", ".parquet", ".pq", ".xlsx", ".xlsm", *_OTHER_DATA)


def holds_data(file: File) -> bool:
    """Whether a file must be understood: to ignore it might leave rows out of a total."""
    return file.suffix in _DATA or (file.named_by_user and not _is_clutter(file))


def open_sheets(file: File, diagnostics: Diagnostics) -> Iterator[Sheet]:
    """A file's sheets; none if it is plainly not data."""
    if file.suffix in (".parquet", ".pq"):
        yield parquet_sheet(file)
    elif file.suffix in (".xlsx", ".xlsm"):
        from trueup.ingest.formats.workbook import workbook_sheets  # openpyxl is slow to import

        yield from workbook_sheets(file, diagnostics)
    elif file.suffix in _OTHER_DATA or (file.suffix == ".json" and file.named_by_user):
        fix = f"Save it as CSV, TSV, Parquet or .xlsx. If it is no input, name it in a file {IGNORE_FILE} beside it."
        raise InputError(Problem(f"is a {file.suffix} file, which cannot be read", fix, file.label))
    elif file.suffix == ".toml" and file.named_by_user and file.name.casefold() != LAYOUT_FILE:
        diagnostics.note("Passed over a .toml file. Give a layout with --layout, a tariff with --tariff", file.label)
    elif holds_data(file) or (file.suffix == ".txt" and not _is_clutter(file)):
        yield DelimitedSheet(file)
    elif not _is_clutter(file):
        diagnostics.not_understood.append(file.label)
        diagnostics.note("Passed over what is not a CSV, TSV, Parquet, .xlsx or zip file", file.label)


def _is_clutter(file: File) -> bool:
    return file.suffix in (".md", ".toml", ".lock") or file.stem.casefold().startswith(("readme", "license", "licence"))
