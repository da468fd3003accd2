"""What each design of a comparison comes to: the table of designs, and the change against the varied parameters."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import polars as pl

from trueup.jobs.compare import Comparison
from trueup.registry.parameters import ParameterValue
from trueup.reports.content import Section, Study, sums
from trueup.runs.ledger import TOTAL
from trueup.scenarios.designs import Design, value_word

NAMED_PARTICIPANTS = 2
ZERO = Decimal("0.00")


def designs_table(comparison: Comparison, totals: pl.DataFrame) -> Section:
    """A row for each design but the baseline. `totals` are those that may be added up."""
    names = comparison.tariffs[1:]
    kinds = {name: settlement.entity.name for name, settlement in comparison.registry.settlements.items()}
    changed = totals.filter(pl.col("change") != 0).with_columns(kind=pl.col("settlement").replace(kinds))
    by_participant = sums(changed, ["tariff", "participant"], ["change"]).sort(
        pl.col("change").abs(), descending=True, maintain_order=True
    )

    def column(rows: pl.DataFrame, name: str) -> pl.Series:
        nets = dict(sums(rows, ["tariff"], ["change"]).iter_rows())
        return pl.Series(name, [nets.get(design, ZERO) for design in names], dtype=TOTAL)

    by_kind = [column(changed.filter(kind=kind), f"{kind} change") for kind in changed["kind"].unique().sort()]
    sides = {"who gains": pl.col("change") > 0, "who pays": pl.col("change") < 0}
    who = [
        pl.Series(title, [_participants(by_participant.filter(side, tariff=design)) for design in names], pl.String)
        for title, side in sides.items()
    ]
    rows = pl.DataFrame([pl.Series("design", names, pl.String), column(changed, "net change"), *by_kind, *who])
    note = (
        f"Changes from the baseline, {comparison.tariffs[0]}. The kinds of entity add up to the net change, "
        "and so do the participants."
    )
    return Section("Designs", rows, note)


def _participants(rows: pl.DataFrame) -> str:
    """The first few participants with their changes, and the sum of the others."""
    named = rows if rows.height <= NAMED_PARTICIPANTS + 1 else rows.head(NAMED_PARTICIPANTS)
    parts = [f"{participant} {change:+,}" for participant, change in named["participant", "change"].iter_rows()]
    if (others := rows.slice(named.height)).height:
        parts.append(f"{others.height:,} others {others['change'].sum():+,}")
    return "; ".join(parts) or "nobody"


def studies(comparison: Comparison, totals: pl.DataFrame) -> list[Study]:
    """The net change against each sweep or grid; and what the losers lose, where the net change hides it."""
    by_entity = sums(totals, ["tariff", "participant", "entity"], ["change"])
    measures = {"Net change": by_entity, "Losses, netted by entity": by_entity.filter(pl.col("change") < 0)}
    families: dict[tuple[str, ...], list[Design]] = {}
    for design in comparison.designs:
        families.setdefault(tuple(design.values), []).append(design)
    found: list[Study] = []
    for designs in families.values():
        earlier: dict[str, Decimal] = {}
        for measure, rows in measures.items():
            nets = dict(sums(rows, ["tariff"], ["change"]).iter_rows())
            amounts = {design.name: nets.get(design.name, ZERO) for design in designs}
            if not earlier or any(amount not in (ZERO, earlier[name]) for name, amount in amounts.items()):
                found += _studies(measure, designs, amounts)
            earlier = amounts
    return found


def _studies(measure: str, designs: Sequence[Design], amounts: Mapping[str, Decimal]) -> Iterator[Study]:
    """One parameter is set against the tariffs. Two are set against each other, for each value of all else."""
    axes = {name: _in_order([design.values[name] for design in designs]) for name in designs[0].values}
    axes = {name: values for name, values in axes.items() if len(values) > 1}
    if not axes:
        return
    (down, rows), *more = axes.items()
    tariffs = list(dict.fromkeys(design.tariff for design in designs))
    by_place = {(design.tariff, *(design.values[name] for name in axes)): design.name for design in designs}
    if not more:
        names = [[by_place[tariff, value] for tariff in tariffs] for value in rows]
        yield Study(f"{measure}, against {down}", down, rows, "", tariffs, names, amounts)
        return
    (across, columns), *fixed = more
    for tariff, held in itertools.product(tariffs, itertools.product(*(values for _, values in fixed))):
        settings = [f"{name}={value_word(value)}" for (name, _), value in zip(fixed, held, strict=True)]
        names = [[by_place[tariff, value, other, *held] for other in columns] for value in rows]
        title = f"{measure}, under {', '.join([tariff, *settings])}"
        yield Study(title, down, rows, across, list(map(value_word, columns)), names, amounts)


def _in_order(values: list[ParameterValue]) -> list[ParameterValue]:
    """Distinct values: numbers and switches from low to high, and lists as they were given."""
    distinct = list(dict.fromkeys(values))
    numbers = [value for value in distinct if isinstance(value, Decimal | bool)]
    return [*sorted(numbers), *(value for value in distinct if value not in numbers)]


def study_table(study: Study) -> Section:
    """A study for the terminal and the workbook. The page draws it."""
    columns = [
        pl.Series(heading, [study.amounts[names[n]] for names in study.designs], dtype=TOTAL)
        for n, heading in enumerate(study.columns)
    ]
    rows = pl.DataFrame([pl.Series("value", list(map(value_word, study.values)), pl.String), *columns])
    note = f"Down: {study.parameter}. Across: {study.across}." if study.across else ""
    return Section(study.title, rows, note, on_page=False)
