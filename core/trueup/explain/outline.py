"""The steps that make one line's amount, pruned, and ranked by how much they matter. A short view shows the first."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from typing import Final

import attrs

from trueup.errors import counted
from trueup.explain.calculation import (
    Calculation,
    InputCell,
    ParameterUse,
    Period,
    amount_step,
    by_sign,
    cells_in,
    is_gate,
    parts_read,
    past_gates,
    taken,
    term_to_open,
    walk,
)
from trueup.explain.conditions import Gate, deciding_tests, gates_of, has_named_part
from trueup.explain.formulas import in_names, in_numbers, is_presence, past_choices, shown, statement
from trueup.explain.pruning import pruned, signed_terms
from trueup.explain.when import Focus
from trueup.formula.graph import ValueType
from trueup.formula.render import short_name, value_text

_TOP_RANK: Final = 10**30
_PER_LEVEL: Final = 80
"""The percent of its parent's rank that a step keeps, so that a smaller term comes before the details of a larger."""
_LEAST_TERM: Final = 33
_MINOR: Final = 20
"""The percent for what was consulted but does not make the amount, such as the loser of a `max`."""
_MOST_TESTS: Final = 3
_LONGEST_MEANING: Final = 100


@attrs.define
class OutlineStep:
    """A step with only the branch that was taken, and only the terms that are not zero.

    `parent` is the index in the outline of the step that uses it, and `position` orders the steps of one parent.
    `place` is its period, where that is not its parent's. `forms` are its formula in names and in numbers, after the
    name of any step whose value it only passes on. In each of its `sums`, one term stands for all.
    """

    name: str
    calculation: Calculation
    place: str = ""
    value: str = ""
    unit: str = ""
    label: str = ""
    source: str = ""
    forms: list[str] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)
    gates: list[Gate] = attrs.Factory(list)
    readings: dict[str, str] = attrs.Factory(dict)
    read: list[Calculation] = attrs.Factory(list)
    """Its inputs and curves."""
    parameters: list[ParameterUse] = attrs.Factory(list)
    from_others: list[Calculation] = attrs.Factory(list)
    """The other settlements' lines that it reads, and its totals over entities."""
    zeros: list[Calculation] = attrs.Factory(list)
    sums: list[Calculation] = attrs.Factory(list)
    parent: int | None = None
    position: int = 0

    @property
    def inputs(self) -> list[InputCell]:
        return self.inputs_in(())

    def inputs_in(self, periods: Sequence[Period]) -> list[InputCell]:
        return [cell for each in self.read_in(periods) for cell in cells_in(each)]

    def read_in(self, periods: Sequence[Period]) -> list[Calculation]:
        """What it reads of some periods, or of any if none is given. A table's own rows, such as starts, all count."""
        return [
            each
            for each in self.read
            if not periods or each.period.name or any(each.period.overlaps(p.narrowing(None)) for p in periods)
        ]

    def equation(self) -> list[str]:
        """The parts of `name = formula = numbers = value (notes)`."""
        bare = self.value, self.value.rstrip("0").removesuffix(".") if "." in self.value else "", ""
        forms = [form for form in dict.fromkeys(self.forms) if form.replace("−", "-") not in bare]
        unit = "" if self.unit in ("", "$", "ratio") or self.calculation.value is None else f" {self.unit}"
        unsaid = [used for used in self.parameters if not any(used.name in note for note in self.notes)]
        remarks = dict.fromkeys([*self.notes, *(f"with {used}" for used in unsaid)])
        notes = [f"({'; '.join(remarks)})"] if remarks else []
        name = f"{self.name}, {self.place}" if self.place else self.name
        return [name, *(f"= {form}" for form in forms), f"= {self.value}{unit}", *notes]


@attrs.frozen
class _Use:
    """A step, or a sum's term, that stands in the formula of the step named `beside`."""

    calculation: Calculation
    focus: Focus
    beside: str = ""
    place: str = ""
    is_money: bool = False


def periods_opened(steps: Sequence[OutlineStep]) -> list[Period]:
    """The shortest periods in which some steps show a part of the amount, as against a reason for a zero."""
    found = {step.calculation.period for step in steps if step.place and step.calculation.value}
    found = {period for period in found if not period.name}
    return [period for period in found if not any(period.holds(other) for other in found - {period})]


