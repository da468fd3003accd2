"""Carries a value from each period to the next: `scan` and `running_total`."""

import enum
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final, TypeAlias

import polars as pl

from trueup.errors import FormulaError
from trueup.formula import exact
from trueup.formula.grains import CONSTANT, DAY, ENTITY, MONTH, PERIODS, Grain, finest
from trueup.formula.graph import Evaluator, MissingValue, Node, Reads, RowRequest, ValueType, expand
from trueup.formula.operators import any_missing, take, where_true
from trueup.formula.stepping import Stepper
from trueup.formula.time_moves import Boundary
from trueup.formula.value import Operand, Value, broadcast, expect, node_of

MOST_ROWS_TRACED: Final = 2_000_000
"""Each row reads all before it. Where many are traced at once, each is followed back only as far as this allows."""


class _Run(enum.Enum):
    ACTIVITY = "run of activity"


ACTIVITY: Final = _Run.ACTIVITY
"""As the `reset` of a scan: it starts again after any time in which the entity has no period."""
Reset: TypeAlias = Grain | Value | _Run | None


class _Placeholder(Node):
    """Stands for the previous value while a scan's step is turned into a formula."""


class Previous(Node):
    """The value that `formula` had in the entity's period before, or a starting value where the scan begins.

    Its arguments are that value, then the inputs of the formula, and last perhaps a value whose changes reset it.
    `result` is the formula on this node, which is what the scan gives.
    """

    result: Node

    def __init__(self, formula: Node, previous: Node, start: Node, reset: Reset) -> None:
        grain, self._stepper, self.reset = formula.grain, Stepper(formula, previous), reset
        changes = Boundary(reset, "start") if isinstance(reset, Grain) else getattr(reset, "node", None)
        self._changes = changes and broadcast(changes, grain)
        args = [broadcast(start, grain), *self._stepper.inputs, *filter(None, [self._changes])]
        super().__init__(ValueType.NUMBER, grain, args, (formula.key, reset is ACTIVITY))

    def is_first(self, ev: Evaluator) -> pl.Series:
        """The rows in which it has the starting value."""
        entities, before = ev.coarse_rows(self.grain, ENTITY), exact.row_numbers(ev.size(self.grain)).clip(1) - 1
        first = entities.ne_missing(entities.shift(1))
        if self.reset is ACTIVITY:
            return first | (ev.grid.starts(self.grain) != ev.grid.ends(self.grain)[before])
        if self._changes is None:
            return first
        now = ev.get(self._changes)
        then = take(now, before)
        return first | (now != then if isinstance(now, pl.Series) else exact.compare("≠", now, then))

    def compute(self, ev: Evaluator) -> Any:
        inputs = [_each_row(ev, node) for node in self._stepper.inputs]
        return exact.from_pairs(
            list(self._stepper.previous_values(self.is_first(ev), _each_row(ev, self.args[0]), inputs))
        )

    def _first_rows(self, ev: Evaluator) -> pl.Series:
        """For each row, the one in which its scan began."""
        begins = exact.is_true(self.is_first(ev))
        return exact.true_rows(begins)[begins.cum_sum() - 1]

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        """A value that is missing reads only the row in which it went missing."""
        first, missing = self._first_rows(ev), ev.missing(self)
        last_known = exact.row_numbers(first.len()).zip_with(~missing, first).cum_max()
        lost = where_true(missing, request)
        lost = lost.with_columns(row=last_known[lost["row"]])
        known = where_true(~missing, request)
        known = known.group_by("tag", first=first[known["row"]], maintain_order=True).agg(pl.col("row").max())
        most = MOST_ROWS_TRACED // max(known.height, 1) + 1
        of, rows = expand(
            known.select(pl.max_horizontal("first", pl.col("row").clip(most) - most)).to_series(), known["row"]
        )
        earlier = pl.concat([lost, pl.DataFrame({"tag": known["tag"][of], "row": rows})])
        yield self.args[0], request.with_columns(row=first[request["row"]])
        yield from ((node, earlier) for node in self._stepper.inputs)
        if self._changes:
            yield (
                self._changes,
                pl.concat([request, lost, lost.with_columns(pl.col("row") + 1)]).filter(pl.col("row") < first.len()),
            )

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        """A value can go missing with all its inputs there, as by a division by zero."""
        has_cause = any_missing(ev, self.args).cum_sum()
        first, rows = self._first_rows(ev)[request["row"]], request["row"]
        unexplained = (has_cause[rows] == has_cause[first]) & ~any_missing(ev, self.args)[first]
        cause = f"it is carried on from an earlier {self.grain.name}, in which it could not be computed"
        yield MissingValue(
            request.filter(unexplained).with_columns(cause=pl.lit(cause)), "Settle the first such period to see why."
        )


def _each_row(ev: Evaluator, node: Node) -> Iterable[Any]:
    value = ev.get(node)
    values = value.to_list() if isinstance(value, pl.Series) else exact.as_pairs(value)
    return itertools.repeat(values[0]) if len(values) == 1 else values


def scan(step: Callable[[Value], Operand], *, start: Operand = 0, reset: Reset = None) -> Value:
    """A value that each period works out from the one before: `scan(lambda previous: minimum(previous + mwh, 40))`.

    In an entity's first period, `previous` is `start`. It is so again at each `reset`: every `DAY`, `MONTH` or run of
    `ACTIVITY`, or whenever some value changes, such as `year()`. Once missing, a value stays so until a reset.
    """
    name, first = getattr(step, "__qualname__", ""), node_of(start)
    grain = finest(first.grain, node_of(step(Value(_Placeholder(ValueType.NUMBER, CONSTANT, detail=name)))).grain)
    if grain not in PERIODS:
        raise FormulaError(f"a scan goes by interval, hour, day or month, but its step gives a value per {grain.name}")
    if not isinstance(reset, Value) and reset not in (None, ACTIVITY, DAY, MONTH):
        raise FormulaError("a scan's reset is DAY, MONTH, ACTIVITY or a value")
    if isinstance(reset, Grain | Value) and not grain.within(reset if isinstance(reset, Grain) else reset.node.grain):
        raise FormulaError(f"a scan by {grain.name} cannot be reset more often than each {grain.name}")
    placeholder = _Placeholder(ValueType.NUMBER, grain, detail=name)
    formula = node_of(step(Value(placeholder)))
    expect("a scan", [first, formula], ValueType.NUMBER)
    if first.has_quotient:
        raise FormulaError("a scan cannot start from an unrounded quotient. Round it first")
    previous = Previous(formula, placeholder, first, reset)
    previous.result = node_of(step(Value(previous)))
    return Value(previous.result)


def running_total(value: Value, *, reset: Reset = None) -> Value:
    """The sum of a value over the periods so far, this one included. `reset` is as for `scan`."""
    return scan(lambda previous: previous + value, reset=reset)
