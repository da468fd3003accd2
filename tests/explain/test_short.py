"""The short explanation: it fits a screen, and holds what matters."""

import datetime as dt
import re
from fractions import Fraction

import polars as pl
import pytest

import trueup
from tests.support import random_rules, sites, toy
from tests.support.sites import SITES, USAGE, inputs, plain_rule, rule, settle, usage
from trueup import DAY, Plugin, Registry, Table, calendar, columns, total, where
from trueup.explain.short import MOST_LINES
from trueup.explain.text import WIDTH
from trueup.testing import table

ROW = re.compile(r", line \d+")
WHEN = "2024-01-20"


def short(explanation):
    """The short form without its line breaks, once it is seen to fit and to give the amount."""
    lines = explanation.short().splitlines()
    assert len(explanation.algebra(hints=True)) <= MOST_LINES
    assert max(map(len, lines)) <= WIDTH
    assert lines[1].endswith(f": {explanation.total or 'no amount'}")
    return " ".join(explanation.short().split())


def largest_lines(run):
    return run.ledger.sort(pl.col("amount").abs()).unique("settlement", keep="last", maintain_order=True).to_dicts()


@pytest.mark.slow
def test_a_line_of_each_settlement_of_the_demo_fits_and_cites_a_row(demo):
    run = trueup.open_run(demo / "run")
    lines = largest_lines(run)
    assert len(lines) > 30
    for line in lines:
        when = line["hour_beginning"] or line["operating_day"]
        text = short(run.explain(line["settlement"], line["entity"], when, participant=line["participant"]))
        assert re.search(rf"amount = .*{line['amount']}.* Inputs .*\.csv, line \d+", text), text


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_random_rule_fits_and_cites_a_row(seed):
    run = settle(random_rules.random_rule("levy", seed), data=random_rules.random_inputs(seed))
    (line,) = largest_lines(run)
    found = run.explain("levy", line["entity"], line["operating_day"])
    text = short(found)
    assert ROW.search(text) or ("These steps read no row." in text and not ROW.search(str(found)))


def times(size):
    return lambda usage: usage.mwh * size


@pytest.mark.slow
def test_a_rule_of_hundreds_of_steps_shows_the_largest_terms_and_counts_the_rest():
    sizes = [(n * 37) % 300 + 1 for n in range(300)]
    variant = rule()
    for size in sizes:
        step = variant.step(name=f"part_{size}", reading=f"Reading {size}. " * 30, source=f"page {size} " * 20)
        step(times(size))
    groups = [", ".join(f"part_{size}" for size in sizes[at : at + 20]) for at in range(0, 300, 20)]
    names = ", ".join(f"group_{n}" for n in range(15))
    for name, parts in [*zip(names.split(", "), groups, strict=True), ("amount", names)]:
        variant.step(name=name)(eval(f"lambda {parts}: {parts.replace(',', ' +')}"))
    text = short(settle(variant).explain("levy", "MILL", f"{WHEN}T00:00"))
    sums = [sum(sizes[at : at + 20]) for at in range(0, 300, 20)]
    assert f" group_{sums.index(max(sums))} = " in text
    assert f" group_{sums.index(min(sums))} = " not in text
    assert re.search(r"Left out: .*(29|30|31)\d steps", text)
    assert "<frame usage>, line 1: mwh 10" in text


def test_zero_terms_are_left_out_with_their_readings():
    variant = rule(amount=lambda energy, penalty: energy + penalty)
    variant.step(name="energy", reading="All of it.", source='The book, "Energy"')(lambda usage: usage.mwh * 3)
    variant.step(name="penalty", reading="Only above 50.")(lambda usage: where(usage.mwh > 50, 7, 0))
    explanation = settle(variant).explain("levy", "MILL", f"{WHEN}T00:00")
    text = short(explanation)
    assert "usage.mwh × 3 = 10 × 3 = 30" in text
    assert 'The book: [1] "Energy"' in text
    assert "All of it." in text
    assert "penalty" not in text
    assert "Left out: 1 term of zero; 1 other reading of the rule." in text
    assert "Only above 50." in str(explanation)


