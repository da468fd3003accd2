"""Where an entity has lines, and that it is never left without them in silence."""

import pytest

from tests.support.sites import SITES, TRIPS, USAGE, amounts, inputs, plain_rule, rule, settle
from trueup import DAY, HOUR, MONTH, Entity, InputError, Steps, Table, columns, total
from trueup.testing import table

BARE_SITE = Entity("site", register=SITES)
LEASES = Table("leases", key=[columns.text("site"), columns.month()], columns=[columns.number("mw", "MW")])
PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price", "$/MWh")])


@pytest.mark.parametrize("declared", [{}, {"uses": [SITES]}, {"entity": BARE_SITE}])
@pytest.mark.parametrize(("per", "lines"), [(MONTH, 1), (DAY, 1), (HOUR, 2)])
def test_a_flat_fee_has_a_line_wherever_its_entity_has_activity(per, lines, declared):
    run = settle(rule(per=per, amount=lambda sites: -sites.fee, **declared))
    assert amounts(run) == [-100] * lines
    assert run.explain("levy", "MILL", "2024-01-20").total == f"-{lines}00.00"


def test_a_plain_rule_whose_entity_lists_no_activity_has_the_days_of_its_tables():
    assert amounts(settle(plain_rule(lambda book, line: 1, per=DAY, entity=BARE_SITE))) == [1]


@pytest.mark.parametrize(
    ("levy", "data", "reason"),
    [
        (rule(uses=[SITES], entity=BARE_SITE, amount=lambda sites: sites.fee), {"usage": None}, "has no days"),
        (
            rule(uses=[Steps(uses=[TRIPS])], amount=lambda trips: total(trips.cost, per=HOUR)),
            {},
            "needs the table trips",
        ),
        (
            rule(
                per=MONTH,
                uses=[LEASES, PRICES],
                amount=lambda leases, prices: total(leases.mw * prices.price, per=MONTH),
            ),
            {
                "leases": table("site,month,mw\nMILL,2024-01,5"),
                "prices": table("hour_beginning,price\n2024-01-01 00:00,3"),
            },
            "needs hours, but none of its tables has rows by site and hour",
        ),
    ],
)
def test_a_rule_that_nothing_gives_its_periods_is_not_settled(levy, data, reason):
    with pytest.raises(InputError, match=reason):
        settle(levy, data=inputs(**data))


def test_a_plain_rule_also_names_rows_that_are_not_in_the_register():
    data = inputs(usage=table("site,hour_beginning,mwh\nMIL,2024-01-20 00:00,1"))
    with pytest.raises(InputError, match="that sites does not list: MIL"):
        settle(plain_rule(lambda book, line: 1, per=DAY), data=data)


def test_the_hour_after_a_carried_row_brings_no_flat_fee():
    entity = Entity("site", register=SITES, activity=[TRIPS], carried=[TRIPS])
    data = inputs(usage=None, trips=table("site,at,cost\nMILL,2024-01-31 23:10,1"))
    assert amounts(settle(rule(per=MONTH, uses=[SITES], entity=entity, amount=lambda sites: sites.fee), data=data)) == [
        100
    ]


def test_rows_of_an_entity_that_is_not_in_its_register_are_named():
    data = inputs(usage=table("site,hour_beginning,mwh\nMILL,2024-01-20 00:00,1\nMIL,2024-01-20 01:00,1"))
    with pytest.raises(InputError, match="usage has rows for 1 name that sites does not list: MIL"):
        settle(rule(uses=[USAGE], amount=lambda usage: usage.mwh), data=data)


def test_a_term_that_ends_before_it_begins_is_refused():
    deals = Table(
        "deals",
        key=[columns.text("deal")],
        columns=[columns.text("participant"), columns.day("first"), columns.day("last")],
    )
    levy = rule(uses=[deals], entity=Entity("deal", register=deals, term=("first", "last")), amount=lambda: 1)
    with pytest.raises(InputError, match="line 1, column last: is blank or before first"):
        settle(levy, data={"deals": table("deal,participant,first,last\nD,ACME,2024-02-01,2024-01-01")})


def test_a_term_has_only_the_days_of_the_table_that_it_needs_unless_the_range_is_closed():
    leases = Table(
        "leases", key=[columns.text("lease")], columns=[columns.text("participant"), *map(columns.day, "ab")]
    )
    rents = Table("rents", key=[columns.day()], columns=[columns.number("rent")])
    lease = Entity("lease", register=leases, term=("a", "b"), term_needs=rents)
    levy = rule(per=DAY, uses=[rents], entity=lease, amount=lambda rents: rents.rent)
    data = {
        "leases": table("lease,participant,a,b\nL,ACME,2024-01-01,2024-01-09"),
        "rents": table("day,rent\n2024-01-02,2\n2024-01-04,4\n2024-01-10,10"),
    }
    run = settle(levy, data=data, end="2024-01-05")
    assert amounts(run) == [2, 4]
    assert [len(entry.days) for entry in run.unsettled] == [3]
    with pytest.raises(InputError, match="rents has no row for day 2024-01-03"):
        settle(levy, data=data, start="2024-01-02", end="2024-01-04")
