"""A tariff that is written in Python."""

from __future__ import annotations

import datetime as dt
import os
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import InputError, Problem, quoted
from trueup.registry.dated import Basis, Days
from trueup.registry.parameters import Parameter
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Variant
from trueup.schema import times
from trueup.schema.numbers import UnreadableError
from trueup.tariffs.file_format import ParameterEntry, RuleEntry, TariffFile, as_text
from trueup.tariffs.files import extended, read_tariff
from trueup.tariffs.tariff import Tariff
from trueup.tariffs.writing import tariff_text


def as_day(day: dt.date | str, option: str) -> dt.date:
    try:
        return times.read_day(str(day))
    except UnreadableError as error:
        raise InputError(Problem(f"{quoted(day)} {error.cause}", error.fix, option)) from None


@attrs.frozen
class Proposal:
    """What a tariff file holds, built in Python. Give it wherever a tariff is asked for.

    Each `with_` method returns a new one. Their options are an entry's keys, with `start` and `end` for `from` and
    `to`.
    """

    name: str
    extends: TariffName = DEFAULT_TARIFF
    status: str = attrs.field(kw_only=True, default="proposed")
    description: str = attrs.field(kw_only=True, default="")
    _rules: tuple[tuple[Variant, RuleEntry], ...] = attrs.field(kw_only=True, default=(), repr=False)
    _values: tuple[ParameterEntry, ...] = attrs.field(kw_only=True, default=(), repr=False)

    def with_variant(
        self,
        variant: Variant,
        *,
        start: dt.date | str | None = None,
        end: dt.date | str | None = None,
        known_from: dt.date | str | None = None,
        source: str = "",
        basis: Basis = "assumed",
    ) -> Proposal:
        """Run a variant on some days. It need not be installed."""
        dates, source = _dates(start, end, known_from), source or variant.source
        entry = RuleEntry(settlement=variant.settlement.name, variant=variant.name, source=source, basis=basis, **dates)
        return attrs.evolve(self, rules=(*self._rules, (variant, entry)))

    def with_value(
        self,
        parameter: Parameter | str,
        value: object,
        *,
        start: dt.date | str | None = None,
        end: dt.date | str | None = None,
        known_from: dt.date | str | None = None,
        source: str = "",
        basis: Basis = "assumed",
    ) -> Proposal:
        """Set a parameter on some days."""
        name = parameter if isinstance(parameter, str) else parameter.name
        entry = ParameterEntry(name=name, value=value, source=source, basis=basis, **_dates(start, end, known_from))
        return attrs.evolve(self, values=(*self._values, entry))

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False, registry: Registry | None = None) -> None:
        """Write a tariff file that settles alike. It names its variants, so it runs only where they are loaded."""
        registry = registry_with(as_registry(registry, check=False), self)
        loaded = read(self, registry)
        if isinstance(self.extends, str) and self.extends in registry.tariffs:
            values = [
                attrs.evolve(each, value=registry.parameters[each.name].read(each.value)) for each in self._values
            ]
            text = as_text(attrs.evolve(self.as_file(), extends=self.extends, parameters=values))
        else:
            text = tariff_text(loaded, self.name, Days(), registry)
        try:
            with Path(path).open("w" if overwrite else "x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise InputError(
                Problem("already exists", "Choose another name, or pass overwrite=True.", str(path))
            ) from None

    def as_file(self) -> TariffFile:
        rules, values = [entry for _, entry in self._rules], list(self._values)
        return TariffFile(
            name=self.name, status=self.status, description=self.description, rules=rules, parameters=values
        )

    @property
    def variants(self) -> list[Variant]:
        """Those that it selects."""
        return [variant for variant, _ in self._rules]


TariffName: TypeAlias = str | os.PathLike[str] | Tariff | Proposal | Variant
"""A shipped tariff's name, a file's path, or a tariff. A variant stands for the default tariff with it on all days."""


def _dates(start: dt.date | str | None, end: dt.date | str | None, known_from: dt.date | str | None) -> dict[str, Any]:
    given = ("from_", "start", start), ("to", "end", end), ("known_from", "known_from", known_from)
    return {key: as_day(day, option) for key, option, day in given if day is not None}


def read(tariff: TariffName, registry: Registry) -> Tariff:
    """The tariff itself, whichever way it is given. The registry must be one from `registry_with`."""
    if isinstance(tariff, Variant):
        tariff = Proposal(tariff.name).with_variant(tariff)
    if isinstance(tariff, Proposal):
        base = read(tariff.extends, registry).completed(registry)
        loaded = extended(base, [(Path(tariff.name), tariff.as_file())], registry)
        return attrs.evolve(loaded, brings=tuple(_variants_in(tariff)))
    return tariff if isinstance(tariff, Tariff) else read_tariff(tariff, registry)


def registry_with(registry: Registry, *tariffs: TariffName | None) -> Registry:
    """A registry that also has the variants that some tariffs bring with them."""
    return registry.with_variants([variant for tariff in tariffs for variant in _variants_in(tariff)])


def _variants_in(tariff: TariffName | None) -> list[Variant]:
    if isinstance(tariff, Proposal):
        return [*_variants_in(tariff.extends), *tariff.variants]
    if isinstance(tariff, Tariff):
        return list(tariff.brings)
    return [tariff] if isinstance(tariff, Variant) else []
