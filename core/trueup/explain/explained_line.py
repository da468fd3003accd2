"""One line of an explanation, with what each length of text is made from."""

from collections.abc import Hashable

import attrs

from trueup.explain.calculation import Calculation
from trueup.explain.full import ExplainedStep
from trueup.explain.outline import OutlineStep


@attrs.define
class ExplainedLine:
    """One line. `amount` is what the steps give now, and `stored` what the ledger holds; None is missing."""

    period: str
    hour: int | None
    amount: str | None
    stored: str | None = None
    why: list[str] = attrs.Factory(list)
    """Why it is zero, or missing."""
    steps: list[ExplainedStep] = attrs.Factory(list)
    calculation: Calculation | None = attrs.field(default=None, repr=False, eq=False)
    kind_of_why: Hashable = attrs.field(default=None, repr=False, eq=False)
    """Equal for lines whose first reason is the same but for its numbers."""
    outline: list[OutlineStep] = attrs.field(factory=list, repr=False, eq=False)
    """What the short form is chosen from. Only the largest of a day's lines has it."""
