"""A tariff's timeline: as text for the terminal, and as a picture."""

import datetime as dt
import itertools
import textwrap
from collections.abc import Iterator
from typing import Any, Final

import attrs
import polars as pl

from trueup.jobs.timeline import RuleTimeline
from trueup.registry.dated import Days
from trueup.reports.templates import templates
from trueup.reports.text import escape_controls
from trueup.schema.calendar import days_between

WIDTH: Final = 100
_TITLES: Final = {"settlement": "Settlements, and their variants", "parameter": "Parameters"}
_LEFT, _SPAN, _ROW, _TOP, _CHARACTER = 250, 730, 20, 52, 6.4


def timeline_text(timeline: RuleTimeline) -> Iterator[str]:
    """Lines of at most `WIDTH` characters. A cell that is too long goes on in the next."""
    yield from textwrap.wrap(timeline.title, WIDTH)
    rows = timeline.rows
    if rows.is_empty():
        yield "Nothing differs." if timeline.against else "Nothing is in force on these days."
    marks = {source: f"[{n}]" for n, source in enumerate(rows["source"].drop_nulls().unique(maintain_order=True), 1)}
    values = ["value", "against"] if timeline.against else ["value"]
    header = ["name", "from", "to", *values, "basis", ""]
    for (kind,), of_kind in rows.group_by("kind", maintain_order=True):
        absent = "nothing" if kind == "settlement" else "not on file"
        table = of_kind.select(
            pl.when(pl.col("name").is_first_distinct()).then("name"),
            pl.col("from", "to").cast(pl.String),
            pl.col(values).fill_null(absent),
            "basis",
            pl.col("source").replace(marks),
        )
        cells = [header, *([escape_controls(cell or "") for cell in row] for row in table.rows())]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        while sum(widths) + 2 * (len(widths) - 1) > WIDTH:
            widths[max(range(len(widths)), key=lambda at: widths[at] - 20 * (at == 0))] -= 1
        yield from ("", _TITLES[kind])
        for row in cells:
            wrapped = [textwrap.wrap(cell, width or 1) for cell, width in zip(row, widths, strict=True)]
            for line in itertools.zip_longest(*wrapped, fillvalue=""):
                yield "  ".join(map(str.ljust, line, widths)).rstrip()
    yield from ("", "Sources") if marks else ()
    for source, mark in marks.items():
        yield from textwrap.wrap(
            escape_controls(source), WIDTH, initial_indent=f"{mark:>5} ", subsequent_indent=" " * 6
        )


@attrs.frozen
class _Stretch:
    x: float
    width: float
    label: str
    basis: str
    about: str
    is_change: bool


def timeline_picture(timeline: RuleTimeline) -> str:
    """An SVG with a bar for each settlement, and for each parameter that does not hold one value throughout."""
    days, bars = _days_drawn(timeline), list[tuple[int, str, list[_Stretch]]]()

    def x_of(ordinal: int) -> float:
        first, last = days.earliest.toordinal(), days.latest.toordinal() + 1
        return round(_LEFT + _SPAN * (min(max(ordinal, first), last) - first) / (last - first), 1)

    def stretch(row: dict[str, Any]) -> _Stretch:
        own = Days(row["from"], row["to"])
        x, end = x_of(own.earliest.toordinal()), x_of(own.latest.toordinal() + 1)
        label = row["value"] or "nothing"
        label += f", not {row['against'] or 'nothing'}" if timeline.against else ""
        about = f"{label}, {own}" + (f" ({row['basis']}: {row['source']})" if row["basis"] else "")
        fits = len(label) * _CHARACTER < end - x - 6
        return _Stretch(x, max(round(end - x, 1), 1), label * fits, row["basis"] or "nothing", about, x > _LEFT)

    for (kind, name), rows in timeline.rows.group_by("kind", "name", maintain_order=True):
        stretches = list(map(stretch, rows.iter_rows(named=True)))
        if kind == "settlement" or timeline.against or stretches[0].width < _SPAN:
            bars.append((_TOP + _ROW * len(bars), name, stretches))
    ticks = [(x_of(day.toordinal()), label) for day, label in _ticks(days)]
    size = {"width": _LEFT + _SPAN + 20, "height": _TOP + _ROW * len(bars) + 8, "left": _LEFT, "top": _TOP}
    return templates().get_template("timeline.svg").render(title=timeline.title, bars=bars, ticks=ticks, **size)


def timeline_page(timeline: RuleTimeline) -> str:
    return templates().get_template("timeline.html").render(timeline=timeline, picture=timeline_picture(timeline))


def _days_drawn(timeline: RuleTimeline) -> Days:
    """An open end reaches a little past the last date that is on file."""
    edges = [day for name in ("from", "to") for day in timeline.rows[name].drop_nulls()] or [dt.date(2000, 1, 1)]
    first = timeline.days.first or min(edges)
    return Days(first, timeline.days.last or dt.date(min(max(*edges, first).year + 1, dt.MAXYEAR), 12, 31))


def _ticks(days: Days) -> list[tuple[dt.date, str]]:
    """The firsts of years, or else of months, or else days."""
    years = [dt.date(year, 1, 1) for year in range(days.earliest.year, days.latest.year + 1)]
    months = [year.replace(month=month) for year in years[:4] for month in range(1, 13)]
    for firsts, length in (
        (years, 4),
        (months, 7),
        (list(itertools.islice(days_between(days.earliest, days.latest), 130)), 10),
    ):
        if len(inside := [day for day in firsts if day in days]) > 2 or length == 10:
            return [(day, day.isoformat()[:length]) for day in inside[:: len(inside) * length // 60 + 1]]
    return []
