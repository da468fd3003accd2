"""The lines in which two runs differ, each with its cause."""

from __future__ import annotations

import datetime as dt
import functools
import os
from collections.abc import Iterator
from decimal import Decimal
from typing import Final

import attrs
import polars as pl

from trueup.engine.months import days_of_rules
from trueup.engine.results import LINE_KEY
from trueup.engine.span import CELL, CELLS_READ
from trueup.errors import counted
from trueup.jobs.changes import changed_cells, sought_in
from trueup.registry.dated import on_day
from trueup.registry.fingerprint import same_code
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry
from trueup.registry.settlement import tables_used
from trueup.runs.ledger import KEY, TOTAL, apart_from, changes_between, in_eastern
from trueup.runs.records import StoredSpan
from trueup.runs.run import Run, open_run, total_of
from trueup.schema import calendar

NAMED_CELLS: Final = 2


@attrs.frozen
class Diff:
    """`lines` has the ledger's key, `before`, `after`, `change` and `cause`. `differences` sums up what changed."""

    before: Run
    after: Run
    lines: pl.DataFrame
    differences: list[str]
    notices: list[str] = attrs.Factory(list)

    @property
    def change(self) -> Decimal:
        """The net change, without any participant that stands for a whole market."""
        return total_of(
            apart_from([*self.before.manifest.aggregates, *self.after.manifest.aggregates], self.lines), "change"
        )


def diff(
    before: Run | str | os.PathLike[str], after: Run | str | os.PathLike[str], *, registry: Registry | None = None
) -> Diff:
    """The lines that differ between two runs, and why: which inputs, parameters, variant or plugin code."""
    pair = RunPair(open_run(before, registry=registry), open_run(after, registry=registry))
    for run in (pair.old, pair.new):
        run.store.verify_all()  # parts that both runs list as the same are otherwise never opened
    return pair.diff()


