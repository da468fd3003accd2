"""What can be said about a variant once its steps are bound, whichever kind of steps it has."""

import abc
from collections.abc import Mapping, Sequence

import attrs

from trueup.formula.graph import Node
from trueup.formula.operators import StepNode
from trueup.registry.settlement import Variant


@attrs.frozen
class FigureStep:
    """A step whose values a run stores beside the ledger: one with a bill `code`, or one that statements show."""

    name: str
    label: str
    code: str
    per: str


@attrs.frozen
class StepDescription:
    """A step as a reference page gives it. `per` is the name of its grain, where that is known."""

    name: str
    label: str
    meaning: str
    formula: str
    reading: str
    per: str = ""
    source: str = ""


@attrs.frozen(slots=False)
class BoundVariant(abc.ABC):
    """A variant that is ready to run: a `ColumnVariant` or a `PlainVariant`. `Binder.compile` makes one.

    `steps` has the node of each step by its short name. Steps in plain Python have no nodes.
    """

    variant: Variant
    steps: Mapping[str, StepNode]

    @property
    def outputs(self) -> Sequence[Node]:
        """The nodes whose values a run keeps, with the one for the lines first."""
        return ()

    @property
    def builds_on(self) -> Sequence[Variant]:
        """The variants of other settlements whose steps it reads, however indirectly."""
        return ()

    @property
    @abc.abstractmethod
    def parameters(self) -> list[str]:
        """The names of the parameters that a run depends on."""

    @abc.abstractmethod
    def figures(self) -> list[FigureStep]:
        """The steps that a run stores beside the ledger."""

    @abc.abstractmethod
    def steps_in_use(self) -> set[str]:
        """The short names of the steps that can affect a run."""

    @abc.abstractmethod
    def describe_steps(self) -> list[StepDescription]:
        """The steps, from the line down."""

    @abc.abstractmethod
    def columns_read(self) -> dict[str, list[str]]:
        """The tables that it reads, each with the columns that are known to be read."""
