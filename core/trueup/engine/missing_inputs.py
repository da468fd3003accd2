"""Missing inputs held as ranges, so that a million of them can be gathered, counted once each and named in a few
lines."""

from collections.abc import Iterable, Iterator
from typing import Final

import attrs
import polars as pl

from trueup.errors import SHOWN_PER_GROUP, Problem
from trueup.formula.grains import DAY, INTERVAL, MONTH
from trueup.formula.graph import TIME_SPAN
from trueup.schema import calendar

ISO_LENGTH: Final = {MONTH: 7, DAY: 10}
"""How many characters of an ISO timestamp name a month or a day."""
RANGES: Final = pl.Schema(
    {"subject": pl.String, "remark": pl.String, "start": pl.Int64, "end": pl.Int64, "step": pl.Int64}
)
"""A range has a missing input every `step` from `start` up to `end`, in seconds or in lines of a file.

`step` is null for time in which no interval is on file, as it is not known how many there should be.
"""
_SHOWN_BY: Final = ["subject", "start", "remark", "end"]
_TOGETHER: Final = pl.col("subject").hash() ^ pl.col("remark").hash(1)
"""Sorting by this brings like ranges together, in half the time of sorting by their texts."""


@attrs.frozen(kw_only=True)
class MissingKind:
    """What some missing inputs have in common. This kind names a subject, then perhaps a period, then a remark."""

    table: str
    fix: str
    file: str = ""
    column: str = ""
    period: str = ""

    def causes(self, ranges: pl.DataFrame) -> pl.Series:
        """A sentence for each range.

        `ranges` also has the `count` of each one's missing inputs, and where the `last` starts.
        """
        if not self.period:
            return ranges["subject"] + ranges["remark"]
        return ranges["subject"] + ", " + self._times(ranges, "start", "last") + ranges["remark"]

    def problems(self, ranges: pl.DataFrame) -> list[Problem]:
        return [Problem(cause, self.fix, self.file, column=self.column) for cause in self.causes(ranges)]

    def _times(self, ranges: pl.DataFrame, first: str, last: str) -> pl.Series:
        """The period of a single missing input, or the first and last of several with their number."""
        length = next((length for grain, length in ISO_LENGTH.items() if grain.name == self.period), None)
        one, other = (_iso(ranges[name]).str.slice(0, length) for name in (first, last))
        several = "from " + one + " to " + other + " (" + _with_commas(ranges["count"]) + f" {self.period}s)"
        return several.zip_with(ranges["count"] > 1, one)


@attrs.frozen(kw_only=True)
class AbsentRows(MissingKind):
    """Rows that a table lacks. The subject is the values of their keys, other than the `time` column."""

    time: str = ""

    def causes(self, ranges: pl.DataFrame) -> pl.Series:
        sought = [pl.col("subject").replace("", None)]
        if self.period == INTERVAL.name:
            stretch = "from " + _iso(ranges["start"]) + " to " + _iso(ranges["end"])
            ends = self._times(ranges.with_columns(first_end=pl.col("start") + pl.col("step")), "first_end", "end")
            sought.append(pl.lit(stretch.zip_with(ranges["count"].is_null(), f"{self.time} " + ends)))
        elif self.period:
            sought.append(pl.lit(f"{self.time} " + self._times(ranges, "start", "last")))
        rows = pl.when(pl.col("last") > pl.col("start")).then(pl.lit("rows")).otherwise(pl.lit("row"))
        keys = pl.concat_str(sought, separator=", ", ignore_nulls=True)
        return ranges.select(f"{self.table} has no " + rows + " for " + keys + pl.col("remark")).to_series()


@attrs.frozen(kw_only=True)
class FaultyLines(MissingKind):
    """Lines of input files that lack something. The subject is the file, and the remark says what is wrong."""

    def causes(self, ranges: pl.DataFrame) -> pl.Series:
        column = f", column {self.column}" if self.column else ""
        return ranges["subject"] + ", line " + ranges["start"].cast(pl.String) + f"{column}: " + ranges["remark"]

    def problems(self, ranges: pl.DataFrame) -> list[Problem]:
        problems = []
        for file, cause, line, last, count in ranges.select("subject", "remark", "start", "last", "count").rows():
            extent = f" ({count:,} lines, from here to line {last})" if count > 1 else ""
            problems.append(Problem(cause + extent, self.fix, file, line, self.column))
        return problems


