"""The lines that the page's script filters and sums, as compressed columns.

The script reads one JSON object. `labels` has each text column's distinct values, in order, and `codes` has each row's
index among them. `cents` has each amount column as whole numbers between commas, so that no float touches them.

The first `listed` rows are lines. If those are not all, each further row sums the lines of one day that are left out:
`counts` says how many, and the code of a column that they are summed over is -1.
"""

import base64
import gzip
import json
from collections.abc import Sequence
from typing import Final

import attrs
import polars as pl

from trueup.bills.pairing import DIFFERENCES
from trueup.errors import counted
from trueup.reports.content import ReportContent, aggregates_of, money, money_columns, totals_by_sign, with_titles
from trueup.reports.text import escape_controls
from trueup.runs.ledger import TOTAL, apart_from, sum_or_null
from trueup.schema.calendar import EASTERN

MOST_LINES = 400_000
LARGEST_LINES = 50_000
"""How many are listed when not all fit."""
MOST_SUMS = 400_000
"""With more sums than this, the lines that are left out are summed over their entities too."""
MOST_BYTES = 5_000_000

_GROUPS: Final = ["tariff", "participant", "settlement", "bill_code", "status", "entity", "day"]
_BLANKS: Final = {"participant": "(no participant)", "entity": "(all entities)", "settlement": "(unknown code)"}
_DETAILS: Final = ["who_owes", "finding", "cause", "first_step_detail", "note"]


@attrs.frozen
class PageLines:
    """The lines that a page lists, in order, with their details."""

    content: ReportContent
    listed: pl.DataFrame
    packed: str
    left_out: str  # a sentence on the other lines; empty if there are none


def page_lines(content: ReportContent, lines: pl.DataFrame) -> PageLines:
    """Every line if they fit, and otherwise the largest."""
    count = lines.height if lines.height <= MOST_LINES else LARGEST_LINES
    while True:
        listed, others = _largest(lines, content.measure, count)
        order = [name for name in (*_GROUPS, "operating_day", "hour_beginning") if name in listed]
        listed = content.add_details(listed).sort(order, nulls_last=True)
        packed = pack(_columns(content, listed, others))
        if len(packed) <= MOST_BYTES or count <= LARGEST_LINES // 10:
            return PageLines(content, listed, packed, _left_out(content, listed.height, others))
        count = min(count // 2, LARGEST_LINES)


def _left_out(content: ReportContent, listed: int, others: pl.DataFrame) -> str:
    if others.is_empty():
        return ""
    above, below = totals_by_sign(apart_from(aggregates_of(content.manifests), others), content.measure)
    return (
        f"This page lists the {listed:,} largest of {listed + others.height:,} lines. "
        f"It leaves out {counted(others.height, 'line')}: {money(above)} above zero, and {money(below)} "
        "below. The sums by participant, settlement and day still hold them. This report as an .xlsx file lists them."
    )


def pack(data: object) -> str:
    """JSON, gzipped, in base 64. It holds no character that means anything in HTML."""
    text = json.dumps(data, separators=(",", ":"), ensure_ascii=False)
    return base64.b64encode(gzip.compress(text.encode(errors="backslashreplace"), 6, mtime=0)).decode()


def _largest(lines: pl.DataFrame, measure: str, count: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The largest lines, and the others. A few of each settlement are among the first, however small."""
    if count >= lines.height:
        return lines, lines.clear()
    size = pl.col(measure).abs().fill_null(0)
    leads = size.rank("ordinal", descending=True).over("settlement") <= count // 1000
    chosen = lines.select(leads=leads, size=size).with_row_index().top_k(count, by=["leads", "size", "index"])["index"]
    is_listed = pl.repeat(False, lines.height, eager=True).scatter(chosen, True)
    return lines.filter(is_listed), lines.filter(~is_listed)


def _columns(content: ReportContent, listed: pl.DataFrame, others: pl.DataFrame) -> dict[str, object]:
    amounts = money_columns(others)
    details = [name for name in _DETAILS if name in listed]
    detail = pl.concat_str(details, separator="; ", ignore_nulls=True) if details else pl.lit("")
    rows = _named(listed).with_columns(pl.col(amounts).cast(TOTAL), hour=_hour(content, listed), detail=detail)
    groups = [name for name in _GROUPS if name in rows]
    others = _named(others)
    sums = _sums(others, groups, amounts)
    if sums.height > MOST_SUMS:
        sums = _sums(others, [name for name in groups if name != "entity"], amounts)
    rows = pl.concat([rows.select(*groups, "hour", "detail", *amounts), sums.drop("count")], how="diagonal")
    texts = rows.select(pl.exclude(amounts).cast(pl.String))
    labels = {column.name: column.drop_nulls().unique().sort() for column in texts}
    labels |= {"tariff": pl.Series(content.designs, dtype=pl.String)} if content.designs else {}
    codes = {name: texts[name].cast(pl.Enum(its)).to_physical().cast(pl.Int32) for name, its in labels.items()}
    titles = with_titles(labels["settlement"].to_frame(), content.registry)
    return {
        "labels": {name: list(map(escape_controls, its_labels)) for name, its_labels in labels.items()},
        "codes": {name: its_codes.fill_null(-1).to_list() for name, its_codes in codes.items()},
        "cents": {name: _cents(rows[name]) for name in amounts},
        "listed": listed.height,
        "counts": sums["count"].to_list(),
        "measure": content.measure,
        "titles": [escape_controls(title or "") for title in titles.get_column("title", default=pl.Series())],
        "aggregates": list(map(escape_controls, aggregates_of(content.manifests))),
        "differences": DIFFERENCES,
        "gaps": _gaps(content),
    }


def _gaps(content: ReportContent) -> list[dict[str, str]]:
    """Where lines are left out, as the filters name it."""
    places = {(gap.participant, gap.settlement, gap.entity, str(gap.day)) for m in content.manifests for gap in m.gaps}
    names = "participant", "settlement", "entity", "day"
    return [dict(zip(names, map(escape_controls, place), strict=True)) for place in sorted(places)]


def _named(lines: pl.DataFrame) -> pl.DataFrame:
    """Lines with a name in every column that they are grouped by."""
    blanks = [pl.col(name).fill_null(_BLANKS.get(name, "")) for name in _GROUPS if name in lines]
    return lines.with_columns(*blanks, day="operating_day")


def _hour(content: ReportContent, lines: pl.DataFrame) -> pl.Expr:
    """The hour's beginning on the clock, or the period of a line that is for no one hour."""
    hour = pl.col("hour_beginning").dt.convert_time_zone(EASTERN)
    is_repeated = hour.dt.hour() == (hour - pl.duration(hours=1)).dt.hour()
    clock = hour.dt.strftime("%H:%M") + pl.when(is_repeated).then(pl.lit(" again (EST)")).otherwise(pl.lit(""))
    monthly = {span.settlement for manifest in content.manifests for span in manifest.spans if span.per == "month"}
    is_monthly = pl.col("period") == "month" if "period" in lines else pl.col("settlement").is_in(list(monthly))
    return clock.fill_null(pl.when(is_monthly).then(pl.lit("whole month")).otherwise(pl.lit("whole day")))


def _sums(lines: pl.DataFrame, by: Sequence[str], amounts: Sequence[str]) -> pl.DataFrame:
    return lines.group_by(by).agg(*map(sum_or_null, amounts), count=pl.len()).sort(by)


def _cents(amounts: pl.Series) -> str:
    texts = amounts.cast(pl.String).str.replace(".", "", literal=True).fill_null("")
    return str(texts.str.join(",").item())
