import datetime as dt
import itertools
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings, strategies as st

from tests.support.scenes import amount, frames, settle
from trueup import InputError, TariffError, calendar
from trueup_nyiso.performance_incentive.pool import Claim, share_out

NAME = "performance_incentive"
FUNDED = {"incentive.assume_funded": True}


class Market:
    """Units of 100 MW at $6 a kW-month, scheduled at 60 MW all day on each of their critical days."""

    def __init__(self):
        self.tables = defaultdict(list)

    def month(self, month, days, *, noticed="17:00", **units):
        for number in range(10, 10 + days):
            self.tables["critical_days"].append(
                {"day": f"{month}-{number}", "noticed_at": f"{month}-{number - 1 - (noticed == '17:00'):02} {noticed}"}
            )
        for name, unit in units.items():
            if {"resource": name, "participant": name, "zone": "J"} not in self.tables["resources"]:
                self.tables["resources"].append({"resource": name, "participant": name, "zone": "J"})
            rates = {
                "aeford": "0.1",
                "baseline_eford": "0.1",
                **{key: value for key, value in unit.items() if "eford" in key},
            }
            self.tables["capacity"].append({"resource": name, "month": month, "icap_mw": 100, "ucap_price": 6, **rates})
            self.tables["availability"].append(
                {
                    "resource": name,
                    "start": f"{month}-01 00:00",
                    "end": f"{month}-28 00:00",
                    "emergency_limit_mw": unit.get("limit", 60),
                }
            )
            for number in range(10, 10 + unit.get("days", days)):
                for hour in range(24):
                    self.tables["dam_schedules"].append(
                        {"resource": name, "hour_beginning": f"{month}-{number} {hour}:00", "energy_mw": 60}
                    )
        return self

    def settle(self, tariff="nyiso-pi-eford", **options):
        options = {"whole_market": True, "complete": "dam_schedules", **options}
        return settle(frames(self.tables), tariff=tariff, only=NAME, **options)

    def paid(self, *args, **options):
        return {
            (line["entity"], line["operating_day"].month): line["amount"]
            for line in self.settle(*args, **options).ledger.iter_rows(named=True)
        }


@pytest.mark.parametrize(
    ("variant", "days", "unit", "expected"),
    [
        ("eford", 6, {"pi_eford": "0.2"}, -60_000),
        ("eford", 6, {"pi_eford": 0}, 60_000),
        ("eford", 1, {"pi_eford": 0}, 12_000),
        ("eford", 6, {"pi_eford": "0.333"}, -139_800),
        ("uol", 6, {"limit": 50}, -60_000),
        ("uol", 6, {"limit": 95}, 30_000),
        ("uol", 6, {"limit": 75}, 0),
        ("eford", 5, {"pi_eford": 1, "days": 1}, -108_000),
        ("eford", 5, {"pi_eford": 1, "days": 0}, 0),
    ],
)
@pytest.mark.slow
def test_the_decks_examples_and_the_stop_loss(variant, days, unit, expected):
    assert (
        amount(Market().month("2015-07", days, A=unit).settle(f"nyiso-pi-{variant}", parameters=FUNDED), NAME)
        == expected
    )


@pytest.mark.parametrize(("noticed", "expected"), [("11:59", -12_000), ("12:00", 0)])
def test_a_day_counts_only_if_noticed_before_noon(noticed, expected):
    assert amount(Market().month("2015-07", 1, noticed=noticed, A={"pi_eford": "0.2"}).settle(), NAME) == expected


@pytest.mark.parametrize(
    ("days", "charge", "claim"), [(1, -540_000, 60_000), (4, -135_000, 30_000), (10, -54_000, 12_000)]
)
def test_the_days_of_the_stop_loss_scale_claims_and_cap_charges(days, charge, claim):
    """Of two days, A fails on its one: 90 MW × min(1, 1 / days). B claims 10 MW × min(1, 2 / days)."""
    market = Market().month("2015-07", 2, A={"pi_eford": 1, "days": 1}, B={"pi_eford": 0})
    assert market.paid(parameters={"incentive.stop_loss_days": days}) == {("A", 7): charge, ("B", 7): claim}


@pytest.mark.parametrize(("days", "cause"), [(0, "cannot be below 1"), ("2.5", "is a whole number")])
def test_the_days_of_the_stop_loss_are_whole_and_at_least_one(days, cause):
    with pytest.raises(TariffError, match=f"incentive.stop_loss_days {cause}"):
        Market().settle(parameters={"incentive.stop_loss_days": days})


