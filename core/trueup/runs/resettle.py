"""Settles a stored run again with revised data."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import attrs
import polars as pl

from trueup.errors import InputError, Problem, counted, nearest
from trueup.parallel import Progress
from trueup.registry.registry import Registry
from trueup.runs.arguments import TariffName, as_names, as_registry, as_tariff
from trueup.runs.diff import Diff, Pair
from trueup.runs.folder import Destination
from trueup.runs.manifest import Parent, write_manifest
from trueup.runs.run import Run, open_run
from trueup.runs.settle import publish, workshop
from trueup.tables.ingest import Input


def resettle(
    run: Run | str | os.PathLike[str],
    *inputs: Input,
    out: str | os.PathLike[str] | None = None,
    replace: str | Iterable[str] = (),
    tariff: TariffName | None = None,
    parameters: Mapping[str, object] | None = None,
    keep_going: bool = False,
    overwrite: bool = False,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
    progress: Progress | None = None,
) -> Diff:
    """Settle a run's own inputs again, with rows of the same key replaced and new rows added.

    It returns the true-up, whose `after` is the new run. The tables in `replace` lose all their old rows. The days,
    the settlements and, unless `tariff` is given, the rules are those of the first run, which is never changed.
    """
    parent = open_run(run, registry=registry)
    registry = as_registry(registry or parent._registry, without)
    registry.require_whole()
    old, replaced = parent.manifest, as_names(replace)
    _check_plugins(parent, registry, replaced, [*as_names(without), *registry.left_out])
    if out is not None and Path(out).resolve().is_relative_to(parent._folder):
        raise InputError(
            Problem("is the run that is being resettled, which is never changed", "Choose another --out.", str(out))
        )
    rules = as_tariff(tariff or old.tariff, parameters, old.tariff.rules_as_of, registry)
    only = tuple(name for name in old.request.only if name in registry.settlements)
    keep_going |= old.keep_going
    destination = None if out is None else Destination(Path(out), overwrite=overwrite)
    with workshop(registry, destination, progress) as shop:
        shop.ingest.start_from(parent._store, replaced)
        outcome = shop.outcome(shop.read(inputs), [rules], attrs.evolve(old.request, only=only), keep_going=keep_going)
        child = shop.build(outcome, keep_going=keep_going, parent=Parent(str(parent.path), old.id))
        shop.progress("Finding causes", 0, 1)
        pair = Pair(Run(parent.path, old, registry, parent._scratch), child)
        found, idle = pair.diff(), list(_idle_revisions(pair))
        child.manifest = attrs.evolve(child.manifest, notices=[*child.notices, *idle])
        write_manifest(child.path, child.manifest)
        child = publish(child, destination, registry)
        return attrs.evolve(found, after=child, notices=child.notices)


def _check_plugins(parent: Run, registry: Registry, replaced: Iterable[str], left_out: Iterable[str]) -> None:
    problems = [
        Problem(f"there is no table named {name!r}", nearest(name, registry.tables), "--replace")
        for name in replaced
        if name not in registry.tables
    ]
    for span in parent.manifest.spans:
        if span.settlement not in registry.settlements and not {span.plugin, span.distribution} & set(left_out):
            plugin = f"plugin {span.plugin} ({span.distribution})"
            cause = f"the run settled {span.settlement} with {plugin}, which is not installed"
            problems.append(Problem(cause, f"Install it, or add --without {span.plugin} to drop its lines."))
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _idle_revisions(pair: Pair) -> Iterator[str]:
    """Say which revised rows no line reads, and which only repeat what was stored."""
    sources, first_new = pair.new.manifest.inputs.sources, len(pair.old.manifest.inputs.sources)
    row = ["table", "new_source", "new_line"]
    revised = pair.cells.filter(pl.col("new_source") >= first_new)
    read = pair.read_by(pair.new, "new", None).select("table", new_source="_source", new_line="_line")
    unread = revised.join(read, on=row, how="anti").select(row).unique().sort(row)
    for (table,), rows in unread.group_by("table", maintain_order=True):
        listed = "; ".join(f"{sources[source].name}, line {line}" for _, source, line in rows.head(3).iter_rows())
        why = pair.new._rules.registry.tables[str(table)].if_unread
        yield (
            f"Nothing reads {counted(rows.height, 'revised row')} of {table}, so the revision had no effect on any "
            f"line ({listed}{'; ...' if rows.height > 3 else ''}). {why}"
        ).rstrip()
    for source in sorted(set(range(first_new, len(sources))) - set(revised["new_source"])):
        yield f"{sources[source].name} revises nothing: it has no row that differs from the stored ones"
