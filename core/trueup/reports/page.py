"""A report as one web page that needs nothing else."""

import importlib.metadata

import polars as pl

from trueup.reports import charts, design_charts
from trueup.reports.content import NOT_THE_WHOLE_BILL, ReportContent, Section, aggregates_of
from trueup.reports.disputes import HOW_TO_READ, DisputePackage
from trueup.reports.page_calculations import page_calculations
from trueup.reports.page_lines import page_lines
from trueup.reports.page_tables import html_table, lines_link
from trueup.reports.templates import asset, templates
from trueup.runs.ledger import apart_from

MOST_BYTES = 9_500_000
"""So that the page can be sent by email. calculations are left out first, then the smaller lines, and totals never."""
MOST_ITEMS = 1_000
MOST_EVIDENCE_ROWS = 100


def page(content: ReportContent, package: DisputePackage | None = None) -> str:
    """The HTML of a report."""
    all_lines = content.load_lines()
    lines = page_lines(content, all_lines)
    charted = apart_from(aggregates_of(content.manifests), all_lines).filter(pl.col(content.measure) != 0)
    ranked, unranked = charts.ranking(content, charted)
    lead, *others = (section for section in content.sections if section.on_page)
    environment = templates()
    environment.filters.update(
        lines_link=lines_link,
        evidence=lambda rows: html_table(Section("", rows), MOST_EVIDENCE_ROWS),
    )
    environment.globals.update(charts=charts, most_items=MOST_ITEMS)
    parts = {
        "content": content,
        "script": asset("page.js"),
        "version": importlib.metadata.version("trueup"),
        "lead": (lead, html_table(lead, lead.rows.height, measure=content.measure)),
        "sections": [(section, html_table(section, measure=content.measure)) for section in others],
        "not_the_whole_bill": NOT_THE_WHOLE_BILL,
        "titles": {name: settlement.title for name, settlement in content.registry.settlements.items()},
        "curves": design_charts.curves(content.studies),
        "heat_maps": design_charts.heat_maps(content.studies),
        "panels": charts.panels(content, charted),
        "ranked": ranked,
        "unranked": unranked,
        "lines": lines,
        "package": package,
        "how_to_read": HOW_TO_READ,
    }
    template = environment.get_template("page.html")
    room = MOST_BYTES - len(template.render(parts, calculations=None).encode())
    return template.render(parts, calculations=page_calculations(lines, room))
