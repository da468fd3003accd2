"""Reads tariff files, and applies each on top of the one that it extends."""

import datetime as dt
import os
from collections.abc import Iterator, Sequence
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import attrs

from trueup.errors import Problem, TariffError, nearest
from trueup.registry.dated import BASES, Basis, Days, overlaps
from trueup.registry.registry import Registry
from trueup.registry.settlement import Variant
from trueup.schema import limits
from trueup.tariffs.file_format import FIX, CodesEntry, DatedEntry, ParameterEntry, RuleEntry, TariffFile, parse
from trueup.tariffs.tariff import Entry, Selection, Setting, Tariff, plugin_defaults


def read_tariff(name: str | os.PathLike[str], registry: Registry) -> Tariff:
    """A shipped tariff by its name, or a tariff file by its path."""
    chain: list[tuple[Traversable, TariffFile]] = []
    file = _find(os.fspath(name), Path(), "", registry)
    while True:
        if any(_same_file(file, earlier) for earlier, _ in chain):
            names = " → ".join(link.name for link in [*(earlier for earlier, _ in chain), file])
            raise TariffError(Problem(f"tariffs extend each other in a cycle: {names}", "Break the cycle.", str(file)))
        if len(chain) > limits.EXTENDS_DEPTH:
            cause = f"extends goes deeper than the limit of {limits.EXTENDS_DEPTH} tariffs"
            raise TariffError(Problem(cause, "Merge some of the files.", str(chain[0][0])))
        parsed = parse(file)
        chain.append((file, parsed))
        if not parsed.extends:
            break
        file = _find(parsed.extends, _folder_of(file), str(file), registry)
    return extended(plugin_defaults(registry), chain[::-1], registry)


def extended(tariff: Tariff, files: Sequence[tuple[Traversable, TariffFile]], registry: Registry) -> Tariff:
    """A tariff with each of some files on top of it in turn. All their faults are raised at once."""
    problems: list[Problem] = []
    for path, file in files:
        layer = _Layer(tariff, file, file.name or path.name.removesuffix(".toml"), registry, path)
        problems += layer.apply()
        tariff = layer.tariff
    if problems:
        raise TariffError(*problems, *registry.faults)
    return tariff


def _same_file(one: Traversable, other: Traversable) -> bool:
    return one.resolve() == other.resolve() if isinstance(one, Path) and isinstance(other, Path) else one == other


def _folder_of(file: Traversable) -> Path:
    return file.parent if isinstance(file, Path) else Path()


def _find(name: str, beside: Path, asked_by: str, registry: Registry) -> Traversable:
    shipped = registry.tariffs.get(name)
    if shipped is not None:
        return shipped
    if os.path.isfile(beside / name):  # noqa: PTH113 - unlike Path.is_file, it never raises on a bad name
        return beside / name
    fix = f"Give a shipped name or the path of a .toml file. {nearest(name, registry.tariffs)}"
    raise TariffError(Problem(f"there is no tariff or tariff file named {name!r}", fix, asked_by))


def _included(name: str, path: Traversable) -> tuple[Traversable, TariffFile]:
    file = _folder_of(path) / name
    if not os.path.isfile(file):  # noqa: PTH113
        raise TariffError(Problem(f"there is no file {name!r} to include", "Give its path from this file.", str(path)))
    parsed = parse(file)
    if attrs.evolve(parsed, rules=[], parameters=[], codes=[]) != TariffFile():
        raise TariffError(Problem("is included, and so may hold only entries", "Move the rest out.", str(file)))
    return file, parsed


