"""Steps: the small named functions that a rule is made of."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeAlias, TypeVar, overload

import attrs

from trueup.formula.grains import Grain, Lookup
from trueup.formula.value import Operand
from trueup.registry.descriptions import DETAILS_STEP, SUMMARY_STEP, Details, Summary
from trueup.registry.lines import Lines
from trueup.registry.parameters import Parameter
from trueup.schema.table import Table


class OtherSettlement(Protocol):
    """A `Settlement`, as far as steps need to know it."""

    @property
    def name(self) -> str: ...
    @property
    def per(self) -> Grain: ...


class StepRunner(Protocol):
    """A `Book`, as far as a step in plain Python needs it to call another."""

    def call(self, name: str, args: tuple[Hashable, ...]) -> Any: ...


B = TypeVar("B", bound=StepRunner)
P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Operand])
D = TypeVar("D", bound=Callable[..., Details])
S = TypeVar("S", bound=Callable[..., Summary])

Use: TypeAlias = "Table | Lookup | Parameter | Steps | OtherSettlement | Lines | Alias"
"""What steps may name in their arguments, besides each other."""


@attrs.frozen
class Alias:
    """In `uses`, offers a parameter or a settlement under `name`, so that two with one short name can both be used.

    Shared `Steps` under an alias are read as its attributes. A table gets another name from a `Lookup`.
    """

    name: str
    target: Parameter | OtherSettlement | Steps


@attrs.frozen(eq=False)
class Step:
    """A step, and what is said about it."""

    name: str
    function: Callable[..., Any]
    per: Grain | None = None
    unit: str = ""
    label: str = ""
    reading: str = ""
    code: str = ""
    footnote: str = ""
    notice: str = ""
    formula: str = ""
    shown: bool = False
    plain: bool = False
    source: str = ""

    @property
    def package(self) -> str:
        """The top-level package or module in which its function was written."""
        return (self.function.__module__ or "").partition(".")[0]

    @property
    def doc(self) -> str:
        return " ".join((inspect.getdoc(self.function) or "").split())

    @property
    def arguments(self) -> list[str]:
        return list(inspect.signature(self.function).parameters)


class PlainStep(Generic[B, P, R]):
    """A step in plain Python. Calling it runs the step of that name in the book's variant, once per argument."""

    def __init__(self, name: str, function: Callable[Concatenate[B, P], R]) -> None:
        self.__name__, self.__doc__ = name, function.__doc__

    def __call__(self, book: B, /, *args: P.args, **kwargs: P.kwargs) -> R:
        if kwargs:
            raise TypeError(f"call the step {self.__name__} with positional arguments")
        hashable: tuple[Hashable, ...] = args
        result: R = book.call(self.__name__, hashable)
        return result


