"""What a run's totals leave out of the bill: settlements that its inputs call for, and what no plugin covers.

It is worked out when it is asked for, so that a stored run is also judged by the plugins that came after it.
"""

import datetime as dt
import functools
from collections.abc import Collection, Iterator, Sequence

import attrs
import polars as pl

from trueup.engine.activity import activity_tables
from trueup.engine.needs import why_tables_lack
from trueup.formula.grains import MONTH
from trueup.registry.dated import Days
from trueup.registry.not_covered import NotCovered
from trueup.registry.registry import Registry
from trueup.registry.settlement import Settlement, tables_used
from trueup.runs.manifest import Manifest
from trueup.runs.records import Unsettled
from trueup.schema.table import Table
from trueup.store.store import Store
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import plugin_defaults

_NOT_ASKED_FOR = "left out by --only"
_NOT_IN_RUN = "not among the settlements that this run was made with: `resettle --add` adds them"


@attrs.frozen
class MissingSettlement:
    """A settlement that the inputs call for, but that has no lines on some `days`, or on any if that is empty."""

    settlement: str
    days: tuple[Days, ...]
    why: str


@attrs.frozen(slots=False)
class Coverage:
    """Judges a run from its manifest and its store's index. Tables go by name, whichever plugin declared them."""

    _manifest: Manifest
    _store: Store
    _registry: Registry

    def missing_settlements(self) -> list[MissingSettlement]:
        """What was not settled though the inputs call for it, and then what the run never tried to settle."""
        found = [missing for entry in self._manifest.unsettled if (missing := self._as_missing(entry))]
        return [*found, *self._never_tried()]

    def not_covered(self) -> list[str]:
        """The charges and payments that the inputs call for, and that no plugin settles."""
        declared = self._registry.not_covered
        found = (each.what for each in declared if any(self._calls_for(each, table) for table in each.tables))
        return list(dict.fromkeys(found))

    @functools.cached_property
    def _rules(self) -> Rules:
        """The run's rules. A settlement that its tariff never knew has its plugin's dates."""
        tariff = self._manifest.tariff
        variants = {**plugin_defaults(self._registry).variants, **tariff.variants}
        return Rules(self._registry, attrs.evolve(tariff, variants=variants))

    def _as_missing(self, entry: Unsettled) -> MissingSettlement | None:
        """An entry of `unsettled`, unless it does not concern these inputs. Without its plugin, it is taken to."""
        name, settlement = entry.settlement, self._registry.settlements.get(entry.settlement)
        did_not_exist = entry.reason == "did not exist"
        why = f"did not exist then: {entry.detail}" if did_not_exist and entry.days else entry.detail
        missing = MissingSettlement(name, entry.days, why)
        if settlement is None or name in self._manifest.request.only:
            return missing
        if did_not_exist:
            return missing if any(map(self._has_rows, self._own_tables(settlement))) else None
        if self._has_its_tables(settlement):
            return missing
        return MissingSettlement(name, (), why) if self._is_called_for(settlement) else None

    def _never_tried(self) -> Iterator[MissingSettlement]:
        only, known = self._manifest.request.only, self._manifest.tariff.codes
        for name, settlement in sorted(self._registry.settlements.items()):
            was_tried = name in only if only else name in known
            if not was_tried and self._is_called_for(settlement):
                yield MissingSettlement(name, (), _NOT_ASKED_FOR if name in known else _NOT_IN_RUN)

    def _has_its_tables(self, settlement: Settlement) -> bool:
        activity = activity_tables(self._rules, settlement)
        has_activity = not activity or any(map(self._store.has, activity))
        days = self._rules.changes_in(self._manifest.request.days)
        return has_activity and not why_tables_lack(self._rules, settlement, self._store, days)

    def _own_tables(self, settlement: Settlement) -> set[Table]:
        """The tables that a settlement needs, and that no other which runs has a use for."""
        others = [other for other in self._registry.settlements.values() if other is not settlement]
        variants = [variant for other in others for variant in self._rules.variants_run(other)]
        return set(settlement.usual_tables).difference(*map(tables_used, variants))

    def _is_called_for(self, settlement: Settlement) -> bool:
        ranges = [selection.days for selection in self._rules.timeline(settlement)]
        return self._has_activity(settlement, activity_tables(self._rules, settlement), ranges)

    def _has_activity(self, settlement: Settlement, activity: Sequence[Table], in_force: Sequence[Days]) -> bool:
        """Whether its entities have rows, or a table calls for it, on a day asked for on which it is in force."""
        entity, rules_as_of = settlement.entity, self._manifest.tariff.rules_as_of
        tables = [table for table in activity if entity.has_timed_rows_in(table)] or list(activity)
        tables += settlement.called_for_by
        if entity.term and entity.register:
            tables.append(entity.register)
        asked = self._manifest.request.days
        if settlement.per is MONTH and asked.first:
            asked = Days(asked.first.replace(day=1), asked.last)
        days = (rules_as_of or day for table in tables for day in self._days_of(table) if day in asked)
        return any(day in each for day in days for each in in_force)

    def _days_of(self, table: Table) -> Collection[dt.date]:
        """The days on which a table has rows. One without times, such as a register, has every day of the inputs."""
        if not self._has_rows(table):
            return set()
        return self._store.days(table) or self._every_day

    @functools.cached_property
    def _every_day(self) -> set[dt.date]:
        days = set[dt.date]().union(*(table.every_day for table in self._store.contents.tables.values()))
        return days | {day for entry in self._manifest.unsettled for each in entry.days if (day := each.first)}

    def _has_rows(self, table: Table) -> bool:
        return any(part.owners for part in self._store.stored(table.name).parts)

    def _calls_for(self, charges: NotCovered, table: Table) -> bool:
        """It reads one column at most. A part that cannot be read may have anything, so it counts."""
        if not charges.column:
            return self._has_rows(table)
        column = pl.col(charges.column)
        scans = (self._store.scan(part) for part in self._store.stored(table.name).parts if part.owners)
        try:
            found = (rows.select(column) for rows in scans if charges.column in rows.collect_schema())
            counts = column.is_in(charges.values) if charges.values else column > 0
            return any(rows.filter(counts).head(1).collect().height for rows in found)
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return True
