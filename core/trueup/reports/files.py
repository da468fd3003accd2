"""Writes a report to a file, whole or not at all."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from trueup.errors import InputError, Problem
from trueup.explain.explanation import Explanation
from trueup.jobs.compare import Comparison
from trueup.jobs.diff import Diff
from trueup.jobs.reconcile import Reconciliation
from trueup.jobs.timeline import RuleTimeline
from trueup.reports.private_paths import folder_remover, without_folders
from trueup.reports.subjects import Subject, content_of
from trueup.runs.folder import nearest_existing, replacing, writing
from trueup.runs.ledger import sha256_of
from trueup.runs.run import Run
from trueup.store.store import StoreContents
from trueup.workspace.workspace import Workspace

S = TypeVar("S", bound=Subject)

_SIGNATURE = b"<!-- trueup %s -->"
_BLANK_SIGNATURE = _SIGNATURE % (b"0" * 64)


def check_report_path(path: Path, *, overwrite: bool) -> None:
    """Refuse a path that no report can be written to. Commands call this first, so as to fail before they settle."""
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(Problem("a report's name must end in .html or .xlsx", "Change its ending.", str(path)))
    nearest = nearest_existing(path)
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        fix = "Choose a file in a folder that you may write to."
        raise InputError(Problem("a report cannot be written here", fix, str(path)))

    if path.exists() and not overwrite and not _is_an_unchanged_report(path):
        cause = "already exists, and is not a report as trueup wrote it"
        raise InputError(Problem(cause, "Choose another name, or add --overwrite.", str(path)))


def write_report(
    subject: Subject | list[Reconciliation] | RuleTimeline | Explanation,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    everything: bool = False,
) -> None:
    """Write a run, workspace, diff, comparison or reconciliation as a web page or a workbook, by the file's ending.

    A reconciliation gives its dispute package, or with `everything` all its lines. A timeline is drawn on a page, and
    an explanation becomes a workbook of live formulas. It replaces an earlier report that nobody has changed since; any
    other file only with `overwrite`.
    """
    path = Path(out)
    check_report_path(path, overwrite=overwrite)
    with replacing(path) as draft, subject.reading() if isinstance(subject, Workspace) else contextlib.nullcontext():
        if isinstance(subject, list):
            write_package(subject, path, draft)
            return
        if not isinstance(subject, RuleTimeline | Explanation):
            write_draft(subject, path, draft, everything=everything)
            return
        data = _timeline(subject, path) if isinstance(subject, RuleTimeline) else _live_workbook(subject, path)
        with writing(path):
            draft.write_bytes(data)
            _sign(draft)


def _timeline(timeline: RuleTimeline, path: Path) -> bytes:
    from trueup.reports.timeline import timeline_page

    if path.suffix.lower() == ".xlsx":
        fix = "End its name in .html, or use --format csv."
        raise InputError(Problem("a timeline is drawn on a web page", fix, str(path)))
    return timeline_page(timeline).encode()


def _live_workbook(explanation: Explanation, path: Path) -> bytes:
    from trueup.reports.live.sheet import has_formulas, live_workbook

    if path.suffix.lower() != ".xlsx":
        raise InputError(Problem("an explanation is written as a workbook", "End its name in .xlsx.", str(path)))
    if not has_formulas(explanation) or not explanation.inputs:
        cause = f"there is no calculation to write. {' '.join(explanation.remarks)}".removesuffix(".")
        raise InputError(Problem(cause, "`trueup show RUN --by day` lists the days that have lines."))
    _refuse_an_input([explanation.inputs], path)
    return live_workbook(explanation, folder_remover(explanation.inputs.paths))


def write_draft(subject: Subject, path: Path, draft: Path, *, everything: bool = False) -> None:
    """Write to the temporary file `draft` the report that will be moved to `path`."""
    if isinstance(subject, Reconciliation) and not everything:
        write_package([subject], path, draft)
        return
    content = content_of(_fit_to_send(subject, path))
    with writing(path):
        if path.suffix.lower() == ".xlsx":
            from trueup.reports.workbook import write_workbook

            write_workbook(content, draft)
        else:
            from trueup.reports.page import page

            draft.write_text(page(content), encoding="utf-8")
        _sign(draft)


def write_package(reconciliations: Sequence[Reconciliation], path: Path, draft: Path) -> None:
    """As `write_draft`, for the chosen differences of some reconciliations."""
    from trueup.reports.dispute_files import package_page, write_package_workbook
    from trueup.reports.disputes import dispute_package

    package = dispute_package([_fit_to_send(each, path) for each in reconciliations])
    with writing(path):
        if path.suffix.lower() == ".xlsx":
            write_package_workbook(package, draft)
        else:
            draft.write_text(package_page(package), encoding="utf-8")
        _sign(draft)


def _fit_to_send(subject: S, path: Path) -> S:
    inputs = _inputs_of(subject)
    _refuse_an_input(inputs, path)
    return without_folders(subject, [given for each in inputs for given in each.paths])


def _sign(path: Path) -> None:
    """End a file with its own digest: as a comment in a page, or as the comment of a workbook's zip."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment = _BLANK_SIGNATURE
    path.write_bytes(_signed(path.read_bytes().removesuffix(_BLANK_SIGNATURE)))


def _signed(data: bytes) -> bytes:
    return data + _SIGNATURE % hashlib.sha256(data).hexdigest().encode()


def _is_an_unchanged_report(path: Path) -> bool:
    with writing(path):
        data = path.read_bytes() if path.is_file() else b""
    return data == _signed(data[: -len(_BLANK_SIGNATURE)])


def _refuse_an_input(inputs: list[StoreContents], path: Path) -> None:
    """A report replaces an earlier one, but never a workbook that its own figures came from."""
    if not path.is_file():
        return
    with writing(path):
        digest = sha256_of(path)
    if any(source.sha256 == digest for each in inputs for source in each.sources):
        cause = "is one of the inputs, and the report would replace it"
        raise InputError(Problem(cause, "Choose another name.", str(path)))


def _inputs_of(subject: Subject) -> list[StoreContents]:
    if isinstance(subject, Run | Workspace):
        return [manifest.inputs for manifest in subject.manifests]
    if isinstance(subject, Diff):
        return [subject.before.manifest.inputs, subject.after.manifest.inputs]
    if isinstance(subject, Comparison):
        return [next(iter(subject.manifests.values())).inputs]
    statement = StoreContents(subject.statement_files, {}, {}, [], paths=subject.statement_paths)
    return [subject.run.manifest.inputs, statement]
