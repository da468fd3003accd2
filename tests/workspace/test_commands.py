"""The commands, on a workspace of format 1. Never regenerate that folder: a new format adds one."""

import shutil
from pathlib import Path

import openpyxl
import pytest

from tests.support.books import digests

STORED = Path(__file__).with_name("stored") / "format-1"
CSV = "--format", "csv"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(STORED / "books", tmp_path / "books")
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text)
    return name


def test_a_stored_workspace_opens_whole(cli):
    assert cli("show", "books", *CSV).out == (STORED / "ledger.csv").read_text()
    for command in ("status", "disputes"):
        assert cli("workspace", command, "books", *CSV).out == (STORED / f"{command}.csv").read_text()
    first = cli("show", "books", "--version", "initial", "--settlement", "dam_bpcg", "--by", "month", *CSV)
    assert [row["amount"] for row in first.rows] == ["1200.00", "550.00"]
    explained = cli("explain", "books", "dam_bpcg", "GEN", "2023-07-31", "--version", "initial")
    assert "a payment of $1,200.00" in explained.out and "WARNING" not in explained.out
    assert len(cli("show", "books", "--step", "dam_bpcg.net_cost", *CSV).rows) == 4


@pytest.mark.slow
def test_it_goes_on_to_its_close_out(cli):
    prices = written("dam_prices.csv", "location,hour_beginning,lbmp\nJ,2023-07-31 22:00,53")
    added = cli("workspace", "add", "books", prices, "--version", "close-out", "--month", "2023-07", *CSV)
    assert (added.code, added.rows[0]["version"], added.rows[0]["change"]) == (0, "close-out", "0.00")
    bill = written("bill.csv", "operating_day,entity,settlement,amount\n2023-07-31,GEN,dam_bpcg,1100")
    billed = cli("workspace", "bill", "books", bill, "--month", "2023-07", "--issued", "2024-04-05")
    assert billed.code == 0 and "Won 1 dispute (id 1): $450.00 recovered." in billed.out
    accounts = (
        "settlement;account;offset_account\ndam_energy;Sales;Due\nbalancing_energy;Sales;Due\ndam_bpcg;=Uplift;Due"
    )
    entries = cli("workspace", "journal", "books", "--accounts", written("gl.csv", accounts), *CSV).out.splitlines()
    assert [line for line in entries if "close-out" in line] == [
        "2023-07,close-out,OWNER,'=Uplift,50.00,0.00",
        "2023-07,close-out,OWNER,Sales,0.00,50.00",
    ]


@pytest.mark.slow
def test_a_line_that_waits_gives_exit_3_until_its_row_comes(cli):
    schedule = written("dam_schedules.csv", "resource,hour_beginning,energy_mw\nGEN,2023-08-20 09:00,5")
    for _ in range(2):
        waiting = cli("workspace", "add", "books", schedule)
        assert waiting.code == 3 and "Waiting for data: 2023-08" in waiting.err
    assert "Version initial of 2023-08 has 3 gaps" in cli("workspace", "status", "books").err


def test_a_withdrawn_bill_no_longer_wins_a_dispute(cli):
    done = cli("workspace", "withdraw", "books", "--month", "2023-07", "--issued", "2023-12-07")
    assert (done.code, done.out) == (0, "The bill is withdrawn. Opened 1 dispute (id 2), to be filed by 2024-01-07.\n")


@pytest.mark.slow
def test_the_report_and_the_package(cli):
    assert cli("report", "books", "--out", "books.html").code == cli("report", "books", "--out", "books.xlsx").code == 0
    page = Path("books.html").read_text()
    assert all(
        text in page for text in ("Four-month: ours", "Net by month", "2024-01-07", "Days that have come", "$12,274.00")
    )
    assert {"Months", "All disputes"} <= {cell.value for cell in openpyxl.load_workbook("books.xlsx")["Summary"]["A"]}
    sent = cli("workspace", "disputes", "books", "--ids", "1", "--out", "sent.xlsx", "--mark", "1=Lost,2=open", *CSV)
    assert [(row["id"], row["state"]) for row in sent.rows] == [("1", "lost")]
    assert "amount_1" in openpyxl.load_workbook("sent.xlsx").defined_names


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("workspace status nowhere", "does not exist"),
        ("workspace status books/2023-07", "is not a workspace"),
        ("workspace disputes books --mark 1", "ID=STATE"),
        ("workspace disputes books --mark 1=won --out sent.html", "no open dispute"),
        ("workspace disputes books --ids 7", "no dispute 7"),
        ("show books --version final", "no month has a version 'final'"),
        ("show books/2023-07/initial --version initial", "has no versions"),
        ("explain books dam_bpcg GEN 2023-09-01", "no lines for 2023-09"),
        ("diff books books/2023-07/initial", "is a workspace, which holds many runs"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(cli, arguments, said):
    done = cli(*arguments.split())
    assert done.code == 2 and said in done.err
    assert digests(Path("books")) == digests(STORED / "books")
