"""Finds the value of a parameter at which a settlement's total comes nearest a target."""

import itertools
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Final

import attrs
import polars as pl

from trueup.delta.lines import all_lines
from trueup.engine.plan import Request
from trueup.errors import InputError, Problem, quoted
from trueup.registry.parameters import Parameter, show_value
from trueup.registry.registry import Registry
from trueup.runs.ledger import apart_from
from trueup.scenarios.designs import SOLVE
from trueup.scenarios.pipeline import Pipeline
from trueup.scenarios.scenario import Scenario
from trueup.tariffs.tariff import parameter_named, read_value

PLACES: Final = 6
PARTS: Final = 4
"""Each round cuts the range into so many parts. Values that are settled together share most of their work."""


@attrs.frozen
class Solution:
    """At this `value` of the `parameter`, the `total` of the `settlement` is nearest the `target`."""

    parameter: str
    value: Decimal
    settlement: str
    total: Decimal
    target: Decimal

    def __str__(self) -> str:
        miss = "which is the target" if self.total == self.target else f"the nearest to {self.target:,}"
        return f"{self.parameter} = {show_value(self.value)} brings {self.settlement} to {self.total:,}, {miss}"


@attrs.frozen
class Search:
    """What is to be solved, checked before any input is read."""

    parameter: Parameter
    low: Decimal
    high: Decimal
    settlement: str
    target: Decimal

    @classmethod
    def of(
        cls,
        solve: tuple[str, object, object] | None,
        target: tuple[str, object] | None,
        request: Request,
        registry: Registry,
    ) -> "Search":
        if not solve or not target:
            fix = "Give both, as in --solve virtual.budget_rate=0..1 --target virtual_budget_charge=-5000."
            raise InputError(Problem("--solve and --target need each other", fix))
        parameter, settlement = parameter_named(solve[0], registry, SOLVE), registry.settlement(target[0]).name
        if parameter.is_flag or parameter.choices or parameter.lists_settlements:
            raise InputError(Problem(f"{parameter.name} is not a number", "Try its values with --vary.", SOLVE))
        if request.only and settlement not in request.only:
            raise InputError(Problem(f"--only leaves out {settlement}", "Add it to --only.", "--target"))
        low, high = sorted(Decimal(str(read_value(parameter, bound, SOLVE))) for bound in solve[1:])
        return cls(parameter, low, high, settlement, _dollars(target[1]))

    def solution(self, pipeline: Pipeline, scenario: Scenario) -> Solution:
        """Narrow the range to where the total crosses the target. Of the values that do as well, take the roundest."""
        step = Decimal(1).scaleb(0 if self.parameter.whole else -PLACES)
        totals: dict[Decimal, Decimal] = {}

        def settle(values: Iterable[Decimal]) -> None:
            if new := sorted(set(values) - totals.keys()):
                totals.update(zip(new, self._totals(pipeline, scenario, new), strict=True))

        def straddles(ends: tuple[Decimal, Decimal]) -> bool:
            return min(map(totals.__getitem__, ends)) <= self.target <= max(map(totals.__getitem__, ends))

        low, high = self.low.quantize(step, ROUND_CEILING), self.high.quantize(step, ROUND_FLOOR)
        if low > high:
            raise InputError(Problem(f"no value of {PLACES} decimals lies between the bounds", "Widen them.", SOLVE))
        settle([low, high])
        if not straddles((low, high)):
            raise self._out_of_reach(totals[low], totals[high])
        while high - low > step and self.target not in totals.values():
            points = sorted({(low + (high - low) * part / PARTS).quantize(step) for part in range(PARTS + 1)})
            settle(points)
            low, high = next(filter(straddles, itertools.pairwise(points)))
        best = min(totals, key=lambda value: abs(totals[value] - self.target))
        rounder = (best.quantize(Decimal(1).scaleb(-places)) for places in range(PLACES))
        settle(value for value in rounder if self.low <= value <= self.high)
        best = min(
            totals,
            key=lambda value: (abs(totals[value] - self.target), len(f"{value.normalize():f}".partition(".")[2])),
        )
        return Solution(
            self.parameter.name, Decimal(f"{best.normalize() + 0:f}"), self.settlement, totals[best], self.target
        )

    def _totals(self, pipeline: Pipeline, scenario: Scenario, values: Sequence[Decimal]) -> list[Decimal]:
        request = attrs.evolve(scenario.request, only=(self.settlement,))
        tariffs = (scenario.tariff.with_values({self.parameter.name: v}, pipeline.registry, SOLVE) for v in values)
        outcomes, totals = pipeline.settle([Scenario(scenario.store, tariff, request) for tariff in tariffs]), []
        for outcome in outcomes:
            sums = pl.concat(lines.group_by("participant").agg(pl.col("amount").sum()) for lines in all_lines(outcome))
            totals.append(sum(apart_from(outcome.manifest.aggregates, sums)["amount"], Decimal("0.00")))
        outcomes[0].execution.discard()
        return totals

    def _out_of_reach(self, at_low: Decimal, at_high: Decimal) -> InputError:
        name, ends = (
            self.parameter.name,
            f"{at_low:,} at {show_value(self.low)} and {at_high:,} at {show_value(self.high)}",
        )
        cause = f"{self.settlement} totals {ends} for {name}, and the target of {self.target:,} is not between them"
        fix = "Widen the bounds, or change the target."
        if at_low == at_high:
            fix = "Check that this settlement depends on this parameter. If it does, widen the bounds."
        elif min(at_low, at_high) <= -self.target <= max(at_low, at_high):
            fix = f"Payments are positive and charges negative: perhaps you mean {-self.target}."
        return InputError(Problem(cause, fix, SOLVE))


def _dollars(given: object) -> Decimal:
    text = str(given).strip().replace("$", "")
    if not re.fullmatch(r"[-+]?(\d{1,3}(,\d{3})+|\d{1,15})(\.\d{1,6})?", text):
        raise InputError(Problem(f"{quoted(given)} is not an amount of dollars", "Write it like -1250.50.", "--target"))
    return Decimal(text.replace(",", ""))
