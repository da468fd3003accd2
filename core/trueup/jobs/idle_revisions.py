"""Says which revised rows had no effect. Each claim is made only where it is certain."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from trueup.engine.plan import Job
from trueup.errors import counted
from trueup.formula.inputs import Cell, Given
from trueup.formula.trace import in_order
from trueup.jobs.diff import Pair
from trueup.registry.settlement import tables_used
from trueup.schema.table import LINE, SOURCE, Table

_ROW = ["new_source", "new_line"]


def idle_revisions(pair: Pair, changed_lines: pl.DataFrame) -> Iterator[str]:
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
            table = pair.new._rules.registry.tables[str(name)]
            yield from _about_unread(pair, table, cells, moved, read_before.filter(table=name))

    # A file that replaces a table revises it by the rows that it leaves out, too.
    shortened = set(pair.cells.filter(pl.col("new_source").is_null())["table"])
    stored = pair.new.manifest.inputs.tables
    replacing = {source for name in shortened & stored.keys() for source in stored[name].sources}
    for source in sorted(set(range(first_new, len(sources))) - set(revised["new_source"]) - replacing):
        if sources[source].read_as not in shortened:
            yield f"{sources[source].name} revises nothing: it has no row that differs from the stored ones"


def _moved(pair: Pair, changed_lines: pl.DataFrame) -> dict[str, set[str]]:
    """For each settlement, the entities whose lines or gaps changed."""
    moved: dict[str, set[str]] = {}
    gaps = [(gap.settlement, gap.entity) for gap in set(pair.old.gaps) ^ set(pair.new.gaps)]
    for settlement, entity in [*changed_lines.select("settlement", "entity").unique().rows(), *gaps]:
        moved.setdefault(settlement, set()).add(entity)
    return moved


def _about_unread(
    pair: Pair, table: Table, cells: pl.DataFrame, moved: dict[str, set[str]], read_before: pl.DataFrame
) -> Iterator[str]:
    """No formula reads these cells. Yet a row can also act by being there, or by saying whose or where something is."""
    was_read = set(read_before.select(_ROW).rows())
    jobs = [job for job in (*pair.old._jobs(), *pair.new._jobs()) if job.settlement.name in moved and _uses(job, table)]
    owner = table.owner.name if table.owner else ""
    idle, doubtful, acting = set[tuple[int, int]](), set[tuple[int, int]](), set[tuple[int, int]]()
    for source, line, whose, column in cells.select(*_ROW, "owner", "column").rows():
        suspects = [job for job in jobs if _may_move(job, owner, whose, moved)]
        if any(_acts_without_a_formula(job, table, column) for job in suspects):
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


def _uses(job: Job, table: Table) -> bool:
    variants = [job.variant, *(job.compiled.builds_on if job.compiled else [])]
    return any(table in tables_used(variant) for variant in variants)


def _may_move(job: Job, owner_column: str, owner: object, moved: dict[str, set[str]]) -> bool:
    """Whether a row could be behind a line of this job that changed. On columns, an entity sees only its own rows."""
    if job.compiled is None or owner_column != job.settlement.entity.name:
        return True
    reads_others = any(
        binding.table.owner
        and binding.table.owner.name == owner_column
        and (owner_column, owner_column) not in binding.matched
        for binding in job.compiled.bindings
    )
    return reads_others or owner in moved[job.settlement.name]


def _acts_without_a_formula(job: Job, table: Table, column: str | None) -> bool:
    """Whether a changed cell, or with no `column` a new row, can move a job's lines though no formula reads it."""
    entity = job.settlement.entity
    if job.compiled is None:
        return True
    if table is entity.register:
        return column is None or column in {*entity.attributes, *(entity.term or ())}
    if entity.clock and table is entity.clock.table and column in (None, "seconds"):
        return True
    online = in_order(job.compiled.online) if job.compiled.online else []
    return any(
        isinstance(node, Cell | Given) and node.binding.table is table and column in (None, node.column.name)
        for node in online
    )


def _listed(pair: Pair, rows: list[tuple[int, int]]) -> str:
    sources = pair.new.manifest.inputs.sources
    return "; ".join(
        [*(f"{sources[source].name}, line {line}" for source, line in rows[:3]), *["..."] * (len(rows) > 3)]
    )
