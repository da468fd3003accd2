"""The calculation behind a line: a tree of operations, each with its value. Every explanation is a view of it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Final, Literal, TypeAlias

import attrs

from trueup.engine.plain.calls import LinesRead
from trueup.explain.lazy import lazy
from trueup.explain.when import Focus
from trueup.formula.grains import Grain
from trueup.formula.graph import ValueType
from trueup.formula.operators import StepInfo
from trueup.registry.descriptions import with_unit
from trueup.registry.parameters import Parameter, show_value
from trueup.schema import calendar
from trueup.tariffs.tariff import Setting

Kind: TypeAlias = Literal[
    "step",  # a named step, whose one part is its formula
    "operation",  # arithmetic, rounding, a comparison or logic, as `op` says
    "choice",  # its parts are a condition, the value where that holds, and the value where it does not
    "guard",  # its parts are a condition, and a value that is missing unless that holds
    "sum",  # its `terms` added up, or whether any of them holds; its parts say which terms there are
    "move",  # a value of another period, which is its only term; its parts say which, or stand in if there is none
    "on curve",  # an `area`, a `crossing`, or whether one curve is `above` another; its parts are curves and quantities
    "curve",  # its parts are where it starts, and then each point's quantity and price
    "function",  # anything else that the engine works out, such as when the hour ends
    "python",  # the body of a step in plain Python; its parts are all that it read, and `op` is its declared formula
    "input",  # a `cell`; or, by its `op`, whether the cell's row `exists` or whether the cell is `given`
    "parameter",
    "lines",  # those of another settlement that were read
    "market",  # a total over entities, whose one part is this entity's own term; `others` has them all
    "constant",
]
"""What a calculation does, and so what its `parts` are."""


@attrs.frozen
class InputCell:
    """A value that was read. `file` is empty where the table has no such row.

    `header` is the file's own name for the column, where a layout gave it. `is_default` says that the file does not
    hold the value: the column is absent or the cell blank, and the table's default stands in.
    """

    table: str
    column: str
    value: str
    file: str
    line: int | None
    header: str = ""
    is_default: bool = False


@attrs.frozen
class ParameterUse:
    name: str
    value: str
    unit: str
    source: str
    basis: str

    def __str__(self) -> str:
        return f"{self.name} = {self.value} {self.unit if self.unit != 'ratio' else ''}".rstrip()

    @classmethod
    def of(cls, parameter: Parameter, setting: Setting | None) -> ParameterUse:
        if setting is None:
            return cls(parameter.name, show_value(None), parameter.unit, "", "")
        return cls(parameter.name, show_value(setting.value), parameter.unit, setting.source, setting.basis)


@attrs.frozen
class EntityValues:
    """Each participant, entity and value in a total over the entities of a settlement, the largest first."""

    settlement: str
    noun: str
    rows: Sequence[tuple[str, str, Fraction | None]]
    own: tuple[str, str]
    """The participant and entity whose line this is."""


@attrs.frozen
class Period:
    """What a value is for: an interval, hour, day or month, as `noun` says, or something in one that has a `name`."""

    noun: str = ""
    start: int | None = None
    end: int | None = None
    name: str = ""

    def __str__(self) -> str:
        if self.name or self.start is None or self.end is None:
            return self.name or "all days"
        start = calendar.iso(self.start)
        if self.noun == "interval":
            return f"{start} to {calendar.iso(self.end)[11:19]}"
        return start[: {"month": 7, "day": 10}.get(self.noun)]

    def holds(self, other: Period) -> bool:
        """Whether a value for this period is one for the other too."""
        if self.name or self.start is None or self.end is None:
            return self == other or not self.name
        return other.start is not None and self.start <= other.start and (other.end or 0) <= self.end

    def overlaps(self, focus: Focus) -> bool:
        if focus is None or self.start is None or self.end is None:
            return True
        return self.start < focus[1] and focus[0] < self.end

    def narrowing(self, focus: Focus) -> Focus:
        """The time to look at under a value for this period: the focus if it lies inside, or else the period."""
        if self.start is None or self.end is None or (focus and self.start <= focus[0] and focus[1] <= self.end):
            return focus
        return self.start, self.end


NO_STEP: Final = StepInfo("")
ALL_DAYS: Final = Period()
_VALUE: Final = operator.attrgetter("value")


class Calculation:
    """One operation in one period. Its parts are worked out when asked for, so a view pays only for what it shows."""

    kind: Kind
    op: str = ""
    type: ValueType = ValueType.NUMBER
    arguments: tuple[Hashable, ...] = ()
    """What a step in plain Python was called with."""
    is_of_another_line: bool = False
    error: Exception | None = None
    """Why a step in plain Python has no value."""
    before_rounding: Fraction | None = None

    @lazy
    def value(self) -> Any:
        """Exact. None is missing, and "" is not given."""

    @lazy
    def parts(self) -> Sequence[Calculation]:
        return ()

    @lazy
    def terms(self) -> Sequence[Calculation]:
        """The values of other periods that a sum or a move takes."""
        return ()

    @property
    def bears_on(self) -> Sequence[Calculation]:
        """What would count if it had another value: the cell that is `given`, or all the rows of an extreme."""
        return ()

    @property
    def row(self) -> tuple[Grain, int] | None:
        """The grain and the number of its row, if it is one row of a column."""
        return None

    @property
    def heading(self) -> str:
        """The name that analysts know a step or a cell by, with its unit."""
        return with_unit(self.step.label, self.step.unit) if self.step.label else self.step.name

    @property
    def needs_others(self) -> bool:
        """Whether anything under it is about other entities."""
        return False

    @property
    def terms_are(self) -> str:
        """What a sum's terms are, in the plural. It is of use where there are none."""
        return "terms"

    @lazy
    def period(self) -> Period:
        return ALL_DAYS

    @lazy
    def step(self) -> StepInfo:
        return NO_STEP

    @lazy
    def lines(self) -> LinesRead:
        raise TypeError(f"a {self.kind} reads no lines")

    @lazy
    def others(self) -> EntityValues:
        raise TypeError(f"a {self.kind} has no other entities")

    @lazy
    def cell(self) -> InputCell:
        raise TypeError(f"a {self.kind} has no cell")

    @property
    def origin(self) -> tuple[str, int | None]:
        """The file and line of an input, or of a curve's first price. It is quicker to get than the `cell`."""
        return self.cell.file, self.cell.line

    @lazy
    def parameter(self) -> ParameterUse:
        raise TypeError(f"a {self.kind} has no parameter")

    @property
    def key(self) -> Hashable:
        """Equal for the same operation in the same period, however it was reached."""
        return id(self)

    @property
    def rule(self) -> Hashable:
        """Equal for the same operation in any period."""
        return self.key

    def formula(self, beside: str = "") -> str:
        """The whole formula, with every branch, as it is written in the step that is named `beside`."""
        return self.op

    def cases(self) -> str:
        """A step's formula, with a line for each case if it is a long choice."""
        return self.parts[0].formula(self.step.name)

    def blocks(self, up_to: Fraction) -> list[tuple[Fraction, Fraction, Fraction]]:
        """A curve's blocks as far as a quantity, each as its two edges and its price."""
        return []


