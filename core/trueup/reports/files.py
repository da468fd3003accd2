"""Writes a report to a file, whole or not at all."""

import os
from pathlib import Path

from trueup.errors import InputError, Problem
from trueup.jobs.compare import Comparison
from trueup.jobs.diff import Diff
from trueup.jobs.reconcile import Reconciliation
from trueup.reports.disputes import dispute_package
from trueup.reports.subjects import Subject, content_of
from trueup.runs.folder import nearest_existing, replacing, writing
from trueup.runs.ledger import sha256_of
from trueup.runs.run import Run
from trueup.store.store import InputSource


def check_report_path(path: Path) -> None:
    """Refuse a path that no report can be written to. Commands call this first, so as to fail before they settle."""
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(Problem("a report's name must end in .html or .xlsx", "Change its ending.", str(path)))
    nearest = nearest_existing(path)
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cure = "Choose a file in a folder that you may write to."
        raise InputError(Problem("a report cannot be written here", cure, str(path)))


def write_report(subject: Subject, out: str | os.PathLike[str]) -> None:
    """Write a run, diff, comparison or reconciliation as a web page or a workbook, by the file's ending."""
    path = Path(out)
    check_report_path(path)
    with replacing(path) as draft:
        write_draft(subject, path, draft)


def write_draft(subject: Subject, path: Path, draft: Path) -> None:
    """Write to the temporary file `draft` the report that will be moved to `path`."""
    _refuse_an_input(subject, path)
    content = content_of(subject)
    package = dispute_package(subject) if isinstance(subject, Reconciliation) else None
    with writing(path):
        if path.suffix.lower() == ".xlsx":
            from trueup.reports.workbook import write_workbook

            write_workbook(content, draft, package)
        else:
            from trueup.reports.page import page

            draft.write_text(page(content, package), encoding="utf-8")


def _refuse_an_input(subject: Subject, path: Path) -> None:
    """A report replaces an earlier one, but never a workbook that its own figures came from."""
    if not path.is_file():
        return
    with writing(path):
        digest = sha256_of(path)
    if any(source.sha256 == digest for source in _sources_of(subject)):
        cause = "is one of the inputs, and the report would replace it"
        raise InputError(Problem(cause, "Choose another name.", str(path)))


def _sources_of(subject: Subject) -> list[InputSource]:
    if isinstance(subject, Run):
        return subject.manifest.inputs.sources
    if isinstance(subject, Diff):
        return [*_sources_of(subject.before), *_sources_of(subject.after)]
    if isinstance(subject, Comparison):
        return next(iter(subject.manifests.values())).inputs.sources
    return [*_sources_of(subject.run), *subject.statement_files]
