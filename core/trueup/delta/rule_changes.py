"""How two results' rules differ, as far as the lines that were settled can depend on it."""

import datetime as dt
import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

import polars as pl

from trueup.registry.dated import Days
from trueup.registry.fingerprint import same_code
from trueup.registry.parameters import show_value
from trueup.runs.records import StoredSpan
from trueup.scenarios.outcome import Result
from trueup.scenarios.rules_used import later_entry, rules_used, value_on, variant_on

Held = TypeVar("Held")
_MOST_PLUGINS_LISTED = 4


def rule_changes(before: Result, after: Result, lines: pl.DataFrame) -> Iterator[str]:
    """A sentence for each stretch of the settled days in which a variant or value differs. `lines` are the changed."""
    changed_days = dict(lines.group_by("settlement").agg(pl.col("operating_day").unique()).iter_rows())
    old, new = rules_used(before, changed_days), rules_used(after, changed_days)
    for name in sorted({*old.variants, *new.variants}):
        for was, now, when in _differing(before, after, variant_on, name, old.variants[name] | new.variants[name]):
            yield f"{name} runs {now or 'nothing'} in place of {was or 'nothing'} {when}"
    for name in sorted({*old.parameters, *new.parameters}):
        days = old.parameters[name] | new.parameters[name]
        for first, second, when in _differing(before, after, value_on, name, days):
            yield f"{name} is {show_value(second)} in place of {show_value(first)} {when}"
    codes = before.manifest.tariff.codes, after.manifest.tariff.codes
    settled = {span.settlement for result in (before, after) for span in result.manifest.spans}
    for name in sorted(settled & codes[0].keys() & codes[1].keys()):
        if codes[0][name] != codes[1][name]:
            yield f"{name} has other bill codes"


def _differing(
    before: Result, after: Result, held_on: Callable[[Result, str, dt.date], Held], name: str, days: set[dt.date]
) -> Iterator[tuple[Held, Held, str]]:
    """What each result holds for a name, for each stretch of some days in which that differs, and the stretch."""
    as_of = after.manifest.tariff.rules_as_of
    has_one_day = as_of and as_of == before.manifest.tariff.rules_as_of
    for (old, new, entry), group in itertools.groupby(
        sorted(days),
        lambda day: (held_on(before, name, day), held_on(after, name, day), later_entry(before, after, name, day)),
    ):
        if old != new:
            stretch = list(group)
            yield old, new, f"({f'the rules of {as_of}' if has_one_day else Days(stretch[0], stretch[-1])}){entry}"


def code_changes(old: list[StoredSpan], new: list[StoredSpan]) -> Iterator[str]:
    """A sentence for each settlement whose code changed; or one for many, as after an upgrade of their package."""
    earlier = {(span.settlement, span.variant): span for span in old}
    by_release: dict[tuple[str, str, str], list[tuple[StoredSpan, StoredSpan]]] = {}
    for key, span in {(span.settlement, span.variant): span for span in new}.items():
        was = earlier.get(key, span)
        if (was.plugin, was.version) != (span.plugin, span.version) or not same_code(was.fingerprint, span.fingerprint):
            by_release.setdefault((span.distribution, was.version, span.version), []).append((was, span))
    for (distribution, before, now), pairs in by_release.items():
        names = list(dict.fromkeys(span.settlement for _, span in pairs))
        if len(names) > _MOST_PLUGINS_LISTED:
            releases = f"{before} to {now}" if before != now else f"{now}, whose files changed"
            yield f"plugin code of {', '.join(names)}: {distribution} {releases}"
        else:
            yield from (f"plugin code of {b.settlement}: {code_version(a)} to {code_version(b)}" for a, b in pairs)


def code_version(span: StoredSpan) -> str:
    return f"{span.plugin} {span.version} ({span.fingerprint})"
