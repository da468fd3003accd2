"""Runs each step's function once, on symbols, to get the graph of nodes that settles, explains and documents."""

from __future__ import annotations

import datetime as dt
import functools
import traceback
from collections.abc import Callable, Mapping
from typing import NoReturn, TypeAlias, TypeVar, cast

import attrs

from trueup.errors import FormulaError, nearest
from trueup.formula import operators as nodes
from trueup.formula.grains import CONSTANT, Binding, Grain
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import ParameterByDay
from trueup.formula.market_totals import LinesTotal
from trueup.formula.operators import StepInfo, StepNode
from trueup.formula.time_moves import Broadcast
from trueup.formula.value import Row, Value, node_of
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.descriptions import DETAILS_STEP, SUMMARY_STEP, bound_details, bound_summary
from trueup.registry.lines import Lines
from trueup.registry.names import Meaning, Names, StepOf
from trueup.registry.parameters import Parameter, ParameterValue, as_exact
from trueup.registry.plain_variant import PlainVariant
from trueup.registry.settlement import AMOUNT, Entity, Settlement, Variant
from trueup.registry.steps import Step, Steps

T = TypeVar("T")


class StepError(Exception):
    """A step is ill formed, or raised an exception. `subject` is the entity and period that it was run for."""

    def __init__(self, step: Step, name: str, error: BaseException, subject: str = "") -> None:
        code = step.function.__code__
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == code.co_filename]
        line = frames[-1].lineno if frames else code.co_firstlineno
        cause = str(error) if isinstance(error, FormulaError) else f"{type(error).__name__}: {error}"
        about = f", for {subject}" if subject else ""
        super().__init__(f"step {name} ({code.co_filename}, line {line}){about}: {cause}")


class NotInForceError(Exception):
    """A settlement that another builds on has no variant on the day."""


ValuesByDay: TypeAlias = Mapping[dt.date, ParameterValue | None]
"""A parameter that changes within the period of a line: its value from each of these days on."""


@attrs.frozen
class _Context:
    """Where a step is bound. Its arguments are found in `scope`; `revision` is a variant that restates shared steps."""

    entity: Entity
    scope: Steps
    revision: Variant | None = None


