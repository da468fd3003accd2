"""`reconcile`: compares a run with a statement of what was billed, line by line."""

import os
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Final

import attrs
import polars as pl

from trueup.errors import InputError, Problem, command_line, quoted
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.statement import read_statement, statement_layouts
from trueup.registry.registry import Registry
from trueup.runs.layouts import read_layouts
from trueup.runs.ledger import TOTAL, apart_from, in_eastern, instant
from trueup.runs.run import Run, open_run
from trueup.schema import calendar, limits
from trueup.schema.columns import MILLION
from trueup.store.store import InputSource

MATCHED: Final = "matched"
DIFFERING: Final = "differing"
NOT_BILLED: Final = "missing from statement"
NOT_IN_RUN: Final = "missing from run"
NOT_CHECKED: Final = "not checked"
DIFFERENCES: Final = (DIFFERING, NOT_BILLED, NOT_IN_RUN)

_PLACE: Final = ["operating_day", "hour_beginning", "participant", "entity"]
_COLUMNS: Final = [*_PLACE, "bill_code", "settlement", "status", "ours", "billed"]
_DIFFERENCE: Final = pl.col("ours").fill_null(0) - pl.col("billed").fill_null(0)


@attrs.frozen
class Checked:
    """How many of one side's dollars were compared with the other side. Payments and charges both count as positive."""

    dollars: Decimal
    out_of: Decimal


@attrs.frozen
class Reconciliation:
    """`lines` has every line with its `status`, `ours`, `billed` and `difference` (ours less billed), largest first.

    A line whose code only one side knows at all is `not checked`, and is no difference.
    """

    run: Run
    lines: pl.DataFrame
    notices: list[str]
    ours_checked: Checked
    """The `dollars` of the run's lines that were checked, `out_of` all; payments and charges both count as positive."""
    billed_checked: Checked
    """The same for the statement's amounts."""
    statement_files: list[InputSource]

    @property
    def checked_anything(self) -> bool:
        """Whether the run and the statement have a bill code in common."""
        return bool((self.lines["status"] != NOT_CHECKED).any())

    @property
    def differences(self) -> pl.DataFrame:
        """The lines that differ or that one side lacks, each with the command that shows our working."""
        rows = self.lines.filter(pl.col("status").is_in(DIFFERENCES))
        when = calendar.iso_column(rows["hour_beginning"]).fill_null(rows["operating_day"].cast(pl.String))
        commands = [
            " && ".join(explain_command(self.run, name, entity, moment, participant) for name in names.split("+"))
            for names, entity, moment, participant in zip(
                rows["settlement"], rows["entity"], when, rows["participant"], strict=True
            )
        ]
        return rows.with_columns(explain=pl.Series(commands, dtype=pl.String))

    @property
    def by_code(self) -> pl.DataFrame:
        """The number of lines and the amounts, for each code and status."""
        sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in ("ours", "billed", "difference"))
        rows = self.lines.group_by("bill_code", "settlement", "status").agg(pl.len().alias("lines"), *sums)
        return rows.sort(pl.col("status") == NOT_CHECKED, "bill_code", "settlement", "status", nulls_last=True)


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


@attrs.frozen
class _CodeMeaning:
    """What a code stands for: the lines of some settlements, or one step of a settlement."""

    settlements: tuple[str, ...]
    per: str
    step: str = ""