class Made(Calculation):
    """A calculation that is given whole."""

    def __init__(self, kind: Kind, value: Any, op: str = "", parts: Sequence[Calculation] = (), **facts: Any) -> None:
        self.kind, self.value, self.op, self.parts = kind, value, op, parts
        vars(self).update(facts)


def taken(choice: Calculation) -> Calculation | None:
    """The branch that a choice or a guard took; None if it took none, and so is missing."""
    holds = choice.parts[0].value
    if holds is None or (not holds and choice.kind == "guard"):
        return None
    return choice.parts[1 if holds else 2]


def parts_read(calculation: Calculation) -> Sequence[Calculation]:
    """The parts that the value depends on: not a branch that was not taken, nor a test that came too late to count."""
    parts, op = calculation.parts, calculation.op
    if calculation.kind in ("choice", "guard"):
        return [parts[0], branch] if (branch := taken(calculation)) else parts[:1]
    if calculation.kind == "operation" and op in ("and", "or"):
        return next(([part] for part in parts if part.value is (op == "or")), parts)
    if calculation.kind == "operation" and op == "×" and calculation.value == 0:
        return [part for part in parts if part.value is not None]  # a quantity of zero needs no price
    return parts


def walk(formula: Calculation, opened: Callable[[Calculation], Iterable[Calculation]]) -> Iterator[Calculation]:
    """A formula and all that it read, as far as the steps that it uses. `opened` chooses among a sum's terms."""
    yield formula
    if formula.kind != "step":
        for part in parts_read(formula):
            yield from walk(part, opened)
        for term in opened(formula) if formula.terms else ():
            yield from walk(term, opened)


