"""Decides who has a name that two plugins want, where one of them `gives_way`, and which plugins then stand aside."""

from collections.abc import Iterator, Mapping
from importlib.resources.abc import Traversable
from typing import TypeAlias

import attrs

from trueup.registry.contents import PluginContents
from trueup.registry.dated import Days
from trueup.registry.origin import PluginOrigin
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Settlement, Variant, parameters_used, settlements_used, tables_used
from trueup.registry.tariff_names import lost_tariffs, tariff_name
from trueup.schema.table import Table

Named: TypeAlias = Settlement | Table | Parameter
Name: TypeAlias = tuple[str, str]
"""A kind (`settlement`, `table` or `parameter`; or `reader` or `tariff`) and a name."""
Reason: TypeAlias = tuple[Name, str]
"""Why something stands aside: the name that it comes down to, and who has that."""

_THE_RUN = "the stored run"


@attrs.frozen
class NameMeanings:
    """What some names mean whichever plugins are installed, as a stored run or a cluster's client has fixed them."""

    giving_way: frozenset[Name] = frozenset()
    """These mean the thing that gives way, so a plugin with another of that name stands aside."""
    taken: frozenset[Name] = frozenset()
    """These do not, even if the plugin that had them is gone."""


def name_of(thing: Named) -> Name:
    kind = "settlement" if isinstance(thing, Settlement) else "table" if isinstance(thing, Table) else "parameter"
    return kind, thing.name


def names_claimed(contents: PluginContents) -> list[Name]:
    """The names of what a plugin brings and that does not give way."""
    return [name_of(thing) for thing in _things(contents) if not thing.gives_way]


def gives_way(contents: PluginContents) -> bool:
    """Whether a plugin as a whole gives way, and so leaves its own name and its readers' names to other plugins."""
    if contents.variants:
        return all(variant.settlement.gives_way for variant in contents.variants)
    things = _things(contents)
    return all(thing.gives_way for thing in things) and bool(things or contents.not_covered) and not contents.tariffs


