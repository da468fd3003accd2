"""The lines in which two runs differ, each with its cause."""

import functools
import os
from decimal import Decimal

import attrs
import polars as pl

from trueup.delta.causes import RunPair
from trueup.delta.split import split_by_cause
from trueup.errors import InputError, Problem, counted
from trueup.jobs.compare import WHO
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.registry import Registry
from trueup.runs.ledger import TOTAL, apart_from
from trueup.runs.run import Run, open_run, total_of


@attrs.frozen(slots=False, repr=False)
class Diff:
    """`lines` has the ledger's key, `before`, `after`, `change` and `cause`. `differences` sums up what changed."""

    before: Run
    after: Run
    lines: pl.DataFrame
    differences: list[str]
    notices: list[Notice] = attrs.Factory(list)
    shows_causes: bool = False
    """Whether its summary and its reports include `by_cause`, which may take a few settlings."""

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
        return split_by_cause(self.before, self.after, self.lines)

    @property
    def totals(self) -> pl.DataFrame:
        """The whole `before`, `after` and `change` of each participant, entity and settlement with a changed line."""
        rows = self.lines.group_by(WHO).agg(pl.col("change").sum())
        lines = self.before.scan().filter(pl.col("entity").is_in(rows["entity"].implode()))
        before = lines.group_by(WHO).agg(before=pl.col("amount").cast(TOTAL).sum()).collect(engine="streaming")
        rows = rows.join(before, on=WHO, how="left").with_columns(pl.col("before").fill_null(0))
        return rows.select(*WHO, "before", after=pl.col("before") + pl.col("change"), change="change").sort(WHO)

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
    pair = RunPair(open_run(before, registry=registry), open_run(after, registry=registry))
    days = pair.old.manifest.days, pair.new.manifest.days
    if split and all(each.first for each in days) and not days[0].shared_with(days[1]):
        cause = f"the runs have no day in common ({days[0]}; {days[1]}), so there is no true-up to split"
        raise InputError(Problem(cause, "Give two versions of the same bill, or leave out --split."))
    for run in (pair.old, pair.new):
        run.store.verify_all()  # parts that both runs list as the same are otherwise never opened
    return Diff(pair.old, pair.new, pair.lines_with_causes(), list(pair.differences()), shows_causes=split)
