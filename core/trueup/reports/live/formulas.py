"""Translates a calculation into cells: one for each input and step in each period, with both sides of a condition.

A missing value is the text "missing". Whatever reads it multiplies it by 1 first, so that it is never taken for zero.
"""

import itertools
import re
from collections import deque
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any, Final

from trueup.explain.calculation import Calculation, taken
from trueup.formula.graph import ValueType
from trueup.formula.render import ATOM, PRODUCT, RELATION, SUM, Fragment, bracketed, exact_text
from trueup.reports.live import curves
from trueup.reports.live.cells import MISSING, References, Role, SheetCell
from trueup.reports.live.curves import Block
from trueup.schema.numbers import round_away

LONGEST_INLINE: Final = 400
"""A longer part of a formula gets a column of its own. A spreadsheet allows 8,192 characters."""
MOST_ARGUMENTS: Final = 200
_ARITHMETIC: Final = {"+": ("+", SUM), "−": ("-", SUM), "×": ("*", PRODUCT), "/": ("/", PRODUCT)}
_RELATIONS: Final = {"<": "<", "≤": "<=", ">": ">", "≥": ">=", "=": "=", "≠": "<>"}
_FUNCTIONS: Final = {"min": "MIN", "max": "MAX", "abs": "ABS", "not": "NOT", "is": "EXACT"}
_UNKNOWN: Final[Fragment] = "NA()", ATOM


