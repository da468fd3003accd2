"""The lines in which each design differs from the baseline, and their totals."""

from collections.abc import Mapping
from typing import Final

import polars as pl

from trueup.engine.execute import by_days
from trueup.engine.results import LINE_KEY, LINES
from trueup.registry.dated import Days
from trueup.runs.ledger import KEY, changes_between, dollars, with_span_columns
from trueup.scenarios.outcome import PlanResult

WHO: Final = ["participant", "entity", "settlement"]


class TariffComparer:
    """Builds `Comparison.lines` and `.totals`. Spans that a tariff shares with the baseline need no comparing."""

    def __init__(self, results: Mapping[str, PlanResult]) -> None:
        self._names = list(results)
        self._execution = execution = results[self._names[0]].execution
        self._spans = dict(enumerate(execution.plan_set.spans))
        self._span_numbers = [set(result.spans) for result in results.values()]
        self._gaps = with_span_columns(execution.missing_lines, self._spans)
        unsettled = [{entry for entry in each.unsettled if entry.reason == "not on file"} for each in results.values()]
        self._is_unknown = [
            (pl.col("settlement") == entry.settlement) & pl.col("operating_day").is_between(days.earliest, days.latest)
            for entry in set.union(*unsettled) - set.intersection(*unsettled)
            for days in entry.days or [Days()]
        ]
        self._baseline_sums: list[pl.DataFrame] = []

    def tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        found = [self._changes(pl.DataFrame(schema=LINES)), *by_days(self._execution.lines, self._changes)]
        amounts = [dollars(pl.col(name)).alias(name) for name in ("before", "after", "change")]
        tariff = pl.col("plan").replace_strict(dict(enumerate(self._names)), return_dtype=pl.String).alias("tariff")
        changes = pl.concat(found)
        base = pl.concat(self._baseline_sums).group_by(WHO).agg(before=pl.col("cents").sum())
        totals = []
        for plan in range(1, len(self._names)):
            moved = changes.filter(plan=plan).group_by(WHO).agg(pl.col("change").cast(pl.Int128).sum())
            both = base.join(moved, on=WHO, how="full", coalesce=True)
            both = both.with_columns(pl.col("before", "change").fill_null(0))
            totals.append(both.with_columns(after=pl.col("before") + pl.col("change"), plan=plan).sort(WHO))
        lines = changes.sort("plan", maintain_order=True).select(*KEY, *amounts, tariff)
        return lines, pl.concat(totals).select(tariff, *WHO, *amounts)

    def _changes(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The lines of a few days that differ from the baseline's. It also keeps the baseline's sums for `tables`."""
        # What one design leaves as a gap or does not settle is no zero, so it is compared under none.
        rows = with_span_columns(rows, self._spans).filter(~pl.any_horizontal(False, *self._is_unknown))
        if self._gaps.height:
            rows = rows.join(self._gaps, on=[*LINE_KEY, "settlement"], how="anti", nulls_equal=True)

        def cents_of(spans: set[int], name: str) -> pl.DataFrame:
            return rows.filter(pl.col("span").is_in(list(spans))).select(*KEY, pl.col("cents").alias(name))

        baseline, *others = self._span_numbers
        self._baseline_sums.append(cents_of(baseline, "cents").group_by(WHO).agg(pl.col("cents").cast(pl.Int128).sum()))
        changes = []
        for plan, spans in enumerate(others, 1):
            before, after = cents_of(baseline - spans, "before"), cents_of(spans - baseline, "after")
            changes.append(changes_between(before.lazy(), after.lazy()).with_columns(plan=plan))
        return pl.concat(changes)
