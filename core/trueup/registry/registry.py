"""The registry: everything that the installed plugins offer, checked as it is loaded."""

from __future__ import annotations

import functools
import importlib.metadata
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from trueup.errors import FormulaError, InputError, PluginError, Problem, describe_exception, nearest
from trueup.ingest.readers.reader import Reader
from trueup.ingest.recognise import Catalog
from trueup.notices import Notice, NoticeKind
from trueup.registry.binder import Binder, NotInForceError, StepError
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.column_step import ColumnStep
from trueup.registry.contents import PluginContents, contents_of
from trueup.registry.cycles import cycles
from trueup.registry.dated import gaps, overlaps
from trueup.registry.descriptions import DETAILS_STEP
from trueup.registry.fingerprint import Fingerprints, digest_of, engine_fingerprint, loaded_code
from trueup.registry.hooks import API_VERSION, GROUP, Plugin
from trueup.registry.lint import mistakes_in
from trueup.registry.not_covered import NotCovered
from trueup.registry.origin import WITHOUT_VARIABLE, PluginOrigin
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Settlement, Variant, everything_used, parameters_used, tables_used
from trueup.registry.steps import Step, Steps
from trueup.schema.table import Table

OWN_DISTRIBUTION = "trueup"

_Loader: TypeAlias = tuple[PluginOrigin, Callable[[], Any]]


