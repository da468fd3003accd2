"""Applies one source of a layout to a sheet: finds the header, and turns the sheet's cells into the table's."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import polars as pl

from trueup.errors import InputError, Problem, quoted
from trueup.ingest.cells import as_text
from trueup.ingest.diagnostics import CELL_HEADER
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_ENDING, TableMatch, match, names_of, unit_faults
from trueup.ingest.hour_labels import IS_BLANK, read_header_label
from trueup.ingest.layouts.choice import LayoutSet
from trueup.ingest.layouts.file import SourceLayout
from trueup.schema import times
from trueup.schema.columns import DATES, INSTANTS, Column, Kind
from trueup.schema.numbers import UnreadableError, read_number

FEWEST_HOURS_ACROSS = 23
_HOUR_CELL = "_hour_"


@attrs.frozen(kw_only=True)
class LayoutMatch(TableMatch):
    """A header as a layout reads it.

    `absent` has the columns that the layout names and the header lacks or has twice, each with the cause.
    """

    layout: SourceLayout
    constants: Mapping[str, str]
    absent: Mapping[str, str]

    @property
    def hour_cells(self) -> list[str]:
        """The names, in `positions`, of the columns that each hold one hour."""
        return [name for name in self.positions if name.startswith(_HOUR_CELL)]

    @property
    def given(self) -> set[str]:
        names = {*self.positions, *self.constants}
        if self.hour_cells and self.table.time:
            names |= {self.layout.hours_across, self.table.time.name}
        return names

    @property
    def headers(self) -> dict[str, str]:
        found = super().headers | {name: f"{name.lstrip('_')}, a constant of the layout" for name in self.constants}
        if hours := self.hour_cells:
            found[self.layout.hours_across] = f"{found[hours[0]]} to {found[hours[-1]]}"
        return {name: header for name, header in found.items() if name not in hours}

    def problems(self) -> Iterator[tuple[str, str, str]]:
        layout, listed = self.layout, f"The header has: {self.listed}"
        for name, cause in self.absent.items():
            cure = f"Correct columns in {layout.label}, or narrow its files or sheets. {listed}"
            yield str(layout.columns[name]), cause, cure
        if layout.hours_across and not self.hour_cells:
            cause = f"has no column for each hour ending (1 or HE1, to 24), which hours_across needs. {listed}"
            yield "", cause, f"Correct {layout.label}, or narrow its files or sheets."
        elif not self.absent:
            cure = f"Give it under columns or constants in {layout.label}."
            yield from (
                (name, f"is missing, and table {self.table.name} needs it. {listed}", cure) for name in self.lacking
            )
        for first, second in self.repeated:
            cure = f"Say under columns in {layout.label} which one is meant, by its position."
            yield self.cells[second], f"says the same as the earlier column {quoted(self.cells[first])}", cure
        for name in self.known:
            if name not in layout.columns and name not in layout.scale and not self._is_named_hour(name):
                yield from unit_faults(self.table.by_name[name], self.cells[self.positions[name]], self.hour_ending)
            zone = self.zone_of(name) if self.table.by_name[name].kind in INSTANTS else ""
            if layout.time_zone in ("EST", "UTC") and zone.replace("GMT", "UTC") not in ("", layout.time_zone):
                yield (
                    self.headers[name],
                    f"says {zone}, but the time_zone is {layout.time_zone}",
                    f"Correct {layout.label}.",
                )

    @property
    def lacking(self) -> list[str]:
        """The columns that neither the header nor the layout gives, under the names that a layout has for them."""
        names = [column.name for column in self.missing]
        if self.hour_cells and not self.given & {DAY_OF_HOUR, "day", "operating_day"} and "operating_day" not in names:
            names.append("day")
        return names

    def doubts(self) -> Iterator[str]:
        """What would be an error without a layout, and may be a slip in this one."""
        for cell in self.extra:
            if meant := self.misspelling_hint(cell):
                yield f"The column {quoted(cell)} was ignored, though it {meant}. If it is that, list it under columns"
        for name in self.known:
            if (name in self.layout.columns or self._is_named_hour(name)) and name not in self.layout.scale:
                header = self.cells[self.positions[name]]
                for _, cause, _ in unit_faults(self.table.by_name[name], header, self.hour_ending, anywhere=True):
                    yield f"The column {quoted(header)} {cause}. It was read as {name} unchanged, as the layout says"

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give parsed rows their constants, a row for each hour across, and our words for theirs."""
        rows = rows.with_columns(pl.lit(value).alias(name) for name, value in self.constants.items())
        if self.hour_cells:
            rows = self._one_row_per_hour(rows)
        for name, words in self.layout.values.items():
            if name in rows:
                cells = as_text(rows[name]).fill_null("")
                ours = {cell: words.get(" ".join(cell.split()), cell) for cell in cells.unique()}
                rows = rows.with_columns(cells.replace(ours).replace("", None))
        return rows

    def _is_named_hour(self, name: str) -> bool:
        return HOUR_ENDING in self.layout.columns and self.table.time is self.table.by_name[name]

    def _one_row_per_hour(self, rows: pl.DataFrame) -> pl.DataFrame:
        assert self.table.time is not None
        rest, hours, labels = rows.drop(self.hour_cells), [], set()
        for name in self.hour_cells:
            header = self.cells[self.positions[name]].strip()
            label = read_header_label(header)
            label = "2X" if label == "2" and label in labels else label
            labels.add(label)
            values = as_text(rows[name])
            hours.append(
                rest.with_columns(
                    values.alias(self.layout.hours_across),
                    (values.fill_null("").str.strip_chars() == "").alias(IS_BLANK),
                    pl.lit(label).alias(self.table.time.name),
                    pl.lit(header).alias(CELL_HEADER),
                )
            )
        place = pl.int_range(pl.len()) % rows.height
        return pl.concat(hours).sort(place, maintain_order=True)