def outline(line: Calculation, focus: Focus, *, with_gates: bool = True) -> Iterator[OutlineStep]:
    """Every step under a line, once, the most important first, and each after its parent."""
    top, seen, order = amount_step(line), set[Hashable](), itertools.count(1)
    pending: list[tuple[int, int, int | None, _Use]] = [(-_TOP_RANK, 0, None, _Use(top, focus))]
    while pending:
        rank, position, parent, use = heapq.heappop(pending)
        if use.calculation.key not in seen:
            writer = _StepWriter(use, top.step.name, with_gates)
            for used, percent in writer.uses:
                heapq.heappush(pending, (rank * percent * _PER_LEVEL // 10_000, next(order), len(seen), used))
            seen.add(use.calculation.key)
            writer.step.parent, writer.step.position = parent, position
            yield writer.step


class _StepWriter:
    """Writes one `step` of the settlement whose amount is named `own`. Its `uses` each have a percent of its rank."""

    def __init__(self, use: _Use, own: str, with_gates: bool) -> None:
        formula, info = use.calculation, use.calculation.step
        self._own, self._beside, self._with_gates = own, use.beside, with_gates
        self._focus = formula.period.narrowing(use.focus) if use.place else use.focus
        unit = info.unit if formula.type is ValueType.NUMBER else ""
        name = short_name(info.name, own) or "term"
        self.step = step = OutlineStep(name, formula, use.place, shown(formula, "$" * use.is_money), unit, info.label)
        self.uses: list[tuple[_Use, int]] = []
        while True:  # a step that only passes another on shares a line with it
            if formula.kind == "step":
                self._credit(formula)
                step.source = step.source or formula.step.source
                self._beside, formula = formula.step.name, formula.parts[0]
            formula = pruned(formula, step.zeros)
            self._weigh(formula, 100)
            if (passed_on := past_choices(formula)).kind != "step":
                break
            self.uses.pop()
            alias, formula = passed_on.formula(self._beside), passed_on
            step.forms = [] if "@" in alias else [alias]
        step.forms += [in_names(formula, self._beside)[0], in_numbers(formula, self._beside, step.unit)[0]]

    def _credit(self, step: Calculation) -> None:
        if step.step.reading:
            self.step.readings[step.formula(self._own)] = step.step.reading

    def _weigh(self, formula: Calculation, percent: int, place: str = "") -> None:
        """Take in what a formula reads."""
        kind = formula.kind
        if kind == "step" and formula.is_of_another_line:
            self.step.notes.append(f"{formula.step.name} is that of {place}")
        elif kind == "step":
            self.uses.append((_Use(formula, self._focus, place=place), percent))
        elif kind in ("input", "curve"):
            self.step.read.append(formula)
        elif kind == "parameter":
            self.step.parameters.append(formula.parameter)
        elif kind == "lines":
            self.step.from_others.append(formula)
        elif kind == "market":
            self.step.from_others.append(formula)
            self._weigh(formula.parts[0], percent * _MINOR // 100, place)
        elif kind in ("choice", "guard"):
            self._choice(formula, percent, place)
        elif kind == "sum" and formula.type is ValueType.NUMBER and formula.terms:
            self._sum(formula, percent)
        elif kind != "constant":
            for part, share in self._python(formula) if kind == "python" else _shares(formula):
                self._weigh(part, percent * share // 100, place)
            if formula.terms:
                term = term_to_open(formula, self._focus)
                self._weigh(term, percent, str(term.period))

    def _choice(self, choice: Calculation, percent: int, place: str) -> None:
        """The condition is noted if it fixes the value or picks a special case, and listed if it is a gate."""
        condition, branch, step = choice.parts[0], taken(choice), self.step
        if branch is None or branch.kind == "constant":
            self._blame(condition, self._beside, percent)
        if branch is None:
            return
        if choice.kind == "choice":
            if branch.kind == "constant" or (condition.value and not is_gate(choice) and not is_presence(condition)):
                step.notes.append(f"since {_in_words(condition) or statement(condition, self._beside)}")
            elif self._with_gates and step.unit == "$" and is_gate(choice) and has_named_part(condition):
                step.gates.append(Gate(True, "", statement(condition, self._beside)))
            step.parameters += [p.parameter for p in walk(condition, lambda _: ()) if p.kind == "parameter"]
        self._weigh(branch, percent, place)

    def _blame(self, condition: Calculation, beside: str, percent: int) -> None:
        """Take in what the tests that decided a condition read, and the readings that they rest on."""
        for test in itertools.islice(deciding_tests(condition, beside), _MOST_TESTS):
            for named in test.named:
                self._credit(named)
            self._weigh(test.calculation, percent, test.period)

    def _sum(self, total: Calculation, percent: int) -> None:
        step, terms, opened = self.step, total.terms, term_to_open(total, self._focus)
        if self._with_gates and len(terms) > 1:
            for gate in gates_of(total, self._beside):
                step.gates.append(gate)
                for condition in gate.conditions:
                    self._blame(condition, gate.step, percent * _MINOR // 100)
        above, below = ([term.value for term in side] for side in by_sign(terms))
        values = above + below
        if above and below:
            plus, minus = (value_text(sum(part, Fraction()), unit=step.unit) for part in (above, below))
            step.notes.append(f"{len(above)} above zero come to {plus}, and {len(below)} below to {minus}")
        place = str(opened.period)
        if len(terms) > 1:
            step.sums.append(total)
            among = counted(len(terms), opened.period.noun)
            if len(values) == 1 and opened.value:
                place += f" (the only one of {among} that is not zero)"
            else:
                is_chosen = self._focus and not all(term.period.overlaps(self._focus) for term in (terms[0], terms[-1]))
                is_largest = opened.value and not is_chosen and any(value != opened.value for value in values)
                place += f" ({'the largest' if is_largest else 'one'} of {among})"
        opened = past_gates(opened)  # the sum reports those for all its terms
        if opened.kind == "input":
            step.read += [term for term in map(past_gates, terms) if term.kind == "input"]
        else:
            self.uses.append((_Use(opened, self._focus, self._beside, place, step.unit == "$"), percent))

    def _python(self, body: Calculation) -> Iterator[tuple[Calculation, int]]:
        """Steps in the caller's unit are taken for its terms, other numbers for its factors, and the rest as minor.

        Of several calls of one step, only the largest is more than minor, so that they do not crowd out other steps.
        """
        self.step.notes += filter(None, ["" if body.op else _meaning(self.step.calculation)])
        yield from ((part, 100) for part in body.parts if part.kind != "step")
        own = [part for part in body.parts if part.kind == "step" and not part.is_of_another_line]
        self.step.zeros += [part for part in own if body.value and part.value == 0]
        used = [part for part in own if not body.value or part.value != 0]
        terms = [part for part in used if part.type is ValueType.NUMBER and part.step.unit == self.step.unit]
        shares = {part: 100 if part.type is ValueType.NUMBER or part.step.unit else _MINOR for part in used}
        shares |= zip(terms, _shares_of_terms(terms), strict=True)
        largest = {part.rule: part for part in sorted(used, key=lambda part: -shares[part])[::-1]}
        yield from ((part, shares[part] * (100 if largest[part.rule] is part else _MINOR) // 100) for part in used)


def _meaning(step: Calculation) -> str:
    """The first sentence of a step's description, if that is short."""
    meaning = step.step.doc.partition(". ")[0].removesuffix(".")
    return meaning if len(meaning) <= _LONGEST_MEANING else ""


def _in_words(condition: Calculation) -> str:
    """A named condition that holds, as its author describes it."""
    meaning = _meaning(condition).removeprefix("Whether ") if condition.kind == "step" and condition.value else ""
    return meaning if meaning[:2].isupper() and meaning[1:2] != " " else meaning[:1].lower() + meaning[1:]


def _shares(formula: Calculation) -> Iterator[tuple[Calculation, int]]:
    """The parts that a formula reads, each with how much it matters, in percent."""
    parts = parts_read(formula)
    if formula.op in ("+", "−"):
        signs, terms = zip(*signed_terms(formula), strict=True)
        return zip(terms, [100, 100] if signs == ("+", "−") else _shares_of_terms(terms), strict=True)
    if formula.op in ("min", "max") and all(part.kind != "constant" for part in parts):
        return ((part, 100 if part.value == formula.value else _MINOR) for part in parts)
    return ((part, 100) for part in parts)


def _shares_of_terms(terms: Sequence[Calculation]) -> list[int]:
    """The largest term has 100, unless another is missing."""
    if any(term.value is None for term in terms):
        return [100 if term.value is None else _MINOR for term in terms]
    largest = max((abs(term.value) for term in terms), default=0) or 1
    return [_LEAST_TERM + (100 - _LEAST_TERM) * abs(term.value) // largest for term in terms]