@attrs.define(slots=False)
class Registry:
    """All that the plugins offer, by name.

    Build one with `discover` or `of`. A plugin with a fault offers nothing, and the fault is in `faults`.
    """

    settlements: dict[str, Settlement] = attrs.field(init=False, factory=dict)
    variants: dict[str, dict[str, Variant]] = attrs.field(init=False, factory=dict)
    tables: dict[str, Table] = attrs.field(init=False, factory=dict)
    parameters: dict[str, Parameter] = attrs.field(init=False, factory=dict)
    readers: dict[str, Reader] = attrs.field(init=False, factory=dict)
    tariffs: dict[str, Traversable] = attrs.field(init=False, factory=dict)
    not_covered: list[NotCovered] = attrs.field(init=False, factory=list)
    faults: list[Problem] = attrs.field(init=False, factory=list)
    left_out: list[str] = attrs.field(init=False, factory=list)
    is_installed: bool = attrs.field(init=False, default=False)
    """Whether another process would find the same plugins."""
    not_found: list[str] = attrs.field(init=False, factory=list)
    """The names that were to be left out, but that no plugin or distribution has."""
    asked_without: list[str] = attrs.field(init=False, factory=list)
    """The plugins and distributions that were to be left out, as they were named."""
    _origins: dict[object, PluginOrigin] = attrs.field(init=False, factory=dict)
    _offered_by: dict[object, dict[PluginOrigin, None]] = attrs.field(init=False, factory=dict)
    _loaders: list[_Loader] = attrs.field(init=False, factory=list)
    _fingerprints: Fingerprints = attrs.field(init=False, factory=Fingerprints)
    _without_mistakes: set[Variant] = attrs.field(init=False, factory=set)
    _only_proposed: set[Variant] = attrs.field(init=False, factory=set)

    @classmethod
    def discover(
        cls, *, without: Collection[str] = (), also: Mapping[str, object] | None = None, check: bool = True
    ) -> Registry:
        """The installed plugins, but for the plugins or distributions named in `without`, and `also` these.

        Without `check`, steps are not run until they are needed.
        """
        registry = cls()
        registry.is_installed = not also
        registry._load([*_installed_loaders(), *_loaders_of(also or {})], without, check=check)
        return registry

    @classmethod
    def built_in(cls) -> Registry:
        """Just the plugins that come with trueup. Another plugin may ask for these while it is being loaded."""
        registry = cls()
        own = [(origin, load) for origin, load in _installed_loaders() if origin.distribution == OWN_DISTRIBUTION]
        registry._load(own, (), check=False)
        return registry

    @classmethod
    def of(cls, plugins: Mapping[str, object]) -> Registry:
        """Just these plugins, by name."""
        registry = cls()
        registry._load(_loaders_of(plugins), (), check=True)
        return registry

    def without(self, names: Collection[str], *, check: bool = True) -> Registry:
        """The same plugins, but for these plugins or distributions."""
        registry = Registry()
        registry.is_installed, registry._only_proposed = self.is_installed, self._only_proposed
        left_out = [name for name in self.asked_without if name not in self.not_found]
        registry._load(self._loaders, [*left_out, *names], check=check)
        return registry

    def with_variants(self, variants: Iterable[Variant]) -> Registry:
        """The same plugins, and also these variants, which run only where a tariff selects them.

        One takes the place of an earlier one of its name that was given in this way.
        """
        new = [variant for variant in dict.fromkeys(variants) if variant not in self._origins]
        if not new:
            return self
        plugins = [(f"{each.settlement.name}_{each.name}", Plugin(api=API_VERSION, variants=[each])) for each in new]
        if len(dict(plugins)) < len(plugins):
            raise InputError(Problem("two different variants of one settlement have one name", "Rename one of them."))
        registry = Registry()
        registry._only_proposed = {*self._only_proposed, *new}
        kept = [(origin, load) for origin, load in self._loaders if origin.package or origin.name not in dict(plugins)]
        registry._load([*kept, *_loaders_of(dict(plugins))], self.asked_without, check=True)
        registry.not_found = self.not_found
        return registry

    @property
    def notices(self) -> list[Notice]:
        """Which plugins are left out, and why."""
        texts = [
            f"--without {name} left nothing out: no installed plugin or distribution has that name"
            for name in self.not_found
        ]
        if self.left_out:
            texts.append(f"These plugins were left out, as asked, and so are their lines: {', '.join(self.left_out)}")
        return [Notice(NoticeKind.PLUGINS, text) for text in texts]

    def require_whole(self) -> None:
        """Stop if a plugin is broken: its lines must never be left out quietly."""
        if self.faults:
            raise PluginError(*self.faults)

    def refuse_mistakes(self, bound: BoundVariant) -> None:
        """Stop before a variant settles anything, if it does not do what its author will have meant."""
        variant = bound.variant
        if variant not in self._without_mistakes and (found := mistakes_in(bound, self.parameters)):
            where = f"variant {variant.name} of {variant.settlement.name}"
            raise PluginError(*(self.origin(variant).fault(f"in {where}, {cause}") for cause in found))
        self._without_mistakes.add(variant)

    @property
    def catalog(self) -> Catalog:
        """The tables and readers that input files are matched against."""
        origins = {thing: str(origin) for thing, origin in self._origins.items()}
        return Catalog(list(self.tables.values()), list(self.readers.values()), origins)

    def origin(self, offered: Settlement | Variant) -> PluginOrigin:
        """The plugin that something came from."""
        return self._origins[offered]

    def settlement(self, name: str) -> Settlement:
        """A settlement by name."""
        if name not in self.settlements:
            problem = Problem(f"there is no settlement named {name!r}", nearest(name, self.settlements))
            raise InputError(problem, *self.faults, notices=self.notices)
        return self.settlements[name]

    def table(self, name: str, option: str = "") -> Table:
        """A table by name. An error names the `option` in which it was given."""
        if name not in self.tables:
            raise InputError(Problem(f"there is no table named {name!r}", nearest(name, self.tables), option))
        return self.tables[name]

    def in_force(self, settlement: Settlement) -> list[Variant]:
        """The variants that run unless a tariff says otherwise: those with a range, from the settlement's plugin."""
        variants = [each for each in self.variants[settlement.name].values() if each not in self._only_proposed]
        return [v for v in variants if v.effective and self.origin(v) == self.origin(settlement)]

    def fingerprint(self, variant: Variant, builds_on: Iterable[Variant] = ()) -> str:
        """A digest of the code of a variant's plugin, and of the plugins that it builds on.

        Those are the variants in force of the settlements that it uses, and any others in `builds_on`.
        """
        steps: list[Step] = []
        scopes: list[Steps] = [variant, *builds_on]
        for scope in scopes:
            steps += scope.steps.values()
            for use in everything_used(scope):
                if isinstance(use, Settlement) and use.name in self.settlements:
                    scopes += [other for other in self.in_force(use) if other not in scopes]
                elif isinstance(use, Steps) and use not in scopes:
                    scopes.append(use)
        origin = self.origin(variant)
        packages = [origin.package, *(step.package for step in steps)]
        files = [step.function.__code__.co_filename for step in steps]
        passed_in = [
            step.function for scope in scopes if not self._is_installed(scope) for step in scope.steps.values()
        ]
        if passed_in and DETAILS_STEP in variant.own_descriptions:
            passed_in.append(variant.own_descriptions[DETAILS_STEP].function)
        found = self._fingerprints.of(files, filter(None, packages), origin.distribution) + loaded_code(passed_in)
        if passed_in:  # its formulas also tell of an edit to a lookup, or to anything that a step reaches
            found += digest_of([step.key for step in self.compile_without_values(variant).steps.values()])[:4]
        return found

    def _is_installed(self, steps: Steps) -> bool:
        """Shared steps have no origin, so they go by whether they have files."""
        if steps in self._origins:
            return bool(self._origins[steps].package)
        return all(Path(step.function.__code__.co_filename).is_file() for step in steps.steps.values())

    def table_digests(self) -> dict[str, str]:
        """For each table of an installed plugin, a digest of its columns and of the code that checks and stores it."""
        digests = {}
        for name, table in self.tables.items():
            origin = self._origins[table]
            if origin.package:
                code = self._fingerprints.of([], [origin.package], origin.distribution)
                digests[name] = digest_of(engine_fingerprint(), code, table.key, table.columns)
        return digests

    def compile_without_values(self, variant: Variant) -> BoundVariant:
        """A variant's graph under no tariff, for its reference page and for `check_plugin`."""
        variants = [each for named in self.variants.values() for each in named.values()]
        return _binder_without_values(variants).compile(variant)

    def _load(self, loaders: list[_Loader], without: Collection[str], *, check: bool) -> None:
        without = [without] if isinstance(without, str) else without
        self._loaders, self.asked_without = loaders, list(without)
        self.not_found = [name for name in without if not any(origin.is_named([name]) for origin, _ in loaders)]
        self.left_out = list(dict.fromkeys(origin.name for origin, _ in loaders if origin.is_named(without)))
        loaded = self._contents_of([(origin, load) for origin, load in loaders if not origin.is_named(without)])
        variants = [variant for contents in loaded.values() for variant in contents.variants]
        binder = _binder_without_values(variants) if check else None
        for origin, contents in sorted(loaded.items(), key=_only_revises):
            problems = [*self._clashes(origin, contents), *map(origin.fault, self._faults_of(contents, binder))]
            self.faults += dict.fromkeys(problems)
            if not problems:
                self._accept(origin, contents)

    def _contents_of(self, loaders: list[_Loader]) -> dict[PluginOrigin, PluginContents]:
        """What each plugin offers. One that cannot say gets a fault."""
        loaded: dict[PluginOrigin, PluginContents] = {}
        seen: list[object] = []
        for origin, load in loaders:
            try:
                plugin = load()
                if any(plugin is other for other in seen):  # one plugin under two names
                    continue
                seen.append(plugin)
                if twins := [other for other in loaded if other.name == origin.name]:
                    self.faults.append(origin.clash(f"the plugin {origin.name}", twins))
                else:
                    loaded[origin] = contents_of(plugin)
            except FormulaError as error:
                self.faults.append(origin.fault(str(error)))
            except (Exception, SystemExit) as error:
                self.faults.append(origin.fault(f"it cannot be imported: {describe_exception(error)}"))
        return loaded

    def _things_offered(self, contents: PluginContents) -> Iterator[tuple[str, dict[str, Any], str, Any]]:
        """Each thing that a plugin would register: its kind, the dict that holds that kind, its name and itself."""
        for variant in contents.variants:
            yield "settlement", self.settlements, variant.settlement.name, variant.settlement
            yield from (("table", self.tables, table.name, table) for table in tables_used(variant))
            yield from (("parameter", self.parameters, used.name, used) for used in parameters_used(variant))
        yield from (("table", self.tables, table.name, table) for table in contents.tables)
        yield from (("parameter", self.parameters, parameter.name, parameter) for parameter in contents.parameters)
        yield from (("reader", self.readers, reader.name, reader) for reader in contents.readers)
        yield from (("tariff", self.tariffs, file.name.removesuffix(".toml"), file) for file in contents.tariffs)

    def _clashes(self, origin: PluginOrigin, contents: PluginContents) -> Iterator[Problem]:
        for kind, registered, name, thing in self._things_offered(contents):
            if (other := registered.get(name, thing)) is not thing:
                yield origin.clash(f"the {kind} {name}", list(self._offered_by[other]))

    def _faults_of(self, contents: PluginContents, binder: Binder | None) -> Iterator[str]:
        own: dict[tuple[str, str], object] = {}
        for kind, _, name, thing in self._things_offered(contents):
            if own.setdefault((kind, name), thing) is not thing:
                yield f"duplicate name: it defines two {kind}s named {name}"
        for settlement in dict.fromkeys(variant.settlement for variant in contents.variants):
            variants = [variant for variant in contents.variants if variant.settlement is settlement]
            yield from self._variant_faults(settlement, variants)
        yield from cycles([*(each for named in self.variants.values() for each in named.values()), *contents.variants])
        if binder:
            for variant in contents.variants:
                yield from _step_faults(variant, binder)

    def _variant_faults(self, settlement: Settlement, variants: list[Variant]) -> Iterator[str]:
        known = self.variants[settlement.name] if self.settlements.get(settlement.name) is settlement else {}
        names = [variant.name for variant in variants]
        for variant in variants:
            if variant.name in known or names.count(variant.name) > 1:
                other = f", from {self.origin(known[variant.name])}" if variant.name in known else ""
                yield f"duplicate name: {settlement.name} has another variant named {variant.name}{other}"
            if not variant.source.strip():
                yield f"variant {variant.name} of {settlement.name} has no source"
        if settlement.follows and len(variants) + len(known) > 1:
            yield f"{settlement.name} follows {settlement.follows.name}, so it can have only one variant"
        if known:  # another plugin's settlement, whose dates these variants do not change
            return
        ranges = [(variant.name, variant.effective) for variant in variants if variant.effective]
        for one, other, days in overlaps(ranges):
            yield f"overlapping ranges: variants {one} and {other} of {settlement.name} both cover {days}"
        for one, other, days in gaps(ranges):
            yield f"a gap: no variant of {settlement.name} covers {days}, between {one} and {other}"

    def _accept(self, origin: PluginOrigin, contents: PluginContents) -> None:
        for _, registered, name, thing in self._things_offered(contents):
            registered.setdefault(name, thing)
            self._origins.setdefault(thing, origin)
            self._offered_by.setdefault(thing, {})[origin] = None
        for variant in contents.variants:
            self.variants.setdefault(variant.settlement.name, {})[variant.name] = variant
            self._origins[variant] = origin
            self._origins |= dict.fromkeys(_column_steps(variant), origin)
        self.not_covered += contents.not_covered


