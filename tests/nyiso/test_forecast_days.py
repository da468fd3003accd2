"""Critical days from load forecasts, in the incentive and in `trueup critical-days`."""

import datetime as dt
from pathlib import Path

import pytest

import trueup
from tests.nyiso.test_incentive import NAME, Market
from tests.support.scenes import frames, installed
from trueup import InputError, calendar
from trueup_nyiso.critical_days import critical_days

SWITCH = "incentive.days_from_forecasts"
ON = {SWITCH: True}
DAY_OF_CHARGE = -12_000
"""A is 10 MW short, at $6,000 a MW, and each timely day puts a fifth of that at risk."""


def forecast(day, mw, *, ahead=2, losses=False, hours=(17,)):
    issued_on = dt.date.fromisoformat(day) - ahead * calendar.ONE_DAY
    return [
        {"issued_on": issued_on, "hour_beginning": f"{day} {hour}:00", "includes_losses": losses, "mw": mw}
        for hour in hours
    ]


def one_day(day, mw):
    return forecast(day, mw, ahead=1, losses=True)


def market(*forecasts, listed=None, month="2015-07"):
    """A has schedules from the 10th to the 12th. There is no critical_days table, unless some rows are `listed`."""
    made = Market().month(month, 3, A={"pi_eford": "0.2"})
    del made.tables["critical_days"], made.tables["availability"]
    made.tables |= {"critical_days": listed} if listed else {}
    made.tables["load_forecasts"] = [row for rows in forecasts for row in rows]
    return made


def tariff_file(folder, *entries):
    lines = [f'[[parameters]]\nname = "{name}"\nvalue = {value}\nfrom = {day}' for name, value, day in entries]
    (file := folder / "study.toml").write_text("\n".join(['extends = "nyiso-pi-eford"', *lines]))
    return file


def test_only_the_right_forecast_above_its_threshold_makes_a_day_critical():
    run = market(
        forecast("2015-07-10", "30000.000001"),
        one_day("2015-07-11", 31_201),
        forecast("2015-07-12", 30_000) + one_day("2015-07-12", 31_200),
        forecast("2015-07-13", 40_000, ahead=1) + forecast("2015-07-13", 40_000, losses=True),
        forecast("2015-07-14", 40_000, ahead=3) + forecast("2015-08-01", 40_000),
    ).settle(parameters=ON)
    assert run.ledger["amount"].to_list() == [2 * DAY_OF_CHARGE]
    calculation = " ".join(str(run.explain(NAME, "A", "2015-07")).split())
    assert "2015-07-10: two-day forecast 30000.000001 > 30000 MW" in calculation
    assert "2015-07-11: one-day forecast 31201 > 31200 MW" in calculation


def test_of_a_listed_notice_and_a_forecasts_the_earlier_counts():
    late = {"day": "2015-07-10", "noticed_at": "2015-07-09 15:00"}
    early = {"day": "2015-07-11", "noticed_at": "2015-07-10 08:00"}
    both = forecast("2015-07-10", 30_001) + one_day("2015-07-10", 31_201)
    made = market(both, one_day("2015-07-11", 31_201), one_day("2015-07-12", 31_201), listed=[late, early])
    assert made.paid(parameters=ON) == {("A", 7): 3 * DAY_OF_CHARGE}
    assert made.paid(parameters={**ON, "incentive.one_day_notice_by_hour": 13}) == {("A", 7): 2 * DAY_OF_CHARGE}


def test_each_day_has_its_own_threshold_in_the_rule_and_in_the_command(tmp_path):
    made = market(*(forecast(f"2015-01-{day}", 22_000) for day in (10, 11, 12)), month="2015-01")
    file = tariff_file(tmp_path, ("incentive.two_day_winter_mw", 21_999, "2015-01-11"))
    assert made.paid(file, parameters=ON) == {("A", 1): 2 * DAY_OF_CHARGE}
    assert [day.day for day in critical_days(frames(made.tables), tariff=file).days["day"]] == [11, 12]


def test_the_months_first_day_decides_the_switch_and_the_pool_follows_it(tmp_path):
    made = market(forecast("2015-07-10", 30_001), forecast("2015-08-10", 30_001))
    made.month("2015-08", 1, B={"pi_eford": 0}).tables.pop("critical_days")
    file = tariff_file(tmp_path, (SWITCH, "true", "2015-07-01"))
    assert made.paid(file, start="2015-08-01") == {("B", 8): 12_000}
    with pytest.raises(trueup.InputError, match="needs the table critical_days"):
        made.settle(tariff_file(tmp_path, (SWITCH, "true", "2015-07-02")))