@pytest.mark.parametrize(("noticed", "deadline", "expected"), [("09:29", "9.5", -12_000), ("09:30", "9.5", 0)])
def test_the_deadline_for_notice_can_be_earlier(noticed, deadline, expected):
    market = Market().month("2015-07", 1, noticed=noticed, A={"pi_eford": "0.2"})
    assert amount(market.settle(parameters={"incentive.notice_deadline_hour": deadline}), NAME) == expected


def test_the_deadline_for_notice_can_reach_into_the_day_itself():
    market = Market().month("2015-07", 1, A={"pi_eford": "0.2"})
    market.tables["critical_days"][0]["noticed_at"] = "2015-07-10 23:59"
    assert market.paid(parameters={"incentive.notice_deadline_hour": 48}) == {("A", 7): -12_000}


def test_an_sre_has_a_deadline_of_its_own():
    """A has a schedule of 60 MW and a limit of 50. B has only its SRE. A timely SRE binds each to 80 MW."""
    market = Market().month("2015-07", 1, A={"limit": 50}, B={"limit": 50, "days": 0})
    for name in "AB":
        sre = {"resource": name, "day": "2015-07-10", "sre_noticed_at": "2015-07-09 11:00", "sre_mw": 80}
        market.tables["commitments"].append(sre)
    assert market.paid("nyiso-pi-uol") == {("A", 7): -36_000, ("B", 7): -36_000}
    assert market.paid("nyiso-pi-uol", parameters={"incentive.sre_deadline_hour": 11}) == {("A", 7): -12_000}


def test_under_nyiso_it_never_runs(cli):
    with pytest.raises(InputError, match="never runs under tariff nyiso"):
        Market().month("2015-07", 1, A={"pi_eford": 0}).settle("nyiso")
    assert "eford and uol are proposals" in cli("rules").out


def two_months():
    return (
        Market()
        .month("2015-07", 5, A={"pi_eford": "0.11"})
        .month("2015-09", 5, B={"limit": 95, "pi_eford": 0}, C={"limit": 100, "pi_eford": 0})
    )


def test_one_pool_is_carried_across_a_change_of_variant_and_an_empty_month(tmp_path):
    (tariff := tmp_path / "both.toml").write_text(
        'extends = "nyiso-pi-eford"\n[[rules]]\nsettlement = "performance_incentive"\nvariant = "uol"\n'
        "from = 2015-08-01\n"
    )
    assert two_months().paid(tariff) == {("A", 7): -6000, ("B", 9): 2000, ("C", 9): 4000}
    assert two_months().settle(tariff).ledger["variant"].to_list() == ["eford", "uol", "uol"]
    assert two_months().paid(tariff, start="2015-07-02") == {("B", 9): 2000, ("C", 9): 4000}


def test_an_opening_balance_replaces_what_was_carried():
    market = two_months()
    market.tables["incentive_pool"].append({"month": "2015-08", "opening_balance": "0.03"})
    assert market.paid() == {("A", 7): -6000, ("B", 9): Decimal("0.02"), ("C", 9): Decimal("0.01")}


def test_a_missing_input_in_one_charge_takes_the_others_shares_but_not_their_charges():
    market = Market().month("2015-07", 5, A={}, B={"pi_eford": 0}, C={"pi_eford": "0.2"})
    with pytest.raises(InputError, match="there is no gads_days table"):
        market.settle()
    run = market.settle(keep_going=True)
    assert run.ledger["entity"].to_list() == ["C"]
    assert [gap.entity for gap in run.gaps] == ["A", "B"]


def test_a_forced_outage_is_measured_against_ucap_and_availability_must_cover_the_day():
    market = Market().month("2015-07", 1, A={"limit": 0, "days": 0})
    market.tables["commitments"].append({"resource": "A", "day": "2015-07-10", "forced_out_at_dam_close": "Y"})
    assert market.paid("nyiso-pi-uol") == {("A", 7): -108_000}
    market.tables["availability"][0]["end"] = "2015-07-10 23:00"
    with pytest.raises(InputError, match="availability does not cover A from 2015-07-10T23:00"):
        market.settle("nyiso-pi-uol")


