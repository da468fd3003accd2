"""The working of a line whose steps work on columns, for a report that holds thousands of them.

It takes a small part of the time of `Explanation.short`. For that it does not rank steps or drop terms of zero,
and it writes each formula's text only once, with places for the numbers.
"""

import functools
from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import attrs

from trueup.errors import counted
from trueup.explain.columnar import ColumnExplainer, Written, amount_step, term_noun
from trueup.explain.conditions import in_words, statement
from trueup.formula.curves import Above, Area, Crossing, CurveDefinition, CurveNode
from trueup.formula.exact import Exact
from trueup.formula.grains import CONSTANT
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, Exists, Given, Require, RowNode
from trueup.formula.operators import Apply, Constant, Divide, Priced, Round, StepNode, Where
from trueup.formula.render import (
    ATOM,
    PRODUCT,
    RELATION,
    Fragment,
    atom,
    bracketed,
    function_text,
    operator_text,
    short_name,
    symbols,
    value_text,
)
from trueup.formula.time_moves import At, Broadcast, Nearby, Total
from trueup.schema.table import origin_of_cell

MOST_STEPS = 12
MOST_TERMS = 30
_ZEROS = ("0", "0.00", "false")


class _Arithmetic:
    """A tree of operators, as a text with a place for each of its `operands`."""

    def __init__(self, root: Node) -> None:
        self.operands: list[Node] = []
        self._root = root
        self._texts: dict[tuple[int, ...], Fragment] = {}
        self._gather(root)

    def fill(self, parts: Sequence[Fragment]) -> Fragment:
        texts, precedences = zip(*parts, strict=True)
        if precedences not in self._texts:  # they decide where brackets go
            places = iter(("{}", precedence) for precedence in precedences)

            def show(node: Node) -> Fragment:
                return (_is_arithmetic(node) and operator_text(node, show)) or next(places)

            self._texts[precedences] = show(self._root)
        text, precedence = self._texts[precedences]
        return text.format(*texts), precedence

    def _gather(self, node: Node) -> None:
        if not _is_arithmetic(node):
            self.operands.append(node)
            return
        for arg in node.args:
            self._gather(arg)


class FormulaTexts:
    """The texts of formulas that are the same for every line. Equal nodes may be worded apart, so it goes by `id`."""

    def __init__(self) -> None:
        self._arithmetic: dict[int, _Arithmetic] = {}
        self._names: dict[tuple[int, str], tuple[str, Node]] = {}

    def arithmetic(self, node: Node) -> _Arithmetic:
        if id(node) not in self._arithmetic:
            self._arithmetic[id(node)] = _Arithmetic(node)
        return self._arithmetic[id(node)]

    def name(self, node: Node, beside: str) -> str:
        key = id(node), beside
        if key not in self._names:
            self._names[key] = symbols(node, beside), node  # holding the node keeps its `id` from being used again
        return self._names[key][0]


class _Column:
    """A node's values. `value` gives one that is in proportion to a row's, and is quicker to get than the fraction."""

    def __init__(self, explainer: ColumnExplainer, node: Node, unit: str) -> None:
        self._node, self._unit = node, unit
        self._atoms: dict[object, Fragment] = {}
        values = explainer.ev.get(node)
        is_whole_column = isinstance(values, Exact) and values.data.len() > 1
        self.value: Callable[[int], Any] = (
            values.data.item if is_whole_column else functools.partial(explainer.ev.at, node)
        )
        self._scale: int | None = values.scale if is_whole_column else None

    def atom(self, row: int) -> Fragment:
        value = self.value(row)
        found = self._atoms.get(value)
        if found is None:
            node, exact = self._node, Fraction(value, self._scale) if self._scale and value is not None else value
            unit = node.info.unit if isinstance(node, StepNode) else self._unit
            found = self._atoms[value] = atom(value_text(exact, node.kind, unit))
        return found


