"""The lines in which two runs differ, each with its cause."""

import functools
import os
from decimal import Decimal

import attrs
import polars as pl

from trueup.delta.causes import Causes
from trueup.delta.split import split_by_cause
from trueup.errors import InputError, Problem, counted
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.registry import Registry
from trueup.runs.ledger import TOTAL, WHO, apart_from, with_changes
from trueup.runs.run import Run, open_run, total_of


@attrs.frozen(slots=False, repr=False)
class Diff:
    """Two runs, and how they differ."""

    before: Run
    after: Run
    _causes: Causes
    notices: list[Notice] = attrs.Factory(list)
    shows_causes: bool = False
    """Whether its summary and its reports include `by_cause`, which may take a few settlings."""
    _lines: pl.DataFrame | None = None

    @property
    def lines(self) -> pl.DataFrame:
        """The ledger's key, `before`, `after`, `change` and `cause`."""
        return self._causes.lines if self._lines is None else self._lines

    @functools.cached_property
    def differences(self) -> list[str]:
        """The inputs, rules and plugins that differ, in sentences. Rules count only on the days that were settled."""
        return list(self._causes.delta.differences())

    @property
    def one_sided(self) -> list[str]:
        """The days, settlements and lines that only one of the runs settled, in sentences. They are no true-up."""
        sides = {"first": self._causes.delta.only_before, "second": self._causes.delta.only_after}
        return [f"only the {which} run settled {what}" for which, own in sides.items() for what in own]

    @property
    def change(self) -> Decimal:
        """The net change, without any participant that stands for a whole market."""
        aggregates = [*self.before.manifest.aggregates, *self.after.manifest.aggregates]
        return total_of(apart_from(aggregates, self.lines), "change")

    @functools.cached_property
    def by_cause(self) -> pl.DataFrame:
        """The `change` of each participant and settlement, by `cause`: a changed table, or `rules`.

        The tables are put in by order of name and then the rules, which is a convention. It adds up to `lines`.
        """
        return split_by_cause(self.before, self.after, self._causes.delta)

    @property
    def totals(self) -> pl.DataFrame:
        """The whole `before`, `after` and `change` of each participant, entity and settlement with a changed line."""
        changed = self._causes.delta.lines
        lines = self.before.scan().join(changed.lazy().select(WHO).unique(), on=WHO, how="semi")
        before = lines.group_by(WHO).agg(before=pl.col("amount").cast(TOTAL).sum()).collect(engine="streaming")
        return with_changes(before, changed)

    def __repr__(self) -> str:
        return f"<Diff {self._title()}>"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self.totals, [*self.differences, *self.notices])

    def _title(self) -> str:
        runs = f"{self.before.path.name} to {self.after.path.name}"
        return f"{runs}: {counted(self.lines.height, 'line')} changed, by {self.change:,} net"


def diff(
    before: Run | str | os.PathLike[str],
    after: Run | str | os.PathLike[str],
    *,
    registry: Registry | None = None,
    split: bool = False,
) -> Diff:
    """The lines that differ between two runs, and why: which inputs, parameters, variant or plugin code.

    With `split`, its summary and reports give the dollars by cause too.
    """
    old, new = open_run(before, registry=registry), open_run(after, registry=registry)
    days = old.manifest.days, new.manifest.days
    if split and all(each.first for each in days) and not days[0].shared_with(days[1]):
        cause = f"the runs have no day in common ({days[0]}; {days[1]}), so there is no true-up to split"
        raise InputError(Problem(cause, "Give two versions of the same bill, or leave out --split."))
    for run in (old, new):
        run.scan()
        run.store.verify_all()  # parts that both runs list as the same are otherwise never opened
    return Diff(old, new, Causes(old, new), shows_causes=split)
