"""Steps: the small named functions that a rule is made of."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeAlias, TypeVar, overload

import attrs

from trueup.formula.grains import Grain, Lookup
from trueup.formula.value import Operand
from trueup.registry.parameters import Parameter
from trueup.tables.table import Table

if TYPE_CHECKING:
    from trueup.engine.book import Book
    from trueup.registry.settlement import Settlement

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Operand])

Use: TypeAlias = "Table | Lookup | Parameter | Steps | Settlement"
"""What steps may name in their arguments, besides each other."""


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
    formula: str = ""
    shown: bool = False
    plain: bool = False

    @property
    def doc(self) -> str:
        return " ".join((inspect.getdoc(self.function) or "").split())

    @property
    def arguments(self) -> list[str]:
        return list(inspect.signature(self.function).parameters)


class PlainStep(Generic[P, R]):
    """A step in plain Python. Calling it runs the step of that name in the book's variant, once per argument."""

    def __init__(self, name: str, function: Callable[Concatenate[Book, P], R]) -> None:
        self.__name__, self.__doc__ = name, function.__doc__

    def __call__(self, book: Book, /, *args: P.args, **kwargs: P.kwargs) -> R:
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
    ) -> F | Callable[[F], F]:
        """Declare a step on whole columns. The one named `amount` gives the settlement's lines.

        `per` is its grain, which is otherwise the finest of what it uses. `label` is the name that analysts
        know. `reading` says what was chosen where the source is silent. `code` is the bill code of a step that
        bills list. `name` replaces the function's, so that one module can hold two wordings of a step.
        """

        def declare(function: F) -> F:
            self._add(Step(name or function.__name__, function, per, unit, label, reading, code))
            return function

        return declare(function) if function else declare

    def footnote(self, text: str) -> Callable[[F], F]:
        """Declare a condition that, if it holds in any settled period, puts a footnote on the statement."""

        def declare(function: F) -> F:
            self._add(Step(function.__name__, function, footnote=text))
            return function

        return declare

    def plain(
        self,
        *,
        unit: str = "",
        label: str = "",
        formula: str = "",
        reading: str = "",
        shown: bool = False,
        name: str = "",
    ) -> Callable[[Callable[Concatenate[Book, P], R]], PlainStep[P, R]]:
        """Declare a step in plain Python: a function of a `Book` and of hashable arguments, on exact fractions.

        `explain` prints `formula` with the values of the steps, columns and parameters that it names. A `shown`
        step is a dollar figure for the statement, of an argument named `line` or, for what all lines share, of a day.
        """

        def declare(function: Callable[Concatenate[Book, P], R]) -> PlainStep[P, R]:
            self._add(
                Step(
                    name or function.__name__,
                    function,
                    None,
                    unit,
                    label,
                    reading,
                    formula=formula,
                    shown=shown,
                    plain=True,
                )
            )
            return PlainStep(name or function.__name__, function)

        return declare

    def _add(self, step: Step) -> None:
        if step.name in self.own:
            raise ValueError(f"two steps are named {step.name}")
        self.own[step.name] = step
