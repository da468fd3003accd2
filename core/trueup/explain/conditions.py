"""Finds the tests that decided a condition, and the conditions that let a sum's terms count or shut them out."""

from collections.abc import Hashable, Iterator, Sequence

import attrs

from trueup.errors import counted
from trueup.explain.calculation import (
    Calculation,
    InputCell,
    cells_in,
    is_gate,
    is_plain_zero,
    is_shut_out,
    taken,
    term_to_open,
)
from trueup.explain.formulas import shown, statement
from trueup.formula.graph import ValueType


@attrs.frozen
class Test:
    """A test in the formula of `step`, under the `named` conditions. `period` is given if it was found in another."""

    calculation: Calculation
    step: str
    named: tuple[Calculation, ...] = ()
    period: str = ""

    @property
    def lead(self) -> str:
        """The named conditions from the top down, each with its value."""
        return "".join(dict.fromkeys(f"{c.step.name.partition('@')[0]} is {shown(c)}, as " for c in self.named))

    @property
    def words(self) -> str:
        return f"{self.period and f'in {self.period} '}{statement(self.calculation, self.step)}"


@attrs.frozen
class Gate:
    """A condition that gives a value or a plain zero: whether it `is_met`, in `which` terms, and `why`."""

    is_met: bool
    which: str
    why: str
    conditions: Sequence[Calculation] = ()
    """Those that failed, in the first of the terms. They stand in the formula of `step`."""
    step: str = ""


def deciding_tests(condition: Calculation, step: str, named: tuple[Calculation, ...] = ()) -> Iterator[Test]:
    """The tests that gave a condition its value."""
    kind, op, value = condition.kind, condition.op, condition.value
    if kind == "step":
        yield from deciding_tests(condition.parts[0], condition.step.name, (*named, condition))
    elif kind in ("choice", "guard"):
        branch = taken(condition)
        yield from deciding_tests(branch if branch and branch.kind != "constant" else condition.parts[0], step, named)
    elif op == "not":
        yield from deciding_tests(condition.parts[0], step, named)
    elif condition.terms and (kind == "move" or (op == "nearby" and value)):
        there = term_to_open(condition, condition.period.narrowing(None))
        period = "" if there.period.holds(condition.period) else str(there.period)
        yield from (attrs.evolve(test, period=test.period or period) for test in deciding_tests(there, step, named))
    elif op in ("and", "or") and (value == (op == "or") or has_named_part(condition)):
        for part in (part for part in condition.parts if part.value == value):
            yield from deciding_tests(part, step, named)
    elif condition.type is ValueType.FLAG:
        yield Test(condition, step, named)


def has_named_part(condition: Calculation) -> bool:
    """Whether a condition is a step, or is made of conditions that are."""
    is_compound = condition.kind == "operation" and condition.op in ("and", "or", "not")
    return condition.kind == "step" or (is_compound and any(map(has_named_part, condition.parts)))


def gates_of(total: Calculation, step: str) -> Iterator[Gate]:
    """How many of a sum's terms a condition let through, and why not the others."""
    choices = []
    for term in total.terms:
        while term.kind == "step" or term.op == "round":
            step, term = term.step.name or step, term.parts[0]
        choices.append(term)
    if choices[0].kind != "choice":
        return
    among, passed = counted(len(choices), choices[0].period.noun), [c for c in choices if not is_shut_out(c)]
    if passed and is_gate(passed[0]) and has_named_part(passed[0].parts[0]):
        how_many = f"{len(passed)} of" if len(passed) < len(choices) else "all"
        yield Gate(True, f"{how_many} {among}", statement(passed[0].parts[0], step))
    alike: dict[Hashable, list[int]] = {}
    for number, choice in enumerate(choices):
        if is_shut_out(choice) and (failed := _failed(choice)):
            rules = tuple(test.calculation.rule for condition in failed for test in deciding_tests(condition, step))
            alike.setdefault(rules, []).append(number)
    for first, *others in sorted(alike.values(), key=len, reverse=True):
        failed = _failed(choices[first])
        tests = [test for condition in failed for test in list(deciding_tests(condition, step))[:1]]
        why = "; ".join(test.lead + test.words + places(cells_in(test.calculation)) for test in tests)
        yield Gate(False, f"{len(others) + 1} of {among} (first {total.terms[first].period})", why, failed, step)


def _failed(choice: Calculation) -> list[Calculation]:
    """The conditions that kept a choice from a value."""
    failed = []
    while choice.kind == "choice" and (branch := taken(choice)):
        if not all(map(is_plain_zero, (part for part in choice.parts[1:] if part is not branch))):
            failed.append(choice.parts[0])
        choice = branch
    return failed


def places(cells: Sequence[InputCell]) -> str:
    """Where some cells are, in brackets after a space."""

    def place(cell: InputCell) -> str:
        if not cell.file:
            return f"no row in {cell.table}"
        defaults = [c.column for c in cells if c.is_default and (c.file, c.line) == (cell.file, cell.line)]
        note = f" (absent or blank, so by default: {', '.join(dict.fromkeys(defaults))})" if defaults else ""
        return f"{cell.file}, line {cell.line}{note}"

    return f" [{'; '.join(dict.fromkeys(map(place, cells)))}]" if cells else ""