def test_a_sum_says_which_terms_met_its_condition_and_why_the_others_did_not():
    variant = rule(
        per=DAY,
        large=lambda usage: usage.mwh > 5,
        amount=lambda usage, large: total(where(large, usage.mwh, 0), per=DAY),
    )
    text = short(settle(variant).explain("levy", "MILL", WHEN))
    assert "Met in 1 of 2 hours: large is true." in text
    assert "Not met in 1 of 2 hours (first 02:00): levy.large is false, as usage.mwh ≤ 5 (4 ≤ 5) [<frame usage>" in text


def test_a_day_of_25_hours_lists_each_and_works_the_largest():
    start = calendar.day_start(dt.date(2023, 11, 5))
    hours = {calendar.iso(start + n * calendar.HOUR): 10**6 + n for n in range(25)}
    run = settle(rule(amount=lambda usage: usage.mwh * -1000), data=inputs(usage=usage(hours)))
    text = short(run.explain("levy", "MILL", "2023-11-05"))
    assert all(f"-{mwh}000.00" in text for mwh in hours.values())
    assert "01:00 1000001 -1000001000.00 01:00 again 1000002 -1000002000.00" in text
    assert "Calculation for 23:00, the largest" in text


def test_a_missing_line_says_what_is_missing():
    variant = rule(amount=lambda usage, sites: sites.fee / (usage.mwh - 4))
    run = settle(variant, keep_going=True)
    assert re.search("Why it is missing .*divides by zero", short(run.explain("levy", "MILL", f"{WHEN}T02:00")))
    assert re.search("02:00 is missing: .*divides by zero", short(run.explain("levy", "MILL", WHEN)))


def test_the_warning_is_kept_when_the_ledger_disagrees(settle_toy, tmp_path):
    run = settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run")
    changed = toy.levy.variant("flat", effective=toy.flat.effective, source="a later book " * 99, note="Mind. " * 400)
    changed.step(name="amount")(lambda wage: -total(wage.amount, per=DAY))
    registry = Registry.of({**toy.PLUGINS, "levy": Plugin(api=1, variants=[changed])})
    found = trueup.open_run(run.path, registry=registry).explain("levy", "P2", "2023-08-02")
    assert re.search("WARNING: .* stored -0.15, now -1.50.* Mind.* Calculation", short(found))
    assert repr(found) == "<Explanation of levy for P2, 2023-08-02: -1.50, not as stored>"


RATES = Table("rates", key=[columns.text("site")], columns=[columns.number("rate", default=2), columns.number("mw")])


@pytest.mark.parametrize("is_plain", [False, True])
@pytest.mark.parametrize(
    ("rates", "cited"),
    [
        ("site,mw\nMILL,5", "mw 5; absent or blank, so by default rate 2"),
        ("site,mw,rate\nMILL,5,\nKILN,1,3", "mw 5; absent or blank, so by default rate 2"),
        ("site,mw,rate\nMILL,5,2\nKILN,1,", "mw 5, rate 2"),
    ],
)
def test_a_default_is_not_cited_as_if_the_file_held_it(is_plain, rates, cited):
    def plain(book, line):
        row = book.row(RATES, site=line.entity)
        return Fraction(row.mw * row.rate)

    options = {"per": DAY, "uses": [SITES, USAGE, RATES]}
    variant = plain_rule(plain, **options) if is_plain else rule(amount=lambda rates: rates.mw * rates.rate, **options)
    found = settle(variant, data=inputs(rates=table(rates))).explain("levy", "MILL", WHEN)
    assert f"<frame rates>, line 1: {cited}" in short(found)
    assert f"<frame rates>, line 1: {cited}" in str(found)


def test_conditions_are_given_in_words():
    variant = rule(
        ours=lambda sites: sites.participant == "OTHER",
        counts=lambda usage, ours: (usage.mwh > 1) & (ours | (usage.mwh < 20)),
        amount=lambda counts, ours: where(ours, 2, where(counts, 1, 0)),
    )
    text = str(settle(variant).explain("levy", "MILL", f"{WHEN}T00:00"))
    assert "= false, as sites.participant is ACME, not OTHER" in text
    assert "= true, as usage.mwh > 1 (10 > 1) and usage.mwh < 20 (10 < 20)" in text


