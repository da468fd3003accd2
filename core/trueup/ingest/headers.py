"""Matches a sheet's header to a table's columns, and reports a header that could be misread."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import attrs

from trueup.errors import quoted
from trueup.ingest.dialect import Dialect
from trueup.ingest.units import PLACES, ColumnUnit, Place
from trueup.schema.columns import INSTANTS, Column, Kind, fold
from trueup.schema.table import Table

TIME_ZONE = "time_zone"
DAY_OF_HOUR = "_day"
HALF_OF_DAY = "_am_or_pm"
HOUR_ENDING = "hour_ending"

_BRACKETS = re.compile(r"[(\[]([^()\[\]]{0,60})[)\]]?\s*$")
DAY_HEADERS = ("day", "date", "operatingday", "operatingdate", "marketday", "marketdate", "tradedate")
_BY_KIND = {Kind.HOUR: ("hb", "hourbegin", "hourstart", "hourstarting"), Kind.INTERVAL_END: ("intervalending",)}
_ZONE_HEADERS = ("timezone", "tz", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset")
_HALF_HEADERS = ("ampm", "amorpm", "meridiem")
_HOUR_ENDING = re.compile(r"he|(hour|hr)end(ing)?(ep?t|eastern|local)?")
_LIKE_HOUR_ENDING = re.compile(r"\bhe\b|(?<!week)end(ing|time|date)?\b")
_LIKE_HOUR_BEGINNING = re.compile(r"\bhb\b|begin|start")
_SAYS_UTC = re.compile(r"(?i)((?<![a-z])(utc|gmt)|(utc|(?<!m)gmt)(?![a-z]))(?!\s*[-+−]\s*0*[1-9])")
_ZONE_IN_TITLE = re.compile(
    r"(?i)\b(?:times|hours|time ?stamps|time ?zone|tz)\W+(?:(?:is|are|shown|given|in)\W+)*"
    r"((?:utc|gmt)(?: ?[-+−] ?0*[1-9][\d:]*)?|e[sd]t|eastern standard|[cmp][sdp]t"
    r"|(?:central|mountain|pacific)(?! (?!time|standard|daylight|prevailing)\w))\b"
)
_ZONE_FIX = "Give each time with its offset. If the title is wrong, say which time_zone it is in a layout."
_KNOWN_ZONES = ("UTC", "GMT", "EDT", "EST")
_HARMLESS_TIME_REMARK = re.compile(
    r"utc|gmt|(e[dsp]?t)+|eastern.*|local.*|americanewyork|hb|hourbeginning|iso.*|[ymdhst]+|0+23"
)
_HARMLESS_HOUR_ENDING_REMARK = re.compile(r"utc|gmt|(e[dsp]?t)+|eastern.*|local.*|he|hourending|[ymdhst]+|0?12[45]")


@functools.lru_cache(maxsize=4096)
def names_of(header: str) -> tuple[str, str]:
    """The two spellings by which a header is looked up: folded whole, and folded without its closing `(remark)`."""
    return fold(header), fold(_BRACKETS.sub("", unicodedata.normalize("NFKC", header).strip()))


def _bracketed(header: str) -> str:
    found = _BRACKETS.search(header)
    return found[1].strip().casefold() if found else ""


@functools.cache
def _spellings(table: Table) -> Mapping[str, str]:
    """Each folded header that the table knows, and its column. A spelling that two columns share is left out."""
    claims: dict[str, set[str]] = {}
    for column in table.by_name.values():
        for other in (*column.aka, *_BY_KIND.get(column.kind, ())):
            for spelling in names_of(other):
                claims.setdefault(spelling, set()).add(column.name)
    known = {spelling: names.pop() for spelling, names in claims.items() if len(names) == 1}
    kinds = {column.kind for column in table.by_name.values()}
    if kinds & INSTANTS:
        known |= dict.fromkeys(_ZONE_HEADERS, TIME_ZONE)
    if table.time and table.time.kind in INSTANTS:
        known |= dict.fromkeys(_HALF_HEADERS, HALF_OF_DAY)
    if table.time and table.time.kind is Kind.HOUR:
        known |= dict.fromkeys(DAY_HEADERS, DAY_OF_HOUR)
    days = [column for column in table.key if column.kind is Kind.DAY]
    if days and fold(days[0].name) in DAY_HEADERS:
        known |= dict.fromkeys(DAY_HEADERS, days[0].name)
    return known | {fold(name): name for name in table.by_name}


@attrs.frozen
class TableMatch:
    """A header's `cells`, and where each column of a table is in it. `repeated` pairs cells that mean the same.

    With `hour_ending`, the column that stands for the table's hour gives the hour's end. One that `is_revision` of
    stored rows needs only the key and a column to revise. `titles` and `units` are as in the sheet's `Header`.
    A layout adds what it has `declared`, the names that it `fills` without a cell, the positions that it `chooses` rows
    by, and the `parts`: names in `positions`, such as the terms of a sum, each with the column that it goes into.
    """

    table: Table
    cells: tuple[str, ...]
    positions: Mapping[str, int]
    repeated: tuple[tuple[int, int], ...]
    hour_ending: bool = False
    is_revision: bool = False
    titles: str = ""
    units: Mapping[int, Sequence[tuple[Place, str]]] = attrs.Factory(dict)
    declared: Dialect = attrs.Factory(Dialect)
    fills: Collection[str] = ()
    chooses: Collection[int] = ()
    parts: Mapping[str, str] = attrs.Factory(dict)

    @property
    def given(self) -> set[str]:
        """The columns that the rows will have."""
        return {*self.positions, *self.parts.values(), *self.fills}

    @property
    def headers(self) -> dict[str, str]:
        """The sheet's own header for each column."""
        return {name: self.cells[at].strip() for name, at in self.positions.items()}

    @property
    def listed(self) -> str:
        """The header's cells, for a message."""
        cells = [cell.strip() for cell in self.cells if cell.strip()]
        return ", ".join(cells[:30]) + (", ..." if len(cells) > 30 else "")

    @property
    def known(self) -> list[str]:
        """The table's columns that the header has."""
        return [name for name in self.positions if name in self.table.by_name]

    @property
    def columns(self) -> dict[str, Column]:
        """For each name in `positions` that holds values of the table, their column."""
        return {name: self.table.by_name[self.parts.get(name, name)] for name in (*self.known, *self.parts)}

    @property
    def used(self) -> int:
        """How many leading cells it takes to reach every column that is read."""
        return max([-1, *self.positions.values(), *self.chooses]) + 1

    @property
    def required(self) -> int:
        """How many it takes to reach every required column."""
        return max([-1, *self.chooses, *(self.positions[n] for n in self.known if self.table.by_name[n].required)]) + 1

    @property
    def dialect(self) -> Dialect:
        """What the header tells of how the sheet is written."""
        zones = {name: self.zone_of(name) for name, column in self.table.by_name.items() if column.kind in INSTANTS}
        if (zone := self.zone_in_title.upper()) in _KNOWN_ZONES:
            zones = {name: own or zone for name, own in zones.items()}
        return attrs.evolve(self.declared, zones=zones, hour_ending=self.hour_ending, is_revision=self.is_revision)

    @property
    def missing(self) -> list[Column]:
        """The required columns that the header lacks. A column's first part may stand in for it."""
        absent = [c for c in self.table.by_name.values() if c.required and c.name not in self.given]
        if self.is_revision and any(column.name in self.given for column in self.table.columns):
            absent = [column for column in absent if column in self.table.key]
        return [column for column in absent if not column.parts or column.parts[0][0] not in self.given]

    @property
    def extra(self) -> list[str]:
        """The header's cells that are no column of the table."""
        used = {*self.positions.values(), *self.chooses, *(second for _, second in self.repeated)}
        return [cell for position, cell in enumerate(self.cells) if position not in used and cell.strip()]

    @property
    def zone_in_title(self) -> str:
        """The time zone that a title gives the times, as in `All times UTC`, unless a column or a layout gives one."""
        found = _ZONE_IN_TITLE.search(self.titles.replace("_", " "))
        is_given = self.declared.time_zone or TIME_ZONE in self.positions
        if not found or is_given or not any(column.kind in INSTANTS for column in self.table.by_name.values()):
            return ""
        return "EST" if found[1].casefold() == "eastern standard" else found[1]

    def zone_of(self, name: str) -> str:
        """The time zone that a column's header names, as in `hour_beginning (UTC)`.

        UTC counts anywhere in the header, and in that of the day beside it. A bare EST often means only Eastern.
        """
        own = self.cells[self.positions[name]] if name in self.positions else ""
        if (zone := _bracketed(own).upper()) in _KNOWN_ZONES:
            return zone
        days = [self.cells[self.positions[day]] for day in (DAY_OF_HOUR, "operating_day") if day in self.positions]
        return "UTC" if any(_SAYS_UTC.search(header) for header in [own, *days]) else ""

    def problems(self) -> Iterator[tuple[str, str, str]]:
        """Why the sheet cannot be read safely, each as a column, a cause and a fix."""
        hour = self.table.time
        if hour and hour.kind is Kind.HOUR and hour.name not in self.positions:
            for cell in self.extra:
                bare = names_of(cell)[1]
                if bare in ("hour", "hr") or re.fullmatch(r"(hour|hr)end.*", bare):
                    fix = f"Call it {hour.name} (0 to 23) or {HOUR_ENDING} (1 to 24), in the file or in a layout."
                    cause = "may give the hour ending" if "end" in bare else "does not say whether hours begin or end"
                    yield cell, cause, fix
                    return
        for column in self.missing:
            close = difflib.get_close_matches(column.name, self.extra, n=1, cutoff=0.6)
            cause = f"is missing, and table {self.table.name} needs it. The header has: {self.listed}"
            fix = f"Rename {quoted(close[0])} if that is it." if close else "Add it."
            yield column.name, cause, f"{fix} `trueup template` lists all, and `trueup check` begins a layout."
        yield from self.misreadings("Correct the header. Give a column of your own a clearly different name.")

    def misreadings(self, fix: str) -> Iterator[tuple[str, str, str]]:
        """The header's cells that could make a column mean something else."""
        for first, second in self.repeated:
            yield self.cells[second], f"says the same as the earlier column {quoted(self.cells[first])}", fix
        for cell in self.extra:
            if meant := self.misspelling_hint(cell):
                yield cell, f"is not a column of {self.table.name}, and {meant}", fix
        if (zone := self.zone_in_title) and zone.upper() not in _KNOWN_ZONES:
            yield "", f"the title says {zone}, a time zone that cannot be read", _ZONE_FIX
        for name, column in self.columns.items():
            cell = self.cells[self.positions[name]]
            for place, text in self._said_of(name):
                yield from self.unit_problems(text, place, [name])
            if cause := time_fault(column, cell, self.dialect):
                yield cell, cause, "Say in a layout which end of each period it gives, and its time_zone."

    def unit_problems(self, text: str, found_in: Place, names: Iterable[str] = ()) -> Iterator[tuple[str, str, str]]:
        """The columns, of all or of some `names`, to which a text gives a unit that is not their own.

        A text does not count where one that is closer to the values bears out their scale.
        """
        dialect, columns, closer = self.dialect, self.columns, PLACES[: PLACES.index(found_in)]
        for name in (name for name in dict.fromkeys(names or columns) if text and name in columns):
            column = columns[name]
            unit = ColumnUnit(self.table, column, dialect.scales.get(column.name), dialect.grid_minutes)
            is_settled = any(unit.is_scaled_from(said, place) for place, said in self._said_of(name) if place in closer)
            if not is_settled and (fault := unit.fault(text, found_in)):
                yield self.headers.get(name) or self.headers[column.name], *fault

    def _said_of(self, name: str) -> list[tuple[Place, str]]:
        """The texts that may give a column's unit."""
        at = self.positions[name]
        return [*self.units.get(at, ()), ("header", self.cells[at]), ("title", self.titles)]

    def misspelling_hint(self, cell: str) -> str:
        """Say which column an unknown header cell was probably meant as; "" if it resembles none."""
        bare = names_of(cell)[1]
        numbered = rf"{re.escape(bare.rstrip('0123456789'))}\d+"
        family = [name for name in self.table.by_name if re.fullmatch(numbered, fold(name))]
        if family and bare[-1:].isdigit():
            return f"its numbered columns run from {family[0]} to {family[-1]}"
        absent = {fold(c.name): c.name for c in self.table.by_name.values() if not c.required or self.is_revision}
        absent = {spelling: name for spelling, name in absent.items() if name not in self.given}
        close = difflib.get_close_matches(bare, absent, n=1, cutoff=0.79)
        close += [spelling for spelling in absent if _is_typo(bare, spelling) or _differs_by_suffix(bare, spelling)]
        outcome = "keep its stored values" if self.is_revision else "take its default"
        return f"looks like {absent[close[0]]}, which would then {outcome}" if close else ""


