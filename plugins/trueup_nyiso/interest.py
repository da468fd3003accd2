"""Interest on a true-up by FERC's rule, 18 CFR 35.19a(a)(2)(iii): a rate for each quarter, compounded quarterly."""

import datetime as dt
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import attrs
import polars as pl

import trueup
from trueup import console
from trueup.plugin import Dated, Days, InputError, Problem
from trueup_nyiso.interest_days import Quarter, quarters_between, rates_for
from trueup_nyiso.interest_rates import ANNUAL_PERCENT

__all__ = ["Interest", "interest"]

DAYS_IN_YEAR = 365
READING = (
    "Reading: NYISO's day count and rounding are not on file. A year has 365 days, in leap years too, and each "
    "quarter's interest is rounded to the cent, ties away from zero."
)
_MOST_CENTS = 10**24
_MONEY = pl.Decimal(38, 2)
_TABLE = pl.Schema({"participant": pl.String(), "change": _MONEY, "interest": _MONEY})
_WORKING = pl.Schema(
    {
        "participant": pl.String(),
        "quarter": pl.String(),
        "first_day": pl.Date(),
        "last_day": pl.Date(),
        "days": pl.Int64(),
        "annual_percent": pl.String(),
        "balance": _MONEY,
        "interest": _MONEY,
    }
)


@attrs.frozen(kw_only=True, repr=False)
class Interest:
    """The interest on each participant's true-up. It has the change's sign: positive is paid to the participant."""

    start: dt.date
    end: dt.date
    table: pl.DataFrame
    """The net `change` and its `interest`, for each `participant` whose total changed."""
    working: pl.DataFrame
    """For each `participant` and `quarter`: its `first_day`, `last_day` and `days` that bear interest, the
    `annual_percent` as text, the `balance` at its start, and the `interest` that is added to that."""
    change: Decimal
    """The net change, without any participant that stands for a whole market."""
    total: Decimal
    """The interest of the same participants."""
    footnotes: list[str]
    notices: list[str]

    def __repr__(self) -> str:
        return f"<Interest from {self.start} to {self.end}: {self.total:,} on a change of {self.change:,}>"

    def _repr_html_(self) -> str:
        title = f"Interest from {self.start} to {self.end}"
        return console.notebook_html(title, self.table, [*self.notices, *self.footnotes])


def interest(
    before: trueup.Run | str | os.PathLike[str],
    after: trueup.Run | str | os.PathLike[str],
    *,
    start: dt.date | str,
    end: dt.date | str,
    tariff: str | os.PathLike[str] | trueup.Tariff | None = None,
    parameters: Mapping[str, object] | None = None,
    registry: trueup.Registry | None = None,
) -> Interest:
    """Interest on the change between two runs, for each day from `start` up to, but not including, `end`.

    The rates are the parameter `interest.annual_percent`. Without a `tariff` they are the shipped ones, under any that
    the later run was settled with.
    """
    first, paid = _as_day(start, "--from"), _as_day(end, "--to")
    if paid < first:
        fix = "Give the day that the true-up was due with --from, and the day that it is paid with --to."
        raise InputError(Problem(f"--from {first} is after --to {paid}", fix))
    true_up = trueup.diff(before, after, registry=registry)
    old, new = true_up.before, true_up.after
    if true_up.one_sided:
        fix = "Settle both versions of the bill with the same --from, --to and --only, and without gaps."
        raise InputError(*(Problem(cause, fix) for cause in true_up.one_sided))
    rates, notices = rates_for(new, tariff, parameters or {}, registry)
    quarters = quarters_between(first, paid, rates)
    rows, working = [], []
    for participant, change in _changes_in_cents(true_up):
        balance = change
        for quarter in quarters:
            added = _interest_in_cents(balance, quarter)
            working.append((participant, *_described(quarter), _dollars(balance), _dollars(added)))
            balance += added
        rows.append((participant, _dollars(change), _dollars(balance - change)))
    table = pl.DataFrame(rows, schema=_TABLE, orient="row")
    markets = sorted({*old.manifest.aggregates, *new.manifest.aggregates} & set(table["participant"]))
    others = table.filter(~pl.col("participant").is_in(markets))
    net_change, total = (others if others.height else table).select(pl.col("change", "interest").sum()).row(0)
    footnotes = [f"{name} stands for the whole market, and is never added to other participants." for name in markets]
    return Interest(
        start=first,
        end=paid,
        table=table,
        working=pl.DataFrame(working, schema=_WORKING, orient="row"),
        change=net_change,
        total=total,
        footnotes=[*footnotes, *_sources(quarters), READING],
        notices=notices,
    )


def _interest_in_cents(balance: int, quarter: Quarter) -> int:
    """¢(balance × Σ rate / 365), summed over the quarter's days that bear interest."""
    exact = balance * quarter.percent_days / 100 / DAYS_IN_YEAR
    if abs(exact) > _MOST_CENTS:
        raise InputError(Problem(f"the interest grows too large to hold in {quarter.name}", "Check --from and --to."))
    rounded = math.floor(abs(exact) + Fraction(1, 2))
    return rounded if balance > 0 else -rounded


def _as_day(day: dt.date | str, option: str) -> dt.date:
    try:
        return day.date() if isinstance(day, dt.datetime) else dt.date.fromisoformat(str(day))
    except ValueError:
        raise InputError(Problem(f"{str(day)!r} is not a day", "Write it as YYYY-MM-DD.", option)) from None


def _dollars(cents: int) -> Decimal:
    return Decimal(f"{cents}E-2")


def _changes_in_cents(true_up: trueup.Diff) -> list[tuple[str, int]]:
    """Each participant's net change, in order, unless it is zero."""
    changes = true_up.totals.group_by("participant").agg(pl.col("change").sum()).sort("participant")
    return [(participant, int(Fraction(change) * 100)) for participant, change in changes.iter_rows() if change]


def _described(quarter: Quarter) -> tuple[str, dt.date, dt.date, int, str]:
    days = quarter.days
    return quarter.name, days.earliest, days.latest, (days.latest - days.earliest).days + 1, quarter.percent_text


def _sources(quarters: Sequence[Quarter]) -> Iterator[str]:
    """A footnote for each source of the rates that were used, unless it is a primary document."""
    used: dict[tuple[str, str], list[Dated]] = {}
    for rate in (rate for quarter in quarters for rate in quarter.rates if rate.basis != "stated"):
        used.setdefault((rate.basis, rate.source), []).append(rate)
    for (basis, source), rates in used.items():
        days = Days(rates[0].days.first, rates[-1].days.last)
        yield f"{ANNUAL_PERCENT.name}, {days} ({basis}: {source})."
