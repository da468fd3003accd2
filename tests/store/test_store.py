"""Rows that are written as parts come back from a `Store`."""

import datetime as dt
from decimal import Decimal

import attrs
import polars as pl
import pytest

from trueup import RunError
from trueup.schema import calendar, checks, columns
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.key_order import key_sizes
from trueup.store.parts import table_contents, write_part
from trueup.store.store import InputSource, Store, StoreContents

DAY = dt.date(2023, 8, 1)
METERS = Table(
    "meters",
    key=[columns.text("meter"), columns.interval_end()],
    columns=[columns.number("seconds", default=3600)],
    sequence_checks=[checks.no_overlap("meter", end="interval_end", seconds="seconds")],
)


def readings(**hours_by_meter):
    """Typed rows, for intervals that end so many hours into `DAY`."""
    start = calendar.day_start(DAY)
    keys = [(meter, start + int(hour * 3600)) for meter, hours in hours_by_meter.items() for hour in hours]
    rows = pl.DataFrame(keys, schema=METERS.key_names, orient="row")
    return rows.with_columns(pl.lit(0, pl.UInt32).alias(SOURCE)).with_row_index(LINE, offset=2)


@pytest.fixture
def store(tmp_path):
    """Its owners go on from one part to the next, as in runs of format 1."""
    chunks = readings(a=[1, 2], b=[1, 2]), readings(a=[3, 24], c=[1, 2]), readings(b=[49])
    parts = [
        write_part(tmp_path / f"meters/{number:05}.parquet", METERS, rows, key_sizes(rows["meter"]))
        for number, rows in enumerate(chunks)
    ]
    return Store(tmp_path, StoreContents([InputSource("meters.csv")], {"meters": table_contents(parts)}, {}, []))


def test_rows_come_back_in_key_order_across_parts(store):
    expected = readings(a=[1, 2, 3, 24], b=[1, 2, 49], c=[1, 2]).select(METERS.key_names)
    assert store.read(METERS).select(METERS.key_names).equals(expected)
    assert store.read(METERS, ["c", "b", "z"]).select(METERS.key_names).equals(expected[4:])


def test_an_interval_that_ends_at_midnight_belongs_to_the_day_before(store):
    assert store.days(METERS) == {DAY, dt.date(2023, 8, 3)}


def test_readable_rows_have_defaults_eastern_times_and_their_origin(store):
    meter, end, *rest = store.readable(METERS).row(0)
    assert (meter, end.isoformat(), *rest) == ("a", "2023-08-01T01:00:00-04:00", Decimal(3600), "meters.csv", 2)


def test_a_table_that_was_not_given_is_empty(store):
    other = Table("other", key=[columns.text("meter")])
    assert not store.has(other)
    assert (store.owners(other), store.days(other), store.read(other).height) == ({}, set(), 0)
    assert (store.only_file("other"), store.only_file("meters")) == ("", "meters.csv")


def test_a_changed_or_lost_part_is_noticed(store, tmp_path):
    store.verify_all()
    part = tmp_path / "meters" / "00001.parquet"
    part.write_bytes((tmp_path / "meters" / "00000.parquet").read_bytes())
    with pytest.raises(RunError, match="has changed"):
        attrs.evolve(store, verify=True).read(METERS, ["c"])
    part.unlink()
    with pytest.raises(RunError, match="the run is damaged"):
        store.verify_all()