class Binder:
    """Binds steps: finds what each argument means, and calls the function with symbols for them to get its formula.

    A binder serves one choice of variants and parameter values, and binds a shared step once.
    """

    def __init__(
        self,
        variant_of: Callable[[Settlement], Variant | None],
        value_of: Callable[[Parameter], ParameterValue | ValuesByDay | None],
    ) -> None:
        self._variant_of, self._value_of = variant_of, value_of
        self._bound: dict[tuple[_Context, Steps, str], StepNode] = {}
        self._names = functools.cache(Names)
        self._restated = functools.cache(lambda variant: self._names(variant).restated())
        self._active: dict[tuple[_Context, Steps, str], str] = {}

    def compile(self, variant: Variant) -> BoundVariant:
        """Get a variant of either kind ready to run. A fault in it raises `StepError` or `FormulaError`."""
        if variant.is_plain:
            return PlainVariant(variant, steps={})
        return self.compile_columns(variant)

    def compile_columns(self, variant: Variant) -> ColumnVariant:
        """Run each step of a variant on columns, to get its graph."""
        settlement, entity, steps = variant.settlement, variant.settlement.entity, self._names(variant).steps
        if AMOUNT not in steps:
            raise FormulaError(f"variant {variant.name} of {settlement.name} has no step named {AMOUNT}")
        bound = {name: self._bind(self._context(entity, variant), name) for name in steps}
        online = self._bind(_Context(entity, entity.online[0]), entity.online[1]) if entity.online else None
        lines = ColumnVariant(variant, bound, online)
        details = self._description(variant, DETAILS_STEP, lambda given: bound_details(given, settlement.per))
        summary = self._description(variant, SUMMARY_STEP, lambda given: bound_summary(given, lines.root))
        return attrs.evolve(lines, details=details or {}, own_summary=summary) if details or summary else lines

    def _description(self, variant: Variant, name: str, bind: Callable[[object], T]) -> T | None:
        """One that a revision inherits may not fit its steps, and is then left out."""
        if (step := variant.descriptions.get(name)) is None:
            return None
        context = self._context(variant.settlement.entity, variant)
        try:
            return bind(step.function(**{arg: self._argument(context, variant, name, arg) for arg in step.arguments}))
        except (StepError, NotInForceError):
            raise
        except (Exception, SystemExit) as error:
            if name in variant.own_descriptions:
                raise StepError(step, variant.full_name(step.function.__name__), error) from error
            return None

    def _context(self, entity: Entity, variant: Variant) -> _Context:
        return _Context(entity, variant, variant if self._restated(variant) else None)

    def _bind(self, context: _Context, name: str, definer: Steps | None = None) -> StepNode:
        """The node of the step `name`, as `definer` defines or inherits it. By default that is the context's scope."""
        definer = definer or context.scope
        while isinstance(definer, Variant) and definer.parent and name not in definer.own:
            definer = definer.parent
        key = context, definer, name
        if key in self._bound:
            return self._bound[key]
        step, full_name = self._names(definer).steps[name], self._full_name(context.scope, definer, name)
        if key in self._active:
            cycle = [*list(self._active.values())[list(self._active).index(key) :], full_name]
            raise FormulaError(f"steps depend on each other in a cycle: {' → '.join(cycle)}")
        self._active[key] = full_name
        try:
            if step.plain:
                raise FormulaError("a step in plain Python cannot be mixed with steps on columns")
            arguments = {arg: self._argument(context, definer, name, arg) for arg in step.arguments}
            result = _at_grain(step.function(**arguments), step.per)
        except (StepError, NotInForceError):
            raise
        except (Exception, SystemExit) as error:
            raise StepError(step, full_name, error) from error
        finally:
            del self._active[key]
        info = StepInfo(
            full_name,
            label=step.label,
            unit=step.unit,
            doc=step.doc,
            reading=step.reading,
            owner=definer,
            source=step.source,
        )
        self._bound[key] = self._as_revised(context, name, StepNode(info, result))
        return self._bound[key]

    def _full_name(self, scope: Steps, definer: Steps, name: str) -> str:
        """`settlement.step`, with `@variant` after it for an earlier wording. A shared step has its bare name."""
        if not (isinstance(scope, Variant) and isinstance(definer, Variant)):
            return name
        if self._names(scope).steps[name].function is definer.own[name].function:
            return scope.full_name(name)
        return f"{scope.full_name(name)}@{definer.name}"

    def _as_revised(self, context: _Context, name: str, step: StepNode) -> StepNode:
        """Where a revision restates shared steps, set its steps apart from those that other settlements still see."""
        revision = context.revision
        if revision is None:
            return step
        if context.scope is not revision:
            if step.key == self._bind(_Context(context.entity, context.scope), name).key:
                return step
            full_name = f"{revision.settlement.name}.{name}"
            if StepOf(context.scope, name) in self._restated(revision):
                full_name += "@shared"
            return StepNode(attrs.evolve(step.info, name=full_name), step.args[0])
        for meaning, restating in self._restated(revision).items():
            if restating == name and isinstance(meaning, StepOf):
                return _like_shared(step, meaning.steps.steps[name])
        return step

    def _argument(self, context: _Context, definer: Steps, step: str, name: str) -> object:
        names = self._names(context.scope)
        if name == step:  # a step's own name means what the name meant before it
            if isinstance(definer, Variant) and definer.parent and name in self._names(definer.parent).steps:
                return Value(self._bind(context, name, definer.parent))
            if name in names.offered:
                return self._value(context, names.offered_meaning(name))
        return self._current_value(context, names.meaning(name))

    def _current_value(self, context: _Context, meaning: Meaning) -> object:
        """A meaning as an argument, or the step that a revision has put in its place."""
        revision = context.revision
        if revision and meaning in self._restated(revision):
            return Value(self._bind(self._context(context.entity, revision), self._restated(revision)[meaning]))
        return self._value(context, meaning)

    def _value(self, context: _Context, meaning: Meaning) -> object:
        if isinstance(meaning, StepOf):
            return Value(self._bind(attrs.evolve(context, scope=meaning.steps), meaning.name))
        if isinstance(meaning, Parameter):
            return Value(self._parameter(meaning))
        if isinstance(meaning, Lines):
            return Value(self._lines(meaning))
        if isinstance(meaning, Settlement):
            return self._other(context.entity, meaning)
        if isinstance(meaning, Steps):
            return Other(meaning.steps, lambda name: self._current_value(context, StepOf(meaning, name)))
        return Row(Binding.of(meaning, context.entity.attributes))

    def _parameter(self, parameter: Parameter) -> Node:
        kind = ValueType.TEXT if parameter.choices or parameter.lists_settlements else ValueType.NUMBER
        if parameter.is_flag:
            kind = ValueType.FLAG
        value = self._value_of(parameter)
        if isinstance(value, Mapping):
            return ParameterByDay(parameter.name, {day: as_exact(held) for day, held in value.items()}, kind)
        return nodes.ParameterValue(parameter.name, as_exact(value), kind)

    def _lines(self, lines: Lines) -> Node:
        if not isinstance(lines.settlements, Parameter):
            return LinesTotal(lines.name, lines.settlements, lines.per, lines.by)
        listed = self._parameter(lines.settlements)
        if not isinstance(listed, nodes.ParameterValue):
            raise FormulaError(f"{lines.settlements.name} changes within the month")
        return LinesTotal(
            lines.name, listed.value if isinstance(listed.value, tuple) else (), lines.per, lines.by, listed
        )

    def _other(self, entity: Entity, settlement: Settlement) -> Other:
        if settlement.entity is not entity:
            fix = f'To read its lines, put Lines("paid", {settlement.name}, per={settlement.per.name.upper()}) in uses'
            raise FormulaError(
                f"{settlement.name} settles another kind of entity, so its steps cannot be used here. {fix}"
            )
        variant = self._variant_of(settlement)
        if variant is None:
            raise NotInForceError(settlement.name)
        return Other(self._names(variant).steps, lambda name: Value(self._bind(self._context(entity, variant), name)))


