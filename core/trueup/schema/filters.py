"""Converts a value by which a plugin filters rows into the stored form of its column, so that the two compare."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

import polars as pl

from trueup.errors import FormulaError
from trueup.schema import calendar, times
from trueup.schema.columns import DATES, INSTANTS, MILLION, NAMES, Column, Kind
from trueup.schema.numbers import UnreadableError

# A smaller number is surely an hour of the day, and a larger one is in milliseconds.
_FIRST_SECOND, _LAST_SECOND = 10**5, 10**10
_EXPECTED = {
    Kind.FLAG: "True or False",
    Kind.NUMBER: "an int, a Decimal or a Fraction",
    Kind.DAY: 'a date, or text such as "2024-01-31"',
    Kind.MONTH: 'the date of its first day, or text such as "2024-01"',
    **dict.fromkeys(NAMES, "text"),
    **dict.fromkeys(INSTANTS, "seconds since the epoch, an aware datetime, or the text of a time"),
}


def as_held(column: Column, value: object, aliases: Mapping[str, str] | None = None) -> object:
    """Convert a value to its column's stored form. None stands for a blank cell.

    A value of the wrong type could match no row, so it is a `FormulaError`. `aliases` maps other names of places,
    such as their codes, to the names in use.
    """
    if value is None:
        return None
    try:
        held = _converted(column, value)
    except UnreadableError as error:
        raise FormulaError(f"{column.name}={value!r} {error.cause}. Give {_EXPECTED[column.kind]}") from None
    if held is None:
        raise FormulaError(f"{column.name}={value!r} can match no row. Give {_EXPECTED[column.kind]}")
    if aliases and column.kind is Kind.PLACE:
        return aliases.get(str(held), held)
    return held


def _converted(column: Column, value: object) -> object:
    if column.kind in NAMES:
        return column.proper(value) if isinstance(value, str) else None
    if column.kind in DATES:
        return _date(column.kind, value)
    if column.kind is Kind.FLAG:
        return bool(value) if value in (True, False) else None
    if column.kind in INSTANTS:
        return _instant(value)
    if not isinstance(value, int | Decimal | Fraction) or isinstance(value, bool):
        return None
    number = Fraction(value) * MILLION
    return number.numerator if number.denominator == 1 else number


def _date(kind: Kind, value: object) -> dt.date | None:
    if isinstance(value, dt.datetime):
        return None
    if isinstance(value, dt.date):
        return value if kind is Kind.DAY or value.day == 1 else None
    if isinstance(value, str):
        return times.read_day(value) if kind is Kind.DAY else times.read_month(value)
    return None


def _instant(value: object) -> int | None:
    if isinstance(value, int | float | Decimal | Fraction):  # `datetime.timestamp()` gives a float
        return int(value) if _FIRST_SECOND < value < _LAST_SECOND and value == int(value) else None
    if isinstance(value, dt.datetime):
        return None if value.utcoffset() is None else int(value.timestamp())
    if not isinstance(value, str) or not (stamp := times.read_stamp(value)).has_time:
        return None
    if stamp.offset is not None:
        return stamp.wall - stamp.offset
    earliest, latest = (reading[0] for reading in calendar.readings(pl.Series([stamp.wall])))
    if earliest is None or earliest != latest:
        raise UnreadableError("is in an hour that was skipped or repeated, so it needs its offset", "")
    return int(earliest)