@attrs.define
class _Step:
    """A row of a step, or of a sum's term. `place` says which row, where that is not its user's period."""

    node: Node
    row: int
    beside: str
    place: str = ""
    unit: str = ""
    is_zero: bool = False
    text: str = ""
    notes: list[str] = attrs.Factory(list)
    terms: list[str] = attrs.Factory(list)
    uses: list["_Step"] = attrs.Factory(list)
    rows_read: list[tuple[RowNode, int]] = attrs.Factory(list)


@attrs.define
class BriefWriter:
    """Writes the steps that a line took, from the amount down, then the rows that they read and their readings."""

    explainer: ColumnExplainer
    texts: FormulaTexts
    _step: _Step = attrs.field(init=False)
    _place: str = attrs.field(default="", init=False)
    _readings: dict[str, str] = attrs.field(factory=dict, init=False)
    _columns: dict[tuple[int, str], _Column] = attrs.field(factory=dict, init=False)

    def lines(self, root: Node, row: int) -> list[str]:
        root, own = amount_step(root)
        top, written = _Step(root, row, own), dict[tuple[bytes, int], _Step]()
        pending, self._readings = deque([top]), {}
        while pending and len(written) < MOST_STEPS:
            step = pending.popleft()
            if (step.node.key, step.row) not in written:
                written[step.node.key, step.row] = step
                pending += self._write_step(step, own)
        left_out = dict.fromkeys(self._name_of(s, own) for s in pending if (s.node.key, s.row) not in written)
        readings = [f"{short_name(name, own)}: {text}" for text, name in self._readings.items()]
        return [
            *_tree(top, ""),
            *([f"Not opened: {', '.join(left_out)}"] if left_out else []),
            *_section("Input rows", self._citations([read for step in written.values() for read in step.rows_read])),
            *_section("Readings, where the sources are silent or inconsistent", readings),
        ]

    def _name_of(self, step: _Step, own: str) -> str:
        return short_name(step.node.info.name, own) if isinstance(step.node, StepNode) else "term"

    def _write_step(self, step: _Step, own: str) -> list[_Step]:
        """Set a step's text, and give the steps to open under it. Zero dollars are opened only to explain a zero."""
        self._step, self._place, node, row = step, "", step.node, step.row
        value, label = self._text(node, row, step.unit), ""
        step.is_zero = value in _ZEROS
        forms = [", ".join(filter(None, [self._name_of(step, own), step.place]))]
        while True:  # a step that only passes another on shares a line with it
            if isinstance(node, StepNode):
                info, node = node.info, node.args[0]
                step.beside, step.unit, label = info.name, info.unit or step.unit, label or info.label
                self._readings |= {info.reading: info.name} if info.reading else {}
            (names, _), (numbers, _) = self._write(node, row)
            forms += [] if "@" in names and " " not in names else [names]  # `step@variant` says nothing new
            passed = step.uses[-1] if step.uses else None
            if not passed or passed.place or names != self.texts.name(passed.node, step.beside):
                break
            node, row = step.uses.pop().node, passed.row
        if node.kind is ValueType.FLAG:
            step.text = f"{forms[0]} is {value}, as {statement(node, numbers, step.beside)}"
        else:
            bare = value, value.removesuffix(".00")
            forms = [form for form in dict.fromkeys([*forms, numbers]) if form.replace("−", "-") not in bare]
            step.text = " = ".join([*forms, value]) + ("" if step.unit in ("", "$", "ratio") else f" {step.unit}")
        step.text += f" ({'; '.join(dict.fromkeys(step.notes))})" if step.notes else ""
        step.text += f"  «{label}»" if label else ""
        return [use for use in step.uses if step.is_zero or not use.is_zero]

    def _column(self, node: Node, unit: str = "") -> _Column:
        column = self._columns.get((id(node), unit))
        if column is None:
            column = self._columns[id(node), unit] = _Column(self.explainer, node, unit)
        return column

    def _text(self, node: Node, row: int, unit: str = "") -> str:
        return self._column(node, unit).atom(row)[0]

    def _write(self, node: Node, row: int) -> Written:
        row = 0 if node.grain is CONSTANT else row
        if writer := self._WRITERS.get(type(node)):
            return writer(self, node, row)
        if _is_arithmetic(node):
            arithmetic = self.texts.arithmetic(node)
            names, numbers = zip(*[self._write(operand, row) for operand in arithmetic.operands], strict=True)
            return arithmetic.fill(names), arithmetic.fill(numbers)
        return self._other(node, row)

    def _whole(self, node: Node, row: int) -> Written:
        return (self.texts.name(node, self._step.beside), ATOM), self._column(node).atom(row)

    def _named(self, node: StepNode, row: int) -> Written:
        written = self._whole(node, row)
        is_zero = written[1][0] in _ZEROS and node.info.unit.startswith("$")
        self._step.uses.append(_Step(node, row, node.info.name, self._place, is_zero=is_zero))
        return written

    def _cell(self, node: RowNode, row: int) -> Written:
        self._step.rows_read.append((node, row))
        return self._whole(node, row)

    def _constant(self, node: Constant, row: int) -> Written:
        text = atom(self.texts.name(node, ""))
        return text, text

    def _repeated(self, node: Broadcast, row: int) -> Written:
        return self._write(node.args[0], self.explainer.source_row(node, row))

    def _priced(self, node: Priced, row: int) -> Written:
        """The price of a quantity of zero may be missing, and is not read."""
        quantity, price = node.args
        parts = {quantity: self._write(quantity, row)}
        unread = (self.texts.name(price, self._step.beside), RELATION), ("…", ATOM)
        parts[price] = unread if self.explainer.ev.at(quantity, row) == 0 else self._write(price, row)
        names, numbers = (" × ".join(bracketed(parts[arg][n], PRODUCT) for arg in node.args) for n in (0, 1))
        return (names, PRODUCT), (numbers, PRODUCT)

    def _required(self, node: Require, row: int) -> Written:
        return self._write(node.args[0], row) if self.explainer.ev.at(node.args[1], row) else self._whole(node, row)

    def _choice(self, node: Where, row: int) -> Written:
        """The branch that a row takes. The condition is noted if it picks a special case, or fixes the value."""
        step, condition = self._step, node.args[0]
        holds = self.explainer.ev.at(condition, row)
        if holds is None:
            return self._whole(node, row)
        taken, other = node.args[1:] if holds else node.args[:0:-1]
        is_fixed = type(taken) is Constant and (step.is_zero or taken.value != 0)
        if is_fixed or (holds and Constant not in (type(taken), type(other))):
            used, read = len(step.uses), len(step.rows_read)
            words = statement(condition, self._write(condition, row)[1][0], step.beside)
            if not words.endswith(" is given"):
                step.notes.append(f"since {words}")
            if not is_fixed:
                del step.uses[used:], step.rows_read[read:]
        return self._write(taken, row)

    def _total(self, node: Total, row: int) -> Written:
        """A sum lists its terms, and opens the one that adds most to it."""
        inner, rows = node.args[0], self.explainer.terms(node, row)
        if node.kind is ValueType.FLAG or not rows:
            return self._whole(node, row)
        unit = self._step.unit
        total = self._text(node, row, unit)
        if len(rows) == 1:
            names, numbers = self._elsewhere(inner, rows[0])
            return (f"Σ {bracketed(names, ATOM)}", PRODUCT), numbers
        largest = self._largest(inner, rows, is_negative=total.startswith("-"))
        among = counted(len(rows), term_noun(inner))
        is_zero = self._text(inner, largest) in _ZEROS
        if len(rows) <= MOST_TERMS and unit == "$" and not is_zero:
            terms = map(self._column(inner, unit).atom, rows)
            self._step.terms.append(f"{among}: {', '.join([text for text, _ in terms])}")
        place = f"{self.explainer.period(inner.grain, largest)} ({'one' if is_zero else 'the largest'} of {among})"
        self._step.uses.append(_Step(inner, largest, self._step.beside, place, unit, is_zero))
        name = self.texts.name(inner, self._step.beside) if isinstance(inner, StepNode) else "term"
        return (f"Σ {name}", PRODUCT), atom(total)

    def _largest(self, node: Node, rows: list[int], *, is_negative: bool) -> int:
        """The row with the largest value of a sign, or else the largest of any."""
        values = map(self._column(node).value, rows)
        sizes = [(-value if is_negative else value) if value else 0 for value in values]
        return rows[sizes.index(max(sizes) if max(sizes) > 0 else min(sizes))]

    def _elsewhere(self, node: Node, row: int) -> Written:
        outer, self._place = self._place, self.explainer.period(node.grain, row)
        written = self._write(node, row)
        self._place = outer
        return written

    def _on_curve(self, node: CurveNode, row: int) -> Written:
        """A curve's points come from one row, so its first price is enough to cite it."""
        names = []
        for arg in node.args:
            if isinstance(arg, CurveDefinition):
                self._write(arg.points[0][2], self.explainer.ev.coarse_rows(node.grain, arg.grain).item(row))
            names.append(arg.name if isinstance(arg, CurveDefinition) else self._write(arg, row)[0][0])
        area = self.explainer.area(node, row) if isinstance(node, Area) else None
        return (function_text(node, names), ATOM), area or atom(self._text(node, row))

    def _other(self, node: Node, row: int) -> Written:
        """A parameter, a test, or a function along time."""
        ev, (names, numbers) = self.explainer.ev, self._whole(node, row)
        if isinstance(node, At) and (index := self.explainer.index(node)[row]) is not None:
            self._elsewhere(node.args[0], index)
        elif isinstance(node, Nearby) and ev.at(node, row):
            self._elsewhere(node.args[0], next(at for at in self.explainer.terms(node, row) if ev.at(node.args[0], at)))
        elif words := in_words(ev, node, row, self._step.beside, lambda arg: self._write(arg, row)[1]):
            numbers = words, RELATION
        return names, numbers

    def _citations(self, reads: list[tuple[RowNode, int]]) -> list[str]:
        grid, cited = self.explainer.grid, []
        for node, row in dict.fromkeys(reads):
            binding, column = node.binding, node.column.name if isinstance(node, Cell) else ""
            matches = grid.find(binding)
            at = row if matches.index is None else matches.index.item(row)
            if at is not None:
                source, line = origin_of_cell(matches.rows.row(at, named=True), column)
                cited.append(f"{binding.lookup.name}: {grid.store.contents.sources[source].name}, line {line}")
        return list(dict.fromkeys(cited))

    _WRITERS: ClassVar[dict[type[Node], Callable[..., Written]]] = {
        StepNode: _named,
        Constant: _constant,
        Broadcast: _repeated,
        Priced: _priced,
        Require: _required,
        Where: _choice,
        Total: _total,
        **dict.fromkeys((Cell, Exists, Given), _cell),
        **dict.fromkeys((Area, Crossing, Above), _on_curve),
    }


def _is_arithmetic(node: Node) -> bool:
    return type(node) in (Apply, Divide, Round) and node.kind is not ValueType.FLAG


def _tree(step: _Step, indent: str) -> list[str]:
    """A step's lines, and those of the steps under it that were opened."""
    if not step.text:
        return []
    under = [line for use in step.uses for line in _tree(use, f"{indent}  ")]
    return [indent + step.text, *(f"{indent}  {terms}" for terms in step.terms), *under]


def _section(title: str, items: list[str]) -> list[str]:
    return [title, *(f"  {item}" for item in items)] if items else []