def reconcile(
    run: Run | str | os.PathLike[str],
    statement: Input,
    *,
    tolerance: Decimal | int | str = 0,
    registry: Registry | None = None,
    layout: LayoutPath | None = None,
) -> Reconciliation:
    """Compare a run with a statement: a path or a frame, long or wide, hourly or daily.

    The statement is read by `layout`, or by the run's own, if one of their sources matches it.
    """
    opened, allowed = open_run(run, registry=registry), _as_tolerance(tolerance)
    meanings = _meanings(opened)
    tariff_codes = opened.manifest.tariff.codes
    bill_codes = {code for codes in tariff_codes.values() for code in (codes.hourly, codes.daily) if code}
    layouts = statement_layouts(statement, layout, read_layouts(opened.folder, opened.manifest)[0], opened.registry)
    billed, notices, files = read_statement(statement, {*meanings, *tariff_codes, *bill_codes}, layouts)
    billed = billed.select(*_PLACE, "bill_code", billed=pl.col("amount").cast(pl.Decimal(38, 6)) / MILLION)
    billed = billed.with_columns(hour_beginning=instant(pl.col("hour_beginning")))
    lines = pl.concat(part.select(_COLUMNS) for part in _StatementMatcher(opened, meanings, allowed).lines(billed))
    is_known = pl.col("bill_code").is_in(list(meanings))
    billed_checked = Checked(_gross(billed.filter(is_known).lazy(), "billed"), _gross(billed.lazy(), "billed"))
    is_checked = pl.col("status") != NOT_CHECKED
    lines = lines.with_columns(difference=pl.when(is_checked).then(_DIFFERENCE))
    rank = [~pl.col("status").is_in(DIFFERENCES), -pl.col("difference").abs(), *_PLACE, "bill_code", "settlement"]
    if lines.filter(is_checked).is_empty():
        notices.append("Nothing was checked: the statement and the run have no bill code in common")
    if opened.gaps:
        notices.append(f"The run has {len(opened.gaps):,} gaps; a line that is missing from it may be one of them")
    return Reconciliation(
        run=opened,
        lines=in_eastern(lines.sort(rank, nulls_last=True)),
        notices=notices,
        ours_checked=_ours_checked(opened, meanings, billed),
        billed_checked=billed_checked,
        statement_files=files,
    )


def _gross(rows: pl.LazyFrame, column: str) -> Decimal:
    total: Decimal = rows.select(_rounded_to_cents(column).abs().sum()).collect().item()
    return total


def _settlements_covered(codes: Iterable[str], meanings: Mapping[str, _CodeMeaning]) -> set[str]:
    """The settlements whose lines some codes stand for. The code of a step stands for none."""
    known = [meanings[code] for code in codes if code in meanings]
    return {name for meaning in known if not meaning.step for name in meaning.settlements}


def _ours_checked(run: Run, meanings: Mapping[str, _CodeMeaning], billed: pl.DataFrame) -> Checked:
    """A whole market's lines are compared only if the statement names it, or the run has no others."""
    covered = _settlements_covered(billed["bill_code"].unique(), meanings)
    gross = run.scan().group_by("participant", "settlement").agg(pl.col("amount").cast(TOTAL).abs().sum()).collect()
    markets = set(run.manifest.aggregates) - set(billed["participant"])
    checked = [apart_from(markets, gross.filter(settlement=name)) for name in covered]
    return Checked(_gross(pl.concat([gross.clear(), *checked]).lazy(), "amount"), _gross(gross.lazy(), "amount"))


def _as_tolerance(tolerance: Decimal | int | str) -> Decimal:
    try:
        allowed = Decimal(str(tolerance).removeprefix("$"))
        if allowed.is_finite() and 0 <= allowed < limits.MAGNITUDE:
            return allowed.quantize(Decimal("0.01"), rounding="ROUND_DOWN")
    except InvalidOperation:
        pass
    raise InputError(
        Problem(f"{quoted(tolerance)} is not an amount of dollars from 0 up", "Give one such as 0.05.", "--tolerance")
    )


def _meanings(run: Run) -> dict[str, _CodeMeaning]:
    """What each bill code and settlement name stands for in a run. Several settlements may share a code."""
    manifest = run.manifest
    periods = {span.settlement: span.per for span in manifest.spans}
    found: dict[str, _CodeMeaning] = {}
    for name, per in periods.items():
        codes = manifest.tariff.codes[name]
        daily_per = "day" if per == "hour" else per
        for code, code_per in ((codes.hourly, per), (codes.daily, daily_per), (name, per)):
            meaning = found.get(code, _CodeMeaning((), code_per))
            if code and name not in meaning.settlements:
                found[code] = _CodeMeaning((*meaning.settlements, name), meaning.per)
    for figure in manifest.figures:
        if figure.code:
            found.setdefault(figure.code, _CodeMeaning((figure.step.partition(".")[0],), figure.per, figure.step))
    return found


