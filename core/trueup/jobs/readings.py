"""`readings`: the dollars that rest on each other reading of a parameter, and which one a statement bears out."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Final

import attrs
import polars as pl

from trueup import notebook
from trueup.bills.pairing import DIFFERENCES
from trueup.errors import InputError, Problem, counted
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.reading_trials import TariffTrials, left_out_by, tariff_trials
from trueup.jobs.reconcile import Reconciliation, reconcile
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.registry import Registry
from trueup.runs.ledger import KEY, TOTAL, apart_from, in_eastern
from trueup.runs.run import Run, open_run, total_of
from trueup.scenarios.arguments import TariffName
from trueup.scenarios.other_readings import Reading, other_readings
from trueup.scenarios.outcome import PlanResult
from trueup.scenarios.stored_rules import tariff_again
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff
from trueup.tariffs.writing import tariff_text

_NAMES: Final = {"parameter": pl.String(), "value": pl.String()}
_TABLE: Final = pl.Schema({**_NAMES, "lines": pl.Int64(), "change": TOTAL, "mends": pl.Int64(), "breaks": pl.Int64()})
_BILLED_LINE: Final = ["operating_day", "hour_beginning", "period", "entity", "bill_code"]
_SUFFIX: Final = "-as-billed"
_MOST_COMBINATIONS: Final = 16
"""How many are tried in one round, as each settles the run again."""


@attrs.frozen(kw_only=True, repr=False)
class Readings:
    """What a run would come to under each other reading, one at a time."""

    run: Run
    table: pl.DataFrame
    """For each `parameter` and `value`: how many `lines` move, their net `change`, and how many of a statement's
    differences it `mends` and `breaks`. All four are null for a reading that the inputs cannot settle."""
    lines: pl.DataFrame
    """The lines that move: `parameter`, `value`, the ledger's key, `before`, `after` and `change`."""
    verdict: list[str]
    """Which readings make a statement's differences vanish, in sentences."""
    tariff_file: str
    """The text of a tariff file that adopts them; empty if none mends more than it breaks."""
    notices: list[Notice]

    def __repr__(self) -> str:
        moving = self.table.filter(pl.col("lines") > 0).height
        return f"<Readings of {str(self.run.path)!r}: {self.table.height} tried, {moving} moving lines>"

    def _repr_html_(self) -> str:
        return notebook.html_table("Other readings", self.table, [*self.verdict, *self.notices])


@attrs.frozen
class _Outcome:
    """What some readings do together. It has no `changes` if they leave lines out, and no counts without a bill."""

    readings: tuple[Reading, ...]
    changes: pl.DataFrame | None = None
    mends: int | None = None
    breaks: int | None = None
    notice: str = ""
    moved: frozenset[tuple[object, ...]] = frozenset()
    """The statement's differing lines whose difference it changes."""
    left: frozenset[tuple[object, ...]] = frozenset()
    """The lines that then differ."""

    @property
    def gain(self) -> int:
        """How many fewer differences there are."""
        return (self.mends or 0) - (self.breaks or 0)

    def __str__(self) -> str:
        return " with ".join(map(str, self.readings))


def readings(
    run: Run | str | os.PathLike[str],
    statement: Input | None = None,
    *,
    tolerance: Decimal | int | str = 0,
    layout: LayoutPath | None = None,
    tariff: TariffName | None = None,
    start: Day | None = None,
    end: Day | None = None,
    registry: Registry | None = None,
    progress: Progress | None = None,
) -> Readings:
    """Settle a run again under each of its parameters' `other_readings`, one at a time. Nothing is kept.

    With a `statement`, each is reconciled. `tolerance`, `layout`, `tariff`, `start` and `end` are for that alone.
    """
    opened = open_run(run, registry=registry)
    opened.registry.require_whole()
    own = tariff_again(opened.manifest.tariff, None, None, (), opened.registry)
    offered = list(other_readings(opened.manifest, Rules(opened.registry, own)))
    judge = _Judge(opened, own, progress)
    if statement is not None:
        judge.check_against(
            functools.partial(
                reconcile, statement=statement, tolerance=tolerance, layout=layout, tariff=tariff, start=start, end=end
            )
        )
    elif layout or tariff or start or end or str(tolerance) != "0":
        cause = "--tolerance, --layout, --tariff, --from and --to say how to reconcile, so they need a statement"
        raise InputError(Problem(cause, "Give the statement after the run, or leave them out."))
    outcomes = judge.outcomes([(reading,) for reading in offered])
    adopted = _best_on_shared_lines(_best_together(outcomes, judge), outcomes, judge)
    notices = [*judge.notices, *(outcome.notice for outcome in outcomes if outcome.notice)]
    if not offered:
        notices.append("None of this run's settlements has a parameter with another reading")
    return Readings(
        run=opened,
        table=pl.DataFrame([_row(outcome, opened) for outcome in outcomes], schema=_TABLE, orient="row"),
        lines=_moved_lines(outcomes, opened),
        verdict=[] if judge.differences is None else list(_verdict(outcomes, adopted, judge.differences.height)),
        tariff_file=_tariff_file(adopted, own, opened) if adopted else "",
        notices=[
            each if isinstance(each, Notice) else Notice(NoticeKind.SCOPE, each) for each in dict.fromkeys(notices)
        ],
    )


