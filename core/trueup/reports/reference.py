"""A settlement's reference page, from the definition that settles it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import attrs

from trueup.formula.inputs import Cell, Given
from trueup.formula.operators import StepNode
from trueup.formula.render import formula_of
from trueup.formula.trace import in_order
from trueup.jobs.arguments import DEFAULT_TARIFF, TariffName, as_tariff
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Settlement, Variant, parameters_used, tables_used
from trueup.tariffs.tariff import Tariff


@attrs.frozen
class _Step:
    name: str
    label: str
    about: str
    meaning: str
    formula: str
    reading: str


@attrs.frozen
class _Wording:
    """A variant's steps from the line down, the columns that they read by table, and their parameters."""

    steps: list[_Step]
    inputs: dict[str, list[str]]
    parameters: list[str]


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    for row in (header, ["---"] * len(header), *rows):
        yield "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |"


def reference_page(settlement: str, *, tariff: TariffName = DEFAULT_TARIFF, registry: Registry | None = None) -> str:
    """A settlement's formulas, inputs, codes, dates, sources and readings, as Markdown."""
    registry = as_registry(registry)
    return "\n".join(_page(registry.settlement(settlement), as_tariff(tariff, None, None, registry), registry)) + "\n"


def _page(settlement: Settlement, tariff: Tariff, registry: Registry) -> Iterator[str]:
    variants = list(registry.variants[settlement.name].values())
    wordings = [_plain(variant) if variant.is_plain else _on_columns(variant, registry) for variant in variants]
    codes = tariff.codes[settlement.name]
    coded = [f"{step.code} for the step `{name}`" for name, step in variants[0].steps.items() if step.code]
    listed = [f"{code} {kind}" for kind, code in (("hourly", codes.hourly), ("daily", codes.daily)) if code] + coded
    yield from (f"# `{settlement.name}`{f': {settlement.title}' if settlement.title else ''}", "", settlement.doc, "")
    grain = f"It has a line for each {settlement.entity.name} and {settlement.per.name}."
    yield f"{grain} Bill codes: {', '.join(listed) or 'none on file'}."
    yield from ("", "## Variants", "")
    if settlement.follows:
        yield f"It always runs the variant that [`{settlement.follows.name}`]({settlement.follows.name}.md) runs."
    else:
        rows = [
            (v.name, v.effective or "a proposal", v.basis if v.effective else "", f"{v.source}. {v.note}".strip())
            for v in variants
        ]
        yield from markdown_table(["variant", "in force", "basis of the dates", "source"], rows)
    yield from ("", "## Inputs", "")
    needed, inputs = [table.name for table in settlement.needed_tables], dict[str, list[str]]()
    for table, columns in (entry for wording in wordings for entry in wording.inputs.items()):
        inputs[table] = list(dict.fromkeys([*inputs.get(table, []), *columns]))
    rows_read = [
        (f"`{table}`", "yes" if table in needed else "no", ", ".join(inputs.get(table, [])))
        for table in sorted({*inputs, *needed})
    ]
    yield from markdown_table(["table", "needed to settle at all", "columns read"], rows_read)
    yield from _parameters(sorted({name for wording in wordings for name in wording.parameters}), tariff, registry)
    yield from _formulas(variants, wordings)
    readings = {step.reading: step.name for wording in wordings for step in wording.steps if step.reading}
    if readings or settlement.readings:
        yield from ("", "## Readings", "", "Where the sources are silent or inconsistent, this is what was chosen.", "")
        yield from (f"- `{name}`: {reading}" for reading, name in readings.items())
        yield from (f"- {reading}" for reading in settlement.readings)


def _parameters(names: list[str], tariff: Tariff, registry: Registry) -> Iterator[str]:
    rows: list[tuple[object, ...]] = []
    for name in names:
        parameter = registry.parameters[name]
        values = [
            (f"{show_value(s.value)} {parameter.unit}".strip(), s.days, f"{s.basis}: {s.source}")
            for s in tariff.parameters[name]
        ]
        for number, value in enumerate(values or [(show_value(None), "", "")]):
            rows.append((f"`{name}`", "" if number else parameter.doc, *value))
    if rows:
        yield from (
            "",
            "## Parameters",
            "",
            *markdown_table(["parameter", "meaning", "value", "days", "basis and source"], rows),
        )


def _formulas(variants: list[Variant], wordings: list[_Wording]) -> Iterator[str]:
    told: set[tuple[str, str, str]] = set()
    for variant, wording in zip(variants, wordings, strict=True):
        yield from ("", "## Formulas" + (f" of `{variant.name}`" if len(variants) > 1 else ""), "")
        if told:
            yield "Only the steps that are new or differ. `step@variant` is a step as an earlier variant words it."
        else:
            yield "From the line down. `¢` rounds to the cent and `µ` to six decimals, ties away from zero."
        for step in wording.steps:
            if (identity := (step.name.partition("@")[0], step.formula, step.meaning)) not in told:
                told.add(identity)
                yield from (
                    "",
                    f"**`{step.name}`**{f', {step.label}' if step.label else ''}{step.about}. {step.meaning}".strip(),
                )
                yield from ("", "```text", step.formula, "```") if step.formula else ()


def _on_columns(variant: Variant, registry: Registry) -> _Wording:
    compiled, inputs = registry.compile_without_values(variant), dict[str, list[str]]()
    for node in compiled.nodes:
        if isinstance(node, Cell | Given):
            stem, _, number = node.column.name.rpartition("_")
            inputs.setdefault(node.binding.table.name, []).append(f"{stem}_n" if number.isdigit() else node.column.name)
    steps = [
        _Step(
            node.info.name,
            node.info.label,
            f" (per {node.grain.name})",
            node.info.doc,
            formula_of(node),
            node.info.reading,
        )
        for node in reversed(in_order(compiled.root, right_to_left=True))
        if isinstance(node, StepNode)
    ]
    return _Wording(steps, inputs, compiled.parameters)


def _plain(variant: Variant) -> _Wording:
    steps = [
        _Step(f"{variant.settlement.name}.{s.name}", s.label, "", s.doc, s.formula, s.reading)
        for s in variant.steps.values()
    ]
    inputs: dict[str, list[str]] = {table.name: [] for table in tables_used(variant)}
    return _Wording(steps[::-1], inputs, [parameter.name for parameter in parameters_used(variant)])
