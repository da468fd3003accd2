"""What `explain` returns."""

import html
from typing import Any

import attrs

from trueup.explain import short, text
from trueup.explain.calculation import ParameterUse
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.line_summary import HOUR_FROM
from trueup.store.store import StoreContents

_NOT_DATA = ("hour", "calculation", "kind_of_why", "outline", "readings_of_the_rule", "inputs")


@attrs.define(repr=False)
class Explanation:
    """The lines of one settlement, for one entity, on one day or in one hour."""

    settlement: str
    title: str
    participant: str
    entity: str
    when: str
    variant: str = ""
    why_variant: str = ""
    total: str | None = None
    agrees: bool = True
    """Whether the installed rules still give the lines that were stored."""
    summary: str = ""
    """The line in a sentence or two. Of a day's hourly lines, it is the largest."""
    columns: list[str] = attrs.Factory(list)
    rows: list[list[str]] = attrs.Factory(list)
    """A row under the `columns` for each interval or hour. Their last cells add up to the line."""
    remarks: list[str] = attrs.Factory(list)
    lines: list[ExplainedLine] = attrs.Factory(list)
    parameters: list[ParameterUse] = attrs.Factory(list)
    readings: list[str] = attrs.Factory(list)
    readings_of_the_rule: list[str] = attrs.Factory(list)
    """Those of the `readings` that belong to no one step."""
    inputs: StoreContents | None = attrs.field(default=None, eq=False)

    def __str__(self) -> str:
        title, amount, *paragraphs = self.heading()
        lines = [title, amount, *self._opening(), *map(text.wrapped, paragraphs)]
        lines += [*text.lines_text(self.lines), *text.basis_text(self.parameters, self.readings)]
        return "\n".join(lines).rstrip()

    def short(self, *, hints: bool = True) -> str:
        """The summary, its table, and one screen of the calculation, as `trueup explain` prints. `str()` gives all.

        Without `hints` it names no options, for a reader who cannot run the command.
        """

        return "\n".join([*self.heading()[:2], *self._opening(), *self.algebra(hints=hints)]).rstrip()

    def algebra(self, *, hints: bool) -> list[str]:
        """What follows the table in the short form."""
        has_hours = self.columns[:1] == [HOUR_FROM] and len(self.rows) >= len(self.lines)
        return short.short_lines(
            self.heading()[2:], self.lines, self.readings, self.readings_of_the_rule, hints=hints, hours=not has_hours
        )

    def _opening(self) -> list[str]:
        """A warning comes before the words that it casts doubt on."""
        paragraphs = [*([] if self.agrees else self.remarks[:1]), *filter(None, [self.summary])]
        table = list(text.summary_table(self.columns, self.rows))
        return [*(line for each in paragraphs for line in ("", text.wrapped(each, hanging=0))), *table, ""]

    def __repr__(self) -> str:
        warning = "" if self.agrees else ", not as stored"
        return (
            f"<Explanation of {self.settlement} for {self.entity}, {self.when}: {self.total or 'no amount'}{warning}>"
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._printable())}</pre>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._printable())

    def _printable(self) -> str:
        """The short form with control characters spelt out, so that a name in the inputs cannot drive a terminal."""
        return "".join(c if c == "\n" or c.isprintable() else repr(c)[1:-1] for c in self.short())

    def heading(self) -> list[str]:
        """What is explained, its amount, its variant and the remarks but for a warning, a paragraph each."""
        title = f": {self.title}" if self.title else ""
        whose = f" ({self.participant})" if self.participant else ""
        lines = [f"{self.settlement}{title}", f"{self.entity}{whose}, {self.when}: {self.total or 'no amount'}"]
        if self.variant:
            lines.append(f"Variant {self.variant}: {self.why_variant}")
        return [*lines, *self.remarks[not self.agrees :]]

    def as_dict(self) -> dict[str, object]:
        """Plain data, as `trueup explain --format json` prints it."""
        return attrs.asdict(self, filter=lambda field, _: field.name not in _NOT_DATA)
