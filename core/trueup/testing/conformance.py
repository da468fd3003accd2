"""Checks that a plugin behaves as the engine and its users assume."""

import datetime as dt
import os
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import polars as pl

from trueup.errors import describe
from trueup.jobs.settle import settle
from trueup.registry.contents import PluginContents, contents_of
from trueup.registry.lint import mistakes_in
from trueup.registry.registry import Registry
from trueup.registry.settlement import Variant, parameters_used
from trueup.runs.ledger import when_of
from trueup.runs.run import Run
from trueup.testing.cases import Case, load_cases

DAYS_TRIED = 8
LINES_EXPLAINED = 5
SEED = 1


def check_plugin(
    plugin: object, cases: str | os.PathLike[str] | Iterable[Case], *, registry: Registry | None = None
) -> None:
    """Raise `AssertionError` with every way in which a `Plugin` or a module with hooks does not conform.

    It need not be installed. It must load beside the installed plugins, with sound ranges and with sources. The cases,
    or the folder of them, must between them give lines under each of its variants. On each case, it must give the same
    lines again, with the rows in another order, and for days settled alone; and `explain` must agree with the ledger.
    """
    __tracebackhide__ = True
    registry = registry or Registry.discover(also={"under_test": plugin})
    if registry.faults:
        raise AssertionError(f"the plugins do not load:\n{describe(registry.faults)}")
    contents = contents_of(plugin)
    bound = map(registry.compile_without_values, contents.variants)
    if mistakes := [cause for each in bound for cause in mistakes_in(each, registry.parameters)]:
        raise AssertionError("\n".join(mistakes))
    faults = list(_unsourced(contents))
    unseen = list(contents.variants)
    for case in load_cases(cases) if isinstance(cases, str | os.PathLike) else cases:
        options = {**case.options(), "registry": registry}
        names = {variant.settlement.name for variant in contents.variants}
        if options["only"]:
            names &= set(options["only"])
        if names:
            run = settle(case.folder / "inputs", **options)
            lines = run.ledger.filter(pl.col("settlement").is_in(names))
            unseen = [variant for variant in unseen if not _has_lines(lines, variant)]
            faults += [f"case {case.name}: {fault}" for fault in _inconsistencies(case, run, lines, options)]
    for v in unseen:
        faults.append(f"no case gives a line under variant {v.name} of {v.settlement.name}, so it is unchecked")
    if faults:
        raise AssertionError("\n".join(faults))


def _unsourced(plugin: PluginContents) -> Iterator[str]:
    parameters = {*plugin.parameters, *(used for variant in plugin.variants for used in parameters_used(variant))}
    for parameter in sorted(parameters, key=lambda parameter: parameter.name):
        if not all(dated.source.strip() for dated in parameter.values):
            yield f"sources: a value of {parameter.name} has no source"


def _has_lines(lines: pl.DataFrame, variant: Variant) -> bool:
    own = lines.filter(settlement=variant.settlement.name)
    if not variant.settlement.follows:
        own = own.filter(variant=variant.name)
    return not own.is_empty()


def _inconsistencies(case: Case, run: Run, lines: pl.DataFrame, options: dict[str, Any]) -> Iterator[str]:
    if lines.is_empty():
        return
    inputs, options = case.folder / "inputs", {**options, "only": lines["settlement"].unique().to_list()}
    if not settle(inputs, **options).ledger.equals(lines):
        yield "determinism: settling the same inputs again gives other lines"
    tables = {name: run.input(name).drop("file", "line") for name in run.manifest.inputs.tables}
    shuffled = {name: rows.sample(fraction=1, shuffle=True, seed=SEED) for name, rows in tables.items()}
    if not settle(shuffled, **options).ledger.equals(lines):
        yield "row order: shuffling the inputs' rows gives other lines"
    for settlement, day in _days_to_try(lines):
        alone = settle(inputs, **{**options, "only": settlement, "start": day, "end": day})
        if not alone.ledger.equals(lines.filter(settlement=settlement, operating_day=day)):
            yield f"range independence: {settlement} gives other lines when {day} is settled alone"
    for line in lines.sample(min(LINES_EXPLAINED, lines.height), seed=SEED).iter_rows(named=True):
        when = when_of(line)
        result = run.explain(line["settlement"], line["entity"], when, participant=line["participant"])
        if not result.agrees or result.total is None or Decimal(result.total) != line["amount"]:
            yield f"explain: it gives {result.total} for {line['entity']} at {when}, the ledger {line['amount']}"


def _days_to_try(lines: pl.DataFrame) -> Iterator[tuple[str, dt.date]]:
    """Each settlement's first and last day, and some between. Settled alone, these show a dependence on the range."""
    for (settlement,), its_lines in lines.group_by("settlement", maintain_order=True):
        days = its_lines["operating_day"].unique().sort()
        for index in sorted({n * (len(days) - 1) // (DAYS_TRIED - 1) for n in range(DAYS_TRIED)}):
            yield str(settlement), days[index]
