"""The outline of a line whose steps work on columns: the branches that it took, without the terms that are zero."""

from collections.abc import Iterator
from fractions import Fraction

import attrs

from trueup.errors import counted
from trueup.explain.columnar import ColumnExplainer, Written, amount_step, term_noun
from trueup.explain.conditions import statement
from trueup.explain.outline import MINOR, ranked, shares
from trueup.explain.records import OutlineStep
from trueup.explain.when import Focus
from trueup.explain.why_zero import deciding_tests, is_literal
from trueup.formula.curves import Area, CurveNode
from trueup.formula.grains import CONSTANT, PERIODS
from trueup.formula.graph import Node, Scalar, ValueType
from trueup.formula.inputs import Require
from trueup.formula.operators import Apply, Constant, Divide, Logic, Priced, Round, StepNode, Where
from trueup.formula.render import (
    ATOM,
    PRODUCT,
    SUM,
    Fragment,
    atom,
    bracketed,
    function_text,
    operator_text,
    short_name,
    symbols,
    value_text,
)
from trueup.formula.time_moves import At, Broadcast, Total
from trueup.formula.value import QUANTITIES

WHOLE = Fraction(1)
MOST_TESTS = 3


@attrs.frozen
class _Use:
    """A row of a step, or of a sum's term. `place` says which row, where that is not its user's period."""

    node: Node
    row: int
    place: str = attrs.field(default="", eq=False)
    beside: str = attrs.field(default="", eq=False)


def column_outline(explainer: ColumnExplainer, root: Node, row: int, focus: Focus) -> list[OutlineStep]:
    """The steps behind a row of `root`. A sum opens the term in `focus`, or else the one that adds most to it."""
    root, own = amount_step(root)
    return ranked(_Use(root, row), lambda use: _StepWriter(explainer, focus, own).step(use))


