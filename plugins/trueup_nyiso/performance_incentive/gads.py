"""The industry's formula for the equivalent forced outage rate on demand (EFORd), from GADS statistics.

Each term is a step, so that `explain` shows it with its numbers.
"""

import datetime as dt
from collections.abc import Callable
from fractions import Fraction

import attrs

from trueup.plugin import Book, Steps, Table

steps = Steps()

ZERO = Fraction(0)
_INDUSTRY_FORMULA = (
    "NYISO's deck does not define EFORd. We use the industry's formula on summed statistics: "
    "(ff × FOH + fp × (EFOH − FOH)) / (SH + ff × FOH), where fp = SH / AH, ff = (1/r + 1/T) / (1/r + 1/T + 1/D), "
    "r = FOH / forced outages, T = RSH / attempted starts and D = SH / actual starts. A ratio over zero is 0; ff is 1 "
    "if RSH is below 1, SH is 0, or its own denominator is 0."
)


@attrs.frozen
class Sample:
    """The days or months of a GADS table that one rate is taken over. `name` stands for them in `explain`."""

    table: Table
    dates: tuple[dt.date, ...]
    name: str

    def __str__(self) -> str:
        return self.name


def _over(top: Fraction | int, bottom: Fraction) -> Fraction:
    return top / bottom if bottom else ZERO


@steps.plain()
def gads_totals(book: Book, resource: str, sample: Sample) -> dict[str, Fraction]:
    """Each statistic, summed over the days or months."""
    period = sample.table.key_names[-1]
    rows = [book.row(sample.table, resource=resource, **{period: date}) for date in sample.dates]
    return {column.name: sum((getattr(row, column.name) for row in rows), ZERO) for column in sample.table.columns}


def _statistic(name: str, column: str, label: str, unit: str = "") -> Callable[[Book, str, Sample], Fraction]:
    @steps.plain(name=name, unit=unit, label=label, formula=f"Σ {column}")
    def statistic(book: Book, resource: str, sample: Sample) -> Fraction:
        return gads_totals(book, resource, sample)[column]

    return statistic


gads_sh = _statistic("gads_sh", "service_hours", "SH", "h")
gads_rsh = _statistic("gads_rsh", "reserve_shutdown_hours", "RSH", "h")
gads_ah = _statistic("gads_ah", "available_hours", "AH", "h")
gads_foh = _statistic("gads_foh", "forced_outage_hours", "FOH", "h")
gads_efoh = _statistic("gads_efoh", "equivalent_forced_outage_hours", "EFOH", "h")
gads_outages = _statistic("gads_outages", "forced_outages", "forced outages")
gads_attempts = _statistic("gads_attempts", "attempted_starts", "attempted starts")
gads_starts = _statistic("gads_starts", "actual_starts", "actual starts")


@steps.plain(unit="h", label="r", formula="gads_foh / gads_outages")
def mean_outage_hours(book: Book, resource: str, sample: Sample) -> Fraction:
    return _over(gads_foh(book, resource, sample), gads_outages(book, resource, sample))


@steps.plain(unit="h", label="T", formula="gads_rsh / gads_attempts")
def mean_reserve_hours(book: Book, resource: str, sample: Sample) -> Fraction:
    return _over(gads_rsh(book, resource, sample), gads_attempts(book, resource, sample))


@steps.plain(unit="h", label="D", formula="gads_sh / gads_starts")
def mean_run_hours(book: Book, resource: str, sample: Sample) -> Fraction:
    return _over(gads_sh(book, resource, sample), gads_starts(book, resource, sample))


@steps.plain(
    unit="ratio",
    label="ff",
    formula="(1/mean_outage_hours + 1/mean_reserve_hours) / (1/mean_outage_hours + 1/mean_reserve_hours + "
    "1/mean_run_hours), or 1 if RSH < 1, SH = 0 or the divisor is 0",
)
def full_outage_factor(book: Book, resource: str, sample: Sample) -> Fraction:
    """The share of the full outage hours in which the unit would have been needed."""
    needed = _over(1, mean_outage_hours(book, resource, sample)) + _over(1, mean_reserve_hours(book, resource, sample))
    cycles = needed + _over(1, mean_run_hours(book, resource, sample))
    reserve, service = gads_rsh(book, resource, sample), gads_sh(book, resource, sample)
    return Fraction(1) if reserve < 1 or not service or not cycles else needed / cycles


@steps.plain(unit="ratio", label="fp", formula="gads_sh / gads_ah")
def partial_outage_factor(book: Book, resource: str, sample: Sample) -> Fraction:
    """The share of the derated hours in which the unit would have been needed."""
    return _over(gads_sh(book, resource, sample), gads_ah(book, resource, sample))


@steps.plain(
    unit="ratio",
    label="EFORd",
    formula="(full_outage_factor × gads_foh + partial_outage_factor × (gads_efoh − gads_foh)) / "
    "(gads_sh + full_outage_factor × gads_foh)",
    reading=_INDUSTRY_FORMULA,
)
def gads_eford(book: Book, resource: str, sample: Sample) -> Fraction:
    """Here and in its terms, a ratio over zero is 0."""
    full, partial = full_outage_factor(book, resource, sample), partial_outage_factor(book, resource, sample)
    out = gads_foh(book, resource, sample)
    lost = full * out + partial * (gads_efoh(book, resource, sample) - out)
    return _over(lost, gads_sh(book, resource, sample) + full * out)
