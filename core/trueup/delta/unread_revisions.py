"""Reports the revised rows that no formula reads, so that a correction is never ignored in silence."""

from collections.abc import Iterator

import polars as pl

from trueup.delta.causes import Causes
from trueup.delta.cells import cells_by_table
from trueup.engine.dependencies import settlements_read, variants_behind
from trueup.engine.span import Span
from trueup.errors import counted
from trueup.explain.reads import cells_read
from trueup.registry.settlement import tables_used
from trueup.runs.run import Run
from trueup.schema.table import LINE, SOURCE

_ROW = ["new_source", "new_line"]
_MOST_PLACES = 3


def unread_revisions(causes: Causes) -> Iterator[str]:
    """A notice for each table's revised rows that no line reads, and for each file that only repeats stored rows."""
    new, changed = causes.new, causes.delta.cells
    sources, first_new = new.manifest.inputs.sources, len(causes.old.manifest.inputs.sources)
    revised = changed.filter(pl.col("new_source") >= first_new)
    for (name,), cells in _unread(causes, revised).sort("table").group_by("table", maintain_order=True):
        rows = cells.select(_ROW).unique().sort(_ROW).rows()
        places = [f"{sources[source].name}, line {line}" for source, line in rows[:_MOST_PLACES]]
        where = "; ".join(places + ["..."] * (len(rows) > _MOST_PLACES))
        count, advice = counted(len(rows), "revised row"), new.registry.tables[str(name)].if_unread
        yield f"No formula reads the values in {count} of {name} ({where}). {advice}".rstrip()

    # A file that replaces a table revises it by the rows that it leaves out, too.
    shortened, stored = set(changed.filter(pl.col("new_source").is_null())["table"]), new.manifest.inputs.tables
    replacing = {source for name in shortened & stored.keys() for source in stored[name].sources}
    for source in sorted(set(range(first_new, len(sources))) - set(revised["new_source"]) - replacing):
        if sources[source].read_as not in shortened:
            yield f"{sources[source].name} revises nothing: it has no row that differs from the stored ones"


def _unread(causes: Causes, revised: pl.DataFrame) -> pl.DataFrame:
    """The revised cells of the rows that no line reads. A row that one line is seen to read is sought no further."""

    def without(cells: pl.DataFrame, read: pl.DataFrame) -> pl.DataFrame:
        return cells.join(read, left_on=["table", *_ROW], right_on=["table", SOURCE, LINE], how="anti")

    unread = without(revised, causes.cells_behind["new"])
    for span in causes.new.spans if unread.height else ():
        unread = unread.join(unread.filter(_is_read_elsewhere(span, causes.new)), on=["table", *_ROW], how="anti")
    for span in causes.new.spans if unread.height else ():
        for read in cells_read(span, cells_by_table(unread, "new"), None):
            if (unread := without(unread, read)).is_empty():
                return unread
    return unread


def _is_read_elsewhere(span: Span, run: Run) -> pl.Expr:
    """The cells that say whose an entity is and which intervals it has, and those behind lines that are only read."""
    entity, read = span.settlement.entity, list[tuple[str, str]]()
    if entity.register:
        read += [(entity.register.name, name) for name in (*entity.attributes, *(entity.term or ()))]
    if entity.clock:
        read.append((entity.clock.table.name, "seconds"))
    is_about = [(pl.col("table") == table) & (pl.col("column") == column).fill_null(True) for table, column in read]
    behind = variants_behind(span.rules, span.settlement) if settlements_read(span.rules, span.settlement) else []
    hidden = [variant for variant in behind if all(each.settlement is not variant.settlement for each in run.spans)]
    return pl.any_horizontal(pl.col("table").is_in([t.name for v in hidden for t in tables_used(v)]), *is_about)
