"""What any report is made of, apart from how it is drawn. The terminal, the page and the workbook all draw this."""

import datetime as dt
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF, DISPUTE_MONTHS, WHOLE_MARKET
from trueup.engine.plan import stretches_of
from trueup.explain.brief_batch import LedgerLine
from trueup.explain.explainer import Explainer
from trueup.notices import Notice
from trueup.registry.dated import Days
from trueup.registry.parameters import ParameterValue, show_value
from trueup.registry.registry import Registry
from trueup.runs.coverage import MissingSettlement
from trueup.runs.ledger import TOTAL, apart_from
from trueup.runs.lines import Ledger
from trueup.runs.manifest import Manifest
from trueup.runs.records import Gap
from trueup.runs.run import Run, total_of
from trueup.scenarios.outcome import days_text
from trueup.schema import calendar
from trueup.tariffs.tariff import Selection, Timeline

Line: TypeAlias = dict[str, Any]
CHANGE = ("before", "after", "change")
CHANGED_ROWS = "the rows that changed"
NET = "net"
"""In a column of settlements, it marks a row that sums others."""
_ALWAYS, _NEVER = pl.lit(True), pl.lit(False)
NOT_THE_WHOLE_BILL = "These figures do not cover the whole bill."


@attrs.frozen
class Section:
    """A table under a title. The page ends it with the `total` of some columns. The workbook has every section."""

    title: str
    rows: pl.DataFrame
    note: str = ""
    total: Mapping[str, Decimal] = attrs.field(kw_only=True, factory=dict)
    in_terminal: bool = attrs.field(kw_only=True, default=True)
    on_page: bool = attrs.field(kw_only=True, default=True)
    has_links: bool = attrs.field(kw_only=True, default=True)  # from each row to the lines that it sums
    total_of: str = attrs.field(kw_only=True, default="")  # which rows the total is of, if not all there are
    too_wide_for_terminal: Sequence[str] = attrs.field(kw_only=True, default=())


@attrs.frozen
class Study:
    """An amount for each design. The rows of `designs` are the `values` of a `parameter`, in order.

    Its `columns` are tariffs, or the values of a second parameter, `across`.
    """

    title: str
    parameter: str
    values: Sequence[ParameterValue]
    across: str
    columns: Sequence[str]
    designs: Sequence[Sequence[str]]
    amounts: Mapping[str, Decimal]


@attrs.frozen
class Listing:
    """Sentences under a title. `is_warning` marks the gaps."""

    title: str
    items: Sequence[str]
    is_warning: bool = False


@attrs.frozen(kw_only=True, slots=False)
class ReportContent:
    """All that one report says. The ledger lines and their explanations are costly, so they are made on demand."""

    title: str
    subtitle: str
    runs: str  # their names, for the foot of each printed sheet
    headlines: list[tuple[str, Decimal | int]]
    headline_note: str = ""  # what the headlines net over
    missing: list[Listing]  # what the totals leave out of the bill, gaps apart
    preface: Sequence[Listing] = ()
    sections: list[Section]  # the page has the first right under the headlines, which tie to it
    leads_with_table: bool = False  # and so has the terminal
    charts_months: bool = False  # the page opens with a chart of the net by month
    designs: Sequence[str] = ()  # the values of the lines' column `tariff`, in order
    studies: Sequence[Study] = ()
    notices: Sequence[str]
    manifests: list[Manifest]  # of the runs that the report covers
    registry: Registry  # gives the settlements' titles
    load_lines: Callable[[], pl.DataFrame]
    ledger: Ledger | None = None  # gives their details, where the lines are those of a ledger
    measure: str  # the column of the lines that is charted and ranked
    series: str = "settlement"  # each value of this column gets a chart
    add_details: Callable[[pl.DataFrame], pl.DataFrame] = lambda lines: lines  # for the lines that are listed
    lines_behind: Callable[[Line], Iterable[tuple[str, LedgerLine]]]  # each calculation of a line, with its heading
    has_calculation: pl.Expr = _ALWAYS
    is_changed: pl.Expr = _NEVER

    @property
    def formatted_headlines(self) -> list[tuple[str, str]]:
        return formatted(self.headlines)

    @functools.cached_property
    def warnings(self) -> list[Listing]:
        """The gaps of all the runs, if there are any."""
        return gaps_of(self.manifests)

    @property
    def footnotes(self) -> list[Notice]:
        return list(dict.fromkeys(note for manifest in self.manifests for note in manifest.footnotes))

    @property
    def caveats(self) -> list[Listing]:
        """The gaps and the footnotes."""
        return [listing for listing in (*self.warnings, Listing("Footnotes", self.footnotes)) if listing.items]

    @functools.cached_property
    def rule_changes(self) -> list[tuple[dt.date, str, str]]:
        """Each change of a variant or a parameter within the runs: its day, its settlement and a description."""
        return sorted({change for manifest in self.manifests for change in _rule_changes(manifest)})


