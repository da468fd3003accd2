"""Rows go through a `TableBuffer` into a `Store`, and come back."""

import datetime as dt
from decimal import Decimal

import attrs
import polars as pl
import pytest

from trueup import RunError
from trueup.schema import calendar, checks, columns
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store import table_buffer
from trueup.store.store import InputSource, Store, StoreContents
from trueup.store.table_buffer import TableBuffer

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
def buffered(tmp_path, monkeypatch):
    monkeypatch.setattr(table_buffer, "LARGE_CHUNK", 2)
    monkeypatch.setattr(table_buffer, "MIN_ROWS_PER_OWNER", 2)

    def fill(*chunks):
        buffer = TableBuffer(tmp_path / "buffer", METERS)
        for rows in chunks:
            buffer.add(buffer.prepare(rows))
        return buffer

    return fill


@pytest.fixture
def store(buffered, tmp_path):
    buffer = buffered(readings(b=[1, 2], a=[1, 2]), readings(a=[3, 24], c=[1, 2]), readings(b=[49]))
    tables = {"meters": buffer.move_to_store(tmp_path)}
    return Store(tmp_path, StoreContents([InputSource("meters.csv")], tables, {}, []))


def test_chunks_that_are_in_order_become_the_parts(store, tmp_path):
    assert [part.height for part in store.parts(METERS)] == [4, 4, 1]
    assert store.owners(METERS) == {"a": 4, "b": 3, "c": 2}
    assert not any((tmp_path / "buffer").iterdir())


@pytest.mark.parametrize("later", [[2, 3], [-1, 0], [2.5, 4], [4, 3]], ids=["repeat", "earlier", "overlap", "unsorted"])
def test_other_chunks_stay_in_the_buffer_to_be_regrouped(later, buffered, tmp_path):
    buffer = buffered(readings(a=[1, 2]), readings(b=[1, 2]), readings(a=later))
    assert buffer.move_to_store(tmp_path) is None
    assert buffer.read(["a"])["interval_end"].equals(readings(a=[1, 2, *later])["interval_end"])


def test_rows_come_back_in_key_order_across_parts(store):
    expected = readings(a=[1, 2, 3, 24], b=[1, 2, 49], c=[1, 2]).select(METERS.key_names)
    assert store.read(METERS).select(METERS.key_names).equals(expected)
    assert store.read(METERS, ["c", "b", "z"]).select(METERS.key_names).equals(expected[4:])


def test_an_interval_that_ends_at_midnight_belongs_to_the_day_before(store):
    assert store.days(METERS) == {DAY, dt.date(2023, 8, 3)}


def test_readable_rows_have_defaults_eastern_times_and_their_origin(store):
    meter, end, *rest = store.readable(METERS).row(0)
    assert (meter, end.isoformat(), *rest) == ("a", "2023-08-01T01:00:00-04:00", Decimal(3600), "meters.csv", 4)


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