@attrs.frozen(slots=False)
class RunPair:
    """Two runs, and what differs between them."""

    old: Run
    new: Run

    @functools.cached_property
    def cells(self) -> pl.DataFrame:
        return changed_cells(self.new.registry.tables.values(), self.old.store, self.new.store)

    def diff(self) -> Diff:
        lines = self._changed_lines().with_columns(hour=pl.col("hour_beginning").dt.epoch("s"))
        days = lines.select("settlement", "operating_day").unique(maintain_order=True)
        rules = [self._rule_causes(settlement, day) for settlement, day in days.iter_rows()]
        lines = lines.join(
            days.with_columns(rules=pl.Series(rules, dtype=pl.String)), on=days.columns, maintain_order="left"
        )
        lines = lines.join(
            self._input_causes(lines), on=[*LINE_KEY, "settlement"], how="left", nulls_equal=True, maintain_order="left"
        )
        lines = lines.join(
            self._gaps(), on=["operating_day", "participant", "entity", "settlement"], how="left", maintain_order="left"
        )
        cause = pl.concat_str("gap", "rules", "inputs", separator="; ", ignore_nulls=True).replace("", None)
        fallback = {name: self._last_resort(name) for name in lines["settlement"].unique()}
        cause = cause.fill_null(pl.col("settlement").replace_strict(fallback, return_dtype=pl.String))
        return Diff(
            self.old,
            self.new,
            in_eastern(lines.select(*KEY, "before", "after", "change", cause=cause)),
            list(self._differences()),
        )

    def _changed_lines(self) -> pl.DataFrame:
        """A month at a time, so that two large ledgers are never held whole."""
        amount = pl.col("amount").cast(TOTAL)
        scans = self.old.scan().select(*KEY, before=amount), self.new.scan().select(*KEY, after=amount)
        month = pl.col("operating_day").dt.month_start()
        months = sorted({first for scan in scans for first in scan.select(month.unique()).collect().to_series()})
        bounds = [
            pl.col("operating_day").is_between(first, first + dt.timedelta(31)) & (month == first) for first in months
        ]
        return pl.concat(
            [changes_between(*(scan.filter(bound) for scan in scans)) for bound in bounds or [pl.lit(False)]]
        )

    def _rule_causes(self, settlement: str, day: dt.date) -> str | None:
        old, new = _span_on(self.old, settlement, day), _span_on(self.new, settlement, day)
        if old is None or new is None:
            which, run = ("first", self.old) if old is None else ("second", self.new)
            variant = "".join(f" (variant {span.variant})" for span in (old, new) if span)
            return f"not settled in the {which} run{variant}: {_why_unsettled(run, settlement, day)}"
        tariffs, causes = (self.old.manifest.tariff, self.new.manifest.tariff), []
        if old.variant != new.variant:
            causes.append(f"variant {old.variant} to {new.variant}")
        elif not same_code(old.fingerprint, new.fingerprint):
            causes.append(f"plugin code {_code(old)} to {_code(new)}")
        for other in new.builds_on if old.variant == new.variant else ():
            chosen = [on_day(tariff.variants.get(other, ()), tariff.rules_as_of or day) for tariff in tariffs]
            if chosen[0] and chosen[1] and chosen[0].variant != chosen[1].variant:
                causes.append(f"variant {chosen[0].variant} to {chosen[1].variant} of {other}")
        days = list(calendar.days_between(day, self._last_day_of_rules(settlement, day)))
        for name in sorted({*old.parameters, *new.parameters}):
            values = dict.fromkeys(tuple(tariff.value(name, each) for tariff in tariffs) for each in days)
            causes += [f"parameter {name} {show_value(was)} to {show_value(now)}" for was, now in values if was != now]
        return "; ".join(causes) or None

    def _last_day_of_rules(self, name: str, day: dt.date) -> dt.date:
        settlement = self.new.registry.settlements.get(name)
        return days_of_rules(settlement, day).latest if settlement else day

    def _gaps(self) -> pl.DataFrame:
        rows = {
            (gap.day, gap.participant, gap.entity, gap.settlement): f"a gap in the {which} run, not a zero"
            for run, which in ((self.old, "first"), (self.new, "second"))
            for gap in run.gaps
        }
        schema = {"operating_day": pl.Date, **dict.fromkeys(("participant", "entity", "settlement", "gap"), pl.String)}
        return pl.DataFrame([(*key, text) for key, text in rows.items()], schema=schema, orient="row")

    def read_by(self, run: Run, side: str, lines: pl.DataFrame | None) -> pl.DataFrame:
        """The changed cells that some lines of one run read, or any of its lines."""
        sought, found = sought_in(self.cells, side), [pl.DataFrame(schema={**CELLS_READ, "settlement": pl.String})]
        for span in run.spans if sought else ():
            name, own = span.settlement.name, None
            if lines is not None:
                own = lines.filter(
                    pl.col("operating_day").is_between(span.days.earliest, span.days.latest), settlement=name
                )
            if own is None or own.height:
                for rows in span.cells_read(run.store, sought, own):
                    found.append(rows.select(*CELLS_READ, settlement=pl.lit(name)).unique())
        keys = ["table", f"{side}_source", f"{side}_line", "column"]
        return pl.concat(found).join(self.cells, left_on=list(CELL), right_on=keys, nulls_equal=True)

    def _input_causes(self, lines: pl.DataFrame) -> pl.DataFrame:
        keys = [*LINE_KEY, "settlement"]
        reads = [
            self.read_by(run, side, lines).select(*keys, "what") for run, side in ((self.old, "old"), (self.new, "new"))
        ]
        more = pl.len() - NAMED_CELLS
        named = pl.col("what").sort().head(NAMED_CELLS).str.join("; ")
        text = pl.format(
            "input {}{}",
            named,
            pl.when(pl.len() > NAMED_CELLS).then(pl.format("; and {} more", more)).otherwise(pl.lit("")),
        )
        return pl.concat(reads).unique().group_by(keys).agg(inputs=text)

    def _last_resort(self, settlement: str) -> str:
        """For a line that reads no changed cell: a row that came or went can move what it is a share of."""
        variants = self.new.registry.variants.get(settlement, {}).values()
        used = {table.name for variant in variants for table in tables_used(variant)}
        changed = sorted(set(self.cells["table"]) & used if used else set(self.cells["table"]))
        if changed:
            return f"input {', '.join(changed)}"
        return next(self._differences(), "the engine's code")

    def _differences(self) -> Iterator[str]:
        old, new = self.old.manifest, self.new.manifest
        for (table,), cells in self.cells.group_by("table", maintain_order=True):
            rows = cells.unique(["old_source", "old_line", "new_source", "new_line"])
            added, removed = (rows[f"{side}_source"].null_count() for side in ("old", "new"))
            counts = {"changed": rows.height - added - removed, "added": added, "removed": removed}
            yield f"{table}: " + ", ".join(f"{counted(n, 'row')} {verb}" for verb, n in counts.items() if n)
        for name in sorted({*old.inputs.tables, *new.inputs.tables} - self.new.registry.tables.keys()):
            if old.inputs.tables.get(name) != new.inputs.tables.get(name):
                yield f"{name} may differ, but its rows cannot be compared without the plugin that reads it"
        if old.tariff.rules_as_of != new.tariff.rules_as_of:
            now, before = (tariff.rules_as_of or "each day" for tariff in (new.tariff, old.tariff))
            yield f"rules as of {now} in place of {before}"
        yield from new.tariff.differences(old.tariff)
        earlier = {(span.settlement, span.variant): span for span in old.spans}
        for key, span in {(span.settlement, span.variant): span for span in new.spans}.items():
            was = earlier.get(key, span)
            if (was.plugin, was.version) != (span.plugin, span.version) or not same_code(
                was.fingerprint, span.fingerprint
            ):
                yield f"plugin code of {span.settlement}: {_code(was)} to {_code(span)}"
        if old.request != new.request:
            yield f"the runs were asked for different days or settlements ({old.days}; {new.days})"
        if old.trueup_version != new.trueup_version:
            yield f"trueup {old.trueup_version} to {new.trueup_version}"


def _span_on(run: Run, settlement: str, day: dt.date) -> StoredSpan | None:
    return on_day((span for span in run.manifest.spans if span.settlement == settlement), day)


def _why_unsettled(run: Run, settlement: str, day: dt.date) -> str:
    request = run.manifest.request
    if day not in request.days or settlement not in (request.only or [settlement]):
        return "it was not asked for"
    entries = [entry for entry in run.unsettled if entry.settlement == settlement]
    reasons = (entry.detail for entry in entries if not entry.days or any(day in days for days in entry.days))
    return next(reasons, "it had no input then, or its plugin was left out")


def _code(span: StoredSpan) -> str:
    return f"{span.plugin} {span.version} ({span.fingerprint})"
