"""Answers "why was I paid nothing?": the condition that failed, with its values, or the floor that applied."""

from collections.abc import Hashable, Iterable, Iterator

import attrs

from trueup.errors import counted
from trueup.explain.calculation import Calculation, InputCell, cells_in, taken
from trueup.explain.conditions import deciding_tests, places
from trueup.explain.formulas import in_numbers, shown

MOST_REASONS = 8


@attrs.frozen
class Reason:
    """`kind` is the same for all values that are zero for this reason, and `count` is how many terms it makes zero.

    In print, the terms that it is `among` come first, then the named conditions in `lead`, its `words` and its `cells`.
    """

    kind: Hashable
    words: str
    cells: tuple[InputCell, ...] = ()
    lead: str = ""
    among: str = ""
    count: int = 1

    def __str__(self) -> str:
        return self.among + self.lead + self.words + places(self.cells)

    @property
    def is_blank(self) -> bool:
        """Whether it rests only on blanks, defaults or rows that are not there."""
        return bool(self.cells) and all(c.is_default or not c.file or c.value == "not given" for c in self.cells)

    @property
    def rank(self) -> tuple[bool, int]:
        return self.is_blank, -self.count


def why_zero(line: Calculation) -> list[Reason]:
    """The reasons that rest on a given value first, and the commonest first."""
    reasons = _merged(sorted(_one_of_each_kind(_reasons(line, "")), key=lambda reason: reason.rank))
    others = len(reasons) - MOST_REASONS
    return reasons[:MOST_REASONS] + [Reason("", f"and {counted(others, 'other reason')}")] * (others > 0)


def _one_of_each_kind(reasons: Iterable[Reason]) -> list[Reason]:
    """The commonest reason of each kind, with the count of them all."""
    by_kind: dict[Hashable, list[Reason]] = {}
    for reason in reasons:
        by_kind.setdefault(reason.kind, []).append(reason)
    return [
        attrs.evolve(min(alike, key=lambda reason: reason.rank), count=sum(reason.count for reason in alike))
        for alike in by_kind.values()
    ]


def _merged(reasons: Iterable[Reason]) -> list[Reason]:
    """Tests under the same named conditions share a sentence."""
    alike: dict[Hashable, list[Reason]] = {}
    for reason in reasons:
        alike.setdefault((reason.among, reason.lead, reason.is_blank) if reason.lead else reason, []).append(reason)
    return [
        attrs.evolve(
            group[0],
            words=" and ".join(dict.fromkeys(reason.words for reason in group)),
            cells=tuple(cell for reason in group for cell in reason.cells),
        )
        for group in alike.values()
    ]


def _reasons(zero: Calculation, step: str) -> Iterator[Reason]:
    kind, op, parts = zero.kind, zero.op, zero.parts
    if kind == "step" and parts[0].kind == "python":
        yield from _reasons_in_python(zero)
    elif kind == "step":
        yield from _reasons(parts[0], zero.step.name)
    elif kind in ("choice", "guard") and (branch := taken(zero)):
        if branch.kind != "constant":
            yield from _reasons(branch, step)
            return
        for test in deciding_tests(parts[0], step):
            yield Reason((test.step, test.calculation.rule), test.words, tuple(cells_in(test.calculation)), test.lead)
    elif kind == "sum":
        yield from _reasons_of_sum(zero, step)
    elif kind != "operation":
        yield _as_it_is(zero, step)
    elif op == "round" and parts[0].value != 0:
        yield Reason(zero.rule, f"{step or 'the amount'} rounds to zero: {shown(parts[0])}")
    elif op == "share" and all(part.value for part in parts[:2]):
        yield Reason(zero.rule, f"its share is less than a cent: {in_numbers(zero, step)[0]}")
    elif op in ("round", "neg", "abs", "×", "/", "share"):
        yield from _reasons(next(part for part in parts if part.value == 0), step)
    elif all(part.value == 0 for part in parts):
        yield from (reason for part in parts if part.kind != "constant" for reason in _reasons(part, step))
    elif op in ("max", "min") and any(part.kind == "constant" and part.value == 0 for part in parts):
        yield _limit(zero, step)
    else:
        yield _as_it_is(zero, step)


def _as_it_is(zero: Calculation, step: str) -> Reason:
    numbers = in_numbers(zero, step)[0]
    words = f"{zero.formula(step)} is zero" + ("" if numbers == shown(zero) else f": {numbers}")
    return Reason(zero.rule, words, tuple(cells_in(zero)))


def _limit(zero: Calculation, step: str) -> Reason:
    other = next(part for part in zero.parts if part.value != 0)
    limit, side = ("floor", "below") if zero.op == "max" else ("cap", "above")
    unit = "$" if step.endswith(".amount") else ""
    values = " = ".join(dict.fromkeys([in_numbers(other, step, unit)[0], shown(other, unit)]))
    return Reason(
        zero.rule, f"the {limit} of zero applied in {step}, as {other.formula(step)} is {side} zero: {values}"
    )


def _reasons_of_sum(total: Calculation, step: str) -> Iterator[Reason]:
    terms = total.terms
    if not terms:
        yield Reason(total.rule, f"the {total.period.noun or 'entity'} has no {total.terms_are}", count=0)
    elif any(term.value != 0 for term in terms):
        yield Reason(total.rule, f"the terms of {step} cancel out")
    else:
        by_kind: dict[Hashable, list[tuple[Calculation, Reason]]] = {}
        for term in terms:
            for reason in _one_of_each_kind(_reasons(term, step)):
                by_kind.setdefault((reason.kind, reason.is_blank), []).append((term, reason))
        for found in by_kind.values():
            term, reason = found[0]
            among = f"in {len(found)} of {counted(len(terms), term.period.noun)} (first {term.period}), "
            count = sum(each.count for _, each in found)
            yield attrs.evolve(reason, among=among if len(terms) > 1 else reason.among, count=count)


def _reasons_in_python(step: Calculation) -> Iterator[Reason]:
    """The deepest steps that came to zero, or to nothing, and from which this one's zero follows."""
    (body,) = step.parts
    own = [part for part in body.parts if part.kind == "step" and not part.is_of_another_line]
    zeros = [part for part in own if part.value is not None and not part.value]
    yield from (reason for zero in zeros for reason in _reasons(zero, ""))
    if not zeros:
        how = " = ".join(dict.fromkeys([body.op, in_numbers(body, "")[0]])) or step.step.doc
        yield Reason(step.rule, f"{step.formula(step.step.name)} is {shown(step)}: {how}")
