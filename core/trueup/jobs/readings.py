"""`readings`: the dollars that rest on each other reading of a parameter, and which one a statement bears out."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Final

import attrs
import polars as pl

from trueup import notebook
from trueup.bills.pairing import DIFFERENCES
from trueup.delta.delta import Delta
from trueup.delta.unknown import known_in_all
from trueup.errors import InputError, Problem, counted
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.reconcile import Reconciliation, reconcile
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.registry import Registry
from trueup.runs.ledger import KEY, TOTAL, apart_from, in_eastern
from trueup.runs.run import Run, open_run, total_of
from trueup.scenarios.arguments import TariffName
from trueup.scenarios.other_readings import Reading, other_readings
from trueup.scenarios.outcome import Outcome
from trueup.scenarios.pipeline import Pipeline, open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.scenarios.stored_rules import tariff_again
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff
from trueup.tariffs.writing import tariff_text

_NAMES: Final = {"parameter": pl.String(), "value": pl.String()}
_TABLE: Final = pl.Schema({**_NAMES, "lines": pl.Int64(), "change": TOTAL, "mends": pl.Int64(), "breaks": pl.Int64()})
_BILLED_LINE: Final = ["operating_day", "hour_beginning", "period", "entity", "bill_code"]
_SUFFIX: Final = "-as-billed"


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
class _Trial:
    """What some readings do together. It has no `changes` if they leave lines out, and no counts without a bill."""

    readings: tuple[Reading, ...]
    changes: pl.DataFrame | None = None
    mends: int | None = None
    breaks: int | None = None
    notice: str = ""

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
    own, notices = tariff_again(opened.manifest.tariff, None, None, (), opened.registry), list[str]()
    check: Callable[[Run], Reconciliation] | None = None
    if statement is not None:
        options: dict[str, Any] = {
            "tolerance": tolerance,
            "layout": layout,
            "tariff": tariff,
            "start": start,
            "end": end,
        }
        check = functools.partial(reconcile, statement=statement, **options)
    elif layout or tariff or start or end or str(tolerance) != "0":
        cause = "--tolerance, --layout, --tariff, --from and --to say how to reconcile, so they need a statement"
        raise InputError(Problem(cause, "Give the statement after the run, or leave them out."))
    differences = _first_differences(check(opened), notices) if check else None
    offered = list(other_readings(opened.manifest, Rules(opened.registry, own)))
    with open_pipeline(opened.registry, None, progress, keep_going=True) as pipeline:
        pipeline.start_from(opened)
        scenario = attrs.evolve(Scenario.of(opened), store=pipeline.read([], None), tariff=own)
        judge = _Judge(opened, pipeline, scenario, check, differences, notices)
        trials = judge.trials([(reading,) for reading in offered])
        adopted = _adopted(trials, judge)
    pipeline.scratch.remove()
    notices += [f"The run has {counted(len(opened.gaps), 'gap')}, which no change includes"] if opened.gaps else []
    notices += [trial.notice for trial in trials if trial.notice]
    notices += [] if offered else ["None of this run's settlements has a parameter with another reading"]
    return Readings(
        run=opened,
        table=pl.DataFrame([_row(trial, opened) for trial in trials], schema=_TABLE, orient="row"),
        lines=_moved_lines(trials, opened),
        verdict=[] if judge.differences is None else list(_verdict(trials, adopted, judge.differences.height)),
        tariff_file=_tariff_file(adopted, own, opened) if adopted else "",
        notices=[
            each if isinstance(each, Notice) else Notice(NoticeKind.SCOPE, each) for each in dict.fromkeys(notices)
        ],
    )


def _first_differences(found: Reconciliation, notices: list[str]) -> pl.DataFrame:
    if not found.checked_anything:
        cause = "nothing in the statement can be checked against the run, so it cannot decide between readings"
        raise InputError(
            Problem(cause, "`trueup reconcile` lists the codes that each of them has."), notices=found.notices
        )
    notices += [notice for notice in found.notices if notice.kind is not NoticeKind.NEXT_STEP]
    return _differences(found)


@attrs.define
class _Judge:
    """Settles a run under some readings, and counts what they do to the `differences` from a statement."""

    _run: Run
    _pipeline: Pipeline
    _scenario: Scenario
    _reconcile: Callable[[Run], Reconciliation] | None
    differences: pl.DataFrame | None
    _notices: list[str]

    def trials(self, choices: Sequence[tuple[Reading, ...]]) -> list[_Trial]:
        if not choices:
            return []
        others = [attrs.evolve(self._scenario, tariff=_adopting(choice, self._scenario.tariff)) for choice in choices]
        own, *outcomes = self._pipeline.settle([self._scenario, *others])
        if count := Delta(self._run, own).lines.height:
            self._notices.append(
                f"The installed plugins no longer give {counted(count, 'line')} as this run has them, so each "
                "reading is measured from what they give now. `trueup resettle` shows the difference"
            )
            self.differences = self._differences_under(own)
        return [self._trial(choice, own, outcome) for choice, outcome in zip(choices, outcomes, strict=True)]

    def _trial(self, choice: tuple[Reading, ...], own: Outcome, outcome: Outcome) -> _Trial:
        trial, delta = _Trial(choice), Delta(own, outcome)
        if delta.only_before:
            notice = f"{trial} has no figures, as it opens gaps: the inputs cannot settle {delta.only_before[0]}"
            return attrs.evolve(trial, notice=notice)
        gained = "; ".join(delta.only_after)
        notice = gained and f"{trial} also settles what the run left out, which is not in its change: {gained}"
        trial = attrs.evolve(trial, changes=known_in_all([own, outcome])(delta.lines), notice=notice)
        if self.differences is None:
            return trial
        # A step with a bill code can differ without moving a line.
        differing = [span for number, span in outcome.spans.items() if number not in own.spans]
        may_differ = delta.lines.height or any(figure.code for span in differing for figure in span.bound.figures())
        after = self._differences_under(outcome) if may_differ else None
        mends, breaks = (0, 0) if after is None else _mends_and_breaks(self.differences, after)
        return attrs.evolve(trial, mends=mends, breaks=breaks)

    def _differences_under(self, outcome: Outcome) -> pl.DataFrame | None:
        return _differences(self._reconcile(self._pipeline.build(outcome))) if self._reconcile else None


def _adopting(choice: Sequence[Reading], tariff: Tariff) -> Tariff:
    for reading in choice:
        tariff = reading.applied_to(tariff)
    return tariff


def _differences(found: Reconciliation) -> pl.DataFrame:
    return found.lines.filter(pl.col("status").is_in(DIFFERENCES)).select(*_BILLED_LINE, "participant", "difference")


def _mends_and_breaks(before: pl.DataFrame, after: pl.DataFrame) -> tuple[int, int]:
    """If a statement names no participants, a line has one only while the run has the line, so it is then ignored."""
    both = pl.concat([before.with_columns(side=1), after.with_columns(side=-1)])
    participant = pl.when(pl.col("participant").null_count().over(_BILLED_LINE) == 0).then("participant")
    sides = both.with_columns(participant).group_by(*_BILLED_LINE, "participant").agg(pl.col("side").sum())["side"]
    return int(sides.clip(lower_bound=0).sum()), -int(sides.clip(upper_bound=0).sum())


def _adopted(trials: Sequence[_Trial], judge: _Judge) -> _Trial | None:
    """The reading that leaves the fewest differences, or all that help, if together they leave fewer still."""
    best: dict[str, _Trial] = {}
    for trial in sorted((trial for trial in trials if trial.gain > 0), key=lambda trial: -trial.gain):
        best.setdefault(trial.readings[0].parameter, trial)
    together = judge.trials([tuple(trial.readings[0] for trial in best.values())]) if len(best) > 1 else []
    return max([*best.values(), *together], key=lambda trial: trial.gain, default=None)


def _row(trial: _Trial, run: Run) -> tuple[object, ...]:
    (reading,), changes = trial.readings, trial.changes
    if changes is None:
        return reading.parameter, reading.value, None, None, None, None
    change = total_of(apart_from(run.manifest.aggregates, changes), "change")
    return reading.parameter, reading.value, changes.height, change, trial.mends, trial.breaks


def _moved_lines(trials: Sequence[_Trial], run: Run) -> pl.DataFrame:
    amounts = dict.fromkeys(("before", "after", "change"), TOTAL)
    schema = pl.Schema({**_NAMES, **run.scan().select(KEY).collect_schema(), **amounts})
    found = [pl.DataFrame(schema=schema)]
    for trial in trials:
        if trial.changes is not None:
            (reading,) = trial.readings
            named = trial.changes.with_columns(parameter=pl.lit(reading.parameter), value=pl.lit(reading.value))
            found.append(named.select(schema.names()))
    return in_eastern(pl.concat(found))


def _verdict(trials: Sequence[_Trial], adopted: _Trial | None, differences: int) -> Iterator[str]:
    if not differences:
        yield "The statement has no differences from the run, so there is nothing for another reading to mend."
    else:
        together = [adopted] if adopted and len(adopted.readings) > 1 else []
        for trial in (*sorted(trials, key=lambda trial: -trial.gain), *together):
            if trial.mends:
                share = f"{trial.mends:,} of the {counted(differences, 'difference')}"
                new = counted(trial.breaks, "new one") if trial.breaks else "no new one"
                yield f"{trial} makes {share} vanish, and brings {new}."
        if adopted is None:
            yield f"No single reading lessens the {counted(differences, 'difference')}: the cause may be in the inputs."
        elif left := differences - adopted.gain:
            yield f"Under {adopted}, {counted(left, 'difference')} would remain."
        else:
            yield f"Under {adopted}, the run agrees with all of the statement that can be checked."
    others = [trial for trial in trials if not adopted or trial.readings[0] not in adopted.readings]
    if against := [str(trial) for trial in others if trial.breaks and not trial.mends]:
        yield f"The statement speaks against {', '.join(against)}, which would only bring differences."


def _tariff_file(adopted: _Trial, own: Tariff, run: Run) -> str:
    name = own.name.removesuffix(_SUFFIX) + _SUFFIX
    return tariff_text(_adopting(adopted.readings, own), name, run.manifest.days, run.registry)
