"""Writes a resolved tariff as a tariff file, which states only what differs from a shipped one."""

import contextlib
import datetime as dt
import functools
from collections.abc import Iterator
from typing import Any

import attrs

from trueup.errors import TariffError
from trueup.registry.dated import Days, overlaid
from trueup.registry.registry import Registry
from trueup.tariffs.file_format import CodesEntry, ParameterEntry, RuleEntry, TariffFile, as_text
from trueup.tariffs.files import read_tariff
from trueup.tariffs.tariff import Selection, Setting, Tariff, Timeline, plugin_defaults


def tariff_text(tariff: Tariff, name: str, days: Days, registry: Registry) -> str:
    """A file for a tariff that has this one's rules on `days`, and all that it sets on other days.

    It extends the shipped tariff of the same name. A run does not know the path of a tariff file, so in place of one
    it extends the shipped tariff that leaves the least to state, and states the rest.
    """
    if tariff.rules_as_of:
        days = Days(tariff.rules_as_of, tariff.rules_as_of)
    extends, base = _base_for(tariff, days, registry)
    first_day = tariff.first_day if tariff.first_day != base.first_day else None
    file = attrs.evolve(
        _stated(tariff, base, registry), name=name, extends=extends, status=tariff.status, first_day=first_day
    )
    options = {"--rules-as-of": tariff.rules_as_of, "--known-on": tariff.known_on}
    notes = [
        f"# A file cannot hold {option} {day}: give it to `settle`. `resettle` keeps it.\n"
        for option, day in options.items()
        if day
    ]
    return "".join(notes) + as_text(file)


def _base_for(tariff: Tariff, days: Days, registry: Registry) -> tuple[str, Tariff]:
    """The name of the tariff to extend, which is empty for none, and that tariff."""
    bases = {}
    for name in registry.tariffs:
        with contextlib.suppress(TariffError):  # it names a plugin that is left out
            base = read_tariff(name, registry)
            if not _has_more_on(days, base, tariff):
                bases[name] = base
    if tariff.name in bases:
        return tariff.name, bases[tariff.name]
    bases[""] = plugin_defaults(registry)
    return min(bases.items(), key=lambda pair: as_text(_stated(tariff, pair[1], registry)).count("[["))


def _has_more_on(days: Days, base: Tariff, tariff: Tariff) -> bool:
    """Whether the base has a variant or a value on a day when the tariff has none, which no file can undo."""
    pairs: list[tuple[Timeline, Timeline]] = [
        *((base.variants.get(name, ()), own) for name, own in tariff.variants.items()),
        *((base.parameters.get(name, ()), own) for name, own in tariff.parameters.items()),
    ]
    shared = ((entry.days.shared_with(days), own) for theirs, own in pairs for entry in theirs)
    return any(stretch and not _is_covered(stretch, own) for stretch, own in shared)


def _is_covered(days: Days, timeline: Timeline) -> bool:
    left = [days]
    for entry in timeline:
        left = [rest for stretch in left for rest in stretch.without(entry.days)]
    return not left


def _stated(tariff: Tariff, base: Tariff, registry: Registry) -> TariffFile:
    """What the tariff has and the base does not, as far as its plugins are installed."""
    file = TariffFile()
    for name in (
        name for name in (*tariff.variants, *tariff.parameters) if name in (*base.variants, *registry.parameters)
    ):
        for each in _entries_for(name, tariff, base, registry):
            dated: dict[str, Any] = {"from_": each.days.first, "to": each.days.last, "known_from": each.known_from}
            dated |= {"basis": each.basis, "source": each.source}
            if isinstance(each, Selection):
                file.rules.append(RuleEntry(settlement=name, variant=each.variant, **dated))
            else:
                file.parameters.append(ParameterEntry(name=name, value=each.value, **dated))
    for name, codes in tariff.codes.items():
        theirs = attrs.asdict(base.codes.get(name, codes))
        if own := {kind: code for kind, code in attrs.asdict(codes).items() if code != theirs[kind]}:
            file.codes.append(CodesEntry(settlement=name, **own))
    return file


def _entries_for(name: str, tariff: Tariff, base: Tariff, registry: Registry) -> Iterator[Selection | Setting]:
    """What was first known and the base lacks, and then what each later day of knowledge changed."""
    known_days = sorted(
        {each.known_from for one in (tariff, base) for each in one.history.get(name, ()) if each.known_from}
    )
    stated: Timeline = []
    for day in (None, *known_days):
        ours, theirs = (one.as_known_on(day or dt.date.min).timeline(name) for one in (tariff, base))
        for each in ours:
            so_far = functools.reduce(overlaid, stated, list(theirs))
            is_users = isinstance(each, Setting) and each.set_by not in ("", *registry.tariffs) and not day
            if is_users or not _is_covered(each.days, [other for other in so_far if other.held == each.held]):
                stated = [*stated, each]
                yield attrs.evolve(each, known_from=day)
