"""Splits the change between two runs into dollars by cause.

From the first run, the second's changed tables are put in one at a time, in order of name, and then its rules. Each
step's change goes to that table, or to the rules. Where two causes act on one line, the later gets their joint effect.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.delta.delta import Delta
from trueup.engine.results import OnMissing
from trueup.errors import InputError, Problem, TariffError
from trueup.registry.fingerprint import same_code
from trueup.runs.folder import ScratchFolder, writing
from trueup.runs.ledger import TOTAL, WHOSE
from trueup.runs.run import Run
from trueup.scenarios.scenario import Scenario, settle_scenarios
from trueup.store.store import Store

RULES: Final = "rules"
SPLIT: Final = pl.Schema({"cause": pl.String(), "participant": pl.String(), "settlement": pl.String(), "change": TOTAL})
ORDER_IS_A_CONVENTION: Final = (
    "Changed tables are put in by order of name, and then the rules. That order is a convention: where two causes act "
    "on one line, another order would share the same total differently."
)


def split_by_cause(old: Run, new: Run, delta: Delta) -> pl.DataFrame:
    """The `change` between two runs, by cause, participant and settlement. It adds up exactly."""
    left, found = _added_up([delta.lines]), [pl.DataFrame(schema=SPLIT)]
    tables, rules_differ = _changed_tables(delta), _rules_differ(old, new)
    if len(tables) > 1 or (tables and rules_differ):
        _require_plugins(new)
        steps = _Steps(old.with_registry(new.registry), new, tables, rules_differ)
        for names, changes in steps.taken():
            found.append(changes.with_columns(cause=pl.lit("+".join(names))))
            left = _added_up([left, _negated(changes)])
        tables = steps.waiting
    last_cause = "+".join([*tables, RULES] if rules_differ or not tables else tables)
    found.append(left.with_columns(cause=pl.lit(last_cause)))
    return pl.concat(rows.select(SPLIT.names()) for rows in found)


@attrs.frozen
class _Trial:
    """The first run with other inputs: its `changes` from the run's own totals, and each gap's place and table."""

    changes: pl.DataFrame
    gaps: set[tuple[str, str, dt.date]]
    tables_lacking_rows: set[str]

    @classmethod
    def of(cls, run: Run, store: Store) -> "_Trial":
        scenario, scratch = attrs.evolve(Scenario.of(run), store=store), ScratchFolder()
        with writing(scratch.path):
            (outcome,) = settle_scenarios(
                [scenario], run.registry, scratch.path, on_missing=OnMissing.REPORT, earlier=run
            )
            changes, execution = _added_up([Delta(run, outcome).lines]), outcome.execution
        scratch.remove()
        tables = {missing_input.table for missing_input in execution.missing_inputs} | {
            missing_inputs.kind.table for missing_inputs in execution.missing_ranges
        }
        return cls(changes, {(gap.settlement, gap.entity, gap.day) for gap in outcome.gaps}, tables)


class _Steps:
    """Puts the second run's tables into the first run. Those that are still `waiting` afterwards are the last step."""

    def __init__(self, old: Run, new: Run, tables: Sequence[str], rules_differ: bool) -> None:
        self._old, self._new, self._rules_differ = old, new, rules_differ
        self._put_in: list[str] = []
        self.waiting = list(tables)
        self._own_gaps = {(gap.settlement, gap.entity, gap.day) for gap in (*old.gaps, *new.gaps)}
        self._trials: dict[frozenset[str], _Trial | None] = {}

    def taken(self) -> Iterator[tuple[list[str], pl.DataFrame]]:
        """Each step's tables and its changes.

        They are measured from the first run as the installed plugins settle it, so a change of code is no table's.
        """
        before = _Trial.of(self._old, self._old.store).changes
        is_reproduced = before.is_empty()
        while self.waiting:
            is_last_cause = is_reproduced and not self._rules_differ
            if len(self.waiting) == 1 and is_last_cause:
                return
            step = self._next_step()
            trial = self._try(step)
            if trial is None or not self._is_whole(step):  # only the second run's rules can settle these tables
                return
            yield step, _added_up([trial.changes, _negated(before)])
            before = trial.changes
            self._put_in += step
            self.waiting = [name for name in self.waiting if name not in step]

    def _next_step(self) -> list[str]:
        """The next table, with the fewest others that leave no missing input beside it."""
        step = self.waiting[:1]
        while not self._is_whole(step) and len(step) < len(self.waiting):
            others, trial = [name for name in self.waiting if name not in step], self._try(step)
            suspects = self._registers_lacking(step) | (trial.tables_lacking_rows if trial else set())
            step = sorted([*step, *([name for name in others if name in suspects] or others)])
        for name in reversed(step[1:]) if len(step) > 2 and self._is_whole(step) else ():
            if self._is_whole(fewer := [other for other in step if other != name]):
                step = fewer
        return step

    def _is_whole(self, step: Collection[str]) -> bool:
        trial = self._try(step)
        return trial is not None and trial.gaps <= self._own_gaps

    def _try(self, step: Collection[str]) -> _Trial | None:
        """The trial with these tables put in too; None if the rows would be refused."""
        names = frozenset([*self._put_in, *step])
        if names not in self._trials:
            try:
                self._trials[names] = None if self._registers_lacking(step) else _Trial.of(self._old, self._mixed(step))
            except (InputError, TariffError):
                self._trials[names] = None
        return self._trials[names]

    def _registers_lacking(self, step: Collection[str]) -> set[str]:
        """The tables that would have rows for an owner whom their register does not list, and those registers."""
        store, found = self._mixed(step), set()
        for table in self._old.registry.tables.values():
            register = table.within
            if register and store.has(register) and store.owners(table).keys() - store.owners(register).keys():
                found |= {table.name, register.name}
        return found

    def _mixed(self, step: Collection[str]) -> Store:
        """The first run's store, with some tables of the second's in place of its own."""
        old, new, names = self._old.store, self._new.store, {*self._put_in, *step}
        tables = {name: table for name, table in old.contents.tables.items() if name not in names}
        for name in names & new.contents.tables.keys():
            parts = [attrs.evolve(part, file=str(new.folder / part.file)) for part in new.stored(name).parts]
            tables[name] = attrs.evolve(new.stored(name), parts=parts)
        sources = max(old.contents.sources, new.contents.sources, key=len)  # no message of a trial is shown
        complete = (old.contents.complete - names) | (new.contents.complete & names)
        return attrs.evolve(old, contents=attrs.evolve(old.contents, tables=tables, sources=sources, complete=complete))


