"""Lists the headers of the files that were not understood, in a layout for the user to fill in."""

import contextlib
import itertools
import json
import re
from collections.abc import Sequence

import attrs

from trueup.errors import InputError
from trueup.ingest.formats.files import LAYOUT_FILE, File
from trueup.ingest.formats.sheets import Sheet

ROWS_SEARCHED = 20
MOST_SOURCES = 20


@attrs.frozen
class UnreadSheet:
    """A sheet that no table fits, with the cells of the row that looks most like its header."""

    label: str
    file: str
    sheet: str | None
    columns: list[str]


def unread_sheet(sheet: Sheet, file: File) -> UnreadSheet:
    """Its header is taken to be the first of the rows with the most words, or hours of the day."""
    rows: list[list[str]] = []
    with contextlib.suppress(InputError):  # already reported
        for header in itertools.islice(sheet.headers(), ROWS_SEARCHED):
            rows.append([" ".join(cell.split()) for cell in header.cells if cell.strip()])
    cells = max(rows, key=lambda row: sum(bool(re.match(r"\W*[^\W\d]|\d\d?$", cell)) for cell in set(row)), default=[])
    return UnreadSheet(sheet.label, file.name, sheet.names[0] if sheet.label != file.label else None, cells)


def layout_skeleton(sheets: Sequence[UnreadSheet]) -> str:
    """The text of a layout file with a source to fill in for each distinct header; "" if there is none."""
    lines = []
    distinct = {tuple(sheet.columns): sheet for sheet in reversed(sheets) if sheet.columns}
    for sheet in list(reversed(distinct.values()))[:MOST_SOURCES]:
        lines += ["", f"# Its headers: {', '.join(map(_text, sheet.columns[:40]))}", "[[source]]"]
        lines += [f"files = {_text(sheet.file)}", *([f"sheets = {_text(sheet.sheet)}"] if sheet.sheet else [])]
        lines += ['table = ""      # `trueup template` lists the tables and their columns']
        lines += ['columns = {}    # ours = "their header"', 'constants = {}  # ours = "the same in every row"']
    return "\n".join([f"# Fill this in, and save it as {LAYOUT_FILE} among the inputs.", *lines]) if lines else ""


def _text(value: str) -> str:
    return json.dumps("".join(c if c.isprintable() else " " for c in value), ensure_ascii=False)
