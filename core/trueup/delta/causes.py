"""Finds why each line differs between two runs: which inputs, parameters, variant, code or other lines."""

import datetime as dt
import functools
from collections.abc import Iterator
from typing import Final, Literal, TypeAlias, get_args

import attrs
import polars as pl

from trueup.delta.cells import cells_by_table, changed_cells
from trueup.delta.lines import changed_lines
from trueup.engine.dependencies import variants_behind
from trueup.engine.months import days_of_rules
from trueup.engine.results import LINE_KEY
from trueup.engine.span import CELL, CELLS_READ, LINES_READ
from trueup.errors import counted
from trueup.formula.grains import MONTH
from trueup.jobs.comparable_tariff import comparable_tariff
from trueup.registry.dated import on_day
from trueup.registry.fingerprint import same_code
from trueup.registry.parameters import show_value
from trueup.registry.settlement import tables_used
from trueup.runs.known_lines import spans_on_ledger
from trueup.runs.ledger import KEY, in_eastern
from trueup.runs.records import StoredSpan
from trueup.runs.run import Run
from trueup.schema import calendar
from trueup.tariffs.tariff import Tariff

Side: TypeAlias = Literal["old", "new"]
_MAX_CELLS_IN_CAUSE: Final = 2
_MAX_PLUGINS_LISTED: Final = 4
_LINE_KEY: Final = [*LINE_KEY, "settlement"]
_GAP_KEY: Final = ["operating_day", "participant", "entity", "settlement"]