def match_layout(layout: SourceLayout, cells: Sequence[str], names: Mapping[str, str]) -> LayoutMatch:
    """Find a table's columns among a header's cells. `names` fills `{file}` and `{sheet}` in the constants."""
    table = layout.table
    hour = table.time.name if table.time else ""
    named, absent = {}, {}
    for name, header in layout.columns.items():
        places = _places_of(header, cells)
        if len(places) == 1:
            named[hour if name == HOUR_ENDING and name not in table.by_name else name] = places[0]
        else:
            absent[name] = "stands twice in the header, so give its position" if places else "is not in the header"
    if layout.hours_across:
        hours = [at for at, cell in enumerate(cells) if read_header_label(cell) and at not in named.values()]
        named |= {f"{_HOUR_CELL}{at}": at for at in hours if len(hours) >= FEWEST_HOURS_ACROSS}
    constants = {}
    for name, value in layout.constants.items():
        filled = value.replace("{file}", names["file"]).replace("{sheet}", names["sheet"])
        constants[hour if name == HOUR_ENDING and name not in table.by_name else name] = filled
    taken = {*named, *constants, *([hour, layout.hours_across] if layout.hours_across else [])}
    usual = match(table, ["" if at in named.values() else cell for at, cell in enumerate(cells)])
    positions = {name: at for name, at in usual.positions.items() if name not in taken}
    says_ending = HOUR_ENDING in {*layout.columns, *layout.constants} - table.by_name.keys() or bool(
        layout.hours_across
    )
    return LayoutMatch(
        table=table,
        cells=tuple(cells),
        positions=named | positions,
        repeated=tuple(pair for pair in usual.repeated if pair[0] in positions.values()),
        hour_ending=says_ending or (usual.hour_ending and hour in positions),
        layout=layout,
        constants=constants,
        absent=absent,
    )


def _places_of(header: str | int, cells: Sequence[str]) -> list[int]:
    """Where a header stands: as written, or else in any case and spacing, or else without its remark in brackets."""
    if isinstance(header, int):
        return [header - 1] if header <= len(cells) else []
    folded = names_of(header)[0]
    exact = [at for at, cell in enumerate(cells) if cell.strip() == header.strip()]
    if exact or not folded:
        return exact
    loosely = ([at for at, cell in enumerate(cells) if names_of(cell)[form] == folded] for form in (0, 1))
    return next(filter(None, loosely), [])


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

    Where positions are all that is known, the rows begin with the first that holds a time or a number in its place.
    """
    closest: tuple[Header, LayoutMatch] | None = None
    above: tuple[Header, LayoutMatch] | None = None
    for header in sheet.headers():
        found = match_layout(layout, header.cells, names)
        if found.absent or found.lacking or not found.positions or (layout.hours_across and not found.hour_cells):
            if closest is None or _closeness(found) > _closeness(closest[1]):
                closest = header, found
        elif not header.line or not _has_only_positions(found):
            return header, found
        elif _holds_data(found):
            return _header_above(header, found, above, names)
        elif above is None or _typed_columns(found):
            above = header, found
    if best := above or closest:
        return best
    raise InputError(
        Problem(f"is empty, though {layout.label} matches it", "Remove it, or narrow the pattern.", sheet.label)
    )


def _closeness(found: LayoutMatch) -> tuple[int, int]:
    return len(found.positions), len([cell for cell in found.cells if cell.strip()])


def _has_only_positions(found: LayoutMatch) -> bool:
    return set(found.positions.values()) <= {at - 1 for at in found.layout.columns.values() if isinstance(at, int)}


def _typed_columns(found: LayoutMatch) -> list[tuple[Column | None, str]]:
    """Each column of times or numbers, with its cell. A day beside an hour is no column of the table."""
    columns = [(found.table.by_name.get(name), name, at) for name, at in found.positions.items()]
    typed = {Kind.NUMBER, *INSTANTS, *DATES}
    return [(c, found.cells[at]) for c, name, at in columns if name == DAY_OF_HOUR or (c and c.kind in typed)]


def _holds_data(found: LayoutMatch) -> bool:
    for column, cell in _typed_columns(found):
        try:
            if column and column.kind is Kind.NUMBER:
                read_number(cell.replace(",", "").replace(".", ""), percent=True)
            else:
                times.read_stamp(cell)
        except UnreadableError:
            continue
        return True
    return False


def _header_above(
    row: Header, found: LayoutMatch, above: tuple[Header, LayoutMatch] | None, names: Mapping[str, str]
) -> tuple[Header, LayoutMatch]:
    """The header of a sheet whose first row of data is `row`. If it has none, its columns are named by position."""
    if above and all(cell.strip() for _, cell in _typed_columns(above[1])):
        return above
    cells = tuple(str(position) for position in range(1, len(row.cells) + 1))
    header = attrs.evolve(row, cells=cells, line=row.line - 1, lines_long=1)
    return header, match_layout(found.layout, cells, names)
