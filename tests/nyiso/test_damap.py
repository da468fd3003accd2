from decimal import Decimal

import pytest

from tests.support.scenes import Scene, amount


def test_the_decks_example_6_58():
    scene = Scene().schedule(9, 10, reg_mw=3, spin10_mw=4).bid(9, (8, 35), (10, 45), reg_capacity_bid=15, spin10_bid=5)
    short = {"basepoint_mw": 6, "adjusted_mw": 5, "eop_mw": 10, "spin10_mw": 1, "lbmp": 50, "seconds": 300}
    kept = {"mw": 10, "agc_basepoint_mw": 10, "reg_mw": 3, "spin10_mw": 4, "seconds": 3300}
    assert scene.dispatch(9, short, kept, ancillary={"reg_capacity": 25, "spin10": 8}).pays("damap") == Decimal("6.58")


def storage(schedule, basepoint, output, eop, lbmp, bid, day="2023-08-01"):
    scene = Scene(day, kind="storage").schedule(9, schedule).bid(9, (250, bid), min_gen_mw=-250)
    interval = {
        "basepoint_mw": basepoint,
        "adjusted_mw": output,
        "energy_limit_mw": output,
        "eop_mw": eop,
        "lbmp": lbmp,
        "seconds": 300,
    }
    return scene.dispatch(9, interval, {"mw": schedule, "seconds": 3300})


@pytest.mark.parametrize(
    ("example", "lower_limit", "interval_amount"),
    [
        ((50, -30, -20, 20, 20, 40), "0", "-83.33"),
        ((50, -30, -20, -50, 5, 40), "0", "-145.83"),
        ((-220, -120, -150, -90, 5, 2), "-150", "-17.50"),
        ((-90, -30, -70, -50, 8, 5), "-70", "-5.00"),
        ((-90, -30, -40, -50, 8, 5), "-40", "-12.50"),
        ((-50, 30, 20, 10, 20, 10), "0", "-41.67"),
        ((-50, 20, 20, 50, 25, 10), "0", "-62.50"),
    ],
)
@pytest.mark.slow
def test_the_seven_storage_examples(example, lower_limit, interval_amount):
    run = storage(*example).settle("damap")
    assert run.step("damap.lower_limit_mw")["value"][0] == lower_limit
    assert run.step("damap.interval_amount")["value"][0] == interval_amount


@pytest.mark.parametrize(
    ("day", "as_of", "variant", "paid"),
    [
        ("2020-08-25", None, "legacy", "116.67"),
        ("2020-08-26", None, "esr", "83.33"),
        ("2020-08-25", "2020-08-26", "esr", "83.33"),
        ("2024-01-01", "2020-08-25", "legacy", "116.67"),
    ],
)
def test_the_variant_goes_by_operating_day_unless_told_otherwise(day, as_of, variant, paid):
    run = storage(50, -30, -20, 20, 60, 40, day).settle("damap", rules_as_of=as_of)
    assert run.ledger.select("variant", "amount").rows() == [(variant, Decimal(paid))]
    assert any("ER20-1696" in note for note in run.manifest.footnotes) == (variant == "esr")


def backed_down(kind="generator", dam=None, rt=None, **interval):
    """Worth 600 if it is eligible."""
    scene = Scene(kind=kind).schedule(9, 50)
    scene.bid(9, (50, 20), markets=["DAM"], **(dam or {})).bid(
        9, (50, (rt or {}).get("price", 20)), markets=["RT"], **{k: v for k, v in (rt or {}).items() if k != "price"}
    )
    return scene.dispatch(9, {"mw": 30, "lbmp": 50, **interval})


