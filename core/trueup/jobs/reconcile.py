"""`reconcile`: compares a run with a statement of what was billed, line by line."""

import os
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal, InvalidOperation
from typing import Final

import attrs
import polars as pl

from trueup import notebook
from trueup.bills import notices as say
from trueup.bills.codes import CodeBook, rules_not_applied
from trueup.bills.days import RunDays, days_of, touches
from trueup.bills.kinds import MEASURES, with_kinds
from trueup.bills.levels import PLACE, no_finer_than, subtotals, without_overlaps
from trueup.bills.pairing import (
    DIFFERENCE,
    DIFFERENCES,
    NOT_BILLED,
    NOT_CHECKED,
    Pairing,
    in_cents,
    lines_in_range,
)
from trueup.bills.statement import Statement, path_text, read_statement, statement_layouts
from trueup.errors import InputError, Problem, command_line, counted, quoted
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days
from trueup.registry.registry import OWN_DISTRIBUTION, Registry
from trueup.runs.layouts import read_layouts
from trueup.runs.ledger import KEY, TOTAL, in_eastern, sum_or_null, when_of
from trueup.runs.run import Run, open_run
from trueup.scenarios.arguments import TariffName, as_request, as_tariff
from trueup.scenarios.other_readings import point_to_readings
from trueup.schema import limits
from trueup.schema.columns import plain_name
from trueup.store.store import InputSource

_FIRST_COLUMNS: Final = [*KEY[:-1], "bill_code", "settlement", "status", "ours", "billed", "difference"]
_LAST_COLUMNS: Final = ["period", "who_owes", "note", "kind", "finding", *MEASURES]
_OTHER_PARTY: Final = "the other party"
_LINE: Final = ["bill_code", "_line"]
_NO_CODE_IN_COMMON: Final = "Nothing was checked: the statement and the run have no bill code in common"
_NOTHING_LEFT: Final = "Nothing was checked: the statement is by the month, and the range has no whole one"


@attrs.frozen
class Checked:
    """How many of one side's dollars were compared with the other side. Payments and charges both count as positive."""

    dollars: Decimal
    out_of: Decimal


