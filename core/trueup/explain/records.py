"""The parts of an explanation, as data. Reports turn them into text, JSON or HTML."""

from __future__ import annotations

import attrs

from trueup.registry.parameters import Parameter, show_value
from trueup.store.store import InputSource
from trueup.tariffs.tariff import Setting


@attrs.frozen
class InputCell:
    """A value that was read. `file` is empty where the table has no such row.

    `header` is the file's own name for the column, where a layout gave it. `is_default` says that the file does not
    hold the value: the column is absent or the cell blank, and the table's default stands in.
    """

    table: str
    column: str
    value: str
    file: str
    line: int | None
    header: str = ""
    is_default: bool = False

    @classmethod
    def at(cls, table: str, column: str, value: str, source: InputSource, line: int, *, is_default: bool) -> InputCell:
        return cls(table, column, value, source.name, line, source.headers.get(column, ""), is_default)


@attrs.frozen
class ParameterUse:
    name: str
    value: str
    unit: str
    source: str
    basis: str

    @classmethod
    def of(cls, parameter: Parameter, setting: Setting | None) -> ParameterUse:
        if setting is None:
            return cls(parameter.name, show_value(None), parameter.unit, "", "")
        return cls(parameter.name, show_value(setting.value), parameter.unit, setting.source, setting.basis)


@attrs.frozen
class Breakdown:
    """The terms of a sum. `omitted` counts those that are not listed.

    `opens_a_term` says that one term is explained further down, and that another time would open another.
    """

    columns: list[str]
    rows: list[list[str]]
    omitted: int = 0
    opens_a_term: bool = False


@attrs.define
class ExplainedStep:
    """One step in one period. `worked` is `formula` with the numbers put in; `because` says which branches it took."""

    name: str
    label: str
    period: str
    value: str
    unit: str = ""
    meaning: str = ""
    formula: str = ""
    worked: str = ""
    before_rounding: list[str] = attrs.Factory(list)
    because: list[str] = attrs.Factory(list)
    reading: str = ""
    inputs: list[InputCell] = attrs.Factory(list)
    parameters: list[ParameterUse] = attrs.Factory(list)
    breakdowns: list[Breakdown] = attrs.Factory(list)
    source: str = ""


@attrs.define
class OutlineStep:
    """A step as the short form has it: only the branch that was taken, and only the terms that are not zero.

    `parent` is the index in the outline of the step that uses it, and `position` orders the steps of one parent.
    `place` is its period, where that is not its parent's. `alias` names a step whose value it only passes on.
    `conditions` are the tests that let it count, or not. `has_sum` says that one term stands for a sum over time.
    """

    name: str
    value: str
    unit: str = ""
    label: str = ""
    place: str = ""
    alias: str = ""
    formula: str = ""
    worked: str = ""
    source: str = ""
    notes: list[str] = attrs.Factory(list)
    conditions: list[str] = attrs.Factory(list)
    readings: dict[str, str] = attrs.Factory(dict)
    inputs: list[InputCell] = attrs.Factory(list)
    parameters: list[ParameterUse] = attrs.Factory(list)
    lines_read: list[str] = attrs.Factory(list)
    zero_terms: int = 0
    has_sum: bool = False
    parent: int | None = None
    position: int = 0


@attrs.define
class ExplainedLine:
    """One line. `amount` is what the steps give now, and `stored` what the ledger holds; None is missing."""

    period: str
    hour: int | None
    amount: str | None
    stored: str | None = None
    why: list[str] = attrs.Factory(list)
    """Why it is zero, or missing."""
    steps: list[ExplainedStep] = attrs.Factory(list)
    outline: list[OutlineStep] = attrs.field(factory=list, repr=False)
    """What the short form is chosen from, the most important first. Only the largest of a day's lines has it."""
