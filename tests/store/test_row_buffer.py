import random
from collections import Counter

import polars as pl
import pytest
from hypothesis import given, strategies as st

from trueup.store import row_buffer
from trueup.store.row_buffer import RowBuffer, batches


def add(buffer, **columns):
    buffer.add(buffer.prepare(pl.DataFrame(columns)))


@pytest.mark.parametrize("spills", [False, True], ids=["in memory", "on disk"])
def test_a_key_gives_back_its_rows_in_the_order_in_which_they_came(spills, tmp_path, monkeypatch):
    if spills:
        monkeypatch.setattr(row_buffer, "KEPT_BYTES", 0)
    buffer = RowBuffer(tmp_path, "key")
    add(buffer, key=["b", "a", "c", "b"], n=[1, 2, 3, 4])
    add(buffer, key=["b", "a"], n=[5, 6])
    assert buffer.sizes() == {"a": 2, "b": 3, "c": 1}
    assert buffer.read(["b"])["n"].to_list() == [1, 4, 5]
    assert buffer.read(["a", "c"])["n"].to_list() == [2, 3, 6]
    assert any(tmp_path.iterdir()) == spills
    buffer.discard()
    assert not buffer.sizes()
    assert not any(tmp_path.iterdir())


def test_without_a_key_all_rows_are_one_group_and_absent_columns_are_null(tmp_path):
    buffer = RowBuffer(tmp_path, None)
    add(buffer, n=[2, 1])
    add(buffer, n=[3], remark=["late"])
    assert buffer.read([""]).rows() == [(2, None), (1, None), (3, "late")]


@pytest.fixture
def pages_read(monkeypatch):
    """Makes buffers spill, in pages of five rows of two columns, and lists the size of each page that is read."""
    monkeypatch.setattr(row_buffer, "KEPT_BYTES", 0)
    monkeypatch.setattr(row_buffer, "PAGE_CELLS", 10)
    heights, read = [], pl.read_ipc_stream

    def counted(*arguments, **options):
        rows = read(*arguments, **options)
        heights.append(rows.height)
        return rows

    monkeypatch.setattr(pl, "read_ipc_stream", counted)
    return heights


def test_keys_that_came_far_apart_are_read_without_those_between(pages_read, tmp_path):
    keys = [f"{kind}{copy:02}" for copy in range(20) for kind in "abcde"]
    buffer = RowBuffer(tmp_path, "key")
    add(buffer, key=keys, n=range(100))
    assert buffer.read(sorted(keys)[20:40])["n"].to_list() == list(range(1, 100, 5))
    assert sum(pages_read) == 20


def test_merged_chunks_give_the_same_rows_for_fewer_reads(pages_read, tmp_path, monkeypatch):
    monkeypatch.setattr(row_buffer, "MOST_CHUNKS", 8)
    chance, buffer = random.Random(0), RowBuffer(tmp_path, "key")
    keys = [chance.randrange(50) for _ in range(300)]
    for first in range(0, 300, 10):
        add(buffer, key=keys[first : first + 10], n=range(first, first + 10))
    assert buffer.sizes() == Counter(keys)
    buffer.merge_chunks(20)
    assert len(list(tmp_path.iterdir())) == len(buffer.chunks)
    for key in set(keys):
        pages_read.clear()
        assert buffer.read([key])["n"].to_list() == [n for n in range(300) if keys[n] == key]
        assert len(pages_read) <= 10


@given(st.lists(st.integers(1, 30)), st.integers(1, 50))
def test_batches_hold_every_key_once_and_in_order(sizes, rows):
    found = batches(dict(enumerate(sizes)), rows)
    assert [key for batch in found for key in batch] == list(range(len(sizes)))
    assert all(sum(sizes[key] for key in batch[:-1]) < rows for batch in found)


def test_batches_in_order_read_no_page_twice(pages_read, tmp_path):
    buffer = RowBuffer(tmp_path, "key")
    for _ in range(3):
        add(buffer, key=list("jihgfedcba"), n=range(10))
    found = [read()["key"].to_list() for read in buffer.readers(["abc", "de", "f", "ghij"], ["key"])]
    assert found == [sorted(3 * keys) for keys in ("abc", "de", "f", "ghij")]
    assert sum(pages_read) == 30


@pytest.mark.parametrize("dtype", [pl.Int64, pl.Int128])
def test_integers_come_back_whole_whatever_their_size(dtype, tmp_path):
    edges = [sign * (2**bits + step) for bits in (7, 31, 62) for step in (-1, 0, 1) for sign in (1, -1)]
    edges += [2**100, -(2**64)] if dtype == pl.Int128 else []
    buffer = RowBuffer(tmp_path, "key")
    for edge in edges:
        add(buffer, key=["a", "a"], n=pl.Series([edge, None], dtype=dtype))
    found = buffer.read(["a", "never added"])["n"]
    assert (found.dtype, found.to_list()) == (dtype, [each for edge in edges for each in (edge, None)])
