"""What is said about the step at which a line first differs between two sets of rules."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Final

import attrs
import polars as pl

from trueup.engine.results import LINE_KEY, LINES
from trueup.engine.span import Span
from trueup.registry.parameters import show_value

STEP: Final = "first_step"
DETAIL: Final = "first_step_detail"
FIRST_STEPS: Final = pl.Schema({**{name: LINES[name] for name in LINE_KEY}, STEP: pl.String(), DETAIL: pl.String()})


@attrs.frozen(eq=False)
class ChangedLines:
    """Some `lines`, by their keys, that one settlement's span `after` settles otherwise than its span `before`."""

    before: Span
    after: Span
    lines: pl.DataFrame

    def change_of_rule(self) -> tuple[str, str]:
        """The answer for a line that has no step to compare: the variant, or else a parameter that differs."""
        before, after = self.before, self.after
        if before.variant_name != after.variant_name:
            return "variant", f"{after.settlement.name} runs {after.variant_name} in place of {before.variant_name}"
        changed = self.changed_parameters([*before.bound.parameters, *after.bound.parameters])
        return next(changed, ("variant", "a settlement that it builds on runs another variant"))

    def changed_parameters(self, names: Iterable[str]) -> Iterator[tuple[str, str]]:
        """Those of some parameters that differ on the first day of both spans, each with a sentence."""
        day = max(self.before.days.earliest, self.after.days.earliest)
        for name in sorted(set(names)):
            old, new = (span.rules.tariff.value(name, day) for span in (self.before, self.after))
            if old != new:
                yield name, in_place_of(name, show_value(new), show_value(old))


def in_place_of(what: str, new: str, old: str, period: str = "") -> str:
    return f"{what} is {new} in place of {old}" + (f" ({period})" if period else "")


def under(*, is_baseline: bool) -> str:
    return "under the baseline" if is_baseline else "under this design"


def not_settled(settlement: str, day: dt.date, reason: str, *, is_baseline: bool) -> tuple[str, str]:
    """The answer for a line whose amount is unknown on one side."""
    return "not settled", f"{settlement} is not settled {under(is_baseline=is_baseline)} on {day}: {reason}"
