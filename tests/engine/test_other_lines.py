"""A settlement that reads the lines of others, whose entities are of another kind."""

import datetime as dt
from fractions import Fraction

import pytest

import trueup
from tests.support.sites import (
    TARIFF,
    USAGE,
    amounts,
    inputs,
    load_error,
    parameter,
    plain_rule,
    registry_of,
    rule,
    settle,
    usage,
)
from trueup import DAY, Dated, Entity, InputError, Line, Parameter, PluginError, Table, TariffError, allocate, columns
from trueup.engine.columnar.span import ColumnSpan
from trueup.testing import table

TOWNS = Table("towns", key=[columns.text("town")], columns=[columns.text("participant"), columns.number("people")])
TOWN = Entity("town", register=TOWNS, activity=[USAGE])
PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price")])
RATE = parameter("levy.rate", 2)
LEVY = rule(uses=[USAGE, PRICES, RATE], amount=lambda usage, prices, rate: usage.mwh * prices.price * rate)
LISTED = Parameter("tax.settlements", lists_settlements=True, values=[Dated(["levy"], source="a test")])
DATA = inputs(
    usage=usage({"2024-01-20 00:00": 10, "2024-01-20 02:00": 4, "2024-01-21 00:00": 1}),
    prices=table("hour_beginning,price\n2024-01-20 00:00,1\n2024-01-20 02:00,1\n2024-01-21 00:00,1"),
    towns=table("town,participant,people\nTroy,STATE,1\nRome,STATE,2"),
)


def tax(read, uses, name="tax"):
    """Towns share the sum of the lines that `read` gives for a day."""

    def amount(book, line):
        pool = sum(each.amount for each in read(book, line.day))
        return allocate(-pool, {row.town: row.people for row in book.rows(TOWNS)})[line.entity]

    def lines(book, day):
        return [Line(row.participant, row.town, day) for row in book.rows(TOWNS)]

    return plain_rule(amount, lines, name=name, per=DAY, entity=TOWN, uses=uses)


TAX = tax(lambda book, day: book.rows(LEVY.settlement, day=day), [LEVY.settlement])
BY_LIST = tax(lambda book, day: [x for name in book.parameter(LISTED) for x in book.rows(name, day=day)], [LISTED])
SHARES = [Fraction(-1867, 100), Fraction(-933, 100), Fraction(-133, 100), Fraction(-67, 100)]


@pytest.mark.parametrize("reader", [TAX, BY_LIST])
def test_the_lines_are_the_same_whichever_settlements_and_days_are_asked_for(reader):
    assert amounts(settle(LEVY, reader, data=DATA), "tax") == SHARES
    alone = settle(LEVY, reader, data=DATA, only="tax", start="2024-01-21")
    assert (amounts(alone, "tax"), amounts(alone)) == (SHARES[2:], [])


def test_lines_that_the_run_has_are_not_computed_again(monkeypatch):
    calls, compute = [], ColumnSpan.settle_partition
    monkeypatch.setattr(ColumnSpan, "settle_partition", lambda *given: calls.append(compute(*given)))
    settle(LEVY, TAX, data=DATA)
    assert len(calls) == 1


def test_a_step_may_read_other_days_and_chosen_lines():
    def read(book, day):
        before = book.rows(LEVY.settlement, day=day - dt.timedelta(1), hour="2024-01-20 02:00", entity="MILL")
        return before + book.rows(LEVY.settlement, participant="ACME")

    run = settle(LEVY, tax(read, [LEVY.settlement]), data=DATA, start="2024-01-21")
    assert sum(amounts(run, "tax")) == -8 - 30


def test_a_reader_of_a_reader_comes_after_it_whatever_its_name():
    refund = tax(lambda book, day: book.rows(TAX.settlement, day=day), [TAX.settlement], name="a_refund")
    for only in ((), "a_refund"):
        assert sum(amounts(settle(refund, LEVY, TAX, data=DATA, only=only), "a_refund")) == 30


