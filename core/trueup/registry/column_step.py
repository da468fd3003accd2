"""`on_columns`: the heavy part of a rule in plain Python, worked out on columns."""

from collections.abc import Callable, Iterable

from trueup.formula.grains import Grain
from trueup.formula.value import Operand
from trueup.registry.settlement import AMOUNT, Entity, Settlement, Variant
from trueup.registry.steps import Use


class ColumnStep(Variant):
    """One step on columns, which steps in plain Python read with `book.values`. Make one with `on_columns`."""

    def full_name(self, step: str) -> str:
        return self.settlement.name


def on_columns(
    *, entity: Entity, per: Grain, uses: Iterable[Use], unit: str = "", every_hour_of: Grain | None = None
) -> Callable[[Callable[..., Operand]], ColumnStep]:
    """Declare a number for each entity and hour, day or month, for a rule in plain Python to list in its `uses`.

    The options are those of a `Settlement`. The number is not rounded, and goes into no ledger.
    """

    def declare(function: Callable[..., Operand]) -> ColumnStep:
        settlement = Settlement(
            function.__name__, entity=entity, per=per, uses=tuple(uses), every_hour_of=every_hour_of
        )
        step = ColumnStep(settlement, function.__name__, None, "", None, "assumed", "", ())
        step.step(name=AMOUNT, per=per, unit=unit)(function)
        return step

    return declare