@attrs.frozen(slots=False)
class RunPair:
    """Finds the lines and the input cells in which two runs differ, and the cause of each changed line."""

    old: Run
    new: Run

    @functools.cached_property
    def tariffs(self) -> tuple[Tariff, Tariff]:
        """The old and the new tariff, made comparable where only one of them knows a name."""
        return comparable_tariff(self.old, self.new), comparable_tariff(self.new, self.old)

    @functools.cached_property
    def changed_cells(self) -> pl.DataFrame:
        return changed_cells(self.new.registry.tables.values(), self.old.store, self.new.store)

    @functools.cached_property
    def changed_lines(self) -> pl.DataFrame:
        return changed_lines(self.old, self.new).with_columns(hour=pl.col("hour_beginning").dt.epoch("s"))

    @functools.cached_property
    def cells_behind(self) -> dict[Side, pl.DataFrame]:
        """The changed cells that each changed line reads, in each run."""
        return {side: self._changed_cells_read(side) for side in get_args(Side)}

    def lines_with_causes(self) -> pl.DataFrame:
        """The changed lines as `Diff.lines` has them."""
        lines = self.changed_lines
        days = lines.select("settlement", "operating_day").unique(maintain_order=True)
        rules = [self._rule_causes(settlement, day) for settlement, day in days.iter_rows()]
        days = days.with_columns(rules=pl.Series(rules, dtype=pl.String))
        lines = (
            lines.join(days, on=["settlement", "operating_day"], maintain_order="left")
            .join(self._input_causes(), on=_LINE_KEY, how="left", nulls_equal=True, maintain_order="left")
            .join(self._line_causes(), on=_LINE_KEY, how="left", nulls_equal=True, maintain_order="left")
            .join(self._gaps(), on=_GAP_KEY, how="left", maintain_order="left")
        )
        cause = pl.concat_str("gap", "rules", "others", "inputs", separator="; ", ignore_nulls=True).replace("", None)
        fallback = {name: self._fallback_cause(name) for name in lines["settlement"].unique()}
        cause = cause.fill_null(pl.col("settlement").replace_strict(fallback, return_dtype=pl.String))
        return in_eastern(lines.select(*KEY, "before", "after", "change", cause=cause))

    def _rule_causes(self, settlement: str, day: dt.date) -> str | None:
        """How the rules of a settlement differ on a day: in its variant, its plugin's code or its parameters."""
        old, new = _span_on(self.old, settlement, day), _span_on(self.new, settlement, day)
        if old is None or new is None:
            which, run = ("first", self.old) if old is None else ("second", self.new)
            variant = "".join(f" (variant {span.variant})" for span in (old, new) if span)
            return f"not settled in the {which} run{variant}: {_why_unsettled(run, settlement, day)}"
        tariffs, causes = self.tariffs, []
        if old.variant != new.variant:
            causes.append(f"variant {old.variant} to {new.variant}")
        else:
            if not same_code(old.fingerprint, new.fingerprint):
                causes.append(f"plugin code {_code_version(old)} to {_code_version(new)}")
            for other in new.builds_on:
                first, second = (on_day(each.variants.get(other, ()), each.rules_as_of or day) for each in tariffs)
                if first and second and first.variant != second.variant:
                    causes.append(f"variant {first.variant} to {second.variant} of {other}")
        for name in sorted({*old.parameters, *new.parameters}):
            days = calendar.days_between(day, self._last_day_read(settlement, name, day))
            values = dict.fromkeys(tuple(tariff.value(name, each) for tariff in tariffs) for each in days)
            causes += [f"parameter {name} {show_value(was)} to {show_value(now)}" for was, now in values if was != now]
        return "; ".join(causes) or None

    def _last_day_read(self, settlement: str, parameter: str, day: dt.date) -> dt.date:
        """The last day whose value of a parameter counts for a line that is dated on a day."""
        registry = self.new.registry
        registered, declared = registry.settlements.get(settlement), registry.parameters.get(parameter)
        if registered is None:
            return day
        if registered.per is MONTH and declared and declared.read_each_day:
            return calendar.month_end(day)
        return days_of_rules(registered, day).latest

    def _gaps(self) -> pl.DataFrame:
        rows = {
            (gap.day, gap.participant, gap.entity, gap.settlement): f"a gap in the {which} run, not a zero"
            for run, which in ((self.old, "first"), (self.new, "second"))
            for gap in run.gaps
        }
        schema = {"operating_day": pl.Date, **dict.fromkeys(("participant", "entity", "settlement", "gap"), pl.String)}
        return pl.DataFrame([(*key, text) for key, text in rows.items()], schema=schema, orient="row")

    def _changed_cells_read(self, side: Side) -> pl.DataFrame:
        run = self.old if side == "old" else self.new
        sought = cells_by_table(self.changed_cells, side)
        found = [pl.DataFrame(schema={**CELLS_READ, "settlement": pl.String})]
        for span in spans_on_ledger(run) if sought and self.changed_lines.height else ():
            name = span.settlement.name
            in_span = pl.col("operating_day").is_between(span.days.earliest, span.days.latest)
            lines = self.changed_lines.filter(in_span, settlement=name)
            for rows in span.cells_read(run.store, sought, lines) if lines.height else ():
                found.append(rows.select(*CELLS_READ, settlement=pl.lit(name)).unique())
        keys = ["table", f"{side}_source", f"{side}_line", "column"]
        return pl.concat(found).join(self.changed_cells, left_on=list(CELL), right_on=keys, nulls_equal=True)

    def _input_causes(self) -> pl.DataFrame:
        """For each line that reads changed cells, the first few of them in words."""
        reads = [cells.select(*_LINE_KEY, "description") for cells in self.cells_behind.values()]
        named = pl.col("description").sort().head(_MAX_CELLS_IN_CAUSE).str.join("; ")
        and_more = pl.format("; and {} more", pl.len() - _MAX_CELLS_IN_CAUSE)
        rest = pl.when(pl.len() > _MAX_CELLS_IN_CAUSE).then(and_more).otherwise(pl.lit(""))
        return pl.concat(reads).unique().group_by(_LINE_KEY).agg(inputs=pl.format("input {}{}", named, rest))

    def _line_causes(self) -> pl.DataFrame:
        """For each line that reads other settlements' lines, those of them that changed too."""
        found = [pl.DataFrame(schema={**LINES_READ, "settlement": pl.String})]
        for run in (self.old, self.new) if self.changed_lines.height else ():
            for span in (span for span in spans_on_ledger(run) if span.may_read_lines):
                lines = self.changed_lines.filter(settlement=span.settlement.name)
                if lines.height:
                    read = span.lines_read(run.store, lines)
                    found.append(read.with_columns(settlement=pl.lit(span.settlement.name)))
        by_day = self.changed_lines.group_by(other="settlement", changed_on="operating_day")
        changes = by_day.agg(pl.col("change").sum())
        read = pl.concat(found).unique().join(changes, on="other")
        read = read.filter(pl.col("other_day").is_null() | (pl.col("other_day") == pl.col("changed_on")))
        sums = read.group_by(*_LINE_KEY, "other").agg(pl.col("change").sum()).sort("other")
        cause = pl.format("the lines of {} changed by {}", "other", "change")
        return sums.group_by(_LINE_KEY).agg(others=cause.str.join("; "))

    def _fallback_cause(self, settlement: str) -> str:
        """For a line that reads no changed cell. An added or removed row can still move a share of a total."""
        variants = list(self.new.registry.variants.get(settlement, {}).values())
        if variants:
            variants += variants_behind(self.new.explainer.rules, variants[0].settlement)
        used = {table.name for variant in variants for table in tables_used(variant)}
        changed = {*self.changed_cells["table"], *said_complete_once(self.old, self.new)}
        if used:
            changed &= used
        if changed:
            return f"input {', '.join(sorted(changed))}"
        return next(self.differences(), "the engine's code")

    def differences(self) -> Iterator[str]:
        """What differs between the runs, in sentences."""
        old, new = self.old.manifest, self.new.manifest
        for (table,), cells in self.changed_cells.group_by("table", maintain_order=True):
            rows = cells.unique(["old_source", "old_line", "new_source", "new_line"])
            added, removed = (rows[f"{side}_source"].null_count() for side in ("old", "new"))
            counts = {"changed": rows.height - added - removed, "added": added, "removed": removed}
            yield f"{table}: " + ", ".join(f"{counted(n, 'row')} {verb}" for verb, n in counts.items() if n)
        for name in sorted({*old.inputs.tables, *new.inputs.tables} - self.new.registry.tables.keys()):
            if old.inputs.tables.get(name) != new.inputs.tables.get(name):
                yield f"{name} may differ, but its rows cannot be compared without the plugin that reads it"
        for name, which in said_complete_once(self.old, self.new).items():
            yield f"{name} is complete in the {which} run only"
        if old.tariff.rules_as_of != new.tariff.rules_as_of:
            now, before = (tariff.rules_as_of or "each day" for tariff in (new.tariff, old.tariff))
            yield f"rules as of {now} in place of {before}"
        yield from self.tariffs[1].differences(self.tariffs[0])
        yield from _code_differences(old.spans, new.spans)
        if old.request != new.request:
            yield f"the runs were asked for different days or settlements ({old.days}; {new.days})"
        if old.trueup_version != new.trueup_version:
            yield f"trueup {old.trueup_version} to {new.trueup_version}"


