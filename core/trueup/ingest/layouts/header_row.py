"""Finds the row of a sheet that is the header for a layout's columns, or where its rows begin if it has none."""

from collections.abc import Mapping

import attrs

from trueup.errors import InputError, Problem, quoted
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.headers import DAY_OF_HOUR
from trueup.ingest.hour_labels import read_header_label
from trueup.ingest.layouts.choice import LayoutSet
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.layouts.match import LayoutMatch, match_layout
from trueup.schema import times
from trueup.schema.columns import DATES, INSTANTS, Kind, fold
from trueup.schema.numbers import UnreadableError, read_number


def match_sheet(layouts: LayoutSet, sheet: Sheet, file: File | None, name: str) -> tuple[Header, LayoutMatch] | None:
    """A sheet's header as the layout that matches it reads it; None if none does. A frame goes by its `name`."""
    sheet_name = sheet.names[0] if file and sheet.label != file.label else None
    layout = layouts.source_for(sheet.label, file.name if file else name, file.folders if file else (), sheet_name)
    if layout is None:
        return None
    stem = file.stem if file else name
    header, found = _find_header(layout, sheet, {"file": stem, "sheet": sheet_name or stem})
    is_one_of_several = sheet_name is not None and len(sheet.names) == 1
    if is_one_of_several and not layout.sheets and not found.positions:  # a cover sheet, or notes
        layouts.did_not_fit(layout)
        return None
    return header, found


def _find_header(layout: SourceLayout, sheet: Sheet, names: Mapping[str, str]) -> tuple[Header, LayoutMatch]:
    """The first row that has the layout's columns, or else the one that comes closest.

    Where positions are all that is known, any row could be data, so the user is told of any that is not read.
    """
    closest: tuple[Header, LayoutMatch] | None = None
    skipped = ""
    for header in sheet.headers():
        found = match_layout(layout, header.cells, names)
        is_whole = not (found.absent or found.lacking or (layout.hours_across and not found.hour_cells))
        if is_whole and found.positions:
            if not header.line or not _has_only_positions(found):
                return header, found
            if _holds_data(found):
                numbers = tuple(str(position) for position in range(1, len(header.cells) + 1))
                header = attrs.evolve(header, cells=numbers, line=header.line - 1, lines_long=1)
                return header, _after(skipped, header, match_layout(layout, numbers, names))
            if all(found.cells[at].strip() for at in found.positions.values()):
                return header, _after(found.listed, header, found)
        skipped = found.listed
        if closest is None or _closeness(found) > _closeness(closest[1]):
            closest = header, found
    if closest is None:
        cure = "Remove it, or narrow the pattern."
        raise InputError(Problem(f"is empty, though {layout.label} matches it", cure, sheet.label))
    return closest


def _after(skipped: str, header: Header, found: LayoutMatch) -> LayoutMatch:
    if not skipped:
        return found
    text = f"The layout has only positions, so the rows were taken to begin on line {header.line + header.lines_long}"
    return attrs.evolve(found, beginning=f"{text}, after {quoted(skipped)}")


def _closeness(found: LayoutMatch) -> tuple[int, int]:
    return len(found.positions), len([cell for cell in found.cells if cell.strip()])


def _has_only_positions(found: LayoutMatch) -> bool:
    return set(found.positions.values()) <= {at - 1 for at in found.layout.columns.values() if isinstance(at, int)}


def _holds_data(found: LayoutMatch) -> bool:
    return any(_is_a_value(found, name, found.cells[at].strip()) for name, at in found.positions.items())


def _is_a_value(found: LayoutMatch, name: str, cell: str) -> bool:
    """Whether a cell is surely no header: a number, a time, or a word that the column or the layout knows."""
    column = found.table.by_name.get(name)
    if not cell:
        return False
    if cell in found.layout.values.get(name, {}) or (column and fold(cell) in dict(column.spellings)):
        return True
    try:
        if column and column.kind is Kind.NUMBER:
            read_number(cell.replace(",", "").replace(".", ""), percent=True)
        elif name == DAY_OF_HOUR or (column and column.kind in INSTANTS | DATES):
            return bool(read_header_label(cell) or times.read_stamp(cell))
        else:
            return False
    except UnreadableError:
        return False
    return True
