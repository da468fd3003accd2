"""What a comparison says about rules that change nothing, and about changes that rest on unsettled days."""

from collections.abc import Iterator, Mapping

import polars as pl

from trueup.jobs.idle_entries import idle_entries
from trueup.jobs.plan_result import PlanResult


def caveats(name: str, results: Mapping[str, PlanResult], changes: pl.DataFrame) -> Iterator[str]:
    """Notices for one tariff: why it changes no line, and where a change is measured against unsettled days."""
    result, baseline = results[name], next(iter(results))
    # A varied value that moved a line has an effect, so no line need be computed again to find that out.
    varied = [entry for entry in result.tariff.entries[-1:] if name.startswith(f"{entry.name}=")]
    idle = idle_entries(result, thorough=True, with_effect=varied if name in changes["tariff"] else ())
    yield from idle
    if name != baseline and not idle and name not in changes["tariff"]:
        yield f"No line differs between {baseline} and {name}: {_why_no_line_differs(results[baseline], result)}"
    own_changes = changes if name == baseline else changes.filter(tariff=name)
    for entry in result.unsettled:
        if entry.reason != "not on file" or all(entry in other.unsettled for other in results.values()):
            continue
        on_its_days = (pl.col("operating_day").is_between(days.earliest, days.latest) for days in entry.days)
        if own_changes.filter(pl.any_horizontal(False, *on_its_days), settlement=entry.settlement).height:
            yield (
                f"Under {name}, {entry.settlement} is not settled on some days ({entry.detail}). That is not zero, "
                "but the change is measured as if it were"
            )


def _why_no_line_differs(baseline: PlanResult, other: PlanResult) -> str:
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