class Precedence:
    """The outcome for some `plugins`, given in the order in which they are registered.

    `held` gives the names of the plugins that are left out or broken, which keep them all the same.
    """

    def __init__(
        self, plugins: Mapping[PluginOrigin, PluginContents], held: Mapping[Name, PluginOrigin], fixed: NameMeanings
    ) -> None:
        self._plugins = plugins
        self._aside: dict[PluginOrigin, Reason] = {}
        self._holders = dict.fromkeys(fixed.taken, _THE_RUN)
        self._holders |= {name: str(origin) for name, origin in held.items() if name not in fixed.giving_way}
        self._owners: dict[Settlement, PluginOrigin] = {}
        for origin, contents in reversed(list(plugins.items())):  # so that the first to bring a thing has it
            self._owners |= {variant.settlement: origin for variant in contents.variants}
            claimed = names_claimed(contents)
            if clash := next((name for name in claimed if name in fixed.giving_way), None):
                self._aside[origin] = clash, _THE_RUN
                continue
            if not gives_way(contents):
                claimed += [("reader", reader.name) for reader in contents.readers]
            self._holders |= dict.fromkeys(claimed, str(origin))
        while more := {origin: why for origin, contents in self.staying.items() if (why := self._why_aside(contents))}:
            self._aside |= more
        self.lost: set[object] = {
            thing for contents in plugins.values() for thing in _things(contents) if self._lost_to(thing)
        }
        """What gives way and is not registered, as its name, or its register's, is somebody else's."""
        self._lost_tariffs = self._find_lost_tariffs(held)

    def _find_lost_tariffs(self, held: Mapping[Name, PluginOrigin]) -> list[tuple[Traversable, PluginOrigin]]:
        """Each tariff that gives way to another plugin's, with that plugin."""
        offered = [(file, origin) for origin, contents in self._plugins.items() for file in contents.tariffs]
        holders = {name: origin for (kind, name), origin in held.items() if kind == "tariff"}
        lost = lost_tariffs([file for file, _ in offered], holders)
        holders |= {tariff_name(file): origin for file, origin in offered if file not in lost}
        return [(file, holders[tariff_name(file)]) for file in lost]

    @property
    def staying(self) -> dict[PluginOrigin, PluginContents]:
        """The plugins that do not stand aside."""
        return {origin: contents for origin, contents in self._plugins.items() if origin not in self._aside}

    @property
    def variants_aside(self) -> list[tuple[Variant, str]]:
        """The variants of the plugins that stand aside, each with who has the name that it comes down to."""
        aside = self._aside.items()
        return [(variant, holder) for origin, (_, holder) in aside for variant in self._plugins[origin].variants]

    @property
    def meanings(self) -> NameMeanings:
        """What makes another process decide alike, though it lacks a plugin that is left out here."""
        things = {thing for contents in self._plugins.values() for thing in _things(contents) if thing.gives_way}
        names = {name_of(thing) for thing in things}
        return NameMeanings(frozenset(names - self._holders.keys()), frozenset(names & self._holders.keys()))

    def is_lost(self, thing: object) -> bool:
        """Whether anything that a plugin offers is in `lost`, or is a tariff that gave way."""
        if isinstance(thing, Named):
            return thing in self.lost
        return any(thing is file for file, _ in self._lost_tariffs)

    def agrees_with(self, fixed: NameMeanings) -> bool:
        """Whether names mean what `fixed` says already."""
        return fixed.taken.isdisjoint(self.meanings.giving_way) and fixed.giving_way.isdisjoint(self._holders)

    def faults(self, contents: PluginContents) -> Iterator[str]:
        """The uses that a plugin which stays makes of what is lost, and cannot do without."""
        used: list[Named] = [
            thing for variant in contents.variants for thing in _used(variant) if not _can_do_without(variant, thing)
        ]
        if contents.readers:
            used += contents.tables
        for (kind, name), holder in filter(None, map(self._lost_to, used)):
            yield f"duplicate name: the {kind} {name} is already defined by {holder}"

    def notice(self) -> str:
        """What stands aside and for whom; empty if nothing does."""
        by_holder: dict[str, dict[str, str]] = {}
        for what, ((kind, name), holder) in self._standing_aside():
            by_holder.setdefault(holder, {})[what] = f"the {kind} {name}"
        sentences = []
        for holder, names in by_holder.items():
            verb, its = "stands" if len(names) == 1 else "stand", " and ".join(dict.fromkeys(names.values()))
            sentences.append(f"{', '.join(names)} {verb} aside for {holder}, which has its own meaning for {its}")
        return "; ".join(sentences)

    def _standing_aside(self) -> Iterator[tuple[str, Reason]]:
        """The settlements that stand aside, then the tables and parameters that the others do without, then tariffs."""
        for origin, reason in self._aside.items():
            variants = self._plugins[origin].variants
            settlements = [v.settlement.name for v in variants if self._owners[v.settlement] == origin]
            yield from ((what, reason) for what in settlements or [f"plugin {origin.name}"])
        variants = [variant for contents in self.staying.values() for variant in contents.variants]
        for thing in dict.fromkeys(thing for variant in variants for thing in _used(variant)):
            if lost_to := self._lost_to(thing):
                users = dict.fromkeys(variant.settlement.name for variant in variants if thing in _used(variant))
                yield f"the {' '.join(name_of(thing))} of {' and '.join(users)}", lost_to
        for file, holder in self._lost_tariffs:
            yield f"the shipped tariff {tariff_name(file)}", (("tariff", tariff_name(file)), str(holder))

    def _lost_to(self, thing: Named) -> Reason | None:
        """The name that keeps a thing from being registered, and who has it."""
        if not thing.gives_way:
            return None
        if holder := self._holders.get(name_of(thing)):
            return name_of(thing), holder
        return self._lost_to(thing.within) if isinstance(thing, Table) and thing.within else None

    def _why_aside(self, contents: PluginContents) -> Reason | None:
        reasons: list[Reason | None] = []
        for variant in contents.variants:
            settlement = variant.settlement
            for other in filter(None, [settlement, settlement.follows, *settlements_used(variant)]):
                owner = self._owners.get(other)
                reasons += [self._lost_to(other), self._aside.get(owner) if owner else None]
            if settlement.gives_way:
                reasons += map(self._lost_to, _used(variant))
        if contents.readers and (gives_way(contents) or not contents.variants):
            reasons += map(self._lost_to, contents.tables)
        if gives_way(contents):
            names = [("reader", reader.name) for reader in contents.readers]
            reasons += [(name, self._holders[name]) for name in names if name in self._holders]
        return next(filter(None, reasons), None)


def _used(variant: Variant) -> list[Table | Parameter]:
    return [*tables_used(variant), *parameters_used(variant)]


def _things(contents: PluginContents) -> list[Named]:
    things: list[Named] = [*contents.tables, *contents.parameters]
    for variant in contents.variants:
        things += [variant.settlement, *_used(variant)]
    return things


def _can_do_without(variant: Variant, thing: Table | Parameter) -> bool:
    """Steps in plain Python can find a table absent, and steps of either kind can take a parameter's only value."""
    if isinstance(thing, Parameter):
        return [dated.days for dated in thing.values] == [Days()]
    settlement = variant.settlement
    return variant.is_plain and thing not in (*settlement.usual_tables, *settlement.entity.activity)
