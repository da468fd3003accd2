"""The parts of an explanation, as data. Reports turn them into text, JSON or HTML."""

from __future__ import annotations

import attrs

from trueup.registry.parameters import Parameter, show_value
from trueup.store.store import InputSource
from trueup.tariffs.tariff import Setting


@attrs.frozen
class InputCell:
    """A value that was read. `file` is empty where the table has no such row.

    `header` is the file's own name for the column, where a layout gave it.
    """

    table: str
    column: str
    value: str
    file: str
    line: int | None
    header: str = ""

    @classmethod
    def at(cls, table: str, column: str, value: str, source: InputSource, line: int) -> InputCell:
        return cls(table, column, value, file=source.name, line=line, header=source.headers.get(column, ""))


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
    """The terms of a sum. `omitted` counts those that are not listed."""

    columns: list[str]
    rows: list[list[str]]
    omitted: int = 0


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
class ExplainedLine:
    """One line. `amount` is what the steps give now, and `stored` what the ledger holds; None is missing."""

    period: str
    hour: int | None
    amount: str | None
    stored: str | None = None
    why: list[str] = attrs.Factory(list)
    """Why it is zero, or missing."""
    steps: list[ExplainedStep] = attrs.Factory(list)
