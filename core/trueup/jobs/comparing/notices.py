"""What a comparison says about rules that change nothing, and about changes that rest on unsettled days."""

from collections.abc import Iterator, Mapping

import attrs
import polars as pl

from trueup.jobs.idle_entries import idle_entries
from trueup.jobs.plan_result import PlanResult
from trueup.runs.records import Unsettled


@attrs.frozen
class DesignNotices:
    """The notices of one design. Those on `idle` entries also hold for it alone, and so go into its kept run."""

    idle: list[str] = attrs.Factory(list)
    on_comparing: list[str] = attrs.Factory(list)


def notices_by_design(results: Mapping[str, PlanResult], changes: pl.DataFrame) -> dict[str, DesignNotices]:
    """For each design of a comparison that is no grid: why it changes no line, and what its change rests on."""
    baseline, changed, found = next(iter(results)), set(changes["tariff"].unique()), {}
    for name, result in results.items():
        # A varied value that moved a line has an effect, so no line need be computed again to find that out.
        varied = [entry for entry in result.tariff.entries[-1:] if name.startswith(f"{entry.name}=")]
        idle = idle_entries(result, thorough=True, with_effect=varied if name in changed else ())
        others = [unsettled_notice(name, entry) for entry in unsettled_in_changes(name, results, changes)]
        if name != baseline and not idle and name not in changed:
            why = why_no_line_differs(results[baseline], result)
            others.insert(0, f"No line differs between {baseline} and {name}: {why}")
        found[name] = DesignNotices(idle, others)
    return found


def unsettled_in_changes(name: str, results: Mapping[str, PlanResult], changes: pl.DataFrame) -> Iterator[Unsettled]:
    """What a design could not settle and another could, so that a change is measured against no amount."""
    is_baseline = name == next(iter(results))
    for entry in results[name].unsettled:
        if entry.reason != "not on file" or all(entry in other.unsettled for other in results.values()):
            continue
        own_changes = changes if is_baseline else changes.filter(tariff=name)
        on_its_days = (pl.col("operating_day").is_between(days.earliest, days.latest) for days in entry.days)
        if own_changes.filter(pl.any_horizontal(False, *on_its_days), settlement=entry.settlement).height:
            yield entry


def unsettled_notice(designs: str, entry: Unsettled) -> str:
    return (
        f"Under {designs}, {entry.settlement} is not settled on some days ({entry.detail}). That is not zero, "
        "but the change is measured as if it were"
    )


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
