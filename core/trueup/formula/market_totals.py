"""The nodes whose value depends on other entities: a total over them, and a total of other settlements' lines.

A partition has only some entities. So the engine first gathers such a node's `terms` from all the partitions, and has
the node `summarise` them by period and group. A partition then finds its own rows in that summary.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Final, cast

import polars as pl

from trueup.errors import FormulaError
from trueup.formula import exact
from trueup.formula.exact import Exact
from trueup.formula.grains import DAY, ENTITY, HOUR, MONTH, Grain
from trueup.formula.graph import MEND_THAT_GAP, Evaluator, MissingValue, Node, RowRequest, ValueType
from trueup.formula.value import Value, expect, node_of

EVERY_GROUP: Final = "\0"
"""A summary's row for this group holds for a group that has none, and overrides them all if it has a cause."""
SUMMARY: Final = pl.Schema(
    {
        "start": pl.Int64,
        "group": pl.String,
        "units": pl.Int128,
        "scale": pl.Int128,
        "cause": pl.String,
        "lacks_input": pl.Boolean,
    }
)
"""A number, `units / scale`, for each period and group, or else the cause of its being missing."""


class MarketNode(Node):
    """`by` names the attributes that the entities of one group share. With none, they are all one group."""

    def __init__(self, grain: Grain, args: Sequence[Node], by: str | Sequence[str], detail: object = None) -> None:
        if grain not in (HOUR, DAY, MONTH):
            raise FormulaError(f"entities are added up by hour, day or month, but this is a value per {grain.name}")
        self.by = (by,) if isinstance(by, str) else tuple(by)
        super().__init__(ValueType.NUMBER, grain, args, (self.by, detail))

    @property
    def terms(self) -> Sequence[Node]:
        """What is gathered from every entity."""
        return ()

    def summarise(self, rows: pl.DataFrame) -> pl.DataFrame:
        """From all the rows of some periods, which have the columns of `SUMMARY`, the summary of those periods."""
        rows = rows.sort("start", "group", "lacks_input", "cause", nulls_last=True)
        firsts = first_rows(rows)
        sums = exact.sums(numbers_in(rows), rows.height, pl.concat([firsts, exact.one_row(rows.height, pl.UInt32)]))
        return rows[firsts].select(SUMMARY.names()).with_columns(**as_columns(sums, firsts.len()))

    def own_summary(self, ev: Evaluator) -> pl.DataFrame:
        """The summary's row for each of the node's own."""
        if self.key not in ev.summaries:
            summary = ev.summary_of(self).with_row_index()
            groups = groups_of(ev.grid.entities, self.by)[ev.coarse_rows(self.grain, ENTITY)]
            sought = pl.DataFrame({"start": ev.grid.starts(self.grain), "group": groups})
            own, general = (
                rows.join(summary, on=["start", "group"], how="left", maintain_order="left")
                for rows in (sought, sought.with_columns(group=pl.lit(EVERY_GROUP)))
            )
            is_general = general["cause"].is_not_null() | own["index"].is_null()
            ev.summaries[self.key] = summary[general["index"].zip_with(is_general, own["index"])]
        return ev.summaries[self.key]

    def compute(self, ev: Evaluator) -> Any:
        return numbers_in(self.own_summary(ev))

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        found = request.with_columns(self.own_summary(ev)[request["row"]].select("cause", "lacks_input"))
        for lacks_input in (False, True):
            rows = found.filter(lacks_input=lacks_input)
            yield MissingValue(rows, MEND_THAT_GAP, lacks_input=lacks_input, is_shared=True)


class MarketTotal(MarketNode):
    """The sum of its argument over the entities of a group."""

    @property
    def terms(self) -> Sequence[Node]:
        return self.args


class LinesTotal(MarketNode):
    """The sum of some settlements' lines. Its argument, if it has one, is the parameter that names them."""

    def __init__(self, name: str, settlements: Sequence[str], per: Grain, by: Sequence[str], *args: Node) -> None:
        super().__init__(per, args, by, tuple(settlements))
        self.name, self.settlements = name, tuple(settlements)


def market_total(value: Value, *, by: str | Sequence[str] = ()) -> Value:
    """The sum over all the entities that have the hour, day or month. It is missing if any one's value is.

    With `by`, such as `"participant"` or `"zone"`, it is the sum over those that have the same as this entity.
    """
    node = node_of(value)
    expect("market_total", [node], ValueType.NUMBER)
    if node.has_quotient:
        raise FormulaError("market_total cannot take an unrounded quotient. Round it first, or divide afterwards")
    return Value(MarketTotal(node.grain, [node], by))


def groups_of(entities: pl.DataFrame, by: Sequence[str]) -> pl.Series:
    """Each entity's group. One with a blank might be in any."""
    group = pl.concat_str(by, separator="\x1f").fill_null(EVERY_GROUP) if by else pl.lit("")
    return entities.with_columns(_group=group)["_group"]


def first_rows(rows: pl.DataFrame) -> pl.Series:
    """Among sorted rows, the number of the first of each period and group."""
    differs = (pl.col(name).ne_missing(pl.col(name).shift(1)) for name in ("start", "group"))
    return exact.true_rows(rows.select(pl.any_horizontal(differs)).to_series()).alias("")


def as_columns(numbers: Exact, rows: int) -> dict[str, pl.Series]:
    """The `units` and `scale` of some numbers. Each row has its own scale, as partitions differ in theirs."""
    scale = exact.one_row(numbers.scale, pl.Int128).new_from_index(0, rows)
    return {"units": exact.full_length(numbers.data.cast(pl.Int128), rows), "scale": scale}


def numbers_in(rows: pl.DataFrame) -> Exact:
    """The reverse of `as_columns`."""
    scales = rows["scale"].drop_nulls().unique().to_list()
    numbers = exact.from_scaled(rows["units"], 1)
    scale = math.lcm(*scales)
    if len(scales) > 1:
        numbers = cast(
            Exact, exact.multiply(numbers, exact.from_scaled(exact.one_row(scale, pl.Int128) // rows["scale"], 1))
        )
    return Exact(numbers.data, scale, numbers.bound)
