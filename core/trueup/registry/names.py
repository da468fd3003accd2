"""Decides what each argument of a step means, and refuses a name that could mean two things."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import attrs

from trueup.errors import FormulaError, nearest
from trueup.formula.grains import Lookup
from trueup.registry.lines import Lines
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Settlement, Variant
from trueup.registry.steps import Alias, Steps, Use, argument_name
from trueup.schema.table import Table


@attrs.frozen
class StepOf:
    """The step `name` of a variant, or of some shared steps."""

    steps: Steps
    name: str


Meaning: TypeAlias = StepOf | Lookup | Parameter | Settlement | Lines | Steps
"""What an argument can name. It is a whole `Steps` only under an alias."""


def names_offered(uses: Iterable[Use]) -> dict[str, list[Meaning]]:
    """Every meaning of each name that a list of uses offers. Shared steps offer themselves, and all that they use."""
    offered: dict[str, list[Meaning]] = {}
    for use in uses:
        for name, meanings in _names_of(use).items():
            offered[name] = list(dict.fromkeys([*offered.get(name, []), *meanings]))
    return offered


def _names_of(use: Use) -> dict[str, list[Meaning]]:
    if isinstance(use, Steps):
        return names_offered(use.uses) | {name: [StepOf(use, name)] for name in use.steps}
    if isinstance(use, Table):
        return {use.name: [Lookup(use.name, use)]}
    if isinstance(use, Lookup | Parameter | Settlement | Lines):
        return {argument_name(use): [use]}
    if isinstance(use, Alias) and isinstance(use.target, Parameter | Settlement | Steps):
        return {argument_name(use): [use.target]}
    raise FormulaError(
        f"uses holds {use!r}, which is no table, lookup, Lines, parameter, settlement or Steps, nor an alias "
        "of the last three"
    )


class Names:
    """The names that the steps of one variant, or of one set of shared steps, may use as arguments."""

    def __init__(self, scope: Steps) -> None:
        self.scope = scope
        self.steps = scope.steps
        self.offered = names_offered(scope.uses)

    def meaning(self, name: str) -> Meaning:
        """What an argument names."""
        if name in self.steps:
            return _only(name, [StepOf(self.scope, name), *self._rivals_of_step(name)])
        return self.offered_meaning(name)

    def offered_meaning(self, name: str) -> Meaning:
        """What a name means in `uses`, whether or not a step has it too."""
        if name not in self.offered:
            raise FormulaError(f"unknown input {name}. {nearest(name, [*self.steps, *self.offered])}")
        return _only(name, self.offered[name])

    def restated(self) -> dict[Meaning, str]:
        """The shared steps and parameters that a revision replaces by a step of its own, each with that step's name."""
        found: dict[Meaning, str] = {}
        for scope in _lineage(self.scope):
            if isinstance(scope, Variant) and scope.parent:
                offered = names_offered(scope.uses)
                for name in sorted(scope.own.keys() - scope.parent.steps.keys()):
                    if meanings := [each for each in offered.get(name, []) if _restates(scope, name, each)]:
                        found[_only(name, meanings)] = name
        return found

    def _rivals_of_step(self, name: str) -> list[Meaning]:
        """What the author also listed under a step's name, along with that step or in a later revision.

        A step may hide what comes through shared steps or from an earlier variant, and what it takes as an argument.
        """
        first = [scope for scope in _lineage(self.scope) if name in scope.own][-1]
        if name in first.own[name].arguments:
            listed_before = len(first.uses)
        elif isinstance(first, Variant) and first.parent:
            listed_before = len(first.parent.uses)
        else:
            listed_before = 0
        direct = [use for use in self.scope.uses[listed_before:] if not isinstance(use, Steps)]
        return names_offered(direct).get(name, [])


def _restates(revision: Variant, name: str, meaning: Meaning) -> bool:
    """Whether a revision's new step takes the place of something that has its name.

    A parameter that only shared steps list is left alone by a helper step: the author may never have heard of it.
    """
    if not isinstance(meaning, Parameter):
        return isinstance(meaning, StepOf)
    readers = [step.name for step in revision.own.values() if name in step.arguments]
    is_helper = bool(readers) and name not in readers
    return not is_helper or meaning in revision.uses or Alias(name, meaning) in revision.uses


def _lineage(scope: Steps) -> Iterator[Steps]:
    """A scope, and then each variant that it revises, back to the first."""
    yield scope
    if isinstance(scope, Variant) and scope.parent:
        yield from _lineage(scope.parent)


def _only(name: str, meanings: list[Meaning]) -> Meaning:
    if len(meanings) == 1:
        return meanings[0]
    described = " or ".join(map(_describe, meanings))
    fix = f'Give one another name in uses: Alias("other_{name}", ...), or Lookup("other_{name}", ...) for a table'
    raise FormulaError(f"the argument {name} is ambiguous: it could be {described}. {fix}")


def _describe(meaning: Meaning) -> str:
    if isinstance(meaning, StepOf):
        kind = "step" if isinstance(meaning.steps, Variant) else "shared step"
        return f"the {kind} {meaning.name} (in {meaning.steps.steps[meaning.name].function.__module__})"
    if isinstance(meaning, Lookup):
        return f"a lookup on the table {meaning.table.name}"
    if isinstance(meaning, Lines):
        return "the sum of some settlements' lines"
    if isinstance(meaning, Steps):
        return "an alias of shared steps"
    return f"the {'parameter' if isinstance(meaning, Parameter) else 'settlement'} {meaning.name}"
