"""Adds up other settlements' lines for a step on columns, with the reasons where they are not all known."""

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence

import polars as pl

from trueup.engine.results import gathered
from trueup.engine.span import Span
from trueup.errors import FormulaError, nearest
from trueup.formula.grains import HOUR, MONTH
from trueup.formula.market_totals import EVERY_GROUP, SUMMARY, LinesTotal, groups_of
from trueup.registry.settlement import PARTICIPANT, Settlement
from trueup.schema import calendar


def summaries_of_lines(node: LinesTotal, reader: Span) -> Iterator[pl.DataFrame]:
    """The node's summary on the reader's days, a month at a time."""
    days = calendar.days_between(reader.days.earliest, reader.days.latest)
    for _, month in itertools.groupby(days, lambda day: day.month):
        yield node.summarise(pl.concat(node.summarise(gathered(_terms(node, reader, day), SUMMARY)) for day in month))


def with_groups(lines: pl.DataFrame, settlement: Settlement, by: Sequence[str], reader: Span) -> pl.DataFrame:
    """A settlement's lines, each with its entity's `group`."""
    entity = settlement.entity
    for name in set(by) - entity.attributes:
        known = nearest(name, entity.attributes)
        raise FormulaError(f"it reads the lines of {settlement.name} by {name}, which a {entity.name} has not. {known}")
    owners = lines.select(PARTICIPANT).with_columns(lines["entity"].alias(entity.name))
    if entity.register and set(by) - set(owners.columns):
        register = entity.register.filled(reader.market.store.read(entity.register))
        owners = owners.select(entity.name).join(register, on=entity.name, how="left", maintain_order="left")
    return lines.with_columns(group=groups_of(owners, by))


def _terms(node: LinesTotal, reader: Span, day: dt.date) -> Iterator[pl.DataFrame]:
    """A zero for each of the day's periods, and then each line and each cause."""
    first = calendar.day_start(day.replace(day=1) if node.grain is MONTH else day)
    starts = pl.DataFrame({"start": calendar.hours_of(day) if node.grain is HOUR else [first]}, {"start": pl.Int64})
    start = pl.col("hour") if node.grain is HOUR else pl.lit(first, pl.Int64)
    whole_day = starts.with_columns(group=pl.lit(EVERY_GROUP))
    yield _as_summary(whole_day, units=pl.lit(0))
    for name in node.settlements:
        found = reader.market.lines_of(reader, name, day)
        if found.not_settled:
            needs_all = f"needs every day of the month, and for {day} it " * (node.grain is MONTH)
            yield _as_summary(whole_day, cause=pl.lit(needs_all + found.not_settled), lacks_input=pl.lit(False))
            continue
        settlement = reader.rules.registry.settlements.get(name)
        if settlement is None:
            continue
        if node.grain is HOUR and settlement.per is not HOUR:
            raise FormulaError(f"it reads {name} by the hour, but its lines are by the {settlement.per.name}")
        lines, missing = (with_groups(rows, settlement, node.by, reader) for rows in (found.lines, found.missing))
        is_blank = lines["group"] == EVERY_GROUP
        if is_blank.any():
            blank = f"{settlement.entity.name} " + pl.col("entity") + f" has no {' or '.join(node.by)}"
            yield _as_summary(lines.filter(is_blank), start=start, cause=blank, lacks_input=pl.lit(True))
        if not is_blank.all():
            yield _as_summary(lines.filter(~is_blank), start=start, units=pl.col("cents"))
        if missing.height:
            yield _as_summary(missing, start=start)


def _as_summary(rows: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    rows = rows.with_columns(**columns, scale=pl.lit(100))
    return rows.select(
        (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name) for name, kind in SUMMARY.items()
    )