class Translator:
    """`cells` come each after those that it reads. A value that is carried from before `since` is not followed."""

    def __init__(self, since: int) -> None:
        self.cells: list[SheetCell] = []
        self.references = References()
        self._since = since
        self._found: dict[Hashable, SheetCell] = {}
        self._inputs: dict[Hashable, SheetCell] = {}
        self._waiting: deque[tuple[SheetCell, Calculation]] = deque()

    def total(self, lines: Sequence[Calculation]) -> str:
        """The formula for the sum of some lines, once all that they read has cells."""
        cells = [self.cell(line, "The line ($)") for line in lines]
        while self._waiting:
            self._fill(*self._waiting.popleft())
        return f"ROUND({self._added([self._cell_of(cell) for cell in cells])},2)"

    def cell(self, part: Calculation, heading: str = "", *, later: bool = False) -> SheetCell:
        """A long chain, such as a carried balance, is worked off `later`, so that it needs no recursion."""
        if part.key not in self._found:
            is_named = part.kind == "step" or (part.kind == "input" and not part.op and part.row is not None)
            name = part.step.name if part.kind == "step" else part.formula()
            heading = heading or (part.heading if is_named else "")
            cell = SheetCell(of=part, column=part.rule, heading=heading, name=name, value=part.value)
            self._found[part.key] = cell
            if later:
                self._waiting.append((cell, part))
            else:
                self._fill(cell, part)
        return self._found[part.key]

    def _fill(self, cell: SheetCell, part: Calculation) -> None:
        inner = part.parts[0] if part.kind == "step" and not part.is_of_another_line and not part.op else part
        if part.kind == "parameter":
            used = part.parameter
            cell.name, cell.source, cell.role = used.name, f"{used.basis}: {used.source}", _role(part)
        elif part.kind == "input" and not self._can_ask_its_cell(part):
            self._fill_input(cell, part)
        elif why := self._why_no_formula(inner):
            cell.role, cell.source = "value", why
            for shown in inner.parts if inner.kind == "python" or inner.op == "share" else ():
                if shown.kind not in ("constant", "lines"):
                    self.cell(shown)
        else:
            formula = (self._operation(inner) if inner is part else self._read(inner))[0]
            cell.formula = f'IFERROR({formula},"{MISSING}")' if part.value is None else formula
        self.cells.append(cell)

    def _fill_input(self, cell: SheetCell, part: Calculation) -> None:
        """A row that is reached in two ways is an input once."""
        read = part.cell
        cell.role = "default" if read.is_default and part.row else _role(part)
        cell.source = f"{read.file}, row {read.line}" if read.file else f"no row in {read.table}"
        cell.name = cell.name or f"{read.table}.{read.column}"
        if part.type is ValueType.INSTANT or part.op:
            cell.role = "value"
        elif read.file:
            first = self._inputs.setdefault((read.table, read.file, read.line, read.column, part.value), cell)
            if first is not cell and part.row:
                cell.formula, cell.role = self._cell_of(first, as_it_is=True), "formula"

    def _can_ask_its_cell(self, part: Calculation) -> bool:
        """Whether a test that a cell is given can be a formula, as it cannot where a default stands in."""
        if part.op != "given" or part.value is None or part.bears_on[0].type is ValueType.INSTANT:
            return False
        return bool(part.value) == (part.bears_on[0].value not in (None, ""))

    def _why_no_formula(self, part: Calculation) -> str:
        if part.kind == "python":
            return f"in plain Python{f': {part.op}' if part.op else ''}"
        if part.kind == "step" and (part.is_of_another_line or part.op):
            return "worked out for another line"
        if part.op == "share":
            return "shared out to the cent among all entities"
        if part.op == "previous" and part.terms and (part.terms[0].period.start or 0) < self._since:
            return "carried from before this line"
        operands = part.parts if part.kind == "operation" else ()
        if any(each.type is ValueType.INSTANT for each in (part, *operands)):
            return "a time, or a search along time"
        if part.kind == "function":
            return "other settlements' lines" if part.needs_others else "no input changes it"
        is_nowhere = part.kind in ("sum", "move") and not part.terms and part.value is None
        return "it has no period to read" if is_nowhere else ""

    def _read(self, part: Calculation) -> Fragment:
        """A part as it stands in another's formula."""
        if part.kind == "constant":
            return _literal(part.value)
        has_cell = part.key in self._found or part.kind in ("step", "input", "parameter") or self._why_no_formula(part)
        if not has_cell and len((formula := self._operation(part))[0]) <= LONGEST_INLINE:
            return formula
        return self._cell_of(self.cell(part)), ATOM

    def _short(self, part: Calculation) -> str:
        """For a part that a formula repeats."""
        return bracketed(self._read(part), ATOM) if part.kind == "constant" else self._cell_of(self.cell(part))

    def _cell_of(self, cell: SheetCell, *, as_it_is: bool = False) -> str:
        address, kind = self.references.to(cell), cell.of.type
        if cell.value == "":
            return f'({address}&"")'
        if cell.value is not None or as_it_is:
            return address
        if kind is ValueType.TEXT:
            return f'IF({address}="{MISSING}",NA(),{address})'
        return f"(1*{address}>0)" if kind is ValueType.FLAG else f"(1*{address})"

    def _operation(self, part: Calculation) -> Fragment:
        kind = part.kind
        if kind == "operation":
            return self._operator(part)
        if kind in ("choice", "guard"):
            condition, *branches = part.parts
            sides = [self._read(each)[0] if _is_followed(each, part) else "NA()" for each in branches]
            return f"IF({self._read(condition)[0]},{sides[0]},{sides[1] if kind == 'choice' else 'NA()'})", ATOM
        if kind == "sum":
            return self._sum(part), ATOM
        if kind == "move":
            return self._move(part)
        if kind == "on curve":
            return self._on_curve(part), SUM
        if kind == "market":
            own = part.parts[0]
            others = None if part.value is None else part.value - own.value
            rest = self._helper(part, "all the others", others, source="the other entities' total")
            return f"{self._short(own)}+{rest}", SUM
        if kind == "input":
            asked = self.cell(part.bears_on[0])
            address = self.references.to(asked)
            tests = {ValueType.TEXT: f'({address}<>"")', ValueType.FLAG: f"ISLOGICAL({address})"}
            return tests.get(asked.of.type, f"ISNUMBER({address})"), ATOM
        return _literal(part.value)

    def _operator(self, part: Calculation) -> Fragment:
        op, operands = part.op, part.parts
        if op in ("and", "or"):
            return self._logic(op, operands), ATOM
        if op == "one of":
            return self._one_of(*operands), ATOM
        parts = [self._read(each) for each in operands]
        texts = [text for text, _ in parts]
        if op in _ARITHMETIC:
            sign, precedence = _ARITHMETIC[op]
            text = f"{bracketed(parts[0], precedence)}{sign}{bracketed(parts[1], precedence + 1)}"
            needs_no_price = op == "×" and operands[1].value is None and (part.value == 0 or operands[0].value)
            return (
                (f"IF({curves.compared(texts[0], '=', '0')},0,{text})", ATOM) if needs_no_price else (text, precedence)
            )
        if op in _RELATIONS:
            is_typed = all(each.kind in ("input", "constant", "parameter") for each in operands)
            if is_typed or operands[0].type is ValueType.FLAG:
                return _RELATIONS[op].join(bracketed(each, SUM) for each in parts), RELATION
            return curves.compared(texts[0], _RELATIONS[op], bracketed(parts[1], PRODUCT)), RELATION
        if op == "round":
            places = int(operands[1].value)
            return f"ROUND(ROUND({texts[0]},{_guard_digits(operands[0].value, places)}),{places})", ATOM
        if op == "neg":
            return f"-{bracketed(parts[0], ATOM)}", SUM
        call = f"{_FUNCTIONS[op.removesuffix(' not')]}({','.join(texts)})"
        return f"NOT({call})" if op == "is not" else call, ATOM

    def _logic(self, op: str, operands: Sequence[Calculation]) -> str:
        """An operand that is missing is read only if the others leave the result open."""
        known, missing = (
            ",".join(self._read(each)[0] for each in operands if (each.value is None) == is_missing)
            for is_missing in (False, True)
        )
        name = op.upper()
        if not known or not missing:
            return f"{name}({known or missing})"
        sides = (f"{name}({missing})", "FALSE") if op == "and" else ("TRUE", f"{name}({missing})")
        return f"IF({name}({known}),{','.join(sides)})"

    def _one_of(self, text: Calculation, options: Calculation) -> str:
        sought = self._short(text)
        if options.kind == "constant":
            tests = [f"EXACT({sought},{_literal(option)[0]})" for option in options.value.split(", ") if option]
            return f"OR({','.join(tests)})" if tests else "FALSE"
        return f'AND({sought}<>"",ISNUMBER(FIND(","&{sought}&",",","&SUBSTITUTE({self._short(options)},", ",",")&",")))'

    def _sum(self, total: Calculation) -> str:
        is_flag = total.type is ValueType.FLAG
        if not total.terms:
            return "FALSE" if is_flag else "0"
        cells = [self.cell(term) for term in total.terms]
        if not is_flag:
            if len(set(cells)) == 1 < len(cells):
                return f"({len(cells)}*{self._cell_of(cells[0])})"
            if len(set(cells)) < len(cells):
                counts = [(len(list(same)), cell) for cell, same in itertools.groupby(cells)]
                return self._added([f"{count}*{self._cell_of(cell)}" for count, cell in counts])
        known = list(dict.fromkeys(cell for cell in cells if cell.value is not None))
        unknown = list(dict.fromkeys(cell for cell in cells if cell.value is None))
        if not unknown:
            return f"{'OR' if is_flag else 'SUM'}({self.references.to(*known)})"
        if not is_flag:
            ranges = self.references.to(*cells)
            return f"IF(COUNT({ranges})={len(cells)},SUM({ranges}),NA())"
        rest = f"OR({','.join(map(self._cell_of, unknown[:MOST_ARGUMENTS]))})"
        return f"IF(OR({self.references.to(*known)}),TRUE,{rest})" if known else rest

    def _added(self, terms: Sequence[str]) -> str:
        return terms[0] if len(terms) == 1 else f"({'+'.join(terms)})"

    def _move(self, move: Calculation) -> Fragment:
        if move.op in ("least", "greatest") and move.value is not None:
            cells = dict.fromkeys(map(self.cell, move.bears_on))
            return f"{'MIN' if move.op == 'least' else 'MAX'}({self.references.to(*cells)})", ATOM
        if not move.terms:
            return self._read(move.parts[-1])
        if move.op == "previous":
            return self._cell_of(self.cell(move.terms[0].parts[0], later=True)), ATOM
        return self._short(move.terms[0]), ATOM

    def _on_curve(self, part: Calculation) -> str:
        *its_curves, first, second = part.parts
        if missing := next((curve.parts[0] for curve in its_curves if curve.parts[0].value is None), None):
            return self._short(missing)
        blocks, ends = [self._blocks(curve) for curve in its_curves], (self._short(first), self._short(second))
        if part.op == "area":
            return curves.area(blocks[0], *ends)
        if part.op == "crossing":
            return curves.crossing(blocks[0], self._short(its_curves[0].parts[0]), *ends)
        holds = _blocks_above(its_curves, first.value, second.value)
        tests = [
            self._helper(part, f"block {number} is above", value, formula=curves.above(block, blocks[1], *ends))
            for number, (block, value) in enumerate(zip(curves.priced_blocks(blocks[0]), holds, strict=True), 1)
        ]
        return f"OR({','.join(tests)})" if tests else "FALSE"

    def _blocks(self, curve: Calculation) -> list[Block]:
        """An edge is never below the one before it."""
        start, *points = curve.parts
        blocks, left = [], self._short(start)
        for number, (edge, quantity, price) in enumerate(
            zip(_edges(curve)[1:], points[::2], points[1::2], strict=True), 1
        ):
            right = self._helper(curve, f"end of block {number}", edge, formula=f"MAX({left},{self._short(quantity)})")
            blocks.append(Block(left, right, self._short(price)))
            left = right
        return blocks

    def _helper(self, of: Calculation, what: str, value: Any, *, formula: str = "", source: str = "") -> str:
        """A cell that only a spreadsheet needs."""
        if (of.key, what) not in self._found:
            cell = SheetCell(of=of, column=(of.rule, what), heading=what.capitalize(), name=of.formula(), value=value)
            cell.formula = f'IFERROR({formula},"{MISSING}")' if formula and value is None else formula
            cell.role, cell.source = "formula" if formula else "value", source
            self._found[of.key, what] = cell
            self.cells.append(cell)
        address = self.references.to(self._found[of.key, what])
        return f"(1*{address})" if value is None else address


