"""What a unit's performance earns it as a claim, or costs it as a charge."""

from fractions import Fraction

from trueup.plugin import Book, Line, Steps
from trueup_nyiso.performance_incentive.days import capacity_of, own_days, stop_loss_factor
from trueup_nyiso.performance_incentive.gads import ZERO
from trueup_nyiso.performance_incentive.outage_rates import aeford, baseline_eford, pi_eford
from trueup_nyiso.performance_incentive.parameters import STOP_LOSS_DAYS
from trueup_nyiso.sources import FUEL_ASSURANCE, slide

steps = Steps()

_EXAMPLE = slide(FUEL_ASSURANCE, "Example 1- Under-performing")
_EFORD_EXAMPLE = slide(FUEL_ASSURANCE, "Example 1- EFORd Base under-performing example")
_HOW_IT_WORKS = slide(FUEL_ASSURANCE, "How it works")
_STOP_LOSS = slide(FUEL_ASSURANCE, "Additional details")


@steps.plain(unit="$/MW-month", label="Zonal UCAP Price", formula="1000 × ucap_price", source=_EXAMPLE)
def price(book: Book, line: Line) -> Fraction:
    return 1000 * Fraction(capacity_of(book, line).ucap_price)


@steps.plain(unit="MW", label="UCAP", formula="icap_mw × (1 − aeford)", source=_EXAMPLE)
def ucap_mw(book: Book, line: Line) -> Fraction:
    return Fraction(capacity_of(book, line).icap_mw) * (1 - aeford(book, line))


@steps.plain(
    unit="$", label="capacity revenue", formula="ucap_mw × price, rounded to the cent", shown=True, source=_EXAMPLE
)
def capacity_revenue(book: Book, line: Line) -> Fraction:
    return book.round(ucap_mw(book, line) * price(book, line))


@steps.plain(unit="MW", formula="(baseline_eford − pi_eford) × icap_mw", source=_EFORD_EXAMPLE)
def measured_mw(book: Book, line: Line) -> Fraction:
    """How much better than its baseline the unit did; negative if worse."""
    return (baseline_eford(book, line) - pi_eford(book, line)) * Fraction(capacity_of(book, line).icap_mw)


@steps.plain(unit="MW", formula="measured_mw if the unit has own_days, else 0")
def performance_mw(book: Book, line: Line) -> Fraction:
    return measured_mw(book, line) if own_days(book, line) else ZERO


@steps.plain(
    unit="$",
    label="claim",
    formula="max(0, performance_mw) × stop_loss_factor × price, rounded to the cent",
    shown=True,
    source=_HOW_IT_WORKS,
)
def claim(book: Book, line: Line) -> Fraction:
    return book.round(max(ZERO, performance_mw(book, line)) * stop_loss_factor(book, line.day) * price(book, line))


@steps.plain(unit="MW", formula="ucap_mw × min(1, the number of own_days / stop_loss_days)", source=_STOP_LOSS)
def stop_loss_mw(book: Book, line: Line) -> Fraction:
    """The most that can be charged for, so that no one day costs more than its share of the month's revenue."""
    return ucap_mw(book, line) * min(Fraction(1), len(own_days(book, line)) / Fraction(book.parameter(STOP_LOSS_DAYS)))


@steps.plain(
    unit="$",
    formula="max(performance_mw × stop_loss_factor, −stop_loss_mw) × price, to the cent, for a shortfall; else 0",
    source=_HOW_IT_WORKS,
)
def charge(book: Book, line: Line) -> Fraction:
    mw = performance_mw(book, line)
    if mw >= 0:
        return ZERO
    return book.round(max(mw * stop_loss_factor(book, line.day), -stop_loss_mw(book, line)) * price(book, line))