@attrs.define
class _Judge:
    """Settles a run under some readings, and counts what they do to the `differences` from a statement."""

    _run: Run
    _own: Tariff
    _progress: Progress | None
    _reconcile: Callable[[Run], Reconciliation] | None = None
    differences: pl.DataFrame | None = None
    notices: list[str] = attrs.Factory(list)

    def check_against(self, reconciled: Callable[[Run], Reconciliation]) -> None:
        """Reconcile the stored run first, so that a bad statement is refused before anything is settled."""
        found = reconciled(self._run)
        if not found.checked_anything:
            cause = "nothing in the statement can be checked against the run, so it cannot decide between readings"
            cure = "`trueup reconcile` lists the codes that each of them has."
            raise InputError(Problem(cause, cure), notices=found.notices)
        self._reconcile, self.differences = reconciled, _differences(found)
        self.notices += [notice for notice in found.notices if notice.kind is not NoticeKind.NEXT_STEP]

    def outcomes(self, choices: Sequence[tuple[Reading, ...]]) -> list[_Outcome]:
        if not choices:
            return []
        tariffs = [_adopting(choice, self._own) for choice in choices]
        with tariff_trials(self._run, self._own, tariffs, self._progress) as trials:
            if count := trials.lines_not_reproduced():
                self.notices.append(
                    f"The installed plugins no longer give {counted(count, 'line')} as this run has them, so each "
                    "reading is measured from what they give now. `trueup resettle` shows the difference"
                )
                if self._reconcile:
                    self.differences = _differences(self._reconcile(trials.as_run(trials.own)))
            if self._run.gaps:
                self.notices.append(f"The run has {counted(len(self._run.gaps), 'gap')}, which no change includes")
            return [self._outcome(*pair, trials) for pair in zip(choices, trials.others, strict=True)]

    def _outcome(self, choice: tuple[Reading, ...], result: PlanResult, trials: TariffTrials) -> _Outcome:
        outcome = _Outcome(choice)
        if lost := left_out_by(result, trials.own):
            notice = f"{outcome} has no figures, as it opens gaps: the inputs cannot settle {lost}"
            return attrs.evolve(outcome, notice=notice)
        changes, gained = trials.changes(result), left_out_by(trials.own, result)
        notice = gained and f"{outcome} also settles what the run left out, which is not in its change: {gained}"
        outcome = attrs.evolve(outcome, changes=changes, notice=notice)
        if self._reconcile is None or self.differences is None:
            return outcome
        after = self.differences
        if changes.height or gained or trials.has_other_figures(result):
            after = _differences(self._reconcile(trials.as_run(result)))
        mends, breaks = _mends_and_breaks(self.differences, after)
        moved = self.differences.join(after, on=after.columns, how="anti", nulls_equal=True)
        return attrs.evolve(outcome, mends=mends, breaks=breaks, moved=_places(moved), left=_places(after))


def _adopting(choice: Sequence[Reading], tariff: Tariff) -> Tariff:
    for reading in choice:
        tariff = reading.applied_to(tariff)
    return tariff


def _differences(found: Reconciliation) -> pl.DataFrame:
    return found.lines.filter(pl.col("status").is_in(DIFFERENCES)).select(*_BILLED_LINE, "participant", "difference")


def _places(differences: pl.DataFrame) -> frozenset[tuple[object, ...]]:
    return frozenset(differences.select(_BILLED_LINE).rows())


def _mends_and_breaks(before: pl.DataFrame, after: pl.DataFrame) -> tuple[int, int]:
    """If a statement names no participants, a line has one only while the run has the line, so it is then ignored."""
    both = pl.concat([before.with_columns(side=1), after.with_columns(side=-1)])
    participant = pl.when(pl.col("participant").null_count().over(_BILLED_LINE) == 0).then("participant")
    sides = both.with_columns(participant).group_by(*_BILLED_LINE, "participant").agg(pl.col("side").sum())["side"]
    return int(sides.clip(lower_bound=0).sum()), -int(sides.clip(upper_bound=0).sum())


