"""Computes a costly branch of `where` on only the rows that take it."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.exact import Exact, Ratio
from trueup.formula.grains import Grain
from trueup.formula.graph import Evaluator, Grid, Node, SummaryOf, ValueType

FEWEST_ROWS = 20_000
"""With fewer rows than this, Python takes longer to select some than Polars takes to compute them all."""
LARGEST_SHARE = 0.7
"""If more of the rows take a branch, copying them out and back costs more than it saves."""


class SelectiveEvaluator(Evaluator):
    """An evaluator for results. One that explains them reads every node, and gains nothing by selecting."""

    def __init__(self, grid: Grid, keep: set[bytes] | None, summary_of: SummaryOf | None = None) -> None:
        super().__init__(grid, keep, summary_of)
        self._rows_selected: Counter[bytes] = Counter()

    def get_where(self, node: Node, needed: pl.Series) -> Any:
        rows = self.size(node.grain)
        if rows < FEWEST_ROWS or needed.len() < rows or not self._is_costly(node):
            return self.get(node)
        needed = exact.is_true(needed)
        if not 0 < needed.sum() <= LARGEST_SHARE * rows:
            return self.get(node)
        chosen = exact.true_rows(needed)
        value = _Selection(self, node.grain, needed).get(node)
        return _each_column(value, lambda data: data.new_from_index(0, rows).scatter(chosen, data))

    def has(self, node: Node) -> bool:
        """Whether a node's value is at hand."""
        return node.key in self._values

    def leaves_to_selection(self, node: Node, rows: int) -> bool:
        """Whether a selection of so many rows should compute a node itself.

        Once selections have computed as many rows of a shared node as it has, it is computed whole, for all of them.
        """
        if not node.is_row_wise or self.has(node):
            return False
        self._rows_selected[node.key] += rows
        return self._rows_selected[node.key] <= self.size(node.grain)

    def _is_costly(self, branch: Node) -> bool:
        """Whether a selection would have a costly node to compute."""
        pending, seen = [branch], set()
        while pending:
            node = pending.pop()
            if node.key not in seen and node.is_row_wise and node.grain == branch.grain and not self.has(node):
                if node.is_costly:
                    return True
                seen.add(node.key)
                pending += node.args
        return False


class _Selection(SelectiveEvaluator):
    """The `chosen` rows of one grain of an `outer` evaluator. Other grains have all their rows."""

    def __init__(self, outer: SelectiveEvaluator, grain: Grain, chosen: pl.Series) -> None:
        super().__init__(outer.grid, outer.keep)
        self._outer, self._grain, self._chosen, self._size = outer, grain, chosen, int(chosen.sum())

    def get(self, node: Node) -> Any:
        if node.grain != self._grain or node.kind is ValueType.CURVE:
            return self._outer.get(node)
        value = self._values.get(node.key)
        if value is None:
            if self._outer.leaves_to_selection(node, self._size):
                value = node.compute(self)
            else:
                value = _each_column(self._outer.get(node), lambda data: data.filter(self._chosen))
            if self.keep is None or node.key in self.keep:
                self._values[node.key] = value
        return value

    def has(self, node: Node) -> bool:
        return super().has(node) or self._outer.has(node)

    def size(self, grain: Grain) -> int:
        return self._size if grain == self._grain else self._outer.size(grain)

    def coarse_rows(self, fine: Grain, coarse: Grain) -> pl.Series:
        """For each chosen row, the row that holds it among all those of a grain, even if that is its own."""
        key = "up", fine, coarse
        if key not in self._indexes:
            self._indexes[key] = self._outer.coarse_rows(fine, coarse).filter(self._chosen)
        return self._indexes[key]


def _each_column(value: Any, move: Callable[[pl.Series], pl.Series]) -> Any:
    """A value with its rows moved. A column that stands for the same value in every row stays as it is."""
    if isinstance(value, Ratio):
        return Ratio(_each_column(value.top, move), _each_column(value.bottom, move))
    if isinstance(value, Exact):
        return attrs.evolve(value, data=move(value.data), measured=False) if value.data.len() > 1 else value
    return move(value) if value.len() > 1 else value
