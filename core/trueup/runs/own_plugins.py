"""Keeps a stored run from being read by a plugin that only has the same names as the one that settled it."""

import contextlib

import attrs
import polars as pl

from trueup.registry.origin import PluginOrigin
from trueup.registry.registry import OWN_DISTRIBUTION, Registry
from trueup.runs.manifest import Manifest
from trueup.runs.records import StoredSpan
from trueup.store.store import Store


def own_plugins(manifest: Manifest, registry: Registry) -> Registry:
    """The registry without any plugin whose settlement, or variant, the run had from another."""
    others = set()
    for span in manifest.spans:
        variants = registry.variants.get(span.settlement, {})
        # A variant that a tariff selected may be a revision from a plugin that is gone.
        is_selected = any(each.set_by for each in manifest.tariff.variants.get(span.settlement, ()))
        if span.variant in variants or (variants and not is_selected):
            origin = registry.origin(variants.get(span.variant) or registry.settlements[span.settlement])
            others.update([] if _is_same_plugin(span, origin) else [origin.full_name])
    # With one left out, another that clashed with it may load, and be no better.
    return own_plugins(manifest, registry.without(others, check=False)) if others else registry


def _is_same_plugin(span: StoredSpan, origin: PluginOrigin) -> bool:
    """A plugin may be renamed inside its distribution, or be passed in from Python one day and installed the next."""
    if span.distribution == origin.distribution and origin.package:
        return True
    return span.plugin == origin.name and OWN_DISTRIBUTION not in (span.distribution, origin.distribution)


def without_foreign_tables(store: Store, registry: Registry) -> Store:
    """A stored table that lacks the key of the loaded table of its name is another plugin's, and counts as absent."""

    def is_foreign(name: str) -> bool:
        parts, table = store.stored(name).parts, registry.tables.get(name)
        with contextlib.suppress(OSError, pl.exceptions.PolarsError):  # damage is reported when the part is read
            return bool(
                parts and table and set(table.key_names) - pl.read_parquet_schema(store.folder / parts[0].file).keys()
            )
        return False

    tables = {name: table for name, table in store.contents.tables.items() if not is_foreign(name)}
    return attrs.evolve(store, contents=attrs.evolve(store.contents, tables=tables))
