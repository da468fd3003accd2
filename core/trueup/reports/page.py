"""A report as one web page that needs nothing else."""

from __future__ import annotations

import importlib.metadata
from decimal import Decimal
from importlib.resources import files

import attrs
import jinja2
import polars as pl

from trueup.errors import TrueupError
from trueup.reports import charts
from trueup.reports.content import ReportContent
from trueup.reports.text import as_texts, escape_controls
from trueup.runs.ledger import apart_from

LISTED_LINES = 2_000
LISTED_ROWS = 1_000
WORKINGS = 150
WORKINGS_PER_SETTLEMENT = 3


@attrs.frozen
class Cell:
    """`rank` orders a column of numbers, so that the browser does no arithmetic."""

    text: str
    rank: int | None = None


@attrs.frozen
class Grid:
    columns: list[tuple[str, bool]]
    rows: list[list[Cell]]
    omitted: int


def _grid(rows: pl.DataFrame, most: int) -> Grid:
    shown = rows.head(most)
    shown = shown.select(name for name in shown.columns if shown[name].null_count() < shown.height)
    columns = []
    for column, texts in zip(shown, as_texts(shown), strict=True):
        if column.dtype.is_numeric():
            ranks = column.rank("dense").fill_null(0)
            columns.append(
                [Cell("" if value is None else f"{value:,}", rank) for value, rank in zip(column, ranks, strict=True)]
            )
        else:
            columns.append([Cell(escape_controls(text or "")) for text in texts])
    header = [(name.replace("_", " "), dtype.is_numeric()) for name, dtype in shown.schema.items()]
    return Grid(header, [list(row) for row in zip(*columns, strict=True)], rows.height - shown.height)


def _workings(content: ReportContent, listed: pl.DataFrame) -> dict[int, str]:
    """The working of the largest lines, and of a few in every settlement. One entity's are made together."""
    numbered = listed.with_row_index("_n").filter(pl.col("settlement").is_not_null())
    is_leading = pl.int_range(pl.len()).over("settlement") < WORKINGS_PER_SETTLEMENT
    chosen = (
        numbered.sort(~is_leading, maintain_order=True).head(WORKINGS).sort("participant", "entity", "operating_day")
    )
    found = {}
    for line in chosen.iter_rows(named=True):
        try:
            found[line["_n"]] = escape_controls(content.working(line))
        except TrueupError as error:
            found[line["_n"]] = escape_controls(f"There is no working for this line: {error}")
    return found


def page(content: ReportContent) -> str:
    lines = content.lines()
    size = pl.col(content.measure).abs().fill_null(Decimal(0))
    is_leading = size.rank("ordinal", descending=True).over("settlement") <= WORKINGS_PER_SETTLEMENT
    listed = lines.sort(is_leading, size, descending=True, maintain_order=True).head(LISTED_LINES)
    listed = listed.sort(size, descending=True, maintain_order=True)
    charted = apart_from(content.aggregates, lines).filter(pl.col(content.measure) != 0)
    ranked, unranked = charts.ranking(content, charted)
    assets = files("trueup.reports") / "assets"
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["number"] = "{:,}".format
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        content=content,
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
        version=importlib.metadata.version("trueup"),
        sections=[(section, _grid(section.rows, LISTED_ROWS)) for section in content.sections],
        panels=charts.panels(content, charted),
        ranked=ranked,
        unranked=unranked,
        charts=charts,
        lines=attrs.evolve(_grid(listed, LISTED_LINES), omitted=lines.height - listed.height),
        workings=_workings(content, listed),
        commands=[content.command(line) for line in listed.iter_rows(named=True)],
        most_items=LISTED_ROWS,
    )
