"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

import bisect
import functools
import io
import itertools
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import attrs
import polars as pl

from trueup.parallel import ordered_map
from trueup.store.key_order import key_sizes, order_of, ranked, sorted_by

K = TypeVar("K")
KEPT_BYTES = 16 * 2**20
"""A buffer keeps this much in memory, and writes further chunks to disk."""
PAGE_CELLS = 300_000
MOST_CHUNKS = 160
"""A page of each chunk is open while keys are read. With more chunks than this, they are merged first."""
_NO_KEY = "_no_key"


def batches(sizes: Mapping[K, int], rows: int) -> list[list[K]]:
    """Keys, in the order given, cut into batches of about `rows` rows. A key is never split."""
    found: list[list[K]] = []
    filled = rows
    for key, size in sizes.items():
        if filled + size // 2 >= rows:
            found.append([])
            filled = 0
        found[-1].append(key)
        filled += size
    return found


@attrs.frozen(eq=False)
class Page:
    """Some rows of a chunk: their first and last key, and the bytes that hold them as an Arrow stream."""

    lowest: Any
    highest: Any
    start: int
    size: int


@attrs.frozen
class Chunk:
    """Rows in order of key, in memory or in a file."""

    data: bytes | Path
    pages: Sequence[Page]

    def pages_with(self, keys: Sequence[Any]) -> Iterator[Page]:
        """The pages that may have some of these sorted keys."""
        return (p for p in self.pages if bisect.bisect_left(keys, p.lowest) < bisect.bisect_right(keys, p.highest))

    def read(self, page: Page) -> pl.DataFrame:
        with self.data.open("rb") if isinstance(self.data, Path) else io.BytesIO(self.data) as file:
            file.seek(page.start)
            return pl.read_ipc_stream(file.read(page.size))

    def discard(self) -> None:
        if isinstance(self.data, Path):
            self.data.unlink(missing_ok=True)