def money(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${abs(amount):,.2f}"


def formatted(headlines: Iterable[tuple[str, Decimal | int]]) -> list[tuple[str, str]]:
    return [(label, money(value) if isinstance(value, Decimal) else f"{value:,}") for label, value in headlines]


def money_columns(rows: pl.DataFrame) -> list[str]:
    """Quantities and prices have more than two decimals."""
    return [name for name, dtype in rows.schema.items() if isinstance(dtype, pl.Decimal) and dtype.scale == 2]


def sums(rows: pl.DataFrame, by: Sequence[str], amounts: Sequence[str] = ("amount",)) -> pl.DataFrame:
    return rows.group_by(by).agg(pl.col(amounts).cast(TOTAL).sum()).sort(by)


def with_titles(rows: pl.DataFrame, registry: Registry) -> pl.DataFrame:
    """Rows for people to read: a column `title` follows `settlement`, if any of their settlements has one."""
    if "settlement" not in rows:
        return rows
    known = {name: settlement.title for name, settlement in registry.settlements.items() if settlement.title}
    titles = {
        name: " + ".join(known[part] for part in name.split("+") if part in known) or None
        for name in rows["settlement"].drop_nulls().unique()
    }
    if not any(titles.values()):
        return rows
    title = rows["settlement"].replace_strict(titles, default=None, return_dtype=pl.String).alias("title")
    return rows.clone().insert_column(rows.get_column_index("settlement") + 1, title)


def ledger_line(explainer: Explainer, line: Line, stored: Decimal | None) -> LedgerLine:
    """A row with the ledger's key, to be worked by an explainer."""
    hour = line["hour_beginning"] and int(line["hour_beginning"].timestamp())
    place = line["participant"] or "", line["entity"], line["settlement"], line["operating_day"], hour
    return LedgerLine(explainer, *place, stored)


def days_and_tariff(manifest: Manifest) -> str:
    """A heading. Under any rules but those in force it says so, and what was changed."""
    days, tariff = manifest.days if manifest.days.first else "no days", manifest.tariff
    changes = [f"the rules of {tariff.rules_as_of} on every day"] if tariff.rules_as_of else []
    changes += dict.fromkeys(_changed_rules(manifest))
    heading = f"{days}, tariff {tariff.name}" + (f" as known on {tariff.known_on}" if tariff.known_on else "")
    if not changes and tariff.status != "proposed":
        return heading
    return f"{heading}. What-if, not the rules in force: {'; '.join(changes) or 'a proposal'}"


def _changed_rules(manifest: Manifest) -> Iterator[str]:
    """The variants and values of a run's days that were chosen over those of the plugins and the default tariff."""
    tariff = manifest.tariff
    days = Days(tariff.rules_as_of, tariff.rules_as_of) if tariff.rules_as_of else manifest.days
    timelines: list[tuple[str, Timeline]] = [*tariff.variants.items(), *tariff.parameters.items()]
    for name, timeline in timelines:
        for entry in timeline:
            if entry.set_by in ("", DEFAULT_TARIFF) or name in (WHOLE_MARKET, DISPUTE_MONTHS):
                continue
            if tariff.status == "in force" and not entry.set_by.startswith("--"):  # a file that records what holds
                continue
            if shared := entry.days.shared_with(days):
                what = f"runs {entry.variant}" if isinstance(entry, Selection) else f"= {show_value(entry.value)}"
                yield f"{name} {what}" + ("" if shared == days else f" ({shared})")


def _gap_text(gap: Gap) -> str:
    hours = f" ({', '.join(hour[11:16] for hour in gap.hours)})" if gap.hours else ""
    return f"{gap.settlement}, {gap.entity} ({gap.participant}), {gap.day}{hours}: {gap.cause}"


def gaps_of(manifests: Iterable[Manifest]) -> list[Listing]:
    """One listing of the gaps of some runs; or none, if they have no gaps."""
    gaps = [_gap_text(gap) for gap in dict.fromkeys(gap for manifest in manifests for gap in manifest.gaps)]
    return [Listing("Gaps: lines left out for lack of an input", gaps, is_warning=True)] if gaps else []


def missing_from(*runs: Run, with_not_covered: bool = True) -> list[Listing]:
    """What the inputs of a run, or of several months' runs, call for that was not settled, and what is not covered."""
    days: dict[tuple[str, str], list[Days]] = {}
    for run in runs:
        for entry in run.missing_settlements:
            whole = [run.manifest.request.days] if len(runs) > 1 else []
            days.setdefault((entry.settlement, entry.why), []).extend(entry.days or whole)
    missing = [MissingSettlement(name, _joined(stretches), why) for (name, why), stretches in days.items()]
    return missing_from_sides({"": missing}, (each for run in runs if with_not_covered for each in run.not_covered))


def _joined(stretches: Sequence[Days]) -> tuple[Days, ...]:
    return stretches_of(day for days in stretches for day in calendar.days_between(days.earliest, days.latest))


def missing_from_sides(sides: Mapping[str, Sequence[MissingSettlement]], not_covered: Iterable[str]) -> list[Listing]:
    """Settlements with the same days and reason share a sentence. It names its sides, unless it holds for all."""
    groups: dict[tuple[str, str], list[str]] = {}
    for entry in dict.fromkeys(entry for entries in sides.values() for entry in entries):
        its_sides = [side for side, entries in sides.items() if entry in entries]
        where = [days_text(entry.days)] if entry.days else []
        if len(its_sides) < len(sides):
            where.append(" and ".join(its_sides))
        groups.setdefault((", ".join(where), entry.why), []).append(entry.settlement)
    listings = [
        not_settled((", ".join(names), where, why) for (where, why), names in groups.items()),
        Listing("Not covered by trueup", list(dict.fromkeys(not_covered))),
    ]
    return [listing for listing in listings if listing.items]


def not_settled(groups: Iterable[tuple[str, str, str]]) -> Listing:
    """A sentence for each group of unsettled settlements, given as their names, the days and the reason."""
    items = [f"{names} ({days}): {reason}" if days else f"{names}: {reason}" for names, days, reason in groups]
    return Listing("Not settled", items)


def _rule_changes(manifest: Manifest) -> Iterator[tuple[dt.date, str, str]]:
    for old, new in itertools.pairwise(manifest.spans):
        day = new.days.earliest
        if old.settlement != new.settlement or day not in manifest.days:
            continue
        if old.variant != new.variant:
            yield day, new.settlement, f"{new.settlement} goes from {old.variant} to {new.variant}"
        for name in set(old.parameters) & set(new.parameters):
            was, now = manifest.tariff.setting(name, old.days.earliest), manifest.tariff.setting(name, day)
            if was and now and was.value != now.value:
                yield day, new.settlement, f"{name} changes"


def aggregates_of(manifests: Iterable[Manifest]) -> list[str]:
    """The participants that stand for a whole market in any of some runs."""
    return sorted({name for manifest in manifests for name in manifest.aggregates})


def market_note(aggregates: Sequence[str], rows: pl.DataFrame) -> str:
    present = ", ".join(name for name in aggregates if name in rows["participant"])
    return f"{present} stands for the whole market, and is never added to other participants." if present else ""


def totals_by_sign(rows: pl.DataFrame, column: str) -> tuple[Decimal, Decimal]:
    """The sum of a column's positive amounts, and that of its negative ones."""
    return total_of(rows.filter(pl.col(column) > 0), column), total_of(rows.filter(pl.col(column) < 0), column)


def by_participant(rows: pl.DataFrame, column: str, names: tuple[str, str, str]) -> pl.DataFrame:
    """For each participant, under three `names`: the sum of a column's positive rows, of its negative ones, of all."""
    amount = pl.col(column).cast(TOTAL)
    parts = amount.filter(amount > 0), amount.filter(amount < 0), amount
    totals = (part.sum().alias(name) for part, name in zip(parts, names, strict=True))
    return rows.group_by("participant").agg(totals).sort("participant")


def column_totals(aggregates: Sequence[str], rows: pl.DataFrame) -> dict[str, Decimal]:
    """The sum of each column of money, without any participant that stands for a whole market."""
    addable = apart_from(aggregates, rows) if "participant" in rows else rows
    return {name: total_of(addable, name) for name in money_columns(rows)}


def gains_and_losses(
    lines: pl.DataFrame, aggregates: Sequence[str], by: Sequence[str]
) -> list[tuple[str, Decimal | int]]:
    """The net change, and the sums of the gains and of the losses, once lines are netted `by` some columns."""
    gains, losses = totals_by_sign(sums(apart_from(aggregates, lines), by, ["change"]), "change")
    moved: list[tuple[str, Decimal | int]] = [("Gains", gains), ("Losses", losses)]
    net = "Net change", gains + losses
    return [*moved, net] if gains and gains == -losses else [net, *moved]  # a transfer is not "no change"