@attrs.frozen(eq=False)
class MissingRanges:
    """Missing inputs of one kind, in the columns of `RANGES`. The ranges may overlap."""

    kind: MissingKind
    ranges: pl.DataFrame

    @classmethod
    def of(cls, kind: MissingKind, missing_inputs: pl.DataFrame) -> "MissingRanges":
        """Gather single missing inputs.

        Those that follow each other, in `missing_inputs` and in time, become one range.
        """
        return cls(kind, _joined(missing_inputs.select(RANGES.names()), ["subject", "remark", "step"]))

    def problems(self) -> list[Problem]:
        """A problem for each of the first few ranges; the last counts the others.

        A few missing inputs are named singly.
        """
        ranges = _counted(self.ranges)
        missing_inputs = ranges["count"].fill_null(1).sum()
        if missing_inputs <= SHOWN_PER_GROUP:
            return self.kind.problems(_taken_apart(ranges).sort(_SHOWN_BY))
        ranges = _joined(ranges.sort(_TOGETHER, "start"), ["subject", "remark"])
        *first, last = self.kind.problems(ranges.bottom_k(SHOWN_PER_GROUP, by=_SHOWN_BY).sort(_SHOWN_BY))
        return [*first, attrs.evolve(last, more=ranges.height - len(first) - 1)]


def causes_of(kind: MissingKind, missing_inputs: pl.DataFrame) -> pl.Series:
    """A sentence for each of some single missing inputs, with its place."""
    return kind.causes(_counted(missing_inputs))


def merged(found: Iterable[MissingRanges]) -> Iterator[MissingRanges]:
    """The same missing inputs, with one record for each kind, and no missing input in two ranges."""
    by_kind: dict[MissingKind, list[pl.DataFrame]] = {}
    for each in found:
        by_kind.setdefault(each.kind, []).append(each.ranges)
    for kind, parts in by_kind.items():
        ranges = pl.concat(parts).sort(_TOGETHER, "step", "start")
        yield MissingRanges(kind, _joined(ranges, ["subject", "remark", "step"]))


def _joined(ranges: pl.DataFrame, alike: list[str]) -> pl.DataFrame:
    """Join each range to those before it, if it starts among them or where they end, and the `alike` columns agree."""
    start = pl.col("start")
    differs = pl.any_horizontal(pl.col(alike).ne_missing(pl.col(alike).shift(1)), start < start.shift(1))
    group = ranges.select(differs.fill_null(True).cum_sum().cast(pl.Int64) * TIME_SPAN).to_series()
    reached = (group + ranges["end"]).cum_max()
    is_first = (group + ranges["start"] > reached.shift(1)).fill_null(True)
    is_last = is_first.shift(-1, fill_value=True)
    joined = ranges.filter(is_first).with_columns(end=(reached - group).filter(is_last))
    if "count" not in ranges:
        return joined

    def sums(values: pl.Series) -> pl.Series:
        running = values.cum_sum().filter(is_last)
        return running - running.shift(1, fill_value=0)

    count, unknown = sums(ranges["count"].fill_null(0)), sums(ranges["count"].is_null().cast(pl.Int64))
    return joined.with_columns(count=count.zip_with(unknown == 0, count.clear(1)), last=ranges["last"].filter(is_last))


def _counted(ranges: pl.DataFrame) -> pl.DataFrame:
    """Add the `count` of each range's missing inputs, and where the `last` of them starts."""
    start, end, step = pl.col("start"), pl.col("end"), pl.col("step")
    return ranges.with_columns(count=(end - start) // step, last=pl.coalesce(end - step, start))


def _taken_apart(ranges: pl.DataFrame) -> pl.DataFrame:
    """A range for each missing input."""
    step = pl.coalesce("step", pl.col("end") - pl.col("start"))
    missing_inputs = ranges.with_columns(start=pl.int_ranges("start", "end", step), length=step).explode("start")
    return _counted(missing_inputs.with_columns(end=pl.col("start") + pl.col("length")))


def _iso(instants: pl.Series) -> pl.Series:
    return calendar.iso_column(calendar.eastern(instants))


def _with_commas(counts: pl.Series) -> pl.Series:
    written = {count: f"{count:,}" for count in counts.drop_nulls().unique()}
    return counts.replace_strict(written, default=None, return_dtype=pl.String).cast(pl.String)
