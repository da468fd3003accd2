"""A span: one settlement over a run of days with the same rules. It is the unit in which the engine works.

`Span` is the one interface behind which steps on columns and steps in plain Python differ.
"""

import abc
import contextlib
import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Final, Self, TypeAlias

import attrs
import polars as pl

from trueup.engine.activity import by_name
from trueup.engine.dependencies import variants_behind
from trueup.engine.results import LINE_KEY, LINES, HolePolicy, TaskResult
from trueup.errors import PluginError
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.dated import Days
from trueup.registry.settlement import Settlement, Variant, parameters_used, tables_used
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.differences import StoreChanges
from trueup.store.store import Store
from trueup.tariffs.rules import Rules

STEP_VALUES: Final = pl.Schema(
    {"participant": pl.String, "entity": pl.String, "period_start": pl.Int64, "value": pl.String}
)
CELL: Final = {"table": pl.String(), SOURCE: pl.UInt32(), LINE: pl.UInt32(), "column": pl.String()}
_LINE: Final = {name: LINES[name] for name in LINE_KEY}
CELLS_READ: Final = pl.Schema({**_LINE, **CELL})
LINES_READ: Final = pl.Schema({**_LINE, "other": pl.String(), "other_day": pl.Date()})

SoughtCells: TypeAlias = Mapping[str, pl.DataFrame]
"""For some tables, the `_source`, `_line` and `column` of some cells. A null column stands for the whole row.

If they also give each row's `owner`, the search is quicker.
"""


@attrs.frozen(eq=False, kw_only=True)
class Span(abc.ABC):
    """`variant_name` is the ledger's name for the variant. It is another's where the settlement `follows` one."""

    rules: Rules
    bound: BoundVariant
    variant_name: str
    days: Days

    @property
    def variant(self) -> Variant:
        return self.bound.variant

    @property
    def settlement(self) -> Settlement:
        return self.bound.variant.settlement

    def until(self, last: dt.date) -> Self:
        """The same span, ending on another day."""
        return attrs.evolve(self, days=Days(self.days.first, last))

    def uses(self, table: Table) -> bool:
        """Whether the variant, or one whose steps or lines it reads, lists a table."""
        others = variants_behind(self.rules, self.settlement) if self.may_read_lines else self.bound.builds_on
        return any(table in tables_used(variant) for variant in (self.variant, *others))

    def plugin_error(self, cause: str) -> PluginError:
        """An error that names the variant's plugin."""
        return PluginError(self.rules.registry.origin(self.variant).fault(cause))

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Turn what can go wrong while values are computed into an error that names the step or the plugin."""
        yield

    # Planning

    @property
    @abc.abstractmethod
    def rules_key(self) -> Hashable:
        """Spans with equal keys give the same lines on the same days, whichever tariff they come from."""

    @abc.abstractmethod
    def unset_parameters(self) -> list[str]:
        """The parameters without which it cannot be settled, and that have no value on file."""

    def why_no_periods(self) -> str:
        """The reason, if no table could ever give it the hours or days that its steps need."""
        return ""

    @abc.abstractmethod
    def activity_tables(self) -> Sequence[Table]:
        """The tables whose rows give it lines."""

    def tables_where_absent_is_zero(self) -> set[Table]:
        """The tables in which its amounts take an absent row for zeros."""
        return set()

    def tables_where_absent_is_none(self) -> set[Table]:
        """Those, and the tables whose rows its amounts add up, however many there are."""
        return set()

    # Settling

    @property
    def batch_key(self) -> Hashable:
        """Spans with equal keys are settled together, as one batch. The next two methods are given the whole batch."""
        return self

    @classmethod
    def entities(cls, store: Store, batch: Sequence[Self]) -> pl.DataFrame | None:
        """The entities, if each can be settled apart from the others. None stands for all of them at once."""
        return None

    @classmethod
    @abc.abstractmethod
    def settle(
        cls,
        store: Store,
        batch: Mapping[int, Self],
        entities: pl.DataFrame | None,
        on_hole: HolePolicy = HolePolicy.REPORT,
    ) -> TaskResult:
        """Compute the lines of one partition, for spans given by their numbers."""

    # Reading other settlements' lines

    @property
    def may_read_lines(self) -> bool:
        """If so, it is settled after the others."""
        return False

    def with_known_lines(self, known: "KnownLines") -> Self:
        """The same span, which takes other settlements' lines from `known` where it can, rather than compute them."""
        return self

    def lines_read(self, store: Store, lines: pl.DataFrame) -> pl.DataFrame:
        """Whose lines of which day each of some lines reads, in the columns of `LINES_READ`."""
        return pl.DataFrame(schema=LINES_READ)

    # Reusing

    @abc.abstractmethod
    def definition(self) -> object:
        """All that its lines depend on, but for its days and the stored rows; None if that cannot be known."""

    @abc.abstractmethod
    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        """For each of some entities, whether a change of the stored rows can move its lines. One value is for all."""

    def rules_on_all_days(self) -> tuple[object, ...]:
        """Every day's variants and parameter values, for what can look past the span's own days."""
        rules = self.rules
        variants = variants_behind(rules, self.settlement)
        settlements = dict.fromkeys(variant.settlement for variant in variants)
        selections = [(s.name, each.days, each.variant) for s in settlements for each in rules.timeline(s)]
        names = sorted({parameter.name for variant in variants for parameter in parameters_used(variant)})
        settings = [(name, each.days, each.value) for name in names for each in rules.tariff.parameters.get(name, ())]
        return *selections, *settings, rules.tariff.rules_as_of

    # Explaining

    @abc.abstractmethod
    def step_owners(self) -> Mapping[str, object]:
        """The names of the steps that `step_values` can give, each with the variant or shared steps that define it."""

    @abc.abstractmethod
    def step_values(self, store: Store, name: str) -> Iterator[pl.DataFrame]:
        """A step's exact value as text, wherever it has one, in the columns of `STEP_VALUES`."""

    # Provenance

    @abc.abstractmethod
    def cells_read(self, store: Store, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
        """Which sought cells each of some lines reads, in the columns of `CELLS_READ`. None is all lines, zeros too."""

    @abc.abstractmethod
    def reads_parameter(self, store: Store, name: str) -> bool:
        """Whether any line or stored step reads a parameter, outside the branches that it does not take."""

    def may_depend_unread(self, table: Table, column: str | None) -> bool:
        """Whether a cell, or with no `column` a new row, can move a line that `cells_read` says does not read it."""
        return True

    def sees_only_own_rows(self, table: Table) -> bool:
        """Whether a table's rows can affect only the lines of the entity that they belong to."""
        return False


KnownLines: TypeAlias = Callable[[Span, dt.date], TaskResult | None]
"""Gives a span's lines and missing lines on one day if they have been worked out already, or else None."""


def table_definitions(tables: Iterable[Table]) -> list[object]:
    """What decides how a step sees the stored rows of some tables."""
    return [(table.name, table.key, table.columns, table.may_be_empty) for table in by_name(set(tables))]
