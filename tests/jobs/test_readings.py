import tomllib
from decimal import Decimal

import pytest

import trueup
from tests.support.sites import TARIFF, USAGE, inputs, parameter, revision, rule
from trueup import DAY, Plugin, Registry, Table, columns, total, where
from trueup.console import Format, command_line
from trueup.reports.readings_text import print_readings
from trueup.testing import table

PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price")])
CAP = parameter("levy.cap", 100, other_readings=[8, 50], minimum=0)
RATE = parameter("levy.rate", 1)
PRICED = parameter("levy.priced", False, other_readings=[True])
DOUBLED = parameter("dues.doubled", False, other_readings=[True])
LEVY = rule(
    uses=[USAGE, PRICES, CAP, RATE, PRICED],
    amount=lambda usage, prices, cap, rate, priced: trueup.minimum(usage.mwh, cap) * where(priced, prices.price, rate),
)
PROPOSED = revision(LEVY, amount=lambda amount: amount * 3)
DUES = rule(
    "dues", DAY, [USAGE, DOUBLED], amount=lambda usage, doubled: total(usage.mwh, per=DAY) * where(doubled, 2, 1)
)
REGISTRY = Registry.of(
    {"levy": Plugin(api=1, variants=[LEVY, PROPOSED], tariffs=[TARIFF]), "dues": Plugin(api=1, variants=[DUES])}
)
ONE_PRICE = table("hour_beginning,price\n2024-01-20 00:00,5")
BOTH_PRICES = table("hour_beginning,price\n2024-01-20 00:00,1\n2024-01-20 02:00,5")


def settle(prices=BOTH_PRICES, **options):
    return trueup.settle(inputs(prices=prices), **{"registry": REGISTRY, "tariff": "orchard", **options})


def bill(first, second, dues):
    return table(
        "operating_day,hour_beginning,entity,bill_code,amount\n"
        f"2024-01-20,2024-01-20 00:00,MILL,levy,{first}\n2024-01-20,2024-01-20 02:00,MILL,levy,{second}\n"
        f"2024-01-20,,MILL,dues,{dues}"
    )


def adopt(found, folder, **options):
    (file := folder / "as-billed.toml").write_text(found.tariff_file, encoding="utf-8")
    return settle(tariff=file, **options)


def test_each_reading_has_a_row_even_if_nothing_moves():
    found = trueup.readings(settle())
    assert found.table.rows() == [
        ("dues.doubled", "true", 1, 14, None, None),
        ("levy.cap", "8", 1, -2, None, None),
        ("levy.cap", "50", 0, 0, None, None),
        ("levy.priced", "true", 1, 16, None, None),
    ]
    assert found.lines["parameter", "before", "after"].rows()[1] == ("levy.cap", 10, 8)
    assert (found.verdict, found.tariff_file, found.notices) == ([], "", [])
    assert "4 tried, 3 moving" in repr(found)
    assert "<td" in found._repr_html_()


def test_a_run_on_another_reading_is_offered_the_plugins_own_and_only_for_its_settlements():
    found = trueup.readings(settle(only="levy", parameters={"levy.cap": "8.0", "levy.priced": True}))
    assert [row[:4] for row in found.table.rows()] == [
        ("levy.cap", "50", 1, 2),
        ("levy.cap", "100", 1, 2),
        ("levy.priced", "false", 1, -16),
    ]


@pytest.mark.slow
def test_a_reading_that_opens_a_gap_has_no_figures_and_one_that_closes_it_no_dollars():
    found = trueup.readings(settle(ONE_PRICE), bill(10, 4, 14))
    assert found.table.row(-1) == ("levy.priced", "true", None, None, None, None)
    assert "levy.priced=true has no figures, as it opens gaps" in found.notices[0]
    assert "prices" in found.notices[0]
    found = trueup.readings(settle(ONE_PRICE, parameters={"levy.priced": True}, keep_going=True))
    assert found.table.row(-1)[:4] == ("levy.priced", "false", 1, -40)
    assert "also settles what the run left out" in found.notices[-1]


@pytest.mark.slow
def test_readings_that_mend_different_lines_are_adopted_together_with_the_runs_own_values(tmp_path):
    statement = bill(16, 8, 28)
    found = trueup.readings(settle(parameters={"levy.rate": 2}), statement)
    assert found.table["mends", "breaks"].rows() == [(1, 0), (1, 0), (0, 0), (0, 1)]
    assert "Under dues.doubled=true with levy.cap=8, the run agrees" in found.verdict[-2]
    assert "speaks against levy.priced=true" in found.verdict[-1]
    assert tomllib.loads(found.tariff_file)["extends"] == "orchard"
    assert trueup.reconcile(adopt(found, tmp_path), statement).differences.is_empty()


