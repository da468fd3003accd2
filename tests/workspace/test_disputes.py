import pytest

import trueup
from tests.support.books import bill, cells, digests, new_books
from tests.support.sites import usage
from trueup import InputError
from trueup.testing import table

A, B, C = "2024-01-10 00:00", "2024-01-10 01:00", "2024-01-20 00:00"
BY_DAY = "operating_day,entity,settlement,amount"


@pytest.fixture
def books(tmp_path):
    """Our levy is $20, $40 and $60."""
    return new_books(tmp_path / "books", {A: 10, B: 20, C: 30})


def levies(books, a, b, c, issued="2024-02-07", **options):
    rows = [f"{hour},MILL,levy,{amount}" for hour, amount in zip((A, B, C), (a, b, c), strict=True) if amount]
    return books.bill(bill(*rows), month="2024-01", issued=issued, **options)


def start(books, name, mwh_by_hour=None):
    books.add([{"usage": usage(mwh_by_hour)}] if mwh_by_hour else [], version=name, month="2024-01")


def disputes(books):
    return cells(books.disputes(), "id", "state", "difference", "recovered")


def status(books):
    return cells(books.status(), "participant", "ours", "billed", "not_invoiced", "disputed", "deadline")


@pytest.mark.slow
def test_a_dispute_keeps_its_id_and_state_until_a_bill_agrees(books):
    assert status(books) == [("ACME", "60.00", None, "60.00", "0.00", None)]
    levies(books, 19, 35, 60)
    books.mark({1: "filed"})
    assert disputes(books) == [("1", "filed", "5.00", None), ("2", "open", "1.00", None)]
    assert status(books) == [("ACME", "60.00", "114.00", "-60.00", "6.00", "2024-07-07")]
    start(books, "four-month")
    levies(books, 20, 38, 50, issued="2024-06-07")
    assert disputes(books) == [
        ("1", "filed", "2.00", "3.00"),
        ("2", "won", "1.00", "1.00"),
        ("3", "open", "10.00", None),
    ]
    assert set(books.disputes()["deadline"].cast(str)) == {"2024-07-07"}
    books.mark({3: "lost"})
    start(books, "close-out")
    levies(books, 18, 40, 50, issued="2024-10-07")
    assert disputes(books) == [("1", "won", "2.00", "5.00"), ("2", "open", "2.00", None), ("3", "lost", "10.00", None)]
    assert books.status()["disputed"].to_list() == [2]


def test_the_same_bill_again_changes_nothing(books):
    levies(books, 19, 40, 60)
    before = digests(books.path).keys(), books.disputes().rows(), status(books)
    levies(books, 19, 40, 60)
    assert (digests(books.path).keys(), books.disputes().rows(), status(books)) == before


@pytest.mark.slow
def test_a_dispute_that_ends_because_our_amount_moved_recovers_nothing(books):
    levies(books, 18, 38, 60)
    added = books.add({"usage": usage({A: 9})})
    assert "has changed since its bill" in added.notices[0]
    start(books, "final", {B: 19})
    levies(books, 18, 38, 60, issued="2024-06-07")
    assert disputes(books) == [("1", "dropped", "2.00", None), ("2", "dropped", "2.00", None)]


def test_an_earlier_versions_bill_that_comes_last_is_taken_in_its_turn(books):
    start(books, "final")
    levies(books, 20, 40, 60, issued="2024-06-07")
    levies(books, 19, 40, 60, version="initial")
    assert disputes(books) == [("1", "won", "1.00", "1.00")]


def test_a_dispute_follows_its_dollars_to_a_bill_by_the_day(books):
    levies(books, 19, 35, 50)
    books.mark({2: "filed"})
    books.bill(
        bill("2024-01-10,MILL,levy,54", "2024-01-20,MILL,levy,60", columns=BY_DAY), month="2024-01", issued="2024-03-01"
    )
    assert disputes(books) == [
        ("1", "won", "10.00", "10.00"),
        ("2", "filed", "6.00", None),
        ("3", "dropped", "1.00", None),
    ]
    assert status(books)[0][2:5] == ("114.00", "-60.00", "6.00")


def test_a_line_that_is_left_out_or_was_never_ours_is_disputed_and_won(books):
    books.bill(
        bill(
            f"{A},MILL,levy,20",
            f"{C},MILL,levy,60",
            "2024-01-20 05:00,MILL,toll,-9",
            f"{C},MILL,toll,-30",
            f"{A},MILL,toll,-10",
            f"{B},MILL,toll,-20",
        ),
        month="2024-01",
        issued="2024-02-07",
    )
    assert cells(books.disputes(), "kind", "ours", "billed") == [
        ("not billed", "40.00", None),
        ("other", None, "-9.00"),
    ]
    start(books, "final")
    levies(books, 20, 40, 60, issued="2024-06-07")
    assert disputes(books) == [("1", "won", "40.00", "40.00"), ("2", "won", "9.00", "9.00")]