def _role(part: Calculation) -> Role:
    """What a step in plain Python read can be looked at, but changes nothing."""
    return "input" if part.row else "value"


def _is_followed(branch: Calculation, choice: Calculation) -> bool:
    """A branch that was not taken brings in no other entity's figures."""
    return branch is taken(choice) or not branch.needs_others


def _literal(value: Any) -> Fragment:
    if isinstance(value, Fraction):
        text = exact_text(value)
        return text, ATOM if re.fullmatch(r"[\d.]+", text) else SUM
    if isinstance(value, str):
        return '"' + value.replace('"', '""').replace("\0", "") + '"', ATOM
    return _UNKNOWN if value is None else (str(value).upper(), ATOM)


def _guard_digits(value: Fraction | None, places: int) -> int:
    """A float may fall just short of a tie, so it is first rounded to more places. Those must not make a new tie."""
    digits = max(min(places + 6, 11), places + 1)
    while value is not None and digits < 14:
        if round_away(Fraction(round_away(value, 10**digits), 10**digits), 10**places) == round_away(value, 10**places):
            break
        digits += 1
    return digits


def _edges(curve: Calculation) -> list[Any]:
    quantities = [curve.parts[0].value, *(quantity.value for quantity in curve.parts[1::2])]
    return list(itertools.accumulate(quantities, lambda a, b: None if a is None or b is None else max(a, b)))


def _blocks_above(pair: Sequence[Calculation], start: Any, end: Any) -> list[bool | None]:
    """The values of the formulas that `curves.above` gives for the first curve's blocks."""

    def priced(curve: Calculation) -> list[tuple[Any, Any, Any]]:
        edges = _edges(curve)
        edges[0], edges[-1] = edges[0] if edges[0] > 0 else start, end
        return list(zip(edges, edges[1:], (price.value for price in curve.parts[2::2]), strict=False))

    if None in (start, end, *(part.value for curve in pair for part in curve.parts)):
        return [None] * (len(pair[0].parts) // 2)
    ours, theirs = map(priced, pair)
    return [
        any(price > other and min(end, right, to) > max(start, left, since) for since, to, other in theirs)
        for left, right, price in ours
    ]
