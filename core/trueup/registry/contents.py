"""Asks one plugin, through pluggy, for all that it offers."""

from importlib.resources.abc import Traversable
from typing import Any

import attrs
import pluggy

from trueup.errors import FormulaError, nearest
from trueup.ingest.readers.reader import Reader
from trueup.registry.hooks import API_VERSION, GROUP, Hooks
from trueup.registry.not_covered import NotCovered
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Variant
from trueup.registry.steps import publish
from trueup.schema.table import Table

_KINDS = {
    "variants": Variant,
    "tables": Table,
    "parameters": Parameter,
    "readers": Reader,
    "tariffs": Traversable,
    "not_covered": NotCovered,
}


@attrs.frozen
class PluginContents:
    """What a plugin's hooks returned."""

    variants: list[Variant]
    tables: list[Table]
    parameters: list[Parameter]
    readers: list[Reader]
    tariffs: list[Traversable]
    not_covered: list[NotCovered]


def contents_of(plugin: object) -> PluginContents:
    """Call the hooks of a `Plugin`, or of a module or any other object. Each has a manager to itself.

    A module may name the version of the plugin API that it was written for in `api`; if it does not, that is 1.
    """
    api = getattr(plugin, "api", 1)
    if api != API_VERSION:
        offered = f"this trueup offers version {API_VERSION}"
        raise FormulaError(f"it was written for plugin API version {api!r}, and {offered}")
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(Hooks)
    try:
        manager.register(plugin, "plugin")
    except pluggy.PluginValidationError as error:
        raise FormulaError(" ".join(str(error).split())) from None
    _check_hooks(manager, plugin)
    contents = PluginContents(**{what: _offered(manager, what) for what in _KINDS})
    for variant in contents.variants:
        publish(variant)
    return contents


def _check_hooks(manager: pluggy.PluginManager, plugin: object) -> None:
    """A hook that is misspelt, or not marked, would offer nothing without a word."""
    known, hooks = [f"{GROUP}_{what}" for what in _KINDS], manager.get_hookcallers(plugin) or []
    for hook in hooks:
        if hook.name not in known and not all(implementation.optionalhook for implementation in hook.get_hookimpls()):
            raise FormulaError(f"there is no hook named {hook.name}. {nearest(hook.name, known)}")
    for name in known:
        if hasattr(plugin, name) and name not in [hook.name for hook in hooks]:
            raise FormulaError(f"its function {name} lacks the decorator @hookimpl")
    if not hooks:
        wanted = f"a trueup.Plugin(api={API_VERSION}, ...) or a module with hooks"
        raise FormulaError(f"its entry point must name {wanted}, not {plugin!r}")


def _offered(manager: pluggy.PluginManager, what: str) -> list[Any]:
    things = []
    for answer in getattr(manager.hook, f"{GROUP}_{what}")():
        if isinstance(answer, _KINDS[what]):
            raise FormulaError(f"its {what} must be a list, even of one: [{answer!r}]")
        things += list(answer)
    for thing in things:
        if not isinstance(thing, _KINDS[what]):
            raise FormulaError(f"its {what} include {thing!r}, which is not a {_KINDS[what].__name__}")
    return things
