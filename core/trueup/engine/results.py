"""What a piece of settling gives back: lines, and the lines that could not be computed."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import Final

import attrs
import polars as pl

from trueup.errors import Problem

LINE_KEY: Final = ["operating_day", "hour", "participant", "entity"]
_PLACE: Final = {
    "job": pl.UInt32,
    "operating_day": pl.Date,
    "hour": pl.Int64,
    "participant": pl.String,
    "entity": pl.String,
}
LINES: Final = pl.Schema({**_PLACE, "cents": pl.Int64})
FIGURES: Final = pl.Schema({**_PLACE, "step": pl.String, "cents": pl.Int64})
LACKS: Final = pl.Schema({**_PLACE, "cause": pl.String, "is_hole": pl.Boolean})

MOST_CENTS: Final = 10**18


@attrs.frozen
class Hole:
    """A value that some lines need and the inputs lack."""

    table: str
    problem: Problem


@attrs.define
class Results:
    """Rows carry the number of their job. Lines of zero are left out.

    `figures` holds the steps that statements show, and `lacks` each line that is missing, with one of its causes.
    """

    lines: list[pl.DataFrame] = attrs.Factory(list)
    figures: list[pl.DataFrame] = attrs.Factory(list)
    lacks: list[pl.DataFrame] = attrs.Factory(list)
    holes: list[Hole] = attrs.Factory(list)
    footnotes: set[tuple[int, str]] = attrs.Factory(set)
    notices: set[tuple[int, str]] = attrs.Factory(set)
    settled: set[int] = attrs.Factory(set)
    """The jobs that computed at least one line, if only of zero."""
    days_consulted: set[tuple[int, dt.date]] = attrs.Factory(set)
    """The days whose rules a job in plain Python asked for with `Book.on`."""


def gathered(frames: Iterable[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """Frames of one schema as one."""
    return pl.concat([pl.DataFrame(schema=schema), *(frame.select(schema.names()) for frame in frames)])