def time_fault(column: Column, cell: str, dialect: Dialect) -> str:
    """How a header says that a column of times means something else; "" if it does not."""
    if column.kind not in INSTANTS or cell.strip() in column.aka or fold(cell) == fold(column.name):
        return ""
    gives_end = column.kind is Kind.INTERVAL_END or (dialect.hour_ending and column.kind is Kind.HOUR)
    opposite = _LIKE_HOUR_BEGINNING if gives_end else _LIKE_HOUR_ENDING
    if column.kind is not Kind.INSTANT and opposite.search(cell.casefold().replace("_", " ")):
        return f"seems to give the {'beginning' if gives_end else 'end'} of each period"
    harmless = _HARMLESS_HOUR_ENDING_REMARK if gives_end and column.kind is Kind.HOUR else _HARMLESS_TIME_REMARK
    if (remark := _bracketed(cell)) and not (dialect.time_zone or harmless.fullmatch(fold(remark))):
        return f"is marked {quoted(remark)}, which may change what its times mean"
    return ""


def says_the_same(zone: str, time_zone: str) -> bool:
    """Whether a zone that a file states agrees with a layout's `time_zone`."""
    zone = zone.upper().replace("GMT", "UTC")
    return zone == time_zone or (time_zone == "Eastern" and zone != "UTC")


