"""Lays out the page's charts, in whole pixels."""

import datetime as dt
import functools
from collections.abc import Sequence
from decimal import Decimal

import attrs
import polars as pl

from trueup.reports.content import ReportContent, money, sums
from trueup.runs.run import total_of
from trueup.schema import calendar

WIDTH, HEIGHT = 320, 96
RANKED_WIDTH = 300
MOST_DAYS = 100
MOST_PANELS = 48
MOST_RANKED = 8
ZERO = Decimal(0)


@attrs.frozen(kw_only=True)
class Bar:
    x: int
    width: int
    y: int = 0
    height: int = 0  # the ranking's bars all have the height that the page gives them
    label: str
    amount: Decimal


@attrs.frozen(kw_only=True)
class Panel:
    """A bar chart of one series over time, on its own scale."""

    title: str
    total: Decimal
    bars: list[Bar]
    zero_y: int
    high: Decimal
    low: Decimal
    period: str  # what one bar covers: an hour, day, month or year
    periods: list[str]
    rule_changes: list[tuple[int, str]]  # the x of each, and its description


def axis_label(amount: Decimal) -> str:
    """An amount in short, such as `$1.2M`."""
    for size, letter in ((10**9, "B"), (10**6, "M"), (10**3, "k")):
        if abs(amount) >= size:
            return f"{'-' if amount < 0 else ''}${abs(amount) / size:,.1f}{letter}"
    return money(amount).removesuffix(".00")


def y_on_scale(high: Decimal, low: Decimal, height: int, amount: Decimal) -> int:
    """How many pixels an amount lies below the top of a scale."""
    return int((high - amount) * height / (high - low)) if high != low else height


def panels(content: ReportContent, lines: pl.DataFrame) -> list[Panel]:
    """A panel for each series, the largest first."""
    sizes = lines.group_by(content.series).agg(size=pl.col(content.measure).abs().sum())
    names = sizes.sort("size", content.series, descending=[True, False])[content.series].head(MOST_PANELS)
    return [_panel(content, name, lines.filter(pl.col(content.series) == name)) for name in names]


def by_month(content: ReportContent, lines: pl.DataFrame) -> Panel | None:
    """The net of all series in each month."""
    if not content.charts_months or lines.is_empty():
        return None
    days = sorted(lines["operating_day"].unique())
    months = list(dict.fromkeys(f"{day:%Y-%m}" for day in calendar.days_between(days[0], days[-1])))
    return _bars(content, "Net by month", lines, ("month", lines["operating_day"].dt.strftime("%Y-%m"), months), [])


def _periods(rows: pl.DataFrame, marked: Sequence[dt.date]) -> tuple[str, pl.Series, list[str]]:
    """What one bar covers, the period of each row, and every period in order. The axis also takes in `marked` days."""
    days = sorted({*rows["operating_day"], *marked})
    if len(days) == 1 and not rows["hour_beginning"].has_nulls():
        hours = [calendar.iso(hour) for hour in calendar.hours_of(days[0])]
        return "hour", calendar.iso_column(rows["hour_beginning"]), hours
    row_days = rows["operating_day"].cast(pl.String)
    all_days = [str(day) for day in calendar.days_between(days[0], days[-1])]
    is_monthly = len(days) > 1 and all(day.day == 1 for day in days)
    if len(all_days) <= MOST_DAYS and not is_monthly:
        return "day", row_days, all_days
    period, length = ("month", 7) if len(all_days) <= MOST_DAYS * 30 else ("year", 4)
    return period, row_days.str.slice(0, length), list(dict.fromkeys(day[:length] for day in all_days))


def _panel(content: ReportContent, name: str, rows: pl.DataFrame) -> Panel:
    changes = [
        (day, text)
        for day, settlement, text in content.rule_changes
        if content.series != "settlement" or settlement == name
    ]
    marked = [day - calendar.ONE_DAY * n for day, _ in changes for n in (0, 1)]
    return _bars(content, name, rows, _periods(rows, marked), changes)


def _bars(
    content: ReportContent,
    name: str,
    rows: pl.DataFrame,
    axis: tuple[str, pl.Series, list[str]],
    changes: Sequence[tuple[dt.date, str]],
) -> Panel:
    period, row_periods, periods = axis
    by_period = sums(rows.with_columns(period=row_periods), ["period"], [content.measure])
    amounts: dict[str, Decimal] = dict(by_period.iter_rows())
    high, low = max(ZERO, *amounts.values()), min(ZERO, *amounts.values())
    y_of = functools.partial(y_on_scale, high, low, HEIGHT)
    slots = {label: (n * WIDTH // len(periods), (n + 1) * WIDTH // len(periods)) for n, label in enumerate(periods)}
    bars = []
    for label, amount in amounts.items():
        left, right = slots[label]
        top, bottom = y_of(max(amount, ZERO)), y_of(min(amount, ZERO))
        width, height = min(max((right - left) * 3 // 4, 1), 40), max(bottom - top, 1)
        bars.append(Bar(x=(left + right - width) // 2, y=top, width=width, height=height, label=label, amount=amount))
    return Panel(
        title=name,
        total=total_of(rows, content.measure),
        bars=bars,
        zero_y=y_of(ZERO),
        high=high,
        low=low,
        period=period,
        periods=periods,
        rule_changes=[(slots[str(day)[: len(periods[0])]][0], f"{day}: {text}") for day, text in changes],
    )


def ranking(content: ReportContent, lines: pl.DataFrame) -> tuple[list[Bar], int]:
    """Bars for the entities that gain and lose most, and how many lie between them."""
    by = ["participant", "entity"]
    if content.series == "tariff":
        by.append("tariff")
    rows = sums(lines, by, [content.measure]).filter(pl.col(content.measure) != 0)
    rows = rows.sort(content.measure, descending=True, maintain_order=True)
    hidden = max(rows.height - 2 * MOST_RANKED, 0)
    shown = (pl.concat([rows.head(MOST_RANKED), rows.tail(MOST_RANKED)]) if hidden else rows).rows()
    high, low = max([ZERO, *(row[-1] for row in shown)]), min([ZERO, *(row[-1] for row in shown)])
    bars = []
    for participant, entity, *tariff, amount in shown:
        left, right = (int((edge - low) * RANKED_WIDTH / (high - low)) for edge in sorted((amount, ZERO)))
        label = ", ".join([entity or "all entities", *filter(None, [participant, *tariff])])
        bars.append(Bar(x=min(left, RANKED_WIDTH - 1), width=max(right - left, 1), label=label, amount=amount))
    return bars, hidden
