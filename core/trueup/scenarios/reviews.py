"""Lets readers review a settled run, and finds for them the hours in which its lines use their rows."""

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from trueup.engine.span import Span
from trueup.errors import PluginError, Problem, TrueupError, describe_exception
from trueup.explain.reads import cells_read
from trueup.formula.grains import Binding
from trueup.ingest.readers.review import Review
from trueup.ingest.recognise import Catalog
from trueup.notices import Notice, NoticeKind
from trueup.registry.settlement import everything_used, tables_among
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS, Kind
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store

_HOUR = "hour_beginning"
_FILE_HOUR = [SOURCE, _HOUR]


def review_notices(catalog: Catalog, store: Store, spans: Sequence[Span]) -> Iterator[Notice]:
    """The notices of each `review` whose readers gave the run a file. `spans` are those that computed lines."""
    called = []
    for reader in catalog.readers:
        if reader.review is None or reader.review in called:
            continue
        called.append(reader.review)
        names = {other.name for other in catalog.readers if other.review == reader.review}
        files = {at: source.name for at, source in enumerate(store.contents.sources) if source.read_as in names}
        if not files:
            continue
        try:
            notices = reader.review(Review(files, store, _SpanUse(store, spans)))
            listed = [notices] if isinstance(notices, str) else list(map(str, notices))
        except TrueupError:
            raise
        except (Exception, SystemExit) as error:
            whose = f"the reader {reader.name} of {catalog.origins.get(reader, 'a plugin')}"
            cause = f"the review of {whose} failed: {describe_exception(error)}"
            raise PluginError(Problem(cause, "Report it to the plugin's author.")) from error
        yield from (Notice(NoticeKind.INPUT, text, reader.name) for text in listed)


@attrs.frozen
class _SpanUse:
    """Finds the rows that some spans use. Tracing computes lines again, so the keys decide wherever they can."""

    store: Store
    spans: Sequence[Span]

    def uses(self, table: Table) -> bool:
        return any(_lists(span, table) for span in self.spans)

    def hours_used(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows.with_columns(_hour_of(table))
        used = rows.select(_FILE_HOUR).clear()
        spans = [span for span in self.spans if _lists(span, table)]
        active: dict[object, pl.DataFrame] = {}
        for span in sorted(spans, key=lambda span: table not in span.settlement.needed_tables):
            first, last = calendar.day_start(span.days.earliest), calendar.day_end(span.days.latest)
            found = rows.filter(pl.col(_HOUR).is_between(first, last, "left")).join(used, on=_FILE_HOUR, how="anti")
            is_clock = _is_clock_of_active_hours(span, table)
            if found.height and is_clock:
                key = span.settlement.entity, tuple(span.needs().activity)
                if key not in active:
                    active[key] = self._in_active_hours(span, rows)
                found = found.join(active[key], on=[SOURCE, LINE, _HOUR], how="semi")
            is_certain = is_clock and table in span.settlement.needed_tables
            if found.height and not is_certain:
                found = self._traced(span, table, found)
            used = pl.concat([used, found.select(_FILE_HOUR).unique()])
        return used.sort(_HOUR, SOURCE)

    def _in_active_hours(self, span: Span, rows: pl.DataFrame) -> pl.DataFrame:
        """Those rows of an entity's clock that are at the place of an entity, in an hour in which it has intervals."""
        entity = span.settlement.entity
        assert entity.clock is not None
        tables = span.needs().activity
        if entity.online:  # an hour in which it is online has no line unless it has interval rows
            tables = [table for table in tables if table.time and table.time.kind is Kind.INTERVAL_END] or tables
        hours = rows[_HOUR].unique().implode()
        scans = [
            part.select(*entity.keys, _hour_of(table)).filter(pl.col(_HOUR).is_in(hours)).unique()
            for table in tables
            for part in self.store.scans(table)
        ]
        if not scans:
            return rows.clear()
        active = pl.concat([scan.collect() for scan in scans])
        if entity.register:
            active = active.join(entity.register.filled(self.store.read(entity.register)), on=entity.name)
        matched = dict(Binding.of(entity.clock, entity.attributes).matched)
        return rows.join(active.select(_HOUR, **matched), on=[_HOUR, *matched], how="semi")

    def _traced(self, span: Span, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """Those of some rows that a span's lines read."""
        sought = {table.name: rows.select(SOURCE, LINE, column=pl.lit(None, pl.String))}
        read = [cells.select(SOURCE, LINE).unique() for cells in cells_read(span, sought, None)]
        return rows.join(pl.concat(read), on=[SOURCE, LINE], how="semi") if read else rows.clear()


def _lists(span: Span, table: Table) -> bool:
    """Whether a span's steps can name a table, or it needs one."""
    listed = [use for variant in (span.variant, *span.bound.builds_on) for use in everything_used(variant)]
    return table in (*span.settlement.needed_tables, *tables_among(listed))


def _is_clock_of_active_hours(span: Span, table: Table) -> bool:
    """Whether a table gives a span's intervals, and does so just in the hours in which an entity has rows."""
    entity = span.settlement.entity
    if entity.clock is None or entity.clock.table is not table or entity.term:
        return False
    if span.settlement.every_hour_of and not entity.online:
        return False
    tables = span.needs().activity
    return all(entity.has_timed_rows_in(each) and each.time and each.time.kind in INSTANTS for each in tables)


def _hour_of(table: Table) -> pl.Expr:
    """The beginning of the hour that each row belongs to."""
    if table.time is None or table.time.kind not in INSTANTS:
        raise ValueError(f"the rows of {table.name} have no hour")
    moment = pl.col(table.time.name) - int(table.time.kind is Kind.INTERVAL_END)
    return (moment // calendar.HOUR * calendar.HOUR).alias(_HOUR)
