"""An explanation opens with a sentence, and a table whose rows add up to the line."""

import shutil
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import polars as pl
import pytest

import trueup
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.scenes import frames, settle as settle_nyiso
from tests.support.sites import amounts, inputs, load_error, plain_rule, revision, rule, selecting, settle, usage
from trueup import DAY, Details, Summary, maximum, total, words
from trueup.engine.columnar.partition import Partition
from trueup.engine.columnar.span import ColumnSpan
from trueup.explain.line_summary import summaries_on_columns

DAY_OF_USE = "2024-01-20"


def every_summary(run):
    """Each line's settlement, cents and summary, those of zero too."""
    for span in (span for span in run.spans if isinstance(span, ColumnSpan)):
        lines = span.evaluate(Partition(run.store, ColumnSpan.entities(run.store, [span])), span.bound.root)
        rows = (lines.in_span & ~lines.ev.missing(lines.node)).arg_true()
        for row, summary in zip(rows, summaries_on_columns(lines, span.bound, rows), strict=True):
            yield span.settlement.name, lines.ev.at(lines.node, row), summary


@pytest.mark.parametrize("inputs_of", ["the demo", "a random fleet"])
@pytest.mark.slow
def test_every_built_in_line_has_its_authors_words_and_rows_that_add_up(demo, inputs_of):
    if inputs_of == "the demo":
        run = trueup.open_run(demo / "run")
    else:
        run = settle_nyiso(frames(without_instants(random_fleet(3))), complete="dam_schedules,bids,starts")
    found = list(every_summary(run))
    for name, amount, summary in found:
        assert not summary.sentence.startswith("The line for"), name
        assert not amount or f"${abs(Decimal(int(amount * 100))) / 100:,.2f}" in summary.sentence, name
        assert sum(Fraction(row[-1] or 0) for row in summary.rows) == amount, name
        assert {len(row) for row in summary.rows} <= {len(summary.headings)}
        assert not any(row[0] in ("Rounding", "Rest of the rule") for row in summary.rows), name
    assert {name for name, amount, _ in found if amount} >= {"damap", "damap_lrr", "dam_bpcg", "rt_bpcg", "rra"}
    assert sum(not amount for _, amount, _ in found) > 500


def test_every_built_in_has_a_summary():
    variants = [variant for its in trueup.Registry.built_in().variants.values() for variant in its.values()]
    assert [variant for variant in variants if "summary()" not in variant.descriptions] == []


def test_a_guarantee_cites_the_bid_of_the_hour_that_it_shows_and_no_idle_hour(demo):
    text = trueup.open_run(demo / "run").explain("rt_bpcg", "HARBOR_GT", "2020-08-25").short()
    cited = text.partition("\nInputs\n")[2].partition("\nReadings")[0]
    assert ("bids.csv, line 133: min_gen_cost 3400" in cited, "basepoint_mw 0" in cited, "¢" in text) == (
        True,
        False,
        False,
    )


def test_a_rule_with_no_summary_gets_a_plain_one_with_the_terms_of_its_sum():
    levy = rule(per=DAY, amount=lambda usage, sites: -maximum(5, total(usage.mwh * sites.fee, per=DAY)))
    found = settle(levy).explain("levy", "MILL", DAY_OF_USE)
    assert found.summary == "The line for levy comes to a charge of $1,400.00."
    assert found.columns == ["Hour from", "Usage mwh (MWh)", "Sites fee ($)", "Amount ($)"]
    assert found.rows == [["00:00", "10", "100.00", "-1000.00"], ["02:00", "4", "100.00", "-400.00"]]
    assert found.as_dict()["rows"] == found.rows


def test_what_a_floor_takes_is_a_row_of_its_own():
    levy = rule(per=DAY, amount=lambda usage: maximum(0, total(usage.mwh - 9, per=DAY)))
    assert settle(levy).explain("levy", "MILL", DAY_OF_USE).rows[-1] == ["Floor of zero", "", "4.00"]


def described():
    levy = rule(per=DAY, amount=lambda usage: total(usage.mwh * 3, per=DAY))
    levy.details(lambda usage: Details(quantity=usage.mwh, loss=usage.mwh / 10))
    text = "{mwh} MWh, 100% of {hours:hour}, come to {amount:paid}."
    levy.summary(
        lambda usage, amount: Summary(
            words(text, mwh=total(usage.mwh, per=DAY), hours=trueup.count(usage.mwh > 0, per=DAY), amount=amount),
            if_zero="Nothing was used.",
        )
    )
    return levy


