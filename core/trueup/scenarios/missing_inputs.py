"""Turns the missing inputs that the engine met into the problems that stop a run."""

from collections.abc import Collection

import attrs

from trueup.engine.collector import Execution
from trueup.engine.missing_inputs import merged
from trueup.engine.results import MissingInput
from trueup.errors import Problem, counted
from trueup.formula.graph import MEND_THAT_GAP
from trueup.ingest.diagnostics import ANY_TABLE
from trueup.schema import calendar

_KEEP_GOING = "Or add --keep-going, to leave out the lines that depend on it and list them."


def missing_input_problems(execution: Execution, damaged: Collection[str]) -> list[Problem]:
    """A problem for each missing input, or range of missing inputs. `damaged` names the tables that had a row or a file
    rejected.

    What such a rejection may explain is left out, as the rejection is already reported. So is what others pass on.
    """
    ranges = merged(execution.missing_ranges)
    missing = [
        MissingInput(missing_inputs.kind.table, problem)
        for missing_inputs in ranges
        for problem in missing_inputs.problems()
    ]
    missing += execution.missing_inputs
    missing = [each for each in missing if each.problem.cure != MEND_THAT_GAP] or missing
    if damaged:
        missing = [each for each in missing if each.table and not {each.table, ANY_TABLE} & set(damaged)]
    # Several steps in plain Python, and those on columns too, may miss the same input.
    more_like: dict[Problem, int] = {}
    given = execution.plan_set.store.contents.tables
    absent = {each.problem.cause for each in missing if each.table and each.table not in given}
    for each in missing:
        problem = attrs.evolve(each.problem, more=0)
        more_like[problem] = max(more_like.get(problem, 0), each.problem.more)
    lost = execution.missing_lines.filter("lacks_input")
    if lost.height and not more_like and not damaged:
        return [Problem(f"{counted(lost.height, 'line')} cannot be computed: {lost['cause'][0]}", _KEEP_GOING)]
    return [
        attrs.evolve(
            problem,
            cause=_cause(problem, execution) if problem.cause in absent else problem.cause,
            cure=f"{problem.cure} {_KEEP_GOING}",
            more=more,
        )
        for problem, more in more_like.items()
    ]


def _cause(problem: Problem, execution: Execution) -> str:
    """That a whole table is absent, and which lines need it."""
    lines = execution.missing_lines.filter(cause=problem.cause).sort("operating_day", "hour", "entity")
    if lines.is_empty():
        return problem.cause
    names = sorted({execution.plan_set.spans[number].settlement.name for number in lines["span"].unique()})
    first = lines.row(0, named=True)
    when = first["operating_day"] if first["hour"] is None else calendar.iso(first["hour"])
    needed = f"needed for {counted(lines.height, 'line')} of {', '.join(names)}, from {first['entity']}'s of {when}"
    return f"{problem.cause}, which is {needed}"
