"""The dispute package: some differences from a bill, each with its evidence, for a reader who has nothing else."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Final

import attrs
import polars as pl

from trueup.bills.codes import CodeBook
from trueup.errors import TrueupError, counted
from trueup.explain.explanation import Explanation
from trueup.explain.line_summary import HOUR_FROM
from trueup.jobs.reconcile import Reconciliation, with_owed_amounts
from trueup.reports.content import Line, days_and_tariff, money, with_titles
from trueup.reports.reconciliation_content import amount_headlines, who_owes_whom
from trueup.runs.ledger import when_of
from trueup.runs.run import Run

MOST_WORKED: Final = 100
HOW_TO_READ: Final = (
    "Billed is the statement's amount, and ours is recomputed from the input rows. Payments to the participant are "
    "positive and charges negative, so where ours less billed is positive, the participant is owed it."
)


@attrs.frozen
class Dispute:
    """One difference. The `explanation` is of the `parts` that make up our amount, or of the largest, as `scope`
    says."""

    label: str
    heading: str
    verdict: str
    billed_rows: pl.DataFrame
    scope: str
    explanation: Explanation | None


@attrs.frozen(kw_only=True)
class DisputePackage:
    """Each frame names its differences in the column `line`. `disputes` are the first of them, with their evidence."""

    subtitle: str
    runs: str
    headlines: list[tuple[str, Decimal | int]]
    who_owes_whom: list[str]
    differences: pl.DataFrame
    parts: pl.DataFrame
    billed_rows: pl.DataFrame
    disputes: list[Dispute]
    footnotes: list[str]

    title = "Differences from the bill"

    @property
    def extent(self) -> str:
        """Where the calculations stop, if they do."""
        if (count := self.differences.height) == len(self.disputes):
            return ""
        return (
            f"Calculations stop after the first {len(self.disputes):,} of {count:,} differences. For those of others, "
            "write a package of just those."
        )


def dispute_package(reconciliations: Sequence[Reconciliation]) -> DisputePackage:
    """It holds the chosen differences, and nothing of any other line."""
    differences, parts, billed_rows, disputes, footnotes = [], [], [], list[Dispute](), list[str]()
    for each in reconciliations:
        lines = with_titles(each.chosen_differences, each.run.registry)
        own_parts, own_rows = (_labelled(rows, lines) for rows in (each.parts, each.billed_rows))
        worked = lines.head(MOST_WORKED - len(disputes))
        disputes += _disputes(each.run, worked, own_parts, own_rows)
        differences.append(with_owed_amounts(lines.drop("line").rename({"label": "line"})))
        parts.append(own_parts)
        billed_rows.append(own_rows)
        names = {name for joined in lines["settlement"] for name in joined.split("+")}
        names |= {name for span in each.run.manifest.spans if span.settlement in names for name in span.parameters}
        footnotes += [note for note in each.run.manifest.footnotes if note.subject in names]
    rows, first = pl.concat(differences, how="diagonal"), reconciliations[0]
    owed = rows.group_by("participant").agg(pl.col("underpaid", "overpaid", "not_counted", "difference").sum())
    return DisputePackage(
        subtitle="; ".join(dict.fromkeys(days_and_tariff(each.run.manifest) for each in reconciliations)),
        runs=", ".join(dict.fromkeys(each.run.name for each in reconciliations)),
        headlines=[*amount_headlines(owed, first.counterparty), ("Differences", rows.height)],
        who_owes_whom=list(who_owes_whom(owed.sort("participant"), first.counterparty)),
        differences=rows.select("line", pl.exclude("line")),
        parts=pl.concat(parts),
        billed_rows=pl.concat(billed_rows),
        disputes=disputes,
        footnotes=list(dict.fromkeys(footnotes)),
    )


def _labelled(rows: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    own = lines.select("line", "label").join(rows, on="line", maintain_order="left_right")
    return own.drop("line").rename({"label": "line"})


def _disputes(run: Run, lines: pl.DataFrame, parts: pl.DataFrame, billed_rows: pl.DataFrame) -> Iterator[Dispute]:
    meanings = CodeBook.of(run, None).meanings
    run.expect(parts.filter(pl.col("line").is_in(lines["label"].implode())).unique("line", keep="first"))
    for line in lines.iter_rows(named=True):
        own_parts, own_rows = (rows.filter(line=line["label"]).drop("line") for rows in (parts, billed_rows))
        scope, explanation = _explained(run, line, own_parts)
        if explanation and line["bill_code"] in meanings and (step := meanings[line["bill_code"]].step):
            scope = f"This code is the step {step}, within the line below. {scope}"
        yield Dispute(line["label"], _heading(line), _verdict(line), own_rows, scope.strip(), explanation)


def period_text(line: Line) -> str:
    """A month, a day, or a day and the hour on the clock."""
    if line["period"] == "month":
        return f"{line['operating_day']:%Y-%m}"
    return re.sub(r"T(?!01)(\d\d:\d\d).*", r" \1", when_of(line))


def _heading(line: Line) -> str:
    code = "" if line["bill_code"] == line["settlement"] else f" (code {line['bill_code']})"
    what = line.get("title") or line["settlement"]
    return f"{line['label']}. {line['entity'] or 'All entities'}, {period_text(line)}: {what}{code}"


def _verdict(line: Line) -> str:
    billed, ours = ("nothing" if line[side] is None else money(line[side]) for side in ("billed", "ours"))
    size = money(abs(line["difference"]))
    owed = f"{line['who_owes']} {size}" if line["who_owes"] else f"the difference of {size} is not counted as owed"
    rest = [line["finding"], line["note"] and f"Note: {line['note']}."]
    return " ".join(filter(None, [f"Billed {billed}, ours {ours}: {owed}.", *rest]))


def _explained(run: Run, line: Line, parts: pl.DataFrame) -> tuple[str, Explanation | None]:
    """The largest part's hour, or its day if the difference is for more. With no part, it is why there is none."""
    if parts.is_empty() and (line["entity"] is None or line["period"] == "month"):
        return "We have no amount under this code for this period.", None
    part = parts.row(0, named=True) if parts.height else line
    when = when_of(part) if line["period"] == "hour" else part["operating_day"]
    try:
        explanation = run.explain(
            part["settlement"].split("+")[0], part["entity"], when, participant=part["participant"]
        )
    except TrueupError as error:
        return f"There is no calculation for this line: {error}", None
    places = parts.n_unique(["operating_day", "participant", "entity", "settlement"]) if parts.height else 0
    scope = f"Ours adds up {counted(parts.height, 'line')}. This is {part['entity']} on {when}, which has the largest."
    hours = [
        f"{each.period[11:16]} {money(Decimal(each.amount or 0))}"
        for each in explanation.lines
        if each.hour and Decimal(each.amount or 0)
    ]
    is_one_hours_table = len(hours) > 1 and explanation.columns[:1] != [HOUR_FROM]
    by_hour = f" That day's hours come to {explanation.total}: {'; '.join(hours)}." if is_one_hours_table else ""
    return (scope if places > 1 else "") + by_hour, explanation
