"""Bills as they come, against an orchard where each hour's wage is its weight, and the levy a tenth of the day's."""

from decimal import Decimal

import openpyxl
import pytest

import trueup
from tests.support import toy
from trueup.reports import disputes
from trueup.testing import table

HOURS = [("P1", "08-01 09", 10), ("P1", "08-01 10", 20), ("P1", "08-02 09", 40), ("P2", "08-02 09", 80)]
FILES = {
    "harvest": "picker,hour_beginning,weight_kg\n" + "".join(f"{p},2023-{h}:00,{kg}\n" for p, h, kg in HOURS),
    "fruit_prices": "field,hour_beginning,price\n" + "".join(f"north,2023-{h}:00,1\n" for _, h, _ in HOURS[:3]),
}
DAILY = "day,entity,code,amount\n2023-08-01,P1,11,30\n2023-08-02,P1,11,40\n2023-08-02,P2,11,80\n"
MONTHLY = "month,code,amount\n2023-08,11,150\n"


@pytest.fixture(scope="module")
def settle(tmp_path_factory, toy_registry):
    def settled(files=None, **options):
        folder = toy.write(tmp_path_factory.mktemp("in"), **FILES | (files or {}))
        return trueup.settle(folder, registry=toy_registry, **{"tariff": "orchard", **options})

    return settled


@pytest.fixture(scope="module")
def run(settle):
    return settle()


def check(run, text, **options):
    return trueup.reconcile(run, table(text), **options)


def compared(found, *columns):
    return found.lines.drop_nulls("difference").select(columns or ("status", "ours", "billed")).rows()


def says(found, words):
    return any(words in notice for notice in found.notices)


@pytest.mark.parametrize(
    ("text", "ours"),
    [
        (MONTHLY, [150]),
        ("month,participant,wage\n2023-08,CREW_A,70\n2023-08,CREW_B,80", [70, 80]),
        ("day,11\n2023-08-01,30\n2023-08-02,120\nTotal,150", [30, 120]),
        ("hour_beginning,1\n2023-08-01 09:00,10\n2023-08-01 10:00,20\n2023-08-02 09:00,120", [10, 20, 120]),
        (
            "month,day,HE,entity,wage\n2023-08,,,P2,80\nx,8/1/2023,10,P1,10\n,8/1/2023,11,P1,20\n,8/2/2023,,P1,40",
            [10, 20, 40, 80],
        ),
        ("day,entity,code,amount\n2023-08-01,P1,11,30\n2023-08-02,,11,120\n,,Total,150", [30, 120]),
    ],
)
def test_a_bill_is_checked_at_its_own_levels(run, text, ours):
    assert sorted(compared(check(run, text))) == [("matched", each, each) for each in ours]


def test_equal_halves_are_added_up_with_a_notice(run):
    found = check(run, DAILY.replace("P2,11,80", "P2,11,40\n2023-08-02,P2,11,40"))
    assert (found.differences.height, says(found, "1 line into 2 rows, which were added up")) == (0, True)


def test_a_row_that_covers_others_is_their_subtotal_or_an_error(run):
    bill = (
        "month,day,entity,wage\n2023-08,,,{}\n,2023-08-01,P1,30\n,2023-08-02,P1,40\n,2023-08-02,P2,80\n,2023-08-02,,120"
    )
    found = check(run, bill.format(150))
    assert (found.differences.height, found.billed_checked.out_of, says(found, "2 subtotals")) == (0, 150, True)
    with pytest.raises(trueup.InputError, match="line 1: covers what other rows of wage do, but is not their sum"):
        check(run, bill.format(151))


def test_only_a_days_highest_version_is_checked(run):
    bill = "day,entity,code,version,amount\n2023-08-01,P1,11,1,30\n2023-08-02,P1,11,2,1\n2023-08-02,P9,11,2,1\n"
    bill += "2023-08-02,P1,11,10,40\n2023-08-02,P2,11,{},80"
    assert check(run, bill.format(10)).differences.is_empty()
    with pytest.raises(trueup.InputError, match="column version: is blank, though other rows of its day have one"):
        check(run, bill.format(""))


def test_a_row_with_no_time_or_a_bad_month_is_named(run, tmp_path):
    (tmp_path / "bill.csv").write_text("month,day,code,amount\n,,11,5\nsoon,,11,5\n")
    with pytest.raises(trueup.InputError) as error:
        trueup.reconcile(run, tmp_path / "bill.csv")
    assert sorted((each.line, each.column) for each in error.value.problems) == [(2, "day"), (3, "month")]


