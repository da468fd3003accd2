"""Test cases that an analyst can write without Python: a folder with `inputs/` and a `case.toml`."""

import datetime as dt
import os
import textwrap
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import attrs
import polars as pl
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, override

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import InputError, Problem
from trueup.jobs.settle import settle
from trueup.registry.registry import Registry
from trueup.reports.text import as_texts
from trueup.runs.run import Run, total_of
from trueup.tariffs.converter import converter, faults_in
from trueup.text_files import decode, parse_toml


@attrs.frozen(kw_only=True)
class _ExpectedLine:
    settlement: str
    entity: str
    amount: Any
    participant: str | None = None
    day: dt.date | None = None
    variant: str | None = None


@attrs.frozen(kw_only=True)
class _ExpectedStep:
    name: str
    entity: str
    period_start: Any
    value: Any


@attrs.frozen(kw_only=True)
class _CaseFile:
    about: str = ""
    only: list[str] = attrs.Factory(list)
    tariff: str = DEFAULT_TARIFF
    from_: dt.date | None = None
    to: dt.date | None = None
    parameters: dict[str, Any] = attrs.Factory(dict)
    complete: list[str] = attrs.Factory(list)
    whole_market: bool = False
    lines: list[_ExpectedLine] = attrs.Factory(list)
    steps: list[_ExpectedStep] = attrs.Factory(list)


converter.register_structure_hook(
    _CaseFile, make_dict_structure_fn(_CaseFile, converter, from_=override(rename="from"))
)


@attrs.frozen
class Case:
    """A folder that holds `inputs/` and says in `case.toml`, or in `ledger.csv`, what settling them must give."""

    folder: Path = attrs.field(converter=Path)

    @property
    def name(self) -> str:
        """The folder's name."""
        return self.folder.name

    def options(self) -> dict[str, Any]:
        """The case's arguments for `trueup.settle`."""
        file = self._file()
        tariff = self.folder / file.tariff if file.tariff.endswith(".toml") else file.tariff
        as_given = {name: getattr(file, name) for name in ("only", "parameters", "complete", "whole_market")}
        return {**as_given, "tariff": tariff, "start": file.from_, "end": file.to}

    def check(self, registry: Registry | None = None) -> Run:
        """Settle the case, and raise `AssertionError` with everything that is not as it says."""
        __tracebackhide__ = True
        run = settle(self.folder / "inputs", registry=registry, **self.options())
        if faults := list(self._faults(run)):
            raise AssertionError("\n".join([f"case {self.name}: {self._file().about}", *faults]))
        return run

    def _file(self) -> _CaseFile:
        path = self.folder / "case.toml"
        try:
            return converter.structure(parse_toml(decode(path.read_bytes())), _CaseFile)
        except (OSError, ValueError) as error:
            raise InputError(Problem(f"cannot be read: {error}", "Correct the file.", str(path))) from None
        except BaseValidationError as error:
            raise InputError(*(Problem(cause, "Correct the file.", str(path)) for cause in faults_in(error))) from None

    def _faults(self, run: Run) -> Iterator[str]:
        file, ledger = self._file(), self.folder / "ledger.csv"
        if not (file.lines or file.steps or ledger.exists()):
            yield "it expects nothing: give [[lines]], [[steps]] or a ledger.csv"
        for line in file.lines:
            yield from _line_faults(run, line)
        values = {name: as_texts(run.step(name)) for name in {step.name for step in file.steps}}
        for step in file.steps:
            start = step.period_start.isoformat() if isinstance(step.period_start, dt.date) else step.period_start
            found = values[step.name].filter(entity=step.entity, period_start=start)["value"].to_list()
            if [_comparable(value) for value in found] != [_comparable(step.value)]:
                yield f"{step.name} of {step.entity} at {start} is {', '.join(found) or 'missing'}, not {step.value}"
        if ledger.exists():
            expected = pl.read_csv(ledger, infer_schema=False)
            ours, theirs = set(as_texts(run.ledger).select(expected.columns).rows()), set(expected.rows())
            for word, rows in (("missing", theirs - ours), ("unexpected", ours - theirs)):
                yield from sorted(f"{word} line {','.join(cell or '' for cell in row)}" for row in rows)[:10]


def _line_faults(run: Run, line: _ExpectedLine) -> Iterator[str]:
    only, settled = run.manifest.request.only, {span.settlement for span in run.manifest.spans}
    is_left_out = only and line.settlement not in only and line.settlement in run.registry.settlements
    if line.settlement not in settled and not is_left_out and not Decimal(line.amount):
        reasons = [entry for entry in run.unsettled if entry.settlement == line.settlement]
        if not any(entry.reason == "did not exist" for entry in reasons):
            yield f"{line.settlement} was not settled, which is not zero: {'; '.join(r.detail for r in reasons)}"
    wanted = {
        "settlement": line.settlement,
        "entity": line.entity,
        "participant": line.participant,
        "operating_day": line.day,
        "variant": line.variant,
    }
    sought = {name: value for name, value in wanted.items() if value is not None}
    amount = total_of(run.ledger.filter(**sought))
    if amount != Decimal(line.amount):
        yield f"{', '.join(map(str, sought.values()))} comes to {amount}, not {line.amount}"


def _comparable(value: object) -> Fraction | str:
    try:
        return Fraction(str(value))
    except ValueError:
        return str(value).lower()


def load_cases(folder: str | os.PathLike[str]) -> list[Case]:
    """Every case in or under a folder. It is an error if there is none."""
    cases = [Case(file.parent) for file in sorted(Path(folder).rglob("case.toml"))]
    if not cases:
        raise InputError(Problem("holds no case", "Give each case a folder with a case.toml.", str(folder)))
    return cases


def each_case(folder: str | os.PathLike[str]) -> Any:
    """A pytest decorator that runs a test once for each case in a folder, as its argument `case`."""
    import pytest

    return pytest.mark.parametrize("case", load_cases(folder), ids=lambda case: case.name)


def table(text: str) -> pl.DataFrame:
    """CSV written inside a test, as a frame for `trueup.settle`. It may be indented, and have spaces after commas."""
    return pl.read_csv(textwrap.dedent(text).strip().encode(), infer_schema=False)