@attrs.define
class _StepWriter:
    """Writes one step of the settlement whose amount is the step named `own`."""

    explainer: ColumnExplainer
    focus: Focus
    own: str
    _step: OutlineStep = attrs.Factory(lambda: OutlineStep("", ""))
    _uses: list[tuple[_Use, Fraction]] = attrs.Factory(list)
    _beside: str = ""
    _place: str = ""
    _states_conditions: bool = True

    def step(self, use: _Use) -> tuple[OutlineStep, list[tuple[_Use, Fraction]]]:
        step, node, row = self._step, use.node, use.row
        step.value, step.place, self._beside = self.explainer.text(node, row), use.place, use.beside
        if isinstance(node, StepNode):
            step.name, step.label, step.unit = short_name(node.info.name, self.own), node.info.label, node.info.unit
        else:
            step.name, self._states_conditions = "term", False
        # A step that only passes another on shares a line with it.
        while True:
            if isinstance(node, StepNode):
                self._credit(node)
                self._beside, node = node.info.name, node.args[0]
            before = len(self._uses)
            (step.formula, _), (step.worked, _) = self._write(node, row, WHOLE)
            passed = self._uses[-1][0] if len(self._uses) > before else None
            if not passed or passed.place or step.formula != symbols(passed.node, self._beside):
                return step, self._uses
            self._uses.pop()
            node, row = passed.node, passed.row
            step.alias = "" if "@" in step.formula else step.formula

    def _credit(self, node: StepNode) -> None:
        self._step.source = self._step.source or node.info.source
        if node.info.reading:
            self._step.readings[short_name(node.info.name, self.own)] = node.info.reading

    def _value(self, node: Node, row: int) -> Scalar:
        return self.explainer.ev.at(node, 0 if node.grain is CONSTANT else row)

    def _write(self, node: Node, row: int, share: Fraction, *, is_factor: bool = False) -> Written:
        row = 0 if node.grain is CONSTANT else row
        if isinstance(node, Broadcast):
            return self._write(node.args[0], self.explainer.source_row(node, row), share, is_factor=is_factor)
        if isinstance(node, StepNode):
            if node.kind is not ValueType.FLAG:
                self._uses.append((_Use(node, row, self._place), share))
            return self._whole(node, row)
        if isinstance(node, Where) and self._value(node.args[0], row) is not None:
            return self._write(self._branch(node, row, share), row, share, is_factor=is_factor)
        if isinstance(node, Require) and self._value(node.args[1], row):
            return self._write(node.args[0], row, share, is_factor=is_factor)
        if isinstance(node, Where | Require):
            self._blame(node.args[isinstance(node, Require)], row, share)
            return self._whole(node, row)
        if isinstance(node, Total) and node.kind is ValueType.NUMBER:
            return self._total(node, row, share)
        if isinstance(node, Apply) and node.op in ("+", "−"):
            return self._sum(node, row, share, is_factor=is_factor)
        if isinstance(node, Apply | Divide | Priced | Round) and node.kind is not ValueType.FLAG:
            return self._operator(node, row, share)
        return self._other(node, row, share)

    def _whole(self, node: Node, row: int) -> Written:
        precedence = SUM if isinstance(node, Where | Require) else ATOM
        return (symbols(node, self._beside), precedence), atom(self.explainer.text(node, row))

    def _other(self, node: Node, row: int, share: Fraction) -> Written:
        """A cell, a parameter, a test, or a function along time or on a curve."""
        if isinstance(node, At) and (index := node.index(self.explainer.ev)[row]) is not None:
            self._write_elsewhere(node.args[0], index, share, self._period(node.args[0], index))
            return self._whole(node, row)
        found = self.explainer.numbers(node, row, self._beside)
        self._step.parameters += found.parameters
        operands = [arg for arg in node.args if arg.kind in QUANTITIES] if isinstance(node, CurveNode | Apply) else []
        of_operands = {cell for arg in operands for cell in self.explainer.numbers(arg, row, self._beside).inputs}
        self._step.inputs += [cell for cell in found.inputs if cell not in of_operands]
        names = {arg: self._write(arg, row, share)[0][0] for arg in operands}
        formula, numbers = self._whole(node, row)
        if isinstance(node, CurveNode):
            formula = function_text(node, [names.get(arg) or symbols(arg) for arg in node.args]), ATOM
        return formula, (found.worked, ATOM) if isinstance(node, Area) else numbers

    def _write_elsewhere(self, node: Node, row: int, share: Fraction, place: str) -> Written:
        outer, self._place = self._place, place
        written = self._write(node, row, share)
        self._place = outer
        return written

    def _operator(self, node: Apply | Divide | Priced | Round, row: int, share: Fraction) -> Written:
        op = "" if isinstance(node, Round) else node.op
        if op == "×" and (zero := next((arg for arg in node.args if self._value(arg, row) == 0), None)):
            names, value = self._write(zero, row, share, is_factor=True)
            return (f"{bracketed(names, PRODUCT)} × …", PRODUCT), (f"{bracketed(value, PRODUCT)} × …", PRODUCT)
        parts = {}
        for arg in node.args:
            has_lost = op in ("min", "max") and self._value(arg, row) != self._value(node, row)
            its_share = share * MINOR if has_lost and not any(map(is_literal, node.args)) else share
            parts[arg] = self._write(arg, row, its_share, is_factor=op in ("×", "/"))
        if op == "×" and parts[node.args[1]][0][0] == "1":
            return parts[node.args[0]]
        formula, numbers = (operator_text(node, {a: part[n] for a, part in parts.items()}.__getitem__) for n in (0, 1))
        assert formula and numbers
        return formula, numbers

    def _sum(self, node: Apply, row: int, share: Fraction, *, is_factor: bool) -> Written:
        """A sum without its zeros. A difference that is a factor keeps both ends: it is a range, not two terms."""
        terms = list(_signed_terms(node, "+"))
        kept = [(sign, term) for sign, term in terms if self._value(term, row) != 0]
        is_range = is_factor and [sign for sign, _ in terms] == ["+", "−"]
        if is_range or not kept:
            kept = terms
        self._step.zero_terms += len(terms) - len(kept)
        its_shares = [WHOLE] * 2 if is_range else shares([self._value(term, row) for _, term in kept])
        parts = [self._write(term, row, share * its) for (_, term), its in zip(kept, its_shares, strict=True)]
        formula, numbers = (_joined([sign for sign, _ in kept], [part[n] for part in parts]) for n in (0, 1))
        return formula, numbers

    def _branch(self, node: Where, row: int, share: Fraction) -> Node:
        """The branch that a row takes. The condition is noted if it is a gate, or picks a special case."""
        condition, holds = node.args[0], self._value(node.args[0], row)
        taken = node.args[1 if holds else 2]
        found = self.explainer.numbers(condition, row, self._beside)
        words = statement(condition, found.worked, self._beside)
        self._step.parameters += found.parameters
        if is_literal(taken):
            self._blame(condition, row, share)
            self._step.notes.append(f"since {words}")
        elif _is_gate(node) and _is_named(condition):
            if self._step.unit == "$" and self._states_conditions:
                whose = "" if self._beside == self.own else f" for {self._step.name}"
                self._step.conditions.append(f"Met{whose}: {words}.")
        elif holds and not words.endswith(" is given") and not _is_gate(node):
            self._step.notes.append(f"since {words}")
        return taken

    def _blame(self, condition: Node, row: int, share: Fraction) -> None:
        """Take in what the tests that decided a condition read, and the readings that they rest on."""
        outer = self._beside
        for test in list(deciding_tests(self.explainer, condition, row, outer))[:MOST_TESTS]:
            for named, _ in test.path:
                if named.info.reading:
                    self._step.readings[short_name(named.info.name, self.own)] = named.info.reading
            self._beside = test.step
            self._other(test.node, test.row, share)
        self._beside = outer

    def _total(self, node: Total, row: int, share: Fraction) -> Written:
        inner, rows = node.args[0], self.explainer.terms(node, row)
        values = {at: self._value(inner, at) for at in rows}
        whole = self._whole(node, row)
        if not rows:
            return whole
        counted_rows = [at for at in rows if values[at] != 0]
        gated = self._gates(inner, rows, share) if len(rows) > 1 else set()
        opened, is_chosen = self._term_to_open(node, row, values, gated)
        place = self._period(inner, opened)
        if len(rows) == 1 or counted_rows == [opened]:
            only = f"{place} (the only one of {len(rows)} that is not zero)" if len(rows) > 1 else place
            formula, numbers = self._write_elsewhere(inner, opened, share, only)
            return (f"Σ {'term' if formula[0] == '0' else bracketed(formula, ATOM)}", PRODUCT), numbers
        among = counted(len(rows), term_noun(inner))
        if is_chosen or not values[opened]:
            place += f" (one of {among})"
        else:
            place += f" ({'one' if len(set(values.values())) == 1 else 'the largest'} of {among})"
        known = [value for value in values.values() if isinstance(value, Fraction)]
        above, below = [v for v in known if v > 0], [v for v in known if v < 0]
        if above and below:
            plus, minus = (value_text(sum(part, Fraction()), unit=self._step.unit) for part in (above, below))
            self._step.notes.append(f"{len(above)} above zero come to {plus}, and {len(below)} below to {minus}")
        term, at = self._under_gates(inner, opened)
        self._uses.append((_Use(term, at, place, self._beside), share))
        self._step.has_sum |= inner.grain in PERIODS
        name = symbols(term, self._beside) if isinstance(term, StepNode) else "term"
        total = self._value(node, row)
        return (f"Σ {name}", PRODUCT), atom(value_text(total, unit="$" if self._step.unit == "$" else ""))

    def _under_gates(self, node: Node, row: int) -> tuple[Node, int]:
        """A sum's term without the gates that it passed, which the sum reports for all its terms."""
        while isinstance(node, Where) and _is_gate(node) and (holds := self._value(node.args[0], row)) is not None:
            if is_literal(taken := node.args[1 if holds else 2]):
                break
            node = taken
        while isinstance(node, Broadcast):
            row = self.explainer.source_row(node, row)
            node = node.args[0]
        return node, row

    def _term_to_open(self, node: Total, row: int, values: dict[int, Scalar], gated: set[int]) -> tuple[int, bool]:
        """The term in focus, or a missing one, or the largest with the sum's sign; and whether the focus chose it."""
        grain, grid, rows = node.args[0].grain, self.explainer.grid, list(values)
        if self.focus and grain in PERIODS:
            starts, ends = grid.starts(grain), grid.ends(grain)
            rows = [at for at in rows if starts[at] < self.focus[1] and self.focus[0] < ends[at]] or rows
        total = self._value(node, row)
        sign = -1 if isinstance(total, Fraction) and total < 0 else 1

        def rank(at: int) -> tuple[bool, bool, bool, Fraction]:
            value = values[at]
            size = sign * value if isinstance(value, Fraction) else Fraction()
            return value is None, at not in gated, size > 0, abs(size)

        return max(rows, key=rank), len(rows) < len(values)

    def _gates(self, term: Node, rows: list[int], share: Fraction) -> set[int]:
        """Report how many of a sum's terms a condition let through, and why not the others. Gives those others."""
        beside = self._beside
        while isinstance(term, StepNode | Round):
            beside, term = term.info.name if isinstance(term, StepNode) else beside, term.args[0]
        if not isinstance(term, Where):
            return set()
        failed: dict[tuple[tuple[Node, Scalar], ...], list[int]] = {}
        for at in rows:
            if stops := self._stopped_by(term, at):
                failed.setdefault(stops, []).append(at)
        gated = {at for its_rows in failed.values() for at in its_rows}
        among = counted(len(rows), term_noun(term))
        whose = "" if self._beside == self.own else f", for {short_name(self._beside, self.own)}"
        if _is_gate(term) and _is_named(term.args[0]) and len(gated) < len(rows):
            passed = next(at for at in rows if at not in gated)
            words = statement(term.args[0], self.explainer.numbers(term.args[0], passed, beside).worked, beside)
            how_many = f"{len(rows) - len(gated)} of" if gated else "all"
            self._step.conditions.append(f"Met in {how_many} {among}{whose}: {words}.")
        for stops, its_rows in failed.items():
            by_tests: dict[tuple[Node, ...], list[int]] = {}
            for at in its_rows:
                tests = (
                    t.node for condition, _ in stops for t in deciding_tests(self.explainer, condition, at, beside)
                )
                by_tests.setdefault(tuple(tests), []).append(at)
            for first, *others in sorted(by_tests.values(), key=len, reverse=True):
                found = [list(deciding_tests(self.explainer, condition, first, beside)) for condition, _ in stops]
                words = "; ".join(test.words(self.explainer) for its in found for test in its[:1])
                which = f"{len(others) + 1} of {among} (first {self._period(term, first)})"
                self._step.conditions.append(f"Not met in {which}{whose}: {words}.")
                for condition, _ in stops:
                    self._blame(condition, first, share * MINOR)
        return gated

    def _stopped_by(self, node: Node, row: int) -> tuple[tuple[Node, Scalar], ...]:
        """The conditions, with their values, that kept a row from a value and gave it a plain zero."""
        stops = []
        while isinstance(node, Where) and (holds := self._value(node.args[0], row)) is not None:
            if not _is_zero(node.args[2 if holds else 1]):
                stops.append((node.args[0], holds))
            node = node.args[1 if holds else 2]
        return tuple(stops) if _is_zero(node) else ()

    def _period(self, node: Node, row: int) -> str:
        return self.explainer.period(node.grain, row)


