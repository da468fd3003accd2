"""Finds what a plugin's author may have meant, but probably did not. A run gives each as a notice."""

from __future__ import annotations

import dis
import itertools
from collections.abc import Iterator

from trueup.errors import nearest
from trueup.formula.grains import Lookup
from trueup.formula.inputs import RowNode
from trueup.formula.operators import StepNode
from trueup.formula.trace import in_order, steps_holding
from trueup.formula.units import mixed_units
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.names import Names
from trueup.registry.registry import Registry
from trueup.registry.settlement import Variant
from trueup.schema.table import Table


def warnings_about(bound: BoundVariant, registry: Registry) -> list[str]:
    """Each doubt about a variant, as a sentence that names its plugin."""
    variant = bound.variant
    found = [
        *_idle_steps(variant, bound.steps_in_use()),
        *_mixed_units(bound, registry),
        *_tests_for_none(bound),
        *_hidden_shared_steps(bound),
        *_shared_codes(variant),
        *_tables_without_effect(bound),
    ]
    where = f"In {registry.origin(variant)}, variant {variant.name} of {variant.settlement.name}"
    return [f"{where}: {text}" for text in dict.fromkeys(found)]


def _idle_steps(variant: Variant, read: set[str]) -> Iterator[str]:
    """The steps of a revision that no line depends on."""
    if variant.parent is None:
        return
    earlier = Names(variant.parent)
    known = [*earlier.steps, *earlier.offered]
    for name in variant.own:
        if name in read:
            continue
        if name in known:
            yield f"the step {name} is restated, but no line of {variant.settlement.name} depends on it"
        else:
            yield f"the step {name} restates nothing, and nothing reads it, so it has no effect. {nearest(name, known)}"


def _mixed_units(bound: BoundVariant, registry: Registry) -> Iterator[str]:
    for root in bound.outputs:
        steps = steps_holding(root)
        for node, units in mixed_units(in_order(root), lambda name: registry.parameters[name].unit):
            verb = "adds or subtracts" if node.op in ("+", "−") else "compares"
            cure = "If that is meant, convert one in a step that declares the other's unit"
            yield f"the step {steps[node.key].info.name} {verb} {' and '.join(units)}. {cure}"


def _tests_for_none(bound: BoundVariant) -> Iterator[str]:
    """`is None` cannot be caught while a step runs, so it is looked for in the step's bytecode."""
    for step in (bound.variant.steps[name] for name in bound.steps):
        argument = ""
        for first, second in itertools.pairwise(dis.get_instructions(step.function.__code__)):
            if first.opname.startswith(("LOAD_FAST", "LOAD_DEREF")):
                loaded = first.argval[-1] if isinstance(first.argval, tuple) else first.argval
                argument = loaded if loaded in step.arguments else ""
            elif first.opname != "LOAD_ATTR" and (first.opname, first.argval) != ("LOAD_CONST", None):
                argument = ""
            if argument and (second.opname.endswith("_NONE") or second.opname == "IS_OP"):
                cure = "Use where() with .exists for a row, or .given for a cell"
                yield f"the step {step.name} tests {argument} with `is`, but a symbol is never None or a bool. {cure}"


def _hidden_shared_steps(bound: BoundVariant) -> Iterator[str]:
    """A first variant's step may have a shared step's name, but it does not restate that step."""
    restated = set(Names(bound.variant).restated().values())
    shared = [
        node
        for node in in_order(*bound.outputs[:1])
        if isinstance(node, StepNode) and not isinstance(node.info.owner, Variant)
    ]
    for step in shared:
        name = step.info.name
        if name in bound.steps and name not in restated and name not in bound.variant.steps[name].arguments:
            yield f"its step {name} has the name of a shared step and hides it from this variant's own steps alone"


def _shared_codes(variant: Variant) -> Iterator[str]:
    coded = [step for step in variant.steps.values() if step.code]
    for one, other in itertools.combinations(coded, 2):
        if one.code == other.code:
            yield f"the steps {one.name} and {other.name} both have the code {one.code}, and only the last is kept"


def _tables_without_effect(bound: BoundVariant) -> Iterator[str]:
    """A timed table in `uses` that no step reads gives no lines, where the amount reads another."""
    variant, entity = bound.variant, bound.variant.settlement.entity

    def is_own(table: Table) -> bool:
        return table.time is not None and set(entity.keys) <= set(table.key_names)

    read = {
        node.binding.table
        for node in in_order(*bound.outputs[:1])
        if isinstance(node, RowNode) and is_own(node.binding.table)
    }
    if not read or variant.parent:
        return
    if read & set(entity.activity):
        read |= set(entity.activity)
    read |= {node.binding.table for node in in_order(*bound.steps.values()) if isinstance(node, RowNode)}
    for use in variant.uses:
        table = use.table if isinstance(use, Lookup) else use
        if isinstance(table, Table) and is_own(table) and table not in read and table in entity.activity:
            cure = "For it to count, add the tables that the amount reads to the entity's activity"
            yield f"no step reads {table.name}, so a {entity.name} with rows only there has no line. {cure}"
