"""What can be asked of some ledger lines, whether they are one run's or several months'."""

import abc
from collections.abc import Iterator, Sequence
from typing import Unpack, get_args

import polars as pl

from trueup.errors import InputError, Problem, nearest
from trueup.registry.registry import Registry
from trueup.runs.details import readable
from trueup.runs.ledger import ROW_GROUP, By, in_eastern, summed
from trueup.runs.line_filter import LineFilter, condition, names_chosen
from trueup.runs.manifest import Manifest


class Ledger(abc.ABC):
    @property
    @abc.abstractmethod
    def manifests(self) -> Sequence[Manifest]: ...

    @property
    @abc.abstractmethod
    def registry(self) -> Registry: ...

    @abc.abstractmethod
    def scan(self) -> pl.LazyFrame: ...

    @abc.abstractmethod
    def scan_details(self) -> pl.LazyFrame: ...

    def totals(self, by: By = "total", *, detail: bool = False, **chosen: Unpack[LineFilter]) -> pl.DataFrame:
        """The ledger by `line`, or summed by `day`, `month` or in `total`, for each participant, entity and settlement.

        With `detail` it has `quantity`, `price`, `energy`, `loss` and `congestion`, and the lines of zero that have a
        quantity. `start`, `end`, `participant`, `entity` and `settlement` choose lines.
        """
        if by not in get_args(By):
            raise InputError(Problem(f"lines cannot be summed by {by!r}", nearest(by, get_args(By))))
        codes = {name: its.daily for each in self.manifests for name, its in each.tariff.codes.items() if its.daily}
        rows = summed((self.scan_details() if detail else self.scan()).filter(self.is_chosen(chosen)), by, codes)
        return in_eastern(readable(rows) if detail else rows)

    def ledger_chunks(self, *, detail: bool = False, **chosen: Unpack[LineFilter]) -> Iterator[pl.DataFrame]:
        """The ledger in order, a few rows at a time. An empty one gives one empty chunk."""
        lines, is_chosen = self.scan_details() if detail else self.scan(), self.is_chosen(chosen)
        for first in range(0, max(lines.select(pl.len()).collect().item(), 1), ROW_GROUP):
            rows = lines.slice(first, ROW_GROUP).filter(is_chosen).collect()
            yield in_eastern(readable(rows) if detail else rows)

    def is_chosen(self, chosen: LineFilter) -> pl.Expr:
        """A name that neither a line nor an input has is an error, as it would pass for one with no lines."""
        return condition(chosen, {column: self._spellings(column) for column in names_chosen(chosen)})

    def _spellings(self, column: str) -> dict[str, str]:
        names = set(self.scan_details().select(pl.col(column).unique()).collect().to_series())
        if column == "settlement":
            return {name: name for name in names.union(*(each.tariff.codes for each in self.manifests))}
        names.update(*(table.owners for each in self.manifests for table in each.inputs.tables.values()))
        names.update(getattr(gap, column) for each in self.manifests for gap in each.gaps)
        columns = [each for table in self.registry.tables.values() for each in table.key if column == "entity"]
        others = {other: name for each in columns for other, name in each.spellings if name in names}
        return others | {name: name for name in names}
