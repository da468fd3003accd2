"""Short calculations of many lines, for a reader who has a report and not the run."""

import contextlib
import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

import attrs
import polars as pl

from trueup.engine.span import Span
from trueup.errors import TrueupError
from trueup.explain.brief import brief_lines
from trueup.explain.explainer import Explainer
from trueup.explain.explanation import Explanation
from trueup.explain.line_summary import LineSummary
from trueup.explain.short import with_clock_times
from trueup.explain.tracing import EXPECTED, TracedLine
from trueup.explain.when import When
from trueup.schema import calendar


@attrs.frozen(cache_hash=True)
class LedgerLine:
    """A line to work, under the rules of `explainer`. `stored` is its amount in the ledger, if that is known."""

    explainer: Explainer
    participant: str
    entity: str
    settlement: str
    day: dt.date
    hour: int | None
    stored: Decimal | None


class BriefBatch:
    """Writes the calculations of many lines."""

    def __init__(self) -> None:
        self._spans: dict[tuple[Explainer, str, dt.date], tuple[Span | None, list[str]]] = {}
        self._traced: tuple[object, dict[int | None, TracedLine]] = None, {}

    def of_all(self, lines: Sequence[LedgerLine]) -> dict[LedgerLine, str]:
        """The calculation of each line, or why it has none.

        To share the work, one entity's lines are worked in a row, and in plain Python one day's.
        """
        explainers = {explainer: n for n, explainer in enumerate(dict.fromkeys(line.explainer for line in lines))}
        in_order = sorted(
            dict.fromkeys(lines),
            key=lambda line: (line.participant, line.entity, line.settlement, explainers[line.explainer], line.day),
        )
        in_order.sort(
            key=lambda line: (line.settlement, explainers[line.explainer], line.day) if _is_plain(line) else ()
        )
        expected = pl.DataFrame(
            [(line.participant, line.entity, line.day) for line in in_order], EXPECTED, orient="row"
        )
        for explainer in explainers:
            explainer.tracer.expect(expected)
        return {line: self._of(line) for line in in_order}

    def span_of(self, line: LedgerLine) -> Span | None:
        """The span of the line's day, if its rules can be run."""
        with contextlib.suppress(TrueupError):
            return self._span(line)[0]
        return None

    def summary(self, span: Span, line: LedgerLine) -> tuple[LineSummary, Decimal] | None:
        """One line's summary and amount. For lines on columns, `summaries_of` is far quicker."""
        with contextlib.suppress(TrueupError):
            if (traced := self._trace(span, line).get(line.hour)) and traced.cents is not None:
                return traced.summary(), Decimal(traced.cents).scaleb(-2)
        return None

    def _of(self, line: LedgerLine) -> str:
        if line.settlement not in line.explainer.rules.registry.settlements:
            return f"There is no calculation for this line: the plugin that settled {line.settlement} was not loaded."
        try:
            return self._brief(line)
        except TrueupError as error:
            return f"There is no calculation for this line: {error}"

    def _brief(self, line: LedgerLine) -> str:
        span, heading = self._span(line)
        traced = self._trace(span, line).get(line.hour) if span else None
        if not span or not traced:
            return _why_there_is_none(line)
        with span.naming_errors():
            steps = brief_lines(traced.calculation, traced.why_missing)
        steps = [with_clock_times(step, str(line.day)) if ":00" in step else step for step in steps]
        now = None if traced.cents is None else Decimal(traced.cents).scaleb(-2)
        return "\n".join([*warning(line, now), *steps, *heading])

    def _span(self, line: LedgerLine) -> tuple[Span | None, list[str]]:
        """The line's span, and the sentences on its variant or on why it has none."""
        key = line.explainer, line.settlement, line.day
        if key not in self._spans:
            about = Explanation(line.settlement, "", "", "", "")
            span = line.explainer.span_for(line.explainer.rules.registry.settlement(line.settlement), line.day, about)
            self._spans[key] = span, about.heading()[2:]
        return self._spans[key]

    def _trace(self, span: Span, line: LedgerLine) -> dict[int | None, TracedLine]:
        """The lines of an entity's day, by hour."""
        key = line.explainer, line.participant, line.entity, line.settlement, line.day
        if self._traced[0] != key:
            traced = line.explainer.tracer.lines(span, line.entity, line.participant, None)
            self._traced = key, {each.hour: each for each in traced}
        return self._traced[1]


def _why_there_is_none(line: LedgerLine) -> str:
    """For a line that the rules do not give."""
    when = When(line.day, None if line.hour is None else (line.hour, line.hour + calendar.HOUR))
    settlement = line.explainer.rules.registry.settlement(line.settlement)
    explanation = line.explainer.explain(settlement, line.entity, when, line.participant)
    now = None if explanation.total is None else Decimal(explanation.total)
    return "\n".join([*warning(line, now), explanation.short(hints=False)])


def _is_plain(line: LedgerLine) -> bool:
    variants = line.explainer.rules.registry.variants.get(line.settlement, {})
    return any(variant.is_plain for variant in variants.values())


def warning(line: LedgerLine, now: Decimal | None) -> list[str]:
    if line.stored is None or line.stored == (now or 0):
        return []
    found = "no amount" if now is None else now
    return [f"WARNING: the run stored {line.stored}, but the rules that were installed for this report give {found}."]
