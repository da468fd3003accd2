"""What kind each difference is, and what a dispute package holds."""

import openpyxl
import pytest

import trueup
from tests.support.scenes import settle
from tests.support.spreadsheets import amount_of
from trueup.testing import table

HEADER = "operating_day,hour_beginning,entity,bill_code,amount,quantity,price\n"
NINE, TEN = "2023-08-01,2023-08-01 09:00,G,dam_energy,", "2023-08-01,2023-08-01 10:00,G,dam_energy,"
SECRET = "2023-08-01,2023-08-01 09:00,SECRET,dam_energy,47,1,47\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    tables = {
        "resources": "resource,participant,zone,location\nG,P,J,J\nSECRET,Q,J,J",
        "dam_schedules": "resource,hour_beginning,energy_mw\nG,2023-08-01 09:00,100\nG,2023-08-01 10:00,20\n"
        "SECRET,2023-08-01 09:00,1",
        "dam_prices": "location,hour_beginning,lbmp\nJ,2023-08-01 09:00,47\nJ,2023-08-01 10:00,0",
    }
    return settle({name: table(text) for name, text in tables.items()}, out=tmp_path_factory.mktemp("kinds") / "run")


@pytest.mark.parametrize(
    ("rows", "kind", "finding"),
    [
        ([NINE + "3700,100,37"], "price", "Billed at $37.00; NYISO posted $47.00."),
        ([NINE + "3700,100,"], "price", "Billed at $37.00; NYISO posted $47.00."),
        ([NINE + "3700,,37"], "price", "Billed at $37.00; NYISO posted $47.00."),
        ([NINE + "4230,-90,47"], "quantity", "Billed for 90 MWh; ours is 100 MWh."),
        ([NINE + "4230,,47"], "quantity", "Billed for 90 MWh; ours is 100 MWh."),
        ([NINE + "9400,200,47"], "quantity", "Billed for 200 MWh; ours is 100 MWh."),
        (
            [NINE + "3737,101,37"],
            "other",
            "Billed for 101 MWh; ours is 100 MWh. Billed at $37.00; NYISO posted $47.00.",
        ),
        ([NINE + "4600,100,47"], "other", "The quantity and the price agree with ours, but the amount does not."),
        ([NINE + "4600,,"], "other", None),
        ([NINE + "-4700,100,47"], "sign", "Billed as a charge, but it is a payment."),
        ([NINE + "4700,100,47"] * 2, "billed twice", "The bill has the same amount more than once."),
        ([NINE + "9400,,"], "billed twice", "The bill has exactly twice our amount."),
        ([NINE + "0,,"], "not billed", "The bill has zero for this line."),
        ([], "not billed", "The bill has no such line."),
        ([NINE + "4700,,", TEN + "100,20,5"], "price", "Billed at $5.00; NYISO posted $0.00."),
        (
            ["2023-08-01,,G,dam_energy,4800,120,40"],
            "price",
            "Billed at $40.00; NYISO's posted prices average $39.1667.",
        ),
    ],
)
def test_each_difference_has_its_kind(run, rows, kind, finding):
    found = trueup.reconcile(run, table(HEADER + SECRET + "\n".join(rows)))
    assert found.differences["kind", "finding"].rows() == [(kind, finding)]
    assert found.lines.filter(status="matched")["kind"].count() == 0


@pytest.mark.slow
def test_the_package_holds_only_the_chosen_lines_each_with_live_formulas(run, cli, tmp_path):
    (bill := tmp_path / "bill.csv").write_text(f"{HEADER}{NINE}3700,100,37\n{SECRET.replace(',47,1', ',46,1')}")
    for name in ("package.xlsx", "package.html"):
        done = cli("reconcile", run.path, bill, "--report", tmp_path / name, "--lines", "1", "--format", "csv")
    assert [(row["billed_price"], row["kind"]) for row in done.rows] == [("37.000000", "price"), ("47.000000", "other")]
    book = openpyxl.load_workbook(tmp_path / "package.xlsx", data_only=True)
    assert (book.sheetnames[:3], amount_of(book, "amount_1")) == (["Summary", "Differences", "Difference 1"], 4700)
    for text in (str([list(sheet.values) for sheet in book]), (tmp_path / "package.html").read_text()):
        assert ("NYISO posted $47.00" in text, "SECRET" in text) == (True, False)
    assert (
        "there is no difference 3"
        in cli("reconcile", run.path, bill, "--report", tmp_path / "x.html", "--lines", "3").err
    )


def test_a_bill_with_no_difference_gives_an_empty_package(run, tmp_path):
    found = trueup.reconcile(run, table(f"{HEADER}{NINE}4700,,\n{SECRET}"))
    for name in ("package.xlsx", "package.html"):
        trueup.write_report(found, tmp_path / name)
    assert "<p>None.</p>" in (tmp_path / "package.html").read_text()
