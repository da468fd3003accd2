"""A register's codes, such as PTIDs: they match a reader's rows to an owner, and may say where the owner is priced."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Final

import attrs
import polars as pl

from trueup.errors import quoted
from trueup.ingest.diagnostics import Diagnostics
from trueup.schema.table import LINE, SOURCE, OwnerCode, Table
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
    return name.strip(), _plain(code)


def _plain(code: str) -> str:
    """A code without the decimals that a spreadsheet may give it."""
    return re.sub(r"^(\d+)\.0+$", r"\1", code.strip())


@attrs.frozen
class OwnerNames:
    """The owners that a register lists. `code_column` is "" if it has no codes."""

    listed: Collection[str]
    code_column: str
    by_code: Mapping[str, str]

    @classmethod
    def of(cls, register: Table, store: Store) -> "OwnerNames":
        if not register.code:
            return cls(store.owners(register), "", {})
        rows = store.read(register)
        pairs = zip(register.cells(rows, register.code.column), rows[register.key[0].name], strict=True)
        return cls(store.owners(register), register.code.column, {_plain(code): name for code, name in pairs if code})

    def owner_of(self, spelling: str) -> str:
        """The listed owner with this name, or else with this code. Failing both, the name."""
        name, code = name_and_code(spelling)
        return name if name in self.listed else self.by_code.get(code, name)

    def disagreement(self, spelling: str) -> str:
        """Why a name and its code cannot be matched, if they belong to two owners."""
        name, code = name_and_code(spelling)
        if name not in self.listed or self.by_code.get(code, name) == name:
            return ""
        return f"{quoted(name)} comes with the {self.code_column} {code}, which is that of {quoted(self.by_code[code])}"


def reject_repeated_codes(register: Table, code: OwnerCode, store: Store, diagnostics: Diagnostics) -> None:
    """Report each row of a register whose code an earlier row has."""
    rows = store.read(register)
    codes = [_plain(cell) if cell else None for cell in register.cells(rows, code.column)]
    rows = rows.with_columns(pl.Series(CODE, codes, dtype=pl.String)).drop_nulls(CODE).sort(SOURCE, LINE)
    rows = rows.with_columns(_first=pl.col(register.key[0].name).first().over(CODE))

    def cause(row: Mapping[str, Any]) -> str:
        return f"{quoted(row[CODE])} is also the {code.column} of {quoted(row['_first'])}"

    cure = f"Give each {register.key[0].name} its own {code.column}, or leave it blank."
    if code.place:
        cure += f" Those that share a price can share a {code.place}."
    diagnostics.reject(rows.filter(~pl.col(CODE).is_first_distinct()), code.column, cause, cure)


def with_places_from_codes(
    register: Table, code: OwnerCode, rows: pl.DataFrame, aliases: Mapping[str, str]
) -> pl.DataFrame:
    """Fill each blank place with the row's code, under the name that the prices have for it."""
    if not code.place or code.column not in rows:
        return rows
    names = [cell and register.by_name[code.place].proper(_plain(cell)) for cell in rows[code.column]]
    found = pl.Series([aliases.get(name, name) for name in names], dtype=pl.String)
    given = rows.get_column(code.place, default=found.clear(rows.height))
    from_code = given.is_null() & found.is_not_null()
    return rows.with_columns(given.fill_null(found).alias(code.place), from_code.alias(PLACE_FROM_CODE))


def without_places_from_codes(code: OwnerCode, rows: pl.DataFrame) -> pl.DataFrame:
    """A stored register's rows as they were given, since a resettle may bring other prices."""
    if PLACE_FROM_CODE not in rows:
        return rows
    was_given = ~pl.col(PLACE_FROM_CODE).fill_null(False)
    return rows.with_columns(pl.when(was_given).then(code.place)).drop(PLACE_FROM_CODE)