def _negated(changes: pl.DataFrame) -> pl.DataFrame:
    return changes.select(*WHOSE, -pl.col("change"))


def _added_up(changes: list[pl.DataFrame]) -> pl.DataFrame:
    """The sum of some changes for each participant and settlement, in order, where it is not zero."""
    rows = pl.concat(each.select(*WHOSE, pl.col("change").cast(TOTAL)) for each in changes)
    return rows.group_by(WHOSE).agg(pl.col("change").sum()).filter(pl.col("change") != 0).sort(WHOSE)


def _changed_tables(delta: Delta) -> list[str]:
    """A table that no loaded plugin reads is taken to differ if its stored parts do."""
    old, new, known = delta.before.store, delta.after.store, delta.after.registry.tables
    changed = {*delta.cells["table"].unique(), *delta.complete_in_one}
    for name in {*old.contents.tables, *new.contents.tables}:
        if (
            old.has(known[name]) != new.has(known[name])
            if name in known
            else old.stored(name).digests != new.stored(name).digests
        ):
            changed.add(name)
    return sorted(changed)


def _rules_differ(old: Run, new: Run) -> bool:
    """Whether anything but the inputs may have moved a line: the tariff, what was asked for, or the code."""
    one, other = old.manifest, new.manifest
    if any(other.tariff.differences(one.tariff)) or one.tariff.rules_as_of != other.tariff.rules_as_of:
        return True
    if (one.request, one.trueup_version) != (other.request, other.trueup_version):
        return True
    earlier = {(span.settlement, span.variant): span.fingerprint for span in one.spans}
    return any(not same_code(earlier.get((s.settlement, s.variant), ""), s.fingerprint) for s in other.spans)


def _require_plugins(run: Run) -> None:
    if lacking := {span.plugin: span for span in run.manifest.spans if span.settlement not in run.registry.settlements}:
        causes = [
            f"splitting a change by cause settles {span.settlement} again, but its plugin {name} is not installed"
            for name, span in lacking.items()
        ]
        raise InputError(*(Problem(cause, "Install it again.") for cause in causes))
