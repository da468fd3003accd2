"""Gives the readings that a layout's sources make of one sheet."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs

from trueup.errors import InputError
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.layouts.choice import LayoutSet
from trueup.ingest.layouts.header_row import find_header
from trueup.ingest.layouts.match import LayoutMatch, match_layout
from trueup.ingest.layouts.pivot import PivotedSheet
from trueup.store.store import InputSource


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
        layouts.fitting.add(layout)
        if layout.pivot and not found.absent:
            yield _pivoted(sheet, header, found, names, layouts, scratch)
        else:
            yield sheet, header, found


def _pivoted(
    sheet: Sheet, header: Header, long: LayoutMatch, names: Mapping[str, str], layouts: LayoutSet, scratch: Path
) -> tuple[Sheet, Header, LayoutMatch | None]:
    """A name that one file lacks is only blank, such as a product with no award that day. Some file must have it."""
    name_at, *values = long.pivot
    index = sorted(set(long.positions.values()) - set(long.pivot))
    header = attrs.evolve(header, used=long.used, required=max([*index, *long.where, name_at]) + 1)
    pivoted = PivotedSheet(long=sheet, header=header, index=index, name_at=name_at, values=values)
    diagnostics = Diagnostics([InputSource(sheet.label)])
    scratch.mkdir(parents=True, exist_ok=True)
    pivoted.gather(long.where, Path(tempfile.mkdtemp(dir=scratch)), diagnostics)
    if diagnostics.problems:
        raise InputError(*diagnostics.problems)
    wide = next(pivoted.headers())
    found = match_layout(attrs.evolve(long.layout, pivot=(), where={}), wide.cells, names)
    layouts.headers_found.setdefault(long.layout, set()).update(set(long.layout.columns.values()) - found.absent.keys())
    if max(found.positions.values(), default=0) < len(header.cells):
        return pivoted, wide, None
    layouts.with_rows.add(long.layout)
    in_sums = {long.layout.columns[term] for terms in long.layout.dialect.sums.values() for term in terms}
    absent = {name: cause for name, cause in found.absent.items() if name in in_sums or found.lacking}
    return pivoted, wide, attrs.evolve(found, absent=absent)