def test_days_that_forecasts_leave_untested_are_named():
    whole = {"hours": range(24)}
    made = market(
        forecast("2015-07-01", 1, **whole) + forecast("2015-07-01", 1, ahead=1, losses=True, **whole),
        forecast("2015-07-02", 1, **whole),
        one_day("2015-07-04", 1),
    )
    endings = [
        "only the two-day threshold was tested: 2015-07-02",
        "only the one-day threshold was tested: 2015-07-04",
        "only those were tested: 2015-07-04",
    ]
    in_the_rule = " | ".join([*made.settle(parameters=ON).notices, ""])
    in_the_command = " | ".join([*critical_days(frames(made.tables)).notices, ""])
    assert all(f"{ending} |" in text for ending in endings for text in (in_the_rule, in_the_command))
    assert "no threshold was tested: 2015-07-03, 2015-07-05 to 2015-07-31 |" in in_the_rule
    assert "no threshold was tested: 2015-07-03 |" in in_the_command


def test_without_the_switch_forecasts_and_thresholds_say_how_to_make_them_count():
    made = market(forecast("2015-07-10", 30_001))
    with pytest.raises(InputError, match=f"needs the table critical_days .with --set {SWITCH}=true"):
        made.settle()
    made.tables["critical_days"] = [{"day": "2015-07-11", "noticed_at": "2015-07-09 17:00"}]
    run = made.settle(parameters={"incentive.two_day_summer_mw": 1})
    assert run.ledger["amount"].to_list() == [DAY_OF_CHARGE]
    assert f"counts only with --set {SWITCH}=true" in run.notices[0]


@pytest.mark.parametrize(("day", "mw", "days_more"), [("2015-07-10", 1, -1), ("2015-07-11", 30_001, 1)])
def test_a_revised_forecast_is_the_cause_of_a_true_up(day, mw, days_more):
    run = market(forecast("2015-07-10", 30_001), forecast("2015-07-11", 29_000)).settle(parameters=ON)
    (line,) = trueup.resettle(run, frames({"load_forecasts": forecast(day, mw)})).lines.to_dicts()
    assert line["change"] == days_more * DAY_OF_CHARGE
    assert "load_forecasts" in line["cause"]


def test_a_threshold_that_moves_within_a_month_is_the_cause_of_a_true_up(tmp_path):
    made = market(forecast("2015-07-10", 29_500), forecast("2015-07-11", 29_500), forecast("2015-07-12", 30_001))
    file = tariff_file(tmp_path, (SWITCH, "true", "2015-07-01"), ("incentive.two_day_summer_mw", 29_000, "2015-07-11"))
    true_up = trueup.resettle(made.settle(parameters=ON), tariff=file)
    (line,) = true_up.lines.to_dicts()
    assert line["change"] == DAY_OF_CHARGE
    assert "incentive.two_day_summer_mw 30000 to 29000" in line["cause"]
    assert not [notice for notice in true_up.notices if "two_day_summer_mw" in notice]


@pytest.mark.slow
def test_a_run_from_before_the_parameters_had_their_defaults():
    stored = Path(__file__).parents[1] / "runs" / "stored" / "format-1" / "run"
    run = trueup.open_run(stored, registry=installed())
    (line,) = run.ledger.filter(settlement=NAME).head(1).to_dicts()
    assert run.explain(NAME, line["entity"], line["operating_day"]).agrees
    changed = trueup.resettle(run, parameters={"incentive.stop_loss_days": 10}, whole_market=True).lines.row(
        0, named=True
    )
    assert changed["after"] * 2 == changed["before"] == line["amount"]
    assert "incentive.stop_loss_days 5 to 10" in changed["cause"]


def test_the_command_says_what_it_does_not_read():
    inputs = frames(market(forecast("2015-07-10", 40_000, ahead=5)).tables)
    assert [notice.partition(":")[0] for notice in critical_days(inputs, parameters=ON).notices] == [
        f"--set {SWITCH} has no effect",
        "load_forecasts has no two-day or one-day forecast for any day",
    ]


@pytest.mark.slow
def test_explain_does_not_take_absent_critical_days_for_none(inputs):
    (inputs / "critical_days.csv").unlink()
    for parameters, needs in (({}, "critical_days."), (ON, "critical_days or load_forecasts.")):
        tariff = trueup.load_tariff("nyiso-pi-eford", parameters=parameters, registry=installed())
        run = trueup.settle(inputs, tariff=tariff, registry=installed())
        explanation = run.explain(NAME, "RIVER_CC", "2020-07")
        assert explanation.total is None
        assert f"Not settled, which is not the same as zero: it needs the table {needs}" in explanation.remarks
