"""What can be reported, and the content of each."""

from typing import TypeAlias

from trueup.jobs.compare import Comparison
from trueup.jobs.diff import Diff
from trueup.jobs.reconcile import Reconciliation
from trueup.reports.comparison_content import comparison_content
from trueup.reports.content import ReportContent
from trueup.reports.diff_content import diff_content
from trueup.reports.reconciliation_content import reconciliation_content
from trueup.reports.run_content import run_content
from trueup.reports.workspace_content import workspace_content
from trueup.runs.run import Run
from trueup.workspace.workspace import Workspace

Subject: TypeAlias = Run | Workspace | Diff | Comparison | Reconciliation


def content_of(subject: Subject) -> ReportContent:
    if isinstance(subject, Run):
        return run_content(subject)
    if isinstance(subject, Workspace):
        return workspace_content(subject)
    if isinstance(subject, Diff):
        return diff_content(subject)
    if isinstance(subject, Comparison):
        return comparison_content(subject)
    return reconciliation_content(subject)