@attrs.frozen(repr=False)
class Reconciliation:
    """`lines` has every line with its `status`, `ours`, `billed` and `difference` (ours less billed), largest first.

    A line whose code only one side knows at all is `not checked`, and is no difference. `period` is the hour, day or
    month that it covers, and a blank entity stands for all. `who_owes` is blank where a difference is not money owed,
    as on a day that the run did not settle; `note` then says why.

    A difference has a `kind`: price, quantity, sign, billed twice, not billed or other. Its `finding` is a sentence,
    from `our_quantity`, `billed_quantity`, `our_price` and `billed_price`.
    """

    run: Run
    lines: pl.DataFrame
    notices: list[Notice]
    ours_checked: Checked
    """The `dollars` of the run's lines that were checked, `out_of` all; payments and charges both count as positive."""
    billed_checked: Checked
    """The same for the statement's amounts."""
    statement_files: list[InputSource]
    statement_paths: list[str]
    days: Days
    """The days that `start` and `end` limit it to."""
    parts: pl.DataFrame
    """The run's lines that make up each difference, largest first. `line` counts the differences from 1."""
    billed_rows: pl.DataFrame
    """The statement's rows that make up each difference, with their `file` and `row`."""
    is_restated: pl.Series
    """For each line, whether another has its dollars too: it is a step, or is also billed under a broader code."""
    chosen: pl.DataFrame | None = None
    """The `line` of each difference that goes into a dispute package, with its `label`. None is all."""

    def only(self, lines: Iterable[int]) -> "Reconciliation":
        """The same, with just some differences for its dispute package. They count from 1, the largest first."""
        numbers, count = sorted(set(lines)), self.lines["status"].is_in(DIFFERENCES).sum()
        for number in (number for number in numbers if not 1 <= number <= count):
            cause = f"there is no difference {number}, as there are {count:,} in all"
            raise InputError(Problem(cause, "Give the numbers that `reconcile` lists.", "--lines"))
        chosen = pl.DataFrame({"line": numbers}, schema={"line": pl.UInt32})
        return attrs.evolve(self, chosen=chosen.with_columns(label=pl.col("line").cast(pl.String)))

    @property
    def chosen_differences(self) -> pl.DataFrame:
        rows = self.lines.filter(pl.col("status").is_in(DIFFERENCES)).with_row_index("line", offset=1)
        if self.chosen is None:
            return rows.with_columns(label=pl.col("line").cast(pl.String))
        return rows.join(self.chosen, on="line", maintain_order="right")

    def __repr__(self) -> str:
        return f"<Reconciliation of {self._title()}>"

    def _repr_html_(self) -> str:
        rows = self.lines.filter(pl.col("status").is_in(DIFFERENCES)).select(
            *_FIRST_COLUMNS, "kind", "who_owes", "note"
        )
        return notebook.html_table(f"Reconciliation of {self._title()}", rows, self.notices)

    def _title(self) -> str:
        amounts, billed = self.lines.filter(pl.col("status").is_in(DIFFERENCES))["difference"], self.billed_checked
        found = f"{counted(amounts.len(), 'difference')}, {amounts.sum():,} net (ours less billed)"
        return f"{self.run.path.name}: {found}; ${billed.dollars:,} of ${billed.out_of:,} billed was checked"

    @property
    def counterparty(self) -> str:
        """Who owes, or is owed, what differs: NYISO, unless some of that is under a third party's settlement."""
        lines = self.lines.drop_nulls("who_owes") if self.lines["who_owes"].count() else self.lines.drop_nulls("ours")
        names = lines.select(_counterparty(self.run)).to_series().unique()
        return str(names[0]) if names.len() == 1 else _OTHER_PARTY

    @property
    def checked_anything(self) -> bool:
        """Whether any line could be compared."""
        return bool((self.lines["status"] != NOT_CHECKED).any())

    @property
    def differences(self) -> pl.DataFrame:
        """The lines that differ or that one side lacks, each with the command that shows our calculation.

        For a line that sums several entities or days, it is the calculation of the largest.
        """
        rows = self.lines.filter(pl.col("status").is_in(DIFFERENCES))
        largest = {part["line"]: part for part in self.parts.unique("line", keep="first").iter_rows(named=True)}
        commands = []
        for number, line in enumerate(rows.iter_rows(named=True), 1):
            is_summed = line["entity"] is None or line["period"] == "month"
            shown = largest.get(number, line) if is_summed else line
            names = shown["settlement"].split("+") if shown["entity"] is not None else []
            place = shown["entity"], when_of(shown), shown["participant"]
            commands.append(" && ".join(explain_command(self.run, name, *place) for name in names) or None)
        return rows.select(*_FIRST_COLUMNS, pl.Series("explain", commands, dtype=pl.String), *_LAST_COLUMNS)

    @property
    def by_code(self) -> pl.DataFrame:
        """The number of lines and the amounts, for each code and status."""
        sums = map(sum_or_null, ("ours", "billed", "difference"))
        rows = self.lines.group_by("bill_code", "settlement", "status").agg(pl.len().alias("lines"), *sums)
        return rows.sort(pl.col("status") == NOT_CHECKED, "bill_code", "settlement", "status", nulls_last=True)

    @property
    def owed(self) -> pl.DataFrame:
        """For each participant with a difference, what it is owed (`underpaid`) and what it owes (`overpaid`).

        An overcharge is underpaid. `difference` is `underpaid - overpaid + not_counted`.
        """
        rows = with_owed_amounts(self.lines.filter(pl.col("status").is_in(DIFFERENCES)))
        sums = pl.col("underpaid", "overpaid", "not_counted", "difference").sum()
        return rows.group_by("participant").agg(sums).sort("participant", nulls_last=True)

    @property
    def not_checked(self) -> pl.DataFrame:
        """What was billed and could not be checked, by code, and `why`. It is ranked by `gross`, which nets nothing."""
        rows = self.lines.filter(status=NOT_CHECKED).drop_nulls("billed").group_by("bill_code", why="note")
        sums = rows.agg(pl.len().alias("lines"), pl.col("billed").sum(), gross=pl.col("billed").abs().sum())
        return sums.sort(-pl.col("gross"), "bill_code", "why").select(pl.exclude("why"), "why")


def with_owed_amounts(differences: pl.DataFrame) -> pl.DataFrame:
    """Differences with each amount under one of `underpaid`, `overpaid` (as a positive amount) and `not_counted`."""
    amount, is_owed = pl.col("difference"), pl.col("who_owes").is_not_null()
    return differences.with_columns(
        underpaid=pl.when(is_owed, amount > 0).then(amount),
        overpaid=pl.when(is_owed, amount < 0).then(-amount),
        not_counted=pl.when(~is_owed).then(amount),
    )


def explain_command(run: Run, settlement: str, entity: str, when: str, participant: str | None) -> str:
    """The command that explains a line."""
    arguments, options = [str(run.path), settlement, entity, when], []
    # A name that begins with a dash must not be taken for an option.
    if participant and participant.startswith("-"):
        options = [f"--participant={participant}"]
    elif participant:
        options = ["--participant", participant]
    if entity.startswith("-"):
        return command_line("trueup", "explain", *options, "--", *arguments)
    return command_line("trueup", "explain", *arguments, *options)


