"""Settles a stored run's own inputs under several tariffs at once, and compares their lines. Nothing is kept."""

import contextlib
import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.engine.execute import by_days
from trueup.engine.plan import Request
from trueup.errors import counted
from trueup.parallel import Progress
from trueup.runs.ledger import KEY, TOTAL, changes_between, dollars, with_span_columns
from trueup.runs.run import Run
from trueup.scenarios.outcome import PlanResult
from trueup.scenarios.pipeline import SettlementPipeline, open_pipeline
from trueup.store.row_buffer import RowBuffer
from trueup.tariffs.tariff import Tariff

_DAY_KEY: Final = {"settlement": pl.String, "operating_day": pl.Date}


@attrs.frozen
class TariffTrials:
    """`own` is the run as the installed plugins settle it, and `others` has a result for each other tariff."""

    _run: Run
    _pipeline: SettlementPipeline
    own: PlanResult
    others: list[PlanResult]

    def lines_not_reproduced(self) -> int:
        """How many of the stored lines the installed plugins do not give."""
        reuse = self.own.execution.reuse
        replaced = self._run.scan().filter(~reuse.is_kept(self.own.spans)) if reuse else self._run.scan()
        return _changes(replaced, self._computed(self.own, self.own.spans)).height

    def changes(self, other: PlanResult) -> pl.DataFrame:
        """The lines that another tariff moves. One that the run left out had no amount, so it does not move."""
        own = self.own
        before = self._lines(own, own.spans.keys() - other.spans.keys())
        after = self._lines(other, other.spans.keys() - own.spans.keys())
        new_days = pl.DataFrame(list(_days_settled(other) - _days_settled(own)), schema=_DAY_KEY, orient="row")
        changes = _changes(before, after).join(new_days, on=list(_DAY_KEY), how="anti", maintain_order="left")
        return changes.join(own.missing_lines, on=KEY, how="anti", nulls_equal=True, maintain_order="left")

    def has_other_figures(self, other: PlanResult) -> bool:
        """Whether a step with a bill code may differ, which it can without moving a line."""
        spans = [span for number, span in other.spans.items() if number not in self.own.spans]
        return any(figure.code for span in spans for figure in span.bound.figures())

    def as_run(self, result: PlanResult) -> Run:
        """A result as a run, which lasts until the next one is asked for."""

        def own_rows(buffer: RowBuffer) -> RowBuffer:
            copy = RowBuffer(buffer.folder.with_name(f"own-{buffer.folder.name}"), "operating_day")
            for rows in by_days(buffer, lambda rows: rows.filter(pl.col("span").is_in(list(result.spans)))):
                if rows.height:
                    copy.add(copy.prepare(rows))
            return copy

        shared = result.execution  # it has every tariff's rows, and building a run would use them up
        execution = attrs.evolve(shared, lines=own_rows(shared.lines), figures=own_rows(shared.figures))
        return self._pipeline.build(PlanResult(execution, result.plan))

    def _lines(self, result: PlanResult, spans: Collection[int]) -> pl.LazyFrame:
        reuse, computed = result.execution.reuse, self._computed(result, spans)
        return pl.concat([computed, _amounts(self._run.scan().filter(reuse.is_kept(spans)))]) if reuse else computed

    def _computed(self, result: PlanResult, spans: Collection[int]) -> pl.LazyFrame:
        def as_lines(rows: pl.DataFrame) -> pl.DataFrame:
            rows = with_span_columns(rows.filter(pl.col("span").is_in(list(spans))), result.spans)
            return rows.select(*KEY, amount=dollars(pl.col("cents")).cast(TOTAL))

        found = by_days(result.execution.lines, as_lines) if spans else ()
        return pl.concat([_amounts(self._run.scan().clear()).collect(), *found]).lazy()


@contextlib.contextmanager
def tariff_trials(run: Run, own: Tariff, others: Sequence[Tariff], progress: Progress | None) -> Iterator[TariffTrials]:
    """Only what differs from the stored run is computed, and holes become gaps."""
    asked = run.manifest.request
    only = tuple(name for name in asked.only if name in run.registry.settlements) or asked.only
    with open_pipeline(run.registry, None, progress, keep_going=True) as pipeline:
        pipeline.start_from(run)
        results = pipeline.settle(pipeline.read([], None), [own, *others], Request(asked.days, only))
        yield TariffTrials(run, pipeline, results[0], results[1:])
    pipeline.scratch.remove()


def left_out_by(result: PlanResult, other: PlanResult) -> str:
    """In words, the lines that one result leaves out and the other has; empty if there are none."""
    lines = result.missing_lines.join(other.missing_lines, on=KEY, how="anti", nulls_equal=True, maintain_order="left")
    if lines.height:
        first = lines.row(0, named=True)
        place = ", ".join(str(first[name]) for name in ("settlement", "entity", "operating_day") if first[name])
        return f"{counted(lines.height, 'line')} (first {place}: {first['cause']})"
    if days := _days_settled(other) - _days_settled(result):
        names = ", ".join(sorted({name for name, _ in days}))
        return f"{names} on {counted(len({day for _, day in days}), 'day')}"
    return ""


def _days_settled(result: PlanResult) -> set[tuple[str, dt.date]]:
    return {(span.settlement.name, day) for span in result.settled.values() for day in result.active_days(span)}


def _amounts(lines: pl.LazyFrame) -> pl.LazyFrame:
    return lines.select(*KEY, pl.col("amount").cast(TOTAL))


def _changes(before: pl.LazyFrame, after: pl.LazyFrame) -> pl.DataFrame:
    return changes_between(_amounts(before).rename({"amount": "before"}), _amounts(after).rename({"amount": "after"}))
