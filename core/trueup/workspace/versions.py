"""Opens the versions of months, and names new ones."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Final

from trueup.errors import InputError, Problem, RunError, nearest, quoted
from trueup.explain.when import Day
from trueup.registry.registry import Registry, as_names
from trueup.runs.run import Run, open_run
from trueup.schema import times
from trueup.schema.numbers import UnreadableError
from trueup.workspace.database import Database
from trueup.workspace.folder import RESTORE, within
from trueup.workspace.records import FIRST_VERSION, Version
from trueup.workspace.rows import month_of

_NAME: Final = re.compile(
    r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))[a-z0-9]([a-z0-9 ._-]{0,38}[a-z0-9])?", re.IGNORECASE
)
"""A folder can have it on any system."""


def as_months(months: Day | Iterable[Day] | None) -> list[str]:
    """Months as YYYY-MM. A text may have several, with commas."""
    given = [] if months is None else [months] if isinstance(months, Day) else months
    found = []
    for text in as_names(map(str, given)):
        try:
            found.append(month_of(times.read_month(text)))
        except UnreadableError as error:
            raise InputError(Problem(f"{quoted(text)} {error.cause}", error.fix, "--month")) from None
    return sorted(set(found))


def open_version(folder: Path, version: Version, registry: Registry | None) -> Run:
    path = within(folder, version.folder)
    if not path.exists() or (run := open_run(path, registry=registry)).manifest.id != version.run_id:
        cause = "the workspace is damaged: this version is gone, or another run is in its place"
        raise RunError(Problem(cause, RESTORE, str(path)))
    return run


def version_of(database: Database, month: str, name: str | None) -> Version:
    """A month's version of this name, or its latest."""
    versions = database.records(Version, month=month)
    if not versions:
        fix = f"Add its rows first. {nearest(month, database.latest_versions())}"
        raise InputError(Problem(f"the workspace has no lines for {month}", fix))
    if found := [each for each in versions if name is None or each.name.casefold() == name.casefold()]:
        return found[-1]
    fix = f"It has {', '.join(each.name for each in versions)}."
    raise InputError(Problem(f"{month} has no version {quoted(name)}", fix, "--version"))


def is_new_version(database: Database, month: str, name: str) -> bool:
    """Whether a name starts a version of a month. If not, it must be that of the latest."""
    if not _NAME.fullmatch(name):
        fix = "Use up to 40 letters, digits, dashes and spaces, as in four-month."
        raise InputError(Problem(f"{quoted(name)} cannot name a version", fix, "--version"))
    names = [each.name.casefold() for each in database.records(Version, month=month)]
    if name.casefold() == (names or [FIRST_VERSION])[-1]:
        return False
    if not names:
        cause = f"{month} has no version yet to start {name} from, and a month's first is {FIRST_VERSION}"
        raise InputError(Problem(cause, "Add its first rows without --version, or correct --month.", "--version"))
    if name.casefold() in names:
        cause = f"version {name} of {month} has a successor, so it never changes again"
        raise InputError(Problem(cause, "Leave --version out to revise the latest, or give a new name.", "--version"))
    return True
