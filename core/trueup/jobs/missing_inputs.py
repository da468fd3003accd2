"""Turns the holes that settling met into the problems that stop a run."""

from collections.abc import Collection

import attrs

from trueup.engine.execute import Execution
from trueup.errors import Problem, counted
from trueup.ingest.diagnostics import ANY_TABLE
from trueup.schema import calendar

GOING_ON = "Or add --keep-going, to leave out the lines that depend on it and list them."


def missing_input_problems(execution: Execution, damaged: Collection[str]) -> list[Problem]:
    """Each hole once, but for those that a rejected row or file would explain. `damaged` tables lost such rows."""
    holes = execution.results.holes
    if damaged:
        holes = [hole for hole in holes if hole.table and not {hole.table, ANY_TABLE} & set(damaged)]
    # Several spans may meet the same hole. The one that counted most others like it is kept.
    more_like: dict[Problem, int] = {}
    for hole in holes:
        problem = attrs.evolve(hole.problem, more=0)
        more_like[problem] = max(more_like.get(problem, 0), hole.problem.more)
    lost = execution.missing_lines.filter("is_hole")
    if lost.height and not more_like and not damaged:
        return [Problem(f"{counted(lost.height, 'line')} cannot be computed: {lost['cause'][0]}", GOING_ON)]
    return [
        attrs.evolve(problem, cause=_cause(problem, execution), cure=f"{problem.cure} {GOING_ON}", more=more)
        for problem, more in more_like.items()
    ]


def _cause(problem: Problem, execution: Execution) -> str:
    """For a table that is absent, it also gives the lines that need the table. Any other hole says where it is."""
    lines = execution.missing_lines.filter(cause=problem.cause).sort("operating_day", "hour", "entity")
    if not problem.cause.startswith("there is no ") or lines.is_empty():
        return problem.cause
    names = sorted({execution.plan_set.spans[number].settlement.name for number in lines["span"].unique()})
    first = lines.row(0, named=True)
    when = first["operating_day"] if first["hour"] is None else calendar.iso(first["hour"])
    needed = f"needed for {counted(lines.height, 'line')} of {', '.join(names)}, from {first['entity']}'s of {when}"
    return f"{problem.cause}, which is {needed}"
