"""Writes a settlement's reference page, as Markdown, from the same definition that settles it."""

from collections.abc import Iterable, Iterator, Sequence

from trueup.defaults import DEFAULT_TARIFF
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Settlement
from trueup.scenarios.arguments import TariffName, as_tariff
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.tariff import Tariff


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    for row in (header, ["---"] * len(header), *rows):
        yield "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |"


def reference_page(
    settlement: str,
    *,
    tariff: TariffName = DEFAULT_TARIFF,
    registry: Registry | None = None,
    without: str | Iterable[str] = (),
) -> str:
    """A settlement's formulas, inputs, codes, dates, sources and readings, as Markdown."""
    registry = as_registry(registry, without)
    registry = registry_with(registry, tariff)
    known, rules = registry.settlement(settlement), as_tariff(tariff, None, None, registry)
    variants = [registry.compile_without_values(variant) for variant in registry.variants[settlement].values()]
    sections = [
        _heading(known, variants, rules),
        _variants(known, variants),
        _inputs(known, variants),
        _parameters(variants, rules, registry),
        _formulas(variants),
        _readings(known, variants),
    ]
    return "".join(f"{line}\n" for section in sections for line in section)


def _heading(settlement: Settlement, variants: list[BoundVariant], tariff: Tariff) -> Iterator[str]:
    codes = tariff.codes[settlement.name]
    listed = [f"{code} {kind}" for kind, code in (("hourly", codes.hourly), ("daily", codes.daily)) if code]
    listed += [f"{step.code} for the step `{name}`" for name, step in variants[0].variant.steps.items() if step.code]
    title = f": {settlement.title}" if settlement.title else ""
    yield from (f"# `{settlement.name}`{title}", "", settlement.doc, "")
    grain = f"It has a line for each {settlement.entity.name} and {settlement.per.name}."
    yield f"{grain} Bill codes: {', '.join(listed) or 'none on file'}."


def _variants(settlement: Settlement, variants: list[BoundVariant]) -> Iterator[str]:
    yield from ("", "## Variants", "")
    if settlement.follows:
        yield f"It always runs the variant that [`{settlement.follows.name}`]({settlement.follows.name}.md) runs."
        return
    rows = [
        (v.name, v.effective or "a proposal", v.basis if v.effective else "", f"{v.source}. {v.note}".strip())
        for v in (bound.variant for bound in variants)
    ]
    yield from markdown_table(["variant", "in force", "basis of the dates", "source"], rows)


def _inputs(settlement: Settlement, variants: list[BoundVariant]) -> Iterator[str]:
    needed = {table.name: "yes" for table in settlement.needed_tables}
    for need in settlement.needs_with_stand_ins:
        needed[need.table.name] = f"yes, or `{need.stand_in.name}` with `{need.when.name}`"
    columns: dict[str, list[str]] = {table: [] for table in needed}
    for bound in variants:
        for table, read in bound.columns_read().items():
            columns.setdefault(table, []).extend(read)
    rows = [(f"`{t}`", needed.get(t, "no"), ", ".join(dict.fromkeys(columns[t]))) for t in sorted(columns)]
    yield from ("", "## Inputs", "", *markdown_table(["table", "needed to settle at all", "columns read"], rows))


def _parameters(variants: list[BoundVariant], tariff: Tariff, registry: Registry) -> Iterator[str]:
    rows: list[tuple[object, ...]] = []
    for name in sorted({name for bound in variants for name in bound.parameters}):
        parameter = registry.parameters[name]
        values = [
            (f"{show_value(s.value)} {parameter.unit}".strip(), s.days, f"{s.basis}: {s.source}")
            for s in tariff.parameters[name]
        ]
        for number, value in enumerate(values or [(show_value(None), "", "")]):
            rows.append((f"`{name}`", "" if number else parameter.doc, *value))
        for other in parameter.other_readings:
            shown = f"{show_value(other)} {parameter.unit}".strip()
            rows.append((f"`{name}`", "", shown, "", "another reading, which `trueup readings` tries"))
    if rows:
        yield from ("", "## Parameters", "")
        yield from markdown_table(["parameter", "meaning", "value", "days", "basis and source"], rows)


def _formulas(variants: list[BoundVariant]) -> Iterator[str]:
    """Every step of the first variant, and of each later one only the steps that differ."""
    seen: set[tuple[str, ...]] = set()
    for bound in variants:
        yield from ("", "## Formulas" + (f" of `{bound.variant.name}`" if len(variants) > 1 else ""), "")
        if seen:
            yield "Only the steps that are new or differ. `step@variant` is a step as an earlier variant words it."
        else:
            yield "From the line down. In rounding, ties go away from zero."
        for step in bound.describe_steps():
            identity = step.name.partition("@")[0], step.formula, step.meaning, step.source
            if identity in seen:
                continue
            seen.add(identity)
            label, per = f", {step.label}" if step.label else "", f" (per {step.per})" if step.per else ""
            yield from ("", f"**`{step.name}`**{label}{per}. {step.meaning}".strip())
            if step.source:
                yield from ("", f"Source: {step.source}")
            if step.formula:
                yield from ("", "```text", step.formula, "```")


def _readings(settlement: Settlement, variants: list[BoundVariant]) -> Iterator[str]:
    readings = {step.reading: step.name for bound in variants for step in bound.describe_steps() if step.reading}
    if readings or settlement.readings:
        yield from ("", "## Readings", "", "Where the sources are silent or inconsistent, this is what was chosen.", "")
        yield from (f"- `{name}`: {reading}" for reading, name in readings.items())
        yield from (f"- {reading}" for reading in settlement.readings)
