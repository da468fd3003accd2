"""What each line of a page opens to: its quantity and price, or its summary, and for some lines the formulas too.

They are packed in chunks, so that the script unpacks only a few at a time. A line has a sentence, or a list with an
object for each of its sides.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from trueup.errors import TrueupError
from trueup.explain.brief_batch import BriefBatch, LedgerLine, warning
from trueup.explain.line_summary import LineSummary
from trueup.explain.summary_batch import summaries_of
from trueup.reports.content import ReportContent
from trueup.reports.page_lines import PageLines, pack
from trueup.reports.text import escape_controls
from trueup.runs.details import MWH_PLACES, readable
from trueup.runs.ledger import KEY, in_eastern

ALL_FORMULAS = 500
"""A report of no more lines than this has the formulas of each. A larger has those of each settlement's largest."""
SMALL_REPORT, WANTED_FORMULAS = 5_000, 200
"""A small report also has those of so many guarantees and changes.

In a large one they lie too far apart to be quick.
"""
MOST_SUMMARIES = 100_000
MOST_TABLES = 20_000
PER_CHUNK = 1_000
DESIGNS_AT_ONCE = 10
"""The values of all their steps are in memory together."""


@attrs.frozen
class PageCalculations:
    """`packed` has the `rows` that open, in order; `chunks` have what they open to, `PER_CHUNK` to each."""

    packed: str
    chunks: list[str]
    extent: str


