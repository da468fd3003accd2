"""Two results lined up. Each part of the comparison is worked out when it is first asked for."""

import functools
from collections.abc import Iterator

import attrs
import polars as pl

from trueup.delta.cells import changed_cells
from trueup.delta.lines import changed_lines
from trueup.delta.rule_changes import code_changes, rule_changes
from trueup.delta.unknown import missing_lines, why_not_settled
from trueup.errors import counted
from trueup.runs.ledger import KEY
from trueup.scenarios.outcome import Result
from trueup.schema import calendar


@attrs.frozen(slots=False)
class Delta:
    """Two runs; or a run and a scenario that was settled from it; or two scenarios that were settled together."""

    before: Result
    after: Result

    @functools.cached_property
    def lines(self) -> pl.DataFrame:
        """The lines that differ: their key, `before`, `after` and `change`. A side with no line has 0."""
        return changed_lines(self.before, self.after)

    @functools.cached_property
    def cells(self) -> pl.DataFrame:
        """The input cells that differ, in the columns of `cells.CHANGES`."""
        return changed_cells(self.after.registry.tables.values(), self.before.store, self.after.store)

    @functools.cached_property
    def rule_changes(self) -> list[str]:
        """How the variants, values and bill codes differ on the days that were settled."""
        return list(rule_changes(self.before, self.after, self.lines))

    @functools.cached_property
    def only_before(self) -> list[str]:
        """What `before` settled and `after` did not. Those lines have not moved: one of their amounts is unknown."""
        return list(self._only_in(self.before, self.after, "before"))

    @functools.cached_property
    def only_after(self) -> list[str]:
        return list(self._only_in(self.after, self.before, "after"))

    @functools.cached_property
    def complete_in_one(self) -> dict[str, str]:
        """The tables that only one side was told are complete, with "first" or "second". Format 1 was never told."""
        old, new = self.before.manifest, self.after.manifest
        if 1 in (old.format_version, new.format_version):
            return {}
        first = old.inputs.complete
        return {name: "first" if name in first else "second" for name in sorted(first ^ new.inputs.complete)}

    def differences(self) -> Iterator[str]:
        """All that differs but the lines, in sentences."""
        old, new = self.before.manifest, self.after.manifest
        for (table,), cells in self.cells.group_by("table", maintain_order=True):
            rows = cells.unique(["old_source", "old_line", "new_source", "new_line"])
            added, removed = (rows[f"{side}_source"].null_count() for side in ("old", "new"))
            counts = {"changed": rows.height - added - removed, "added": added, "removed": removed}
            yield f"{table}: " + ", ".join(f"{counted(n, 'row')} {verb}" for verb, n in counts.items() if n)
        for name in sorted({*old.inputs.tables, *new.inputs.tables} - self.after.registry.tables.keys()):
            if old.inputs.tables.get(name) != new.inputs.tables.get(name):
                yield f"{name} may differ, but its rows cannot be compared without the plugin that reads it"
        yield from (f"{name} is complete in the {which} run only" for name, which in self.complete_in_one.items())
        if old.tariff.rules_as_of != new.tariff.rules_as_of:
            now, before = (tariff.rules_as_of or "each day" for tariff in (new.tariff, old.tariff))
            yield f"rules as of {now} in place of {before}"
        if old.tariff.known_on != new.tariff.known_on:
            now, before = (f"on {tariff.known_on}" if tariff.known_on else "now" for tariff in (new.tariff, old.tariff))
            yield f"rules as known {now} in place of {before}"
        yield from self.rule_changes
        yield from code_changes(old.spans, new.spans)
        if old.request != new.request:
            yield f"the runs were asked for different days or settlements ({old.days}; {new.days})"
        if old.trueup_version != new.trueup_version:
            yield f"trueup {old.trueup_version} to {new.trueup_version}"

    def _only_in(self, one: Result, other: Result, side: str) -> Iterator[str]:
        with_lines = self.lines.filter(pl.col(side) != 0).group_by("settlement").agg(pl.col("operating_day").unique())
        named = set()
        for name, days in with_lines.sort("settlement").rows():
            if alone := [day for day in days if why_not_settled(other.manifest, name, day, one.manifest)]:
                named.add(name)
                yield f"{name} on {calendar.days_text(alone)}"
        gaps = missing_lines(other).join(missing_lines(one), on=KEY, how="anti", nulls_equal=True).sort(KEY)
        for (name,), lines in gaps.filter(~pl.col("settlement").is_in(list(named))).group_by(
            "settlement", maintain_order=True
        ):
            first = lines.row(0, named=True)
            more = f", and {counted(lines.height - 1, 'more line')}" if lines.height > 1 else ""
            yield f"{name} for {first['entity'] or 'all'} on {first['operating_day']}{more} ({first['cause']})"
