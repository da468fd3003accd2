"""Finds the row of a sheet that is the header for a layout's columns, or where its rows begin if it has none."""

import re
from collections.abc import Mapping

import attrs

from trueup.errors import InputError, Problem
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.layouts.match import LayoutMatch, match_layout
from trueup.ingest.row_filters import as_word
from trueup.schema.columns import DATES, INSTANTS, Kind, fold


def find_header(layout: SourceLayout, sheet: Sheet, names: Mapping[str, str]) -> tuple[Header, LayoutMatch]:
    """The first row that has the layout's columns, or else the one that comes closest."""
    closest: list[tuple[Header, LayoutMatch]] = []
    for header in sheet.headers():
        found = match_layout(layout, header.cells, names)
        by_position = {at - 1 for at in layout.columns.values() if isinstance(at, int)}
        if found.is_whole and (not header.line or set(found.positions.values()) - by_position):
            return header, found
        # Where positions are all that is known, any row could be data. One that is cut short must not be lost.
        values = sum(_is_a_value(found, name, found.cells[at].strip()) for name, at in found.positions.items())
        if by_position and values >= (1 if found.is_whole else 2):
            numbers = tuple(map(str, range(1, max(len(header.cells), max(by_position) + 1) + 1)))
            header = attrs.evolve(header, cells=numbers, line=header.line - 1, lines_long=1)
            return header, match_layout(layout, numbers, names)
        if found.is_whole and all(found.cells[at].strip() for at in found.positions.values()):
            return header, found
        closest = [max([*closest, (header, found)], key=lambda pair: (len(pair[1].positions), len(pair[1].extra)))]
    if not closest:
        fix = "Remove it, or narrow the pattern."
        raise InputError(Problem(f"is empty, though {layout.label} matches it", fix, sheet.label))
    return closest[0]


def _is_a_value(found: LayoutMatch, name: str, cell: str) -> bool:
    """Whether a cell is surely no header: a number, a time, or a word that the column or the layout knows."""
    column = found.columns.get(name)
    if cell and (
        as_word(cell) in found.layout.values.get(name, {}) or (column and fold(cell) in dict(column.spellings))
    ):
        return True
    is_figure = column is None or column.kind in {Kind.NUMBER, *INSTANTS, *DATES}
    return is_figure and bool(re.fullmatch(r"(?i)\W*(he ?)?\d[\W\d]*(t[\W\d]+)?([ap]m|z|e[ds]t|e\W?\d+)?", cell))