class Steps:
    """Steps that may use each other and whatever is in `uses`, by naming them in their arguments.

    On its own, it holds determinants that several settlements share.
    """

    def __init__(self, *, uses: Iterable[Use] = ()) -> None:
        self.uses = tuple(uses)
        self.own: dict[str, Step] = {}
        self.own_descriptions: dict[str, Step] = {}
        self.is_published = False

    @property
    def steps(self) -> Mapping[str, Step]:
        """Every step, by name."""
        return self.own

    @overload
    def step(self, function: F, /) -> F: ...
    @overload
    def step(
        self,
        /,
        *,
        per: Grain | None = ...,
        unit: str = ...,
        label: str = ...,
        reading: str = ...,
        code: str = ...,
        name: str = ...,
        source: str = ...,
    ) -> Callable[[F], F]: ...
    def step(
        self,
        function: F | None = None,
        /,
        *,
        per: Grain | None = None,
        unit: str = "",
        label: str = "",
        reading: str = "",
        code: str = "",
        name: str = "",
        source: str = "",
    ) -> F | Callable[[F], F]:
        """Declare a step on whole columns. The one named `amount` gives the settlement's lines.

        `per` is its grain, which is otherwise the finest of what it uses. `label` is the name that analysts
        know. `reading` says what was chosen where the source is silent. `code` is the bill code of a step that
        bills list. `name` replaces the function's, so that one module can hold two wordings of a step. `source`
        is the slide or the section that defines this step, where the variant's source is not precise enough.
        """

        def declare(function: F) -> F:
            step = Step(name or function.__name__, function, per=per, unit=unit, label=label, reading=reading)
            self._add(attrs.evolve(step, code=str(code), source=source))
            return function

        return declare(function) if function else declare

    def footnote(self, text: str) -> Callable[[F], F]:
        """Declare a condition that, if it holds in any settled period, puts a footnote on the statement."""

        def declare(function: F) -> F:
            self._add(Step(function.__name__, function, footnote=text))
            return function

        return declare

    def notice(self, text: str) -> Callable[[F], F]:
        """Declare a condition per hour or day. The user is told the text, with the days on which it holds."""

        def declare(function: F) -> F:
            self._add(Step(function.__name__, function, notice=text))
            return function

        return declare

    def details(self, function: D) -> D:
        """Declare a function that gives the lines' `Details`: their quantity, and their loss and congestion.

        It names what it needs as a step does. In a rule in plain Python, it takes a `Book` and a `Line`.
        """
        self._describe(Step(DETAILS_STEP, function))
        return function

    def summary(self, function: S) -> S:
        """Declare a function that gives the `Summary` with which an explanation opens. Its arguments are as for
        `details`. A revision that restates `amount` does not inherit it."""
        self._describe(Step(SUMMARY_STEP, function))
        return function

    def _describe(self, description: Step) -> None:
        if description.name in self.own_descriptions:
            raise ValueError(f"two functions give the {description.name.removesuffix('()')} of one rule")
        self.own_descriptions[description.name] = description

    def plain(
        self,
        *,
        unit: str = "",
        label: str = "",
        formula: str = "",
        reading: str = "",
        shown: bool = False,
        name: str = "",
        source: str = "",
    ) -> Callable[[Callable[Concatenate[B, P], R]], PlainStep[B, P, R]]:
        """Declare a step in plain Python: a function of a `Book` and of hashable arguments, on exact fractions.

        `explain` prints `formula` with the values of the steps, columns and parameters that it names. A `shown`
        step is a dollar figure for the statement, of an argument named `line` or, for what all lines share, of a day.
        """

        def declare(function: Callable[Concatenate[B, P], R]) -> PlainStep[B, P, R]:
            step = Step(name or function.__name__, function, unit=unit, label=label, reading=reading)
            self._add(attrs.evolve(step, formula=formula, shown=shown, plain=True, source=source))
            return PlainStep(step.name, function)

        return declare

    def include(self, *parts: Steps) -> None:
        """Take the steps of other `Steps` for its own, so that a long rule can be written in several modules."""
        for part in parts:
            self.uses += part.uses
            for step in part.steps.values():
                self._add(step)
            for description in part.own_descriptions.values():
                self._describe(description)

    def _add(self, step: Step) -> None:
        if step.name in self.own:
            raise ValueError(f"two steps are named {step.name}")
        if self.is_published and self._would_change_another_packages_rule(step):
            fix = "Make a variant of your own with revise(), and restate the step there"
            raise ValueError(f"the step {step.name} would change another plugin's rule for every user. {fix}")
        self.own[step.name] = step

    def _would_change_another_packages_rule(self, step: Step) -> bool:
        if step.package in {known.package for known in self.steps.values()}:
            return False
        return step.name in _names_in(self)


def _names_in(steps: Steps) -> set[str]:
    names = set(steps.steps)
    for use in steps.uses:
        names |= _names_in(use) if isinstance(use, Steps) else {argument_name(use)}
    return names


def argument_name(use: Table | Lookup | Parameter | OtherSettlement | Lines | Alias) -> str:
    """The name by which a step asks for something. A parameter goes by the part after its dot."""
    return use.name.rpartition(".")[2]


def publish(steps: Steps) -> None:
    """Mark steps, and the shared steps that they use, as part of a plugin. Other packages may then only add to them."""
    steps.is_published = True
    for use in steps.uses:
        target = use.target if isinstance(use, Alias) else use
        if isinstance(target, Steps):
            publish(target)
