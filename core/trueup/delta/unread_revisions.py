"""Says which revised rows had no effect. Each claim is made only where it is certain."""

from collections.abc import Iterator

import polars as pl

from trueup.delta.causes import RunPair
from trueup.delta.cells import cells_by_table
from trueup.errors import counted
from trueup.runs.known_lines import spans_on_ledger
from trueup.schema.table import LINE, SOURCE, Table

_ROW = ["new_source", "new_line"]


def idle_revisions(pair: RunPair) -> Iterator[str]:
    """A notice for each table's revised rows that no line reads, and for each file that only repeats stored rows."""
    sources, first_new = pair.new.manifest.inputs.sources, len(pair.old.manifest.inputs.sources)
    revised = pair.changed_cells.filter(pl.col("new_source") >= first_new)
    unread = _unread(pair, revised)
    if unread.height:
        read_before, moved = pair.cells_behind["old"].select("table", *_ROW), _moved_entities(pair)
        for (name,), cells in unread.sort("table").group_by("table", maintain_order=True):
            table = pair.new.registry.tables[str(name)]
            yield from _unread_row_notices(pair, table, cells, moved=moved, read_before=read_before)

    # A file that replaces a table revises it by the rows that it leaves out, too.
    shortened = set(pair.changed_cells.filter(pl.col("new_source").is_null())["table"])
    stored = pair.new.manifest.inputs.tables
    replacing = {source for name in shortened & stored.keys() for source in stored[name].sources}
    for source in sorted(set(range(first_new, len(sources))) - set(revised["new_source"]) - replacing):
        if sources[source].read_as not in shortened:
            yield f"{sources[source].name} revises nothing: it has no row that differs from the stored ones"


def _unread(pair: RunPair, revised: pl.DataFrame) -> pl.DataFrame:
    """The revised cells of the rows that no line reads. A row that one line is seen to read is sought no further."""

    def without(cells: pl.DataFrame, read: pl.DataFrame) -> pl.DataFrame:
        return cells.join(read, left_on=["table", *_ROW], right_on=["table", SOURCE, LINE], how="anti")

    unread = without(revised, pair.cells_behind["new"])
    for span in spans_on_ledger(pair.new) if unread.height else ():
        for read in span.cells_read(pair.new.store, cells_by_table(unread, "new"), None):
            unread = without(unread, read)
            if unread.is_empty():
                return unread
    return unread


def _moved_entities(pair: RunPair) -> dict[str, set[str]]:
    """For each settlement, the entities whose lines or gaps changed."""
    moved: dict[str, set[str]] = {}
    gaps = [(gap.settlement, gap.entity) for gap in set(pair.old.gaps) ^ set(pair.new.gaps)]
    for settlement, entity in [*pair.changed_lines.select("settlement", "entity").unique().rows(), *gaps]:
        moved.setdefault(settlement, set()).add(entity)
    return moved


def _unread_row_notices(
    pair: RunPair, table: Table, cells: pl.DataFrame, *, moved: dict[str, set[str]], read_before: pl.DataFrame
) -> Iterator[str]:
    """Notices about revised cells that no formula reads.

    Such a row can still move a line, just by existing or by giving an entity's participant or location. So a row is
    said to have had no effect only if no line that moved can depend on it.
    """
    was_read = set(read_before.filter(table=table.name).select(_ROW).rows())
    spans = [span for span in (*pair.old.spans, *pair.new.spans) if span.settlement.name in moved and span.uses(table)]
    idle, doubtful, effective = set[tuple[int, int]](), set[tuple[int, int]](), set[tuple[int, int]]()
    for source, line, owner, column in cells.select(*_ROW, "owner", "column").rows():
        suspects = [
            span for span in spans if owner in moved[span.settlement.name] or not span.sees_only_own_rows(table)
        ]
        if any(span.may_depend_unread(table, column) for span in suspects):
            effective.add((source, line))
        elif suspects and (column is None or (source, line) in was_read):
            doubtful.add((source, line))
        else:
            idle.add((source, line))
    if certain := sorted(idle - doubtful - effective):
        yield (
            f"Nothing reads {counted(len(certain), 'revised row')} of {table.name}, so the revision had no effect on "
            f"any line ({_first_locations(pair, certain)}). {table.if_unread}"
        ).rstrip()
    if uncertain := sorted(doubtful - effective):
        yield (
            f"No formula now uses the values in {counted(len(uncertain), 'revised row')} of {table.name} "
            f"({_first_locations(pair, uncertain)}). {table.if_unread}"
        ).rstrip()


def _first_locations(pair: RunPair, rows: list[tuple[int, int]]) -> str:
    sources = pair.new.manifest.inputs.sources
    locations = [f"{sources[source].name}, line {line}" for source, line in rows[:3]]
    if len(rows) > 3:
        locations.append("...")
    return "; ".join(locations)
