"""Reads tariff files, and lays each on the one that it extends."""

from __future__ import annotations

import codecs
import datetime as dt
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from decimal import Decimal
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import attrs
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, override

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import Problem, TariffError, nearest
from trueup.registry.dated import BASES, Basis, Days, overlaps
from trueup.registry.registry import Registry
from trueup.schema import limits
from trueup.tariffs.converter import converter, faults_in
from trueup.tariffs.tariff import (
    Codes,
    Entry,
    Selection,
    Setting,
    Tariff,
    plugin_defaults,
    with_selection,
    with_setting,
)

_CURE = "Correct the file. `trueup rules` lists the settlements, variants and parameters."


@attrs.frozen(kw_only=True)
class _Entry:
    from_: dt.date | None = None
    to: dt.date | None = None
    source: str = ""
    basis: str = "assumed"


@attrs.frozen(kw_only=True)
class _RuleEntry(_Entry):
    settlement: str
    variant: str


@attrs.frozen(kw_only=True)
class _ParameterEntry(_Entry):
    name: str
    value: Any
    unit: str = ""


@attrs.frozen(kw_only=True)
class _CodesEntry:
    settlement: str
    hourly: Any = None
    daily: Any = None


@attrs.frozen(kw_only=True)
class _File:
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
    chain: list[tuple[Traversable, _File]] = []
    file = _find(os.fspath(name), Path(), "", registry)
    while True:
        if any(_same(file, earlier) for earlier, _ in chain):
            names = " → ".join(link.name for link in [*(earlier for earlier, _ in chain), file])
            raise TariffError(Problem(f"tariffs extend each other in a cycle: {names}", "Break the cycle.", str(file)))
        if len(chain) > limits.EXTENDS_DEPTH:
            cause = f"extends goes deeper than the limit of {limits.EXTENDS_DEPTH} tariffs"
            raise TariffError(Problem(cause, "Merge some of the files.", str(chain[0][0])))
        chain.append((file, _parse(file)))
        if not chain[-1][1].extends:
            break
        file = _find(chain[-1][1].extends, file.parent if isinstance(file, Path) else Path(), str(file), registry)
    tariff, problems = plugin_defaults(registry), list[Problem]()
    for file, parsed in reversed(chain):
        layer = _Layer(tariff, parsed, parsed.name or file.name.removesuffix(".toml"), registry, file)
        problems += [Problem(cause, _CURE, str(file)) for cause in layer.apply()]
        tariff = layer.tariff
    if problems:
        raise TariffError(*problems, *registry.faults)
    return tariff


def _same(one: Traversable, other: Traversable) -> bool:
    return one.resolve() == other.resolve() if isinstance(one, Path) and isinstance(other, Path) else one == other


def _find(name: str, beside: Path, asked_by: str, registry: Registry) -> Traversable:
    if name in registry.tariffs:
        return registry.tariffs[name]
    if os.path.isfile(beside / name):  # noqa: PTH113 - unlike Path.is_file, it does not raise on an impossible name
        return beside / name
    cure = f"Give a shipped name or the path of a .toml file. {nearest(name, registry.tariffs)}"
    raise TariffError(Problem(f"there is no tariff or tariff file named {name!r}", cure, asked_by))


def _parse(file: Traversable) -> _File:
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.TARIFF_BYTES + 1)
        if len(data) > limits.TARIFF_BYTES:
            raise ValueError(f"it is larger than the limit of {limits.TARIFF_BYTES:,} bytes")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            text = data.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252")
        plain = tomllib.loads(re.sub(r"\r\n?", "\n", text), parse_float=Decimal)
    except (OSError, ValueError, RecursionError, ArithmeticError) as error:
        raise TariffError(Problem(f"cannot be read as TOML: {error}", "Correct the file.", str(file))) from None
    if not plain:
        raise TariffError(
            Problem("is empty", f'Begin it with name = "..." and extends = "{DEFAULT_TARIFF}".', str(file))
        )
    for key in ("rules", "parameters", "codes"):
        if not isinstance(entries := plain.get(key, []), list) or not all(isinstance(e, dict) for e in entries):
            raise TariffError(
                Problem(f"{key} must be a list of tables", f"Begin each entry with [[{key}]].", str(file))
            )
    try:
        return converter.structure(plain, _File)
    except BaseValidationError as error:
        raise TariffError(*(Problem(cause, _CURE, str(file)) for cause in faults_in(error))) from None


