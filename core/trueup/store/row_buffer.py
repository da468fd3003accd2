"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

import bisect
import functools
import io
import itertools
import math
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs
import polars as pl

from trueup.parallel import ordered_map
from trueup.store.key_order import sorted_by

K = TypeVar("K")
KEPT_BYTES = 16 * 2**20
"""A buffer keeps this much in memory, and writes further chunks to disk."""
PAGE_CELLS = 100_000
MOST_CHUNKS = 160
"""If a few keys must be sought in more chunks than this, it is quicker to merge the chunks first."""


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


@attrs.frozen
class Chunk:
    """Rows in order of key, as Arrow streams in memory or in a file. Each page has its first and last key and byte."""

    data: bytes | Path
    pages: Sequence[tuple[Any, Any, int, int]]

    def read(self, keys: Sequence[Any]) -> Iterator[pl.DataFrame]:
        """The pages that may have some of these sorted keys."""
        with self.data.open("rb") if isinstance(self.data, Path) else io.BytesIO(self.data) as file:
            for lowest, highest, start, end in self.pages:
                if bisect.bisect_left(keys, lowest) < bisect.bisect_right(keys, highest):
                    file.seek(start)
                    yield pl.read_ipc_stream(file.read(end - start))

    def discard(self) -> None:
        if isinstance(self.data, Path):
            self.data.unlink(missing_ok=True)


class RowBuffer:
    """Collects rows, spilling to `folder`, and returns them by the column `key`. With no key, all are under ""."""

    def __init__(self, folder: Path, key: str | None, among: int = 1) -> None:
        """`among` is how many buffers share the memory of one."""
        self.folder, self._key, self._among = folder, key, among
        self.chunks: list[Chunk] = []
        self._schema: dict[str, pl.DataType] = {}
        self._sizes: list[pl.DataFrame] = []
        # Text keys are held as numbers. A series of their type keeps that numbering alive.
        self._numbering = pl.Series(dtype=pl.Categorical(pl.Categories.random()))
        self._bytes, self._file_numbers, self._lock = 0, itertools.count(), threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> Chunk:
        """Sort rows by key, and spill them if memory is full. Any thread may call it; pass the result to `add`."""
        packed = self._packed(rows)
        keys = packed[self._key] if self._key else pl.repeat("", rows.height, eager=True)
        with self._lock:
            self._schema |= rows.schema
            self._sizes = [*([self._counts()] if len(self._sizes) > 8 else self._sizes), keys.rle().struct.unnest()]
        return self._chunk_of(packed)

    def add(self, chunk: Chunk) -> None:
        """Append a prepared chunk. `read` returns a key's rows in the order in which they were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has."""
        return Counter({key: rows for rows, key in self._counts().iter_rows()} if self._sizes else {})

    def read(self, keys: Sequence[Any], order: Sequence[str] = ()) -> pl.DataFrame:
        """The rows of these keys, in the `order` of some columns. It is quickest for keys that are neighbours."""
        return self._read(self.chunks, keys, order)

    def merge_chunks(self, rows_at_once: int) -> None:
        """Prepare to read all the keys, about `rows_at_once` rows at a time, in time proportional to the rows.

        Where every chunk has a little of every key, each read would open them all. So each few chunks become chunks
        that have few keys each.
        """
        if self._key is None or _most_overlapping(self.chunks) <= MOST_CHUNKS:
            return
        step = math.isqrt(len(self.chunks)) + 1
        groups = [self.chunks[first : first + step] for first in range(0, len(self.chunks), step)]
        keys = batches(dict(sorted(self.sizes().items())), rows_at_once * len(groups))
        self.chunks = []
        for group in groups:
            merged = ordered_map(functools.partial(self._merged, group), keys)
            self.chunks += [chunk for chunk in merged if chunk]
            for chunk in group:
                chunk.discard()

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            chunk.discard()
        self.chunks, self._sizes = [], []

    def _counts(self) -> pl.DataFrame:
        return pl.concat(self._sizes).group_by("value").agg(pl.sum("len")).select("len", "value")

    def _merged(self, chunks: Sequence[Chunk], keys: Sequence[Any]) -> Chunk | None:
        rows = self._read(chunks, keys, ())
        return self._chunk_of(self._packed(rows)) if rows.height else None

    def _packed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows in order of key. Most of the time goes to moving bytes, so their columns take as few as they can."""
        rows = pl.DataFrame([self._narrowed(cells) for cells in rows])
        return sorted_by(rows, [self._key]) if self._key else rows

    def _chunk_of(self, rows: pl.DataFrame) -> Chunk:
        data, pages, height = io.BytesIO(), [], math.ceil(PAGE_CELLS / rows.width)
        keys = rows[self._key] if self._key else [""] * rows.height
        rows = rows.with_columns(rows[self._key].to_physical()) if self._key else rows
        for first in range(0, rows.height, height):
            start = data.tell()
            data.write(rows.slice(first, height).write_ipc_stream(None).getbuffer())
            pages.append((keys[first], keys[min(first + height, rows.height) - 1], start, data.tell()))
        with self._lock:
            self._bytes += data.tell()
            if self._bytes * self._among <= KEPT_BYTES:
                return Chunk(data.getvalue(), pages)
            path = self.folder / f"{next(self._file_numbers)}.arrow"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.getbuffer())
        return Chunk(path, pages)

    def _narrowed(self, cells: pl.Series) -> pl.Series:
        if cells.name == self._key:
            return cells.cast(self._numbering.dtype) if cells.dtype == pl.String else cells
        return cells.shrink_dtype() if cells.dtype in (pl.Int64, pl.UInt32) else cells

    def _read(self, chunks: Sequence[Chunk], keys: Sequence[Any], order: Sequence[str]) -> pl.DataFrame:
        keys = sorted(keys)
        pages = [page for chunk in chunks for page in chunk.read(keys)]
        if not pages:
            return pl.DataFrame(schema=self._schema)
        rows = pl.concat(pages, how="diagonal_relaxed", rechunk=False)
        if self._key:
            wanted = self._narrowed(pl.Series(self._key, keys, dtype=self._schema[self._key]))
            rows = rows.filter(rows[self._key].is_in(wanted.to_physical().implode()))
            if isinstance(wanted.dtype, pl.Categorical):
                rows = rows.with_columns(rows[self._key].cat.to(wanted.dtype))
        # Pages that only surround the keys must not add their columns.
        in_all = set.intersection(*(set(page.columns) for page in pages))
        rows = pl.DataFrame([cells for cells in rows.rechunk() if cells.name in in_all or cells.count()])
        rows = sorted_by(rows, order) if order else rows
        return pl.DataFrame([cells.cast(self._schema[cells.name]) for cells in rows])


def _most_overlapping(chunks: Sequence[Chunk]) -> int:
    """The greatest number of chunks in whose range one key lies."""
    lowest = sorted(chunk.pages[0][0] for chunk in chunks if chunk.pages)
    highest = sorted(chunk.pages[-1][1] for chunk in chunks if chunk.pages)
    return max((begun - bisect.bisect_left(highest, key) for begun, key in enumerate(lowest, 1)), default=0)
