"""Turns rows that are means over fixed periods, such as five-minute telemetry, into rows for the real intervals.

The periods are stored beside the rows that they give, so a resettle works the intervals out again from whole data.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

import attrs
import polars as pl

from trueup.ingest.diagnostics import Diagnostics
from trueup.schema import calendar
from trueup.schema.columns import MILLION
from trueup.schema.table import LINE, SOURCE, Regrid, Table, faults_found
from trueup.store.store import Store

PERIOD: Final = "_period"
"""An extra column of the rows that are fixed periods: their seconds."""

_TIME_SPAN: Final = 2**40
"""Above every instant, so that `place × _TIME_SPAN + instant` sorts by place and then by time."""


@attrs.frozen
class Regridder:
    """Regrids some owners' rows of one table. `store` has the tables that are written so far.

    `grids` gives the seconds of a period for each new source that has them. The first `old_sources` are a stored run's.
    """

    table: Table
    regrid: Regrid
    grids: Mapping[int, int]
    store: Store
    old_sources: int
    diagnostics: Diagnostics

    @property
    def _owner(self) -> str:
        return self.table.key_names[0]

    @property
    def _end(self) -> str:
        return self.table.key_names[1]

    @property
    def _is_new(self) -> pl.Expr:
        return pl.col(SOURCE) >= self.old_sources

    def split(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The periods, and the rows that were given as real intervals. What stored periods gave is in neither."""
        seconds = pl.col(SOURCE).replace_strict(dict(self.grids), default=None, return_dtype=pl.Int64)
        rows = rows.with_columns(pl.coalesce(pl.col(f"^{PERIOD}$"), seconds).alias(PERIOD))
        periods = rows.drop_nulls(PERIOD)
        given = rows.filter(~pl.col(SOURCE).is_in(periods[SOURCE].unique().implode())).drop(PERIOD)
        return self._without_replaced(self._on_their_grid(periods)), given

    def without_overlaps(self, periods: pl.DataFrame) -> pl.DataFrame:
        """Reject a period that overlaps one of another length. `periods` has one row for each key, in key order."""
        end = pl.col(self._end)
        overlaps = (end - pl.col(PERIOD) < end.shift(1)) & (pl.col(self._owner) == pl.col(self._owner).shift(1))
        marked = periods.with_columns(
            _overlaps=overlaps.fill_null(False),
            _other_source=pl.col(SOURCE).shift(1),
            _other_line=pl.col(LINE).shift(1),
        )

        def cause(row: Mapping[str, Any]) -> str:
            other = self.diagnostics.where(row["_other_source"], row["_other_line"])
            return f"is a period of {row[PERIOD] // 60} minutes that overlaps a shorter one, in {other}"

        cure = "Give each moment in one file only, or correct grid_minutes in the layout."
        self._reject(marked.filter("_overlaps"), self._end, cause, cure)
        return periods.filter(~marked["_overlaps"])

    def onto_intervals(self, periods: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
        """The `given` rows, and a row for each real interval that the periods cover whole.

        A period that ends in no real interval stays as it is, so that settling its hour finds the price missing.
        """
        if periods.is_empty():
            return given
        self._note_grids(periods)
        values = [name for name in self.table.by_name if name in periods and name not in self.table.key_names]
        filled = periods.with_columns(self.table.cells(periods, name) for name in values)
        pieces = self._pieces(filled)
        ended = pieces.filter(pl.col("_interval_end") >= pl.col(self._end))
        unpriced = periods.join(ended, on=self.table.key_names, how="anti").drop(PERIOD)
        was_replaced = unpriced.filter(~self._is_new).join(given, on=self.table.key_names, how="semi")
        unpriced = unpriced.join(was_replaced, on=self.table.key_names, how="anti")
        text = f"Periods that end in no interval of {self.regrid.onto.name} cannot be settled; they are holes"
        self.diagnostics.note_rows(text, unpriced)
        intervals = self._combine(pieces, values)
        intervals = self._not_given(intervals, given)
        whole = self._checked(intervals.filter("_is_whole"))
        whole = whole.select(*self.table.key_names, *values, SOURCE, LINE)
        rows = pl.concat([given, whole, unpriced], how="diagonal")
        self._report_partial(intervals.filter(~pl.col("_is_whole")), rows)
        return rows

    def _on_their_grid(self, periods: pl.DataFrame) -> pl.DataFrame:
        is_off = pl.col(self._end) % pl.col(PERIOD) != 0

        def cause(row: Mapping[str, Any]) -> str:
            return f"{calendar.iso(row[self._end])} is not the end of a period on a {row[PERIOD] // 60}-minute grid"

        cure = "Correct the time. If the rows are real intervals already, take grid_minutes out of the layout."
        self._reject(periods.filter(is_off), self._end, cause, cure)
        return periods.filter(~is_off)

    def _without_replaced(self, periods: pl.DataFrame) -> pl.DataFrame:
        """Drop the stored periods that lie inside a new, longer one."""
        new, old = periods.filter(self._is_new), periods.filter(~self._is_new)
        end = pl.col(self._end)
        for seconds in new[PERIOD].unique():
            longer = new.filter(pl.col(PERIOD) == seconds).select(self._owner, _outer_end=end)
            outer_end = end + (-end) % seconds
            is_inside = end - pl.col(PERIOD) >= outer_end - seconds
            old = old.with_columns(_outer_end=pl.when(is_inside).then(outer_end))
            old = old.join(longer, on=[self._owner, "_outer_end"], how="anti", maintain_order="left").drop("_outer_end")
        # A shorter new period must not replace a stored one just because they end together.
        cut = new.join(old, on=self.table.key_names, how="semi")
        cure = f"Give corrections on the stored grid, or all of the table again with --replace {self.table.name}."
        self._reject(cut, self._end, lambda row: "revises only part of a longer period of the stored run", cure)
        return pl.concat([old, new])

    def _pieces(self, periods: pl.DataFrame) -> pl.DataFrame:
        """A row for each period and real interval that overlap, in order, with the seconds that they share."""
        place_of = self._places()
        places = sorted({place_of[owner] for owner in periods[self._owner].unique() if owner in place_of})
        bases = {place: number * _TIME_SPAN for number, place in enumerate(places, start=1)}
        base_of = {owner: bases[place] for owner, place in place_of.items() if place in bases}
        base = periods[self._owner].replace_strict(base_of, default=0, return_dtype=pl.Int64)
        ends = periods[self._end]
        starts = ends - periods[PERIOD]
        real = self._real_intervals(bases, starts, ends)
        first = (real["base"] + real["end"]).search_sorted(base + starts, side="right")
        last = (real["base"] + real["start"]).search_sorted(base + ends, side="left")
        pairs = pl.DataFrame({"first": first, "last": last}).with_row_index("period").filter(first < last)
        pairs = pairs.select("period", real=pl.int_ranges("first", "last")).explode("real")
        pieces = periods[pairs["period"]].with_columns(
            _interval_start=real["start"][pairs["real"]], _interval_end=real["end"][pairs["real"]]
        )
        shared_start = pl.max_horizontal("_interval_start", pl.col(self._end) - pl.col(PERIOD))
        return pieces.with_columns(_shared=pl.min_horizontal("_interval_end", self._end) - shared_start)

    def _places(self) -> dict[str, str]:
        register = self.table.within
        assert register is not None
        rows = self.store.read(register)
        places = rows.select(register.key[0].name, register.cells(rows, self.regrid.place).alias("_place"))
        return dict(places.drop_nulls().iter_rows())

    def _real_intervals(self, bases: Mapping[str, int], starts: pl.Series, ends: pl.Series) -> pl.DataFrame:
        """The `base`, `start` and `end` of the intervals near the periods. One place's rows are held at a time."""
        onto = self.regrid.onto
        found = [pl.DataFrame(schema={"base": pl.Int64, "start": pl.Int64, "end": pl.Int64})]
        for place, base in bases.items():
            rows = self.store.read(onto, [place])
            end = rows[onto.key_names[1]]
            start = end - onto.cells(rows, self.regrid.seconds) // MILLION
            near = pl.DataFrame({"start": start, "end": end}).filter(end > starts.min(), start < ends.max())
            found.append(near.select(pl.repeat(base, pl.len(), dtype=pl.Int64).alias("base"), "start", "end"))
        return pl.concat(found, rechunk=True)

    def _combine(self, pieces: pl.DataFrame, values: Sequence[str]) -> pl.DataFrame:
        """A row for each real interval. A value that one of its periods lacks is null."""
        common = math.lcm(*pieces[PERIOD].unique())
        shared, seconds = pl.col("_shared").cast(pl.Int128), pl.col("_seconds").cast(pl.Int128)
        weights = dict.fromkeys(self.regrid.means, (shared, seconds))
        weights |= dict.fromkeys(self.regrid.shares, (shared * (common // pl.col(PERIOD)), pl.lit(common, pl.Int128)))
        summed = [name for name in values if name in weights]
        others = [name for name in values if name not in weights]
        pieces = pieces.with_columns(
            *(pl.col(name).cast(pl.Int128) * weights[name][0] for name in summed),
            _seconds=pl.col("_interval_end") - pl.col("_interval_start"),
            _new=self._is_new,
            # A row points to the period in which it ends, unless only an earlier one was revised.
            _origin=pl.int_range(pl.len()) + self._is_new.cast(pl.Int64) * pl.len(),
        )
        intervals = pieces.group_by(self._owner, "_interval_end", maintain_order=True).agg(
            pl.col(summed).sum(),
            pl.col(*others, "_seconds").last(),
            pl.col("_origin").max(),
            *(pl.col(name).count().alias(f"_count {name}") for name in summed),
            _count=pl.len(),
            _covered=pl.col("_shared").sum(),
            _count_new=pl.col("_new").sum(),
        )
        origins = pieces.select(SOURCE, LINE)[intervals["_origin"] % max(pieces.height, 1)]
        results = [
            pl.when(pl.col(f"_count {name}") == pl.col("_count")).then(_divide(pl.col(name), weights[name][1]))
            for name in summed
        ]
        intervals = intervals.hstack(origins).rename({"_interval_end": self._end})
        intervals = intervals.with_columns(
            *(result.alias(name) for name, result in zip(summed, results, strict=True)),
            _is_whole=pl.col("_covered") == pl.col("_seconds"),
        )
        for name in summed:
            is_partly_blank = pl.col(name).is_null() & (pl.col(f"_count {name}") > 0)
            text = f"{name} was taken as not given in real intervals that span a period in which it is blank"
            self.diagnostics.note_rows(text, intervals.filter("_is_whole", is_partly_blank), "interval")
        return intervals

    def _not_given(self, intervals: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
        """Leave out the intervals that a given row stands for. New periods replace a stored row only whole."""
        key = self.table.key_names
        is_all_new = pl.col("_is_whole") & (pl.col("_count_new") == pl.col("_count"))
        in_doubt = intervals.filter(~is_all_new)
        partly_revised = in_doubt.filter(self._is_new).join(given.filter(~self._is_new), on=key, how="semi")
        partly_revised = partly_revised.join(given.filter(self._is_new), on=key, how="anti")

        def cause(row: Mapping[str, Any]) -> str:
            interval = f"the real interval that ends at {calendar.iso(row[self._end])}"
            return f"revises only part of {interval}, which the stored run was given as one row"

        self._reject(partly_revised, self._end, cause, "Give every period of that interval, or the interval itself.")
        return pl.concat([intervals.filter(is_all_new), in_doubt.join(given, on=key, how="anti")])

    def _checked(self, intervals: pl.DataFrame) -> pl.DataFrame:
        """Periods that each pass the table's checks can still add up to a row that does not."""
        cells = functools.partial(self.table.cells, intervals)
        is_sound = pl.repeat(True, intervals.height, eager=True)
        for fault in faults_found(self.table, self.table.checks, cells):
            cure = f"{fault.cure} A value must be in every period that the interval spans."
            self._reject(intervals.filter(fault.rows), fault.column, functools.partial(self._within, fault.cause), cure)
            is_sound &= ~fault.rows.fill_null(False)
        return intervals.filter(is_sound)

    def _within(self, cause: str, row: Mapping[str, Any]) -> str:
        return f"{cause}, in the real interval that ends at {calendar.iso(row[self._end])}"

    def _report_partial(self, partial: pl.DataFrame, rows: pl.DataFrame) -> None:
        """An interval without a row is a hole. An hour with no row at all would pass for idle, so it is refused."""
        hour = ((pl.col(self._end) - 1) // calendar.HOUR).alias("_hour")
        text = "Real intervals that the periods cover only in part were left without a row; they are holes"
        self.diagnostics.note_rows(text, partial, "interval")
        if partial.is_empty() or self.table.name in self.diagnostics.damaged:
            return
        unseen = partial.with_columns(hour).join(rows.select(self._owner, hour), on=[self._owner, "_hour"], how="anti")
        cause = functools.partial(self._within, "has periods missing beside it")
        self._reject(unseen, self._end, cause, "Give every period of the hour, or none if the hour was offline.")

    def _note_grids(self, periods: pl.DataFrame) -> None:
        for seconds, source in periods.select(PERIOD, SOURCE).unique().sort(PERIOD, SOURCE).iter_rows():
            shares = f", its share by time of {' and '.join(self.regrid.shares)}" if self.regrid.shares else ""
            self.diagnostics.note(
                f"Rows of {self.table.name} on a {seconds // 60}-minute grid were put on the real intervals of "
                f"{self.regrid.onto.name}. Each takes the time-weighted mean of the periods that it spans{shares}, and "
                "the other columns from the period in which it ends",
                self.diagnostics.sources[source].name,
                count=0,
            )

    def _reject(self, rows: pl.DataFrame, column: str, cause: Callable[[dict[str, Any]], str], cure: str) -> None:
        if rows.height:
            self.diagnostics.damaged.add(self.table.name)
            self.diagnostics.reject(rows, column, cause, cure)


def _divide(numerator: pl.Expr, denominator: pl.Expr) -> pl.Expr:
    """The nearest whole number, with a half rounded away from zero."""
    size = ((numerator.abs() * 2 + denominator) // (denominator * 2)).cast(pl.Int64)
    return pl.when(numerator < 0).then(-size).otherwise(size)