@attrs.define
class _Layer:
    """One file being laid on its parent. Each method yields what is wrong, and applies the rest."""

    tariff: Tariff
    file: _File
    name: str
    registry: Registry
    path: Traversable
    _ranges: dict[str, list[tuple[str, Days]]] = attrs.Factory(dict)

    def apply(self) -> Iterator[str]:
        file = self.file
        first_day = file.first_day or self.tariff.first_day
        self.tariff = attrs.evolve(
            self.tariff, name=self.name, status=file.status, description=file.description, first_day=first_day
        )
        for key, entries, apply_one in (
            ("rules", file.rules, self._rule),
            ("parameters", file.parameters, self._parameter),
            ("codes", file.codes, self._codes),
        ):
            for index, entry in enumerate(entries):
                try:
                    apply_one(entry, f"{key}[{index}]")
                except ValueError as error:
                    yield f"{key}[{index}]: {error}"
        for subject, ranges in self._ranges.items():
            for one, other, days in overlaps(ranges):
                yield f"{one} and {other} overlap: both set {subject} for {days}"

    def _facts(self, entry: _Entry, subject: str, where: str) -> tuple[Days, str, Basis]:
        if entry.basis not in BASES:
            raise ValueError(f"basis must be one of {', '.join(BASES)}")
        days = Days(entry.from_, entry.to)
        self._ranges.setdefault(subject, []).append((where, days))
        return days, entry.source or f"tariff {self.name}", entry.basis

    def _settlement(self, name: str) -> str:
        if name not in self.registry.settlements:
            raise ValueError(f"there is no settlement named {name!r}. {nearest(name, self.registry.settlements)}")
        return name

    def _rule(self, entry: Any, where: str) -> None:
        name = self._settlement(entry.settlement)
        if followed := self.registry.settlements[name].follows:
            raise ValueError(f"{name} always runs the variant that {followed.name} runs; select that one's")
        if entry.variant not in (variants := self.registry.variants[name]):
            raise ValueError(f"{name} has no variant named {entry.variant!r}. {nearest(entry.variant, variants)}")
        days, source, basis = self._facts(entry, name, f"{where} {entry.variant}")
        selection = Selection(days, entry.variant, source, basis, self.name)
        self._record(where, name, selection, self.tariff.variants[name])
        self.tariff = with_selection(self.tariff, name, selection)

    def _parameter(self, entry: Any, where: str) -> None:
        if entry.name not in self.registry.parameters:
            raise ValueError(
                f"there is no parameter named {entry.name!r}. {nearest(entry.name, self.registry.parameters)}"
            )
        parameter = self.registry.parameters[entry.name]
        if entry.unit not in ("", parameter.unit):
            raise ValueError(f"{entry.name} is in {parameter.unit or 'no unit'}, not {entry.unit}")
        value = parameter.read(entry.value)
        days, source, basis = self._facts(entry, entry.name, where)
        setting = Setting(days, value, source, basis, self.name)
        self._record(where, entry.name, setting, self.tariff.parameters[entry.name])
        self.tariff = with_setting(self.tariff, entry.name, setting)

    def _record(self, where: str, name: str, given: Selection | Setting, before: Sequence[Selection | Setting]) -> None:
        """Keep an entry, unless it is one of the facts of a shipped tariff that extends no other."""
        is_shipped = self.path in self.registry.tariffs.values()
        if self.file.extends or not is_shipped:
            entry = Entry(f"{self.name if is_shipped else self.path}, {where}", name, given, before, is_shipped)
            self.tariff = attrs.evolve(self.tariff, entries=(*self.tariff.entries, entry))

    def _codes(self, entry: Any, where: str) -> None:
        codes = self.tariff.codes[self._settlement(entry.settlement)]
        if any(type(code) not in (str, int, type(None)) for code in (entry.hourly, entry.daily)):
            raise ValueError("a bill code is a whole number, or text in quotes")
        new = Codes(
            *(
                old if code is None else str(code)
                for old, code in ((codes.hourly, entry.hourly), (codes.daily, entry.daily))
            )
        )
        self.tariff = attrs.evolve(self.tariff, codes={**self.tariff.codes, entry.settlement: new})
