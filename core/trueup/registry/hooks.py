"""How a package offers things to trueup: an object in the entry point group `trueup` that implements these hooks."""

from collections.abc import Iterable, Sequence
from importlib.resources.abc import Traversable

import attrs
import pluggy

from trueup.ingest.readers.reader import Reader
from trueup.registry.not_covered import NotCovered
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Variant
from trueup.registry.steps import publish
from trueup.schema.table import Table

API_VERSION = 1
"""The version of the plugin API that this release offers."""

GROUP = "trueup"
_spec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a function of a plugin module as one of the `Hooks`, such as `trueup_variants`."""


class Hooks:
    """The hooks, which only register things. A module implements those that it needs, and `Plugin` implements all."""

    @_spec
    def trueup_variants(self) -> Iterable[Variant]:
        """Variants, which bring their settlements, tables and parameters."""
        return ()

    @_spec
    def trueup_tables(self) -> Iterable[Table]:
        """Tables that no variant uses."""
        return ()

    @_spec
    def trueup_parameters(self) -> Iterable[Parameter]:
        """Parameters that no variant uses."""
        return ()

    @_spec
    def trueup_readers(self) -> Iterable[Reader]:
        """Readers for files in other forms than a table's own."""
        return ()

    @_spec
    def trueup_tariffs(self) -> Iterable[Traversable]:
        """Tariff files, each known by its file's name."""
        return ()

    @_spec
    def trueup_not_covered(self) -> Iterable[NotCovered]:
        """What a bill holds that is not settled."""
        return ()


@attrs.frozen(eq=False, kw_only=True)
class Plugin:
    """The short form of a plugin, for an entry point to name in place of a module with hooks.

    `api` is the version of the plugin API that it was written for.
    A variant made with `Settlement.variant` brings its settlement, if no earlier plugin has. A variant of another
    plugin's settlement runs only where a tariff selects it.
    """

    api: int
    variants: Sequence[Variant] = ()
    tables: Sequence[Table] = ()
    parameters: Sequence[Parameter] = ()
    readers: Sequence[Reader] = ()
    tariffs: Sequence[Traversable] = ()
    not_covered: Sequence[NotCovered] = ()

    def __attrs_post_init__(self) -> None:
        # Anything that is not a list of variants is reported when the plugin is loaded.
        for variant in self.variants if isinstance(self.variants, Sequence) else ():
            if isinstance(variant, Variant):
                publish(variant)

    @hookimpl(specname="trueup_variants")
    def _variants(self) -> Iterable[Variant]:
        return self.variants

    @hookimpl(specname="trueup_tables")
    def _tables(self) -> Iterable[Table]:
        return self.tables

    @hookimpl(specname="trueup_parameters")
    def _parameters(self) -> Iterable[Parameter]:
        return self.parameters

    @hookimpl(specname="trueup_readers")
    def _readers(self) -> Iterable[Reader]:
        return self.readers

    @hookimpl(specname="trueup_tariffs")
    def _tariffs(self) -> Iterable[Traversable]:
        return self.tariffs

    @hookimpl(specname="trueup_not_covered")
    def _not_covered(self) -> Iterable[NotCovered]:
        return self.not_covered
