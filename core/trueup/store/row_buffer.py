"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

import bisect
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
from trueup.store.key_order import key_sizes, sorted_by

K = TypeVar("K")

KEPT_BYTES = 16 * 2**20
"""A buffer keeps this much in memory, and writes further chunks to disk."""
PAGE_CELLS = 100_000
"""The least that is read from a chunk at once."""
MOST_CHUNKS = 64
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
class Page:
    """Some of a chunk's rows, from `start` up to `stop`, with their lowest and highest keys."""

    start: int
    stop: int
    lowest: Any
    highest: Any


def pages_of(rows: pl.DataFrame, key: str | None) -> list[Page]:
    """Index rows that are sorted by `key`. The index is small however many keys there are."""
    if key is None:
        return [Page(0, rows.height, "", "")]
    starts = list(range(0, rows.height, _page_rows(rows)))
    stops = [min(start + _page_rows(rows), rows.height) for start in starts]
    lowest, highest = rows[key].gather(starts), rows[key].gather([stop - 1 for stop in stops])
    return list(map(Page, starts, stops, lowest, highest))


def _page_rows(rows: pl.DataFrame) -> int:
    return math.ceil(PAGE_CELLS / rows.width)


@attrs.frozen
class BufferedChunk:
    """Rows that are sorted by key: a frame in memory, or the path of an Arrow or Parquet file."""

    rows: pl.DataFrame | Path
    pages: Sequence[Page]

    def scan(self) -> pl.LazyFrame:
        if isinstance(self.rows, pl.DataFrame):
            return self.rows.lazy()
        scan = pl.scan_parquet if self.rows.suffix == ".parquet" else pl.scan_ipc
        return scan(self.rows, glob=False)

    def stretches(self, keys: Sequence[Any]) -> list[tuple[int, int]]:
        """The start and stop of each run of pages that may have some of these sorted keys."""
        found: list[tuple[int, int]] = []
        for page in self.pages:
            if bisect.bisect_left(keys, page.lowest) < bisect.bisect_right(keys, page.highest):
                start = found.pop()[0] if found and found[-1][1] == page.start else page.start
                found.append((start, page.stop))
        return found

    def discard(self) -> None:
        if isinstance(self.rows, Path):
            self.rows.unlink(missing_ok=True)


class RowBuffer:
    """Collects rows, spilling to `folder`, and returns them by the column `key`. With no key, all are under ""."""

    def __init__(self, folder: Path, key: str | None) -> None:
        self.folder, self._key = folder, key
        self.chunks: list[BufferedChunk] = []
        self._bytes = 0
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        """Sort rows by key, and spill them if memory is full. Any thread may call it; pass the result to `add`."""
        return self._chunk_of(rows)

    def add(self, chunk: BufferedChunk) -> None:
        """Append a prepared chunk. `read` returns a key's rows in the order in which they were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has. It reads every row's key."""
        return self._sizes(self.chunks)

    def read(self, keys: Sequence[Any]) -> pl.DataFrame:
        """All the rows of these keys. It is quickest for keys that are next to each other in order."""
        return self._read(self.chunks, keys)

    def merge_chunks(self, rows_at_once: int) -> None:
        """Prepare to read all the keys, about `rows_at_once` rows at a time, in time proportional to the rows.

        Where every chunk has a little of every key, each read would open them all. So each few chunks become chunks
        that have few keys each.
        """
        if self._key is None or _most_overlapping(self.chunks) <= MOST_CHUNKS:
            return
        chunks, step = self.chunks, math.isqrt(len(self.chunks)) + 1
        groups = (chunks[first : first + step] for first in range(0, len(chunks), step))
        self.chunks = [chunk for group in groups for chunk in self._merged(group, rows_at_once)]

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            chunk.discard()
        self.chunks.clear()

    def _chunk_of(self, rows: pl.DataFrame) -> BufferedChunk:
        rows = rows.rechunk()
        if self._key and not rows[self._key].is_sorted():
            rows = sorted_by(rows, [self._key])
        pages = pages_of(rows, self._key)
        with self._lock:
            self._bytes += int(rows.estimated_size())
            path = self.folder / f"{next(self._numbers)}.arrow" if self._bytes > KEPT_BYTES else None
        if path is None:
            return BufferedChunk(rows, pages)
        self.folder.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            rows.write_ipc(file, compression="lz4", record_batch_size=_page_rows(rows))
        return BufferedChunk(path, pages)

    def _sizes(self, chunks: Sequence[BufferedChunk]) -> Counter[Any]:
        def count(chunk: BufferedChunk) -> dict[Any, int]:
            if self._key is None:
                return {"": chunk.pages[-1].stop}
            return key_sizes(chunk.scan().select(self._key).collect().to_series())

        sizes: Counter[Any] = Counter()
        for found in ordered_map(count, chunks):
            sizes.update(found)
        return sizes

    def _read(self, chunks: Sequence[BufferedChunk], keys: Sequence[Any]) -> pl.DataFrame:
        keys, found = sorted(keys), []
        wanted = pl.Series(keys).implode()
        for chunk in chunks:
            for start, stop in chunk.stretches(keys):
                rows = chunk.scan().slice(start, stop - start).collect()
                found.append(rows.filter(rows[self._key].is_in(wanted)) if self._key else rows)
        # Pages that only surround the keys must not add their columns.
        return pl.concat([rows for rows in found if rows.height], how="diagonal", rechunk=True)

    def _merged(self, chunks: Sequence[BufferedChunk], rows_at_once: int) -> Iterator[BufferedChunk]:
        groups = batches(dict(sorted(self._sizes(chunks).items())), rows_at_once)
        yield from ordered_map(lambda keys: self._chunk_of(self._read(chunks, keys)), groups)
        for chunk in chunks:
            chunk.discard()


def _most_overlapping(chunks: Sequence[BufferedChunk]) -> int:
    """The greatest number of chunks in whose range one key lies."""
    lowest = sorted(chunk.pages[0].lowest for chunk in chunks if chunk.pages)
    highest = sorted(chunk.pages[-1].highest for chunk in chunks if chunk.pages)
    return max((begun - bisect.bisect_left(highest, key) for begun, key in enumerate(lowest, 1)), default=0)