def _is_typo(typed: str, meant: str) -> bool:
    """One letter changed, dropped or added, or two swapped."""
    if len(meant) < 3 or typed[:1] != meant[:1]:
        return False
    if len(typed) == len(meant):
        return sum(a != b for a, b in zip(typed, meant, strict=True)) == 1 or sorted(typed) == sorted(meant)
    short, long = sorted((typed, meant), key=len)
    return any(long[:at] + long[at + 1 :] == short for at in range(len(long)))


def _differs_by_suffix(typed: str, meant: str) -> bool:
    """The same name with a unit added or left off: `reg` for `reg_mw`, `losses` for `loss`."""
    short, long = sorted((typed, meant), key=len)
    return len(short) >= 3 and long.startswith(short) and long[len(short) :] in ("mw", "mwh", "es", "flag", "price")


def match(table: Table, cells: Sequence[str]) -> TableMatch:
    """Find a table's columns among a header's cells."""
    spellings = _spellings(table)
    found = [(at, spellings.get(full) or spellings.get(bare)) for at, (full, bare) in enumerate(map(names_of, cells))]
    positions: dict[str, int] = {}
    repeated = []
    # A column under its own name goes before one under another, which is then only an extra column.
    for position, name in sorted(found, key=lambda pair: fold(pair[1] or "") not in names_of(cells[pair[0]])):
        if name is None:
            continue
        if name not in positions:
            positions[name] = position
        elif (fold(name) in names_of(cells[positions[name]])) == (fold(name) in names_of(cells[position])):
            repeated.append((positions[name], position))
    endings = []
    if table.time and table.time.kind is Kind.HOUR and table.time.name not in positions:
        endings = [at for at, name in found if name is None and _HOUR_ENDING.fullmatch(names_of(cells[at])[1])]
        positions |= dict(zip([table.time.name], endings, strict=False))
        repeated += [(endings[0], at) for at in endings[1:]]
    return TableMatch(table, tuple(cells), positions, tuple(repeated), hour_ending=bool(endings))
