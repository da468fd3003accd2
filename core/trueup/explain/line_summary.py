"""A line in a sentence, and a table whose rows add up to it. On columns, many lines are summarised at once."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Final

import attrs
import polars as pl

from trueup.engine.columnar.partition import Evaluation, cents_of
from trueup.engine.plain.calls import Line
from trueup.engine.plain.runner import PlainRunner
from trueup.explain.calculation import Calculation
from trueup.explain.formulas import shown, value_words
from trueup.formula import exact
from trueup.formula.grains import DAY, HOUR, INTERVAL, MONTH, Grain, RowGrain
from trueup.formula.graph import Evaluator, Node, ValueType, WindowGrain, expand, request_rows
from trueup.formula.inputs import Exists
from trueup.formula.operators import Where, without_steps
from trueup.formula.render import value_text
from trueup.formula.time_moves import Broadcast
from trueup.formula.value import node_of
from trueup.formula.words import Words, text_of, words
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.descriptions import MOST_DEFAULT_COLUMNS, SUMMARY_STEP, Summary, with_unit
from trueup.registry.settlement import Settlement
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE

HOUR_FROM: Final = "Hour from"
_FIRST_HEADINGS: Final = {INTERVAL: "Interval from", HOUR: HOUR_FROM, DAY: "Day", MONTH: "Month"}


@attrs.frozen
class LineSummary:
    """`table` has a line of text for each row, with tabs between its cells. The last cell is in dollars."""

    sentence: str
    headings: Sequence[str] = ()
    table: str = ""
    has_chart: bool = False

    @property
    def rows(self) -> list[list[str]]:
        return [row.split("\t") for row in self.table.split("\n")] if self.table else []


def summaries_on_columns(
    lines: Evaluation, bound: ColumnVariant, rows: pl.Series, *, with_tables: bool = True
) -> list[LineSummary]:
    """The summaries of some rows of a variant's lines, none of which is missing."""
    summary, cents = bound.summary, cents_of(lines.ev, lines.node)[rows]
    sentences = _sentences(lines.ev, summary.words, rows) if summary.words else [None] * rows.len()
    tables = _tables(lines, bound, rows, cents) if with_tables else [""] * rows.len()
    grain = summary.columns[0][1].grain
    first = _FIRST_HEADINGS.get(grain.over if isinstance(grain, WindowGrain) else grain, "Row")
    headings = first, *(heading for heading, _ in summary.columns)
    return [
        LineSummary(sentence or _by_default(bound.variant.settlement, amount), headings, table, summary.chart)
        for sentence, amount, table in zip(sentences, cents, tables, strict=True)
    ]


def summary_in_python(runner: PlainRunner, line: Line, calculation: Calculation, cents: int) -> LineSummary:
    """Unless its author gives a table, the line's one row has the numbers that its amount is made from."""
    summary = runner.description(SUMMARY_STEP, Summary, line) or Summary("")
    sentence = text_of(node_of(summary.if_zero if summary.if_zero is not None and not cents else summary.words))
    cells = {cell[0]: value_words(cell[1]) for cell in summary.table[:-1] if isinstance(cell, tuple)}
    if not summary.table:
        steps = [part for part in calculation.parts[0].parts if part.kind == "step" and not part.is_of_another_line]
        numbers = [step for step in steps if step.type is ValueType.NUMBER][:MOST_DEFAULT_COLUMNS]
        cells = {with_unit(n.step.label or n.formula(calculation.step.name), n.step.unit): shown(n) for n in numbers}
    settlement = runner.span.settlement
    when = calendar.iso(line.hour)[11:16] if line.hour else str(line.day)[: 7 if settlement.per is MONTH else 10]
    row = "\t".join([when, *(" ".join(cell.split()) for cell in cells.values()), _dollars(cents)])
    headings = _FIRST_HEADINGS[settlement.per], *cells, "Amount ($)"
    return LineSummary(sentence or _by_default(settlement, cents), headings, row)


def _by_default(settlement: Settlement, cents: int) -> str:
    what = f"“{settlement.title}”" if settlement.title else settlement.name
    return (
        text_of(words("The line for {what} comes to {amount:paid}.", what=what, amount=Fraction(cents, 100)).node) or ""
    )


def _dollars(cents: int) -> str:
    return value_text(Fraction(cents, 100), unit="$")


def _sentences(ev: Evaluator, node: Node, rows: pl.Series) -> list[str | None]:
    """Each sentence is put together only for the rows that take it."""
    node = without_steps(node)
    if rows.is_empty():
        return []
    if isinstance(node, Broadcast):
        return _sentences(ev, node.args[0], node.index(ev)[rows])
    if isinstance(node, Where):
        holds = exact.take_rows(ev.column(node.args[0]), rows)
        holds = exact.full_length(holds, rows.len())
        then, otherwise = (
            iter(_sentences(ev, node.args[at], rows.filter(its))) for at, its in ((1, holds), (2, ~holds))
        )
        return [None if each is None else next(then if each else otherwise) for each in holds]
    if isinstance(node, Words) and node.args:
        return list(map(node.filled, zip(*(_values(ev, arg, rows) for arg in node.args), strict=True)))
    return _values(ev, node, rows)


