"""The graph of a formula: `Node`, the `Grid` of rows that it runs on, and the `Evaluator` that computes it."""

from __future__ import annotations

import enum
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Final, Protocol, TypeAlias, cast

import attrs
import polars as pl

from trueup.errors import FormulaError
from trueup.formula import exact
from trueup.formula.exact import FALSE, Exact, Number, Ratio
from trueup.formula.grains import CONSTANT, ENTITY, Binding, Grain
from trueup.schema.calendar import HOUR as HOUR_SECONDS
from trueup.schema.table import Table

TIME_SPAN: Final = 2**33
"""More than any instant, so that `entity × TIME_SPAN + instant` sorts by entity and then by time."""

MEND_THAT_GAP: Final = "Mend that gap."
"""The fix for a value that is missing only because another entity's is."""

Scalar: TypeAlias = Fraction | bool | str | None
RowRequest: TypeAlias = pl.DataFrame
"""Row numbers of a node (`row`) that are being traced, each with the `tag` of the ledger line that needs it."""
Reads: TypeAlias = "Iterator[tuple[Node, RowRequest]]"
FlaggedReads: TypeAlias = "Iterator[tuple[Node, pl.Series]]"
SummaryOf: TypeAlias = Callable[[Any], pl.DataFrame]
"""Gives what a `MarketNode` needs of the entities that are not on the grid."""


class ValueType(enum.Enum):
    NUMBER = "number"
    INSTANT = "time"
    FLAG = "condition"
    TEXT = "text"
    CURVE = "curve"

    def zero(self) -> Any:
        """This type's zero, false or empty text. It also stands in for a value that has no rows."""
        return {ValueType.FLAG: FALSE, ValueType.TEXT: pl.Series([""])}.get(self, exact.ZERO)


@attrs.frozen
class MissingValue:
    """Why some requested rows are missing.

    `rows` has their `tag` and `cause`, and perhaps the `_source` and `_line` of an input row. `lacks_input` means that
    the inputs are at fault; otherwise the lines are only listed as not settled. A cause that `is_shared` by many
    entities is named once, without them.
    """

    rows: pl.DataFrame
    fix: str
    table: str = ""
    column: str = ""
    lacks_input: bool = True
    is_shared: bool = False


class Node:
    """One operation in a formula. Nodes with the same structure have the same `key`, and are computed once.

    `has_quotient` marks a value that holds a division by a column, and has not been rounded since.
    `is_row_wise` says that `compute` takes each row from the same row of its arguments, or from a coarser row that
    holds it, so it can run on any choice of rows. `is_costly` says that this is worth the copying.
    """

    choices: tuple[str, ...] = ()
    is_row_wise = False
    is_costly = False

    def __init__(self, kind: ValueType, grain: Grain, args: Sequence[Node] = (), detail: object = None) -> None:
        self.kind, self.grain, self.args = kind, grain, tuple(args)
        self.has_quotient: bool = kind is ValueType.NUMBER and any(arg.has_quotient for arg in args)
        identity = f"{type(self).__name__} {kind.name} {grain.identity} {detail!r}".encode()
        self.key: bytes = hashlib.blake2b(identity + b"".join(arg.key for arg in args), digest_size=16).digest()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.key == other.key

    def compute(self, ev: Evaluator) -> Any:
        """The value of every row: a `Number` for numbers and times, a Series for conditions and texts."""
        raise NotImplementedError

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        """Each argument, with the rows of it that the requested rows depend on."""
        return ((arg, request) for arg in self.args)

    def reads_flagged(self, ev: Evaluator, rows: pl.Series) -> FlaggedReads:
        """As `reads`, with a flag for each row in place of its number. A node overrides it only to be faster."""
        if type(self).reads is Node.reads:
            yield from ((arg, rows) for arg in self.args)
            return
        request = request_rows(exact.true_rows(rows))
        for arg, read in self.reads(ev, request):
            if read.height:
                is_same = read is request or arg.grain is CONSTANT
                yield arg, rows if is_same else flagged(read["row"], ev.size(arg.grain))

    def find_missing(self, ev: Evaluator) -> pl.Series:
        """Which rows are missing. A node that can tell from its arguments need not be computed for this."""
        return _missing_rows(ev.get(self))

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        """The reasons for missing rows that arise in this node itself, other than a table row that is absent."""
        return iter(())


@attrs.frozen(cache_hash=True)
class WindowGrain(Grain):
    """For each row of the parent, the periods of `over` that begin from `begin` and before `end`."""

    over: Grain
    begin: Node = attrs.field(repr=False)
    end: Node = attrs.field(repr=False)

    @property
    def identity(self) -> str:
        return f"{self.name} {self.begin.key.hex()} {self.end.key.hex()}"