class RowBuffer:
    """Collects rows, spilling to `folder`, and returns them by the column `key`. With no key, all are under ""."""

    def __init__(self, folder: Path, key: str | None, among: int = 1) -> None:
        """`among` is how many buffers share the memory of one."""
        self.folder, self._key, self._among = folder, key or _NO_KEY, among
        self.chunks: list[Chunk] = []
        self._schema: dict[str, pl.DataType] = {}
        self._sizes = Counter[Any]()
        self._numbers: dict[Any, int] = {}
        """Each key's number, which chunks hold in its place. They count up from 0."""
        self._bytes, self._file_numbers, self._lock = 0, itertools.count(), threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> Chunk:
        """Sort rows by key, and spill them if memory is full. Any thread may call it; pass the result to `add`."""
        chunk, sizes = self._chunk_of(rows)
        with self._lock:
            self._schema |= rows.schema
            self._sizes.update(sizes)
        return chunk

    def add(self, chunk: Chunk) -> None:
        """Append a prepared chunk. `read` returns a key's rows in the order in which they were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has."""
        return self._sizes.copy()

    def read(self, keys: Sequence[Any], order: Sequence[str] = ()) -> pl.DataFrame:
        """The rows of these keys, in the `order` of some columns. It is quickest for keys that are neighbours."""
        return next(self.readers([keys], order))()

    def readers(
        self, key_batches: Iterable[Sequence[Any]], order: Sequence[str] = (), chunks: Sequence[Chunk] | None = None
    ) -> Iterator[Callable[[], pl.DataFrame]]:
        """For each batch, a call that does as `read`, on any thread.

        If the batches are in order, no page is read twice.
        """
        opened: dict[Page, pl.DataFrame] = {}
        key_of = list(self._numbers)

        def around(keys: Sequence[Any], rows: pl.DataFrame) -> pl.DataFrame:
            numbers = rows[self._key]
            first = bisect.bisect_left(numbers, keys[0], key=key_of.__getitem__)
            return rows[first : bisect.bisect_right(numbers, keys[-1], first, key=key_of.__getitem__)]

        for batch in key_batches:
            keys = sorted(key for key in batch if key in self._numbers)
            opened = {
                page: opened[page] if page in opened else chunk.read(page)
                for chunk in (self.chunks if chunks is None else chunks)
                for page in chunk.pages_with(keys)
            }
            yield functools.partial(self._gathered, [around(keys, rows) for rows in opened.values()], keys, order)

    def merge_chunks(self, rows_at_once: int) -> None:
        """Prepare to read all the keys, about `rows_at_once` rows at a time, in time proportional to the rows.

        Where every chunk has a little of every key, each read would open them all. So each few chunks become chunks
        that have few keys each.
        """
        if self._key == _NO_KEY or _most_overlapping(self.chunks) <= MOST_CHUNKS:
            return
        step = math.isqrt(len(self.chunks)) + 1
        groups = [self.chunks[first : first + step] for first in range(0, len(self.chunks), step)]
        keys = batches(dict(sorted(self.sizes().items())), rows_at_once * len(groups))
        self.chunks = []
        for group in groups:
            merged = ordered_map(lambda read: self._chunk_of(read())[0], self.readers(keys, (), group))
            self.chunks += [chunk for chunk in merged if chunk.pages]
            for chunk in group:
                chunk.discard()

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            chunk.discard()
        self.chunks, self._sizes = [], Counter()

    def _chunk_of(self, rows: pl.DataFrame) -> tuple[Chunk, dict[Any, int]]:
        """Rows as a chunk, and how many each key has."""
        if rows.is_empty():
            return Chunk(b"", []), {}
        rows = rows.with_columns(pl.lit("").alias(_NO_KEY)) if self._key == _NO_KEY else rows
        distinct, ranks = ranked(rows[self._key])
        keys, order = distinct.to_list(), order_of([ranks])
        with self._lock:
            numbers = pl.Series(self._key, [self._numbers.setdefault(key, len(self._numbers)) for key in keys])
        rows = pl.DataFrame([_narrowed(numbers)[ranks] if c.name == self._key else _narrowed(c) for c in rows])
        rows, ranks = rows[order], ranks[order]
        data, pages, height = io.BytesIO(), [], math.ceil(PAGE_CELLS / rows.width)
        for first in range(0, rows.height, height):
            start, last = data.tell(), min(first + height, rows.height) - 1
            size = data.write(rows.slice(first, height).write_ipc_stream(None, compression="lz4").getbuffer())
            pages.append(Page(keys[ranks[first]], keys[ranks[last]], start, size))
        return Chunk(self._kept(data.getvalue()), pages), dict(zip(keys, key_sizes(ranks).values(), strict=True))

    def _kept(self, data: bytes) -> bytes | Path:
        """The data itself, or once memory is full, a file that has it."""
        with self._lock:
            self._bytes += len(data)
            if self._bytes * self._among <= KEPT_BYTES:
                return data
            path = self.folder / f"{next(self._file_numbers)}.arrow"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        return path

    def _gathered(self, pieces: list[pl.DataFrame], keys: Sequence[Any], order: Sequence[str]) -> pl.DataFrame:
        """The rows of some sorted keys, as they were given, from pieces of pages that may have others too."""
        if not pieces:
            return pl.DataFrame(schema=self._schema)
        rows = pl.concat(pieces, how="diagonal_relaxed", rechunk=True)
        places = pl.Series(self._key, dtype=pl.UInt32).clear(len(self._numbers))
        rows = rows.with_columns(
            places.scatter([self._numbers[key] for key in keys], range(len(keys)))[rows[self._key]]
        )
        rows = rows.drop_nulls(self._key) if rows[self._key].has_nulls() else rows
        rows = sorted_by(rows, order) if order else rows
        # Pages that only surround the keys must not add their columns.
        in_all = set.intersection(*(set(piece.columns) for piece in pieces))
        columns = {cells.name: cells for cells in rows if cells.name in in_all or cells.count()}
        columns[self._key] = pl.Series(self._key, keys, self._schema.get(self._key))[rows[self._key]]
        columns.pop(_NO_KEY, None)
        return pl.DataFrame([cells.cast(self._schema[name], wrap_numerical=True) for name, cells in columns.items()])


def _narrowed(cells: pl.Series) -> pl.Series:
    """Most of the time goes to moving bytes, so integers take as few as they can. `shrink_dtype` is much slower."""
    if cells.dtype not in (pl.Int64, pl.Int128):
        return cells
    largest = max(abs(cast(int, edge or 0)) for edge in (cells.min(), cells.max()))
    return cells.cast(pl.Int8 if largest < 2**7 else pl.Int32 if largest < 2**31 else cells.dtype, wrap_numerical=True)


def _most_overlapping(chunks: Sequence[Chunk]) -> int:
    """The greatest number of chunks in whose range one key lies."""
    lowest = sorted(chunk.pages[0].lowest for chunk in chunks if chunk.pages)
    highest = sorted(chunk.pages[-1].highest for chunk in chunks if chunk.pages)
    return max((begun - bisect.bisect_left(highest, key) for begun, key in enumerate(lowest, 1)), default=0)
