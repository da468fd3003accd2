"""What a task gives back: lines, and the lines that could not be computed."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import Final

import attrs
import polars as pl

from trueup.engine.missing_inputs import MissingRanges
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
PER_MWH: Final = 3_600 * 10**6
"""A quantity is a whole number of these parts, so that millionths of a MW for whole seconds add up exactly."""
DETAIL_UNITS: Final = {"quantity": PER_MWH, "metered": PER_MWH, "loss": 100, "congestion": 100}
DETAILED_LINES: Final = pl.Schema({**LINES, **dict.fromkeys(DETAIL_UNITS, pl.Int128())})
"""Each detail is in its `DETAIL_UNITS`, and is null where the rule gives none."""
FIGURES: Final = pl.Schema({**_PLACE, "step": pl.String, "cents": pl.Int64})
MISSING_LINES: Final = pl.Schema({**_PLACE, "cause": pl.String, "lacks_input": pl.Boolean})

REMARKS: Final = pl.Schema(
    {"span": pl.UInt32, "participant": pl.String, "entity": pl.String, "kind": pl.String, "text": pl.String}
)
"""What a span found for an entity, beside its lines."""
WHOLE_SPAN: Final = pl.DataFrame({"participant": [""], "entity": [""]})
"""What the remarks of a span that is settled all at once have for an entity."""

MOST_CENTS: Final = 10**18


class Remark(enum.StrEnum):
    """The kinds of remark."""

    SETTLED = "settled"
    """At least one line was computed, if only of zero."""
    MISSING = "missing"
    """At least one line could not be computed."""
    FOOTNOTE = "footnote"
    NOTICE = "notice"
    CONSULTED = "consulted"
    """A step in plain Python asked for the rules of the day in the text, with `Book.on`."""
    SOUGHT = "sought"
    """Such a step looked past its span. The text has a day, or none for all days, a space, and a table's name. With no
    name, it read lines or a step on columns."""


class OnMissing(enum.Enum):
    """What a job does about missing inputs, which decides what a task need work out once it has met one."""

    KEEP_GOING = "list the gaps, each with one cause"
    REPORT = "report every missing input, and all else that settling finds"
    REFUSE = "report every missing input, and nothing else"


@attrs.frozen
class MissingInput:
    """A value that some lines need and the inputs lack."""

    table: str
    problem: Problem


@attrs.define
class TaskResult:
    """The output of one or more tasks. Each row carries the number of its span.

    A line of zero is left out, unless one of its details is not zero.
    `figures` holds the steps that statements show, and `missing_lines` one cause for each missing line.
    """

    lines: list[pl.DataFrame] = attrs.Factory(list)
    figures: list[pl.DataFrame] = attrs.Factory(list)
    missing_lines: list[pl.DataFrame] = attrs.Factory(list)
    missing_inputs: list[MissingInput] = attrs.Factory(list)
    missing_ranges: list[MissingRanges] = attrs.Factory(list)
    """The missing inputs of steps on columns, which may be millions.

    `missing_inputs` has those of steps in plain Python.
    """
    remarks: list[pl.DataFrame] = attrs.Factory(list)
    terms: list[pl.DataFrame] = attrs.Factory(list)
    """What a task that gathers gives, in place of all the rest: the terms of each node."""

    def remark(self, span: int, entities: pl.DataFrame, kind: Remark, text: str = "") -> None:
        """Record the same remark for each `participant` and `entity` of a frame."""
        if entities.height:
            columns = {"span": pl.lit(span, pl.UInt32), "kind": pl.lit(kind.value), "text": pl.lit(text)}
            self.remarks.append(entities.with_columns(**columns))


@attrs.frozen
class OtherLines:
    """A settlement's lines that are not zero, and those that are `missing`, each with the cause that a reader gives.

    `not_settled` says why a whole day has none, if that is so.
    """

    lines: pl.DataFrame
    missing: pl.DataFrame
    not_settled: str


def gathered(frames: Iterable[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """Concatenate frames, keeping the columns of a schema. With no frames, the result is empty."""
    kept = (frame.select(name for name in schema if name in frame) for frame in frames)
    return pl.concat([pl.DataFrame(schema=schema), *kept], how="diagonal")
