"""Holds rows that are sorted by a key as pages, in memory or on disk, so that a few keys' rows can be read alone."""

import bisect
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

PAGE_CELLS = 100_000


@attrs.frozen
class Page:
    """The least that is read at once, with its lowest and highest keys. `read` takes some columns, or None for all."""

    lowest: Any
    highest: Any
    read: Callable[[list[str] | None], pl.DataFrame]


@attrs.frozen
class BufferedChunk:
    """Rows that are sorted by key. Only its pages are indexed, so it is small however many keys there are."""

    pages: Sequence[Page]
    path: Path | None = None

    def read(self, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.concat([page.read(columns) for page in self.pages])

    def pages_with(self, keys: Sequence[Any]) -> list[Page]:
        """The pages that may have some of these sorted keys."""
        return [
            page
            for page in self.pages
            if bisect.bisect_left(keys, page.lowest) < bisect.bisect_right(keys, page.highest)
        ]

    def discard(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)


def chunk_in_memory(rows: pl.DataFrame, key: str | None) -> BufferedChunk:
    cut = _cut(rows, PAGE_CELLS / rows.width)
    return BufferedChunk([Page(*_range_of(some, key), functools.partial(_selected, some)) for some in cut])


def spill_chunk(rows: pl.DataFrame, key: str | None, path: Path) -> BufferedChunk:
    """Write each page as an Arrow stream of its own, which is several times quicker to read than a slice of a scan."""
    pages = []
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for some in _cut(rows, PAGE_CELLS / rows.width):
            offset = file.tell()
            size = file.write(some.write_ipc_stream(None).getbuffer())
            pages.append(Page(*_range_of(some, key), functools.partial(_read_stream, path, offset, size)))
    return BufferedChunk(pages, path)


def parquet_pages(rows: pl.DataFrame, key: str, path: Path, row_group: int) -> list[Page]:
    """The pages of rows that are already written as Parquet."""
    return [
        Page(*_range_of(some, key), functools.partial(_read_parquet, path, number * row_group, some.height))
        for number, some in enumerate(_cut(rows, row_group))
    ]


def _cut(rows: pl.DataFrame, height: float) -> Iterator[pl.DataFrame]:
    return rows.iter_slices(math.ceil(height))


def _range_of(rows: pl.DataFrame, key: str | None) -> tuple[Any, Any]:
    return (rows[key][0], rows[key][-1]) if key else ("", "")


def _selected(rows: pl.DataFrame, columns: list[str] | None) -> pl.DataFrame:
    return rows[columns] if columns else rows


def _read_stream(path: Path, offset: int, size: int, columns: list[str] | None) -> pl.DataFrame:
    with path.open("rb") as file:
        file.seek(offset)
        return pl.read_ipc_stream(file.read(size), columns=columns)


def _read_parquet(path: Path, first: int, height: int, columns: list[str] | None) -> pl.DataFrame:
    return pl.scan_parquet(path, glob=False).slice(first, height).select(columns or pl.all()).collect()
