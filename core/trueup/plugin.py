"""All that the author of a settlement, a table or a reader needs. `docs/plugins.md` shows how it fits together."""

from trueup.engine.plain.book import Book
from trueup.engine.plain.calls import Line, MissingError, NotSettledError, Record, SettledLine
from trueup.errors import InputError, Problem
from trueup.formula.allocation import allocate
from trueup.formula.calendar_fields import hour_of_day, is_holiday, is_on_peak, month_of_year, weekday, year
from trueup.formula.functions import (
    SECOND,
    Curve,
    Window,
    any_of,
    at,
    cents,
    clock_end,
    count,
    end_of,
    first_of,
    greatest,
    hours_in,
    is_complete,
    least,
    maximum,
    mean,
    minimum,
    nearby,
    not_settled,
    priced,
    require,
    round_to,
    run_end,
    start_of,
    total,
    where,
)
from trueup.formula.grains import DAY, HOUR, INTERVAL, MONTH, Absent, Lookup
from trueup.formula.market_totals import market_total
from trueup.formula.scans import ACTIVITY, running_total, scan
from trueup.formula.value import Row, Value
from trueup.formula.words import words
from trueup.ingest.readers.batch import Batch
from trueup.ingest.readers.preamble import Preamble
from trueup.ingest.readers.reader import Reader
from trueup.ingest.readers.review import Review
from trueup.registry.binder import Other
from trueup.registry.column_step import ColumnStep, on_columns
from trueup.registry.dated import Days
from trueup.registry.descriptions import Details, Summary
from trueup.registry.hooks import API_VERSION, Plugin, hookimpl
from trueup.registry.lines import Lines
from trueup.registry.not_covered import NotCovered
from trueup.registry.parameters import Dated, Parameter
from trueup.registry.registry import Registry
from trueup.registry.settlement import Entity, Settlement, TableOrStandIn, Variant
from trueup.registry.steps import Alias, Steps
from trueup.schema import calendar, checks, columns
from trueup.schema.table import OwnerCode, Regrid, Table
from trueup.tariffs.file_format import read_values

__all__ = [
    "ACTIVITY",
    "API_VERSION",
    "DAY",
    "HOUR",
    "INTERVAL",
    "MONTH",
    "SECOND",
    "Absent",
    "Alias",
    "Batch",
    "Book",
    "ColumnStep",
    "Curve",
    "Dated",
    "Days",
    "Details",
    "Entity",
    "InputError",
    "Line",
    "Lines",
    "Lookup",
    "MissingError",
    "NotCovered",
    "NotSettledError",
    "Other",
    "OwnerCode",
    "Parameter",
    "Plugin",
    "Preamble",
    "Problem",
    "Reader",
    "Record",
    "Registry",
    "Regrid",
    "Review",
    "Row",
    "SettledLine",
    "Settlement",
    "Steps",
    "Summary",
    "Table",
    "TableOrStandIn",
    "Value",
    "Variant",
    "Window",
    "allocate",
    "any_of",
    "at",
    "calendar",
    "cents",
    "checks",
    "clock_end",
    "columns",
    "count",
    "end_of",
    "first_of",
    "greatest",
    "hookimpl",
    "hour_of_day",
    "hours_in",
    "is_complete",
    "is_holiday",
    "is_on_peak",
    "least",
    "market_total",
    "maximum",
    "mean",
    "minimum",
    "month_of_year",
    "nearby",
    "not_settled",
    "on_columns",
    "priced",
    "read_values",
    "require",
    "round_to",
    "run_end",
    "running_total",
    "scan",
    "start_of",
    "total",
    "weekday",
    "where",
    "words",
    "year",
]
