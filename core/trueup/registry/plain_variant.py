"""A variant whose steps are in plain Python. They run only while settling, so less is known about them beforehand."""

import inspect
from typing import Final

import attrs

from trueup.errors import FormulaError
from trueup.registry.bound_variant import BoundVariant, FigureStep, StepDescription
from trueup.registry.fingerprint import things_mentioned
from trueup.registry.settlement import parameters_used, tables_used
from trueup.registry.steps import PlainStep

LINES_STEP: Final = "lines"


@attrs.frozen(slots=False)
class PlainVariant(BoundVariant):
    """Since its steps have no formulas to inspect, it is taken to read every table and parameter that it lists."""

    def __attrs_post_init__(self) -> None:
        name, steps = self.variant.name, self.variant.steps
        if LINES_STEP not in steps or not all(step.plain for step in steps.values()):
            raise FormulaError(f"variant {name} is in plain Python, so all its steps must be, and one be named lines")

    @property
    def parameters(self) -> list[str]:
        return [parameter.name for parameter in parameters_used(self.variant)]

    def figures(self) -> list[FigureStep]:
        settlement = self.variant.settlement
        shown = [step for step in self.variant.steps.values() if step.shown]
        return [FigureStep(f"{settlement.name}.{s.name}", s.label or s.name, "", settlement.per.name) for s in shown]

    def steps_in_use(self) -> set[str]:
        """Those that statements show, that an earlier variant has, or that some step's code mentions."""
        steps, parent = self.variant.steps, self.variant.parent
        in_use = {name for name, step in steps.items() if step.shown or (parent and name in parent.steps)}
        functions = [step.function for step in steps.values()]
        for function in functions:
            for thing in things_mentioned(function):
                if isinstance(thing, str):
                    in_use.add(thing)
                elif isinstance(thing, PlainStep):
                    in_use.add(thing.__name__)
                elif inspect.isfunction(thing) and thing.__module__ == function.__module__ and thing not in functions:
                    functions.append(thing)
        return in_use

    def describe_steps(self) -> list[StepDescription]:
        settlement, steps = self.variant.settlement.name, list(self.variant.steps.values())
        return [
            StepDescription(
                f"{settlement}.{s.name}",
                label=s.label,
                meaning=s.doc,
                formula=s.formula,
                reading=s.reading,
                source=s.source,
            )
            for s in reversed(steps)
        ]

    def columns_read(self) -> dict[str, list[str]]:
        return {table.name: [] for table in tables_used(self.variant)}
