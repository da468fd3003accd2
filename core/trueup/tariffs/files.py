"""Reads tariff files, and applies each on top of the one that it extends."""

import datetime as dt
import os
from collections.abc import Iterator
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import attrs
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, override

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import Problem, TariffError, nearest
from trueup.registry.dated import BASES, Basis, Days, overlaid, overlaps
from trueup.registry.registry import Registry
from trueup.registry.settlement import Variant
from trueup.schema import limits
from trueup.tariffs.converter import converter, faults_in
from trueup.tariffs.tariff import Entry, Selection, Setting, Tariff, Timeline, plugin_defaults
from trueup.text_files import decode, parse_toml

_FIX = "Correct the file. `trueup rules` lists the settlements, variants and parameters."


@attrs.frozen(kw_only=True)
class _DatedEntry:
    from_: dt.date | None = None
    to: dt.date | None = None
    source: str = ""
    basis: str = "assumed"


@attrs.frozen(kw_only=True)
class _RuleEntry(_DatedEntry):
    settlement: str
    variant: str


@attrs.frozen(kw_only=True)
class _ParameterEntry(_DatedEntry):
    name: str
    value: Any
    unit: str = ""


@attrs.frozen(kw_only=True)
class _CodesEntry:
    settlement: str
    hourly: Any = None
    daily: Any = None


@attrs.frozen(kw_only=True)
class _TariffFile:
    name: str = ""
    extends: str = ""
    status: str = "proposed"
    description: str = ""
    first_day: dt.date | None = None
    rules: list[_RuleEntry] = attrs.Factory(list)
    parameters: list[_ParameterEntry] = attrs.Factory(list)
    codes: list[_CodesEntry] = attrs.Factory(list)


for _entry in (_RuleEntry, _ParameterEntry):
    converter.register_structure_hook(_entry, make_dict_structure_fn(_entry, converter, from_=override(rename="from")))


def read_tariff(name: str | os.PathLike[str], registry: Registry) -> Tariff:
    """A shipped tariff by its name, or a tariff file by its path."""
    chain: list[tuple[Traversable, _TariffFile]] = []
    file = _find(os.fspath(name), Path(), "", registry)
    while True:
        if any(_same_file(file, earlier) for earlier, _ in chain):
            names = " → ".join(link.name for link in [*(earlier for earlier, _ in chain), file])
            raise TariffError(Problem(f"tariffs extend each other in a cycle: {names}", "Break the cycle.", str(file)))
        if len(chain) > limits.EXTENDS_DEPTH:
            cause = f"extends goes deeper than the limit of {limits.EXTENDS_DEPTH} tariffs"
            raise TariffError(Problem(cause, "Merge some of the files.", str(chain[0][0])))
        parsed = _parse(file)
        chain.append((file, parsed))
        if not parsed.extends:
            break
        folder = file.parent if isinstance(file, Path) else Path()
        file = _find(parsed.extends, folder, str(file), registry)
    tariff, problems = plugin_defaults(registry), list[Problem]()
    for file, parsed in reversed(chain):
        its_name = parsed.name or file.name.removesuffix(".toml")
        layer = _Layer(tariff=tariff, file=parsed, name=its_name, registry=registry, path=file)
        problems += [Problem(cause, _FIX, str(file)) for cause in layer.apply()]
        tariff = layer.tariff
    if problems:
        raise TariffError(*problems, *registry.faults)
    return tariff


def _same_file(one: Traversable, other: Traversable) -> bool:
    return one.resolve() == other.resolve() if isinstance(one, Path) and isinstance(other, Path) else one == other


def _find(name: str, beside: Path, asked_by: str, registry: Registry) -> Traversable:
    shipped = registry.tariffs.get(name)
    if shipped is not None:
        return shipped
    if os.path.isfile(beside / name):  # noqa: PTH113 - unlike Path.is_file, it never raises on a bad name
        return beside / name
    fix = f"Give a shipped name or the path of a .toml file. {nearest(name, registry.tariffs)}"
    raise TariffError(Problem(f"there is no tariff or tariff file named {name!r}", fix, asked_by))


