"""Settlements, their variants, and the entities that they settle."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs

from trueup.errors import FormulaError, nearest
from trueup.formula.grains import DAY, HOUR, MONTH, Grain, Lookup
from trueup.registry.dated import BASES, Basis, Days
from trueup.registry.descriptions import SUMMARY_STEP
from trueup.registry.lines import Lines
from trueup.registry.parameters import Parameter, require_flag
from trueup.registry.steps import Alias, Step, Steps, Use
from trueup.schema.columns import NAMES
from trueup.schema.table import Table

PARTICIPANT = "participant"
AMOUNT = "amount"


@attrs.frozen(eq=False)
class Entity:
    """What a settlement's lines are about: a resource, a zone, a contract. `name` is the column that names one.

    With a `register`, a table keyed by `name` that has a `participant` column, each entity has one participant;
    without, each pair of participant and name is an entity.

    An entity with a `term` (two columns of the register) has just the hours from its first day to its last. Any other
    has the hours in which the tables that a settlement uses have rows for it. Tables in `activity` count together: a
    settlement that uses one sees the hours of all. A row of a table in `carried` also brings the next hour.
    With `term_needs`, a term gives only the days on which that table has rows, unless both ends of a range are given.

    Its intervals are those of `clock`, a lookup on a table with an interval end and `seconds`: in every hour, or,
    with `online` (shared steps and the name of a condition among them), in the hours where that holds or it has
    interval rows. `aggregates` are participants that stand for a whole market, and are never added to others.
    """

    name: str
    register: Table | None = attrs.field(kw_only=True, default=None)
    term: tuple[str, str] | None = attrs.field(kw_only=True, default=None)
    term_needs: Table | None = attrs.field(kw_only=True, default=None)
    activity: Sequence[Table] = attrs.field(kw_only=True, default=(), converter=tuple[Table, ...])
    carried: Sequence[Table] = attrs.field(kw_only=True, default=(), converter=tuple[Table, ...])
    clock: Lookup | None = attrs.field(kw_only=True, default=None)
    online: tuple[Steps, str] | None = attrs.field(kw_only=True, default=None)
    aggregates: Sequence[str] = attrs.field(kw_only=True, default=(), converter=tuple[str, ...])

    def __attrs_post_init__(self) -> None:
        register = self.register
        if register and (register.key_names != [self.name] or PARTICIPANT not in register.by_name):
            raise ValueError(f"the register of {self.name} must be keyed by {self.name} and have a column participant")
        if self.term and not (register and set(self.term) <= set(register.by_name)):
            raise ValueError(f"the term of {self.name} must be two day columns of its register")
        if self.term_needs and not (self.term and self.term_needs.time):
            raise ValueError(f"{self.name} has term_needs, so it must have a term, and that table a time in its key")
        if self.clock and "seconds" not in self.clock.table.by_name:
            raise ValueError(f"the clock of {self.name} must be a table with a column seconds")

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that tell one entity from another."""
        return (self.name,) if self.register or self.name == PARTICIPANT else (PARTICIPANT, self.name)

    def has_timed_rows_in(self, table: Table) -> bool:
        """Whether a table is keyed by this entity and by time, so that its rows can give the entity periods."""
        return table.time is not None and set(self.keys) <= set(table.key_names)

    @property
    def attributes(self) -> frozenset[str]:
        """The names by which other tables' rows can be found for it."""
        listed = self.register.columns if self.register else ()
        return frozenset({*self.keys, *(column.name for column in listed if column.kind in NAMES)})