def cells_in(formula: Calculation) -> list[InputCell]:
    """The cells that a formula reads itself, with one term of each sum."""
    found = walk(formula, lambda total: [term_to_open(total, total.period.narrowing(None))])
    return list(dict.fromkeys(part.cell for part in found if is_cited(part)))


def is_cited(calculation: Calculation) -> bool:
    """Whether it is an input that says something. That a cell is given goes without saying, beside its value."""
    return calculation.kind == "input" and not (calculation.op == "given" and calculation.value)


def term_to_open(total: Calculation, focus: Focus) -> Calculation:
    """The term that best stands for a sum: in the focus if any is, a missing one, or the largest with its sign."""
    terms = total.terms
    if total.type is ValueType.FLAG and total.value:
        terms = [term for term in terms if term.value]
    if focus and not (terms[0].period.overlaps(focus) and terms[-1].period.overlaps(focus)):
        terms = [term for term in terms if term.period.overlaps(focus)] or terms
    if missing := next((term for term in terms if term.value is None), None):
        return missing
    if total.type is not ValueType.NUMBER:
        return terms[0]
    paid, charged = by_sign(terms)
    if charged and (not paid or (total.value or 0) < 0):
        return min(charged, key=_VALUE)
    if paid:
        return max(paid, key=_VALUE)
    return next((term for term in terms if not is_shut_out(term)), terms[0])  # one that was worked out says more


def by_sign(terms: Sequence[Calculation]) -> tuple[list[Calculation], list[Calculation]]:
    """The terms that are above zero, and those that are below."""
    signs = [(term, term.value.numerator) for term in terms if term.value]
    return [term for term, sign in signs if sign > 0], [term for term, sign in signs if sign < 0]


def under_rounding(calculation: Calculation) -> Calculation:
    """The first operation under any steps and roundings."""
    while calculation.kind == "step" or (calculation.kind == "operation" and calculation.op == "round"):
        calculation = calculation.parts[0]
    return calculation


def is_shut_out(term: Calculation) -> bool:
    """Whether conditions gave a term a plain zero in place of a value."""
    branch: Calculation | None = under_rounding(term)
    while branch and branch.kind == "choice":
        branch = taken(branch)
    return branch is not None and is_plain_zero(branch)


def is_gate(choice: Calculation) -> bool:
    """Whether a choice is between a value and nothing, as a test of eligibility is."""
    return choice.kind == "choice" and any(map(is_plain_zero, choice.parts[1:]))


def past_gates(term: Calculation) -> Calculation:
    """A sum's term without the gates that it passed."""
    while is_gate(term) and (branch := taken(term)) and branch.kind != "constant":
        term = branch
    return term


def is_plain_zero(calculation: Calculation) -> bool:
    return calculation.kind == "constant" and calculation.value == 0


def amount_step(line: Calculation) -> Calculation:
    """What is under the rounding of a line."""
    while line.kind == "operation" and line.op == "round":
        line = line.parts[0]
    return line
