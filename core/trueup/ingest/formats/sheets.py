"""The `Sheet` interface, a grid of cells from any kind of input, and its implementation for Parquet and frames."""

import contextlib
import functools
import hashlib
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final, Protocol, cast

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.formats.files import File
from trueup.ingest.units import Place
from trueup.schema import limits
from trueup.schema.table import LINE

BLOCK_BYTES = 24 * 2**20
BLOCK_CELLS = 2**22
"""The most cells in a block. A blank one takes a byte or less in a file, but 16 once it is parsed."""
BLOCK_ROWS = 300_000
MISFIT: Final = "_misfit"
"""An extra column of a text file's rows: how many cells a row has, where that is not as many as it should."""


@attrs.frozen
class Header:
    """A row that may be the sheet's header, and what else holds for all the rows below it."""

    cells: tuple[str, ...]
    line: int
    separator: str = ","
    lines_long: int = 1
    next_row: str = ""
    """The text of the row below, in a text file."""
    titles: str = ""
    """The text of the rows above."""
    units: Mapping[int, Sequence[tuple[Place, str]]] = attrs.Factory(dict)
    """What else may give a column's unit, by its position: the cells beside its values, or their format."""
    dates_from_1904: bool = False
    is_template: bool = False
    """`trueup template` wrote it, so with no rows below it, it does not say that there are none."""
    used: int = 0
    """How many leading cells it takes to reach every column that is read."""
    required: int = 0
    """How many it takes to reach every column that cannot be blank."""


@attrs.frozen
class Block:
    """Rows below the header, not yet parsed. `parse` gives columns `0`, `1` and on, and each row's `_line`.

    `share` is how much of a whole block's memory they take.
    """

    share: float
    parse: Callable[[], pl.DataFrame]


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
    return min(BLOCK_ROWS, max(BLOCK_CELLS // max(len(header.cells), 1), 1))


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
        total, most = self.rows.select(pl.len()).collect().item(), most_rows(header)
        for first in range(0, total, most):
            yield Block(min(total - first, most) / most, functools.partial(self._parse, first, most))

    def _parse(self, first: int, length: int) -> pl.DataFrame:
        with _as_parquet(self.label):
            rows = self.rows.slice(first, length).collect()
        rows.columns = list(map(str, range(rows.width)))
        return rows.with_row_index(LINE, offset=first + 1)


@contextlib.contextmanager
def _as_parquet(label: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = f"is not a whole Parquet file ({str(error).splitlines()[0]})"
        raise InputError(Problem(cause, "Write or copy the file again.", label)) from None


def parquet_sheet(file: File) -> TypedSheet:
    """The one sheet of a Parquet file."""

    def digest() -> str:
        with file.open() as stream:
            return hashlib.file_digest(cast(io.BufferedIOBase, stream), "sha256").hexdigest()

    file.open().close()  # if it is locked, this gives the error with the right fix, which Polars would not
    with _as_parquet(file.label):
        rows = pl.scan_parquet(file.path or io.BytesIO(file.read_whole()), glob=False)
        rows.collect_schema()
    return TypedSheet(file.label, (file.stem,), rows, digest)


def frame_sheet(frame: Any, name: str) -> TypedSheet:
    """A Polars or pandas frame as a sheet; `name` is the table that the caller says it holds, if any."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    rows = frame if isinstance(frame, pl.DataFrame) else _from_pandas(frame)

    def digest() -> str:
        return hashlib.sha256(rows.select(pl.exclude(pl.Object)).write_ndjson().encode()).hexdigest()

    return TypedSheet(f"<frame {name}>" if name else "<frame>", (name,), rows.lazy(), digest)


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Each cell as text, so that pyarrow is not needed and a column may mix types. NaN is pandas' blank."""
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        fix = "Give a path, or a Polars or pandas DataFrame."
        raise InputError(Problem(f"an input of type {type(frame).__name__} cannot be read", fix))
    if any(frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name, cells in frame.items():
        values = cells.to_numpy() if cells.dtype.kind == "f" else cells
        texts = [None if blank else str(value) for value, blank in zip(values, cells.isna(), strict=True)]
        columns.append(pl.Series(str(name), texts, dtype=pl.String))
    return pl.DataFrame(columns)
