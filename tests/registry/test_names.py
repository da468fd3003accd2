"""A name has one meaning."""

import pytest

import trueup
import trueup.plugin
from tests.support.sites import (
    CALLS,
    SITES,
    TRIPS,
    USAGE,
    amounts,
    inputs,
    load_error,
    parameter,
    revision,
    rule,
    selecting,
    settle,
    with_steps,
)
from trueup import DAY, Entity, Lookup, Plugin, Registry, Steps, Table, columns, total, where
from trueup.testing import table
from trueup_nyiso.damap import esr

SUPPLY, DELIVERY = parameter("supply.rate", 2), parameter("delivery.rate", 5)


def with_losses():
    return with_steps(
        Steps(uses=[USAGE, parameter("grid.loss_divisor", 10)]),
        losses_mwh=lambda usage, loss_divisor: usage.mwh / loss_divisor,
        billed_mwh=lambda usage, losses_mwh: usage.mwh + losses_mwh,
    )


def test_two_plugins_may_give_one_name_to_lookups_on_different_tables():
    site = Entity("site", register=SITES, activity=[USAGE, TRIPS, CALLS])

    def fee(name, events):
        uses = [USAGE, Lookup("event", events)]
        return rule(name, DAY, uses, site, amount=lambda event, usage: total(event.cost * usage.mwh, per=DAY))

    data = inputs(
        trips=table("site,at,cost\nMILL,2024-01-20 00:15,1"), calls=table("site,at,cost\nMILL,2024-01-20 02:15,100")
    )
    run = settle(fee("trip_fee", TRIPS), fee("call_fee", CALLS), data=data)
    assert (amounts(run, "trip_fee"), amounts(run, "call_fee")) == ([10], [400])


@pytest.mark.parametrize(
    ("uses", "steps", "both"),
    [
        ([SUPPLY, DELIVERY], {}, ["parameter supply.rate", "parameter delivery.rate"]),
        ([SUPPLY, Lookup("rate", TRIPS)], {}, ["parameter supply.rate", "table trips"]),
        ([Lookup("rate", CALLS), Lookup("rate", TRIPS)], {}, ["table calls", "table trips"]),
        ([with_steps(Steps(), rate=lambda: 3), SUPPLY], {}, ["shared step rate", "parameter supply.rate"]),
        ([Steps(uses=[DELIVERY]), SUPPLY], {}, ["parameter supply.rate", "parameter delivery.rate"]),
        ([SUPPLY], {"rate": lambda: 3}, ["step rate", "parameter supply.rate"]),
    ],
)
def test_an_argument_with_two_meanings_is_refused_and_both_are_named(uses, steps, both):
    error = load_error(rule(uses=[USAGE, *uses], amount=lambda usage, rate: usage.mwh * rate, **steps))
    assert all(name in error for name in ["rate is ambiguous", "Alias", *both])


def test_a_strangers_parameter_cannot_replace_a_shared_step_in_inherited_formulas():
    proposed = revision(esr, uses=[parameter("stranger.weight", 1)])
    (fault,) = Registry.discover(also={"stranger": Plugin(api=1, variants=[proposed])}).faults
    assert all(name in fault.cause for name in ("plugin stranger", "shared step weight", "parameter stranger.weight"))


def test_a_name_that_is_offered_twice_is_no_fault_if_it_is_the_same_thing_or_is_never_asked_for():
    uses = [USAGE, Lookup("usage", USAGE), Steps(uses=[USAGE]), SUPPLY, DELIVERY]
    assert amounts(settle(rule(uses=uses, amount=lambda usage: usage.mwh))) == [10, 4]


def test_an_alias_says_which_is_meant():
    uses = [USAGE, SUPPLY, trueup.Alias("delivery_rate", DELIVERY), trueup.Alias("grid", with_losses())]
    levy = rule(
        uses=uses, amount=lambda usage, rate, delivery_rate, grid: usage.mwh * rate + grid.losses_mwh * delivery_rate
    )
    assert amounts(settle(levy)) == [25, 10]
    assert amounts(settle(levy, parameters={"delivery.rate": 10})) == [30, 12]


