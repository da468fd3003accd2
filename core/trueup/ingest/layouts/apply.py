"""Gives the readings that a layout's sources make of one sheet."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from trueup.errors import InputError, Problem, quoted
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.layouts.choice import LayoutSet, SourceUse
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.layouts.header_row import find_header
from trueup.ingest.layouts.match import LayoutMatch, match_layout
from trueup.ingest.layouts.pivot import PivotedSheet

_SEGMENT = re.compile(r"(?i)(.+_(?:seg|segment|block|step|point)?\W*)(\d{1,4})(?: ?[(\[].*)?")


def laid_out(
    layouts: LayoutSet, sheet: Sheet, file: File | None, name: str, scratch: Path
) -> Iterator[tuple[Sheet, Header, LayoutMatch | None]]:
    """The sheet and its header as each source that matches it reads them. A frame goes by its `name`.

    There is no match where a source fits the sheet, but finds nothing of its own in it.
    """
    sheet_name = sheet.names[0] if file and sheet.label != file.label else None
    stem = file.stem if file else name
    names = {"file": stem, "sheet": sheet_name or stem}
    for layout in layouts.sources_for(file.name if file else name, file.folders if file else (), sheet_name):
        header, found = find_header(layout, sheet, names)
        is_one_of_several = sheet_name is not None and len(sheet.names) == 1
        if is_one_of_several and not (layout.sheets or found.positions or found.pivot):
            continue  # a cover sheet, or notes
        use = layouts.uses.setdefault(layout, SourceUse())
        if layout.pivot and not found.absent:
            yield _pivoted(sheet, header, found, names, use, scratch)
        else:
            yield sheet, header, found


def _pivoted(
    sheet: Sheet, header: Header, long: LayoutMatch, names: Mapping[str, str], use: SourceUse, scratch: Path
) -> tuple[Sheet, Header, LayoutMatch | None]:
    """A name that one file lacks is only blank, such as a product with no award that day. Some file must have it."""
    scratch.mkdir(parents=True, exist_ok=True)
    pivoted = PivotedSheet(sheet, header, long, Path(tempfile.mkdtemp(dir=scratch)))
    wide = next(pivoted.headers())
    columns = {**_later_segments(long.layout, wide.cells), **long.layout.columns}
    found = match_layout(attrs.evolve(long.layout, columns=columns, pivot=(), where={}), wide.cells, names)
    pivoted.wanted = set(found.positions.values())
    use.headers_made = use.headers_made or wide.cells[len(header.cells) :]
    use.headers_found |= set(long.layout.columns.values()) - found.absent.keys()
    if max(found.positions.values(), default=0) < len(header.cells):
        return pivoted, wide, None
    use.has_rows = True
    in_sums = {long.layout.columns[term] for terms in long.layout.dialect.sums.values() for term in terms}
    cause = f"is under {quoted(long.layout.pivot[0])} in no row of this file. A pivot joins the rows of one file"
    absent = {name: cause for name in found.absent if name in in_sums or found.lacking}
    return pivoted, wide, attrs.evolve(found, absent=absent)


def _later_segments(layout: SourceLayout, headers: Sequence[str]) -> dict[str, str | int]:
    """With `mw_1 = "Qty_1"`, a pivot's `Qty_2` is `mw_2`, and so on, however many segments a file has."""
    matches = filter(None, map(_SEGMENT.fullmatch, headers))
    segments = {(found[1].casefold(), int(found[2])): found.string for found in matches}
    columns: dict[str, str | int] = {}
    for name, header in layout.columns.items():
        if name.endswith("_1") and (first := _SEGMENT.fullmatch(str(header))) and int(first[2]) == 1:
            later = {f"{name[:-1]}{n}": its for (stem, n), its in segments.items() if stem == first[1].casefold()}
            columns |= {ours: its for ours, its in later.items() if its not in layout.columns.values()}
    if beyond := sorted(columns.keys() - layout.table.by_name.keys()):
        cause = f"{quoted(columns[beyond[0]])} would be {beyond[0]}, which {layout.table.name} does not have"
        raise InputError(Problem(cause, "Number the segments from 1, or give each under columns.", layout.label))
    return columns
