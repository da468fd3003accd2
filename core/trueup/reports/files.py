"""Writes a report to a file, whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from trueup.errors import InputError, Problem
from trueup.reports.content import Subject, content_of
from trueup.runs.folder import nearest_existing, replacing


def check_report_path(path: Path) -> None:
    """Refuse a path before any work is done for it."""
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(Problem("a report's name must end in .html or .xlsx", "Change its ending.", str(path)))
    nearest = nearest_existing(path)
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            Problem("a report cannot be written here", "Choose a file in a folder that you may write to.", str(path))
        )


def write_report(subject: Subject, out: str | os.PathLike[str]) -> None:
    """Write a run, diff, comparison or reconciliation as a web page or a workbook, by the file's ending."""
    path = Path(out)
    check_report_path(path)
    content = content_of(subject)
    with replacing(path) as draft:
        if path.suffix.lower() == ".xlsx":
            from trueup.reports.workbook import write_workbook

            write_workbook(content, draft)
        else:
            from trueup.reports.page import page

            draft.write_text(page(content), encoding="utf-8")
