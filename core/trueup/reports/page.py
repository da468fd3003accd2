"""A report as one web page that needs nothing else."""

import importlib.metadata
from decimal import Decimal
from importlib.resources import files

import attrs
import jinja2
import polars as pl

from trueup.errors import TrueupError
from trueup.reports import charts
from trueup.reports.content import NOT_THE_WHOLE_BILL, ReportContent, aggregates_of, money, with_titles
from trueup.reports.disputes import HOW_TO_READ, DisputePackage
from trueup.reports.text import cell_texts, escape_controls, without_blank_columns
from trueup.runs.ledger import apart_from

LISTED_LINES = 2_000
LISTED_ROWS = 1_000
LISTED_PARTS = 100
EXPLAINED_LINES = 150
EXPLAINED_PER_SETTLEMENT = 3


@attrs.frozen
class Cell:
    """A table cell. A number has its `rank` in the column, so that the browser can sort without doing arithmetic."""

    text: str
    rank: int | None = None


@attrs.frozen
class HtmlTable:
    columns: list[tuple[str, bool]]  # each title, and whether the column holds numbers
    rows: list[list[Cell]]
    omitted: int  # how many rows are left out


def _html_table(rows: pl.DataFrame, most_rows: int) -> HtmlTable:
    shown = without_blank_columns(rows.head(most_rows))
    columns = []
    for column in shown:
        texts = cell_texts(column)
        if column.dtype.is_numeric():
            columns.append(list(map(Cell, texts, column.rank("dense").fill_null(0))))
        else:
            columns.append(list(map(Cell, texts)))
    header = [(name.replace("_", " "), dtype.is_numeric()) for name, dtype in shown.schema.items()]
    return HtmlTable(header, [list(row) for row in zip(*columns, strict=True)], rows.height - shown.height)


def _explanations(content: ReportContent, listed: pl.DataFrame) -> dict[int, str]:
    """Explanations of the largest lines, and of a few in every settlement, by their row number in `listed`."""
    numbered = listed.with_row_index("_n").filter(pl.col("settlement").is_not_null())
    is_leading = pl.int_range(pl.len()).over("settlement") < EXPLAINED_PER_SETTLEMENT
    chosen = numbered.sort(~is_leading, maintain_order=True).head(EXPLAINED_LINES)
    explanations = {}
    # One entity's lines are explained in a row, so that they share the work.
    chosen = chosen.sort("participant", "entity", "operating_day")
    for run in content.runs:
        run.expect(chosen)
    for line in chosen.iter_rows(named=True):
        try:
            explanations[line["_n"]] = escape_controls(content.explain_line(line))
        except TrueupError as error:
            explanations[line["_n"]] = escape_controls(f"There is no working for this line: {error}")
    return explanations


def page(content: ReportContent, package: DisputePackage | None = None) -> str:
    """The HTML of a report. Its charts cover every line, but it lists only the largest."""
    lines = content.load_lines().with_row_index("_line", offset=1)
    size = pl.col(content.measure).abs().fill_null(Decimal(0))
    is_leading = size.rank("ordinal", descending=True).over("settlement") <= EXPLAINED_PER_SETTLEMENT
    listed = lines.sort(is_leading, size, descending=True, maintain_order=True).head(LISTED_LINES)
    listed = listed.sort(size, descending=True, maintain_order=True)
    if package:
        workings = {dispute.line["line"]: dispute.working for dispute in package.disputes}
        explanations = {row: workings[line] for row, line in enumerate(listed["_line"]) if line in workings}
    else:
        explanations = _explanations(content, listed)
    listed = listed.drop("_line")
    charted = apart_from(aggregates_of(content.manifests), lines).filter(pl.col(content.measure) != 0)
    ranked, unranked = charts.ranking(content, charted)
    assets = files("trueup.reports") / "assets"
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(number="{:,}".format, money=money, grid=_html_table)
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        content=content,
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
        version=importlib.metadata.version("trueup"),
        sections=[(section, _html_table(section.rows, LISTED_ROWS)) for section in content.sections],
        not_the_whole_bill=NOT_THE_WHOLE_BILL,
        titles={name: settlement.title for name, settlement in content.registry.settlements.items()},
        panels=charts.panels(content, charted),
        ranked=ranked,
        unranked=unranked,
        charts=charts,
        lines=attrs.evolve(
            _html_table(with_titles(listed, content.registry), LISTED_LINES), omitted=lines.height - listed.height
        ),
        explanations=explanations,
        package=package,
        how_to_read=HOW_TO_READ,
        listed_parts=LISTED_PARTS,
        commands=[content.explain_command(line) for line in listed.iter_rows(named=True)],
        most_items=LISTED_ROWS,
    )
