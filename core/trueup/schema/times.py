"""Parses times, days and months as people and spreadsheets write them. Slashes put the month first, unless told."""

import datetime as dt
import functools
import re
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from trueup.schema import limits
from trueup.schema.calendar import HOUR
from trueup.schema.distinct import numbered
from trueup.schema.numbers import UnreadableError

DAY_SECONDS = 24 * HOUR
ZONE_OFFSETS = {"EDT": -4 * HOUR, "EST": -5 * HOUR, "UTC": 0, "GMT": 0, "Z": 0}
TIME_FIX = "Write a time as 2023-08-01T09:00:00-04:00, 2023-08-01 09:00 or 8/1/2023 9:00 AM (month first)."
DAY_FIX = "Write a day as 2023-08-01 or 8/1/2023 (month first)."
DAY_FIRST_FIX = 'The layout says dates = "day_first", as in 31/8/2023 or 31.8.2023 09:00. Correct the one or the other.'
MONTH_FIX = "Write a month as 2023-08."

DATE_ORDERS = ("day_first", "month_first")
ORDER_FIX = 'Say which in a layout, with dates = "day_first" or "month_first", or write dates as 2023-08-01.'
_EPOCH = dt.date(1970, 1, 1)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = r"(?P<m>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_CLOCK = (
    r"(?P<h>\d{1,2})(?::(?P<min>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<frac>\d{1,9}))?)?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[-+]\d\d(?::?\d\d)?|z|utc|gmt|edt|est)?"
)
_FLAGS = re.IGNORECASE | re.ASCII
_STAMPS = [
    re.compile(rf"{date}(?:(?:t|,? |:){_CLOCK})?", _FLAGS)
    for date in (
        r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})",
        r"(?P<m>\d{1,2})(?P<mark>[-/.])(?P<d>\d{1,2})(?P=mark)(?P<y>\d{4}|\d\d)",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d{{1,2}})[- ]?{_MONTH_NAME}[- ]?(?P<y>\d{{4}}|\d\d)",
        rf"{_MONTH_NAME} (?P<d>\d{{1,2}}),? (?P<y>\d{{4}})",
    )
]
_MONTH_ONLY = [
    re.compile(pattern, _FLAGS)
    for pattern in (
        r"(?P<y>\d{4})[-/](?P<m>\d{1,2})",
        r"(?P<m>\d{1,2})[-/.](?P<y>\d{4})",
        rf"{_MONTH_NAME}[- ](?P<y>\d{{4}}|\d\d)",
    )
]


class Stamp(NamedTuple):
    """A time as written, before it is placed on the Eastern clock."""

    wall: int
    """The wall-clock time as seconds since the epoch, counted as if it were UTC."""
    offset: int | None
    has_time: bool
    has_seconds: bool
    named_zone: bool = False
    """The offset came from `EDT` or `EST`, and so must be the one in force."""


@functools.lru_cache(maxsize=2**17)
def read_stamp(text: str, order: str = "") -> Stamp:
    """Parse a day, a day and a time, or an Excel serial number. `order` is one of `DATE_ORDERS`, if it is known."""
    try:
        return _read_stamp(" ".join(text.split()), order)
    except UnreadableError as error:
        if order == "day_first" and error.fix == TIME_FIX:
            raise UnreadableError(error.cause, DAY_FIRST_FIX) from None
        raise


def _read_stamp(text: str, order: str) -> Stamp:
    if re.fullmatch(r"[2-7][0-9]{4}([.,][0-9]{1,20})?", text):
        return _from_excel(Fraction(text.replace(",", ".")))
    for pattern in _STAMPS:
        if found := pattern.fullmatch(text):
            midnight = (_date(found["y"], *_month_and_day(found, order)) - _EPOCH).days * DAY_SECONDS
            if found["h"] is None:
                return Stamp(midnight, offset=None, has_time=False, has_seconds=False)
            zone = (found["zone"] or "").upper()
            wall, is_named = midnight + _seconds_of_day(found), zone in ("EDT", "EST")
            return Stamp(wall, _offset(zone), has_time=True, has_seconds=bool(found["s"]), named_zone=is_named)
    raise UnreadableError("is not a date or time", TIME_FIX)


def _month_and_day(found: re.Match[str], order: str) -> tuple[str, str]:
    mark, first, second = found.groupdict().get("mark"), found["m"], found["d"]
    if mark and not order and int(first) > 12:
        raise UnreadableError("seems to be a date with its day first, and dates are read month first", ORDER_FIX)
    if mark and not order and mark != "/":
        raise UnreadableError("is an ambiguous date: its day or its month may come first", ORDER_FIX)
    return (second, first) if mark and order == "day_first" else (first, second)


def read_day(text: str, order: str = "") -> dt.date:
    """Parse an operating day. A time of day other than midnight is refused."""
    try:
        stamp = read_stamp(text, order)
    except UnreadableError as error:
        raise UnreadableError(error.cause, error.fix.replace(TIME_FIX, DAY_FIX)) from None
    if stamp.wall % DAY_SECONDS:
        raise UnreadableError("has a time of day, where only a day belongs", DAY_FIX)
    return _EPOCH + dt.timedelta(seconds=stamp.wall)


