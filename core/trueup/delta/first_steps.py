"""Says, for each changed line of a comparison, which step first differs from the baseline's."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import attrs
import polars as pl

from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.market import Market
from trueup.engine.plain.span import PlainSpan
from trueup.engine.results import LINE_KEY
from trueup.engine.span import Span
from trueup.errors import InputError, Problem
from trueup.explain.first_step import DETAIL, FIRST_STEPS, STEP, ChangedLines, not_settled, under
from trueup.explain.first_step_columns import column_first_steps
from trueup.explain.first_step_plain import plain_first_steps
from trueup.runs.ledger import KEY
from trueup.runs.records import Unsettled
from trueup.store.store import Store
from trueup.tariffs.rules import Rules

_LINE = ["tariff", "settlement", *LINE_KEY]


@attrs.frozen
class SettledDesign:
    """A design's rules, its spans by the numbers that all the designs share, and what it did not settle."""

    rules: Rules
    spans: Mapping[int, Span]
    unsettled: Sequence[Unsettled]

    def span_number(self, settlement: str, day: dt.date) -> int | None:
        own = (number for number, span in self.spans.items() if span.settlement.name == settlement and day in span.days)
        return next(own, None)

    def why_not_on_file(self, settlement: str, day: dt.date) -> str:
        """What a settlement lacked on a day that it has no span for; empty if it did not exist then."""
        entries = [entry for entry in self.unsettled if (entry.settlement, entry.reason) == (settlement, "not on file")]
        return next((e.detail for e in entries if not e.days or any(day in days for days in e.days)), "")


def with_first_steps(
    rows: pl.DataFrame, changed: pl.DataFrame, designs: Mapping[str, SettledDesign], store: Store
) -> pl.DataFrame:
    """Add the two columns to `rows`. They are null in a row that is not among the `changed` lines."""
    if lacking := [name for name in (*KEY, "tariff") if name not in rows]:
        raise InputError(Problem(f"the lines lack {', '.join(lacking)}", "Give rows of the comparison's `lines`."))
    asked = _keys(rows)
    lines = _keys(changed).join(asked, on=_LINE, how="semi", nulls_equal=True)
    answers = pl.concat([lines.clear().with_columns(_answer("", "")), *_answers(lines, designs, store)])
    in_order = asked.join(answers, on=_LINE, how="left", nulls_equal=True, maintain_order="left")
    return rows.with_columns(in_order[STEP], in_order[DETAIL])


def _keys(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.with_columns(hour=pl.col("hour_beginning").dt.epoch("s")).select(_LINE)


def _answer(step: str, detail: str) -> list[pl.Expr]:
    return [pl.lit(step).alias(STEP), pl.lit(detail).alias(DETAIL)]


def _answers(lines: pl.DataFrame, designs: Mapping[str, SettledDesign], store: Store) -> Iterator[pl.DataFrame]:
    """Designs that share a span have the same answers, so each pair of spans is compared once."""
    baseline = next(iter(designs.values()))
    market = Market(store)  # the inputs may have been moved since
    spans = {n: attrs.evolve(span, market=market) for design in designs.values() for n, span in design.spans.items()}
    by_spans: dict[tuple[int, int], list[pl.DataFrame]] = defaultdict(list)
    for (name, settlement, day), its_lines in lines.group_by("tariff", "settlement", "operating_day"):
        before, after = baseline.span_number(settlement, day), designs[name].span_number(settlement, day)
        if before is None:
            yield its_lines.with_columns(_why_one_sided(baseline, settlement, day, is_baseline=True))
        elif after is None:
            yield its_lines.with_columns(_why_one_sided(designs[name], settlement, day, is_baseline=False))
        else:
            by_spans[before, after].append(its_lines)
    owners: dict[ChangedLines, pl.DataFrame] = {}
    for (before, after), parts in sorted(by_spans.items()):
        rows = pl.concat(parts, rechunk=True)
        owners[ChangedLines(spans[before], spans[after], rows.select(LINE_KEY).unique())] = rows
    found = {change: [pl.DataFrame(schema=FIRST_STEPS)] for change in owners}
    for change, steps in _compared_steps(list(owners), store):
        found[change].append(steps)
    for change, rows in owners.items():
        step, detail = change.change_of_rule()
        answered = rows.join(pl.concat(found[change]), on=LINE_KEY, how="left", nulls_equal=True)
        yield answered.with_columns(pl.col(STEP).fill_null(step), pl.col(DETAIL).fill_null(detail))


def _compared_steps(changes: list[ChangedLines], store: Store) -> Iterator[tuple[ChangedLines, pl.DataFrame]]:
    """A rule on columns and one in plain Python have no steps to pair, so a change between them is left out."""
    for kind, first_steps in ((ColumnSpan, column_first_steps), (PlainSpan, plain_first_steps)):
        by_settlement: dict[str, list[ChangedLines]] = defaultdict(list)
        for change in changes:
            if isinstance(change.before, kind) and isinstance(change.after, kind):
                by_settlement[change.after.settlement.name].append(change)
        for its_changes in by_settlement.values():
            yield from first_steps(store, its_changes)


def _why_one_sided(lacking: SettledDesign, settlement: str, day: dt.date, *, is_baseline: bool) -> list[pl.Expr]:
    if reason := lacking.why_not_on_file(settlement, day):
        return _answer(*not_settled(settlement, day, reason, is_baseline=is_baseline))
    step = "new settlement" if is_baseline else "ended settlement"
    return _answer(step, f"{settlement} does not run {under(is_baseline=is_baseline)} on {day}")