@pytest.mark.parametrize("text", ["Report\nWhen,Kind,Due\n2023-08,A,-100\n2023-08,B,-50", "When,A,B\n2023-08,-100,-50"])
def test_a_layout_maps_several_codes_to_one_settlement(run, tmp_path, text):
    columns = ', bill_code = "Kind", amount = "Due"' if "Kind" in text else ""
    (tmp_path / "bill.csv").write_text(text)
    (tmp_path / "l.toml").write_text(
        f'[[source]]\nfiles = "bill.csv"\ntable = "statement"\ncolumns = {{ month = "When"{columns} }}\n'
        'scale = { amount = -1 }\nvalues = { bill_code = { A = "wage", B = "wage" } }'
    )
    assert compared(trueup.reconcile(run, tmp_path / "bill.csv", layout=tmp_path / "l.toml")) == [("matched", 150, 150)]


def test_a_tariff_gives_codes_and_no_rules(run, settle, tmp_path):
    codes, bill = tmp_path / "codes.toml", MONTHLY.replace(",11,", ",W,")
    codes.write_text('extends = "orchard"\n[[codes]]\nsettlement = "wage"\ndaily = "W"\n')
    found = check(run, bill, tariff=codes)
    assert (compared(found), says(found, "not applied")) == ([("matched", 150, 150)], False)
    again = trueup.resettle(run, tariff=codes)
    assert (again.lines.height, "proposal" in str(again.after.manifest.footnotes)) == (0, False)
    codes.write_text(codes.read_text() + '[[parameters]]\nname = "wage.rain_bonus"\nvalue = 9\n')
    assert says(check(run, bill, tariff=codes), "were not applied: wage.rain_bonus is 9")
    assert "proposal" in settle(tariff=codes).manifest.footnotes[0]


def test_a_range_is_suggested_and_limits_both_sides(run):
    bill = DAILY.replace("2023-08-01", "2023-08-03")
    found = check(run, bill)
    assert says(found, "add --from 2023-08-02 --to 2023-08-02")
    assert found.differences["status", "who_owes"].rows() == [
        ("missing from statement", "the other party owes CREW_A"),
        ("missing from run", None),
    ]
    limited = check(run, bill, start="2023-08-02", end="2023-08-02")
    assert (limited.differences.height, says(limited, "add --from"), limited.ours_checked.out_of) == (0, False, 132)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (DAILY.replace("-08-", "-09-"), {}, "no day in common"),
        (MONTHLY.replace("-08", "-07"), {}, "no day in common"),
        (DAILY, {"start": "2023-08-02", "end": "2023-08-01"}, "is after"),
        (DAILY, {"start": "2023-08-03"}, "no row within"),
    ],
)
def test_other_days_are_an_error(run, text, options, cause):
    with pytest.raises(trueup.InputError, match=cause):
        check(run, text, **options)


def test_a_part_of_a_month_never_passes_without_a_word(run, settle):
    assert says(check(run, MONTHLY), "only 2 of the 31 days of 2023-08")
    cut = check(run, MONTHLY, end="2023-08-01")
    assert (cut.checked_anything, "take only a part" in cut.not_checked["why"][0]) == (False, True)
    assert check(settle(end="2023-08-01"), MONTHLY).owed.rows() == [("CREW_A", 0, 0, -120, -120)]


def test_a_gap_is_not_money_owed(settle):
    gappy = settle({"fruit_prices": FILES["fruit_prices"].replace("north,2023-08-01 10:00,1\n", "")}, keep_going=True)
    for text in (DAILY, MONTHLY, "hour_beginning,entity,1\n2023-08-01 10:00,P1,20"):
        (line,) = check(gappy, text).differences.filter(difference=-20).to_dicts()
        assert (line["who_owes"], "has a gap here" in line["note"]) == (None, True)


def test_underpaid_and_overpaid_are_apart_and_counted_once(run):
    charges = "2023-08-01,,P1,12,-5\n2023-08-02,,P1,12,-3\n2023-08-02,,P2,12,-7.50\n"
    wages = "2023-08-01,,P1,11,23\n2023-08-01,9,P1,1,3\n2023-08-02,,P1,11,40\n2023-08-02,,P2,11,80\n"
    found = check(run, f"day,hb,entity,code,amount\n{charges}{wages}2023-08-01,,P1,X,5\n2023-08-01,,P1,tip,-60")
    assert found.owed.rows() == [("CREW_A", 9, 1, 7, 15), ("CREW_B", 0, Decimal("0.50"), 0, Decimal("-0.50"))]
    assert found.differences["who_owes"][-1] == "CREW_B owes the other party"
    assert found.not_checked["bill_code", "billed"].rows() == [("tip", -60), ("X", 5)]
    assert "did not settle tip" in found.not_checked["why"][0]