def reconcile(
    run: Run | str | os.PathLike[str],
    statement: Input,
    *,
    tolerance: Decimal | int | str = 0,
    registry: Registry | None = None,
    layout: LayoutPath | None = None,
    tariff: TariffName | None = None,
    start: Day | None = None,
    end: Day | None = None,
) -> Reconciliation:
    """Compare a run with a statement: a path or a frame, long or wide, by the hour, the day or the month.

    The statement is read by `layout`, or by the run's own, if one of their sources matches it. Of `tariff`, only the
    bill codes are used. `start` and `end` limit both sides to those days.
    """
    opened, allowed = open_run(run, registry=registry), as_tolerance(tolerance)
    days = as_request(start, end, (), opened.registry).days
    given = None if tariff is None else as_tariff(tariff, None, None, opened.registry)
    book = CodeBook.of(opened, given)
    result = compared_with(book, read_for(book, statement, layout), days, allowed)
    options = {"--layout": layout, "--tariff": tariff, "--from": start, "--to": end, "--tolerance": allowed}
    differences = result.lines.filter(pl.col("status").is_in(DIFFERENCES))
    notices = [Notice(NoticeKind.STATEMENT, text) for text in (rules_not_applied(opened, given) if given else ())]
    notices += [*result.notices, *point_to_readings(opened, differences, path_text(statement), options)]
    return attrs.evolve(result, notices=notices)


def read_for(book: CodeBook, statement: Input, layout: LayoutPath | None) -> Statement:
    """A statement, read with a run's codes, layouts and spellings."""
    run = book.run
    layouts = statement_layouts(statement, layout, read_layouts(run.folder, run.manifest)[0], run.registry)
    rows, found = read_statement(statement, book.names, layouts)
    return Statement(_with_our_spellings(rows, run), path_text(statement), found.notices, found.sources, found.paths)


def compared_with(
    book: CodeBook, statement: Statement, asked: Days, allowed: Decimal, participants: Collection[str] = ()
) -> Reconciliation:
    """The run's lines on some days, and of some `participants` or else of all, beside the statement's."""
    opened, days, notices = book.run, RunDays(book.run, asked), list[str]()
    is_theirs = pl.col("participant").is_in(list(participants)) if participants else pl.lit(True)
    billed = _in_range(_without_subtotals(statement.rows, book, notices), book, days, statement.name, notices)
    known = _by_known_code(billed, book)
    if twice := list(say.billed_twice(known, book)):
        raise InputError(*twice)
    unknown = billed.filter(~pl.col("bill_code").is_in(list(known)))
    ledger = lines_in_range(opened, opened.scan().filter(is_theirs), days)
    pairing = Pairing(book, days, ledger, known, allowed, is_theirs)
    paired = pairing.pair()

    no_line = {"bill_code": pl.lit(None, pl.String), "_line": pl.lit(None, pl.UInt32)}
    parts = _stacked(ledger.clear().with_columns(**no_line), {code: each.parts for code, each in paired.items()})
    rows = _stacked(billed.clear().with_columns(**no_line), {code: each.rows for code, each in paired.items()})
    lines = _ranked([*(each.lines for each in paired.values()), *_one_sided(unknown, ledger, known, book)], opened)
    lines = with_kinds(lines.with_columns(counterparty=_counterparty(opened)), rows, book, days.asked)
    compared = lines.filter(pl.col("status") != NOT_CHECKED)
    steps = [code for code in known if book.meanings[code].step]
    our_checked = parts.join(compared, on=_LINE, how="semi").filter(~pl.col("bill_code").is_in(steps)).unique("_id")

    notices += say.rows_added_up(pl.concat([unknown, *known.values()]))
    if compared.height:
        notices += _about_days(billed, pairing)
        notices += say.lines_in_doubt(compared)
        notices += say.participants_not_billed(billed, lines.filter(status=NOT_BILLED))
    if opened.gaps:
        notices.append(f"The run has {len(opened.gaps):,} gaps; a line that is missing from it may be one of them")
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    all_notices = [*statement.notices, *(Notice(NoticeKind.STATEMENT, text) for text in notices)]
    if compared.is_empty():
        all_notices.append(Notice(NoticeKind.NOTHING_CHECKED, _NOTHING_LEFT if known else _NO_CODE_IN_COMMON))
    numbers = differences.select(_LINE).with_row_index("line", offset=1)
    return Reconciliation(
        run=opened,
        lines=in_eastern(lines.select(*_FIRST_COLUMNS, *_LAST_COLUMNS)),
        notices=all_notices,
        ours_checked=Checked(_gross(our_checked, "amount"), _gross(ledger, "amount")),
        billed_checked=Checked(_gross(rows.join(compared, on=_LINE, how="semi"), "billed"), _gross(billed, "billed")),
        statement_files=list(statement.files),
        statement_paths=sorted(statement.paths),
        days=days.asked,
        is_restated=lines["is_restated"],
        parts=in_eastern(
            numbers.join(parts, on=_LINE).sort("line", -pl.col("amount").abs(), *KEY).select("line", *KEY, "amount")
        ),
        billed_rows=numbers.join(rows, on=_LINE)
        .select("line", "file", "row", in_cents("billed"), "quantity", "price")
        .sort(pl.all()),
    )