def _parse(file: Traversable) -> _TariffFile:
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.TARIFF_BYTES + 1)
        if len(data) > limits.TARIFF_BYTES:
            raise ValueError(f"it is larger than the limit of {limits.TARIFF_BYTES:,} bytes")
        plain = parse_toml(decode(data))
    except (OSError, ValueError, RecursionError, ArithmeticError) as error:
        raise TariffError(Problem(f"cannot be read as TOML: {error}", "Correct the file.", str(file))) from None
    plain.pop("gives_way", None)  # a copy of a tariff that 0.1.0 shipped may have it
    if not plain:
        fix = f'Begin it with name = "..." and extends = "{DEFAULT_TARIFF}".'
        raise TariffError(Problem("is empty", fix, str(file)))
    for key in ("rules", "parameters", "codes"):
        entries = plain.get(key, [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            fix = f"Begin each entry with [[{key}]]."
            raise TariffError(Problem(f"{key} must be a list of tables", fix, str(file)))
    try:
        return converter.structure(plain, _TariffFile)
    except BaseValidationError as error:
        raise TariffError(*(Problem(cause, _FIX, str(file)) for cause in faults_in(error))) from None


@attrs.define
class _Layer:
    """One file on top of the tariff that it extends. `apply` yields its faults, and puts the rest into `tariff`."""

    tariff: Tariff
    file: _TariffFile
    name: str
    registry: Registry
    path: Traversable
    _ranges: dict[str, list[tuple[str, Days]]] = attrs.Factory(dict)

    def apply(self) -> Iterator[str]:
        file = self.file
        first_day = file.first_day or self.tariff.first_day
        self.tariff = attrs.evolve(
            self.tariff, name=self.name, status=self._status(), description=file.description, first_day=first_day
        )
        for key, entries, apply_one in (
            ("rules", file.rules, self._apply_rule),
            ("parameters", file.parameters, self._apply_parameter),
            ("codes", file.codes, self._apply_codes),
        ):
            for index, entry in enumerate(entries):
                try:
                    apply_one(entry, f"{key}[{index}]")
                except ValueError as error:
                    yield f"{key}[{index}]: {error}"
        for subject, ranges in self._ranges.items():
            for one, other, days in overlaps(ranges):
                yield f"{one} and {other} overlap: both set {subject} for {days}"

    def _status(self) -> str:
        """A file that only sets bill codes proposes nothing, and so has the status of the rules beneath it."""
        file = self.file
        only_sets_codes = file.codes and not (file.rules or file.parameters or file.first_day)
        if only_sets_codes and file.status == "proposed":
            return self.tariff.status or "bill codes only"
        return file.status

    def _within_its_dates(self, entry: _RuleEntry, variant: Variant) -> _RuleEntry:
        """A settlement's own variants may be tried on any day. Another plugin's revision has only its own dates."""
        if variant.effective is None or variant in self.registry.in_force(variant.settlement):
            return entry
        if outside := [day for day in (entry.from_, entry.to) if day and day not in variant.effective]:
            raise ValueError(f"variant {variant.name} is effective {variant.effective}, so not on {outside[0]}")
        return attrs.evolve(entry, from_=entry.from_ or variant.effective.first, to=entry.to or variant.effective.last)

    def _days_source_basis(self, entry: _DatedEntry, subject: str, where: str) -> tuple[Days, str, Basis]:
        if entry.basis not in BASES:
            raise ValueError(f"basis must be one of {', '.join(BASES)}")
        days = Days(entry.from_, entry.to)
        self._ranges.setdefault(subject, []).append((where, days))
        return days, entry.source or f"tariff {self.name}", entry.basis

    def _known_settlement(self, name: str) -> str:
        if name not in self.registry.settlements:
            raise ValueError(f"there is no settlement named {name!r}. {nearest(name, self.registry.settlements)}")
        return name

    def _apply_rule(self, entry: Any, where: str) -> None:
        name = self._known_settlement(entry.settlement)
        if followed := self.registry.settlements[name].follows:
            raise ValueError(f"{name} always runs the variant that {followed.name} runs; select that one's")
        if entry.variant not in (variants := self.registry.variants[name]):
            raise ValueError(f"{name} has no variant named {entry.variant!r}. {nearest(entry.variant, variants)}")
        entry = self._within_its_dates(entry, variants[entry.variant])
        days, source, basis = self._days_source_basis(entry, name, f"{where} {entry.variant}")
        selection = Selection(days, entry.variant, source, basis, self.name)
        self._record(where, name, selection, self.tariff.variants[name])
        timeline = tuple(overlaid(self.tariff.variants[name], selection))
        self.tariff = attrs.evolve(self.tariff, variants={**self.tariff.variants, name: timeline})

    def _apply_parameter(self, entry: Any, where: str) -> None:
        if entry.name not in (parameters := self.registry.parameters):
            raise ValueError(f"there is no parameter named {entry.name!r}. {nearest(entry.name, parameters)}")
        parameter = parameters[entry.name]
        if entry.unit not in ("", parameter.unit):
            raise ValueError(f"{entry.name} is in {parameter.unit or 'no unit'}, not {entry.unit}")
        value = parameter.read(entry.value)
        days, source, basis = self._days_source_basis(entry, entry.name, where)
        setting = Setting(days, value, source, basis, self.name)
        self._record(where, entry.name, setting, self.tariff.parameters[entry.name])
        timeline = tuple(overlaid(self.tariff.parameters[entry.name], setting))
        self.tariff = attrs.evolve(self.tariff, parameters={**self.tariff.parameters, entry.name: timeline})

    def _record(self, where: str, name: str, given: Selection | Setting, before: Timeline) -> None:
        """Remember an entry, to report it if it has no effect."""
        entry = Entry(f"{self.path.name}, {where}", name, given, before, self.path in self.registry.tariffs.values())
        if self.file.extends or not entry.is_shipped:
            self.tariff = attrs.evolve(self.tariff, entries=(*self.tariff.entries, entry))

    def _apply_codes(self, entry: Any, where: str) -> None:
        codes = self.tariff.codes[self._known_settlement(entry.settlement)]
        if any(type(code) not in (str, int, type(None)) for code in (entry.hourly, entry.daily)):
            raise ValueError("a bill code is a whole number, or text in quotes")
        given = {"hourly": entry.hourly, "daily": entry.daily}
        codes = attrs.evolve(codes, **{kind: str(code) for kind, code in given.items() if code is not None})
        self.tariff = attrs.evolve(self.tariff, codes={**self.tariff.codes, entry.settlement: codes})
