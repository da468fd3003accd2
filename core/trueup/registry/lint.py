"""Finds where a variant does not do what its author will have meant. Such a variant is refused."""

import dis
import itertools
from collections.abc import Iterator, Mapping

from trueup.errors import nearest
from trueup.formula.trace import in_order, steps_holding
from trueup.formula.units import mixed_units, without_time
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.lint_periods import mistakes_in_periods
from trueup.registry.names import Names
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import AMOUNT, Variant, everything_used
from trueup.registry.steps import Step, Steps


def mistakes_in(bound: BoundVariant, parameters: Mapping[str, Parameter]) -> list[str]:
    """Each mistake in a variant, as a sentence."""
    variant = bound.variant
    found = [
        *_unread_steps(variant, bound.steps_in_use()),
        *_wrong_units(bound, parameters),
        *_tests_for_none(bound),
        *_shared_codes(variant),
        *mistakes_in_periods(bound),
    ]
    return list(dict.fromkeys(found))


def _unread_steps(variant: Variant, read: set[str]) -> Iterator[str]:
    """The steps of a revision that no line depends on."""
    if variant.parent is None:
        return
    earlier = Names(variant.parent)
    known = [*earlier.steps, *earlier.offered]
    read_by_other_steps = {
        argument
        for step in variant.own.values()
        for argument in step.arguments
        if argument != step.name and not step.plain
    }
    for name in variant.own:
        if name in read or name in read_by_other_steps:  # the step at the end of a chain that nothing reads is named
            continue
        if name in known:
            yield f"the step {name} is restated, but no line of {variant.settlement.name} depends on it"
        else:
            yield f"the step {name} restates nothing, and nothing reads it, so it has no effect. {nearest(name, known)}"


def _wrong_units(bound: BoundVariant, parameters: Mapping[str, Parameter]) -> Iterator[str]:
    units = {name: parameter.unit for name, parameter in parameters.items()}
    for root in bound.outputs:
        steps, nodes = steps_holding(root), in_order(root)
        for node, mixing in mixed_units(nodes, units):
            fix = "If that is meant, convert one in a step that declares the other's unit"
            yield f"the step {steps[node.key].info.name} {mixing}. {fix}"
        for step, fault in itertools.islice(without_time(nodes, units, bound.steps[AMOUNT]), 1):
            yield f"the step {step.info.name} {fault}"


def _tests_for_none(bound: BoundVariant) -> Iterator[str]:
    """`is None` cannot be caught while a step runs, so it is looked for in the step's bytecode."""
    shared = [step for use in everything_used(bound.variant) if isinstance(use, Steps) for step in use.own.values()]
    for step in (step for step in [*bound.variant.steps.values(), *shared] if not step.plain):
        for name in _symbols_tested_for_none(step):
            fix = "Use where() with .exists for a row, or .given for a cell"
            yield f"the step {step.name} tests {name} with `is`, but a symbol is never None or a bool. {fix}"


def _symbols_tested_for_none(step: Step) -> Iterator[str]:
    """The arguments before an `is`, and the local variables that hold one of them or one of its columns."""
    symbols, on_stack = set(step.arguments), ""
    for instruction in dis.get_instructions(step.function.__code__):
        operation = instruction.opname
        names = instruction.argval if isinstance(instruction.argval, tuple) else (instruction.argval,)
        if on_stack and (operation.endswith("_NONE") or operation == "IS_OP"):
            yield on_stack
        if on_stack and operation.startswith("STORE_FAST"):
            symbols.add(names[0])
        if "LOAD_FAST" in operation or operation == "LOAD_DEREF":
            on_stack = names[-1] if names[-1] in symbols else ""
        elif operation not in ("LOAD_ATTR", "LOAD_CONST", "BINARY_SUBSCR", "BINARY_OP"):
            on_stack = ""


def _shared_codes(variant: Variant) -> Iterator[str]:
    coded = [step for step in variant.steps.values() if step.code]
    for one, other in itertools.combinations(coded, 2):
        if one.code == other.code:
            yield f"the steps {one.name} and {other.name} both have the code {one.code}"
