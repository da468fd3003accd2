"""Writes a resolved tariff as a tariff file, which states only what differs from a shipped one."""

import contextlib
from collections.abc import Iterator
from decimal import Decimal

import attrs

from trueup.errors import TariffError
from trueup.registry.dated import Days
from trueup.registry.registry import Registry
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
    head = _keys({"name": name, "extends": extends or None, "status": tariff.status, "first_day": first_day})
    if tariff.rules_as_of:
        head += f"# A file cannot hold --rules-as-of {tariff.rules_as_of}: give it to `settle`. `resettle` keeps it.\n"
    return "\n".join([head, *_entries(tariff, base, registry)])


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
    return min(bases.items(), key=lambda pair: len(list(_entries(tariff, pair[1], registry))))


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


def _entries(tariff: Tariff, base: Tariff, registry: Registry) -> Iterator[str]:
    """What the tariff has and the base does not, as far as its plugins are installed."""
    for name, selections in tariff.variants.items():
        for chosen in selections if name in base.variants else ():
            if not _is_covered(chosen.days, [each for each in base.variants[name] if each.variant == chosen.variant]):
                yield "[[rules]]\n" + _keys({"settlement": name, "variant": chosen.variant, **_dated(chosen)})
    for name, settings in tariff.parameters.items():
        for setting in settings if name in registry.parameters else ():
            is_users = setting.set_by not in ("", *registry.tariffs)
            if is_users or not _is_covered(
                setting.days, [s for s in base.parameters[name] if s.value == setting.value]
            ):
                yield "[[parameters]]\n" + _keys({"name": name, "value": setting.value, **_dated(setting)})
    for name, codes in tariff.codes.items():
        theirs = attrs.asdict(base.codes.get(name, codes))
        if own := {kind: code for kind, code in attrs.asdict(codes).items() if code != theirs[kind]}:
            yield "[[codes]]\n" + _keys({"settlement": name, **own})


def _dated(entry: Selection | Setting) -> dict[str, object]:
    return {"from": entry.days.first, "to": entry.days.last, "basis": entry.basis, "source": entry.source}


def _keys(values: dict[str, object]) -> str:
    return "".join(f"{key} = {_as_toml(value)}\n" for key, value in values.items() if value is not None)


def _as_toml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in escaped) + '"'
    return f"{value:f}" if isinstance(value, Decimal) else str(value).lower()
