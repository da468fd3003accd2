"""The page's tables of totals, which need no script."""

from collections.abc import Mapping
from decimal import Decimal
from urllib.parse import urlencode

import attrs
import polars as pl

from trueup.bills.pairing import DIFFERENCES
from trueup.errors import counted
from trueup.reports.content import NET, Section, money, totals_by_sign
from trueup.reports.text import cell_texts, without_blank_columns

MOST_ROWS = 5_000
FILTERS = {"design": "tariff"} | {name: name for name in ("status", "participant", "settlement", "bill_code", "entity")}
"""For each column whose cells lead to their lines, the filter that it sets."""

_CAPITAL_PIXELS, _LETTER_PIXELS, _PADDING_PIXELS = 10, 9, 16
_WIDEST_TEXT_PIXELS = 220


@attrs.frozen
class Cell:
    """`small` is set under the text. `style` names its classes in the style sheet."""

    text: str
    label: str
    style: str = ""
    small: str = ""
    link: str = ""


@attrs.frozen
class HtmlTable:
    """`widths` are about how many pixels its columns need. In less room, each row is set as a card."""

    header: list[Cell]
    rows: list[tuple[str, list[Cell]]]  # each with its class
    total: list[Cell]
    widths: list[int]
    left_out: str


def lines_link(filters: Mapping[str, str]) -> str:
    """The address of the page's lines under some filters."""
    return f"#lines?{urlencode(filters)}"


def html_table(
    section: Section, most_rows: int | None = None, *, measure: str = "", has_gaps: bool = False
) -> HtmlTable:
    """A section's first rows. With a `measure`, rows link to their lines, and any dollars left out are stated."""
    shown = without_blank_columns(section.rows.head(MOST_ROWS if most_rows is None else most_rows))
    texts = {column.name: cell_texts(column) for column in shown}
    titles = texts.pop("title", None) if "settlement" in texts else None
    header = [_header(name, shown.schema[name]) for name in texts]
    rows = []
    for number, values in enumerate(zip(*texts.values(), strict=True)):
        row = dict(zip(texts, values, strict=True))
        cells = {name: _cell(name, row[name], head) for name, head in zip(texts, header, strict=True)}
        is_net = row.get("settlement") == NET
        if is_net or (titles and titles[number]):
            title, code = (titles[number], row["settlement"]) if titles and not is_net else ("Net", "")
            cells["settlement"] = attrs.evolve(cells["settlement"], text=title, small=code)
        named = [name for name in row if name in FILTERS and row[name] and not (is_net and name == "settlement")]
        if measure and section.has_links and named:
            linked = "settlement" if "settlement" in named else named[-1]
            cells[linked] = attrs.evolve(cells[linked], link=lines_link({FILTERS[name]: row[name] for name in named}))
        rows.append(("net" if is_net else "differs" * (row.get("status") in DIFFERENCES), list(cells.values())))
    total = [_total(name, head, section.total) for name, head in zip(texts, header, strict=True) if section.total]
    if total:
        words = f"Total of {section.total_of}" if section.total_of else "Total"
        total[0] = Cell(words, "", small="incomplete, as there are gaps" * has_gaps)
    columns = zip(header, *(cells for _, cells in rows), *([total] if total else []), strict=True)
    widths = list(map(_pixels, columns))
    return HtmlTable(header, rows, total, widths, _left_out(section.rows.slice(shown.height), measure) if rows else "")


def _header(name: str, dtype: pl.DataType) -> Cell:
    words = name.replace("_", " ")
    title = words[:1].upper() + words[1:]
    return Cell(title, title, "number" if dtype.is_numeric() else "")


def _cell(name: str, text: str, header: Cell) -> Cell:
    is_change = name.endswith(("change", "difference")) and header.style and text.strip("0.")
    sign = f" {'down' if text.startswith('-') else 'up'}" if is_change else ""
    return Cell(text, header.label, header.style + sign)


def _total(name: str, header: Cell, totals: Mapping[str, Decimal]) -> Cell:
    return _cell(name, f"{totals[name]:,}" if name in totals else "", header)


def _pixels(column: tuple[Cell, ...]) -> int:
    """About how wide a column must be to break no word, unless that is a very long one."""
    words = {word for cell in column for word in (*cell.text.split(), cell.small[:12])}
    widest = max(len(word) * (_CAPITAL_PIXELS if word.isupper() else _LETTER_PIXELS) for word in words)
    return (widest if column[0].style else min(widest, _WIDEST_TEXT_PIXELS)) + _PADDING_PIXELS


def _left_out(rows: pl.DataFrame, measure: str) -> str:
    if rows.is_empty():
        return ""
    dollars = ""
    if measure in rows:
        summed = rows.filter(pl.col("settlement").ne_missing(NET)) if "settlement" in rows else rows
        above, below = totals_by_sign(summed, measure)
        dollars = f", whose amounts above zero come to {money(above)} and those below to {money(below)}"
    return f"This table leaves out {counted(rows.height, 'more row')}{dollars}. This report as an .xlsx file has them."
