"""A plugin whose lines cannot be right is refused, or gets the result that its author meant."""

import datetime as dt
from decimal import Decimal

import pytest

import trueup
from tests.support import scenes
from tests.support.sites import (
    SITES,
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
from trueup import (
    DAY,
    HOUR,
    MONTH,
    Days,
    Entity,
    Line,
    Plugin,
    PluginError,
    Table,
    TariffError,
    at,
    calendar,
    columns,
    minimum,
    start_of,
    total,
    where,
)
from trueup.testing import table
from trueup_nyiso.curves import curve
from trueup_nyiso.damap import esr
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier

LEASES = Table(
    "leases",
    key=[columns.text("site")],
    columns=[columns.text("participant"), columns.day("first"), columns.day("last")],
)
LEASE = Entity("site", register=LEASES, term=("first", "last"), activity=[USAGE])


def three_days_around_a_lease():
    hours = {f"2024-01-{day} {hour:02}:00": 1 for day in (19, 20, 21) for hour in range(24)}
    return {"leases": table("site,participant,first,last\nMILL,ACME,2024-01-20,2024-01-20"), "usage": usage(hours)}


@pytest.mark.parametrize("per", [HOUR, DAY, MONTH])
def test_rows_outside_a_term_get_no_amount(per):
    def amount(usage):
        return usage.mwh if per is HOUR else total(usage.mwh, per=per)

    levy = rule(per=per, uses=[USAGE], entity=LEASE, amount=amount)
    assert sum(amounts(settle(levy, data=three_days_around_a_lease()))) == 24


def test_a_plain_amount_outside_a_term_is_refused_unless_it_is_zero():
    def levy(amount):
        return plain_rule(amount, per=DAY, uses=[USAGE], entity=LEASE)

    assert amounts(settle(levy(lambda book, line: int(line.day.day == 20)), data=three_days_around_a_lease())) == [1]
    with pytest.raises(PluginError, match="2024-01-19, gives an amount, but its term is 2024-01-20"):
        settle(levy(lambda book, line: 1), data=three_days_around_a_lease())


@pytest.mark.parametrize(
    ("whose", "message"), [(("ACME", "MLIL"), "does not list MLIL"), (("ACEM", "MILL"), "under ACME, not ACEM")]
)
def test_a_plain_line_that_the_register_does_not_bear_out(whose, message):
    with pytest.raises(PluginError, match=message):
        settle(plain_rule(lambda book, line: 1, lambda book, day: [Line(*whose, day)], per=DAY))


def held_down(oom=None):
    scene = scenes.Scene()
    for hour in (9, 33):
        scene.schedule(hour, 100).bid(hour, (100, 20)).dispatch(hour, {"mw": 60, "lbmp": 50, "oom": oom})
    return scenes.frames(scene.tables)


def settle_capped(data, folder, effective=None, days=""):
    capped = esr.revise("capped", source="a test", effective=effective)
    capped.step(name="amount")(lambda amount: minimum(amount, 500))
    (folder / "t.toml").write_text(f'extends = "nyiso"\n[[rules]]\nsettlement = "damap"\nvariant = "capped"\n{days}')
    registry = trueup.Registry.discover(also={"cap": Plugin(api=1, variants=[capped])}, check=False)
    run = trueup.settle(data, only="damap,damap_lrr", tariff=folder / "t.toml", registry=registry)
    return run.ledger.select("variant", "amount").rows()


def test_another_plugins_revision_runs_only_on_its_own_dates(tmp_path):
    assert settle_capped(held_down(), tmp_path, Days("2023-08-02")) == [("esr", 1200), ("capped", 500)]
    with pytest.raises(TariffError, match="is effective from 2023-08-02, so not on 2023-08-01"):
        settle_capped(held_down(), tmp_path, Days("2023-08-02"), "from = 2023-08-01")


def test_a_line_does_not_bear_the_name_of_a_revision_that_did_not_apply_to_it(tmp_path):
    assert settle_capped(held_down("local_reliability"), tmp_path) == [("esr", 1200)] * 2


@pytest.mark.parametrize("builds_on_it", [False, True])
def test_a_month_that_a_start_date_cuts(builds_on_it):
    per = HOUR if builds_on_it else MONTH
    late = trueup.Settlement("late", entity=Entity("site", register=SITES, activity=[USAGE]), per=per, uses=[USAGE])
    variants = [late.variant("standard", effective=Days("2024-01-15"), source="a test")]
    variants[0].step(name="amount")(lambda usage: usage.mwh if builds_on_it else total(usage.mwh, per=MONTH))
    if builds_on_it:
        variants += [
            rule(per=MONTH, uses=[late], entity=late.entity, amount=lambda late: total(late.amount, per=MONTH))
        ]
    data = inputs(usage=usage({"2024-01-20 00:00": 1, "2024-02-20 00:00": 2}))
    with pytest.raises(TariffError, match=r"(?s)begins on 2024-01-15.*--from 2024-02-01"):
        settle(*variants, data=data)
    assert amounts(settle(*variants, data=data, start="2024-02-01"), "late") == [2]


def offtake(amount):
    variant = rule("offtake", uses=[supplier], entity=RESOURCE, options={"needs": DISPATCH}, amount=amount)
    scene = scenes.Scene().bid(9, (50, 30)).dispatch(9, *[{"mw": 10, "lbmp": 30}] * 4).schedule(9, 10, lbmp=30)
    scene.add("meters", resource="GEN", hour_beginning=scene.time(9), mwh=10)
    return amounts(settle(variant, data=scenes.frames(scene.tables)), "offtake")


@pytest.mark.parametrize(
    "amount",
    [
        lambda rt, rt_price: total(rt.basepoint_mw * rt_price.lbmp, per=HOUR),
        lambda rt, rt_price: total(trueup.cents(rt.basepoint_mw * rt_price.lbmp / 12), per=HOUR),
        lambda rt, dam_price: total(rt.basepoint_mw, per=HOUR) * dam_price.lbmp,
        lambda meter, rt_price: total(meter.mwh * rt_price.lbmp, per=HOUR),
        lambda dam, rt_price: total(where(rt_price.lbmp > 0, dam.energy_mw * rt_price.lbmp, 0), per=HOUR),
        lambda rt, rt_bid: total(curve(rt_bid).area(0, rt.basepoint_mw), per=HOUR),
        lambda rt, rt_price: total(rt.vss_loc + rt.basepoint_mw * rt_price.lbmp, per=HOUR),
    ],
)
def test_a_rate_that_is_counted_in_each_interval_without_its_length(amount):
    with pytest.raises(PluginError, match="Multiply by the interval's length"):
        offtake(amount)


@pytest.mark.parametrize(
    "amount",
    [
        lambda rt, rt_price, weight: total(rt.basepoint_mw * rt_price.lbmp * weight, per=HOUR),
        lambda rt, dam_price, weight: total(rt.basepoint_mw * weight, per=HOUR) * dam_price.lbmp,
        lambda meter, rt_price: total(meter.mwh * rt_price.lbmp * rt_price.seconds / 3600, per=HOUR),
        lambda dam, dam_price: dam.energy_mw * dam_price.lbmp,
        lambda dam, meter, dam_price: minimum(meter.mwh, dam.energy_mw) * dam_price.lbmp,
        lambda rt, rt_price: total(rt.basepoint_mw * rt_price.lbmp, per=HOUR) / total(where(rt.exists, 1, 0), per=HOUR),
        lambda rt, rt_price: total(
            rt.basepoint_mw * rt_price.lbmp * (trueup.end_of(trueup.INTERVAL) - start_of(trueup.INTERVAL)), per=HOUR
        ),
    ],
)
def test_the_ways_to_weigh_by_time_are_accepted(amount):
    assert offtake(amount) == [300]


@pytest.mark.parametrize("lag", [calendar.HOUR, -24 * calendar.HOUR])
def test_a_time_that_is_moved_by_seconds(lag):
    assert "counts seconds" in load_error(rule(amount=lambda usage: at(usage.mwh, start_of(HOUR) - lag, otherwise=0)))


def test_a_basis_that_is_not_given_is_assumed():
    assert (
        rule().basis
        == rule().revise("other", source="a test").basis
        == parameter("a.b", 1).values[0].basis
        == "assumed"
    )


def balance_rule(step):
    levy = plain_rule(lambda book, line: book.call("balance", (line.day,)), per=DAY)
    levy.plain(name="balance")(step)
    return levy


def test_a_long_chain_of_plain_steps_settles_and_explains_from_its_last_day():
    def balance(book, day):
        return book.call("balance", (day - calendar.ONE_DAY,)) + 1 if day.year > 2020 else 0

    run = settle(balance_rule(balance))
    assert amounts(run) == [(dt.date(2024, 1, 20) - dt.date(2020, 12, 31)).days]
    explanation = run.explain("levy", "MILL", "2024-01-20")
    assert explanation.agrees and "balance" in str(explanation)


def test_a_long_cycle_of_plain_steps_is_an_error():
    def balance(book, day):
        return book.call("balance", (0 if isinstance(day, dt.date) else (day + 1) % 100,))

    with pytest.raises(PluginError, match="calls itself without end"):
        settle(balance_rule(balance))


@pytest.mark.parametrize("given", ["DAM", "dam", ["DAM"], "Hour ahead, DAM", "DAM RT"])
def test_a_choice_is_held_as_it_was_declared(given):
    assert "DAM" in parameter("levy.markets", ["RT"], choices=["DAM", "RT", "Hour ahead"]).read(given)


def test_a_plain_step_computes_with_decimals_but_not_with_floats():
    rate = parameter("levy.rate", 2)

    def levy(factor):
        def amount(book, line):
            mwh = sum(row.mwh for row in book.rows(USAGE))
            return book.round(factor * -(mwh + 2) + factor / book.parameter(rate))

        return plain_rule(amount, per=DAY, uses=[USAGE, rate])

    assert amounts(settle(levy(Decimal("1.5")))) == [Decimal("-23.25")]
    with pytest.raises(PluginError, match=r"the float 1\.5 is not exact"):
        settle(levy(1.5))


def test_an_edit_to_a_rule_that_has_no_file_of_its_own_is_not_blamed_on_data():
    def at_rate(rate):
        return registry_of(rule(amount=lambda usage: usage.mwh * rate))

    first = trueup.settle(inputs(), registry=at_rate(3), tariff=TARIFF)
    revised = {"usage": usage({"2024-01-20 00:00": 11})}
    true_up = trueup.resettle(first, revised, registry=at_rate(4))
    assert "plugin code" in true_up.lines.filter(change=4)["cause"].item()
    assert true_up.by_cause.filter(cause="usage")["change"].sum() <= 4
    assert "plugin code" not in trueup.resettle(first, revised, registry=at_rate(3)).lines["cause"].item()