@attrs.frozen
class _StatementMatcher:
    """Pairs a statement's amounts with a run's lines, one bill code at a time, and gives each pair its status."""

    _run: Run
    _meanings: Mapping[str, _CodeMeaning]
    _tolerance: Decimal

    def lines(self, billed: pl.DataFrame) -> Iterator[pl.DataFrame]:
        by_code = {str(code): rows for (code,), rows in sorted(billed.partition_by("bill_code", as_dict=True).items())}
        checked = {
            code: self._with_ledger_keys(rows, self._meanings[code])
            for code, rows in by_code.items()
            if code in self._meanings
        }
        nothing = pl.lit(None, TOTAL)
        for code, rows in by_code.items():
            if code not in checked:
                yield rows.with_columns(
                    _rounded_to_cents("billed"),
                    settlement=pl.lit(None, pl.String),
                    status=pl.lit(NOT_CHECKED),
                    ours=nothing,
                )
        # A line that is billed under one of its codes is not missing under another, and is missing only once.
        accounted = {code: rows.select("operating_day", "entity").unique() for code, rows in checked.items()}
        for code, rows in checked.items():
            lines = self._matched(code, rows, [days for other, days in accounted.items() if self._covers(other, code)])
            accounted[code] = lines.select("operating_day", "entity").unique()
            yield lines
        covered = _settlements_covered(checked, self._meanings)
        unbilled = self._run.scan().filter(~pl.col("settlement").is_in(list(covered))).collect()
        yield unbilled.with_columns(ours=pl.col("amount").cast(TOTAL), billed=nothing, status=pl.lit(NOT_CHECKED))

    def _covers(self, other: str, code: str) -> bool:
        """Whether another code stands for every line that `code` does, as a daily code does for an hourly one."""
        inner, outer = self._meanings[code], self._meanings[other]
        return code != other and not (inner.step or outer.step) and set(inner.settlements) <= set(outer.settlements)

    def _with_ledger_keys(self, rows: pl.DataFrame, meaning: _CodeMeaning) -> pl.DataFrame:
        """A statement's rows with entities named as in the ledger, and each month given by its first day."""
        settlement = self._run.registry.settlements.get(meaning.settlements[0])
        if settlement:
            names = {name: self._run.explainer.proper_name(settlement, name) for name in rows["entity"].unique()}
            rows = rows.with_columns(pl.col("entity").replace(names))
        return rows.with_columns(pl.col("operating_day").dt.month_start()) if meaning.per == "month" else rows

    def _matched(self, code: str, billed: pl.DataFrame, elsewhere: list[pl.DataFrame]) -> pl.DataFrame:
        """One code's lines. An unbilled line is dropped if its entity and day are `elsewhere`, under another code."""
        meaning = self._meanings[code]
        if meaning.step:
            ours = self._run.figures.filter(step=meaning.step)
            ours = ours.with_columns(pl.col("hour_beginning").dt.convert_time_zone("UTC"))
        else:
            ours = self._run.scan().filter(pl.col("settlement").is_in(meaning.settlements)).collect()
        ours = apart_from(set(self._run.manifest.aggregates) - set(billed["participant"]), ours)
        hourly = meaning.per == "hour" and not billed["hour_beginning"].has_nulls()
        key = ["operating_day", "entity"]
        if hourly:
            key.append("hour_beginning")
        if not billed["participant"].has_nulls():
            key.append("participant")
        sole = pl.when(pl.col("participant").n_unique() == 1).then(pl.col("participant").first())
        names = pl.col("settlement").unique().sort().str.join("+")
        lines = ours.group_by(key).agg(names, sole_participant=sole, ours=pl.col("amount").cast(TOTAL).sum())
        lines = lines.join(billed.group_by(key).agg(pl.col("billed").sum()), on=key, how="full", coalesce=True)
        for days in elsewhere:
            unbilled = lines.filter(pl.col("billed").is_null()).join(days, on=days.columns, how="anti")
            lines = pl.concat([lines.drop_nulls("billed"), unbilled])
        lines = lines.with_columns(_rounded_to_cents("billed"))
        status = (
            pl.when(_DIFFERENCE.abs() <= self._tolerance)
            .then(pl.lit(MATCHED))
            .when(pl.col("ours").is_null())
            .then(pl.lit(NOT_IN_RUN))
            .when(pl.col("billed").is_null())
            .then(pl.lit(NOT_BILLED))
            .otherwise(pl.lit(DIFFERING))
        )
        return lines.with_columns(
            hour_beginning=pl.col("hour_beginning") if hourly else pl.lit(None, billed.schema["hour_beginning"]),
            participant=pl.col("participant" if "participant" in key else "sole_participant"),
            bill_code=pl.lit(code),
            settlement=pl.col("settlement").fill_null(meaning.settlements[0]),
            status=status,
        )


def _rounded_to_cents(name: str) -> pl.Expr:
    return pl.col(name).round(2, mode="half_away_from_zero").cast(TOTAL)
