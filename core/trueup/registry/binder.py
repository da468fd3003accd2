"""Runs each step's function once, on symbols, to get the graph of nodes that settles, explains and documents."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable, Mapping

import attrs

from trueup.errors import FormulaError, nearest
from trueup.formula import nodes
from trueup.formula.grains import CONSTANT, INTERVAL, Binding, Grain, Lookup
from trueup.formula.inputs import RowNode
from trueup.formula.moves import Spread
from trueup.formula.nodes import Named, Node, Round, StepInfo, Type
from trueup.formula.trace import in_order
from trueup.formula.value import Row, Value, node_of
from trueup.registry.parameters import Parameter, ParameterValue, as_exact
from trueup.registry.settlement import AMOUNT, Entity, Settlement, Variant
from trueup.registry.steps import Step, Steps, Use
from trueup.tables.table import Table


class StepError(Exception):
    """A step is ill formed, or raised an exception."""

    def __init__(self, step: Step, name: str, error: Exception) -> None:
        code = step.function.__code__
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == code.co_filename]
        line = frames[-1].lineno if frames else code.co_firstlineno
        told = str(error) if isinstance(error, FormulaError) else f"{type(error).__name__}: {error}"
        super().__init__(f"step {name} ({code.co_filename}, line {line}): {told}")


class NotInForceError(Exception):
    """A settlement that another builds on has no variant on the day."""


@attrs.frozen(slots=False)
class Compiled:
    """A variant's graph under one day's rules. `root` gives the lines, rounded to the cent."""

    variant: Variant
    root: Node
    steps: Mapping[str, Named]
    coded: Mapping[str, Named]
    footnotes: Mapping[str, Node]
    online: Node | None

    @functools.cached_property
    def nodes(self) -> list[Node]:
        return in_order(self.root)

    @property
    def parameters(self) -> list[str]:
        return sorted({node.name for node in self.nodes if isinstance(node, nodes.ParameterValue)})

    @property
    def bindings(self) -> list[Binding]:
        return list(dict.fromkeys(node.binding for node in self.nodes if isinstance(node, RowNode)))


class Binder:
    """Binds steps under one choice of variants and parameter values. A step that is shared is bound once."""

    def __init__(
        self,
        variant_of: Callable[[Settlement], Variant | None],
        value_of: Callable[[Parameter], ParameterValue | None],
    ) -> None:
        self._variant_of, self._value_of = variant_of, value_of
        self._bound: dict[tuple[Entity, Steps, Steps, str], Named] = {}
        self._steps_of = functools.cache(lambda steps: steps.steps)
        self._active: list[tuple[tuple[Entity, Steps, Steps, str], str]] = []

    def compile(self, variant: Variant) -> Compiled:
        settlement, entity, steps = variant.settlement, variant.settlement.entity, self._steps_of(variant)
        if AMOUNT not in steps:
            raise FormulaError(f"variant {variant.name} of {settlement.name} has no step named {AMOUNT}")
        bound = {name: self.bind(entity, variant, name) for name in steps}
        amount = bound[AMOUNT]
        if amount.kind is not Type.NUMBER or not settlement.per.within(amount.grain):
            found = f"a {amount.kind.value} per {amount.grain.name}"
            cause = f"{amount.info.name} is {found}, but a line is a number per {settlement.per.name}"
            raise FormulaError(f"{cause}. Add it up with total()")
        root = Round(amount if amount.grain == settlement.per else Spread(amount, settlement.per), 2)
        compiled = Compiled(
            variant,
            root,
            {step.info.name: step for step in bound.values()},
            {steps[name].code: step for name, step in bound.items() if steps[name].code},
            {steps[name].footnote: step for name, step in bound.items() if steps[name].footnote},
            self.bind(entity, *entity.online) if entity.online else None,
        )
        if not entity.clock and any(node.grain is INTERVAL for node in compiled.nodes):
            raise FormulaError(f"{settlement.name} has steps per interval, but its entity has no clock")
        return compiled

    def bind(self, entity: Entity, scope: Steps, name: str, wording: Steps | None = None) -> Named:
        """The step `name`, as `wording` (by default the scope itself) has it, with its arguments found in `scope`."""
        wording = wording or scope
        while isinstance(wording, Variant) and wording.parent and name not in wording.own:
            wording = wording.parent
        key = entity, scope, wording, name
        if key in self._bound:
            return self._bound[key]
        step = self._steps_of(wording)[name]
        full = name
        if isinstance(scope, Variant) and isinstance(wording, Variant):
            restated = self._steps_of(scope)[name].function is not step.function
            full = f"{scope.settlement.name}.{name}" + (f"@{wording.name}" if restated else "")
        keys = [active for active, _ in self._active]
        if key in keys:
            cycle = [*(called for _, called in self._active[keys.index(key) :]), full]
            raise FormulaError(f"steps depend on each other in a cycle: {' → '.join(cycle)}")
        self._active.append((key, full))
        try:
            if step.plain:
                raise FormulaError("a step in plain Python cannot be mixed with steps on columns")
            arguments = {arg: self._argument(entity, scope, wording, name, arg) for arg in step.arguments}
            result = _at_grain(step.function(**arguments), step.per)
        except (StepError, NotInForceError):
            raise
        except Exception as error:
            raise StepError(step, full, error) from error
        finally:
            self._active.pop()
        self._bound[key] = Named(StepInfo(full, step.label, step.unit, step.doc, step.reading), result)
        return self._bound[key]

    def _argument(self, entity: Entity, scope: Steps, wording: Steps, step: str, name: str) -> object:
        parent = wording.parent if isinstance(wording, Variant) else None
        if name == step and parent and name in self._steps_of(parent):
            return Value(self.bind(entity, scope, name, parent))
        if name in self._steps_of(scope):
            return Value(self.bind(entity, scope, name))
        offered = names_offered(scope)
        if name not in offered:
            raise FormulaError(f"unknown input {name}. {nearest(name, [*self._steps_of(scope), *offered])}")
        use = offered[name]
        if isinstance(use, Steps):
            return Value(self.bind(entity, use, name))
        if isinstance(use, Parameter):
            value = self._value_of(use)
            kind = Type.FLAG if use.is_flag else Type.TEXT if use.choices else Type.NUMBER
            return Value(nodes.ParameterValue(use.name, None if value is None else as_exact(value), kind))
        if isinstance(use, Settlement):
            return self._other(entity, use)
        return Row(Binding.of(Lookup(use.name, use) if isinstance(use, Table) else use, entity.attributes))

    def _other(self, entity: Entity, settlement: Settlement) -> Other:
        if settlement.entity is not entity:
            raise FormulaError(f"{settlement.name} settles another kind of entity, so its steps cannot be used here")
        variant = self._variant_of(settlement)
        if variant is None:
            raise NotInForceError(settlement.name)
        return Other(self._steps_of(variant), lambda name: Value(self.bind(entity, variant, name)))


class Other:
    """Another settlement as a step's argument. Its attributes are its steps, in the variant that runs that day."""

    def __init__(self, names: Mapping[str, Step], bind: Callable[[str], Value]) -> None:
        self._names, self._bind = names, bind

    def __getattr__(self, name: str) -> Value:
        if name not in self._names:
            raise FormulaError(f"unknown step {name}. {nearest(name, self._names)}")
        return self._bind(name)


def names_offered(scope: Steps) -> dict[str, Use]:
    """What each argument name means in a scope. Shared steps offer themselves, and all that they use."""
    offered: dict[str, Use] = {}
    for use in scope.uses:
        if isinstance(use, Steps):
            offered |= names_offered(use) | dict.fromkeys(use.steps, use)
        elif isinstance(use, Table | Lookup | Parameter | Settlement):
            offered[use.name.rpartition(".")[2]] = use
        else:
            raise FormulaError(f"uses holds {use!r}, which is no table, lookup, parameter, settlement or Steps")
    return offered


def _at_grain(result: object, per: Grain | None) -> Node:
    node = node_of(result)
    if per is None or node.grain == per:
        return node
    if not per.within(node.grain):
        raise FormulaError(f"it is declared per {per.name}, but gives a value per {node.grain.name}. Use total()")
    return Spread(node, per) if per is not CONSTANT else node