def _values(ev: Evaluator, node: Node, rows: pl.Series) -> list[Any]:
    if node.kind in (ValueType.NUMBER, ValueType.INSTANT):
        values = [pair and Fraction(*pair) for pair in exact.as_pairs(exact.take(ev.number(node), rows))]
    else:
        values = exact.take_rows(ev.get(node), rows).to_list()
    return values * rows.len() if len(values) == 1 else values


def _tables(lines: Evaluation, bound: ColumnVariant, rows: pl.Series, cents: pl.Series) -> list[str]:
    ev, summary = lines.ev, bound.summary
    of, terms = exact.row_numbers(rows.len()), rows
    if summary.rows:
        edges = summary.rows.groups(ev)[1]
        of, terms = expand(edges[rows], edges[rows + 1])
    if terms.is_empty():
        return [""] * rows.len()
    *columns, (_, dollars) = summary.columns
    in_cents = exact.full_length(exact.take_rows(cents_of(ev, dollars), terms), terms.len())
    cells = [
        _periods(lines, dollars.grain, terms),
        *(_cells(ev, node, terms, heading) for heading, node in columns),
        _decimals(exact.from_scaled(in_cents, 100), 2, 2, terms.len()),
    ]
    texts = pl.concat_str([pl.lit(each.fill_null("")) for each in cells], separator="\t")
    by_line = pl.DataFrame({"of": of, "cents": in_cents}).with_columns(text=texts).group_by("of")
    found = by_line.agg(pl.col("text").str.join("\n"), pl.col("cents").sum(), pl.len())
    tables, blanks = [""] * rows.len(), "\t" * (len(columns) + 1)
    amounts = cents.to_list()
    for at, text, added, count in found.iter_rows():
        rest = amounts[at] - added
        tables[at] = f"{text}\n{_what_is_left(amounts[at], rest, count)}{blanks}{_dollars(rest)}" if rest else text
    return tables


def _what_is_left(cents: int, rest: int, rows: int) -> str:
    """What makes the difference between a line and the sum of its rows."""
    if abs(rest) * 2 <= rows and cents:
        return "Rounding"
    return "Floor of zero" if not cents and rest > 0 else "Rest of the rule"


def _periods(lines: Evaluation, grain: Grain, rows: pl.Series) -> pl.Series:
    if isinstance(grain, RowGrain):
        origins = Exists(grain.binding).origins(lines.ev, request_rows(rows))
        names = [re.split(r"[/\\]", source.name)[-1] for source in lines.grid.store.contents.sources]
        return _on_one_line(pl.Series(names)[origins[SOURCE]]) + ", line " + origins[LINE].cast(pl.String)
    if isinstance(grain, WindowGrain):
        return _periods(lines, grain.over, lines.ev.window_periods(grain)[rows])
    seconds = lines.grid.starts(grain)[rows]
    distinct = seconds.unique()
    starts = calendar.eastern(distinct)
    if grain in (DAY, MONTH):
        texts = starts.dt.strftime("%Y-%m-%d" if grain is DAY else "%Y-%m")
    else:
        texts = starts.dt.strftime("%m-%d " * (lines.node.grain is MONTH) + "%H:%M:%S").str.strip_suffix(":00")
        is_repeated = starts.dt.hour() == calendar.eastern(distinct - calendar.HOUR).dt.hour()
        texts = (texts + " again").zip_with(is_repeated, texts)
    return seconds.replace_strict(distinct, texts, return_dtype=pl.String)


def _cells(ev: Evaluator, node: Node, rows: pl.Series, heading: str) -> pl.Series:
    if node.kind is ValueType.NUMBER:
        values = exact.take(ev.number(node), rows)
        if heading.endswith(("($)", "($/h)", "($/hr)")) or ("($" in heading and isinstance(values, exact.Ratio)):
            return _decimals(values, 2, 2, rows.len())
        return _decimals(
            values,
            2 * ("($" in heading),
            3 if heading.endswith(("MW)", "MWh)")) and "($" not in heading else 6,
            rows.len(),
        )
    if node.kind is ValueType.INSTANT:
        return calendar.iso_column(calendar.eastern(ev.seconds(node)[rows]))
    cells = ev.column(node)[rows]
    return _on_one_line(cells) if node.kind is ValueType.TEXT else cells.replace_strict([True, False], ["yes", "no"])


def _on_one_line(texts: pl.Series) -> pl.Series:
    return texts.str.replace_all(r"[\t\n]", " ")


def _decimals(values: exact.Number, fewest: int, most: int, rows: int) -> pl.Series:
    numbers = exact.as_decimals(values, most, rows)
    distinct = numbers.drop_nulls().unique()
    texts = distinct.cast(pl.String).str.replace(rf"(\.\d{{{fewest}}}\d*?)0*$", "$1").str.strip_suffix(".")
    return numbers.replace_strict(distinct, texts, default=None, return_dtype=pl.String)
