"""The `Sheet` interface, a grid of cells from any kind of input, and its implementation for Parquet and frames."""

import functools
import hashlib
import io
from collections.abc import Callable, Iterator
from typing import Any, Protocol, cast

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import File
from trueup.schema import limits
from trueup.schema.table import LINE

BLOCK_ROWS = 200_000
BYTES_PER_ROW = 40
BLOCK_CELLS = 2**22
"""The most cells in a block. A blank one takes a byte or less in a file, but 16 once it is parsed."""
BYTES_PER_CELL = 3


@attrs.frozen
class Header:
    """A row that may be the sheet's header. `next_row` is the text of the row below, in a text file."""

    cells: tuple[str, ...]
    line: int
    separator: str = ","
    lines_long: int = 1
    next_row: str = ""
    dates_from_1904: bool = False
    """The sheet is in a workbook whose serial numbers count days from 1904."""
    is_template: bool = False
    """`trueup template` wrote it, so with no rows below it, it does not say that there are none."""


@attrs.frozen
class Block:
    """Rows below the header, not yet parsed. `parse` gives columns `0`, `1` and on, and each row's `_line`.

    `size` is their bytes, and at least `BYTES_PER_CELL` for each cell, so that wide and sparse rows count in full.
    `parse` is told how many leading cells a row cannot do without.
    """

    size: int
    parse: Callable[[Diagnostics, int], pl.DataFrame]


class Sheet(Protocol):
    """`label` names it in messages, and `names` may say which table it holds. `headers` yields each candidate row."""

    @property
    def label(self) -> str: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    def headers(self) -> Iterator[Header]: ...
    def blocks(self, header: Header) -> Iterator[Block]: ...
    def sha256(self) -> str: ...


def check_width(columns: int, label: str) -> None:
    """Refuse a sheet with too many columns."""
    if columns > limits.COLUMNS:
        cause = f"has {columns:,} columns, over the limit of {limits.COLUMNS:,}"
        raise InputError(Problem(cause, "Remove the columns that are not needed.", label))


def most_rows(header: Header) -> int:
    """How many rows as wide as a header fit a block."""
    return max(BLOCK_CELLS // max(len(header.cells), 1), 1)


def numbered(rows: pl.DataFrame, first_line: int) -> pl.DataFrame:
    """Name the columns `0`, `1` and on, and add `_line`, as `Block.parse` must."""
    renamed = rows.rename({name: str(position) for position, name in enumerate(rows.columns)})
    return renamed.with_row_index(LINE, offset=first_line)


@attrs.frozen
class TypedSheet:
    """A Parquet file or a frame. Its rows are numbered from 1."""

    label: str
    names: tuple[str, ...]
    rows: pl.LazyFrame
    sha256: Callable[[], str]

    def headers(self) -> Iterator[Header]:
        columns = self.rows.collect_schema().names()
        check_width(len(columns), self.label)
        yield Header(tuple(columns), 0)

    def blocks(self, header: Header) -> Iterator[Block]:
        total: int = self.rows.select(pl.len()).collect().item()
        most = min(BLOCK_ROWS, most_rows(header))
        row_size = max(BYTES_PER_ROW, len(header.cells) * BYTES_PER_CELL)
        for first in range(0, total, most):
            yield Block(min(total - first, most) * row_size, functools.partial(self._parse, first, most))

    def _parse(self, first: int, length: int, diagnostics: Diagnostics, needed: int) -> pl.DataFrame:
        try:
            return numbered(self.rows.slice(first, length).collect(), first + 1)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise _not_parquet(self.label, error) from None


def _not_parquet(label: str, error: BaseException) -> InputError:
    cause = f"is not a whole Parquet file ({str(error).splitlines()[0]})"
    return InputError(Problem(cause, "Write or copy the file again.", label))


def parquet_sheet(file: File) -> TypedSheet:
    """The one sheet of a Parquet file."""

    def digest() -> str:
        with file.open() as stream:
            return hashlib.file_digest(cast(io.BufferedIOBase, stream), "sha256").hexdigest()

    file.open().close()  # if it is locked, this gives the error with the right cure, which Polars would not
    try:
        rows = pl.scan_parquet(file.path, glob=False) if file.path else pl.scan_parquet(io.BytesIO(file.read_whole()))
        rows.collect_schema()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise _not_parquet(file.label, error) from None
    return TypedSheet(file.label, (file.stem,), rows, digest)


def frame_sheet(frame: Any, name: str) -> TypedSheet:
    """A Polars or pandas frame as a sheet; `name` is the table that the caller says it holds, if any."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    rows = frame if isinstance(frame, pl.DataFrame) else _from_pandas(frame)

    def digest() -> str:
        plain = rows.select(pl.exclude(pl.Object))
        return hashlib.sha256(plain.write_ndjson().encode()).hexdigest()

    return TypedSheet(f"<frame {name}>" if name else "<frame>", (name,), rows.lazy(), digest)


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Each cell as text, so that pyarrow is not needed and a column may mix types. NaN is pandas' blank."""
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        cure = "Give a path, or a Polars or pandas DataFrame."
        raise InputError(Problem(f"an input of type {type(frame).__name__} cannot be read", cure))
    if any(frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name, cells in frame.items():
        values = cells.to_numpy() if cells.dtype.kind == "f" else cells
        texts = [None if blank else str(value) for value, blank in zip(values, cells.isna(), strict=True)]
        columns.append(pl.Series(str(name), texts, dtype=pl.String))
    return pl.DataFrame(columns)
