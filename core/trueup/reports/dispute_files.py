"""A dispute package as a web page or a workbook. Either has each difference's calculation as live formulas."""

import base64
from pathlib import Path
from typing import Final

import polars as pl

from trueup.explain.text import with_total
from trueup.reports.content import Listing, Section, formatted
from trueup.reports.disputes import HOW_TO_READ, DisputePackage, period_text
from trueup.reports.live.sheet import AMOUNT_ROW, Styles, has_formulas, live_workbook, write_live_sheet
from trueup.reports.page_tables import html_table
from trueup.reports.templates import templates
from trueup.reports.workbook import open_workbook, with_time_zones
from trueup.runs.run import total_of

MOST_ATTACHED_BYTES: Final = 8_000_000


def _overview(package: DisputePackage) -> Section:
    rows = package.differences
    when = pl.Series(list(map(period_text, rows.iter_rows(named=True))), dtype=pl.String)
    shown = [name for name in ("participant", "entity", "settlement", "title", "bill_code", "deadline") if name in rows]
    rows = rows.select(pl.col("line").alias("no."), when.alias("when"), *shown, "kind", "billed", "ours", "difference")
    return Section("The differences", rows, total={"difference": total_of(rows, "difference")})


def package_page(package: DisputePackage) -> str:
    """The workbooks are in the page itself, as far as it can then still be sent by email."""
    attached, room = {}, MOST_ATTACHED_BYTES
    for dispute in package.disputes:
        if dispute.explanation and has_formulas(dispute.explanation) and room > 0:
            attached[dispute.label] = base64.b64encode(live_workbook(dispute.explanation, str)).decode()
            room -= len(attached[dispute.label])
    overview = _overview(package)
    environment = templates()
    environment.filters.update(with_total=with_total, has_formulas=has_formulas)
    return environment.get_template("package.html").render(
        package=package,
        headlines=formatted(package.headlines),
        overview=(overview, html_table(overview)),
        attached=attached,
        how_to_read=HOW_TO_READ,
    )


def write_package_workbook(package: DisputePackage, path: Path) -> None:
    """The total on the sheet `Difference N` has the defined name `amount_N`."""
    worked = [each for each in package.disputes if each.explanation and has_formulas(each.explanation)]
    guide = [
        HOW_TO_READ,
        "Each difference has a sheet of its own, on which formulas work out our amount.",
        package.extent,
    ]
    verdicts = [f"{each.heading}. {each.verdict} {each.scope}".strip() for each in package.disputes]
    listings = [
        Listing("Who owes whom", package.who_owes_whom),
        Listing("The differences", verdicts),
        Listing("How to read this workbook", list(filter(None, guide))),
        Listing("Footnotes", package.footnotes),
    ]
    with open_workbook(path, package.runs) as writer:
        sheet, row = writer.cover(package.title, package.subtitle, package.headlines)
        writer.listings(sheet, row, listings)
        writer.sheets("Differences", with_time_zones(package.differences))
        styles = Styles(writer.book)
        for dispute in worked:
            assert dispute.explanation
            name = f"Difference {dispute.label}"
            write_live_sheet(writer.sheet(name), styles, dispute.explanation, str)
            writer.book.define_name(f"amount_{dispute.label}", f"='{name}'!$B${AMOUNT_ROW + 1}")
        writer.sheets("Billed rows", package.billed_rows)
        writer.sheets("Our lines", with_time_zones(package.parts))