@pytest.mark.slow
def test_bills_for_some_days_codes_or_participants_add_up(books):
    books.add({"usage": table(f"site,hour_beginning,mwh\nYARD,{A},5")})
    week = levies(books, 20, 40, None, issued="2024-01-15")
    assert week.differences.is_empty() and "our lines of 2024-01-20 are not disputed" in " ".join(week.notices)
    assert status(books) == [
        ("ACME", "60.00", "60.00", "0.00", "0.00", None),
        ("BOLT", "5.00", None, "5.00", "0.00", None),
    ]
    books.bill(bill(f"{C},MILL,levy,61", f"{C},MILL,toll,-30", f"{C},MILL,999,7"), month="2024-01", issued="2024-01-31")
    assert status(books)[0] == ("ACME", "60.00", "98.00", "-30.00", "-1.00", "2024-06-15")
    levies(books, 20, 40, None, issued="2024-02-01", end="2024-01-31")
    assert cells(books.disputes(), "id", "kind", "difference") == [("1", "not billed", "60.00")]


def test_a_day_that_has_not_come_is_no_dispute_until_it_has(books):
    result = books.bill(bill(f"{C},MILL,levy,60", "2024-01-31 00:00,MILL,levy,9"), month="2024-01", issued="2024-02-07")
    assert result.differences.height == 1 and books.disputes().is_empty()
    books.add({"usage": usage({"2024-01-31 00:00": 5})})
    assert disputes(books) == [("1", "open", "1.00", None)]


@pytest.mark.slow
def test_the_nearest_deadline_is_first(tmp_path):
    books = new_books(
        tmp_path / "books", {A: 10, "2024-02-10 00:00": 10, "2024-03-10 00:00": 10}, parameters={"dispute.months": 3}
    )
    books.bill(bill("2024-03-10 00:00,MILL,levy,1"), month="2024-03", issued="2024-05-31", deadline="2024-06-01")
    books.bill(bill("2024-02-10 00:00,MILL,levy,1"), month="2024-02", issued="2024-03-31")
    assert cells(books.status(), "month", "deadline") == [
        ("2024-03", "2024-06-01"),
        ("2024-02", "2024-06-30"),
        ("2024-01", None),
    ]


def test_the_package_has_the_open_disputes_under_their_ids(books, tmp_path):
    levies(books, 19, 35, 50)
    books.mark({2: "filed"})
    trueup.write_report(books.package(), tmp_path / "open.html")
    page = (tmp_path / "open.html").read_text()
    assert "<h3>1. MILL" in page and "<h3>3. MILL" in page and "<h3>2." not in page and "2024-07-07" in page
    assert str(tmp_path) not in page
    assert books.package([2])[0].chosen_differences["difference"].to_list() == [5]


@pytest.mark.parametrize(
    ("act", "said"),
    [
        (lambda books: books.mark({1: "filed", 9: "won"}), "no dispute 9"),
        (lambda books: books.mark({1: "pending"}), "no state"),
        (lambda books: levies(books, 1, 2, "x"), "is not a number"),
        (lambda books: levies(books, 1, 2, 3, version="final"), "has no version 'final'"),
        (lambda books: levies(books, 1, 2, 3, issued="2023-02-07"), "is before 2024-01 began"),
        (lambda books: books.bill(bill(f"{A},MILL,999,1"), month="2024-01", issued="2024-02-07"), "nothing on it"),
        (
            lambda books: books.bill(bill("2024-02-01 00:00,MILL,levy,1"), month="2024-01", issued="2024-02-07"),
            "no row for 2024-01",
        ),
    ],
)
def test_bad_input_changes_nothing(books, act, said):
    levies(books, 19, 40, 60)
    before = digests(books.path)
    with pytest.raises(InputError, match=said):
        act(books)
    assert digests(books.path) == before


def test_a_bill_that_was_given_by_mistake_can_be_withdrawn(books):
    levies(books, 19, 40, 60)
    levies(books, 20, 30, 60, issued="2024-01-25")
    levies(books, 20, 40, 60, issued="2024-03-01")
    books.withdraw(month="2024-01", issued="2024-03-01")
    books.withdraw(month="2024-01", issued="2024-01-25")
    assert disputes(books) == [("1", "open", "1.00", None), ("2", "dropped", "10.00", None)]
    assert status(books) == [("ACME", "60.00", "119.00", "-60.00", "1.00", "2024-07-07")]
    with pytest.raises(InputError, match="dispute 2 has no difference to show"):
        books.package([2])
    books.withdraw(month="2024-01", issued="2024-02-07")
    assert status(books) == [("ACME", "60.00", None, "60.00", "0.00", None)]
    with pytest.raises(InputError, match="has no bill issued on 2024-02-07"):
        books.withdraw(month="2024-01", issued="2024-02-07")