@pytest.mark.parametrize(
    ("scene", "failed"),
    [
        ({"kind": "wind"}, "resource.kind is wind, one of [limited_storage, wind]"),
        ({"dam": {"rejected": True}}, "dam_bid.rejected is true"),
        ({"rt": {"mode": "self_fixed"}}, "rt_bid.mode is self_fixed, not one of"),
        ({"oom": "testing"}, "rt.oom is testing, one of"),
        ({"unavailable": True}, "rt.unavailable is true"),
        ({"plu_mw": 30}, "adjusted_mw ≤ rt.plu_mw (30 ≤ 30)"),
        ({"rt": {"self_committed_mw": 51}}, "(51 > 50)"),
        ({"rt": {"price": 21}}, "rt_bid curve is above dam_bid curve somewhere"),
        ({"rt": {"min_gen_cost": 1}}, "damap.bid_held is false"),
        ({"kind": "storage", "dam": {"energy_level": "iso"}}, "energy_level is iso, not self"),
        ({"lbmp": 10}, "the floor of zero applied"),
    ],
)
@pytest.mark.slow
def test_explain_says_why_nothing_was_paid(scene, failed):
    found = backed_down(**scene).settle("damap").explain("damap", "GEN", "2023-08-01T09:00")
    assert found.total == "0.00"
    assert failed in " ".join(found.lines[0].why)


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"kind": "solar"},
        {"rt": {"mode": "iso_fixed"}, "oom": "reserves"},
        {"kind": "storage", "dam": {"energy_level": "iso"}, "oom": "to_reliability"},
        {"rt": {"self_committed_mw": 50}},
    ],
)
def test_eligible(scene):
    assert backed_down(**scene).pays("damap") == 600


def test_local_reliability_is_billed_apart_under_the_same_variant():
    run = backed_down(oom="local_reliability").settle()
    assert run.ledger.filter(settlement="damap_lrr").select("variant", "bill_code", "amount").rows() == [
        ("esr", "238", 600)
    ]
    assert amount(run, "damap") == 0


@pytest.mark.parametrize(("hour", "paid"), [(6, 600), (7, 0), (11, 0), (12, 600)])
def test_handing_the_energy_level_to_nyiso_reaches_two_hours(hour, paid):
    scene = backed_down(kind="storage").bid(hour, markets=["RT"], energy_level="iso")
    assert scene.pays("damap") == paid
    assert scene.pays("damap", parameters={"damap.iso_managed_eligible": "true"}) == 600


@pytest.mark.parametrize(("hour", "window", "paid"), [(10, 0, 600), (12, 3, 0), (5, 3, 600)])
def test_how_far_a_handover_reaches_is_a_parameter(hour, window, paid):
    scene = backed_down(kind="storage").bid(hour, markets=["RT"], energy_level="iso")
    assert scene.pays("damap", parameters={"damap.iso_managed_window_hours": window}) == paid


@pytest.mark.parametrize(("window", "paid"), [(71, 600), (72, 0)])
def test_a_wide_window_sees_a_handover_outside_the_days_asked_for(window, paid):
    scene = backed_down(kind="storage").bid(9, markets=["RT"], energy_level="iso")
    scene.tables["bids"][-1]["hour_beginning"] = "2023-08-04 09:00"
    days = {"start": "2023-08-01", "end": "2023-08-01"}
    assert scene.pays("damap", parameters={"damap.iso_managed_window_hours": window}, **days) == paid


@pytest.mark.parametrize(
    ("day", "variant", "paid"), [("2024-01-01", "legacy", "116.67"), ("2010-01-01", "esr", "83.33")]
)
def test_a_shipped_tariff_runs_each_variant_on_all_dates(day, variant, paid):
    run = storage(50, -30, -20, 20, 60, 40, day).settle("damap", tariff=f"nyiso-damap-{variant}")
    assert run.ledger.select("variant", "amount").rows() == [(variant, Decimal(paid))]


def test_a_derate_cuts_the_schedule():
    assert backed_down(upper_limit_mw=40).pays("damap") == 300


def test_the_excluded_kinds_are_a_parameter():
    assert backed_down(kind="wind").pays("damap", parameters={"damap.excluded_kinds": "solar"}) == 600
