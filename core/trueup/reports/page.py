"""A report as one web page that needs nothing else."""

import functools

import polars as pl

from trueup.reports import charts, design_charts
from trueup.reports.content import NOT_THE_WHOLE_BILL, ReportContent, aggregates_of
from trueup.reports.page_calculations import page_calculations
from trueup.reports.page_lines import page_lines
from trueup.reports.page_tables import html_table, lines_link
from trueup.reports.templates import asset, templates
from trueup.runs.ledger import apart_from

MOST_BYTES = 9_500_000
"""So that the page can be sent by email. Calculations are left out first, then the smaller lines, and totals never."""


def page(content: ReportContent) -> str:
    """The HTML of a report."""
    all_lines = content.load_lines()
    lines = page_lines(content, all_lines)
    charted = apart_from(aggregates_of(content.manifests), all_lines).filter(pl.col(content.measure) != 0)
    ranked, unranked = charts.ranking(content, charted)
    lead, *others = (section for section in content.sections if section.on_page)
    environment = templates()
    environment.filters.update(lines_link=lines_link)
    environment.globals.update(charts=charts)
    table = functools.partial(html_table, measure=content.measure, has_gaps=bool(content.warnings))
    parts = {
        "content": content,
        "script": asset("explanation.js") + asset("page.js"),
        "lead": (lead, table(lead, lead.rows.height)),
        "sections": [(section, table(section)) for section in others],
        "not_the_whole_bill": NOT_THE_WHOLE_BILL,
        "titles": {name: settlement.title for name, settlement in content.registry.settlements.items()},
        "curves": design_charts.curves(content.studies),
        "heat_maps": design_charts.heat_maps(content.studies),
        "by_month": charts.by_month(content, charted),
        "panels": charts.panels(content, charted),
        "ranked": ranked,
        "unranked": unranked,
        "lines": lines,
    }
    template = environment.get_template("page.html")
    room = MOST_BYTES - len(template.render(parts, calculations=None).encode())
    return template.render(parts, calculations=page_calculations(lines, room))
