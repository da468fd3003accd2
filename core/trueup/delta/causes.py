"""Finds why each line differs between two runs: which inputs, parameters, variant, code or other lines."""

import datetime as dt
import functools
from typing import Final, Literal, TypeAlias, get_args

import attrs
import polars as pl

from trueup.delta.cells import cells_by_table
from trueup.delta.delta import Delta
from trueup.delta.rule_changes import code_version
from trueup.delta.unknown import NO_INPUT, why_not_settled
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.dependencies import settlements_read, variants_behind
from trueup.engine.line_totals import with_groups
from trueup.engine.months import days_of_rules
from trueup.engine.results import LINE_KEY
from trueup.engine.span import Span
from trueup.explain.reads import CELL, CELLS_READ, LINES_READ, cells_read, lines_read
from trueup.formula.grains import MONTH
from trueup.registry.dated import on_day
from trueup.registry.fingerprint import same_code
from trueup.registry.parameters import show_value
from trueup.registry.settlement import tables_used
from trueup.runs.ledger import KEY, in_eastern
from trueup.runs.records import StoredSpan
from trueup.runs.run import Run
from trueup.scenarios.rules_used import later_entry, value_on, variant_on
from trueup.schema import calendar

Side: TypeAlias = Literal["old", "new"]
_MAX_CELLS_IN_CAUSE: Final = 2
_LINE_KEY: Final = [*LINE_KEY, "settlement"]
_GAP_KEY: Final = ["operating_day", "participant", "entity", "settlement"]