@attrs.frozen
class LookupRows:
    """A table's `rows`, and the `index` of the one that each row of a grain matches, which is null for no match.

    `index` is None if the two correspond one to one.
    """

    rows: pl.DataFrame
    index: pl.Series | None


class Grid(Protocol):
    """The rows that formulas run on: some entities, their periods in order, and the table rows that each finds."""

    name: str
    entities: pl.DataFrame
    """Each one's attributes, among them the column `name`."""

    def size(self, grain: Grain) -> int: ...
    def parents(self, grain: Grain) -> pl.Series: ...
    def starts(self, grain: Grain) -> pl.Series: ...
    def ends(self, grain: Grain) -> pl.Series: ...
    def interval_positions(self) -> pl.Series: ...
    def clock_ends(self) -> pl.Series: ...
    def has(self, table: Table) -> bool: ...
    def is_complete(self, table: Table) -> bool: ...
    def find(self, binding: Binding) -> LookupRows: ...


def shared_nodes(roots: Iterable[Node]) -> set[bytes]:
    """The keys of the nodes that are used more than once, whose values are worth caching."""
    uses: Counter[bytes] = Counter()
    pending = list(roots)
    while pending:
        node = pending.pop()
        uses[node.key] += 1
        if uses[node.key] == 1:
            pending += node.args
    return {key for key, count in uses.items() if count > 1}