@attrs.frozen
class TableOrStandIn:
    """In a settlement's `needs`: a `table` for which `stand_in` will do on the days `when` a flag is true."""

    table: Table
    stand_in: Table = attrs.field(kw_only=True)
    when: Parameter = attrs.field(kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_flag(self.when)


@attrs.frozen(eq=False)
class Settlement:
    """One kind of payment or charge, with a line per entity and hour, day or month. Payments are positive.

    `uses` lists what its steps may name. It is not settled without the tables in `needs`, which are by default
    those that it uses directly; any other table that is absent has no rows. A settlement that `follows` another
    runs on that one's days and under its variant's name. `readings` are the choices that no one step holds.

    With `every_hour_of=DAY` or `MONTH`, an entity has every hour of each such period in which it has any activity, so
    an hour with no row is a missing input. With `first_day_decides`, a monthly line has the variant and the parameters
    of the month's first day, whatever changes later in the month. A statement says that it was not settled if its
    entities have activity, or if a table in `called_for_by` is given. A large report has no room for every line's
    calculation, so it gives first those of the settlements that are `often_queried`.
    """

    name: str = attrs.field(validator=attrs.validators.matches_re(r"[a-z][a-z0-9_]*"))
    title: str = ""
    entity: Entity = attrs.field(kw_only=True)
    per: Grain = attrs.field(kw_only=True, validator=attrs.validators.in_((HOUR, DAY, MONTH)))
    uses: Sequence[Use] = attrs.field(kw_only=True, default=(), converter=tuple["Use", ...])
    needs: Sequence[Table | TableOrStandIn] | None = attrs.field(kw_only=True, default=None)
    hourly_code: str = attrs.field(kw_only=True, default="", converter=str)
    daily_code: str = attrs.field(kw_only=True, default="", converter=str)
    follows: Settlement | None = attrs.field(kw_only=True, default=None)
    doc: str = attrs.field(kw_only=True, default="")
    readings: Sequence[str] = attrs.field(kw_only=True, default=())
    every_hour_of: Grain | None = attrs.field(
        kw_only=True, default=None, validator=attrs.validators.in_((None, DAY, MONTH))
    )
    first_day_decides: bool = attrs.field(kw_only=True, default=False)
    called_for_by: Sequence[Table] = attrs.field(kw_only=True, default=(), converter=tuple[Table, ...])
    often_queried: bool = attrs.field(kw_only=True, default=False)

    variants_made: dict[str, Variant] = attrs.field(init=False, factory=dict)

    def __repr__(self) -> str:
        return f"Settlement({self.name!r})"

    def variant(
        self,
        name: str,
        *,
        source: str | None = None,
        effective: Days | None = None,
        basis: Basis = "assumed",
        note: str = "",
        uses: Iterable[Use] = (),
    ) -> Variant:
        """A new wording of the rule. With no `effective` range it is a proposal, and runs where a tariff selects it.

        `basis` is that of its dates. `note` is a caveat, which every statement that used the variant repeats.

        With nothing but a name, it is the variant that already has that name, such as one to `revise`.
        """
        if source is None:
            if effective or note or uses or basis != "assumed" or name not in self.variants_made:
                fix = f"A new one needs a source. {nearest(name, self.variants_made)}"
                raise FormulaError(f"{self.name} has no such variant as {name}. {fix}")
            return self.variants_made[name]
        return Variant(self, name, parent=None, source=source, effective=effective, basis=basis, note=note, uses=uses)

    @property
    def needed_tables(self) -> list[Table]:
        """The tables without which it is not settled, whatever the tariff."""
        needs = tables_among(self.uses) if self.needs is None else self.needs
        return tables_among([self.entity.register, *needs])

    @property
    def usual_tables(self) -> list[Table]:
        """The tables without which it is not settled, unless a tariff lets another stand in."""
        return [*self.needed_tables, *(need.table for need in self.needs_with_stand_ins)]

    @property
    def needs_with_stand_ins(self) -> list[TableOrStandIn]:
        """The other tables that it needs, for which a tariff may let another do."""
        return [need for need in self.needs or () if isinstance(need, TableOrStandIn)]


class Variant(Steps):
    """One wording of a settlement's rule. Make one with `Settlement.variant` or `Variant.revise`."""

    def __init__(
        self,
        settlement: Settlement,
        name: str,
        parent: Variant | None,
        source: str,
        effective: Days | None,
        basis: Basis,
        note: str,
        uses: Iterable[Use],
    ) -> None:
        if basis not in BASES:
            raise ValueError(f"the basis of variant {name} must be one of {', '.join(BASES)}")
        inherited = (parent or settlement).uses
        super().__init__(uses=[*inherited, *uses])
        self.settlement, self.name, self.parent = settlement, name, parent
        self.source, self.effective, self.basis, self.note = source, effective, basis, note
        settlement.variants_made.setdefault(name, self)

    def __repr__(self) -> str:
        return f"Variant({self.settlement.name!r}, {self.name!r})"

    def revise(
        self,
        name: str,
        *,
        source: str,
        effective: Days | None = None,
        basis: Basis = "assumed",
        note: str = "",
        uses: Iterable[Use] = (),
    ) -> Variant:
        """A variant that has this one's steps, and restates only those that change.

        A restated step keeps its label, unit and code. An argument with the step's own name is the earlier wording.
        A shared step or a parameter may be restated too, which changes it for this variant alone.
        """
        return Variant(
            self.settlement, name, self, source=source, effective=effective, basis=basis, note=note, uses=uses
        )

    @property
    def steps(self) -> Mapping[str, Step]:
        steps = dict(self.parent.steps) if self.parent else {}
        for name, step in self.own.items():
            old = steps.get(name, step)
            inherited = ("per", "unit", "label", "code", "footnote", "notice", "shown")
            steps[name] = attrs.evolve(step, **{key: getattr(step, key) or getattr(old, key) for key in inherited})
        return steps

    @property
    def descriptions(self) -> dict[str, Step]:
        """The functions that give its details and its summary. Words about another amount would mislead."""
        inherited = self.parent.descriptions if self.parent else {}
        if AMOUNT in self.own:
            inherited.pop(SUMMARY_STEP, None)
        return inherited | self.own_descriptions

    def full_name(self, step: str) -> str:
        """A step's name as explanations and pages give it."""
        return f"{self.settlement.name}.{step}"

    @property
    def is_plain(self) -> bool:
        """Whether its lines come from steps in plain Python."""
        if AMOUNT in self.own:
            return self.own[AMOUNT].plain
        return self.parent is not None and self.parent.is_plain


def everything_used(steps: Steps) -> Iterator[Use]:
    """What some steps use, directly or through shared steps, each once."""
    seen: set[object] = set()
    pending = list(steps.uses)
    while pending:
        use = pending.pop(0)
        use = use.target if isinstance(use, Alias) else use
        if use not in seen:
            seen.add(use)
            yield use
            if isinstance(use, Steps):
                pending += use.uses
            elif isinstance(use, Lines) and isinstance(use.settlements, Parameter):
                pending.append(use.settlements)


def lines_listed(variant: Variant) -> Iterator[str | Parameter]:
    """The names of the settlements whose lines a variant may read, and the parameters that name others."""
    for use in everything_used(variant):
        if isinstance(use, Lines):
            yield from [use.settlements] if isinstance(use.settlements, Parameter) else use.settlements
        elif variant.is_plain and isinstance(use, Settlement):
            yield use.name
        elif variant.is_plain and isinstance(use, Parameter) and use.lists_settlements:
            yield use


def settlements_used(variant: Variant) -> list[Settlement]:
    """The other settlements whose steps a variant may read."""
    return [use for use in everything_used(variant) if isinstance(use, Settlement) and use is not variant.settlement]


def tables_used(variant: Variant) -> list[Table]:
    """Every table that a variant, or its entity, may read."""
    entity = variant.settlement.entity
    uses = [*everything_used(variant), entity.register, entity.clock, *entity.activity]
    if entity.online:
        uses += everything_used(entity.online[0])
    uses += [table for need in variant.settlement.needs_with_stand_ins for table in (need.table, need.stand_in)]
    uses += [table for use in everything_used(variant) if isinstance(use, Variant) for table in tables_used(use)]
    tables = tables_among(uses)
    return tables_among([*tables, *(table.within for table in tables), *variant.settlement.needed_tables])


def tables_among(uses: Iterable[object]) -> list[Table]:
    """The tables in a list of uses, and those of its lookups, each once."""
    things = (use.table if isinstance(use, Lookup) else use for use in uses)
    return list(dict.fromkeys(thing for thing in things if isinstance(thing, Table)))


def parameters_used(variant: Variant) -> list[Parameter]:
    """Every parameter that a variant may read."""
    return [use for use in everything_used(variant) if isinstance(use, Parameter)]
