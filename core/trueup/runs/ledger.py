"""The ledger: its columns, and how it is summed and compared."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Final, Literal, TypeAlias

import polars as pl

from trueup.engine.span import Span
from trueup.formula.grains import HOUR
from trueup.schema.calendar import EASTERN, iso
from trueup.store.key_order import order_of, ranked

MONEY: Final = pl.Decimal(18, 2)
TOTAL: Final = pl.Decimal(38, 2)
KEY: Final = ["operating_day", "hour_beginning", "participant", "entity", "settlement"]
WHO: Final = ["participant", "entity", "settlement"]
WHOSE: Final = ["participant", "settlement"]
_KEY_TYPES: Final[dict[str, pl.DataType | type[pl.DataType]]] = {
    "operating_day": pl.Date,
    "hour_beginning": pl.Datetime("us", "UTC"),
    "participant": pl.String,
    "entity": pl.String,
    "settlement": pl.String,
}
LEDGER_SCHEMA: Final = pl.Schema({**_KEY_TYPES, "variant": pl.String, "bill_code": pl.String, "amount": MONEY})
FIGURE_SCHEMA: Final = pl.Schema({**_KEY_TYPES, "step": pl.String, "amount": MONEY})
WHOLE: Final = pl.Decimal(38, 0)
DETAILS_SCHEMA: Final = pl.Schema(
    {**LEDGER_SCHEMA, "quantity": WHOLE, "metered": WHOLE, "loss": TOTAL, "congestion": TOTAL}
)
"""The ledger, and the lines of zero that have details. `quantity` and `metered` are in parts `PER_MWH`."""
ROW_GROUP: Final = 100_000

By: TypeAlias = Literal["line", "day", "month", "total"]


def dollars(cents: pl.Expr) -> pl.Expr:
    """Whole cents as decimals."""
    return cents.cast(TOTAL) / 100


def as_stored(rows: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """The engine's rows in the columns of a stored file, with dollars for cents."""
    money = [dollars(pl.col(name)) for name in ("loss", "congestion") if name in schema]
    return rows.with_columns(*money, amount=dollars(pl.col("cents"))).select(schema.names()).cast(schema)


def sum_if_whole(column: str) -> pl.Expr:
    """The sum of a column, which is null if any of its rows is."""
    return pl.when(pl.col(column).null_count() == 0).then(pl.col(column).sum())


def sum_or_null(column: str) -> pl.Expr:
    """The sum of a column of money. With no amount at all it is null, as missing is not zero."""
    return pl.when(pl.col(column).count() > 0).then(pl.col(column).cast(TOTAL).sum())


def instant(seconds: pl.Expr) -> pl.Expr:
    """Seconds since the epoch as UTC datetimes."""
    return (seconds * 10**6).cast(pl.Datetime("us", "UTC"))


def in_cents(lines: pl.LazyFrame) -> pl.LazyFrame:
    """Ledger lines with the `hour` and the `cents` that the engine has for them."""
    cents = (pl.col("amount").cast(TOTAL) * 100).cast(pl.Int64)
    return lines.with_columns(hour=pl.col("hour_beginning").dt.epoch("s"), cents=cents)


def in_eastern(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with their hours in Eastern time, as callers get them."""
    return rows.with_columns(pl.col("hour_beginning").dt.convert_time_zone(EASTERN))


def with_span_columns(rows: pl.DataFrame, spans: Mapping[int, Span], order: Sequence[str] = ()) -> pl.DataFrame:
    """Add each row's settlement, variant and bill code, from its `span` number, and its hour as a datetime.

    It can put the rows in the `order` of some columns, old or new, for less than sorting its result would cost.
    """
    listed = [spans.get(number) for number in range(max(spans, default=0) + 1)]

    def code(span: Span) -> str | None:
        codes = span.rules.tariff.codes[span.settlement.name]
        return (codes.hourly if span.settlement.per is HOUR else codes.daily) or None

    by_span = pl.DataFrame(
        [(span.settlement.name, span.variant_name, code(span)) if span else (None,) * 3 for span in listed],
        schema=dict.fromkeys(("settlement", "variant", "bill_code"), pl.String),
        orient="row",
    )
    rows = rows.with_columns(hour_beginning=instant(pl.col("hour")))
    if order:
        rows = rows[
            order_of(ranked(by_span[name])[1][rows["span"]] if name in by_span else rows[name] for name in order)
        ]
    return rows.with_columns(by_span[rows["span"]])


def rows_by_day(rows: pl.LazyFrame) -> Counter[Any]:
    """How many lines or figures each day has."""
    return Counter(dict(rows.group_by("operating_day").len().collect().iter_rows()))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def summed(lines: pl.LazyFrame, by: By, daily_codes: Mapping[str, str]) -> pl.DataFrame:
    """Lines summed over a day, a month or the whole run. They keep their columns, and take daily codes."""
    if by == "line":
        return lines.collect()
    day = pl.col("operating_day")
    no_day = pl.when(day.is_null()).then(day)
    period = {"day": day, "month": day.dt.month_start(), "total": no_day}[by]
    keys = ["operating_day", "participant", "entity", "settlement"]
    groups = lines.with_columns(period, since=day).group_by(*keys, "variant")
    names = lines.collect_schema().names()
    sums = [pl.col("amount").cast(TOTAL).sum(), *(sum_if_whole(name) for name in names if name not in LEDGER_SCHEMA)]
    by_variant = groups.agg(*sums, pl.col("since").min()).collect(engine="streaming")
    rows = by_variant.sort("since").group_by(keys).agg(pl.col("variant").str.join("+"), *sums)

    rows = rows.with_columns(
        hour_beginning=pl.lit(None, LEDGER_SCHEMA["hour_beginning"]),
        bill_code=pl.col("settlement").replace_strict(daily_codes, default=None, return_dtype=pl.String),
    )
    return rows.select(names).sort(keys)


def by_settlement(lines: pl.LazyFrame) -> pl.DataFrame:
    """Each participant's total in each settlement, in no order."""
    return lines.group_by(WHOSE).agg(pl.col("amount").cast(TOTAL).sum()).collect()


def changes_between(before: pl.LazyFrame, after: pl.LazyFrame) -> pl.DataFrame:
    """The lines, by key, whose `before` and `after` differ, with their `change`. A side with no line counts as zero."""
    both = before.join(after, on=KEY, how="full", coalesce=True, nulls_equal=True)
    both = both.with_columns(pl.col("before", "after").fill_null(0)).filter(pl.col("before") != pl.col("after"))
    return both.with_columns(change=pl.col("after") - pl.col("before")).sort(KEY).collect()


def with_changes(totals: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Totals `before`, by `WHO`, with what they are `after` some changed lines, and their `change`."""
    moved = lines.group_by(WHO).agg(pl.col("change").cast(TOTAL).sum())
    both = totals.join(moved, on=WHO, how="full", coalesce=True).with_columns(pl.col("before", "change").fill_null(0))
    return both.select(*WHO, "before", after=pl.col("before") + pl.col("change"), change="change").sort(WHO)


def when_of(line: Mapping[str, Any]) -> str:
    """A line's hour, or else its day, as `explain` takes it."""
    hour = line["hour_beginning"]
    return iso(int(hour.timestamp())) if hour else str(line["operating_day"])


def apart_from(aggregates: Iterable[str], rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the participants that stand for a whole market, which a sum would count twice, unless no others are left."""
    others = rows.filter(~pl.col("participant").fill_null("").is_in(list(aggregates)))
    return others if others.height else rows
