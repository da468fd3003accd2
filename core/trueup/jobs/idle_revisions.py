"""Says which revised rows had no effect. Each claim is made only where it is certain."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from trueup.errors import counted
from trueup.jobs.diff import RunPair
from trueup.schema.table import LINE, SOURCE, Table

_ROW = ["new_source", "new_line"]


def idle_revisions(pair: RunPair, changed_lines: pl.DataFrame) -> Iterator[str]:
    """A notice for each table's revised rows that no line reads, and for each file that only repeats stored rows."""
    sources, first_new = pair.new.manifest.inputs.sources, len(pair.old.manifest.inputs.sources)
    revised = pair.cells.filter(pl.col("new_source") >= first_new)
    unread = revised.join(
        pair.read_by(pair.new, "new", None).select("table", new_source=SOURCE, new_line=LINE),
        on=["table", *_ROW],
        how="anti",
    )
    if unread.height:
        changed_lines = changed_lines.with_columns(hour=pl.col("hour_beginning").dt.epoch("s"))
        read_before = pair.read_by(pair.old, "old", changed_lines).select("table", *_ROW)
        moved = _moved(pair, changed_lines)
        for (name,), cells in unread.sort("table").group_by("table", maintain_order=True):
            table = pair.new.registry.tables[str(name)]
            yield from _about_unread(pair, table, cells, moved, read_before.filter(table=name))

    # A file that replaces a table revises it by the rows that it leaves out, too.
    shortened = set(pair.cells.filter(pl.col("new_source").is_null())["table"])
    stored = pair.new.manifest.inputs.tables
    replacing = {source for name in shortened & stored.keys() for source in stored[name].sources}
    for source in sorted(set(range(first_new, len(sources))) - set(revised["new_source"]) - replacing):
        if sources[source].read_as not in shortened:
            yield f"{sources[source].name} revises nothing: it has no row that differs from the stored ones"


def _moved(pair: RunPair, changed_lines: pl.DataFrame) -> dict[str, set[str]]:
    """For each settlement, the entities whose lines or gaps changed."""
    moved: dict[str, set[str]] = {}
    gaps = [(gap.settlement, gap.entity) for gap in set(pair.old.gaps) ^ set(pair.new.gaps)]
    for settlement, entity in [*changed_lines.select("settlement", "entity").unique().rows(), *gaps]:
        moved.setdefault(settlement, set()).add(entity)
    return moved


def _about_unread(
    pair: RunPair, table: Table, cells: pl.DataFrame, moved: dict[str, set[str]], read_before: pl.DataFrame
) -> Iterator[str]:
    """No formula reads these cells. Yet a row can also act by being there, or by saying whose or where something is."""
    was_read = set(read_before.select(_ROW).rows())
    spans = [span for span in (*pair.old.spans, *pair.new.spans) if span.settlement.name in moved and span.uses(table)]
    idle, doubtful, acting = set[tuple[int, int]](), set[tuple[int, int]](), set[tuple[int, int]]()
    for source, line, whose, column in cells.select(*_ROW, "owner", "column").rows():
        suspects = [
            span for span in spans if whose in moved[span.settlement.name] or not span.sees_only_own_rows(table)
        ]
        if any(span.may_depend_unread(table, column) for span in suspects):
            acting.add((source, line))
        elif suspects and (column is None or (source, line) in was_read):
            doubtful.add((source, line))
        else:
            idle.add((source, line))
    if certain := sorted(idle - doubtful - acting):
        yield (
            f"Nothing reads {counted(len(certain), 'revised row')} of {table.name}, so the revision had no effect on "
            f"any line ({_listed(pair, certain)}). {table.if_unread}"
        ).rstrip()
    if uncertain := sorted(doubtful - acting):
        yield (
            f"No formula now uses the values in {counted(len(uncertain), 'revised row')} of {table.name} "
            f"({_listed(pair, uncertain)}). {table.if_unread}"
        ).rstrip()


def _listed(pair: RunPair, rows: list[tuple[int, int]]) -> str:
    sources = pair.new.manifest.inputs.sources
    return "; ".join(
        [*(f"{sources[source].name}, line {line}" for source, line in rows[:3]), *["..."] * (len(rows) > 3)]
    )