@pytest.mark.slow
def test_a_tariff_that_was_a_file_is_written_out(tmp_path):
    (own := tmp_path / "own.toml").write_text(
        'extends = "orchard"\n[[rules]]\nsettlement = "levy"\nvariant = "proposed"\nfrom = 2024-01-01\n'
        '[[parameters]]\nname = "levy.rate"\nvalue = 0.5\nto = 2024-06-30\nsource = "a \\"quote\\"\\n\\\\"\n'
        '[[codes]]\nsettlement = "dues"\ndaily = 7\n'
    )
    run, statement = settle(tariff=own, rules_as_of="2024-02-01"), bill(12, 6, 14)
    own.unlink()
    found = trueup.readings(run, statement)
    adopted = adopt(found, tmp_path, rules_as_of="2024-02-01")
    assert "--rules-as-of 2024-02-01" in found.tariff_file
    assert trueup.reconcile(adopted, statement).differences.is_empty()
    differences = list(adopted.manifest.tariff.differences(run.manifest.tariff))
    assert differences == ["levy.cap is 8 in place of 100 (all dates)"]


@pytest.mark.slow
def test_no_file_is_offered_where_no_reading_helps():
    run = settle()
    found = trueup.readings(run, bill(10, 4, "14.05"))
    assert (found.tariff_file, "No single reading lessens the 1 " in found.verdict[0]) == ("", True)
    assert "no differences" in trueup.readings(run, bill(10, 4, "14.05"), tolerance="0.05").verdict[0]
    with pytest.raises(trueup.InputError, match="nothing in the statement can be checked"):
        trueup.readings(run, table("operating_day,entity,bill_code,amount\n2024-01-20,MILL,999,1"))
    with pytest.raises(trueup.InputError, match="need a statement"):
        trueup.readings(run, tolerance=1)


@pytest.mark.slow
def test_a_bill_by_the_month_in_its_own_codes_decides_too(tmp_path):
    (codes := tmp_path / "codes.toml").write_text('extends = "orchard"\n[[codes]]\nsettlement = "dues"\ndaily = 700')
    statement = table("month,bill_code,amount\n2024-01,700,28\n2024-02,700,5")
    found = trueup.readings(settle(), statement, tariff=codes, start="2024-01-01", end="2024-01-31")
    assert found.table["mends", "breaks"].rows() == [(1, 0), (0, 0), (0, 0), (0, 0)]
    assert "the run agrees" in found.verdict[1]


@pytest.mark.slow
def test_reconcile_points_here_only_for_the_lines_that_differ():
    run = settle()
    (notice,) = trueup.reconcile(run, bill(10, 4, 28), tolerance=1).notices
    assert "(dues.doubled)" in notice
    assert notice.endswith(command_line("trueup", "readings", run.path, "STATEMENT", "--tolerance", "1.00"))
    assert trueup.reconcile(run, bill(10, 4, 14)).notices == []
    assert trueup.readings(run, bill(10, 4, 28)).notices == []


def test_a_run_from_before_the_parameter_is_measured_from_todays_rules():
    then = rule("dues", DAY, [USAGE], amount=lambda usage: total(usage.mwh, per=DAY) + 1)
    registry = Registry.of({"dues": Plugin(api=1, variants=[then])})
    run = trueup.settle(inputs(), registry=registry, tariff=TARIFF).with_registry(REGISTRY)
    found = trueup.readings(run, table("operating_day,entity,bill_code,amount\n2024-01-20,MILL,dues,14"))
    assert found.table.rows() == [("dues.doubled", "true", 1, 14, 0, 1)]
    assert "no longer give 1 line" in found.notices[-1]
    assert "(dues.doubled)" in trueup.reconcile(run, bill(0, 0, 28)).notices[-1]


def test_beside_csv_the_tariff_file_goes_to_standard_error(capsys):
    found = trueup.readings(settle(only="dues"), bill(0, 0, 28))
    print_readings(found, Format.CSV)
    out, err = capsys.readouterr()
    assert out == "parameter,value,lines,change,mends,breaks\ndues.doubled,true,1,14.00,1,0\n"
    assert err.endswith(found.tariff_file)
    print_readings(found, Format.TABLE)
    assert capsys.readouterr().out.endswith(found.tariff_file)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([-1], "in other_readings, levy.cap cannot be below 0"),
        ([True], "is a number"),
        ([1.5], "not exact"),
        (2, "must be a list"),
        ([2, Decimal("2.0")], "twice"),
        ([1], "its own value"),
    ],
)
def test_other_readings_are_checked_as_they_are_declared(others, message):
    with pytest.raises((TypeError, ValueError), match=message):
        parameter("levy.cap", 1, minimum=0, other_readings=others)


def test_a_settlements_page_lists_them():
    assert "| 50 |  | another reading" in trueup.reference_page("levy", tariff="orchard", registry=REGISTRY)