def _signed_terms(node: Node, sign: str) -> Iterator[tuple[str, Node]]:
    if isinstance(node, Apply) and node.op in ("+", "−"):
        yield from _signed_terms(node.args[0], sign)
        for arg in node.args[1:]:
            yield from _signed_terms(arg, sign) if node.op == "+" else [("−" if sign == "+" else "+", arg)]
    else:
        yield sign, node


def _joined(signs: list[str], parts: list[Fragment]) -> Fragment:
    if signs == ["+"]:
        return parts[0]
    first = bracketed(parts[0], SUM) if signs[0] == "+" else f"−{bracketed(parts[0], PRODUCT)}"
    others = (f" {sign} {bracketed(part, SUM + 1)}" for sign, part in zip(signs[1:], parts[1:], strict=True))
    return first + "".join(others), SUM


def _is_zero(node: Node) -> bool:
    return isinstance(node, Constant) and is_literal(node) and node.value == 0


def _is_gate(node: Where) -> bool:
    """Whether a choice is between a value and nothing, as a test of eligibility is."""
    return any(map(_is_zero, node.args[1:]))


def _is_named(condition: Node) -> bool:
    """Whether a condition is made of conditions that have steps of their own."""
    is_compound = isinstance(condition, Broadcast | Logic) or (isinstance(condition, Apply) and condition.op == "not")
    return isinstance(condition, StepNode) or (is_compound and any(map(_is_named, condition.args)))