def _best_together(outcomes: Sequence[_Outcome], judge: _Judge) -> _Outcome | None:
    """The reading that leaves the fewest differences, with each other one that then leaves fewer still."""
    helpful = sorted((outcome for outcome in outcomes if outcome.gain > 0), key=lambda outcome: -outcome.gain)
    if not helpful:
        return None
    best = helpful[0]
    for (reading,) in (outcome.readings for outcome in helpful[1:]):
        if all(reading.parameter != taken.parameter for taken in best.readings):
            (together,) = judge.outcomes([(*best.readings, reading)])
            best = together if together.gain > best.gain else best
    return best


def _best_on_shared_lines(best: _Outcome | None, outcomes: Sequence[_Outcome], judge: _Judge) -> _Outcome | None:
    """Add to `best` the readings that move the same differing line, for as long as that leaves fewer differences."""
    while choices := list(itertools.islice(_combinations(best, outcomes), _MOST_COMBINATIONS)):
        found = max(judge.outcomes(choices), key=lambda outcome: outcome.gain)
        if found.gain <= (best.gain if best else 0):
            break
        best = found
    return best


def _combinations(best: _Outcome | None, outcomes: Sequence[_Outcome]) -> Iterator[tuple[Reading, ...]]:
    """Those of `best` with each set of readings that all move one line that still differs, the smallest sets first."""
    taken = best.readings if best else ()
    movers: dict[tuple[object, ...], list[int]] = {}
    for number, outcome in enumerate(outcomes):
        if all(outcome.readings[0].parameter != reading.parameter for reading in taken):
            for line in outcome.moved & best.left if best else outcome.moved:
                movers.setdefault(line, []).append(number)
    groups = {tuple(numbers) for numbers in movers.values()}
    for size in range(1 if best else 2, max(map(len, groups), default=0) + 1):
        for numbers in sorted({each for group in groups for each in itertools.combinations(group, size)}):
            added = [outcomes[number].readings[0] for number in numbers]
            if len({reading.parameter for reading in added}) == size:
                yield *taken, *added


def _row(outcome: _Outcome, run: Run) -> tuple[object, ...]:
    (reading,), changes = outcome.readings, outcome.changes
    if changes is None:
        return reading.parameter, reading.value, None, None, None, None
    change = total_of(apart_from(run.manifest.aggregates, changes), "change")
    return reading.parameter, reading.value, changes.height, change, outcome.mends, outcome.breaks


def _moved_lines(outcomes: Sequence[_Outcome], run: Run) -> pl.DataFrame:
    amounts = dict.fromkeys(("before", "after", "change"), TOTAL)
    schema = pl.Schema({**_NAMES, **run.scan().select(KEY).collect_schema(), **amounts})
    found = [pl.DataFrame(schema=schema)]
    for outcome in outcomes:
        if outcome.changes is not None:
            (reading,) = outcome.readings
            named = outcome.changes.with_columns(parameter=pl.lit(reading.parameter), value=pl.lit(reading.value))
            found.append(named.select(schema.names()))
    return in_eastern(pl.concat(found))


def _verdict(outcomes: Sequence[_Outcome], adopted: _Outcome | None, differences: int) -> Iterator[str]:
    if not differences:
        yield "The statement has no differences from the run, so there is nothing for another reading to mend."
    else:
        together = [adopted] if adopted and len(adopted.readings) > 1 else []
        for outcome in (*sorted(outcomes, key=lambda outcome: -outcome.gain), *together):
            if outcome.mends:
                share = f"{outcome.mends:,} of the {counted(differences, 'difference')}"
                new = counted(outcome.breaks, "new one") if outcome.breaks else "no new one"
                yield f"{outcome} makes {share} vanish, and brings {new}."
        if adopted is None:
            tried = ", nor does any combination that was tried" if any(_combinations(None, outcomes)) else ""
            lessens = f"lessens the {counted(differences, 'difference')}{tried}"
            yield f"No single reading {lessens}: the cause may be in the inputs."
        elif left := differences - adopted.gain:
            yield f"Under {adopted}, {counted(left, 'difference')} would remain."
        else:
            yield f"Under {adopted}, the run agrees with all of the statement that can be checked."
    others = [outcome for outcome in outcomes if not adopted or outcome.readings[0] not in adopted.readings]
    if against := [str(outcome) for outcome in others if outcome.breaks and not outcome.mends]:
        yield f"The statement speaks against {', '.join(against)}, which would only bring differences."


def _tariff_file(adopted: _Outcome, own: Tariff, run: Run) -> str:
    name = own.name.removesuffix(_SUFFIX) + _SUFFIX
    return tariff_text(_adopting(adopted.readings, own), name, run.manifest.days, run.registry)
