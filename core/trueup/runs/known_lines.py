"""Lets a settlement that reads others' lines take them from a stored ledger, rather than compute them again."""

import datetime as dt

import polars as pl

from trueup.engine.results import LINES, TaskResult
from trueup.engine.span import Span
from trueup.runs.ledger import in_cents
from trueup.runs.run import Run


def spans_on_ledger(run: Run) -> list[Span]:
    """A run's spans, reading its own ledger wherever that has all of a settlement's lines for a day."""

    def known(span: Span, day: dt.date) -> TaskResult | None:
        name = span.settlement.name
        is_settled = any(each.settlement == name and day in each.days for each in run.manifest.spans)
        skipped = [days for entry in run.unsettled if entry.settlement == name for days in entry.days]
        has_gap = any(gap.settlement == name and gap.day == day for gap in run.gaps)
        if not is_settled or has_gap or any(day in days for days in skipped):
            return None
        lines = in_cents(run.scan().filter(settlement=name, operating_day=day))
        return TaskResult(lines=[lines.with_columns(span=pl.lit(0, LINES["span"])).collect()])

    return [span.with_known_lines(known) for span in run.spans]
