"""Applies one source of a layout to a sheet: finds the columns, and turns the sheet's cells into the table's."""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs
import polars as pl

from trueup.errors import quoted
from trueup.ingest.cells import as_text
from trueup.ingest.diagnostics import CELL_HEADER
from trueup.ingest.headers import (
    DAY_HEADERS,
    DAY_OF_HOUR,
    HOUR_CELL,
    HOUR_ENDING,
    TableMatch,
    match,
    names_of,
    says_the_same,
    scale_faults,
    unit_faults,
)
from trueup.ingest.hour_labels import IS_BLANK, REPEATED, read_header_label
from trueup.ingest.layouts.file import SourceLayout
from trueup.schema.columns import INSTANTS, Kind

FEWEST_HOURS_ACROSS = 23
_HOUR_ZERO = re.compile(r"(h[be]?|hr|hour)?[ _]?(1899-12-3. )?0+(:00)*", re.IGNORECASE)


@attrs.frozen(kw_only=True)
class LayoutMatch(TableMatch):
    """A header as a layout reads it.

    `absent` has the columns that the layout names and the header lacks or has twice, each with the cause.
    `beginning` is a notice, where it had to be guessed which row is the first.
    """

    layout: SourceLayout
    constants: Mapping[str, str]
    absent: Mapping[str, str]
    beginning: str = ""

    @property
    def hour_cells(self) -> list[str]:
        """The names, in `positions`, of the columns that each hold one hour."""
        return [name for name in self.positions if name.startswith(HOUR_CELL)]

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
        elif zero := next((cell for cell in self.extra if self.hour_cells and _HOUR_ZERO.fullmatch(cell.strip())), ""):
            cure = "hours_across needs hours ending, from 1 to 24. Rename the columns."
            yield zero, "is an hour 0, so these may be hours beginning", cure
        elif not self.absent:
            cure = f"Give it under columns or constants in {layout.label}."
            yield from (
                (name, f"is missing, and table {self.table.name} needs it. {listed}", cure) for name in self.lacking
            )
        for first, second in self.repeated:
            cure = f"Say under columns in {layout.label} which one is meant, by its position."
            yield self.cells[second], f"says the same as the earlier column {quoted(self.cells[first])}", cure
        for name in self.known:
            if not self._is_named(name) and abs(layout.scale.get(name, 1)) == 1:
                yield from unit_faults(self.table.by_name[name], self.cells[self.positions[name]], self.hour_ending)
        for name, column in self.table.by_name.items():
            zone = self.zone_of(name).replace("GMT", "UTC") if column.kind in INSTANTS else ""
            if name in self.given and zone and layout.time_zone and not says_the_same(zone, layout.time_zone):
                yield (
                    self.headers.get(name, ""),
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
        named = [
            (name, self.positions[name]) for name in self.known if self._is_named(name) or name in self.layout.scale
        ]
        named += [(self.layout.hours_across, self.positions[name]) for name in self.hour_cells[:1]]
        for name, at in named:
            column, header, scale = self.table.by_name[name], self.cells[at], self.layout.scale.get(name, 1)
            for cause in scale_faults(column, header, scale, self.hour_ending):
                yield f"The column {quoted(header)} {cause}. It was read as {name} all the same, as the layout says"
        if self.beginning:
            yield self.beginning

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give parsed rows their constants, a row for each hour across, and our words for theirs."""
        rows = rows.with_columns(pl.lit(value).alias(name) for name, value in self.constants.items())
        if self.hour_cells:
            rows = self._one_row_per_hour(rows)
        for name, words in self.layout.values.items():
            if name in rows:
                cells = as_text(rows[name]).fill_null("")
                ours = {cell: _our_word(cell, words) for cell in cells.unique()}
                rows = rows.with_columns(cells.replace(ours).replace("", None))
        if self.hour_cells:
            rows = rows.with_columns(pl.col(IS_BLANK) | pl.col(self.layout.hours_across).is_null())
        return rows

    def _is_named(self, name: str) -> bool:
        """Whether the layout says where a column is."""
        is_hour = self.table.time is self.table.by_name[name]
        return name in self.layout.columns or (is_hour and HOUR_ENDING in self.layout.columns)

    def _one_row_per_hour(self, rows: pl.DataFrame) -> pl.DataFrame:
        """An hour that has no column is blank, so that it is missed on a day that has it."""
        assert self.table.time is not None
        hours: list[tuple[str | None, str, pl.Series]] = []
        for name in self.hour_cells:
            header = self.cells[self.positions[name]].strip()
            label = read_header_label(header)
            is_second = label == "2" and any(earlier == "2" for earlier, _, _ in hours)
            hours.append((REPEATED if is_second else label, header, as_text(rows[name])))
        present = {"25" if label == REPEATED else label for label, _, _ in hours}
        blank = pl.Series(dtype=pl.String).clear(rows.height)
        hours += [(label, f"HE{label}", blank) for label in map(str, range(1, 26)) if label not in present]
        rest = rows.drop(self.hour_cells)
        parts = [
            rest.with_columns(
                values.alias(self.layout.hours_across),
                (values.fill_null("").str.strip_chars() == "").alias(IS_BLANK),
                pl.lit(label).alias(self.table.time.name),
                pl.lit(header).alias(CELL_HEADER),
            )
            for label, header, values in hours
        ]
        return pl.concat(parts).sort(pl.int_range(pl.len()) % rows.height, maintain_order=True)


def _our_word(cell: str, words: Mapping[str, str]) -> str:
    """Spaces do not count, nor do the decimals that a file may give a whole number."""
    word = " ".join(cell.split())
    return words.get(word, words.get(re.sub(r"^(-?\d+)[.,]0+$", r"\1", word), cell))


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
        named |= {f"{HOUR_CELL}{at}": at for at in hours if len(hours) >= FEWEST_HOURS_ACROSS}
    constants = {}
    for name, value in layout.constants.items():
        filled = value.replace("{file}", names["file"]).replace("{sheet}", names["sheet"])
        constants[hour if name == HOUR_ENDING and name not in table.by_name else name] = filled
    taken = {*named, *constants, *([hour, layout.hours_across] if layout.hours_across else [])}
    usual = match(table, ["" if at in named.values() else cell for at, cell in enumerate(cells)])
    positions = {name: at for name, at in usual.positions.items() if name not in taken}
    if table.time and table.time.kind is Kind.INTERVAL_END and DAY_OF_HOUR not in taken:
        days = [at for at, cell in enumerate(cells) if names_of(cell)[1] in DAY_HEADERS]
        if len(days) == 1 and days[0] not in {*named.values(), *positions.values()}:
            positions[DAY_OF_HOUR] = days[0]
    names_ending = HOUR_ENDING in {*layout.columns, *layout.constants} - table.by_name.keys()
    return LayoutMatch(
        table=table,
        cells=tuple(cells),
        positions=named | positions,
        repeated=tuple(pair for pair in usual.repeated if pair[0] in positions.values()),
        hour_ending=names_ending or bool(layout.hours_across) or (usual.hour_ending and hour in positions),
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
