import datetime as dt
import zoneinfo
from decimal import Decimal
from fractions import Fraction

import polars as pl
from hypothesis import example, given, strategies as st

from tests.support.oracle import rounded
from trueup import calendar, columns
from trueup.ingest.cells import CellReader
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.dialect import Dialect
from trueup.schema.numbers import DecimalMark, UnreadableError, read_number
from trueup.store.store import InputSource

EASTERN = zoneinfo.ZoneInfo("America/New_York")
NUMBERS = st.integers(0, 16).flatmap(lambda places: st.decimals(-(10**11), 10**11, places=places))
INSTANTS = st.one_of(st.integers(10**9, 4 * 10**9), st.integers(1699160400 - 4000, 1699160400 + 8000))


def reader(rows, marks=DecimalMark.POINT):
    origin = pl.DataFrame({"_source": [0] * rows, "_line": range(rows)})
    return CellReader(origin, Diagnostics([InputSource("test")]), Dialect(marks=marks))


def millionths(texts, marks=DecimalMark.POINT):
    return reader(len(texts), marks).numbers(pl.Series(texts), columns.number("n"), "n").to_list()


@given(NUMBERS)
@example(Decimal("-0.0000005"))
@example(Decimal("0.0000004999999999"))
@example(Decimal("0.0000025"))
def test_every_way_of_writing_a_number_gives_its_nearest_millionth(number):
    expected, size = rounded(Fraction(number), 10**6) * 10**6, number.copy_abs()
    dressed = f"(${size:,f})" if number < 0 else f" ${size:,f} "
    assert millionths([f"{number:f}", f"{number:e}", f"{number:,f}", dressed]) == [expected] * 4
    assert (
        millionths([f"{number:{form}}".translate(str.maketrans(".,", ",.")) for form in ("f", ",f")], DecimalMark.COMMA)
        == [expected] * 2
    )


@given(st.text("0123456789.,-+eE$() ", max_size=8))
def test_the_bulk_path_and_the_careful_one_agree_on_any_text(text):
    try:
        expected = rounded(read_number(text), 10**6) * 10**6
    except UnreadableError:
        expected = None
    assert millionths([text]) == [expected]


@given(INSTANTS)
def test_a_time_with_an_offset_or_a_zone_is_its_instant(instant):
    local = dt.datetime.fromtimestamp(instant, EASTERN)
    assert calendar.iso(instant) == local.isoformat()
    for text in (
        local.isoformat(),
        local.astimezone(dt.UTC).isoformat(" "),
        f"{local:%m/%d/%Y %I:%M:%S %p %Z}",
        f"{local:%Y/%m/%d %H:%M:%S%z}",
    ):
        assert reader(1).instants(pl.Series([text]), "t", None, strict_zone=True).to_list() == [instant]


@given(INSTANTS)
def test_a_time_without_one_is_eastern_or_refused(instant):
    local, cells = dt.datetime.fromtimestamp(instant, EASTERN), reader(1)
    found = cells.instants(pl.Series([f"{local:%Y-%m-%d %H:%M:%S}"]), "t", None, strict_zone=True)
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    assert bool(cells.diagnostics.problems) == is_repeated
    assert is_repeated or found[0] == instant
