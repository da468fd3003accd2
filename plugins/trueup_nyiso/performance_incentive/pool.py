"""The pool: charges fund claims, and what is left is carried to the next month."""

import datetime as dt
from collections.abc import Mapping
from fractions import Fraction

import attrs

from trueup.plugin import Book, Line, Steps, Summary, allocate, calendar, words
from trueup_nyiso.performance_incentive.days import lines
from trueup_nyiso.performance_incentive.gads import ZERO
from trueup_nyiso.performance_incentive.parameters import ASSUME_FUNDED
from trueup_nyiso.performance_incentive.performance import capacity_revenue, charge, claim, performance_mw
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import CAPACITY, INCENTIVE_POOL

steps = Steps()

CENT = Fraction(1, 100)


@attrs.frozen
class Claim:
    """A claim in dollars, and the MW by which it shares in a pool that is too small."""

    dollars: Fraction
    mw: Fraction


_HOW_IT_WORKS = slide(FUEL_ASSURANCE, "How it works")


def share_out(pool: Fraction, claims: Mapping[str, Claim]) -> dict[str, Fraction]:
    """Pay out a pool's whole cents in proportion to MW, nobody above their claim.

    Shares are rounded down, and the cents left go to the largest remainders, ties to the name that sorts first.
    """
    pool = min(pool // CENT * CENT, sum((each.dollars for each in claims.values()), ZERO))
    shares: dict[str, Fraction] = {}
    left, mw = pool, sum((each.mw for each in claims.values()), ZERO)
    for name, each in sorted(claims.items(), key=lambda item: item[1].dollars / item[1].mw):
        shares[name] = min(each.dollars, left * each.mw / mw)
        left, mw = left - shares[name], mw - each.mw
    return dict(sorted(allocate(pool, shares).items()))


@steps.plain()
def first_month(book: Book) -> dt.date:
    """The first month in capacity. The pool is empty before it."""
    first = book.days(CAPACITY)[0]
    if any(month < first for month in book.days(INCENTIVE_POOL)):
        book.notice(
            f"incentive_pool has balances from before {first:%Y-%m}, the first month in capacity; they are not used"
        )
    return first


@steps.plain(unit="$", label="pool opening balance", shown=True, source=_HOW_IT_WORKS)
def opening_balance(book: Book, month: dt.date) -> Fraction:
    """As given, or else what the month before left, under its own rules. A month without the incentive passes it on."""
    if given := book.find(INCENTIVE_POOL, month=month):
        return Fraction(given.opening_balance)
    balance, earlier = ZERO, first_month(book)
    months = [
        calendar.add_months(earlier, n) for n in range((month.year - earlier.year) * 12 + month.month - earlier.month)
    ]
    restarts = [n for n, before in enumerate(months) if book.find(INCENTIVE_POOL, month=before)]
    # Going forward from the last given balance keeps each step one month deep, however long the history.
    for before in months[max(restarts, default=0) :]:
        if then := book.on(before):
            balance = closing_balance(then, before)
        elif given := book.find(INCENTIVE_POOL, month=before):
            balance = Fraction(given.opening_balance)
    return balance


@steps.plain(unit="$", label="charges", formula="−Σ charge", shown=True)
def collected(book: Book, month: dt.date) -> Fraction:
    return -sum((charge(book, line) for line in lines(book, month)), ZERO)


@steps.plain(unit="$", formula="opening_balance + collected", source=_HOW_IT_WORKS)
def available(book: Book, month: dt.date) -> Fraction:
    return opening_balance(book, month) + collected(book, month)


@steps.plain(unit="$", source=_HOW_IT_WORKS)
def payments(book: Book, month: dt.date) -> dict[str, Fraction]:
    """Each claim in full if the pool covers them all. If not, the pool is shared in proportion to MW; a share above
    its claim is cut to it, and what that frees is shared again."""
    claims = {
        line.entity: Claim(claim(book, line), performance_mw(book, line))
        for line in lines(book, month)
        if claim(book, line)
    }
    if book.parameter(ASSUME_FUNDED):
        return {name: each.dollars for name, each in claims.items()}
    return share_out(available(book, month), claims) if claims else {}


@steps.plain(unit="$", label="payments", formula="Σ payments", shown=True)
def paid_out(book: Book, month: dt.date) -> Fraction:
    return sum(payments(book, month).values(), ZERO)


@steps.plain(
    unit="$", label="pool closing balance", formula="max(0, available − paid_out)", shown=True, source=_HOW_IT_WORKS
)
def closing_balance(book: Book, month: dt.date) -> Fraction:
    return max(ZERO, available(book, month) - paid_out(book, month))


@steps.plain(unit="$", formula="the unit's share of the pool if claim is above zero, else 0")
def payment(book: Book, line: Line) -> Fraction:
    if not claim(book, line) or book.parameter(ASSUME_FUNDED):
        return claim(book, line)
    return payments(book, line.day)[line.entity]


@steps.plain(unit="$", label="payment or charge", formula="payment + charge", shown=True)
def amount(book: Book, line: Line) -> Fraction:
    return payment(book, line) + charge(book, line)


@steps.plain(unit="$", label="net", formula="capacity_revenue + amount", shown=True)
def net_revenue(book: Book, line: Line) -> Fraction:
    return capacity_revenue(book, line) + amount(book, line)


@steps.summary
def summary(book: Book, line: Line) -> Summary:
    mw = performance_mw(book, line)
    values = {"mw": abs(mw), "claim": claim(book, line), "amount": amount(book, line)}
    if not mw:
        return Summary("The unit had no critical day to answer for, or did just as well as its baseline.")
    if mw < 0:
        return Summary(words("On critical days it fell {mw} MW short, which comes to {amount:paid}.", **values))
    better = "On critical days it did {mw} MW better than expected, for a claim of {claim:$}. The pool paid {amount:$}."
    return Summary(words(better, **values))