def said_complete_once(old: Run, new: Run) -> dict[str, str]:
    """The tables that only one run was told are complete, each with "first" or "second". Format 1 was never told."""
    first, second = old.manifest.inputs.complete, new.manifest.inputs.complete
    if 1 in (old.manifest.format_version, new.manifest.format_version):
        return {}
    return {name: "first" if name in first else "second" for name in sorted(first ^ second)}


def _span_on(run: Run, settlement: str, day: dt.date) -> StoredSpan | None:
    return on_day((span for span in run.manifest.spans if span.settlement == settlement), day)


def _why_unsettled(run: Run, settlement: str, day: dt.date) -> str:
    request = run.manifest.request
    if day not in request.days or (request.only and settlement not in request.only):
        return "it was not asked for"
    entries = [entry for entry in run.unsettled if entry.settlement == settlement]
    reasons = (entry.detail for entry in entries if not entry.days or any(day in days for days in entry.days))
    return next(reasons, "it had no input then, or its plugin was left out")


def _code_differences(old: list[StoredSpan], new: list[StoredSpan]) -> Iterator[str]:
    """A sentence for each settlement whose code changed; or one for many, as after an upgrade of their package."""
    earlier = {(span.settlement, span.variant): span for span in old}
    by_release: dict[tuple[str, str, str], list[tuple[StoredSpan, StoredSpan]]] = {}
    for key, span in {(span.settlement, span.variant): span for span in new}.items():
        was = earlier.get(key, span)
        if (was.plugin, was.version) != (span.plugin, span.version) or not same_code(was.fingerprint, span.fingerprint):
            by_release.setdefault((span.distribution, was.version, span.version), []).append((was, span))
    for (distribution, before, now), pairs in by_release.items():
        names = list(dict.fromkeys(span.settlement for _, span in pairs))
        if len(names) > _MAX_PLUGINS_LISTED:
            releases = f"{before} to {now}" if before != now else f"{now}, whose files changed"
            yield f"plugin code of {', '.join(names)}: {distribution} {releases}"
        else:
            yield from (f"plugin code of {b.settlement}: {_code_version(a)} to {_code_version(b)}" for a, b in pairs)


def _code_version(span: StoredSpan) -> str:
    return f"{span.plugin} {span.version} ({span.fingerprint})"
