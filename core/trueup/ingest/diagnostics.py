"""Gathers the problems and notices that reading turns up, so that one pass reports them all."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeAlias

import attrs
import polars as pl

from trueup.errors import SHOWN_PER_GROUP, InputError, Problem, counted
from trueup.notices import Notice, NoticeKind
from trueup.schema.table import LINE, SOURCE, Table, cell_origin
from trueup.store.store import InputSource, StoreContents

Cause: TypeAlias = str | Callable[[dict[str, Any]], str]
"""What is wrong with some rows, or a function that words it for each."""
ANY_TABLE = "*"
CELL_HEADER = "_cell_header"
"""An extra column of rows made from a sheet with hours across: the header of the cell that each came from."""


def origin_of(rows: pl.DataFrame) -> pl.DataFrame:
    """The columns that say where some rows came from."""
    return rows.select(name for name in rows.columns if name.startswith((SOURCE, LINE, CELL_HEADER)))


@attrs.define
class Diagnostics:
    """What reading has found besides rows. A row's `_source` indexes `sources`, which is shared and only grows."""

    sources: Sequence[InputSource]
    problems: list[Problem] = attrs.Factory(list)
    damaged: set[str] = attrs.Factory(set)
    """Tables that lost rows to a problem, so a row that is missing from one is not reported again."""
    omissions: list[tuple[str, int, int, str]] = attrs.Factory(list)
    """Rows that a reader left out on purpose: the table, from and to which instant, and why."""
    not_understood: list[str] = attrs.Factory(list)
    """The files and sheets of which nothing could be made."""
    slashed_days: set[tuple[int, dt.date]] = attrs.Factory(set)
    """Each source and day whose dates have slashes, and were taken to put the month first."""
    place_codes: set[tuple[str, str]] = attrs.Factory(set)
    """Pairs of a code and a name that a reader found to be the same place."""
    paths: set[str] = attrs.Factory(set)
    """The files and folders that were given, with any wildcards resolved."""
    lasting: dict[tuple[str, str], None] = attrs.Factory(dict)
    """In order, each file that a notice names, with its text."""
    _notices: dict[str, tuple[int, str, list[str]]] = attrs.Factory(dict)

    def reject(self, rows: pl.DataFrame, column: str, cause: Cause, fix: str, lost_to: Table | None = None) -> None:
        """Record a problem for the first few of these rows, and count the rest. They may be `lost_to` a table."""
        self.damaged.update([lost_to.name] if lost_to and rows.height else [])
        if CELL_HEADER in rows and column != CELL_HEADER:  # the fault is in a cell that all of a row's hours share
            rows = rows.unique([SOURCE, LINE], maintain_order=True)
        shown = rows.sort(SOURCE, LINE, maintain_order=True).head(SHOWN_PER_GROUP).to_dicts()
        for row in shown:
            more = rows.height - len(shown) if row is shown[-1] else 0
            source, line = self.sources[row[SOURCE]], row.get(cell_origin(column)[1]) or row[LINE]
            header = row[CELL_HEADER] if column == CELL_HEADER else source.headers.get(column, column)
            why = cause if isinstance(cause, str) else cause(row)
            self.problems.append(Problem(why, fix, source.name, line, header, more))

    def reject_file(self, *problems: Problem, table: str = ANY_TABLE) -> None:
        """Record that a whole file could not be read."""
        self.problems += problems
        self.damaged.update([table] if problems else [])

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` as a problem with a whole file, and go on."""
        try:
            yield
        except InputError as error:
            self.reject_file(*error.problems)

    def where(self, source: int, line: int) -> str:
        """A row's file and line."""
        return f"{self.sources[source].name}, line {line}"

    def note(self, text: str, file: str = "", *, count: int = 1, noun: str = "file") -> None:
        """Record a notice. Those with the same text become one, with a count of `noun` and a few examples."""
        self._count(text, count, noun, [file] if file else [])
        self.lasting[file, text] = None

    def note_rows(self, text: str, rows: pl.DataFrame, noun: str = "row", *, lasts: bool = True) -> None:
        """Record a notice about these rows, if there are any. It `lasts` unless later rows can make it untrue."""
        if rows.height:
            first = rows.sort(SOURCE, LINE).row(0, named=True)
            self._count(text, rows.height, noun, [self.where(first[SOURCE], first[LINE])])
            self.lasting |= {(self.sources[source].name, text): None for source in rows[SOURCE].unique() if lasts}

    def _count(self, text: str, count: int, noun: str, examples: list[str]) -> None:
        before, _, known = self._notices.get(text, (0, noun, []))
        self._notices[text] = before + count, noun, list(dict.fromkeys([*known, *examples]))[:3]

    def merge(self, other: Self) -> None:
        """Add what was found on another thread."""
        self.problems += other.problems
        self.damaged |= other.damaged
        self.omissions += other.omissions
        self.place_codes |= other.place_codes
        self.slashed_days |= other.slashed_days
        self.lasting |= other.lasting
        for text, found in other._notices.items():
            self._count(text, *found)

    def recalled(self, contents: StoreContents) -> list[Notice]:
        """What earlier readings said of the files that a store still has rows of, unless it has been said again."""
        earlier, used = Diagnostics(()), sorted({at for table in contents.tables.values() for at in table.sources})
        sources = (contents.sources[at] for at in used)
        for text, file in dict.fromkeys((text, source.name) for source in sources for text in source.notes):
            if text not in self._notices:
                earlier.note(text, file)
        return earlier.notices

    @property
    def notices(self) -> list[Notice]:
        """Each notice as a sentence, with its first example as its subject."""
        sentences = []
        for text, (count, noun, examples) in self._notices.items():
            listed = "; ".join(examples) + ("; ..." if count > len(examples) else "")
            tally = f"{counted(count, noun)}: " if noun and count > 1 else ""
            sentences.append(Notice(NoticeKind.INPUT, f"{text} ({tally}{listed})" if examples else text, *examples[:1]))
        return sentences
