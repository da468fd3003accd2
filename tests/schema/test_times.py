import contextlib
import datetime as dt

import pytest
from hypothesis import given, strategies as st

from trueup import calendar
from trueup.schema import times
from trueup.schema.numbers import UnreadableError


@given(
    st.one_of(
        st.text(max_size=20),
        st.from_regex(r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}( \d{1,2}:\d\d( ?[AP]M)?([-+]\d\d:\d\d)?)?", fullmatch=True),
    )
)
def test_any_text_is_a_day_in_range_or_a_clear_refusal(text):
    for parse in (times.read_day, times.read_month):
        with contextlib.suppress(UnreadableError):
            assert 1970 <= parse(text).year <= 2100


@pytest.mark.parametrize(
    "text", ["2023-08", "8/2023", "Aug-23", "August 2023", "2023-08-01", "8/1/2023", "45139", "2023-08-01 00:00:00"]
)
def test_months(text):
    assert times.read_month(text) == dt.date(2023, 8, 1)


def test_the_calendar():
    assert [len(calendar.hours_of(dt.date(2023, *day))) for day in ((3, 12), (8, 1), (11, 5))] == [23, 24, 25]
    periods = [str(calendar.capability_period(dt.date(2023, *day))) for day in ((4, 30), (5, 1), (10, 31), (11, 1))]
    assert periods == ["2022-11-01", "2023-05-01", "2023-05-01", "2023-11-01"]
