"""An exact settlement engine. This is the import for those who run settlements; rule authors have `trueup.plugin`.

The names of `trueup.plugin` can be imported from here too. Every name is loaded on first use, so that
`trueup --help` does not load Polars. `docs/architecture.md` is the guide to the packages below this one.
"""

import importlib

TYPE_CHECKING = False  # importing `typing` would slow every command's start

if TYPE_CHECKING:
    from trueup.defaults import DEFAULT_TARIFF as DEFAULT_TARIFF
    from trueup.errors import (
        InputError as InputError,
        PluginError as PluginError,
        Problem as Problem,
        RunError as RunError,
        TariffError as TariffError,
        TrueupError as TrueupError,
    )
    from trueup.explain.explanation import Explanation as Explanation
    from trueup.jobs.check import CheckResult as CheckResult, check as check
    from trueup.jobs.compare import Comparison as Comparison, compare as compare
    from trueup.jobs.diff import Diff as Diff, diff as diff
    from trueup.jobs.history import History as History, history as history
    from trueup.jobs.read import Tables as Tables, read as read
    from trueup.jobs.readings import Readings as Readings, readings as readings
    from trueup.jobs.reconcile import Reconciliation as Reconciliation, reconcile as reconcile
    from trueup.jobs.resettle import resettle as resettle
    from trueup.jobs.rules import Rulebook as Rulebook, rules as rules
    from trueup.jobs.settle import settle as settle
    from trueup.jobs.solve import Solution as Solution
    from trueup.jobs.templates import write_templates as write_templates
    from trueup.jobs.timeline import RuleTimeline as RuleTimeline, timeline as timeline
    from trueup.notices import Notice as Notice, NoticeKind as NoticeKind
    from trueup.plugin import *  # noqa: F403
    from trueup.registry.registry import Registry as Registry
    from trueup.reports.files import write_report as write_report
    from trueup.reports.reference import reference_page as reference_page
    from trueup.runs.run import Run as Run, open_run as open_run
    from trueup.scenarios.arguments import load_tariff as load_tariff
    from trueup.scenarios.designs import Design as Design
    from trueup.tariffs.proposal import Proposal as Proposal
    from trueup.tariffs.tariff import Tariff as Tariff
    from trueup.workspace.adding import Addition as Addition
    from trueup.workspace.workspace import Workspace as Workspace, open_workspace as open_workspace
else:
    _HOMES = {
        "defaults": "DEFAULT_TARIFF",
        "errors": "InputError PluginError Problem RunError TariffError TrueupError",
        "explain.explanation": "Explanation",
        "scenarios.arguments": "load_tariff",
        "jobs.check": "CheckResult check",
        "jobs.compare": "Comparison compare",
        "scenarios.designs": "Design",
        "jobs.diff": "Diff diff",
        "jobs.history": "History history",
        "jobs.read": "Tables read",
        "jobs.readings": "Readings readings",
        "jobs.reconcile": "Reconciliation reconcile",
        "jobs.resettle": "resettle",
        "jobs.rules": "Rulebook rules",
        "jobs.settle": "settle",
        "jobs.templates": "write_templates",
        "jobs.timeline": "RuleTimeline timeline",
        "jobs.solve": "Solution",
        "tariffs.proposal": "Proposal",
        "notices": "Notice NoticeKind",
        "registry.registry": "Registry",
        "reports.files": "write_report",
        "reports.reference": "reference_page",
        "runs.run": "Run open_run",
        "tariffs.tariff": "Tariff",
        "workspace.adding": "Addition",
        "workspace.workspace": "Workspace open_workspace",
    }
    _HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

    def __getattr__(name: str) -> object:
        if name in _HOME_OF:
            return getattr(importlib.import_module(f"trueup.{_HOME_OF[name]}"), name)
        if name == "__all__":
            return __dir__()
        # `from trueup import console` asks here first, and must not load the rest.
        if not name.startswith("__") and name not in ("console", "testing"):
            plugin = importlib.import_module("trueup.plugin")
            if name == "plugin":
                return plugin
            if name in plugin.__all__:
                return getattr(plugin, name)
        raise AttributeError(f"module 'trueup' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*_HOME_OF, *importlib.import_module("trueup.plugin").__all__})
