"""What a task gives back: lines, and the lines that could not be computed."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import Final

import attrs
import polars as pl

from trueup.errors import Problem

LINE_KEY: Final = ["operating_day", "hour", "participant", "entity"]
_PLACE: Final = {
    "span": pl.UInt32,
    "operating_day": pl.Date,
    "hour": pl.Int64,
    "participant": pl.String,
    "entity": pl.String,
}
LINES: Final = pl.Schema({**_PLACE, "cents": pl.Int64})
FIGURES: Final = pl.Schema({**_PLACE, "step": pl.String, "cents": pl.Int64})
MISSING_LINES: Final = pl.Schema({**_PLACE, "cause": pl.String, "is_hole": pl.Boolean})

MOST_CENTS: Final = 10**18


@attrs.frozen
class MissingInput:
    """A value that some lines need and the inputs lack."""

    table: str
    problem: Problem


@attrs.define
class TaskResult:
    """The output of one or more tasks. Each row carries the number of its span. Lines of zero are left out.

    `figures` holds the steps that statements show, and `missing_lines` one cause for each missing line.
    """

    lines: list[pl.DataFrame] = attrs.Factory(list)
    figures: list[pl.DataFrame] = attrs.Factory(list)
    missing_lines: list[pl.DataFrame] = attrs.Factory(list)
    holes: list[MissingInput] = attrs.Factory(list)
    footnotes: set[tuple[int, str]] = attrs.Factory(set)
    notices: set[tuple[int, str]] = attrs.Factory(set)
    settled: set[int] = attrs.Factory(set)
    """The spans that computed at least one line, if only of zero."""
    days_consulted: set[tuple[int, dt.date]] = attrs.Factory(set)
    """The days whose rules a span in plain Python asked for with `Book.on`."""

    def add_all_but_amounts(self, other: TaskResult) -> None:
        """Take over what another task found, except its lines and figures, which are too many to keep in memory."""
        self.missing_lines += other.missing_lines
        self.holes += other.holes
        self.footnotes |= other.footnotes
        self.notices |= other.notices
        self.settled |= other.settled
        self.days_consulted |= other.days_consulted


def gathered(frames: Iterable[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """Concatenate frames, keeping the columns of a schema. With no frames, the result is empty."""
    return pl.concat([pl.DataFrame(schema=schema), *(frame.select(schema.names()) for frame in frames)])
