"""A line's calculation in a few steps, for a report that holds thousands of them. It is not wrapped or fitted."""

import itertools
from collections.abc import Iterator, Sequence

from trueup.explain.calculation import Calculation
from trueup.explain.outline import OutlineStep, outline, periods_opened
from trueup.explain.why_zero import why_zero

MOST_STEPS = 8
MOST_REASONS = 2


def brief_lines(line: Calculation, why_missing: list[str]) -> list[str]:
    """The steps that matter most, as a tree; then the rows that they read, and their readings."""
    steps = list(itertools.islice(outline(line, None, with_gates=False), MOST_STEPS))
    opened = periods_opened(steps)
    origins = {each.origin: 0 for step in steps for each in step.read_in(opened)}
    rows = [f"{file}, line {number}" for file, number in origins if file]
    readings = [f"{name}: {text}" for step in steps for name, text in step.readings.items()]
    return [
        *_tree(steps, None, ""),
        *_section("Why it is missing", why_missing),
        *_section("Why it is zero", list(map(str, why_zero(line)[:MOST_REASONS])) if line.value == 0 else []),
        *_section("Inputs", rows),
        *_section("Readings, where the sources are silent or inconsistent", readings),
    ]


def _tree(steps: Sequence[OutlineStep], parent: int | None, indent: str) -> Iterator[str]:
    for _, index in sorted((step.position, index) for index, step in enumerate(steps) if step.parent == parent):
        step = steps[index]
        yield indent + " ".join(step.equation()) + (f"  «{step.label}»" if step.label else "")
        yield from _tree(steps, index, f"{indent}  ")


def _section(title: str, items: list[str]) -> list[str]:
    return [title, *(f"  {item}" for item in dict.fromkeys(items))] if items else []
