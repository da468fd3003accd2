"""Lays out the page's charts, in whole pixels."""

from __future__ import annotations

import datetime as dt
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
MOST_PANELS = 24
MOST_RANKED = 8


@attrs.frozen
class Bar:
    x: int
    y: int
    width: int
    height: int
    is_gain: bool
    label: str
    value: str


@attrs.frozen
class Panel:
    """One series over time, on its own scale. `marks` are changes of rule, each at its `x`."""

    title: str
    total: str
    bars: list[Bar]
    zero: int
    high: str
    low: str
    first: str
    last: str
    step: str
    marks: list[tuple[int, str]]


def brief(amount: Decimal) -> str:
    """An amount for an axis."""
    for size, letter in ((10**9, "B"), (10**6, "M"), (10**3, "k")):
        if abs(amount) >= size:
            return f"{'-' if amount < 0 else ''}${abs(amount) / size:,.1f}{letter}"
    return money(amount).removesuffix(".00")


def panels(content: ReportContent, lines: pl.DataFrame) -> list[Panel]:
    """A panel for each series, the largest first."""
    sizes = lines.group_by(content.series).agg(size=pl.col(content.measure).abs().sum())
    names = sizes.sort("size", content.series, descending=[True, False])[content.series].head(MOST_PANELS)
    return [_panel(content, name, lines.filter(pl.col(content.series) == name)) for name in names]


def _periods(rows: pl.DataFrame, marked: Sequence[dt.date]) -> tuple[str, pl.Series, list[str]]:
    """The step along a panel's axis, each row's period, and every period in order."""
    days = sorted({*rows["operating_day"], *marked})
    if len(days) == 1 and not rows["hour_beginning"].has_nulls():
        return (
            "hour",
            calendar.iso_column(rows["hour_beginning"]),
            [calendar.iso(hour) for hour in calendar.hours_of(days[0])],
        )
    written = rows["operating_day"].cast(pl.String)
    every = [str(day) for day in calendar.days_between(days[0], days[-1])]
    if len(every) <= MOST_DAYS and (len(days) == 1 or any(day.day != 1 for day in days)):
        return "day", written, every
    step, length = ("month", 7) if len(every) <= MOST_DAYS * 30 else ("year", 4)
    return step, written.str.slice(0, length), list(dict.fromkeys(day[:length] for day in every))


def _panel(content: ReportContent, name: str, rows: pl.DataFrame) -> Panel:
    changes = [
        (day, text)
        for day, settlement, text in content.rule_changes
        if content.series != "settlement" or settlement == name
    ]
    step, period, every = _periods(rows, [day - calendar.ONE_DAY * n for day, _ in changes for n in (0, 1)])
    amounts: dict[str, Decimal] = dict(
        sums(rows.with_columns(period=period), ["period"], [content.measure]).iter_rows()
    )
    high, low = max(Decimal(0), *amounts.values()), min(Decimal(0), *amounts.values())

    def y_of(amount: Decimal) -> int:
        return int((high - amount) * HEIGHT / (high - low)) if high != low else HEIGHT

    slots = {
        label: (index * WIDTH // len(every), (index + 1) * WIDTH // len(every)) for index, label in enumerate(every)
    }
    bars = []
    for label, amount in amounts.items():
        (left, right), top, bottom = slots[label], y_of(max(amount, Decimal(0))), y_of(min(amount, Decimal(0)))
        width = min(max((right - left) * 3 // 4, 1), 40)
        bars.append(
            Bar((left + right - width) // 2, top, width, max(bottom - top, 1), amount >= 0, label, money(amount))
        )
    marks = [(slots[str(day)[: len(every[0])]][0], f"{day}: {text}") for day, text in changes]
    total = money(total_of(rows, content.measure))
    return Panel(
        name,
        total,
        bars,
        y_of(Decimal(0)),
        brief(high) if high else "",
        brief(low) if low else "",
        every[0][:16],
        every[-1][:16],
        step,
        marks,
    )


def ranking(content: ReportContent, lines: pl.DataFrame) -> tuple[list[Bar], int]:
    """Bars for the entities that gain and lose most, and how many lie between them."""
    by = ["participant", "entity", *(["tariff"] if content.series == "tariff" else [])]
    rows = sums(lines, by, [content.measure]).filter(pl.col(content.measure) != 0)
    rows = rows.sort(content.measure, descending=True, maintain_order=True)
    hidden = max(rows.height - 2 * MOST_RANKED, 0)
    shown = (pl.concat([rows.head(MOST_RANKED), rows.tail(MOST_RANKED)]) if hidden else rows).rows()
    high, low = max([Decimal(0), *(row[-1] for row in shown)]), min([Decimal(0), *(row[-1] for row in shown)])
    bars = []
    for participant, entity, *tariff, amount in shown:
        left, right = (int((edge - low) * RANKED_WIDTH / (high - low)) for edge in sorted((amount, Decimal(0))))
        label = ", ".join([entity, *filter(None, [participant, *tariff])])
        bars.append(Bar(min(left, RANKED_WIDTH - 1), 0, max(right - left, 1), 14, amount > 0, label, money(amount)))
    return bars, hidden
