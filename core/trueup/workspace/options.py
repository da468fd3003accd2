"""The options of `workspace add`, and what they mean beside those that the workspace was made with."""

import functools
from collections.abc import Iterable, Mapping
from typing import TypedDict

import attrs

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.plan import Request
from trueup.errors import InputError, Problem
from trueup.explain.when import Day
from trueup.ingest.layouts.choice import LayoutPath
from trueup.registry.registry import Registry, as_names
from trueup.runs.manifest import tariff_of
from trueup.scenarios.arguments import TariffName, as_day, as_request, as_tariff
from trueup.scenarios.stored_rules import settlement_to_add, tariff_again
from trueup.schema.table import Table
from trueup.tariffs.tariff import Tariff
from trueup.workspace.records import Settings


class AddOptions(TypedDict, total=False):
    """The arguments of `Workspace.add`."""

    version: str | None
    month: Day | Iterable[Day] | None
    replace: str | Iterable[str]
    start: Day | None
    end: Day | None
    tariff: TariffName | None
    parameters: Mapping[str, object] | None
    only: str | Iterable[str]
    add: str | Iterable[str]
    rules_as_of: Day | None
    known_on: Day | None
    complete: str | Iterable[str]
    whole_market: bool
    without: str | Iterable[str]
    layout: LayoutPath | None
    scheduler: str | None


def tariff_for(stored: Settings | None, options: AddOptions, registry: Registry) -> Tariff:
    """A later call has the workspace's tariff, as a resettlement has its run's."""
    given, values, as_of = options.get("tariff"), options.get("parameters"), options.get("rules_as_of")
    if stored is None:
        first = functools.partial(as_tariff, given or DEFAULT_TARIFF, values, as_of, registry)
        return first(whole_market=options.get("whole_market", False), known_on=options.get("known_on"))
    if as_of is not None and as_day(as_of, "--rules-as-of") != stored.tariff.rules_as_of:
        raise _is_fixed("--rules-as-of")
    added = [settlement_to_add(name, registry) for name in as_names(options.get("add", ()))]
    again = functools.partial(tariff_again, tariff_of(stored.tariff), given, values, added, registry)
    return again(whole_market=options.get("whole_market", False), known_on=options.get("known_on"))


def request_for(stored: Settings | None, options: AddOptions, registry: Registry) -> Request:
    """The days and settlements of the first call. To narrow them later would take lines out of the books."""
    asked = as_request(options.get("start"), options.get("end"), options.get("only", ()), registry)
    if stored is None:
        return attrs.evolve(asked, demands_days=False)
    days, only = stored.request.days, stored.request.only
    for option, new, old in (
        ("--from", asked.days.first, days.first),
        ("--to", asked.days.last, days.last),
        ("--only", set(asked.only), set(only)),
    ):
        if new and new != old:
            raise _is_fixed(option)
    names = dict.fromkeys([*only, *as_names(options.get("add", ()))] if only else ())
    return Request(days, tuple(name for name in names if name in registry.settlements) or only, demands_days=False)


def _is_fixed(option: str) -> InputError:
    fix = "Leave it out, or make another workspace. `trueup show` can choose days and settlements."
    return InputError(
        Problem("differs from what the workspace was made with, which holds for all its months", fix, option)
    )


def months_to_drop(options: AddOptions, months: list[str], registry: Registry) -> dict[Table, set[str]]:
    tables = [registry.table(name, "--replace") for name in as_names(options.get("replace", ()))]
    if not months and (options.get("version") is not None or any(table.time for table in tables)):
        option = "--replace" if options.get("version") is None else "--version"
        raise InputError(Problem("needs to know which month is meant", "Add --month YYYY-MM.", option))
    if months and options.get("version") is None and not tables:
        fix = "Add --version NAME to start a version, or leave --month out: rows go to the months that they are of."
        raise InputError(Problem("only says which month --version or --replace is for", fix, "--month"))
    return {table: set(months) if table.time else {""} for table in tables}
