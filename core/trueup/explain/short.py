"""The formulas of an explanation, on one screen.

The heading, the reasons and the conditions each have a most that they may take. Inputs and readings are promised a few
lines, the steps take what is left in the order of their outline, and any lines still free go back to the other two.
The reasons take what is left after that.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction

import polars as pl

from trueup.errors import counted
from trueup.explain.calculation import InputCell
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.full import among_others, command_for
from trueup.explain.outline import OutlineStep, periods_opened
from trueup.explain.text import WIDTH, row_text
from trueup.formula.render import value_text

MOST_LINES = 44
HEADING_LINES = 8
HOUR_LINES = 7
REASON_LINES = 7
INPUT_LINES = 11
READING_LINES = 5
SOURCE_LINES = 4
CLOSING_LINES = 2
LEAST_STEP_LINES = 5
DEEPEST_INDENT = 9
ROWS_LISTED = 2
"""A step that reads more rows of one file than this has them cited together."""

_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d)(:\d\d)(-0[45]:00)(?: to (\d\d:\d\d)(:\d\d))?")


def short_lines(
    heading: Sequence[str],
    lines: Sequence[ExplainedLine],
    readings: Sequence[str],
    of_the_rule: Sequence[str],
    *,
    hints: bool,
    hours: bool,
) -> list[str]:
    """At most `MOST_LINES` lines. `heading` has paragraphs. With `hours`, a day's hourly lines are listed."""
    opened = next((line for line in lines if line.outline), None)
    steps = opened.outline if opened else []
    top = [*(_hours(lines) if hours else ()), *_heading(heading)]
    if not opened:
        return [*top, *_reasons(lines, opened, REASON_LINES)]
    free = MOST_LINES - len(top) - len(_reasons(lines, opened, REASON_LINES)) - CLOSING_LINES
    touching = _readings_touching(steps, of_the_rule)
    spare = free - LEAST_STEP_LINES
    for_inputs = len(
        _section("Inputs", _inputs(steps, opened, range(len(steps))), min(INPUT_LINES, max(spare * 2 // 3, 3)))
    )
    for_readings = len(_readings(touching, min(READING_LINES, spare - for_inputs)))
    is_largest = opened.amount is not None and not _is_zero(opened)
    title = f"Calculation for {opened.period}{', the largest' * is_largest}" if len(lines) > 1 else "Calculation"
    shown, calculation = _calculation(steps, _brief(title, opened), opened, free - for_inputs - for_readings)
    free -= len(calculation)
    inputs = _section("Inputs", _inputs(steps, opened, shown), free - for_readings)
    read = _readings(touching, free - len(inputs))
    hidden = [step.name for index, step in enumerate(steps) if index not in shown and not _is_only_an_input(step)]
    closing = _left_out([steps[index] for index in shown], hidden, len(readings) - len(touching))
    closing += [_hint([steps[index] for index in shown], has_hours=len(lines) > 1)] if hints else []
    rest = [*calculation, *inputs, *read, *closing]
    for_reasons = MOST_LINES - len(top) - len(rest) if len(lines) == 1 and opened.why else 0
    return [*top, *_reasons(lines, opened, max(for_reasons, REASON_LINES)), *rest]


def _paragraph(text: str, indent: int, most: int) -> list[str]:
    """Wrapped text, cut off with a mark if it would take more than `most` lines."""
    pad = " " * indent
    return textwrap.wrap(
        " ".join(text.split()),
        WIDTH,
        initial_indent=pad,
        subsequent_indent=pad + "    ",
        break_on_hyphens=False,
        max_lines=max(most, 1),
        placeholder=" …",
    )


def _section(title: str, items: Iterable[str], most: int, each: int = 3) -> list[str]:
    """A title and its items in `most` lines, `each` to an item. The title says how many items did not fit."""
    items, body, fitted = list(dict.fromkeys(items)), list[str](), 0
    for item in items:
        room = most - 1 - len(body)
        wrapped = _paragraph(item, 2, min(each, room) if not body else each)
        if len(wrapped) > room:
            break
        body, fitted = body + wrapped, fitted + 1
    return [title if fitted == len(items) else f"{title} ({fitted} of {len(items)})", *body] if body else []


def _heading(paragraphs: Sequence[str]) -> list[str]:
    """Every paragraph. If they are too long together, the longest are cut."""
    heights = [len(_paragraph(text, 0, HEADING_LINES)) for text in paragraphs]
    while sum(heights) > HEADING_LINES and max(heights) > 1:
        heights[heights.index(max(heights))] -= 1
    return [line for text, height in zip(paragraphs, heights, strict=True) for line in _paragraph(text, 0, height)]


def _brief(text: str, line: ExplainedLine) -> str:
    return with_clock_times(text, line.period[:10])


def with_clock_times(text: str, own_day: str) -> str:
    """Text with the times of one day as the clock shows them. The hour that may repeat keeps its offset."""

    def clock(found: re.Match[str]) -> str:
        day, start, seconds, offset, end, end_seconds = found.groups()
        if day != own_day:
            return found[0]
        text = start + seconds.removesuffix(":00") + (offset if start[:2] == "01" and day[5:7] in ("10", "11") else "")
        return f"{text} to {end}{end_seconds.removesuffix(':00')}" if end else text

    return _TIME.sub(clock, text)


def _hours(lines: Sequence[ExplainedLine]) -> list[str]:
    """A day's hourly lines that are not zero, several to a row."""
    listed = [(_brief(line.period, line), line.amount or "missing") for line in lines if not _is_zero(line)]
    if len(lines) < 2 or not listed:
        return []
    width = max(len(hour) + len(amount) for hour, amount in listed) + 1
    cells = [hour + amount.rjust(width - len(hour)) for hour, amount in listed]
    across = max(WIDTH // (width + 3), 1)
    rows = ["  " + " | ".join(cells[at : at + across]) for at in range(0, len(cells), across)][:HOUR_LINES]
    fitted = min(len(cells), across * len(rows))
    others = (
        "" if fitted == len(lines) else f" ({fitted} of {len(lines)}{'; the rest are zero' * (fitted == len(cells))})"
    )
    return [f"Hours{others}", *rows]


def _is_zero(line: ExplainedLine) -> bool:
    return line.amount is not None and not Fraction(line.amount)


def _reasons(lines: Sequence[ExplainedLine], opened: ExplainedLine | None, most: int) -> list[str]:
    """Why lines are missing or zero, and the conditions that the opened line met or failed."""
    failed, passed = _gates(opened) if opened else ([], [])
    if len(lines) == 1 and lines[0].why:
        title, met = f"Why it is {'zero' if lines[0].amount else 'missing'}", _section("Conditions", passed, 2)
        return [*_section(title, (_brief(reason, lines[0]) for reason in lines[0].why), most - len(met), 5), *met]
    alike: dict[Hashable, list[ExplainedLine]] = {}
    for line in sorted(lines, key=lambda line: line.amount is not None):
        if line.why:
            alike.setdefault(line.kind_of_why, []).append(line)
    reasons = []
    for first, *others in sorted(alike.values(), key=lambda group: (group[0].amount is not None, -len(group))):
        more = f", like {counted(len(others), 'other hour')}" if others else ""
        reasons.append(
            _brief(f"{first.period} is {'zero' if first.amount else 'missing'}{more}: {first.why[0]}", first)
        )
    met = _section("Conditions", [*failed, *passed], 3 if reasons else most)
    return [*_section("Hours without an amount", reasons, most - len(met)), *met]


def _gates(line: ExplainedLine) -> tuple[list[str], list[str]]:
    """The conditions that a line failed, and those that it met. A sum states one before its opened term does."""
    found: dict[bool, dict[str, str]] = {False: {}, True: {}}
    for step in line.outline:
        for gate in step.gates:
            where = f" in {gate.which}" if gate.which else ""
            whose = "" if step.parent is None else f"{where and ','} for {step.name}"
            text = f"{'Met' if gate.is_met else 'Not met'}{where}{whose}: {gate.why}."
            found[gate.is_met].setdefault(gate.why, _brief(text, line))
    return list(found[False].values()), list(found[True].values())


def _calculation(
    steps: Sequence[OutlineStep], title: str, line: ExplainedLine, most: int
) -> tuple[set[int], list[str]]:
    """The steps that fit, taken in order of rank and printed as a tree, and then their sources."""
    written: dict[int, list[str]] = {}
    depths: dict[int | None, int] = {None: 0}
    sources: list[str] = []
    free = most - 1
    for index, step in enumerate(steps):
        if step.parent not in depths or (index and free <= 0):
            continue
        depth = depths[step.parent] + 1
        cited = list(dict.fromkeys([*sources, step.source])) if step.source else sources
        if sources and len(_sources(cited)) > min(SOURCE_LINES, most // 3):
            cited = sources
        mark = f"[{cited.index(step.source) + 1}]" if step.source in cited else ""
        lines = [] if index and _is_only_an_input(step) else _step(step, depth, line, mark)
        room = free - len(_sources(cited)[:SOURCE_LINES])
        if len(lines) <= room or not index:
            written[index], depths[index], sources = lines[: max(room, 1)], depth, cited
            free -= len(written[index])

    def under(parent: int | None) -> Iterable[str]:
        for index in sorted((i for i in written if steps[i].parent == parent), key=lambda i: steps[i].position):
            yield from written[index]
            yield from under(index)

    return set(written), [title, *under(None), *_sources(sources)[: min(SOURCE_LINES, free)]]


def _sources(sources: Sequence[str]) -> list[str]:
    """Numbered sources, run together. Those that quote titles from one document name it once."""
    by_document: dict[str, list[str]] = {}
    for number, source in enumerate(sources, 1):
        document, quote, title = source.partition(', "')
        by_document.setdefault(document if quote else "", []).append(
            f'[{number}] "{title}' if quote else f"[{number}] {source}"
        )
    listed = [f"{document}{document and ': '}{', '.join(titles)}" for document, titles in by_document.items()]
    return _paragraph(f"Sources: {'. '.join(listed)}", 0, SOURCE_LINES + 1) if listed else []


def _is_only_an_input(step: OutlineStep) -> bool:
    """Whether a step is a cell under the cell's own name, so that the list of inputs says all there is."""
    is_cell = [cell.column for cell in step.inputs] == [step.name] and step.forms[-1] == step.value
    return is_cell and not step.source and not step.place


def _step(step: OutlineStep, depth: int, line: ExplainedLine, mark: str) -> list[str]:
    """`name = formula = numbers = value` and its notes. A part that does not fit on a line begins the next."""
    parts = [*step.equation(), mark] if mark else step.equation()
    indent, lines = 2 * min(depth, DEEPEST_INDENT), list[str]()
    for part in (" ".join(_brief(part, line).split()) for part in parts):
        if lines and len(lines[-1]) + 1 + len(part) <= WIDTH:
            lines[-1] += f" {part}"
        else:
            lines += _paragraph(part, indent + 4 * bool(lines), 2)
    label = " ".join(f"«{step.label}»".split())
    if step.label and step.label != step.name and len(lines[-1]) + 2 + len(label) <= WIDTH:
        lines[-1] += f"  {label}"
    return lines


def _inputs(steps: Sequence[OutlineStep], line: ExplainedLine, shown: Collection[int]) -> list[str]:
    """The other settlements' lines, and the rows of the periods that are `shown`, those of the shown steps first.

    Where no row makes the amount, they are the rows that its conditions read.
    """
    steps = [steps[index] for index in sorted(range(len(steps)), key=lambda index: index not in shown)]
    opened = periods_opened(steps[: len(shown)])
    readers = [(step.name, step.inputs_in(opened)) for step in steps]
    if not any(cell.file for _, cells in readers for cell in cells):
        readers += [(step.name, step.inputs) for step in line.steps]
    rows: dict[tuple[str, str, int | None], list[InputCell]] = {}
    read = {(_bare_name(name), cell.file, cell.line) for name, cells in readers for cell in cells}
    per_file = Counter((name, file) for name, file, _ in read)
    for name, cells in readers:
        for cell in cells:
            is_listed = per_file[_bare_name(name), cell.file] <= ROWS_LISTED
            rows.setdefault((cell.table, cell.file, cell.line if is_listed else 0), []).append(cell)
    cited = [_rows_text(list(dict.fromkeys(cells))) for cells in rows.values()]
    return [*_lines_read(steps), *cited] or ["These steps read no row."]


def _lines_read(steps: Sequence[OutlineStep]) -> Iterator[str]:
    """What each other settlement's lines come to, and the command that explains the largest of them all."""
    for step in steps:
        yield from (f"{step.name}: {among_others(each)}" for each in step.from_others if each.kind == "market")
        if reads := [each.lines for each in step.from_others if each.kind == "lines" and each.lines.rows.height]:
            rows = pl.concat(read.rows.with_columns(settlement=pl.lit(read.settlement)) for read in reads).unique()
            sums = (
                rows.group_by("settlement")
                .agg(pl.len(), pl.col("cents").sum())
                .sort(-pl.col("cents").abs(), "settlement")
            )
            listed = (
                f"{name} {value_text(Fraction(cents, 100), unit='$')} ({counted(n, 'line')})"
                for name, n, cents in sums.rows()
            )
            yield f"{step.name} reads the lines of {', '.join(listed)}"
            yield f"for the largest, {command_for(reads)}"


def _bare_name(name: str) -> str:
    """A step's name without the arguments of one call."""
    return name.partition("(")[0]


def _rows_text(cells: list[InputCell]) -> str:
    numbers = sorted({cell.line or 0 for cell in cells})
    if len(numbers) == 1:
        return row_text(cells).removeprefix("from ")
    given, defaults = (
        ", ".join(dict.fromkeys(cell.column for cell in cells if cell.column and cell.is_default == is_default))
        for is_default in (False, True)
    )
    columns = "; ".join(filter(None, [given, defaults and f"by default {defaults}"]))
    return f"{cells[0].file}, line {numbers[0]} and {len(numbers) - 1:,} more, to line {numbers[-1]}: {columns}"


def _readings_touching(steps: Sequence[OutlineStep], of_the_rule: Sequence[str]) -> list[tuple[str, str]]:
    """The readings of the steps that make the line, and those of the whole rule that name a parameter that it read."""
    found: dict[str, str] = {}
    for step in steps:
        found |= {text: name for name, text in step.readings.items() if text not in found}
        for used in step.parameters:
            found |= {text: used.name for text in of_the_rule if used.name in text and text not in found}
    return [(name, text) for text, name in found.items()] or [("the rule", text) for text in of_the_rule]


def _readings(touching: Sequence[tuple[str, str]], most: int) -> list[str]:
    """As many readings as fit, and the names of the others."""
    items = [f"{name}: {text}" for name, text in touching]
    for count in range(min(len(items), most), -1, -1):
        body = [line for item in items[:count] for line in _paragraph(item, 2, 3)]
        others = ", ".join(dict.fromkeys(name for name, _ in touching[count:]))
        also = f" (not shown: {others})" if others else ""
        if items and len(body) < most:
            return [*_paragraph(f"Readings that touch this line{also}", 0, 1), *body]
    return []


def _left_out(shown: Sequence[OutlineStep], hidden: Sequence[str], other_readings: int) -> list[str]:
    names, zeros = list(dict.fromkeys(map(_bare_name, hidden))), sum(len(step.zeros) for step in shown)
    left_out = [
        f"{counted(zeros, 'term')} of zero" if zeros else "",
        f"{counted(other_readings, 'other reading')} of the rule" if other_readings > 0 else "",
        f"{counted(len(names), 'step')} ({', '.join(names)})" if names else "",
    ]
    return _paragraph(f"Left out: {'; '.join(filter(None, left_out))}.", 0, 1) if any(left_out) else []


def _hint(shown: Sequence[OutlineStep], *, has_hours: bool) -> str:
    hint = "--full gives every step, input, parameter and reading."
    if any(not total.terms[0].period.name for step in shown for total in step.sums):
        return f"{hint} To open another term of a sum, add --interval HH:MM."
    return f"{hint} For another hour, give it as WHEN." if has_hours else hint