class Evaluator:
    """Computes nodes on a grid. It caches the values of the nodes in `keep`, or of all nodes if that is None.

    Conditions, and which rows of each node are missing, take a bit for each row and are always kept. With them a
    missing line is traced to its cause without computing it again.
    """

    def __init__(self, grid: Grid, keep: set[bytes] | None = None, summary_of: SummaryOf | None = None) -> None:
        self.grid = grid
        self.keep = keep
        self.summary_of = summary_of or _no_other_entities
        self.summaries: dict[bytes, pl.DataFrame] = {}
        self._values: dict[bytes, Any] = {}
        self._missing: dict[bytes, pl.Series] = {}
        self._indexes: dict[tuple[object, ...], pl.Series] = {}

    def get(self, node: Node) -> Any:
        value = self._values.get(node.key)
        if value is None:
            value = node.compute(self) if self.size(node.grain) else node.kind.zero()
            if self.keep is None or node.key in self.keep or node.kind is ValueType.FLAG:
                self._values[node.key] = value
            if self.keep is not None and node.kind is not ValueType.FLAG:
                self._missing[node.key] = _missing_rows(value)
        return value

    def get_where(self, node: Node, needed: pl.Series) -> Any:
        """A value that is right in the rows where `needed` is true, and may be anything in the others."""
        return self.get(node)

    def forget(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            self._values.pop(key, None)

    def number(self, node: Node) -> Number:
        return cast(Number, self.get(node))

    def exact(self, node: Node) -> Exact:
        return cast(Exact, self.get(node))

    def column(self, node: Node) -> pl.Series:
        """A flag or a text for every row."""
        return exact.full_length(self.get(node), self.size(node.grain))

    def seconds(self, node: Node, *, up: bool = False) -> pl.Series:
        """An instant for every row, in whole seconds."""
        key = "seconds", node.key, up
        if key not in self._indexes:
            seconds = exact.whole_units(self.exact(node), HOUR_SECONDS, up=up).clip(0, TIME_SPAN - 1)
            self._indexes[key] = exact.full_length(seconds, self.size(node.grain))
        return self._indexes[key]

    def missing(self, node: Node) -> pl.Series:
        """Which rows of a node are missing."""
        if node.key not in self._missing:
            is_at_hand = node.key in self._values or not self.size(node.grain)
            self._missing[node.key] = _missing_rows(self.get(node)) if is_at_hand else node.find_missing(self)
        return exact.full_length(self._missing[node.key], self.size(node.grain))

    def at(self, node: Node, row: int) -> Scalar:
        """One row's value."""
        value = self.get(node)
        if isinstance(value, Exact | Ratio):
            return exact.value_at(value, row)
        scalar: Scalar = value[row if value.len() > 1 else 0]
        return scalar

    def size(self, grain: Grain) -> int:
        if grain is CONSTANT:
            return 1
        return self._window(grain)[0].len() if isinstance(grain, WindowGrain) else self.grid.size(grain)

    def coarse_rows(self, fine: Grain, coarse: Grain) -> pl.Series:
        """For each row of a grain, the row that holds it in a coarser one."""
        key = "up", fine, coarse
        if key not in self._indexes:
            if fine == coarse or fine.parent is None:
                index = exact.row_numbers(self.size(fine))
            else:
                index = self._window(fine)[0] if isinstance(fine, WindowGrain) else self.grid.parents(fine)
                index = index if fine.parent == coarse else self.coarse_rows(fine.parent, coarse)[index]
            self._indexes[key] = index
        return self._indexes[key]

    def edges(self, fine: Grain, coarse: Grain) -> pl.Series:
        """The offset at which each coarse row's fine rows begin, followed by the number of fine rows."""
        key = "edges", fine, coarse
        if key not in self._indexes:
            self._indexes[key] = edges_of(self.coarse_rows(fine, coarse), self.size(coarse))
        return self._indexes[key]

    def time_keys(self, grain: Grain, seconds: pl.Series) -> pl.Series:
        """Instants, one for each row of a grain, as keys that sort by entity and then by time."""
        return exact.recast(self.coarse_rows(grain, ENTITY), pl.Int64) * TIME_SPAN + seconds

    def start_keys(self, period: Grain) -> pl.Series:
        """The `time_keys` of the periods' starts."""
        key = "keys", period
        if key not in self._indexes:
            self._indexes[key] = self.time_keys(period, self.grid.starts(period))
        return self._indexes[key]

    def locate(self, period: Grain, when: Node) -> pl.Series:
        """For each row of an instant, the entity's period that holds it; null if it has none then."""
        key = "located", period, when.key
        if key not in self._indexes:
            self._indexes[key] = self._locate(period, self.time_keys(when.grain, self.seconds(when)))
        return self._indexes[key]

    def _locate(self, period: Grain, moments: pl.Series) -> pl.Series:
        if not self.size(period):
            return pl.Series(dtype=pl.UInt32).clear(moments.len())
        after = self.start_keys(period).search_sorted(moments.fill_null(-1), side="right")
        index = after.clip(1) - 1
        lengths = self.grid.ends(period)[index] - self.grid.starts(period)[index]
        inside = (after > 0) & (moments < self.start_keys(period)[index] + lengths)
        return index.zip_with(inside, exact.null_like(index))

    def window_periods(self, window: WindowGrain) -> pl.Series:
        """For each row of a window, the row of the period that it covers."""
        return self._window(window)[1]

    def _window(self, window: WindowGrain) -> tuple[pl.Series, pl.Series]:
        """For each row of a window, its row in the parent grain and the row of the period that it covers."""
        if ("owners", window) not in self._indexes:
            owner = window.begin.grain
            begin, end = (self.time_keys(owner, self.seconds(edge, up=True)) for edge in (window.begin, window.end))
            known, starts = begin.is_not_null() & end.is_not_null(), self.start_keys(window.over)
            first, last = (starts.search_sorted(edge.zip_with(known, pl.Series([0]))) for edge in (begin, end))
            self._indexes["owners", window], self._indexes["seen", window] = expand(first, last)
        return self._indexes["owners", window], self._indexes["seen", window]


def _no_other_entities(node: Node) -> pl.DataFrame:
    raise FormulaError("other entities and their lines cannot be seen from here")


def _missing_rows(value: Any) -> pl.Series:
    if isinstance(value, pl.Series):
        return ~exact.is_known(value)
    return exact.missing(value) if isinstance(value, Exact | Ratio) else cast(pl.Series, value.is_null())


def request_rows(rows: pl.Series | list[int]) -> RowRequest:
    """A request for some rows, each tagged with its own number, so that what is found can be traced back to it."""
    return pl.DataFrame({"tag": rows, "row": rows}, schema={"tag": pl.UInt32, "row": pl.UInt32})


def flagged(rows: pl.Series, size: int) -> pl.Series:
    """A flag for each of `size` rows, true in those with these numbers."""
    return pl.zeros(size, dtype=pl.UInt8, eager=True).scatter(rows, 1).cast(pl.Boolean)


def instants_of(keys: pl.Series) -> pl.Series:
    """The instant in each key. `TIME_SPAN` is a power of two, so this needs no division."""
    return keys & exact.one_row(TIME_SPAN - 1, pl.Int64)


def edges_of(parents: pl.Series, count: int) -> pl.Series:
    """`Evaluator.edges`, from each fine row's parent, in order."""
    return parents.search_sorted(exact.row_numbers(count + 1))


def expand(first: pl.Series, last: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Unroll the range `first <= n < last` of each row into two columns: the row, and `n`."""
    ranges = pl.DataFrame({"first": first, "last": last}).with_row_index("row").filter(pl.col("first") < pl.col("last"))
    pairs = ranges.select("row", pl.int_ranges("first", "last", dtype=pl.UInt32).alias("n")).explode("n")
    return pairs["row"], pairs["n"]
