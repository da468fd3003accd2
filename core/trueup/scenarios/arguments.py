"""Turns the days, settlement names and tariff that a caller gives into checked objects."""

from collections.abc import Iterable, Mapping

import attrs

from trueup.defaults import DEFAULT_TARIFF, WHOLE_MARKET
from trueup.engine.plan import Request
from trueup.errors import InputError, Problem
from trueup.explain.when import Day
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_names, as_registry
from trueup.tariffs.proposal import TariffName, as_day, read, registry_with
from trueup.tariffs.tariff import Tariff

__all__ = ["TariffName", "as_day", "as_request", "as_tariff", "load_tariff"]


def as_request(start: Day | None, end: Day | None, only: str | Iterable[str], registry: Registry) -> Request:
    first = None if start is None else as_day(start, "--from")
    last = None if end is None else as_day(end, "--to")
    if first and last and first > last:
        raise InputError(Problem(f"--from {first} is after --to {last}", "Give the earlier day first."))
    return Request(Days(first, last), tuple(registry.settlement(name).name for name in as_names(only)))


def as_tariff(
    tariff: TariffName,
    values: Mapping[str, object] | None,
    as_of: Day | None,
    registry: Registry,
    *,
    whole_market: bool = False,
    known_on: Day | None = None,
) -> Tariff:
    """The tariff with `--known-on`, `--whole-market`, the `--set` values and the `--rules-as-of` day applied."""
    loaded = read(tariff, registry)
    if known_on is not None:
        loaded = loaded.as_known_on(as_day(known_on, "--known-on"))
    if whole_market:
        loaded = loaded.with_values({WHOLE_MARKET: True}, registry, "--whole-market")
    loaded = loaded.with_values(values or {}, registry)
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
    known_on: Day | None = None,
    registry: Registry | None = None,
) -> Tariff:
    """A shipped tariff by its name, or a tariff file by its path, with `parameters` set on all dates."""
    registry = registry_with(as_registry(registry, check=False), tariff)
    return as_tariff(tariff, parameters, None, registry, known_on=known_on)