def read_month(text: str, order: str = "") -> dt.date:
    """Parse a month, or the first day of one, into that first day."""
    for pattern in _MONTH_ONLY:
        if found := pattern.fullmatch(text.strip()):
            return _date(found["y"], found["m"], "1")
    try:
        day = read_day(text, order)
    except UnreadableError as error:
        raise error if error.fix == ORDER_FIX else UnreadableError("is not a month", MONTH_FIX) from None
    if day.day != 1:
        raise UnreadableError("is a date inside a month", f"{MONTH_FIX} If its day comes first, say so in a layout.")
    return day


def _date(year: str, month: str, day: str) -> dt.date:
    number = int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1
    try:
        date = dt.date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    except ValueError:
        raise UnreadableError("is not a date on the calendar", TIME_FIX) from None
    return _check_year(date)


def _check_year(date: dt.date) -> dt.date:
    if not limits.FIRST_YEAR <= date.year <= limits.LAST_YEAR:
        raise UnreadableError(f"is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}", "Correct the year.")
    return date


def _seconds_of_day(found: re.Match[str]) -> int:
    hour, minute, second = (int(found[part] or 0) for part in ("h", "min", "s"))
    valid = minute < 60 and second < 60 and (hour < 24 or (hour, minute, second) == (24, 0, 0))
    if not valid or (found["half"] and not 1 <= hour <= 12):
        raise UnreadableError("is not a time of day", TIME_FIX)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    if found["frac"]:
        second += _whole_seconds(Fraction(f"0.{found['frac']}"))
    return hour * HOUR + minute * 60 + second


def _whole_seconds(seconds: Fraction) -> int:
    if abs(seconds - round(seconds)) > Fraction(1, 100):  # more than a spreadsheet's noise
        raise UnreadableError("has a fraction of a second", "Give times in whole seconds.")
    return round(seconds)


def _offset(zone: str) -> int | None:
    if not zone or zone in ZONE_OFFSETS:
        return ZONE_OFFSETS.get(zone)
    hours, minutes = int(zone[1:3]), int(zone[3:].lstrip(":") or 0)
    if hours > 14 or minutes > 59:
        raise UnreadableError("has an offset that no time zone uses", TIME_FIX)
    return (hours * HOUR + minutes * 60) * (-1 if zone[0] == "-" else 1)


def _from_excel(serial: Fraction) -> Stamp:
    _check_year(_EXCEL_EPOCH + dt.timedelta(days=int(serial)))
    wall = _whole_seconds((serial - (_EPOCH - _EXCEL_EPOCH).days) * DAY_SECONDS)
    return Stamp(wall, offset=None, has_time=serial.denominator != 1, has_seconds=True)


def read_iso(cells: pl.Series) -> pl.Series | None:
    """The fast path for a column that is all ISO 8601 in Eastern time or UTC: its instants, or None for any other."""
    texts, places = numbered(cells)
    instants = None if cells.has_nulls() else _read_each_iso(texts)
    return None if instants is None else instants[places]


def _read_each_iso(cells: pl.Series) -> pl.Series | None:
    suffix = cells.str.slice(19)
    daylight, standard = suffix == "-04:00", suffix == "-05:00"
    if cells.has_nulls() or not (daylight | standard | (suffix == "Z") | (suffix == "+00:00")).all():
        return None
    wall = cells.str.slice(0, 19).str.to_datetime("%Y-%m-%dT%H:%M:%S", time_unit="ms", strict=False, cache=False)
    if wall.has_nulls() or (cells.str.slice(17, 1) == "6").any():
        return None
    instants = wall.to_physical() // 1000 + daylight.cast(pl.Int64) * (4 * HOUR) + standard.cast(pl.Int64) * (5 * HOUR)
    return instants if in_range(instants) else None


def read_slashed(cells: pl.Series) -> pl.DataFrame | None:
    """The fast path for a column in one of NYISO's forms: `Stamp`'s fields but `has_time`, or None for any other."""
    lengths = cells.str.len_bytes().unique().to_list()
    if lengths not in ([16], [19]):
        return None
    date = "%Y/%m/%d" if cells[0][4] == "/" else "%m/%d/%Y"
    clock = "%H:%M:%S" if lengths == [19] else "%H:%M"
    wall = cells.str.to_datetime(f"{date} {clock}", time_unit="ms", strict=False).to_physical() // 1000
    if wall.has_nulls() or (cells.str.slice(17, 1) == "6").any() or not in_range(wall):
        return None
    return pl.select(wall=wall, offset=pl.lit(None, pl.Int64), has_seconds=lengths == [19], named_zone=False)


def in_range(instants: pl.Series) -> bool:
    """Whether a column of instants lies safely inside the years that are supported."""
    last = (dt.date(limits.LAST_YEAR, 12, 31) - _EPOCH).days * DAY_SECONDS
    return bool(((instants >= DAY_SECONDS) & (instants <= last)).all())
