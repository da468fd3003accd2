"""What a comparison says about rules that change nothing."""

from collections.abc import Mapping, Sequence

import attrs
import polars as pl

from trueup.notices import Notice, NoticeKind
from trueup.scenarios.designs import Design
from trueup.scenarios.no_effect import idle_entries
from trueup.scenarios.outcome import PlanResult


@attrs.frozen
class DesignNotices:
    """The notices of one design. Those on `idle` entries also hold for it alone, and so go into its kept run."""

    idle: list[Notice] = attrs.Factory(list)
    on_comparing: list[Notice] = attrs.Factory(list)


def notices_by_design(
    designs: Sequence[Design], results: Mapping[str, PlanResult], changes: pl.DataFrame
) -> dict[str, DesignNotices]:
    """For each design of a comparison that is no grid, why it changes no line."""
    baseline, changed, found = designs[0].name, set(changes["tariff"].unique()), {}
    for design in designs:
        name, result = design.name, results[design.name]
        # A varied value that moved a line has an effect, so no line need be computed again to find that out.
        varied = result.tariff.entries[-1:] if design.values and name in changed else ()
        found[name] = DesignNotices(idle_entries(result, thorough=True, with_effect=varied))
        if name != baseline and not found[name].idle and name not in changed:
            text = f"No line differs between {baseline} and {name}: {why_no_line_differs(results[baseline], result)}"
            found[name].on_comparing.append(Notice(NoticeKind.NO_EFFECT, text, name))
    return found


def why_no_line_differs(baseline: PlanResult, other: PlanResult) -> str:
    if not any(other.tariff.differences(baseline.tariff)):
        return "its rules are the same"
    if names := _not_wholly_compared(baseline, other):
        return f"some lines of {', '.join(names)} are gaps or are not settled, so they were not compared and may differ"
    return "where its rules differ, every line still comes to the same cent"


def _not_wholly_compared(baseline: PlanResult, other: PlanResult) -> list[str]:
    """The settlements whose rules differ between two tariffs, and that have lines which could not be compared."""
    spans = baseline.spans | other.spans
    differing = {spans[number].settlement.name for number in baseline.spans.keys() ^ other.spans.keys()}
    incomplete = {*baseline.missing_lines["settlement"], *other.missing_lines["settlement"]}
    incomplete |= other.settlements_with_gaps_under_any_tariff()
    unsettled_in_one = set(baseline.unsettled) ^ set(other.unsettled)
    one_sided = {entry.settlement for entry in unsettled_in_one if entry.reason == "not on file"}
    return sorted((differing & incomplete) | one_sided)