def _in_range(rows: pl.DataFrame, book: CodeBook, days: RunDays, place: str, notices: list[str]) -> pl.DataFrame:
    """The statement's rows that the range touches. It is an error if the run has none of their days."""
    monthly = [code for code, meaning in book.meanings.items() if meaning.per == "month"]
    is_monthly = pl.col("bill_code").is_in(monthly)
    notices += say.days_taken_as_months(rows.filter(is_monthly))
    if (of_months := rows.filter(is_monthly)).height:
        rows = pl.concat([rows.filter(~is_monthly), no_finer_than("month", of_months)])
    billed, outside = rows.filter(touches(days.asked)), rows.filter(~touches(days.asked))
    if billed.is_empty():
        cause = f"has no row within --from and --to ({days.asked}): it covers {days_of(rows)}"
        raise InputError(Problem(cause, "Give days that it covers.", place))
    periods = billed.filter(pl.col("bill_code").is_in(list(book.meanings)))["operating_day", "period", "bill_code"]
    if periods.height and not any(
        days.has(day, per, book.meanings[code]) for day, per, code in periods.unique().rows()
    ):
        raise days.other_days_error(rows, place)
    if outside.height:
        amount = f"${_gross(outside, 'billed'):,}"
        notices.append(f"--from and --to leave out {counted(outside.height, 'row')} of the statement, with {amount}")
    return billed


def _without_subtotals(rows: pl.DataFrame, book: CodeBook, notices: list[str]) -> pl.DataFrame:
    """A row that covers finer ones of a known code must be their sum, or nobody can tell what was billed."""
    rows, problems = rows.with_row_index("_number"), list[Problem]()
    for (code,), its_rows in sorted(rows.partition_by("bill_code", as_dict=True).items()):
        equal, unequal = subtotals(its_rows)
        if equal.height:
            rows = rows.join(equal, on="_number", how="anti", maintain_order="left")
            first = f"first at {equal['file'][0]}, line {equal['row'][0]}"
            notices.append(f"{counted(equal.height, 'subtotal')} of {code} were not counted again ({first})")
        if unequal.height and code in book.meanings:
            cause = f"covers what other rows of {code} do, but is not their sum, so it may be a total or an adjustment"
            fix = (
                "Remove it if it is a total. Give an adjustment the hour, entity and participant of one of those rows."
            )
            problems.append(Problem(cause, fix, unequal["file"][0], unequal["row"][0], more=unequal.height - 1))
    if problems:
        raise InputError(*problems)
    return rows.drop("_number")


def _with_our_spellings(billed: pl.DataFrame, run: Run) -> pl.DataFrame:
    """A name that differs from one of the run's only in case or spacing is that one."""
    owners = {owner for table in run.store.contents.tables.values() for owner in table.owners}
    for column in ("participant", "entity"):
        in_lines = set(run.scan().select(pl.col(column).drop_nulls().unique()).collect().to_series())
        ours = {plain_name(name): name for name in (*sorted(owners), *sorted(in_lines))}
        theirs = set(billed[column].drop_nulls()) - in_lines
        billed = billed.with_columns(
            billed[column].replace({name: ours.get(plain_name(name), name) for name in theirs})
        )
    return billed


def _by_known_code(billed: pl.DataFrame, book: CodeBook) -> dict[str, pl.DataFrame]:
    """The rows of each code that the run knows, with entities named as in the ledger, at the places to be checked."""
    found = {}
    for (code,), rows in sorted(billed.partition_by("bill_code", as_dict=True).items()):
        if meaning := book.meanings.get(str(code)):
            settlement, names = book.run.registry.settlements.get(meaning.settlements[0]), {}
            if settlement:
                entities = rows["entity"].drop_nulls().unique()
                names = {name: book.run.explainer.proper_name(settlement, name) for name in entities}
            named = rows.with_columns(pl.col("entity").replace(names))
            found[str(code)] = without_overlaps(no_finer_than(meaning.per, named))
    return found