def test_a_plugin_declares_its_own_words_and_details():
    run = settle(described(), data=inputs(usage=usage({"2024-01-20 00:00": "1234.5", "2024-01-21 00:00": 0})))
    said = [run.explain("levy", "MILL", day).summary for day in (DAY_OF_USE, "2024-01-21")]
    assert said == ["1,234.5 MWh, 100% of 1 hour, come to a payment of $3,703.50.", "Nothing was used."]
    assert run.totals(detail=True).row(0)[-5:] == tuple(map(Decimal, ("1234.5", "3", "3580.05", "123.45", "0")))


def test_a_revision_of_the_amount_keeps_the_quantity_but_not_the_words(tmp_path):
    capped = revision(levy := described(), amount=lambda amount: trueup.minimum(amount, 7))
    run = settle(levy, capped, tariff=selecting(capped, tmp_path))
    assert run.explain("levy", "MILL", DAY_OF_USE).summary == "The line for levy comes to a payment of $7.00."
    assert run.totals(detail=True)["quantity", "price"].row(0) == (14, Decimal("0.5"))


def test_a_rule_in_plain_python_has_them_too():
    levy = plain_rule(lambda book, line: 10, per=DAY)
    levy.details(lambda book, line: Details(quantity=Fraction(1, 3)))
    levy.summary(
        lambda book, line: Summary(words("{who} gets {x:$}.", who=line.entity, x=10), table=[("Share", 1), ("$", 10)])
    )
    run = settle(levy)
    found = run.explain("levy", "MILL", DAY_OF_USE)
    assert (found.summary, found.rows) == ("MILL gets $10.00.", [[DAY_OF_USE, "1", "10.00"]])
    assert run.totals(detail=True)["quantity", "price", "energy"].row(0) == (Decimal("0.333333"), 30, None)


def test_a_detail_that_is_missing_is_blank_in_every_sum_and_changes_no_amount():
    levy = rule(amount=lambda usage: usage.mwh)
    levy.details(lambda usage: Details(quantity=1 / (usage.mwh - 4)))
    run = settle(levy)
    assert (amounts(run), run.totals("line", detail=True)["quantity"].count()) == ([10, 4], 1)
    assert run.totals("day", detail=True)["quantity", "price"].row(0) == (None, None)


@pytest.mark.parametrize(
    ("declare", "function", "said"),
    [
        ("summary", lambda usage: Summary(words("{x}", x=usage.mwh)), "its sentence has a value per hour"),
        ("summary", lambda usage: Summary(words("{y}", x=usage.mwh)), "the field {y}"),
        ("summary", lambda usage: Summary("Fine.", table=[usage.mwh * 2]), "needs a heading"),
        ("summary", lambda: "Fine.", "must give Summary"),
        ("details", lambda usage: Details(quantity=1.5), "not exact"),
    ],
)
def test_a_mistaken_description_is_refused(declare, function, said):
    levy = rule(per=DAY, amount=lambda usage: total(usage.mwh, per=DAY))
    getattr(levy, declare)(function)
    assert said in load_error(levy)


def test_a_run_of_format_1_shows_its_details_blank(cli, tmp_path):
    run = shutil.copytree(Path(__file__).parents[1] / "runs" / "stored" / "format-1-00336bf" / "run", tmp_path / "run")
    rows = cli("show", run, "--detail", "--format", "csv").rows
    assert len(rows) == trueup.open_run(run).ledger.height > 0
    assert {row[name] for row in rows for name in ("quantity", "price", "energy", "loss", "congestion")} == {""}


def test_show_chooses_lines_and_refuses_a_name_that_it_does_not_have(demo, cli):
    chosen = "--from", "8/25/2020", "--to", "2020-08-26", "--entity", "river_cc,HARBOR_GT", "--settlement", "dam_energy"
    rows = cli("show", demo / "run", *chosen, "--participant", "CEDAR_POWER", "--by", "day", "--format", "csv").rows
    ledger = trueup.open_run(demo / "run").ledger.filter(pl.col("operating_day").dt.day().is_in([25, 26]))
    expected = ledger.filter(participant="CEDAR_POWER", settlement="dam_energy")["amount"].sum()
    assert (len(rows), sum(Decimal(row["amount"]) for row in rows)) == (2, expected)
    refused = cli("show", demo / "run", "--entity", "RIVER")
    assert (refused.code, "Did you mean RIVER_CC?" in refused.err) == (2, True)
