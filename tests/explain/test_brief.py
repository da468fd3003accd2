"""The short calculations that reports hold, against their own arithmetic and against `explain`."""

import re
from decimal import Decimal
from fractions import Fraction

import attrs
import pytest

import trueup
from trueup.explain.brief_batch import BriefBatch
from trueup.reports.content import ledger_line
from trueup.runs.ledger import when_of

STEP = re.compile(
    r" *([\w.]+)(?:, .*?)? = (?:(?:(?! \(with ).)* = )?(-?[\d.]+…?)(?: [^\d\s=(«]\S*)?"
    r"(?: \((?:since|with|\d+ above) .*)?(?:  «.*»)?"
)


@pytest.fixture(scope="module")
def run(demo):
    return trueup.open_run(demo / "run")


@pytest.fixture(scope="module")
def worked(run):
    """Each of the demo's lines that is settled on columns, with its calculation."""
    rows = run.ledger.rows(named=True)
    on_columns = {span.settlement.name for span in run.spans if not span.variant.is_plain}
    rows = [row for row in rows if row["settlement"] in on_columns]
    lines = [ledger_line(run.explainer, row, row["amount"]) for row in rows]
    texts = BriefBatch().of_all(lines)
    return [(row, texts[line]) for row, line in zip(rows, lines, strict=True)]


def to_cents(value):
    return (1 if value > 0 else -1) * Fraction(int(abs(value) * 100 + Fraction(1, 2)), 100)


@pytest.mark.slow
def test_each_calculation_begins_with_its_amount_and_its_arithmetic_is_right(worked):
    checked = 0
    for row, text in worked:
        assert Decimal(STEP.fullmatch(text.splitlines()[0])[2]) == row["amount"]
        for line in text.splitlines():
            *forms, last = re.split(r" \((?:since|with|\d+ above) ", line)[0].split(" = ")
            numbers = forms[-1].replace("−", "-").replace("×", "*") if forms else ""
            numbers = re.sub(r"^\((.*), rounded to the cent\)$", r"cents(\1)", numbers)
            if re.fullmatch(r"(min|max|cents|[-+*/(), .\d])+", numbers) and "…" not in last:
                exact = re.sub(r"[\d.]+", r"F('\g<0>')", numbers)
                assert eval(exact, {"F": Fraction, "cents": to_cents}) == Fraction(last.split()[0]), line
                checked += 1
    assert checked > len(worked) > 1_000


@pytest.mark.slow
def test_its_steps_have_the_values_that_explain_gives(run, worked):
    examples = {(row["settlement"], row["variant"]): (row, text) for row, text in worked}
    for row, text in examples.values():
        place = row["settlement"], row["entity"], when_of(row)
        if row["hour_beginning"] is None:
            continue  # every term of a day is slow to explain
        (line,) = run.explain(*place, participant=row["participant"], everything=True).lines
        known = {(step.name.rpartition(".")[2], step.value) for step in line.steps}
        steps = [STEP.fullmatch(each) for each in text.splitlines()]
        assert {(s[1].rpartition(".")[2], s[2]) for s in steps if s and s[1] != "term"} <= known


@pytest.mark.slow
def test_a_line_of_zero_says_which_condition_failed(demo):
    comparison = trueup.compare(demo / "inputs", tariffs=["nyiso", "nyiso-damap-legacy"], only="damap")
    row = comparison.lines.filter(after=0).row(0, named=True)
    (text,) = BriefBatch().of_all([ledger_line(comparison.explainer(row["tariff"]), row, row["after"])]).values()
    assert STEP.fullmatch(text.splitlines()[0])[2] == "0.00"
    assert "Why it is zero" in text
    assert "Variant legacy" in text


@pytest.mark.parametrize("settlement", ["damap", "uplift_recovery"])
def test_a_calculation_that_does_not_give_the_stored_amount_says_so(run, settlement):
    row = run.ledger.filter(settlement=settlement).row(0, named=True)
    line = ledger_line(run.explainer, row, row["amount"])
    right, wrong = (BriefBatch().of_all([each])[each] for each in (line, attrs.evolve(line, stored=Decimal("1.23"))))
    warning, _, rest = wrong.partition("\n")
    assert (warning.startswith("WARNING: the run stored 1.23,"), rest) == (True, right)
    assert warning.endswith(f"give {row['amount']}.")
    assert "--full" not in right


def test_a_line_whose_plugin_is_gone_says_so(demo):
    run = trueup.open_run(demo / "run", registry=trueup.Registry.of([]))
    row = run.ledger.filter(settlement="damap").row(0, named=True)
    (text,) = BriefBatch().of_all([ledger_line(run.explainer, row, row["amount"])]).values()
    assert text.endswith("the plugin that settled damap was not loaded.")
