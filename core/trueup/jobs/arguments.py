"""Reads the arguments that callers and commands give as text."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.plan import Request
from trueup.errors import InputError, Problem, quoted
from trueup.explain.explainer import When
from trueup.registry.dated import Days
from trueup.registry.registry import Registry
from trueup.schema import calendar, times
from trueup.schema.numbers import UnreadableError
from trueup.tariffs.files import read_tariff
from trueup.tariffs.tariff import Tariff

Day: TypeAlias = dt.date | str
TariffName: TypeAlias = str | os.PathLike[str] | Tariff
DEFAULT_TARIFF = "nyiso"
WITHOUT_VARIABLE = "TRUEUP_WITHOUT"


def as_day(day: Day, option: str) -> dt.date:
    try:
        return times.read_day(str(day))
    except UnreadableError as error:
        raise InputError(Problem(f"{quoted(day)} {error.cause}", error.cure, option)) from None


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Names given one by one, or with commas between."""
    listed = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(name.strip() for some in listed for name in some.split(",") if name.strip()))


def as_days(start: Day | None, end: Day | None) -> Days:
    first, last = (None if day is None else as_day(day, option) for day, option in ((start, "--from"), (end, "--to")))
    if first and last and first > last:
        raise InputError(Problem(f"--from {first} is after --to {last}", "Give the earlier day first."))
    return Days(first, last)


def as_request(start: Day | None, end: Day | None, only: str | Iterable[str], registry: Registry) -> Request:
    return Request(as_days(start, end), tuple(registry.settlement(name).name for name in as_names(only)))


def as_registry(registry: Registry | None, without: str | Iterable[str] = (), *, check: bool = True) -> Registry:
    """The caller's registry, or else the installed plugins."""
    if registry:
        return registry.without(as_names(without)) if without else registry
    everywhere = as_names(os.environ.get(WITHOUT_VARIABLE, ""))
    registry = Registry.discover(without=(*as_names(without), *everywhere), check=check)
    registry.not_found = [name for name in registry.not_found if name not in everywhere]
    return registry


def as_tariff(tariff: TariffName, values: Mapping[str, object] | None, as_of: Day | None, registry: Registry) -> Tariff:
    loaded = (tariff if isinstance(tariff, Tariff) else read_tariff(tariff, registry)).with_values(
        values or {}, registry
    )
    if as_of is None:
        return loaded
    day = as_day(as_of, "--rules-as-of")
    if loaded.first_day and day < loaded.first_day:
        cause = f"{day} is before {loaded.first_day}, the first day that tariff {loaded.name} has rules for"
        raise InputError(Problem(cause, "Give a later day.", "--rules-as-of"))
    return attrs.evolve(loaded, rules_as_of=day)


def load_tariff(
    tariff: TariffName = DEFAULT_TARIFF,
    *,
    parameters: Mapping[str, object] | None = None,
    registry: Registry | None = None,
) -> Tariff:
    """A shipped tariff by its name, or a tariff file by its path, with `parameters` set on all dates."""
    return as_tariff(tariff, parameters, None, as_registry(registry, check=False))


def as_when(when: Day | dt.datetime, interval: str | None = None) -> When:
    """A month, a day, an hour, or any other time, which means the interval that holds it."""
    text = when.isoformat() if isinstance(when, dt.date) else when.strip()
    try:
        if interval is not None:
            day = as_when(when).day
            return _moment(interval if len(interval) > 14 else f"{day} {interval}", exact=True)
        if len(text) <= 7:
            return When(times.read_month(text))
        return _moment(f"{text}:00" if len(text) == 13 else text, exact=False)
    except UnreadableError as error:
        cure = "Give a day (2023-08-01), an hour (2023-08-01T09:00), or a time inside an interval (2023-08-01T09:05)."
        raise InputError(
            Problem(f"{quoted(interval or text)} {error.cause}", error.cure if "01:00" in error.cause else cure)
        ) from None


def _moment(text: str, *, exact: bool) -> When:
    stamp = times.read_stamp(text)
    if not stamp.has_time:
        return When(times.read_day(text))
    earliest, latest = (reading[0] for reading in calendar.readings(pl.Series([stamp.wall])))
    if stamp.offset is None and earliest is None:
        raise UnreadableError("is a time that did not exist", "")
    if stamp.offset is None and earliest != latest:
        cure = "Add its offset: -04:00 for the first, -05:00 for the second."
        raise UnreadableError("is ambiguous: the hour from 01:00 was repeated that night", cure)
    instant = earliest if stamp.offset is None else stamp.wall - stamp.offset
    return When(
        calendar.day_of(instant), (instant, instant + (1 if exact or instant % calendar.HOUR else calendar.HOUR))
    )
