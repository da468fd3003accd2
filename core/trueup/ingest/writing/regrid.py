"""Turns rows that are means over fixed periods, such as five-minute telemetry, into rows for the real intervals.

The periods are stored beside the rows that they give, so a resettle works the intervals out again from whole data.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final

import attrs
import polars as pl

from trueup.ingest.convert import apply_checks
from trueup.ingest.diagnostics import Cause, Diagnostics
from trueup.schema import calendar
from trueup.schema.columns import MILLION
from trueup.schema.table import LINE, SOURCE, Cells, Check, Fault, Regrid, Table
from trueup.store.store import Store

PERIOD: Final = "_period"
"""An extra column of the rows that are fixed periods: their seconds."""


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
        marked = periods.with_columns(_overlaps=overlaps.fill_null(False), _other=pl.struct(SOURCE, LINE).shift(1))

        def cause(row: Mapping[str, Any]) -> str:
            other = self.diagnostics.where(*row["_other"].values())
            return f"is a period of {row[PERIOD] // 60} minutes that overlaps a shorter one, in {other}"

        fix = "Give each moment in one file only, or correct grid_minutes in the layout."
        self._reject(marked.filter("_overlaps"), cause, fix)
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
        text = f"Periods that end in no interval of {self.regrid.onto.name} cannot be settled"
        self.diagnostics.note_rows(f"{text}; their rows count as missing", unpriced, lasts=False)
        intervals = self._not_given(self._combine(pieces, values), given)
        checks = [functools.partial(_spanning, check) for check in self.table.checks]
        whole = apply_checks(self.table, checks, intervals.filter("_is_whole"), self.diagnostics)
        whole = whole.select(*self.table.key_names, *values, SOURCE, LINE)
        rows = pl.concat([given, whole, unpriced], how="diagonal")
        self._report_partial(intervals.filter(~pl.col("_is_whole")), rows)
        return rows

    def _on_their_grid(self, periods: pl.DataFrame) -> pl.DataFrame:
        is_off = pl.col(self._end) % pl.col(PERIOD) != 0

        def cause(row: Mapping[str, Any]) -> str:
            return f"{calendar.iso(row[self._end])} is not the end of a period on a {row[PERIOD] // 60}-minute grid"

        fix = "Correct the time. If the rows are real intervals already, take grid_minutes out of the layout."
        self._reject(periods.filter(is_off), cause, fix)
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
        fix = f"Give corrections on the stored grid, or all of the table again with --replace {self.table.name}."
        self._reject(cut, "revises only part of a longer period of the stored run", fix)
        return pl.concat([old, new])

    def _pieces(self, periods: pl.DataFrame) -> pl.DataFrame:
        """A row for each period and real interval that overlap, in order, with the seconds that they share."""
        register, onto, found = self.table.within, self.regrid.onto, []
        assert register is not None
        owners = self.store.read(register)
        places = owners[register.key[0].name], register.cells(owners, self.regrid.place)
        placed = periods.with_columns(_place=periods[self._owner].replace_strict(*places, default=None))
        for (place,), own in placed.group_by("_place", maintain_order=True):
            real = self.store.read(onto, [place] if place else [])
            ends = real[onto.key_names[1]]
            starts = ends - onto.cells(real, self.regrid.seconds) // MILLION
            first = ends.search_sorted(own[self._end] - own[PERIOD], side="right")
            own = own.with_columns(_real=pl.int_ranges(first, starts.search_sorted(own[self._end], side="left")))
            own = own.explode("_real", empty_as_null=False)
            found.append(own.with_columns(_interval_start=starts[own["_real"]], _interval_end=ends[own["_real"]]))
        shared_start = pl.max_horizontal("_interval_start", pl.col(self._end) - pl.col(PERIOD))
        return pl.concat(found).with_columns(_shared=pl.min_horizontal("_interval_end", self._end) - shared_start)

    def _combine(self, pieces: pl.DataFrame, values: Sequence[str]) -> pl.DataFrame:
        """A row for each real interval. A value that one of its periods lacks is null."""
        shared, seconds = pl.col("_shared").cast(pl.Int128), pl.col("_interval_end") - pl.col("_interval_start")
        mean, share = (shared, pl.col("_seconds")), (shared * (calendar.HOUR // pl.col(PERIOD)), pl.lit(calendar.HOUR))
        weights = dict.fromkeys(self.regrid.means, mean) | dict.fromkeys(self.regrid.shares, share)
        summed = [name for name in values if name in weights]
        pieces = pieces.with_columns(*(pl.col(name) * weights[name][0] for name in summed), _seconds=seconds)
        intervals = pieces.group_by(self._owner, pl.col("_interval_end").alias(self._end), maintain_order=True).agg(
            *(pl.when(pl.col(name).null_count() == 0).then(pl.sum(name)) for name in summed),
            *((pl.col(name).count() > 0).alias(f"_has {name}") for name in summed),
            pl.col(*(name for name in values if name not in weights), "_seconds").last(),
            # A row points to the period in which it ends, unless only an earlier one was revised.
            pl.col(SOURCE, LINE).sort_by(self._is_new, maintain_order=True).last(),
            _is_whole=pl.sum("_shared") == pl.last("_seconds"),
            _is_all_new=self._is_new.all(),
        )
        for name in summed:
            text = f"{name} was taken as not given in real intervals that span a period in which it is blank"
            blank = intervals.filter("_is_whole", f"_has {name}", pl.col(name).is_null())
            self.diagnostics.note_rows(text, blank, "interval", lasts=False)
        return intervals.with_columns(_divide(pl.col(name), weights[name][1]).alias(name) for name in summed)

    def _not_given(self, intervals: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
        """Leave out the intervals that a given row stands for. New periods replace a stored row only whole."""
        key = self.table.key_names
        is_all_new = pl.col("_is_whole") & pl.col("_is_all_new")
        in_doubt = intervals.filter(~is_all_new)
        partly_revised = in_doubt.filter(self._is_new).join(given.filter(~self._is_new), on=key, how="semi")
        partly_revised = partly_revised.join(given.filter(self._is_new), on=key, how="anti")

        cause = "revises only part of the real interval that it lies in, which the stored run was given as one row"
        self._reject(partly_revised, cause, "Give every period of that interval, or the interval itself.")
        return pl.concat([intervals.filter(is_all_new), in_doubt.join(given, on=key, how="anti")])

    def _report_partial(self, partial: pl.DataFrame, rows: pl.DataFrame) -> None:
        """An interval without a row is a missing input. An hour with none would pass for offline, so it is refused."""
        hour = ((pl.col(self._end) - 1) // calendar.HOUR).alias("_hour")
        text = "Real intervals that the periods cover only in part were left without a row; their rows count as missing"
        self.diagnostics.note_rows(text, partial, "interval", lasts=False)
        if partial.is_empty() or self.table.name in self.diagnostics.damaged:
            return
        unseen = partial.with_columns(hour).join(rows.select(self._owner, hour), on=[self._owner, "_hour"], how="anti")
        fix = "Give every period of the hour, or none if the hour was offline."
        self._reject(unseen, "has periods missing beside it", fix)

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

    def _reject(self, rows: pl.DataFrame, cause: Cause, fix: str) -> None:
        self.diagnostics.reject(rows, self._end, cause, fix, self.table)


def _spanning(check: Check, cells: Cells) -> Iterator[Fault]:
    """Periods that each pass a table's check can still add up to a row that does not."""
    for fault in check(cells):
        fix = f"{fault.cure} A value must be in every period that the interval spans."
        yield attrs.evolve(fault, cause=f"{fault.cause}, in the real interval that it lies in", cure=fix)


def _divide(numerator: pl.Expr, denominator: pl.Expr) -> pl.Expr:
    """The nearest whole number, with a half rounded away from zero."""
    size = ((numerator.abs() * 2 + denominator) // (denominator * 2)).cast(pl.Int64)
    return pl.when(numerator < 0).then(-size).otherwise(size)