def page_calculations(lines: PageLines, most_bytes: int) -> PageCalculations:
    """If not all fit, the larger lines are kept."""
    rows = _ranked(lines.content, lines.listed.with_row_index("row"))
    priced = rows.drop_nulls("priced")
    entries: dict[int, Any] = dict(zip(priced["row"], priced["priced"], strict=True))
    entries |= _explained(lines.content, rows.filter("with_summary"))
    kept = [row for row in rows["row"] if row in entries]
    while True:
        in_order = sorted(kept)
        chunks = [
            pack([entries[row] for row in in_order[at : at + PER_CHUNK]]) for at in range(0, len(kept), PER_CHUNK)
        ]
        packed = pack({"rows": in_order, "perChunk": PER_CHUNK})
        size = len(packed) + sum(map(len, chunks))
        if size <= most_bytes or len(kept) <= PER_CHUNK:
            return PageCalculations(packed, chunks, _extent(rows, len(kept)))
        kept = kept[: max(len(kept) * most_bytes * 9 // (size * 10), PER_CHUNK)]


def _ranked(content: ReportContent, rows: pl.DataFrame) -> pl.DataFrame:
    """The lines that can be worked, the most wanted first, each with what it is to get."""
    queried = [name for name, settlement in content.registry.settlements.items() if settlement.often_queried]
    rows = _with_prices(content, rows.filter(content.has_calculation))
    is_wanted = pl.col("settlement").str.split("+").list.first().is_in(queried) | content.is_changed
    is_among_first = is_wanted & (is_wanted.cum_sum() <= WANTED_FORMULAS * (rows.height <= SMALL_REPORT))
    rows = rows.sort(-pl.col(content.measure).abs(), "row", nulls_last=True).with_columns(
        with_formulas=pl.col("settlement").is_first_distinct() | (rows.height <= ALL_FORMULAS) | is_among_first,
        is_wanted=is_wanted,
    )
    rows = rows.sort("with_formulas", "is_wanted", descending=True, maintain_order=True)
    needs_words = pl.col("with_formulas") | pl.col("is_wanted") | pl.col("priced").is_null()
    return rows.with_columns(
        with_summary=needs_words & (needs_words.cum_sum() <= MOST_SUMMARIES),
        with_table=(pl.col("with_formulas") | pl.col("is_wanted")) & (pl.int_range(pl.len()) < MOST_TABLES),
    )


def _with_prices(content: ReportContent, rows: pl.DataFrame) -> pl.DataFrame:
    """Lines with a sentence, `priced`, on their quantity and price, where that is stored."""
    if content.ledger:
        stored = in_eastern(content.ledger.scan_details().drop_nulls("quantity").collect())
        stored = readable(stored.join(rows, on=KEY, how="semi", nulls_equal=True), MWH_PLACES)
        rows = rows.join(stored.drop("variant", "bill_code", "amount"), on=KEY, how="left", nulls_equal=True)
        parts = pl.format(" In dollars: energy {}, loss {}, congestion {}.", "energy", "loss", "congestion")
    elif "our_quantity" in rows:
        rows, parts = rows.with_columns(quantity="our_quantity", price="our_price"), pl.lit("")
    else:
        return rows.with_columns(priced=pl.lit(None, pl.String))
    price = pl.format(" at an average of {} $/MWh", "price").fill_null("")
    return rows.with_columns(priced=pl.format("{} MWh{}.{}", "quantity", price, parts.fill_null("")))


def _explained(content: ReportContent, chosen: pl.DataFrame) -> dict[int, list[dict[str, Any]]]:
    """By row. A line of a diff or a comparison has a calculation for each side."""
    briefs, found = BriefBatch(), {}
    batch = (pl.col("tariff").rank("dense") - 1) // DESIGNS_AT_ONCE if "tariff" in chosen else pl.lit(0)
    for rows in chosen.with_columns(batch=batch).partition_by("batch"):
        sides = {line["row"]: list(content.lines_behind(line)) for line in rows.iter_rows(named=True)}
        with_formulas, with_tables = (
            dict.fromkeys(line for row in rows.filter(wanted)["row"] for _, line in sides[row])
            for wanted in ("with_formulas", "with_table")
        )
        formulas = briefs.of_all(list(with_formulas)) if with_formulas else {}
        summaries = _summaries(briefs, [line for its in sides.values() for _, line in its], with_tables)
        for row, priced in rows["row", "priced"].rows():
            found[row] = [_side(*side, summaries.get(side[1]), formulas.get(side[1]), priced) for side in sides[row]]
    return found


def _summaries(
    briefs: BriefBatch, lines: list[LedgerLine], with_tables: Mapping[LedgerLine, None]
) -> dict[LedgerLine, LineSummary]:
    """A line whose rules cannot be run has none. One that they no longer give has a warning in its place."""
    spans = [(line, span) for line in dict.fromkeys(lines) if (span := briefs.span_of(line))]
    # Steps in plain Python share their work within a span, so its lines are taken together.
    plain = sorted((each for each in spans if each[1].variant.is_plain), key=lambda each: id(each[1]))
    found = {line: summary for line, span in plain if (summary := briefs.summary(span, line))}
    with contextlib.suppress(TrueupError):
        found |= summaries_of(spans, with_tables)
    return {
        line: summary if line.stored in (None, now) else LineSummary(warning(line, now)[0])
        for line, (summary, now) in found.items()
    }


def _side(
    heading: str, line: LedgerLine, summary: LineSummary | None, formulas: str | None, priced: str | None
) -> dict[str, Any]:
    otherwise = "" if formulas else "The rules that were installed for this report give no such line."
    side: dict[str, Any] = {"sentence": escape_controls(summary.sentence if summary else otherwise)}
    if summary and summary.table:
        side |= {"columns": summary.headings, "table": summary.table, "chart": summary.has_chart}
    extras = {"heading": heading, "priced": priced, "formulas": formulas}
    return side | {name: escape_controls(text) for name, text in extras.items() if text}


def _extent(rows: pl.DataFrame, kept: int) -> str:
    """What is left out, and how to get it."""
    left_out = []
    if not rows["with_formulas"].all():
        left_out.append(
            f"Only {rows['with_formulas'].sum():,} lines, among them each settlement's largest, have formulas."
        )
    if rows.filter("is_wanted", ~pl.col("with_table")).height:
        left_out.append(f"Only {MOST_TABLES:,} lines, the largest, have a table of their intervals or hours.")
    if kept < rows.height:
        left_out.append(f"There is no room to open {rows.height - kept:,} of the {rows.height:,} lines, the smaller.")
    how = "Whoever has the run gets all of any line from: trueup explain RUN SETTLEMENT ENTITY WHEN."
    return " ".join([*left_out, how]) if left_out else ""
