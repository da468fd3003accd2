"""The outline of a line whose steps are plain Python, from the calls that were recorded while computing it."""

from fractions import Fraction

import polars as pl

from trueup.engine.plain.calls import Call, Line
from trueup.errors import command_line, counted
from trueup.explain.outline import MINOR, ranked, shares
from trueup.explain.plain import belongs_to, input_cells, plain_text, substituted
from trueup.explain.records import OutlineStep, ParameterUse
from trueup.formula.render import value_text
from trueup.schema import calendar
from trueup.store.store import Store

LONGEST_MEANING = 100
"""A step with no formula is described by the first sentence of its docstring, if that is no longer than this."""


def plain_outline(top: Call, store: Store) -> list[OutlineStep]:
    """The steps behind a line. Those of other lines are left out, and so are zeros in what is not zero."""
    line = top.args[0]

    def expand(call: Call) -> tuple[OutlineStep, list[tuple[Call, Fraction]]]:
        own = [inner for inner in call.calls if belongs_to(inner, line)]
        kept = [inner for inner in own if inner.error or inner.value != 0 or not call.value]
        step = _step(call, line, store)
        step.zero_terms = len(own) - len(kept)
        return step, list(zip(kept, _shares(call, kept), strict=True))

    return ranked(top, expand)


def _shares(call: Call, used: list[Call]) -> list[Fraction]:
    """Steps in the caller's unit are taken for its terms, other numbers for its factors, and the rest as minor.

    Of several calls of one step, only the largest is more than minor, so that they do not crowd out other steps.
    """
    terms = [inner for inner in used if inner.error or (inner.step.unit == call.step.unit and _is_number(inner))]
    of_terms = dict(zip(terms, shares([inner.value for inner in terms]), strict=True))
    found = {one: of_terms.get(one, Fraction(1) if _is_number(one) or one.step.unit else MINOR) for one in used}
    largest: dict[str, Call] = {}
    for inner in sorted(used, key=lambda inner: -found[inner]):
        largest.setdefault(inner.step.name, inner)
    return [found[inner] * (1 if largest[inner.step.name] is inner else MINOR) for inner in used]


def _is_number(call: Call) -> bool:
    return isinstance(call.value, Fraction | int) and not isinstance(call.value, bool)


def _step(call: Call, line: object, store: Store) -> OutlineStep:
    declared = call.step
    implied = (line, line.day, line.entity) if isinstance(line, Line) else (line,)
    about = ", ".join(plain_text(arg) for arg in call.args if arg not in implied)
    meaning = declared.doc.partition(". ")[0].removesuffix(".")
    return OutlineStep(
        f"{declared.name}({about})" if about else declared.name,
        "missing" if call.error else plain_text(call.value, declared.unit),
        unit=declared.unit if _is_number(call) else "",
        label=declared.label,
        formula=declared.formula,
        worked=substituted(call, counts_lists=True),
        source=declared.source,
        notes=[meaning] if not declared.formula and 0 < len(meaning) <= LONGEST_MEANING else [],
        readings={declared.name: declared.reading} if declared.reading else {},
        inputs=input_cells(call, store),
        parameters=[ParameterUse.of(parameter, setting) for parameter, setting in call.settings.items()],
        lines_read=_lines_read(call),
    )


def _lines_read(call: Call) -> list[str]:
    """What each other settlement's lines come to, and the command that explains the largest of them all."""
    frames = [
        read.rows.with_columns(settlement=pl.lit(read.settlement)) for read in call.lines_read if read.rows.height
    ]
    if not frames:
        return []
    rows = pl.concat(frames).unique(maintain_order=True)
    sums = rows.group_by("settlement", maintain_order=True).agg(pl.len(), pl.col("cents").sum()).rows()
    listed = ", ".join(
        f"{name} {value_text(Fraction(cents, 100), unit='$')} ({counted(count, 'line')})"
        for name, count, cents in sorted(sums, key=lambda found: -abs(found[2]))
    )
    top = rows.row(rows["cents"].abs().arg_max() or 0, named=True)
    when = calendar.iso(top["hour"]) if top["hour"] else str(top["operating_day"])
    whose = "--participant", top["participant"]
    command = command_line("trueup", "explain", "RUN", top["settlement"], top["entity"], when, *whose)
    return [f"{call.step.name} reads the lines of {listed}", f"for the largest, {command}"]