def gads(service, reserve, out, equivalent, outages=1, attempted=2, actual=1):
    hours = {"service_hours": service, "reserve_shutdown_hours": reserve, "available_hours": service + reserve}
    return hours | {
        "forced_outage_hours": out,
        "equivalent_forced_outage_hours": equivalent,
        "forced_outages": outages,
        "attempted_starts": attempted,
        "actual_starts": actual,
    }


def test_outage_rates_are_derived_from_gads():
    market = Market().month("2015-07", 1, A={"aeford": None, "baseline_eford": None})
    market.tables["gads_days"].append({"resource": "A", "day": "2015-07-10", **gads(10, 10, 4, 6)})
    for back in range(1, 40):
        month = calendar.add_months(dt.date(2015, 7, 1), -back)
        out = 72 if calendar.is_summer(month) else 0
        market.tables["gads_months"].append({"resource": "A", "month": month, **gads(720 - out, 0, out, out)})
    run = market.settle()
    rates = {name: run.step(f"{NAME}.{name}")["value"][0] for name in ("pi_eford", "baseline_eford", "aeford")}
    assert rates == {"pi_eford": "0.322", "baseline_eford": "0.1", "aeford": "0.05"}  # ff is 9/11, and fp 1/2
    assert len(explained(run, "gads_eford")) == 1 + 1 + 6


def test_the_months_behind_the_rates_are_parameters():
    """Each month has 100 hours. The unit was out for 60 of them in October 2014, and 30 in December."""
    market = Market().month("2015-07", 1, A={"aeford": None, "baseline_eford": None, "pi_eford": 0})
    for back in range(7, 27):
        month = calendar.add_months(dt.date(2015, 7, 1), -back)
        out = {dt.date(2014, 10, 1): 60, dt.date(2014, 12, 1): 30}.get(month, 0)
        market.tables["gads_months"].append({"resource": "A", "month": month, **gads(100 - out, 0, out, out)})
    values = {"baseline_seasons": 2, "aeford_windows": 2, "aeford_window_months": 3}
    run = market.settle(parameters={f"incentive.{name}": value for name, value in values.items()})
    assert run.step(f"{NAME}.baseline_eford")["value"][0] == "0.05"  # 60 / 1200
    assert run.step(f"{NAME}.aeford")["value"][0] == "0.25"  # 60 / 300 to November, and 90 / 300 to December


def test_the_statement_shows_revenue_claims_and_the_pool(cli, demo):
    out = cli(
        "settle",
        demo / "inputs",
        "--tariff",
        "nyiso-pi-eford",
        "--only",
        NAME,
        "--whole-market",
        "--out",
        demo.parent / "incentive",
    ).out
    for text in (
        "capacity revenue",
        "claim",
        "payment or charge",
        "pool opening balance",
        "pool closing balance",
        "183,139.99",
    ):
        assert text in out


CLAIMS = st.dictionaries(
    st.text("abC", min_size=1, max_size=3),
    st.builds(Claim, st.integers(1, 10**6).map(lambda c: Fraction(c, 100)), st.fractions(Fraction(1, 100), 500)),
    min_size=1,
)


@given(st.integers(0, 2 * 10**6).map(lambda cents: Fraction(cents, 100)), CLAIMS)
def test_sharing_makes_and_loses_no_cent_and_pays_nobody_above_their_claim(pool, claims):
    paid = share_out(pool, claims)
    assert sum(paid.values()) == min(pool, sum(claim.dollars for claim in claims.values()))
    assert all(
        0 <= paid[name] <= claim.dollars and (paid[name] * 100).denominator == 1 for name, claim in claims.items()
    )
    uncapped = [paid[name] / claim.mw for name, claim in claims.items() if paid[name] < claim.dollars]
    slack = 2 * Fraction(1, 100) / min(claim.mw for claim in claims.values())
    assert not uncapped or max(uncapped) - min(uncapped) <= slack


def test_spare_cents_go_to_the_name_first_by_code_point():
    assert share_out(Fraction(2, 100), dict.fromkeys("baC", Claim(Fraction(5), Fraction(1)))) == {
        "C": Fraction(1, 100),
        "a": Fraction(1, 100),
        "b": 0,
    }


UNITS = st.dictionaries(
    st.sampled_from("ABCD"),
    st.fixed_dictionaries({"pi_eford": st.decimals(0, 1, places=3), "days": st.integers(0, 2)}),
    min_size=1,
)