def _installed_loaders() -> list[_Loader]:
    """The entry points, with trueup's own first."""
    loaders: list[_Loader] = []
    for entry in importlib.metadata.entry_points(group=GROUP):
        origin = PluginOrigin(entry.name, package=entry.module.partition(".")[0])
        if entry.dist:
            origin = attrs.evolve(origin, distribution=entry.dist.name, version=entry.dist.version)
        loaders.append((origin, entry.load))
    loaders.sort(key=lambda pair: (pair[0].distribution != OWN_DISTRIBUTION, pair[0].distribution, pair[0].name))
    return loaders


def _only_revises(plugin: tuple[PluginOrigin, PluginContents]) -> bool:
    """Such a plugin is registered after the others, so that a settlement belongs to the plugin that defines it."""
    _, contents = plugin
    return bool(contents.variants) and all(variant.parent for variant in contents.variants)


def _binder_without_values(variants: list[Variant]) -> Binder:
    """Binds under no tariff: parameters are blank, and another settlement runs the first of its variants."""
    return Binder(lambda other: next((v for v in variants if v.settlement is other), None), lambda parameter: None)


def _loaders_of(plugins: Mapping[str, object]) -> list[_Loader]:
    return [(PluginOrigin(name), functools.partial(plugins.get, name)) for name in plugins]


def _column_steps(variant: Variant) -> list[ColumnStep]:
    return [use for use in everything_used(variant) if isinstance(use, ColumnStep)]


def _step_faults(variant: Variant, binder: Binder) -> Iterator[str]:
    try:
        for each in (variant, *_column_steps(variant)):
            binder.compile(each)
    except (StepError, FormulaError) as error:
        yield str(error)
    except NotInForceError as error:
        yield f"{variant.settlement.name} builds on the settlement {error}, which is not loaded"


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Names given one by one, or with commas between."""
    listed = [names] if isinstance(names, str) else names
    return tuple(dict.fromkeys(name.strip() for some in listed for name in some.split(",") if name.strip()))


def as_registry(registry: Registry | None, without: str | Iterable[str] = (), *, check: bool = True) -> Registry:
    """The caller's registry, or else the installed plugins; either way less those named in `without`."""
    if registry:
        return registry.without(as_names(without)) if without else registry
    from_environment = as_names(os.environ.get(WITHOUT_VARIABLE, ""))
    registry = Registry.discover(without=(*as_names(without), *from_environment), check=check)
    registry.not_found = [name for name in registry.not_found if name not in from_environment]
    return registry