def _settlements_covered(codes: Iterable[str], book: CodeBook) -> list[str]:
    """The settlements whose lines some codes stand for. The code of a step stands for none."""
    meanings = [book.meanings[code] for code in codes]
    return [name for meaning in meanings if not meaning.step for name in meaning.settlements]


def _one_sided(unknown: pl.DataFrame, ledger: pl.DataFrame, known: Iterable[str], book: CodeBook) -> list[pl.DataFrame]:
    """The lines of the codes that only the statement has, and of the settlements that only the run has."""
    reasons = {code: book.why_unknown(code) for code in unknown["bill_code"].unique()}
    billed = unknown.group_by(*PLACE, "bill_code").agg(pl.col("billed").sum())
    billed = billed.with_columns(in_cents("billed"), note=pl.col("bill_code").replace(reasons))
    ours = ledger.filter(~pl.col("settlement").is_in(_settlements_covered(known, book)))
    ours = ours.select(*PLACE, "bill_code", "settlement", ours=pl.col("amount").cast(TOTAL))
    blank = {"is_owed": pl.lit(False), "is_restated": pl.lit(False), "_line": pl.lit(None, pl.UInt32)}
    return [side.with_columns(status=pl.lit(NOT_CHECKED), **blank) for side in (billed, ours)]


def _stacked(no_rows: pl.DataFrame, by_code: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    frames = [rows.with_columns(bill_code=pl.lit(code)) for code, rows in by_code.items()]
    return pl.concat([no_rows, *frames], how="diagonal")


def _counterparty(run: Run) -> pl.Expr:
    """Who is on the other side of a line. Only of trueup's own settlements is that known."""
    known = {name: run.registry.origin(each).distribution for name, each in run.registry.settlements.items()}
    whose = {span.settlement: span.distribution for span in run.manifest.spans} | known
    own = [name for name, distribution in whose.items() if distribution == OWN_DISTRIBUTION]
    is_own = pl.col("settlement").str.split("+").list.first().is_in(own)
    return pl.when(is_own).then(pl.lit("NYISO")).otherwise(pl.lit(_OTHER_PARTY))


def _ranked(frames: list[pl.DataFrame], run: Run) -> pl.DataFrame:
    """All lines with their `difference` and `who_owes` it, the largest differences first."""
    lines = pl.concat(frames, how="diagonal")
    differs, participant = pl.col("status").is_in(DIFFERENCES), pl.col("participant").fill_null("the participant")
    other = _counterparty(run)
    words = pl.when(DIFFERENCE > 0).then(other + " owes " + participant).otherwise(participant + " owes " + other)
    lines = lines.with_columns(
        difference=pl.when(pl.col("status") != NOT_CHECKED).then(DIFFERENCE),
        who_owes=pl.when(differs, "is_owed").then(words),
    )
    sizes = [-pl.col("difference").abs(), -pl.when(status=NOT_CHECKED).then("billed").abs()]
    return lines.sort(~differs, *sizes, *PLACE, "bill_code", "settlement", nulls_last=True)


def _about_days(billed: pl.DataFrame, pairing: Pairing) -> Iterable[str]:
    """A monthly settlement says nothing of the days that a statement covers, unless nothing else is compared."""
    book, known, ledger = pairing.book, pairing.billed, pairing.ledger
    is_covered = pl.col("settlement").is_in(_settlements_covered(known, book))
    by_day = [code for code in known if book.meanings[code].per != "month"]
    if not by_day:
        return pairing.days.suggestions(billed, ledger.filter(is_covered))
    dated = billed.filter(pl.col("bill_code").is_in(by_day) | (pl.col("period") != "month"))
    of_other_months = is_covered & ~touches(days_of(billed))
    return pairing.days.suggestions(dated, ledger.filter((pl.col("period") != "month") | of_other_months))


def _gross(rows: pl.DataFrame, column: str) -> Decimal:
    total: Decimal = rows.select(in_cents(column).abs().sum()).item()
    return total


def as_tolerance(tolerance: Decimal | int | str) -> Decimal:
    try:
        allowed = Decimal(str(tolerance).removeprefix("$"))
        if allowed.is_finite() and 0 <= allowed < limits.MAGNITUDE:
            return allowed.quantize(Decimal("0.01"), rounding="ROUND_DOWN")
    except InvalidOperation:
        pass
    raise InputError(
        Problem(f"{quoted(tolerance)} is not an amount of dollars from 0 up", "Give one such as 0.05.", "--tolerance")
    )