def test_the_reports_hold_the_evidence_and_say_where_it_stops(run, tmp_path, monkeypatch):
    monkeypatch.setattr(disputes, "MOST_WORKED", 1)
    (tmp_path / "bill.csv").write_text("month,code,amount\n2023-08,11,100\n2023-08,12,-16\n2023-08,=1+<b>,3\n")
    found = trueup.reconcile(run, tmp_path / "bill.csv")
    assert " wage P2 2023-08-02T09:00" in found.differences["explain"][0]
    for name in ("out.xlsx", "out.html"):
        trueup.write_report(found, tmp_path / name)
    book, page = openpyxl.load_workbook(tmp_path / "out.xlsx"), (tmp_path / "out.html").read_text("utf-8")
    for text in (str([list(sheet.values) for sheet in book]), page):
        for words in ("the other party owes the participant $50.00", "adds up 4 lines", "weight_kg", "first 1 of 2"):
            assert words in text
    assert [row[-1] for row in book["Our lines"].values if row[0] == "1"] == [80, 40, 20, 10]
    assert [row[2:4] for row in book["Billed rows"].values][1:] == [(2, 100), (3, -16)]
    assert ("Difference 1" in book.sheetnames, "=1+" in page) == (True, False)


def test_a_day_that_the_settlement_was_not_settled_on_is_not_money_owed(settle):
    early = {
        name: text.replace("2023-08-01", "2019-12-31").replace("2023-08-02", "2020-01-01")
        for name, text in FILES.items()
    }
    found = check(settle(early), "day,wage\n2019-12-31,30\n2020-01-01,120")
    assert (found.owed.rows(), says(found, "did not settle wage then")) == ([(None, 0, 0, -30, -30)], True)


def test_a_wide_bills_other_columns_of_numbers_are_billed_and_not_checked(run):
    found = check(
        run,
        "day,entity,Invoice No,Sched MWh,Price ($/kg),11,Crate Hire,Rate Schedule 1,Total,remark\n"
        "2023-08-01,P1,7001,3,1.5,30,-4,n/a,26,late\n"
        "2023-08-02,P1,7002,4,1.5,40,$6.50,1,47.50,\n"
        "2023-08-02,P2,7003,8,1.5,80,,2,82,paid\n",
    )
    assert found.not_checked["bill_code", "gross"].rows() == [("Crate Hire", Decimal("10.5"))]
    assert any("Sched MWh" in notice and "Rate Schedule 1" in notice for notice in found.notices)
    assert (found.billed_checked.out_of, found.differences.height) == (Decimal("160.5"), 0)


def test_a_line_billed_under_its_code_and_its_name_is_an_error(run):
    with pytest.raises(trueup.InputError, match="line 4: bills under wage what the statement also bills under 11"):
        check(run, DAILY + "2023-08-02,P2,wage,80\n")
    hourly = "day,hour_beginning,entity,code,amount\n2023-08-02,,P2,11,80\n2023-08-02,9,P2,{},80\n"
    assert not any(says(check(run, hourly.format(code)), "twice") for code in ("1", "wage"))


def test_a_reconciliation_shows_briefly_in_a_notebook(run):
    found = check(run, DAILY.replace("80", "75"))
    assert repr(found).endswith(": 1 difference, 5.00 net (ours less billed); $145.00 of $145.00 billed was checked>")
    assert "75.00</td>" in found._repr_html_()


def test_names_match_in_any_case_and_spacing(run):
    assert check(run, DAILY.replace("P1", "p 1")).differences.is_empty()


def test_debits_and_credits_must_agree_with_the_signs(run, tmp_path):
    bill = tmp_path / "bill.csv"
    bill.write_text("day,code,amount,Dr/Cr\n2023-08-01,11,30,CR\n2023-08-02,11,125,CR\n2023-08-02,11,5,DR\n")
    with pytest.raises(trueup.InputError, match="line 4: is marked as a debit, but its sign makes it a payment"):
        trueup.reconcile(run, bill)
    source = (
        '[[source]]\nfiles = "bill.csv"\ntable = "statement"\nwhere = {{ "Dr/Cr" = "{}" }}\nscale = {{ amount = {} }}\n'
    )
    (tmp_path / "layout.toml").write_text(source.format("CR", 1) + source.format("DR", -1))
    assert trueup.reconcile(run, bill, layout=tmp_path / "layout.toml").differences.is_empty()
