"""The evidence for each difference of a reconciliation, for a reader who has the report and nothing else."""

import functools
from typing import Final

import attrs
import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.pairing import DIFFERENCES
from trueup.errors import TrueupError
from trueup.explain.explanation import Explanation
from trueup.jobs.reconcile import Reconciliation, with_owed_amounts
from trueup.reports.content import Line, money, with_titles
from trueup.reports.text import escape_controls
from trueup.runs.ledger import KEY, when_of
from trueup.runs.run import Run

WORKED_LINES = 100
OPENED_LINES = 10
"""How many differences list the input rows of every term of their sums, and not only of the largest."""
INPUT_ROWS = 2_000
_INPUT_SCHEMA: Final = pl.Schema({"table": pl.String, "file": pl.String, "row": pl.Int64, "values": pl.String})
HOW_TO_READ: Final = (
    "Billed is the statement's amount, and ours is recomputed from the input rows. Payments to the participant are "
    "positive and charges negative, so where ours less billed is positive, the participant is owed it."
)


@attrs.frozen
class Dispute:
    """One difference. `parts` are the run's lines in it, and `calculation` is that of the largest."""

    line: Line
    heading: str
    verdict: str
    billed_rows: pl.DataFrame
    parts: pl.DataFrame
    calculation: str
    inputs: pl.DataFrame
    inputs_left_out: int


@attrs.frozen
class DisputePackage:
    """Every difference, numbered in the column `line`; and the largest with their calculations."""

    differences: pl.DataFrame
    parts: pl.DataFrame
    billed_rows: pl.DataFrame
    disputes: list[Dispute]

    @property
    def extent(self) -> str:
        """Where the calculations stop."""
        shown, count = len(self.disputes), self.differences.height
        inputs = f" After the first {OPENED_LINES}, the input rows of a sum are those of its largest term."
        inputs = inputs if shown > OPENED_LINES else ""
        if shown == count:
            return f"Every difference has its calculation.{inputs}"
        rest = self.differences["difference"].slice(shown).abs()
        return (
            f"Calculations stop after the {shown:,} largest of {count:,} differences. The workbook lists the "
            "others, none "
            f"above {money(rest[0])}, with their rows of the statement and our lines.{inputs}"
        )


def dispute_package(reconciliation: Reconciliation) -> DisputePackage:
    run, parts, billed_rows = reconciliation.run, reconciliation.parts, reconciliation.billed_rows
    differences = reconciliation.lines.filter(pl.col("status").is_in(DIFFERENCES)).with_row_index("line", offset=1)
    differences = with_owed_amounts(with_titles(differences, run.registry))
    steps = {code: meaning.step for code, meaning in CodeBook.of(run, None).meanings.items()}
    # One entity's lines are explained in a row, so that they share the work.
    largest = parts.filter(pl.col("line") <= WORKED_LINES).unique("line", keep="first")
    run.expect(largest.sort("participant", "entity", "operating_day"))
    lines = differences.head(WORKED_LINES).join(largest.select("line", *KEY), on="line", how="left", suffix="_part")
    disputes = []
    for line in lines.sort("participant_part", "entity_part", "operating_day_part").iter_rows(named=True):
        its_parts, its_rows = (rows.filter(line=line["line"]).drop("line") for rows in (parts, billed_rows))
        calculation, inputs = _calculation(run, line, its_parts, steps.get(line["bill_code"], ""))
        dispute = Dispute(
            line=line,
            heading=escape_controls(_heading(line)),
            verdict=escape_controls(_verdict(line)),
            billed_rows=its_rows,
            parts=its_parts,
            calculation=escape_controls(calculation),
            inputs=inputs.head(INPUT_ROWS),
            inputs_left_out=max(inputs.height - INPUT_ROWS, 0),
        )
        disputes.append(dispute)
    return DisputePackage(differences, parts, billed_rows, sorted(disputes, key=lambda each: each.line["line"]))


def _heading(line: Line) -> str:
    when = f"{line['operating_day']:%Y-%m}" if line["period"] == "month" else when_of(line)
    code = "" if line["bill_code"] == line["settlement"] else f" (code {line['bill_code']})"
    what = line.get("title") or line["settlement"]
    return f"{line['line']}. {line['entity'] or 'All entities'}, {when}: {what}{code}"


def _verdict(line: Line) -> str:
    billed, ours = ("nothing" if line[side] is None else money(line[side]) for side in ("billed", "ours"))
    size = money(abs(line["difference"]))
    owed = f"{line['who_owes']} {size}" if line["who_owes"] else f"the difference of {size} is not counted as owed"
    note = f" Note: {line['note']}." if line["note"] else ""
    return f"Billed {billed}, ours {ours}: {owed}.{note}"


def _calculation(run: Run, line: Line, parts: pl.DataFrame, step: str) -> tuple[str, pl.DataFrame]:
    """The short calculation of a difference's largest part, and its input rows.

    With no part, it is why there is none.
    """
    no_inputs = pl.DataFrame(schema=_INPUT_SCHEMA)
    if parts.is_empty() and (line["entity"] is None or line["period"] == "month"):
        return "The run has no amount under this code for this period.", no_inputs
    part = parts.row(0, named=True) if parts.height else line
    explain = functools.partial(
        run.explain, part["settlement"], part["entity"], when_of(part), participant=part["participant"]
    )
    try:
        explanation = explain()
        opened = [explain(everything=True)] if parts.height and line["line"] <= OPENED_LINES else []
    except TrueupError as error:
        return f"There is no calculation for this line: {error}", no_inputs
    texts = (
        [f"Ours is the sum of {parts.height:,} lines. This is the calculation of the largest."]
        if parts.height > 1
        else []
    )
    texts += [
        f"This code is the step {found.label} [{found.name}], {found.period}: {found.worked} = {found.value}"
        for explained in explanation.lines
        for found in explained.steps
        if found.name == step
    ]
    return "\n".join([*texts, explanation.short(hints=False)]), _input_rows([explanation, *opened])


def _input_rows(explanations: list[Explanation]) -> pl.DataFrame:
    """Each row that some calculations read, with the values that they take from it."""
    rows: dict[tuple[str, str, int | None], dict[str, str]] = {}
    steps = (step for explanation in explanations for line in explanation.lines for step in line.steps)
    for cell in (cell for step in steps for cell in step.inputs if cell.file):
        values = rows.setdefault((cell.table, cell.file, cell.line), {})
        if cell.column:  # otherwise it only matters that the row is there
            values[cell.header or cell.column] = cell.value + (" (default)" if cell.is_default else "")
    listed = [(*place, "; ".join(map(" = ".join, values.items()))) for place, values in rows.items()]
    return pl.DataFrame(listed, schema=_INPUT_SCHEMA, orient="row")