@pytest.mark.parametrize(
    "restated",
    [
        {"losses_mwh": lambda usage: usage.mwh / 2},
        {"losses_mwh": lambda losses_mwh: losses_mwh * 5},
        {"loss_divisor": lambda loss_divisor: loss_divisor - 8},
    ],
)
def test_restating_what_is_shared_takes_effect_in_that_variant_alone(restated, tmp_path):
    shared = with_losses()
    levy, toll = (rule(name, uses=[shared], amount=lambda billed_mwh: billed_mwh * 10) for name in ("levy", "toll"))
    proposed = revision(levy, **restated)
    run = settle(levy, toll, proposed, tariff=selecting(proposed, tmp_path))
    assert (amounts(run), amounts(run, "toll"), run.notices) == ([150, 60], [110, 44], [])
    assert run.step("levy.billed_mwh")["value"].to_list() == ["15", "6"]
    assert run.step("billed_mwh")["value"].to_list() == ["11", "4.4"]


def test_restating_a_name_with_two_meanings_is_refused():
    supply = with_steps(Steps(uses=[USAGE]), price=lambda: 2, supply=lambda usage, price: usage.mwh * price)
    delivery = with_steps(Steps(uses=[USAGE]), price=lambda: 9, delivery=lambda usage, price: usage.mwh * price)
    levy = rule(uses=[supply, delivery], amount=lambda supply, delivery: supply + delivery)
    assert "price is ambiguous" in load_error(levy, revision(levy, price=lambda: 3))


def test_a_revisions_helper_step_leaves_a_shared_steps_parameter_of_that_name_alone(tmp_path):
    levy = rule(uses=[with_losses()], amount=lambda billed_mwh: billed_mwh * 10)
    proposed = revision(levy, loss_divisor=lambda: 2, amount=lambda amount, loss_divisor: amount / loss_divisor)
    run = settle(levy, proposed, tariff=selecting(proposed, tmp_path))
    assert amounts(run) == [55, 22]


def test_steps_that_a_variant_includes_are_its_own():
    levy = rule(amount=lambda net: net * 2)
    levy.include(
        with_steps(Steps(uses=[parameter("levy.free_mwh", 1)]), net=lambda usage, free_mwh: usage.mwh - free_mwh)
    )
    assert settle(levy).step("levy.net")["value"].to_list() == ["9", "3"]


def test_both_imports_give_the_same_things():
    for name in trueup.plugin.__all__:
        assert getattr(trueup, name) is getattr(trueup.plugin, name)


def test_a_first_variants_own_step_hides_a_shared_one_only_from_its_own_steps():
    levy = rule(
        uses=[with_losses()], losses_mwh=lambda: 1, amount=lambda billed_mwh, losses_mwh: billed_mwh * 10 + losses_mwh
    )
    assert amounts(settle(levy)) == [111, 45]


def test_a_step_name_that_two_plugins_share_is_printed_only_with_its_settlement():
    other = with_steps(Steps(uses=[USAGE]), billed_mwh=lambda usage: usage.mwh * 2)
    variants = [
        rule(name, uses=[shared], amount=lambda billed_mwh: billed_mwh)
        for name, shared in (("levy", with_losses()), ("toll", other))
    ]
    run = settle(*variants)
    with pytest.raises(trueup.InputError, match=r"levy\.billed_mwh or toll\.billed_mwh"):
        run.step("billed_mwh")
    assert run.step("toll.billed_mwh")["value"].to_list() == ["20", "8"]


def test_a_stranger_cannot_change_a_published_rule_in_place():
    levy = rule(uses=[with_losses()], amount=lambda billed_mwh: billed_mwh)
    Plugin(api=1, variants=[levy])
    stranger = eval("lambda usage: usage.mwh", {"__name__": "stranger"})
    with pytest.raises(ValueError, match="revise"):
        levy.step(name="billed_mwh")(stranger)


def test_a_column_named_like_a_rows_own_attribute():
    permits = Table("permits", key=[columns.text("site")], columns=[columns.flag("exists")])
    levy = rule(uses=[USAGE, permits], amount=lambda usage, permits: where(permits.exists, usage.mwh, 0))
    assert 'permits["exists"]' in load_error(levy)