def test_a_notebook_shows_the_short_form_escaped():
    name = "<b>M&M</b>"
    data = {"sites": table(f"site,participant,fee\n{name},ACME,1"), "usage": usage({f"{WHEN} 00:00": 1})}
    data["usage"] = data["usage"].with_columns(site=pl.lit(name))
    found = sites.settle(rule(amount=lambda usage: usage.mwh), data=data).explain("levy", name, WHEN)
    found.title = "\x1b[2J"
    assert "&lt;b&gt;M&amp;M&lt;/b&gt; (ACME)" in found._repr_html_()
    assert "\\x1b[2J" in found._repr_html_()
    assert "outline" not in found.as_dict()["lines"][0]


def test_a_sum_of_many_zeros_gives_the_commonest_reason_first():
    variant = rule(
        ours=lambda sites: sites.participant == "OTHER",
        heavy=lambda usage: where(usage.mwh > 50, 1, 0),
        light=lambda usage: where(usage.mwh < 2, 2, 0),
        amount=lambda heavy, light, ours: heavy + light + where(ours, 3, 0) + where(ours, 4, 0),
    )
    found = settle(variant).explain("levy", "MILL", f"{WHEN}T00:00")
    for text in (short(found), " ".join(str(found).split())):
        assert "is zero levy.ours is false, as sites.participant is ACME, not OTHER [<frame sites>" in text
    assert len(found.lines[0].why) == 3


def test_reasons_from_given_values_come_first_and_like_ones_are_merged():
    variant = rule(
        uses=[SITES, USAGE, RATES],
        counts=lambda rates, usage, large: (rates.rate > 7) | (rates.rate < 1) | large,
        large=lambda usage, vast: vast | (usage.mwh > 50) | (usage.mwh < -50),
        vast=lambda usage: usage.mwh > 900,
        amount=lambda counts: where(counts, 1, 0),
    )
    found = settle(variant, data=inputs(rates=table("site,mw\nMILL,5"))).explain("levy", "MILL", f"{WHEN}T00:00")
    *given, by_default = found.lines[0].why
    assert ["usage.mwh" in reason for reason in given] == [True, True]
    assert "rates.rate ≤ 7 (2 ≤ 7) and rates.rate ≥ 1 (2 ≥ 1)" in by_default


def test_reasons_take_the_lines_that_are_spare():
    tests = {f"over_{n}": eval(f"lambda usage: usage.mwh > {n}") for n in range(20, 28)}
    amount = eval(f"lambda {', '.join(tests)}: where({' | '.join(tests)}, 1, 0)")
    text = short(settle(rule(amount=amount, **tests)).explain("levy", "MILL", f"{WHEN}T00:00"))
    assert all(f"levy.{name} is false, as usage.mwh" in text for name in tests)


def test_plain_steps_do_not_repeat_a_long_list_and_cite_the_rows_of_a_repeated_step_together():
    variant = plain_rule(lambda book, line: mean(book, line), per=DAY)

    @variant.plain()
    def days(book, line):
        return [dt.date(2024, 1, n) for n in range(1, 7)]

    @variant.plain(unit="MWh")
    def used(book, line, at):
        return Fraction(book.rows(USAGE, site=line.entity)[at].mwh)

    @variant.plain(formula="Σ used / the number of days")
    def mean(book, line):
        return sum(used(book, line, at) for at in range(6)) / len(days(book, line))

    data = inputs(usage=usage({f"{WHEN} 0{n}:00": 6 for n in range(6)}))
    text = short(settle(variant, data=data).explain("levy", "MILL", WHEN))
    assert text.count("2024-01-06") == 1
    assert "the number of [6 dates]" in text
    assert "<frame usage>, line 1 and 5 more, to line 6: mwh" in text
