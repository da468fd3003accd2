"""The summaries of many lines on columns, a partition of entities at a time, as they were settled."""

import datetime as dt
from collections.abc import Collection, Hashable, Iterator, Sequence
from decimal import Decimal

import polars as pl

from trueup.engine.columnar.partition import Partition, cents_of, partitions
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.results import LINE_KEY, LINES
from trueup.engine.span import Span
from trueup.explain.brief_batch import LedgerLine
from trueup.explain.line_summary import LineSummary, summaries_on_columns
from trueup.formula.graph import shared_nodes
from trueup.parallel import ordered_map
from trueup.registry.dated import Days
from trueup.registry.settlement import PARTICIPANT

_WANTED = pl.Schema({**{name: LINES[name] for name in LINE_KEY}, "number": pl.UInt32(), "with_table": pl.Boolean()})
Wanted = list[tuple[ColumnSpan, pl.DataFrame]]


def summaries_of(
    lines: Sequence[tuple[LedgerLine, Span]], with_tables: Collection[LedgerLine]
) -> dict[LedgerLine, tuple[LineSummary, Decimal]]:
    """Each line comes with the span of its day. It gets its summary and its amount, unless the rules give it none."""
    found: dict[LedgerLine, tuple[LineSummary, Decimal]] = {}
    for wanted in _by_kind_of_entity(lines, with_tables):
        spans = [span for span, _ in wanted]
        kind, store = spans[0].settlement.entity, spans[0].market.store
        names = pl.concat(rows.select("participant", "entity") for _, rows in wanted)
        listed = ColumnSpan.entities(store, spans).with_columns(_entity=kind.name)
        entities = listed.join(
            names, left_on=[PARTICIPANT, "_entity"], right_on=names.columns, how="semi", maintain_order="left"
        )
        roots = [node for span in spans for node in (span.bound.root, *span.bound.summary.nodes)]
        keep = shared_nodes(roots) | {node.key for node in roots}
        work = [(Partition(store, some.drop("_entity"), keep), wanted) for some in partitions(entities)][::-1]
        for results in ordered_map(lambda task: list(_summarise(*task)), (work.pop() for _ in range(len(work)))):
            found |= {lines[number][0]: (summary, Decimal(cents).scaleb(-2)) for number, summary, cents in results}
    return found


def _by_kind_of_entity(lines: Sequence[tuple[LedgerLine, Span]], with_tables: Collection[LedgerLine]) -> list[Wanted]:
    """Days with the same rules make one span."""
    keys: dict[int, Hashable] = {}
    groups: dict[Hashable, tuple[ColumnSpan, list[tuple[dt.date, int | None, str, str, int, bool]]]] = {}
    for number, (line, span) in enumerate(lines):
        if isinstance(span, ColumnSpan):
            if id(span) not in keys:
                keys[id(span)] = line.explainer, span.variant, span.rules.since(line.day), span.bound.root.key
            place = line.day, line.hour, line.participant, line.entity
            groups.setdefault(keys[id(span)], (span, []))[1].append((*place, number, line in with_tables))
    kinds: dict[Hashable, Wanted] = {}
    for span, rows in groups.values():
        wanted = pl.DataFrame(rows, schema=_WANTED, orient="row")
        days = Days(*wanted.select(pl.min("operating_day"), last=pl.max("operating_day")).row(0))
        kinds.setdefault((span.settlement.entity, id(span.market.store)), []).append((span.on(days), wanted))
    return list(kinds.values())


def _summarise(partition: Partition, wanted: Wanted) -> Iterator[tuple[int, LineSummary, int]]:
    for span, rows in wanted:
        if not rows["entity"].is_in(partition.entities[span.settlement.entity.name].implode()).any():
            continue
        with span.naming_errors():
            lines = span.evaluate(partition, span.bound.root)
            cents = cents_of(lines.ev, lines.node)
            known = (lines.in_span & cents.is_not_null()).arg_true()
            found = lines.line_keys(known).with_columns(row=known).join(rows, on=LINE_KEY, nulls_equal=True)
            for (with_tables,), some in found.partition_by("with_table", as_dict=True).items():
                summaries = summaries_on_columns(lines, span.bound, some["row"], with_tables=bool(with_tables))
                yield from zip(some["number"], summaries, cents[some["row"]], strict=True)
