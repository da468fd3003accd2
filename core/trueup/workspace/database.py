"""A workspace's SQLite file. It is read whole into memory, and a change writes it anew."""

import contextlib
import json
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Final, TypeVar

import attrs
from cattrs.errors import BaseValidationError

from trueup.defaults import WORKSPACE_FILE
from trueup.errors import Problem, RunError, cannot_read
from trueup.tariffs.converter import converter
from trueup.workspace.folder import BILLS, RESTORE, Change
from trueup.workspace.records import Bill, Dispute, RowIndex, Settings, Total, Version

FORMAT_VERSION: Final = 1
_SCHEMA: Final = f"""
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE versions (
        month TEXT, number INT, name TEXT, run_id TEXT, gaps INT, waits INT, sought TEXT, PRIMARY KEY (month, number)
    );
    CREATE TABLE bills (
        id INTEGER PRIMARY KEY, month TEXT, version TEXT, issued TEXT, deadline TEXT, first_day TEXT, last_day TEXT,
        tolerance INT, name TEXT, sha256 TEXT
    );
    CREATE TABLE totals (month TEXT, version TEXT, participant TEXT, ours INT, billed INT, not_invoiced INT);
    CREATE TABLE disputes (
        id INTEGER PRIMARY KEY, month TEXT, version TEXT, bill INT, operating_day TEXT, hour INT, period TEXT,
        participant TEXT, entity TEXT, settlement TEXT, ours INT, billed INT, kind TEXT, state TEXT, outcome TEXT,
        recovered INT, deadline TEXT
    );
"""
_TABLES: Final = {Version: "versions", Bill: "bills", Total: "totals", Dispute: "disputes"}
_DOCUMENTS: Final = {Settings: "settings", RowIndex: "rows"}

R = TypeVar("R", Version, Bill, Total, Dispute)
D = TypeVar("D", Settings, RowIndex)


class Database:
    """A workspace's records, or none for a folder that is to become one."""

    def __init__(self, folder: Path) -> None:
        self._path, self._connection = folder / WORKSPACE_FILE, sqlite3.connect(":memory:", check_same_thread=False)
        self._connection.row_factory = sqlite3.Row
        weakref.finalize(self, self._connection.close)
        self.is_new = not self._path.exists()
        if self.is_new:
            self._connection.executescript(_SCHEMA)
            return
        with self._reading():
            self._connection.deserialize(self._path.read_bytes() or b"empty")
        ((version,),) = self.query("PRAGMA user_version")
        if version > FORMAT_VERSION:
            cause = f"was written in workspace format {version}, which is newer than this trueup's ({FORMAT_VERSION})"
            raise RunError(Problem(cause, "Upgrade trueup.", str(folder)))

    def query(self, sql: str, *values: object) -> list[Any]:
        with self._reading():
            return self._connection.execute(sql, values).fetchall()

    def records(self, kind: type[R], **equal: object) -> list[R]:
        """The records with these values, in the order of their first two fields."""
        rows = self.query(f"SELECT * FROM {_TABLES[kind]} {_where(equal)} ORDER BY 1, 2", *equal.values())
        with self._reading():
            decoded = (
                {"waits": bool(row["waits"]), "sought": json.loads(row["sought"])} if kind is Version else {}
                for row in rows
            )
            return [converter.structure(dict(row) | more, kind) for row, more in zip(rows, decoded, strict=True)]

    def replace(self, kind: type[R], records: Iterable[R], **equal: object) -> None:
        """Put some records in the place of those with these values."""
        self.query(f"DELETE FROM {_TABLES[kind]} {_where(equal)}", *equal.values())
        names = list(attrs.fields_dict(kind))
        rows = (converter.unstructure(record).values() for record in records)
        self._connection.executemany(
            f"INSERT INTO {_TABLES[kind]} ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})",
            ([json.dumps(cell) if isinstance(cell, list) else cell for cell in row] for row in rows),
        )

    def next_id(self, kind: type[Bill] | type[Dispute]) -> int:
        """None is used twice. A withdrawn bill's stays in its folder's name."""
        folders = (self._path.parent / BILLS).glob("[0-9]*") if kind is Bill else ()
        highest = self.query(f"SELECT coalesce(max(id), 0) FROM {_TABLES[kind]}")[0][0]
        return max([int(highest), *(int(each.name) for each in folders if each.name.isdecimal())]) + 1

    def document(self, kind: type[D]) -> D:
        with self._reading():
            ((text,),) = self.query("SELECT json FROM documents WHERE name = ?", _DOCUMENTS[kind])
            return converter.structure(json.loads(text), kind)

    def keep(self, document: Settings | RowIndex) -> None:
        text = json.dumps(converter.unstructure(document))
        self.query("REPLACE INTO documents VALUES (?, ?)", _DOCUMENTS[type(document)], text)

    def latest_versions(self) -> dict[str, Version]:
        return {version.month: version for version in self.records(Version)}

    def save(self, change: Change) -> None:
        self._connection.commit()
        change.put(WORKSPACE_FILE).write_bytes(self._connection.serialize())

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(cannot_read(self._path, error)) from None
        except (sqlite3.DatabaseError, BaseValidationError, ValueError):
            raise RunError(
                Problem("the workspace is damaged: this file cannot be read", RESTORE, str(self._path))
            ) from None


def _where(equal: Iterable[str]) -> str:
    return f"WHERE {' AND '.join(['1', *(f'{name} = ?' for name in equal)])}"