@attrs.define
class _Layer:
    """One file, with those that it includes, on top of the tariff that it extends."""

    tariff: Tariff
    file: TariffFile
    name: str
    registry: Registry
    path: Traversable
    _ranges: dict[tuple[str, dt.date | None], list[tuple[str, Days]]] = attrs.Factory(dict)

    def apply(self) -> Iterator[Problem]:
        """Yield its faults, and put the rest into `tariff`. An entry that is known later is put in later, and wins."""
        file, parts = self.file, [(self.path, self.file), *(_included(name, self.path) for name in self.file.include)]
        first_day, status = file.first_day or self.tariff.first_day, self._status([part for _, part in parts])
        self.tariff = attrs.evolve(
            self.tariff, name=self.name, status=status, description=file.description, first_day=first_day
        )
        entries: list[tuple[Traversable, str, Any, Any]] = [
            (path, f"{key}[{index}]", entry, apply_one)
            for path, part in parts
            for key, apply_one in (("rules", self._rule), ("parameters", self._parameter), ("codes", self._codes))
            for index, entry in enumerate(getattr(part, key))
        ]
        for path, where, entry, apply_one in sorted(
            entries, key=lambda each: getattr(each[2], "known_from", None) or dt.date.min
        ):
            try:
                apply_one(entry, where if path is self.path else f"{path.name}, {where}")
            except ValueError as error:
                yield Problem(f"{where}: {error}", FIX, str(path))
        for (subject, known_from), ranges in self._ranges.items():
            for one, other, days in overlaps(ranges):
                known = f", and both are known from {known_from}" if known_from else ""
                fix = "Correct their days. If one replaced the other after the fact, give it a later known_from."
                yield Problem(f"{one} and {other} overlap: both set {subject} for {days}{known}", fix, str(self.path))

    def _status(self, parts: list[TariffFile]) -> str:
        """A file that only sets bill codes proposes nothing, and so has the status of the rules beneath it."""
        has_rules = any(part.rules or part.parameters or part.first_day for part in parts)
        if any(part.codes for part in parts) and not has_rules and self.file.status == "proposed":
            return self.tariff.status or "bill codes only"
        return self.file.status

    def _within_its_dates(self, entry: RuleEntry, variant: Variant) -> RuleEntry:
        """A settlement's own variants may be tried on any day. Another plugin's revision has only its own dates."""
        if variant.effective is None or variant in self.registry.in_force(variant.settlement):
            return entry
        if outside := [day for day in (entry.from_, entry.to) if day and day not in variant.effective]:
            raise ValueError(f"variant {variant.name} is effective {variant.effective}, so not on {outside[0]}")
        return attrs.evolve(entry, from_=entry.from_ or variant.effective.first, to=entry.to or variant.effective.last)

    def _days_source_basis(self, entry: DatedEntry, subject: str, where: str) -> tuple[Days, str, Basis]:
        if entry.basis not in BASES:
            raise ValueError(f"basis must be one of {', '.join(BASES)}")
        days = Days(entry.from_, entry.to)
        self._ranges.setdefault((subject, entry.known_from), []).append((where, days))
        return days, entry.source or f"tariff {self.name}", entry.basis

    def _known_settlement(self, name: str) -> str:
        if name not in self.registry.settlements:
            raise ValueError(f"there is no settlement named {name!r}. {nearest(name, self.registry.settlements)}")
        return name

    def _rule(self, entry: RuleEntry, where: str) -> None:
        name = self._known_settlement(entry.settlement)
        if followed := self.registry.settlements[name].follows:
            raise ValueError(f"{name} always runs the variant that {followed.name} runs; select that one's")
        if entry.variant not in (variants := self.registry.variants[name]):
            raise ValueError(f"{name} has no variant named {entry.variant!r}. {nearest(entry.variant, variants)}")
        entry = self._within_its_dates(entry, variants[entry.variant])
        days, source, basis = self._days_source_basis(entry, name, f"{where} {entry.variant}")
        self._add(where, name, Selection(days, entry.variant, source, basis, self.name, entry.known_from))

    def _parameter(self, entry: ParameterEntry, where: str) -> None:
        if entry.name not in (parameters := self.registry.parameters):
            if self._is_in_force_as_shipped and self.registry.left_out:
                return
            raise ValueError(f"there is no parameter named {entry.name!r}. {nearest(entry.name, parameters)}")
        parameter = parameters[entry.name]
        if entry.unit not in ("", parameter.unit):
            raise ValueError(f"{entry.name} is in {parameter.unit or 'no unit'}, not {entry.unit}")
        value = parameter.read(entry.value)
        days, source, basis = self._days_source_basis(entry, entry.name, where)
        self._add(where, entry.name, Setting(days, value, source, basis, self.name, entry.known_from))

    @property
    def _is_in_force_as_shipped(self) -> bool:
        return self.path in self.registry.tariffs.values() and not self.file.extends

    def _add(self, where: str, name: str, given: Selection | Setting) -> None:
        """The entry is also remembered, to report it if it has no effect."""
        before, is_shipped = self.tariff.timeline(name), self.path in self.registry.tariffs.values()
        self.tariff = self.tariff.with_entry(name, given)
        if not self._is_in_force_as_shipped:
            entry = Entry(f"{self.path.name}, {where}", name, given, before, is_shipped)
            self.tariff = attrs.evolve(self.tariff, entries=(*self.tariff.entries, entry))

    def _codes(self, entry: CodesEntry, where: str) -> None:
        codes = self.tariff.codes[self._known_settlement(entry.settlement)]
        if any(type(code) not in (str, int, type(None)) for code in (entry.hourly, entry.daily)):
            raise ValueError("a bill code is a whole number, or text in quotes")
        given = {"hourly": entry.hourly, "daily": entry.daily}
        codes = attrs.evolve(codes, **{kind: str(code) for kind, code in given.items() if code is not None})
        self.tariff = attrs.evolve(self.tariff, codes={**self.tariff.codes, entry.settlement: codes})
