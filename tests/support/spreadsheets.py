"""Uses a workbook of live formulas as an auditor does: finds its inputs by their file and row, and recalculates it."""

import re
import shutil
import subprocess
from decimal import Decimal

import openpyxl
import pytest

INPUT_FILL = "FFF8DC"


def input_cells(sheet):
    """Each input that may be changed: its cell, file name, row and column."""
    names, places = {}, {}
    for row in sheet.iter_rows():
        places = {}
        if str(row[0].value).startswith("For each"):
            names = {cell.column: cell.value for cell in sheet[row[0].row + 2]}
        for cell in row:
            if found := re.fullmatch(r"(?:.*/)?([\w.]+), row (\d+)", str(cell.value)):
                places[names.get(cell.column)] = found[1], int(found[2])
            elif str(cell.fill.fgColor.rgb).endswith(INPUT_FILL) and "." in str(names.get(cell.column)):
                lookup, _, column = names[cell.column].partition(".")
                if lookup in places:
                    yield cell, *places[lookup], column


def recalculated(books, folder):
    """Each workbook as LibreOffice computes it. Saving with openpyxl first drops the values that trueup wrote."""
    if not (program := shutil.which("soffice")):
        pytest.skip("LibreOffice is not on the PATH")
    folder.mkdir()
    for number, book in enumerate(books):
        book.save(folder / f"{number}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    files = sorted(folder.glob("*.xlsx"))
    for first in range(0, len(files), 200):
        options = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
        subprocess.run([program, profile, *options, *files[first : first + 200]], check=True, capture_output=True)
    return [openpyxl.load_workbook(folder / "out" / f"{number}.xlsx", data_only=True) for number in range(len(books))]


def amount_of(book, name="amount"):
    ((sheet, address),) = book.defined_names[name].destinations
    value = book[sheet][address].value
    return Decimal(str(value)) if isinstance(value, int | float) else value
