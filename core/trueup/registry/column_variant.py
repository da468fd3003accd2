"""A variant on columns once its steps are bound: the graph of nodes that settles, explains and documents it."""

import functools
import re
from collections.abc import Mapping, Sequence

import attrs

from trueup.errors import FormulaError, nearest
from trueup.formula.grains import DAY, HOUR, INTERVAL, MONTH, PERIODS, Binding, Grain
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, Given, ParameterByDay, RowNode
from trueup.formula.market_totals import LinesTotal, MarketNode
from trueup.formula.operators import ParameterValue, Round, StepNode
from trueup.formula.reach import period_seen
from trueup.formula.render import formula_of
from trueup.formula.time_moves import Broadcast
from trueup.formula.trace import in_order, live_nodes
from trueup.registry.bound_variant import BoundVariant, FigureStep, StepDescription
from trueup.registry.descriptions import BoundSummary, bound_summary
from trueup.registry.settlement import AMOUNT, Variant


@attrs.frozen(slots=False)
class ColumnVariant(BoundVariant):
    """A variant's graph under one day's rules. Making one that cannot be right raises `FormulaError`.

    `online` is the entity's condition for having intervals in an hour.
    """

    online: Node | None
    details: Mapping[str, Node] = attrs.Factory(dict)
    own_summary: BoundSummary | None = None

    def __attrs_post_init__(self) -> None:
        self._check_amount()
        self._check_figures()
        settlement = self.variant.settlement
        if not settlement.entity.clock and any(node.grain.within(INTERVAL) for node in in_order(*self.outputs)):
            raise FormulaError(f"{settlement.name} has steps per interval, but its entity has no clock")
        groups = {name for node in self._every_node if isinstance(node, MarketNode) for name in node.by}
        for name in sorted(groups - (known := settlement.entity.attributes)):
            raise FormulaError(
                f"it adds up by {name}, which a {settlement.entity.name} has not. {nearest(name, known)}"
            )

    @functools.cached_property
    def root(self) -> Node:
        """The lines, rounded to the cent."""
        amount, per = self.steps[AMOUNT], self.variant.settlement.per
        return Round(amount if amount.grain == per else Broadcast(amount, per), 2)

    @functools.cached_property
    def coded(self) -> Mapping[str, StepNode]:
        """The steps that have bill codes, by code."""
        return {step.code: self.steps[name] for name, step in self.variant.steps.items() if step.code}

    @functools.cached_property
    def footnotes(self) -> Sequence[tuple[str, StepNode]]:
        """Each footnote's text, with its condition."""
        return [(step.footnote, self.steps[name]) for name, step in self.variant.steps.items() if step.footnote]

    @functools.cached_property
    def notices(self) -> Sequence[tuple[str, StepNode]]:
        """Each notice's text, with its condition."""
        return [(step.notice, self.steps[name]) for name, step in self.variant.steps.items() if step.notice]

    @functools.cached_property
    def outputs(self) -> list[Node]:
        """All that a run keeps: the lines and their details, the coded steps, and the conditions of remarks."""
        conditions = (condition for _, condition in (*self.footnotes, *self.notices))
        return [self.root, *self.details.values(), *self.coded.values(), *conditions]

    @functools.cached_property
    def summary(self) -> BoundSummary:
        return self.own_summary or bound_summary(None, self.root)

    @property
    def described(self) -> list[Node]:
        """What is computed on the lines' own periods, beside their amounts."""
        return [*self.details.values(), *(self.own_summary.nodes if self.own_summary else ())]

    @functools.cached_property
    def _every_node(self) -> list[Node]:
        return in_order(self.root, *self.steps.values(), *self.described)

    @functools.cached_property
    def market_period(self) -> Grain | None:
        """The period around a row in which its steps need other entities, as `period_seen` gives it; None if never."""
        if not any(isinstance(node, MarketNode) for node in self._every_node):
            return None
        return period_seen(self._every_node, lambda node: isinstance(node, MarketNode))

    @functools.cached_property
    def market_nodes(self) -> list[MarketNode]:
        """What a run needs of other entities, under this day's switches."""
        return (
            [node for node in live_nodes(*self.outputs) if isinstance(node, MarketNode)] if self.market_period else []
        )

    @property
    def lines_read(self) -> list[str]:
        """The settlements whose lines a run needs, under this day's switches."""
        return sorted({name for node in self.market_nodes if isinstance(node, LinesTotal) for name in node.settlements})

    @functools.cached_property
    def nodes(self) -> list[Node]:
        """Every node that the lines are computed from."""
        return in_order(self.root)

    @functools.cached_property
    def all_nodes(self) -> list[Node]:
        """Every node that anything in a run depends on."""
        if self.online:
            return in_order(*self.outputs, self.online)
        return in_order(*self.outputs)

    @property
    def parameters(self) -> list[str]:
        """The parameters that anything in a run depends on."""
        return sorted({node.name for node in self.all_nodes if isinstance(node, ParameterValue | ParameterByDay)})

    @property
    def bindings(self) -> list[Binding]:
        """The lookups that the lines read."""
        return list(dict.fromkeys(node.binding for node in self.nodes if isinstance(node, RowNode)))

    @functools.cached_property
    def builds_on(self) -> list[Variant]:
        """The variants of other settlements whose steps it reads, however indirectly."""
        owners = dict.fromkeys(node.info.owner for node in self.all_nodes if isinstance(node, StepNode))
        variants = [owner for owner in owners if isinstance(owner, Variant)]
        return [variant for variant in variants if variant.settlement is not self.variant.settlement]

    def figures(self) -> list[FigureStep]:
        return [FigureStep(step.info.name, step.info.label, code, step.grain.name) for code, step in self.coded.items()]

    def steps_in_use(self) -> set[str]:
        return {name for name, step in self.steps.items() if step in self.all_nodes}

    def describe_steps(self) -> list[StepDescription]:
        steps = [node for node in reversed(in_order(self.root, right_to_left=True)) if isinstance(node, StepNode)]
        return [
            StepDescription(
                name=step.info.name,
                label=step.info.label,
                meaning=step.info.doc,
                formula=formula_of(step),
                reading=step.info.reading,
                per=step.grain.name,
                source=step.info.source,
            )
            for step in steps
        ]

    def columns_read(self) -> dict[str, list[str]]:
        """Numbered columns, such as `mw_1` and `mw_2`, are given as `mw_n`."""
        found: dict[str, list[str]] = {}
        for node in self.nodes:
            if isinstance(node, Cell | Given):
                found.setdefault(node.binding.table.name, []).append(re.sub(r"_\d+$", "_n", node.column.name))
        return found

    def _check_amount(self) -> None:
        amount, per = self.steps[AMOUNT], self.variant.settlement.per
        found = f"{amount.info.name} is a {amount.kind.value} per {amount.grain.name}"
        if amount.kind is not ValueType.NUMBER or not per.within(amount.grain):
            raise FormulaError(f"{found}, but a line is a number per {per.name}. Add it up with total()")
        grain, definer = amount.grain, amount.info.owner
        inner = amount.args[0]
        if isinstance(inner, Broadcast) and isinstance(definer, Variant) and definer.own[AMOUNT].per is None:
            grain = inner.args[0].grain  # only the grain that it inherited makes it finer
        if grain in PERIODS and grain != per:
            raise FormulaError(
                f"{amount.info.name} is a number per {grain.name}, which would be billed in full in each {per.name}. "
                f"Settle per {grain.name.upper()}, or if that is meant, declare the step with per={per.name.upper()}"
            )

    def _check_figures(self) -> None:
        for code, step in self.coded.items():
            if step.kind is not ValueType.NUMBER or step.grain not in (HOUR, DAY, MONTH):
                raise FormulaError(
                    f"{step.info.name} has the bill code {code}, so it must be a number per hour, day or month"
                )
        for _, step in self.notices:
            if step.kind is not ValueType.FLAG or step.grain not in (HOUR, DAY):
                raise FormulaError(f"the notice {step.info.name} must give a condition per hour or day")
        for _, step in self.footnotes:
            if step.kind is not ValueType.FLAG:
                raise FormulaError(f"the footnote {step.info.name} must give a condition, not a {step.kind.value}")