class Other:
    """Another settlement as a step's argument. Its attributes are its steps, in the variant that runs that day."""

    def __init__(self, names: Mapping[str, Step], bind: Callable[[str], object]) -> None:
        self._names, self._bind = names, bind

    def __bool__(self) -> NoReturn:
        raise FormulaError("a settlement has no truth. Test one of its steps, with where()")

    def __getattr__(self, name: str) -> Value:
        if name not in self._names:
            raise FormulaError(f"unknown step {name}. {nearest(name, self._names)}")
        return cast(Value, self._bind(name))


def _like_shared(step: StepNode, shared: Step) -> StepNode:
    """A step with the label, unit and grain of the shared step that it restates."""
    info = attrs.evolve(step.info, label=step.info.label or shared.label, unit=step.info.unit or shared.unit)
    is_coarser = shared.per is not None and shared.per.within(step.grain)
    return StepNode(info, _at_grain(Value(step.args[0]), shared.per if is_coarser else None))


def _at_grain(result: object, per: Grain | None) -> Node:
    node = node_of(result)
    if per is None or node.grain == per:
        return node
    if not per.within(node.grain):
        raise FormulaError(f"it is declared per {per.name}, but gives a value per {node.grain.name}. Use total()")
    return Broadcast(node, per) if per is not CONSTANT else node