@attrs.frozen(slots=False)
class Causes:
    """The `delta` of two runs, with the cause of each changed line."""

    old: Run
    new: Run

    @functools.cached_property
    def delta(self) -> Delta:
        return Delta(self.old, self.new)

    @functools.cached_property
    def changed_lines(self) -> pl.DataFrame:
        return self.delta.lines.with_columns(hour=pl.col("hour_beginning").dt.epoch("s"))

    @functools.cached_property
    def cells_behind(self) -> dict[Side, pl.DataFrame]:
        """The changed cells that each changed line reads, in each run."""
        return {side: self._changed_cells_read(side) for side in get_args(Side)}

    @functools.cached_property
    def lines(self) -> pl.DataFrame:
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
            return (
                f"not settled in the {which} run{variant}: {why_not_settled(run.manifest, settlement, day) or NO_INPUT}"
            )
        runs, causes = (self.old, self.new), []
        if old.variant != new.variant:
            causes.append(f"variant {old.variant} to {new.variant}{later_entry(*runs, settlement, day)}")
        else:
            if not same_code(old.fingerprint, new.fingerprint):
                causes.append(f"plugin code {code_version(old)} to {code_version(new)}")
            for other in new.builds_on:
                first, second = (variant_on(run, other, day) for run in runs)
                if first and second and first != second:
                    causes.append(f"variant {first} to {second} of {other}{later_entry(*runs, other, day)}")
        for name in sorted({*old.parameters, *new.parameters}):
            days = calendar.days_between(day, self._last_day_read(settlement, name, day))
            values = {tuple(value_on(run, name, each) for run in runs): each for each in days}
            causes += [
                f"parameter {name} {show_value(was)} to {show_value(now)}{later_entry(*runs, name, on)}"
                for (was, now), on in values.items()
                if was != now
            ]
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
        sought = cells_by_table(self.delta.cells, side)
        found = [pl.DataFrame(schema={**CELLS_READ, "settlement": pl.String})]
        for span in run.spans if sought and self.changed_lines.height else ():
            name = span.settlement.name
            in_span = pl.col("operating_day").is_between(span.days.earliest, span.days.latest)
            lines = self.changed_lines.filter(in_span, settlement=name)
            for rows in cells_read(span, sought, lines) if lines.height else ():
                found.append(rows.select(*CELLS_READ, settlement=pl.lit(name)).unique())
        keys = ["table", f"{side}_source", f"{side}_line", "column"]
        return pl.concat(found).join(self.delta.cells, left_on=list(CELL), right_on=keys, nulls_equal=True)

    def _input_causes(self) -> pl.DataFrame:
        """For each line that reads changed cells, the first few of them in words.

        A share also reads what the other lines of its period and group read.
        """
        reads = pl.concat(cells.select(*_LINE_KEY, "description") for cells in self.cells_behind.values())
        cells = pl.col("description").unique()
        named, more = (
            cells.sort().head(_MAX_CELLS_IN_CAUSE).str.join("; "),
            cells.len().cast(pl.Int64) - _MAX_CELLS_IN_CAUSE,
        )
        text = pl.format(
            "input {}{}", named, pl.when(more > 0).then(pl.format("; and {} more", more)).otherwise(pl.lit(""))
        )
        own, group = reads.group_by(_LINE_KEY).agg(inputs=text), ["operating_day", "hour", "group"]
        others = self.changed_lines.select(_LINE_KEY).join(own, on=_LINE_KEY, how="anti", nulls_equal=True)
        found = [own]
        for name, span in {span.settlement.name: span for span in self.new.spans if _groupings(span)}.items():
            by = sorted(set.intersection(*_groupings(span)))
            read, lines = (
                with_groups(rows.filter(settlement=name), span.settlement, by, span) for rows in (reads, others)
            )
            found.append(
                lines.join(read.group_by(group).agg(inputs=text), on=group, nulls_equal=True).select(own.columns)
            )
        return pl.concat(found)

    def _line_causes(self) -> pl.DataFrame:
        """For each line that reads other settlements' lines, those of them that changed too."""
        found = [pl.DataFrame(schema={**LINES_READ, "settlement": pl.String})]
        for run in (self.old, self.new) if self.changed_lines.height else ():
            for span in (span for span in run.spans if settlements_read(span.rules, span.settlement)):
                lines = self.changed_lines.filter(settlement=span.settlement.name)
                if lines.height:
                    read = lines_read(span, lines)
                    found.append(read.with_columns(settlement=pl.lit(span.settlement.name)))
        changes = self.changed_lines.select("change", other="settlement", other_day="operating_day", other_hour="hour")
        read, day, hour = pl.concat(found).unique(), pl.col("other_day"), pl.col("other_hour")
        matched = [
            read.filter(which).join(changes.group_by(on).agg(pl.col("change").sum()), on=on)
            for which, on in (
                (day.is_null(), ["other"]),
                (day.is_not_null() & hour.is_null(), ["other", "other_day"]),
                (hour.is_not_null(), ["other", "other_day", "other_hour"]),
            )
        ]
        sums = pl.concat(matched).group_by(*_LINE_KEY, "other").agg(pl.col("change").sum()).sort("other")
        cause = pl.format("the lines of {} changed by {}", "other", "change")
        return sums.group_by(_LINE_KEY).agg(others=cause.str.join("; "))

    def _fallback_cause(self, settlement: str) -> str:
        """For a line that reads no changed cell. An added or removed row can still move a share of a total."""
        variants = list(self.new.registry.variants.get(settlement, {}).values())
        if variants:
            variants += variants_behind(self.new.explainer.rules, variants[0].settlement)
        used = {table.name for variant in variants for table in tables_used(variant)}
        changed = {*self.delta.cells["table"], *self.delta.complete_in_one}
        if used:
            changed &= used
        if changed:
            return f"input {', '.join(sorted(changed))}"
        return next(self.delta.differences(), "the engine's code")


def _groupings(span: Span) -> list[set[str]]:
    """What each of a span's totals over entities is grouped by."""
    return [set(node.by) for node in span.bound.market_nodes if node.terms] if isinstance(span, ColumnSpan) else []


def _span_on(run: Run, settlement: str, day: dt.date) -> StoredSpan | None:
    return on_day((span for span in run.manifest.spans if span.settlement == settlement), day)
