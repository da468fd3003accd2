"""What `explain` returns."""

import html
from typing import Any

import attrs

from trueup.explain import text
from trueup.explain.records import ExplainedLine, ParameterUse
from trueup.explain.short import short_text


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
    remarks: list[str] = attrs.Factory(list)
    lines: list[ExplainedLine] = attrs.Factory(list)
    parameters: list[ParameterUse] = attrs.Factory(list)
    readings: list[str] = attrs.Factory(list)

    def __str__(self) -> str:
        title, amount, *paragraphs = self._heading()
        lines = [title, amount, *map(text.wrapped, paragraphs)]
        lines += [*text.lines_text(self.lines), *text.basis_text(self.parameters, self.readings)]
        return "\n".join(lines).rstrip()

    def short(self) -> str:
        """The working in at most 40 lines, as `trueup explain` prints it. `str()` gives all of it."""
        return short_text(self._heading(), self.lines, self.readings)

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

    def _heading(self) -> list[str]:
        title = f": {self.title}" if self.title else ""
        whose = f" ({self.participant})" if self.participant else ""
        lines = [f"{self.settlement}{title}", f"{self.entity}{whose}, {self.when}: {self.total or 'no amount'}"]
        if self.variant:
            lines.append(f"Variant {self.variant}: {self.why_variant}")
        return [*lines, *self.remarks]

    def as_dict(self) -> dict[str, object]:
        """Plain data, as `trueup explain --format json` prints it."""
        return attrs.asdict(self, filter=lambda field, _: field.name not in ("hour", "outline"))
