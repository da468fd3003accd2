"""A report is made to be sent, so it names no folder above the paths that were given as inputs."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import attrs
import polars as pl

from trueup.jobs.compare import Comparison
from trueup.jobs.diff import Diff
from trueup.jobs.reconcile import Reconciliation
from trueup.notices import Notice, NoticeKind
from trueup.runs import records
from trueup.runs.manifest import Manifest
from trueup.runs.run import Run
from trueup.store.store import InputSource, Store, StoreContents
from trueup.workspace.workspace import Workspace

T = TypeVar("T")

_MAY_NAME_FILES = (
    *(Diff, Comparison, Reconciliation, Manifest, Store, StoreContents, InputSource),
    *(records.Gap, records.Unsettled, records.StoredInputs, records.StoredSource),
)
_COLUMNS = ("file", "cause", "note")


def folder_remover(paths: Iterable[str]) -> Callable[[str], str]:
    """Cuts each of some paths, wherever a text has it, to its last part."""
    last_parts = {path: re.split(r"[/\\]", path)[-1] for path in sorted(paths, key=len, reverse=True)}
    pattern = re.compile("|".join(re.escape(path) for path, last in last_parts.items() if last != path) or "(?!)")
    return lambda text: pattern.sub(lambda found: last_parts[found[0]], text)


def without_folders(subject: T, paths: Iterable[str]) -> T:
    """A copy of a result in which each of some paths is cut to its last part, and that suggests no command."""
    shortened = folder_remover(paths)

    def copied(value: Any) -> Any:
        match value:
            case Notice():
                return Notice(value.kind, copied(str(value)), copied(value.subject))
            case str():
                return shortened(value)
            case list() | tuple():
                kept = (item for item in value if not (isinstance(item, Notice) and item.kind is NoticeKind.NEXT_STEP))
                return type(value)(map(copied, kept))
            case dict():
                return {key: copied(item) for key, item in value.items()}
            case pl.DataFrame():
                texts = {name: value[name].drop_nulls().unique() for name in _COLUMNS if name in value}
                return value.with_columns(pl.col(n).replace({t: copied(t) for t in each}) for n, each in texts.items())
            case Diff():
                value = attrs.evolve(value, lines=value.lines)
            case Workspace():
                return value.with_runs(copied(value.runs))
            case Run():
                return value.with_manifest(copied(value.manifest))
        if isinstance(value, _MAY_NAME_FILES):
            return attrs.evolve(value, **{f.alias: copied(getattr(value, f.name)) for f in attrs.fields(type(value))})
        return value

    result: T = copied(subject)
    return result
