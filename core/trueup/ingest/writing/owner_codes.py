"""A register's codes, such as PTIDs: they match a reader's rows to an owner, and may say where the owner is priced."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Final

import attrs
import polars as pl

from trueup.errors import did_you_mean, quoted
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.schema.columns import plain_name
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store

CODE: Final = "_code"
"""An extra column that a reader may return: the code of each row's owner."""
PLACE_FROM_CODE: Final = "_place_from_code"
"""An extra column of a stored register: true where the place was not given, but found from the code."""

_JOINT: Final = "\x1f"


def with_codes_in_names(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Join each row's code to its owner's name. The register may not be read yet, so `OwnerNames` parts them later."""
    if CODE not in rows or not table.owner or table.owner.name not in rows:
        return rows
    name = pl.col(table.owner.name).cast(pl.String)
    return rows.with_columns(pl.coalesce(name + _JOINT + pl.col(CODE).cast(pl.String), name))


def name_and_code(spelling: str) -> tuple[str, str]:
    """The parts of an owner's name as it was read. The code is "" if it came with none."""
    name, _, code = spelling.partition(_JOINT)
    return name.strip(), code and _plain(code)


def _plain(code: str) -> str:
    """A code without the decimals that a spreadsheet may give it."""
    return re.sub(r"^(\d+)\.0+$", r"\1", code.strip())


@attrs.frozen
class OwnerNames:
    """The owners that a table's register lists, also by their plain names and by their codes. It may list none."""

    listed: Collection[str]
    by_plain_name: Mapping[str, str]
    by_code: Mapping[str, str]

    @classmethod
    def of(cls, table: Table, store: Store) -> "OwnerNames":
        listed, by_code = store.owners(table.within) if table.within else {}, {}
        if (register := table.within) and register.code:
            rows = store.read(register)
            pairs = zip(register.cells(rows, register.code.column), rows[register.key[0].name], strict=True)
            by_code = {_plain(code): name for code, name in pairs if code}
        return cls(listed, {plain_name(name): name for name in listed}, by_code)

    def owner_of(self, spelling: str) -> str:
        """The listed owner with this name, in any case and spacing, or else with this code. Failing both, the name."""
        name, code = name_and_code(spelling)
        return name if name in self.listed else self.by_plain_name.get(plain_name(name)) or self.by_code.get(code, name)

    def is_faulty(self, spelling: str) -> bool:
        """Whether a name is not listed, or comes with another owner's code."""
        owner, code = self.owner_of(spelling), name_and_code(spelling)[1]
        return bool(self.listed) and (owner not in self.listed or self.by_code.get(code, owner) != owner)

    def as_listed(
        self, table: Table, rows: pl.DataFrame, spellings: list[str], diagnostics: Diagnostics
    ) -> pl.DataFrame:
        """Rows under their owners' listed names. The others are reported, unless the register itself has problems."""
        key, register = table.key[0].name, table.within
        if register and (faulty := list(filter(self.is_faulty, spellings))):
            unlisted, rows = rows.filter(pl.col(key).is_in(faulty)), rows.filter(~pl.col(key).is_in(faulty))
            diagnostics.damaged.add(table.name)
            if not diagnostics.damaged & {register.name, ANY_TABLE}:
                for (spelling,), own in unlisted.group_by(key, maintain_order=True):
                    diagnostics.reject(own, key, *self._fault(spelling, register))
        changed = {spelling: owner for spelling in spellings if (owner := self.owner_of(spelling)) != spelling}
        return rows.with_columns(pl.col(key).replace(changed)) if changed else rows

    def _fault(self, spelling: str, register: Table) -> tuple[str, str]:
        (name, code), column = name_and_code(spelling), register.code and register.code.column
        if code in self.by_code:
            whose = f"which is that of {quoted(self.by_code[code])}"
            return f"{quoted(name)} comes with the {column} {code}, {whose}", f"Correct {register.name}."
        cause = ". ".join(filter(None, [f"{quoted(name)} is not in {register.name}", did_you_mean(name, self.listed)]))
        other = f"give the row that it has there the {column} {code}" if code and column else "correct its name"
        return cause, f"Add it to {register.name}, or {other}."


def reject_repeated_codes(register: Table, store: Store, diagnostics: Diagnostics) -> None:
    """Report each row of a register whose code an earlier row has."""
    if (code := register.code) is None:
        return
    rows = store.read(register)
    codes = [_plain(cell) if cell else None for cell in register.cells(rows, code.column)]
    rows = rows.with_columns(pl.Series(CODE, codes, dtype=pl.String)).drop_nulls(CODE).sort(SOURCE, LINE)
    rows = rows.with_columns(_first=pl.col(register.key[0].name).first().over(CODE))

    def cause(row: Mapping[str, Any]) -> str:
        return f"{quoted(row[CODE])} is also the {code.column} of {quoted(row['_first'])}"

    fix = f"Give each {register.key[0].name} its own {code.column}, or leave it blank."
    if code.place:
        fix += f" Those that share a price can share a {code.place}."
    diagnostics.reject(rows.filter(~pl.col(CODE).is_first_distinct()), code.column, cause, fix)


def with_places_from_codes(register: Table, rows: pl.DataFrame, aliases: Mapping[str, str]) -> pl.DataFrame:
    """Fill each blank place with the row's code, under the name that the prices have for it."""
    if not (code := register.code) or not code.place or code.column not in rows:
        return rows
    names = [cell and register.by_name[code.place].proper(_plain(cell)) for cell in rows[code.column]]
    found = pl.Series([aliases.get(name, name) for name in names], dtype=pl.String)
    given = rows.get_column(code.place, default=found.clear(rows.height))
    from_code = given.is_null() & found.is_not_null()
    return rows.with_columns(given.fill_null(found).alias(code.place), from_code.alias(PLACE_FROM_CODE))


def without_places_from_codes(register: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """A stored register's rows as they were given, since a resettle may bring other prices."""
    if PLACE_FROM_CODE not in rows or not (code := register.code):
        return rows
    was_given = ~pl.col(PLACE_FROM_CODE).fill_null(False)
    return rows.with_columns(pl.when(was_given).then(code.place)).drop(PLACE_FROM_CODE)
