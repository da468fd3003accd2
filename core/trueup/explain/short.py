"""An explanation on one screen."""

from collections.abc import Sequence

from trueup.explain import text
from trueup.explain.records import ExplainedLine

MOST_LINES = 40


def short_text(heading: Sequence[str], lines: Sequence[ExplainedLine]) -> str:
    """The heading, and as many of the largest line's steps as fit, leaving out those that are zero."""
    printed = "\n".join(heading).splitlines()
    for line in [line for line in lines if line.steps][:1]:
        printed += "\n".join(map(text.wrapped, line.why)).splitlines()
        for step in line.steps:
            if step.worked and step.value not in ("0", "0.00", "true", "false"):
                places = dict.fromkeys(f"{cell.file}, line {cell.line}" for cell in step.inputs if cell.file)
                cited = f" [{'; '.join(places)}]" if places else ""
                more = text.wrapped(f"{step.name} = {step.worked} = {step.value}{cited}").splitlines()
                if len(printed) + len(more) < MOST_LINES:
                    printed += more
    return "\n".join([*printed, "Some steps are left out: --full shows them."])
