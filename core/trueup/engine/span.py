"""A span: one settlement over a run of days with the same rules. It is the unit in which the engine works.

`Span` is the one interface behind which steps on columns and steps in plain Python differ.
"""

import abc
import contextlib
import datetime as dt
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol, Self

import attrs
import polars as pl

from trueup.engine.activity import by_name
from trueup.engine.dependencies import stage_of, variants_behind
from trueup.engine.results import OnMissing, OtherLines, TaskResult
from trueup.errors import PluginError
from trueup.formula.market_totals import MarketNode
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.dated import Days
from trueup.registry.fingerprint import installed_libraries
from trueup.registry.settlement import Settlement, Variant, tables_used
from trueup.schema.table import Table
from trueup.store.differences import StoreChanges
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


@attrs.frozen
class Needs:
    """What a span takes from the inputs and the tariff, as far as the planner must know."""

    activity: Sequence[Table]
    """The tables whose rows give it lines."""
    unset_parameters: Sequence[str]
    """Those without which it cannot be settled, and that have no value on file."""
    zero_if_absent: frozenset[Table] = frozenset()
    """The tables in which its amounts take an absent row for zeros."""
    added_up: frozenset[Table] = frozenset()
    """The tables whose rows its amounts add up, however many there are."""
    why_no_periods: str = ""
    """The reason, if no table could ever give it the hours or days that its steps need."""
    lines_read: Sequence[str] = ()
    """The settlements whose lines it can see only in the periods that its own entities have."""


class Sources(Protocol):
    """What a span reads: the stored inputs, and what is settled for others. `market.py` has the implementation."""

    @property
    def store(self) -> Store: ...

    @property
    def summaries(self) -> "MarketSummaries": ...

    def lines_of(self, reader: "Span", settlement: str, day: dt.date | None) -> OtherLines: ...


class MarketSummaries(Protocol):
    """What steps on columns need of the other entities. `summaries.py` has the implementation."""

    def of(self, span: "Span", node: MarketNode, entities: pl.DataFrame) -> pl.DataFrame: ...
    def terms(self, span: "Span", node: MarketNode, days: Sequence[dt.date]) -> pl.DataFrame: ...


@attrs.frozen(eq=False, kw_only=True)
class Span(abc.ABC):
    """`variant_name` is the ledger's name for the variant. It is another's where the settlement `follows` one."""

    rules: Rules
    bound: BoundVariant
    variant_name: str
    days: Days
    market: Sources

    @property
    def variant(self) -> Variant:
        return self.bound.variant

    @property
    def settlement(self) -> Settlement:
        return self.bound.variant.settlement

    def plugin_error(self, cause: str) -> PluginError:
        """An error that names the variant's plugin."""
        return PluginError(self.rules.registry.origin(self.variant).fault(cause))

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Turn what can go wrong while values are computed into an error that names the step or the plugin."""
        yield

    @property
    def stage(self) -> int:
        """It is settled after the spans of earlier stages, whose lines it may read."""
        return stage_of(self.rules, self.settlement)

    def code_behind(self) -> object:
        """The code and tables of all that it may read; None if that cannot be known.

        Only an installed plugin is known by its files. One that is passed in may hold any value in a closure.
        """
        registry, variants = self.rules.registry, variants_behind(self.rules, self.settlement)
        if not all(registry.origin(variant).package for variant in variants):
            return None
        return (
            [registry.fingerprint(v) for v in variants],
            installed_libraries(),
            table_definitions(self._tables_behind()),
        )

    def any_row_differs(self, changes: StoreChanges) -> bool:
        """Whether anything that it may read has changed. That takes in the days of any table."""
        differ = any(
            changes.is_added_or_removed(table) or changes.keys(table).height for table in self._tables_behind()
        )
        return differ or changes.days_differ or changes.places_are_renamed

    def _tables_behind(self) -> set[Table]:
        return {table for variant in variants_behind(self.rules, self.settlement) for table in tables_used(variant)}

    @property
    @abc.abstractmethod
    def rules_key(self) -> Hashable:
        """Spans with equal keys give the same lines on the same days, whichever tariff they come from."""

    @abc.abstractmethod
    def needs(self) -> Needs: ...

    @classmethod
    def entities(cls, store: Store, batch: Sequence[Self]) -> pl.DataFrame | None:
        """The entities of spans that are settled together, if each can be settled apart. None is all at once."""
        return None

    @classmethod
    @abc.abstractmethod
    def settle(cls, batch: Mapping[int, Self], entities: pl.DataFrame | None, on_missing: OnMissing) -> TaskResult:
        """Compute the lines of one partition, for spans given by their numbers."""

    @abc.abstractmethod
    def definition(self) -> object:
        """All that its lines depend on, but for its days and the stored rows; None if that cannot be known."""

    @abc.abstractmethod
    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        """For each of some entities, whether a change of the stored rows can move its lines. One value is for all."""


def table_definitions(tables: Iterable[Table]) -> list[object]:
    """What decides how a step sees the stored rows of some tables."""
    return [(table.name, table.key, table.columns, table.may_be_empty) for table in by_name(set(tables))]
