"""Applies one source of a layout to a sheet: finds the columns, and turns the sheet's cells into the table's."""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs
import polars as pl

from trueup.errors import quoted
from trueup.ingest.cells import CellReader, as_text, trimmed
from trueup.ingest.diagnostics import CELL_HEADER, Diagnostics, origin_of
from trueup.ingest.headers import DAY_HEADERS, DAY_OF_HOUR, HOUR_ENDING, TableMatch, match, names_of, says_the_same
from trueup.ingest.hour_labels import IS_BLANK, REPEATED, read_header_label
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.row_filters import as_word
from trueup.schema.columns import NAMES, Kind
from trueup.schema.table import SOURCE

FEWEST_HOURS_ACROSS = 23
_OVERRULED = "_overruled "
"""Begins the name of a column of the file for which the layout has a constant."""
HOUR_CELL = "_hour_"
"""Begins the name of each column of a sheet with hours across."""
_HOUR_ZERO = re.compile(r"(h[be]?|hr|hour)?[ _]?0+(:00)*", re.IGNORECASE)


@attrs.frozen(kw_only=True)
class LayoutMatch(TableMatch):
    """A header as a layout reads it. `absent` has the headers that the layout names and the row lacks or has twice."""

    layout: SourceLayout
    constants: Mapping[str, str]
    absent: Mapping[str | int, str]
    where: Mapping[int, frozenset[str]]
    pivot: Sequence[int]
    """The positions of the names and the values, in a header that is yet to be pivoted."""

    @property
    def hour_cells(self) -> list[str]:
        """The names, in `positions`, of the columns that each hold one hour."""
        return [name for name in self.positions if name.startswith(HOUR_CELL)]

    @property
    def headers(self) -> dict[str, str]:
        found = super().headers | {name: f"{name.lstrip('_')}, a constant of the layout" for name in self.constants}
        for name, terms in self.declared.sums.items():
            signed = (f"{'+' if sign > 0 else '−'} {found[term]}" for term, sign in terms.items() if term in found)
            found[name] = " ".join(signed).removeprefix("+ ")
        if hours := self.hour_cells:
            found[self.layout.dialect.across] = f"{found[hours[0]]} to {found[hours[-1]]}"
        return {name: header for name, header in found.items() if name not in hours}

    @property
    def lacking(self) -> list[str]:
        """The columns that neither the header nor the layout gives, under the names that a layout has for them."""
        names = [column.name for column in self.missing]
        if self.hour_cells and not self.given & {DAY_OF_HOUR, "day", "operating_day"} and "operating_day" not in names:
            names.append("day")
        return names

    @property
    def is_whole(self) -> bool:
        """Whether the row has all that the layout needs."""
        if self.layout.pivot:
            return len(self.pivot) == len(self.layout.pivot) and len(self.where) == len(self.layout.where)
        lacks_hours = self.layout.dialect.across and not self.hour_cells
        return bool(self.positions) and not (self.absent or self.lacking or lacks_hours)

    def problems(self) -> Iterator[tuple[str, str, str]]:
        label, listed, declared = self.layout.label, f"The header has: {self.listed}", self.declared.time_zone
        correct = f"Correct {label}, or narrow its files or sheets."
        if self.absent:
            yield from ((str(header), cause, f"{correct} {listed}") for header, cause in self.absent.items())
        elif self.declared.across and not self.hour_cells:
            cause = f"has no column for each hour ending (1 or HE1, to 24), which hours_across needs. {listed}"
            yield "", cause, correct
        elif zero := next((cell for cell in self.extra if self.hour_cells and _HOUR_ZERO.fullmatch(cell.strip())), ""):
            fix = "hours_across needs hours ending, from 1 to 24. Rename the columns."
            yield zero, "is an hour 0, so these may be hours beginning", fix
        else:
            cause = f"is missing, and table {self.table.name} needs it. {listed}"
            yield from ((name, cause, f"Give it under columns or constants in {label}.") for name in self.lacking)
            yield from self.misreadings(f"Say in {label} what is meant, under columns or constants.")
        for name, zone in self.dialect.zones.items():
            if name in self.given and zone and declared and not says_the_same(zone, declared):
                yield self.headers.get(name, ""), f"says {zone}, but the time_zone is {declared}", correct

    def without_contradictions(self, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        """A constant may rename all of a file's rows, but not make one key of two, nor one known choice of another."""
        reader = CellReader(origin_of(rows), diagnostics)
        for name, constant in self.constants.items():
            if (own := _OVERRULED + name) in rows:
                column, cells = self.table.by_name[name], trimmed(rows[own])
                words = cells.replace({cell: as_word(column.proper(cell)) for cell in cells.drop_nulls().unique()})
                first = pl.DataFrame([words, rows[SOURCE]]).select(pl.col(own).drop_nulls().first().over(SOURCE))
                others = {as_word(choice) for choice in column.choices} - {as_word(column.proper(constant))}
                is_wrong = words.is_in(others) if others and words.is_in(others).any() else words != first.to_series()
                fix = "Choose the rows with where, or remove the constant. To rename them, use values."
                reader.reject(is_wrong, own, f"cannot be the layout's constant {quoted(constant)}", fix, cells=cells)
        return reader.sound(rows)

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Give parsed rows their constants, a row for each hour across, and our words for theirs."""
        rows = rows.with_columns(pl.lit(value).alias(name) for name, value in self.constants.items())
        if self.hour_cells:
            rows = self._one_row_per_hour(rows)
        for name, words in self.layout.values.items():
            terms = self.declared.sums.get(name, [name])
            for cells in (as_text(rows[term]).fill_null("") for term in terms if term in rows):
                ours = {cell: words.get(cell.strip(), words.get(as_word(cell), cell)) for cell in cells.unique()}
                rows = rows.with_columns(cells.replace(ours).replace("", None))
        if self.hour_cells:
            rows = rows.with_columns(pl.col(IS_BLANK) | pl.col(self.layout.dialect.across).is_null())
        return rows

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
                values.alias(self.layout.dialect.across),
                trimmed(values).is_null().alias(IS_BLANK),
                pl.lit(label).alias(self.table.time.name),
                pl.lit(header).alias(CELL_HEADER),
            )
            for label, header, values in hours
        ]
        return pl.concat(parts).sort(pl.int_range(pl.len()) % rows.height, maintain_order=True)


def match_layout(layout: SourceLayout, cells: Sequence[str], names: Mapping[str, str]) -> LayoutMatch:
    """Find a table's columns among a header's cells. `names` fills `{file}` and `{sheet}` in the constants."""
    table, absent = layout.table, {}
    hour = table.time.name if table.time else ""
    ours = {} if HOUR_ENDING in table.by_name else {HOUR_ENDING: hour}

    def place_of(header: str | int) -> list[int]:
        places = _places_of(header, cells)
        if len(places) != 1:
            absent[header] = "stands twice in the header, so give its position" if places else "is not in the header"
        return places if len(places) == 1 else []

    where = {at: words for header, words in layout.where.items() for at in place_of(header)}
    pivot = [at for header in layout.pivot for at in place_of(header)]
    unsought = dict(absent)
    named = {ours.get(name, name): at for name, header in layout.columns.items() for at in place_of(header)}
    if layout.dialect.across:
        hours = [at for at, cell in enumerate(cells) if read_header_label(cell) and at not in named.values()]
        named |= {f"{HOUR_CELL}{at}": at for at in hours if len(hours) >= FEWEST_HOURS_ACROSS}
    constants = {
        ours.get(name, name): value.replace("{file}", names["file"]).replace("{sheet}", names["sheet"])
        for name, value in layout.constants.items()
    }
    across = [hour, layout.dialect.across] if layout.dialect.across else []
    parts = {term: name for name, terms in layout.dialect.sums.items() for term in terms if term in named}
    parts |= {name: layout.dialect.across for name in named if name.startswith(HOUR_CELL)}
    taken = {*named, *constants, *layout.dialect.sums, *across}
    usual = match(table, ["" if at in (*named.values(), *pivot) else cell for at, cell in enumerate(cells)])
    positions = {name: at for name, at in usual.positions.items() if name not in taken}
    keys = {column.name for column in table.key if column.kind in NAMES and column.name in constants}
    overruled = {_OVERRULED + name: at for name, at in usual.positions.items() if name in keys and at not in where}
    if table.time and table.time.kind is Kind.INTERVAL_END and DAY_OF_HOUR not in taken:
        days = [at for at, cell in enumerate(cells) if names_of(cell)[1] in DAY_HEADERS]
        if len(days) == 1 and days[0] not in {*named.values(), *positions.values()}:
            positions[DAY_OF_HOUR] = days[0]
    names_ending = bool(ours.keys() & {*layout.columns, *layout.constants})
    return LayoutMatch(
        table=table,
        cells=tuple(cells),
        positions=named | positions | overruled,
        repeated=tuple(pair for pair in usual.repeated if pair[0] in positions.values()),
        hour_ending=names_ending or bool(layout.dialect.across) or (usual.hour_ending and hour in positions),
        declared=layout.dialect,
        fills={*constants, *(across if layout.dialect.across in parts.values() else ())},
        chooses={*where, *pivot},
        parts=parts,
        layout=layout,
        constants=constants,
        absent=unsought if layout.pivot else absent,
        where=where,
        pivot=pivot,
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
