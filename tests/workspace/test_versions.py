import shutil
from decimal import Decimal

import polars as pl
import pytest

import trueup
from tests.support.books import SITES, cells, digests, new_books, registry
from tests.support.sites import TARIFF, usage
from trueup import InputError, RunError
from trueup.testing import table

HOURS = {"2024-01-31 23:00": 10, "2024-02-01 00:00": 20}
ACCOUNTS = table("settlement,account,offset_account\nlevy,0400,due\nToll,0560,due")


@pytest.fixture
def books(tmp_path):
    return new_books(tmp_path / "books", HOURS)


def revise(books, mwh, **options):
    return books.add({"usage": usage({"2024-01-31 23:00": mwh})}, **options)


def test_the_same_rows_again_change_nothing(books):
    before = digests(books.path)
    assert books.add({"sites": SITES, "usage": usage(HOURS)}, tariff=TARIFF).months.is_empty()
    assert digests(books.path) == before


@pytest.mark.slow
def test_a_version_with_a_successor_never_changes(books):
    initial = digests(books.path / "2024-01" / "initial")
    revise(books, 11, version="four-month", month="2024-01")
    revise(books, 12, version="Four-Month", month="2024-01")
    books.add({"sites": table("site,participant\nMILL,BOLT")})
    assert digests(books.path / "2024-01" / "initial") == initial
    assert cells(books.ledger.filter(settlement="levy"), "month", "version", "participant", "amount") == [
        ("2024-01", "four-month", "BOLT", "24.00"),
        ("2024-02", "initial", "BOLT", "40.00"),
    ]
    first = trueup.open_workspace(books.path, "initial", registry=registry())
    assert cells(first.totals("month", settlement="levy"), "participant", "amount") == [
        ("ACME", "20.00"),
        ("BOLT", "40.00"),
    ]
    true_up = trueup.history(books.run("2024-01", "initial"), books.run("2024-01"))
    assert true_up.rows["change"].sum() == 2 and not true_up.notices
    with pytest.raises(InputError, match="initial of 2024-01 has a successor"):
        revise(books, 13, version="initial", month="2024-01")
    with pytest.raises(RunError, match="is a version of a workspace's month"):
        books.run("2024-01").save(books.path / "2024-01" / "initial", overwrite=True)


def test_a_version_is_an_ordinary_run_that_needs_nothing_else(books, tmp_path):
    copy = shutil.copytree(books.path / "2024-01" / "initial", tmp_path / "copy")
    shutil.rmtree(books.path)
    true_up = trueup.resettle(copy, {"usage": usage({"2024-01-31 23:00": 11})}, registry=registry())
    assert true_up.lines["change"].to_list() == [2, -1]


def test_other_programs_read_the_latest_lines_and_nothing_twice(books):
    revise(books, 11, version="final", month="2024-01")
    lines = pl.read_parquet(books.path / "latest")
    assert cells(lines, "month", "version", "settlement", "amount") == cells(
        books.ledger, "month", "version", "settlement", "amount"
    )
    assert lines["amount"].sum() == 11 + 20


def test_replace_takes_out_one_months_rows(books):
    books.add({"usage": usage({"2024-01-05 00:00": 1})}, replace="usage", month="2024-01")
    assert cells(books.ledger.filter(settlement="levy"), "operating_day", "amount") == [
        ("2024-01-05", "2.00"),
        ("2024-02-01", "40.00"),
    ]
    assert len(list((books.path / "rows" / "usage").iterdir())) == 2


@pytest.mark.parametrize(
    ("given", "options", "said"),
    [
        ("site,hour_beginning,mwh\nMILL,2024-03-01 00:00,1\nMILL,2024-03-01 01:00,lots", {}, "is not a number"),
        ("site,hour_beginning,mwh\nSHED,2024-03-01 00:00,1", {"version": "final", "month": "2024-01"}, "SHED"),
        ("site,hour_beginning,mwh\nmill,2024-06-01 00:00,1", {}, "differs only in case"),
        (None, {"version": "final"}, "which month"),
        (None, {"replace": "usage"}, "which month"),
        (None, {"month": "2024-01"}, "only says which month"),
        (None, {"version": "final", "month": "2024-05"}, "no version yet"),
        (None, {"version": "../final", "month": "2024-01"}, "cannot name a version"),
        (None, {"version": "final", "month": "soon"}, "is not a month"),
        (None, {"only": "levy"}, "differs from what the workspace was made with"),
    ],
)
def test_bad_input_changes_nothing(books, given, options, said):
    before = digests(books.path)
    with pytest.raises(InputError, match=said):
        books.add([{"usage": table(given)}] if given else [], **options)
    assert digests(books.path) == before


def test_a_first_call_that_fails_leaves_no_folder_and_takes_over_none(tmp_path):
    with pytest.raises(InputError):
        new_books(tmp_path / "new" / "books", {"2024-01-01 00:00": "lots"})
    assert not list(tmp_path.iterdir())
    (tmp_path / "notes.txt").touch()
    with pytest.raises(RunError, match="is not a workspace"):
        new_books(tmp_path, HOURS)


def test_a_file_of_the_users_in_a_version_is_not_destroyed(books):
    (books.path / "2024-01" / "initial" / "notes.txt").touch()
    with pytest.raises(RunError, match=r"holds notes\.txt"):
        revise(books, 11)


def test_the_journal_balances_and_a_true_up_books_only_its_change(books):
    revise(books, 7, version="final", month="2024-01")
    assert cells(books.journal(ACCOUNTS).filter(month="2024-01"), "version", "account", "debit", "credit") == [
        ("initial", "0560", "10.00", "0.00"),
        ("initial", "due", "10.00", "0.00"),
        ("initial", "0400", "0.00", "20.00"),
        ("final", "0400", "6.00", "0.00"),
        ("final", "0560", "0.00", "3.00"),
        ("final", "due", "0.00", "3.00"),
    ]
    assert books.journal(ACCOUNTS).filter(account="due").select(pl.sum("debit") - pl.sum("credit")).item() == Decimal(
        27
    )
    with pytest.raises(InputError, match="has no account for toll"):
        books.journal(ACCOUNTS.head(1))


def test_what_was_said_of_a_file_stays_with_the_runs_that_hold_its_rows(books, tmp_path):
    file = tmp_path / "usage.csv"
    file.write_text("site,hour_beginning,mwh,remark\nMILL,2024-01-05 10:00,1.0000004,estimated\n")
    said = books.add(file).notices
    assert len(said) == 2 and "rounded" in said[1] and "ignored: remark" in said[0]
    assert not revise(books, 11).notices

    january = books.run("2024-01")
    again = trueup.resettle(january, {"usage": usage({"2024-01-31 23:00": 12})}, registry=registry()).after
    for run in (january, again):
        assert [notice.subject for notice in run.notices] == [str(file)] * 2
        assert [notice.partition(" (")[0] for notice in run.notices] == [each.partition(" (")[0] for each in said]
    assert not books.run("2024-02").notices
    books.add({"usage": usage({"2024-01-05 10:00": 2})})
    assert not books.run("2024-01").notices