@settings(max_examples=10)
@given(st.lists(UNITS, min_size=2, max_size=3))
@pytest.mark.slow
def test_the_pool_balances_and_the_stop_loss_holds(months):
    market = Market()
    for number, units in enumerate(months, 6):
        market.month(f"2015-{number:02}", 6, **units)
    run = market.settle()
    closing = Decimal(run.step(f"{NAME}.closing_balance")["value"][-1])
    assert closing >= 0
    assert amount(run, NAME) + closing == 0
    for line in run.ledger.iter_rows(named=True):
        unit = months[line["operating_day"].month - 6][line["entity"]]
        assert -108_000 * unit["days"] <= line["amount"] <= max(0, (Decimal("0.1") - unit["pi_eford"]) * 600_000)


def test_critical_days_from_forecasts_are_a_valid_table(cli, tmp_path):
    (tmp_path / "load_forecasts.csv").write_text(
        "issued_on,hour_beginning,includes_losses,mw\n"
        "2015-07-08,2015-07-10 17:00,no,30000.5\n2015-07-09,2015-07-10 17:00,yes,32000\n"
        "2015-07-09,2015-07-11 17:00,no,30000\n2015-07-10,2015-07-11 17:00,no,40000\n"
        "2015-10-31,2015-11-01 17:00,yes,24201\n"
    )
    done = cli("critical-days", tmp_path, "--format", "csv")
    assert [(row["day"], row["noticed_at"], row["peak_mw"], row["threshold_mw"]) for row in done.rows] == [
        ("2015-07-10", "2015-07-08T17:00:00-04:00", "30000.5", "30000.0"),
        ("2015-11-01", "2015-10-31T11:59:00-04:00", "24201.0", "24200.0"),
    ]
    (tmp_path / "critical_days.csv").write_text(done.out)
    assert (checked := cli("check", tmp_path / "critical_days.csv")).code == 0
    assert not checked.err
    assert (
        len(cli("critical-days", tmp_path, "--set", "incentive.two_day_summer_mw=29999", "--format", "csv").rows) == 3
    )


def explained(run, step):
    """The steps of one name behind A's line for July 2015."""
    (line,) = run.explain(NAME, "A", "2015-07-01").lines
    return [each for each in line.steps if each.name.partition("(")[0] == f"{NAME}.{step}"]


def test_the_limit_cites_only_the_periods_that_reach_into_its_day():
    market = Market().month("2015-07", 2, A={}, B={})
    times = ["01 00:00", "02 00:00", "08 06:00", "08 12:00", "10 06:00", "11 00:00", "12 00:00", "13 00:00"]
    market.tables["availability"][:1] = [
        {"resource": "A", "start": f"2015-07-{start}", "end": f"2015-07-{end}", "emergency_limit_mw": mw}
        for mw, (start, end) in enumerate(itertools.pairwise(times))
    ]
    market.tables["availability"][-1]["start"] = "2015-07-09 00:00"
    cited = {
        step.value: sorted({cell.line for cell in step.inputs})
        for step in explained(market.settle("nyiso-pi-uol"), "limit_mwh")
    }
    assert cited == {str(3 * 6 + 4 * 18): [4, 5], str(5 * 24): [6]}


def test_a_derived_rate_shows_the_formula_with_its_numbers():
    market = Market().month("2015-07", 2, A={})
    for day in ("2015-07-10", "2015-07-11"):
        market.tables["gads_days"].append({"resource": "A", "day": day, **gads(12, 8, 4, 6)})
    run = market.settle()
    (line,) = run.explain(NAME, "A", "2015-07-01").lines
    worked = {step.label: (step.value, step.worked) for step in line.steps}
    assert [worked[name][0] for name in ("SH", "RSH", "AH", "FOH", "EFOH")] == ["24", "16", "40", "8", "12"]
    assert [worked[name] for name in ("r", "T", "D", "fp")] == [
        ("4", "8 / 2"),
        ("4", "16 / 4"),
        ("12", "24 / 2"),
        ("0.6", "24 / 40"),
    ]
    assert worked["ff"][1].startswith("(1/4 + 1/4) / (1/4 + 1/4 + 1/12)")
    assert worked["EFORd"] == ("0.3", "(0.857142… × 8 + 0.6 × (12 − 8)) / (24 + 0.857142… × 8)")
    assert worked["PI EFORd"][1].startswith("0.3 to 3 decimals")
    assert {cell.line for cell in explained(run, "gads_totals")[0].inputs} == {1, 2}