@pytest.mark.parametrize("only", [(), "tax"])
@pytest.mark.slow
def test_it_moves_when_they_move(only):
    registry = registry_of(LEVY, TAX)
    compared = trueup.compare(DATA, tariffs=[TARIFF], vary={"levy.rate": [3]}, only=only, registry=registry)
    assert compared.lines.filter(settlement="tax")["change"].sum() == -15
    run = trueup.settle(DATA, tariff=TARIFF, only=only, registry=registry)
    true_up = trueup.resettle(run, {"prices": table("hour_beginning,price\n2024-01-21 00:00,4")})
    changed = true_up.lines.filter(settlement="tax")
    assert changed["change"].to_list() == [-4, -2]
    assert set(changed["cause"]) == {"input prices" if only else "the lines of levy changed by 6.00"}
    assert not true_up.notices
    assert not trueup.resettle(run, parameters={"levy.rate": 3}).notices


@pytest.mark.parametrize("only", [(), "tax"])
def test_a_gap_upstream_is_a_gap_downstream(only):
    data = DATA | {"prices": DATA["prices"].head(2)}
    with pytest.raises(InputError, match="prices has no row") as refusal:
        settle(LEVY, TAX, data=data, only=only)
    (problem,) = refusal.value.problems
    assert ("reads the lines of levy, which has a gap for MILL on 2024-01-21" in problem.cause) == bool(only)
    run = settle(LEVY, TAX, data=data, only=only, keep_going=True)
    assert amounts(run, "tax") == SHARES[:2]
    assert [gap.entity for gap in run.gaps if gap.settlement == "tax"] == ["Rome", "Troy"]


def test_what_reads_lines_that_are_not_settled_or_not_loaded_is_not_settled():
    with pytest.raises(InputError, match="tax: needs the lines of levy, which is not settled: needs the table prices"):
        settle(LEVY, TAX, data={name: rows for name, rows in DATA.items() if name != "prices"})
    for reader in (TAX, BY_LIST):
        with pytest.raises(InputError, match="needs the lines of levy, whose plugin is not loaded"):
            settle(reader, data={name: rows for name, rows in DATA.items() if name not in ("prices", "sites")})


def test_explain_leads_to_the_lines_that_were_read():
    explanation = settle(LEVY, TAX, data=DATA).explain("tax", "Rome", "2024-01-20")
    assert explanation.agrees
    assert "trueup explain RUN levy MILL 2024-01-20T00:00:00-05:00 --participant ACME" in " ".join(
        str(explanation).split()
    )
    assert [row[-1] for row in explanation.lines[0].steps[0].breakdowns[0].rows] == ["20.00", "8.00"]


def test_a_cycle_is_an_error_at_load():
    back = LEVY.settlement.variant("funded", source="a test", uses=[TAX.settlement])
    back.plain(name="lines")(lambda book, day: [])
    back.plain(name="amount")(lambda book, line: 0)
    assert "cycle: levy → tax → levy" in load_error(LEVY, TAX, back)


@pytest.mark.parametrize(("names", "cause"), [("levy,tax", "cycle: tax → tax"), ("levi", "no settlement named 'levi'")])
def test_a_list_of_settlements_is_checked_before_anything_is_settled(names, cause):
    with pytest.raises(TariffError, match=cause):
        settle(LEVY, BY_LIST, data=DATA, parameters={"tax.settlements": names})


def test_an_author_is_told_how_lines_are_read():
    on_columns = rule("tax", entity=TOWN, uses=[LEVY.settlement], amount=lambda levy: -levy.amount)
    assert 'Lines("paid", levy, per=HOUR)' in load_error(LEVY, on_columns)
    with pytest.raises(PluginError, match="reads the settlement levy, which is not in the settlement's uses"):
        settle(LEVY, tax(lambda book, day: book.rows(LEVY.settlement), []), data=DATA)
