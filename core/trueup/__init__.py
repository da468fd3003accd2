"""An exact settlement engine. Everything public is named here, in `trueup.testing` or in `trueup.console`.

Names are imported on first use, so that `trueup --help` does not load Polars.
"""

import importlib

TYPE_CHECKING = False  # importing `typing` would slow every command's start

if TYPE_CHECKING:
    from trueup.engine.plain.book import Book, Line, MissingError, NotSettledError, Record
    from trueup.errors import InputError, PluginError, Problem, RunError, TariffError, TrueupError
    from trueup.explain.explanation import Explanation
    from trueup.formula.functions import (
        SECOND,
        Curve,
        Window,
        any_of,
        at,
        cents,
        clock_end,
        end_of,
        first_of,
        maximum,
        minimum,
        nearby,
        priced,
        require,
        round_to,
        run_end,
        start_of,
        total,
        where,
    )
    from trueup.formula.grains import DAY, HOUR, INTERVAL, MONTH, Absent, Lookup
    from trueup.formula.value import Row, Value
    from trueup.ingest.readers import Batch, Reader
    from trueup.jobs.arguments import load_tariff
    from trueup.jobs.check import CheckResult, check
    from trueup.jobs.compare import Comparison, compare
    from trueup.jobs.diff import Diff, diff
    from trueup.jobs.reconcile import Reconciliation, reconcile
    from trueup.jobs.resettle import resettle
    from trueup.jobs.rulebook import Rulebook, Tables, read, rules, write_templates
    from trueup.jobs.settle import settle
    from trueup.registry.binder import Other
    from trueup.registry.dated import Days
    from trueup.registry.hooks import API_VERSION, Plugin
    from trueup.registry.parameters import Dated, Parameter
    from trueup.registry.registry import Registry
    from trueup.registry.settlement import Entity, Settlement, Variant
    from trueup.registry.steps import Alias, Steps
    from trueup.reports.files import write_report
    from trueup.reports.reference import reference_page
    from trueup.runs.run import Run, open_run
    from trueup.schema import calendar, checks, columns
    from trueup.schema.table import Table
    from trueup.tariffs.tariff import Tariff

_HOMES = {
    "errors": "InputError PluginError Problem RunError TariffError TrueupError",
    "schema.table": "Table",
    "ingest.readers": "Batch Reader",
    "formula.grains": "DAY HOUR INTERVAL MONTH Absent Lookup",
    "formula.value": "Row Value",
    "formula.functions": (
        "SECOND Curve Window any_of at cents clock_end end_of first_of maximum minimum nearby priced require "
        "round_to run_end start_of total where"
    ),
    "registry.dated": "Days",
    "registry.parameters": "Dated Parameter",
    "registry.steps": "Alias Steps",
    "registry.settlement": "Entity Settlement Variant",
    "registry.binder": "Other",
    "registry.hooks": "API_VERSION Plugin",
    "registry.registry": "Registry",
    "tariffs.tariff": "Tariff",
    "engine.plain.book": "Book Line MissingError NotSettledError Record",
    "explain.explanation": "Explanation",
    "runs.run": "Run open_run",
    "jobs.settle": "settle",
    "jobs.check": "CheckResult check",
    "jobs.resettle": "resettle",
    "jobs.diff": "Diff diff",
    "jobs.compare": "Comparison compare",
    "jobs.reconcile": "Reconciliation reconcile",
    "jobs.rulebook": "Rulebook Tables read rules write_templates",
    "jobs.arguments": "load_tariff",
    "reports.files": "write_report",
    "reports.reference": "reference_page",
}
_MODULES = ("calendar", "checks", "columns")

__all__ = [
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
    "CheckResult",
    "Comparison",
    "Curve",
    "Dated",
    "Days",
    "Diff",
    "Entity",
    "Explanation",
    "InputError",
    "Line",
    "Lookup",
    "MissingError",
    "NotSettledError",
    "Other",
    "Parameter",
    "Plugin",
    "PluginError",
    "Problem",
    "Reader",
    "Reconciliation",
    "Record",
    "Registry",
    "Row",
    "Rulebook",
    "Run",
    "RunError",
    "Settlement",
    "Steps",
    "Table",
    "Tables",
    "Tariff",
    "TariffError",
    "TrueupError",
    "Value",
    "Variant",
    "Window",
    "any_of",
    "at",
    "calendar",
    "cents",
    "check",
    "checks",
    "clock_end",
    "columns",
    "compare",
    "diff",
    "end_of",
    "first_of",
    "load_tariff",
    "maximum",
    "minimum",
    "nearby",
    "open_run",
    "priced",
    "read",
    "reconcile",
    "reference_page",
    "require",
    "resettle",
    "round_to",
    "rules",
    "run_end",
    "settle",
    "start_of",
    "total",
    "where",
    "write_report",
    "write_templates",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"trueup.schema.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"trueup.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'trueup' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
