"""The arguments and options that several commands share."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, BadParameter, Context, Option

import trueup
from trueup import console

Paths: TypeAlias = Annotated[
    list[Path], Argument(metavar="PATH...", help="Files, folders or zips.", show_default=False)
]
RunFolder: TypeAlias = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]
RunOrWorkspace: TypeAlias = Annotated[
    Path, Argument(metavar="RUN", help="A run folder, or a workspace.", show_default=False)
]
Version: TypeAlias = Annotated[
    str | None, Option("--version", metavar="NAME", help="In a workspace, this version of each month, not the latest.")
]
Revisions: TypeAlias = Annotated[
    list[Path] | None, Argument(metavar="PATH...", help="The new or revised data.", show_default=False)
]
StatementFile: TypeAlias = Annotated[Path, Argument(metavar="STATEMENT", help="What was billed, in long or wide form.")]
Replace: TypeAlias = Annotated[
    list[str] | None, Option(metavar="TABLE", help="Drop this table's old rows. Repeatable.")
]
Add: TypeAlias = Annotated[
    list[str] | None, Option(metavar="A,B", help="Also settle these, which were installed since.")
]
Out: TypeAlias = Annotated[Path, Option("--out", metavar="RUN", help="The run folder to write.", show_default=False)]
From: TypeAlias = Annotated[str | None, Option("--from", metavar="DAY", help="The first day to get lines.")]
To: TypeAlias = Annotated[str | None, Option("--to", metavar="DAY", help="The last day to get lines.")]
TariffName: TypeAlias = Annotated[str, Option("--tariff", metavar="NAME_OR_FILE", help="The rules to apply.")]
Only: TypeAlias = Annotated[list[str] | None, Option("--only", metavar="A,B", help="Only these settlements.")]
AsOf: TypeAlias = Annotated[
    str | None, Option("--rules-as-of", metavar="DAY", help="Run every day under this day's rules.")
]
KnownOn: TypeAlias = Annotated[
    str | None,
    Option("--known-on", metavar="DAY", help="Leave out the tariff's entries that were not known by this day."),
]
KeepGoing: TypeAlias = Annotated[bool, Option("--keep-going", help="Leave out and list the lines that lack an input.")]
Complete: TypeAlias = Annotated[
    list[str] | None, Option("--complete", metavar="TABLE,...", help="Where these tables have no row, there was none.")
]
WholeMarket: TypeAlias = Annotated[
    bool, Option("--whole-market", help="The inputs hold every participant, so pools can be worked out from them.")
]
Overwrite: TypeAlias = Annotated[
    bool, Option("--overwrite", help="Replace the run at --out, and any file at --report.")
]
OverwriteReport: TypeAlias = Annotated[
    bool, Option("--overwrite", help="Let the report replace a file that trueup did not write.")
]
Scheduler: TypeAlias = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Settle on this Dask scheduler's workers.")
]
Without: TypeAlias = Annotated[
    list[str] | None, Option("--without", metavar="PLUGIN", help="Do not load this plugin or distribution.")
]
Layout: TypeAlias = Annotated[
    Path | None, Option("--layout", metavar="FILE", help="A layout that says how to read your own files.")
]
Report: TypeAlias = Annotated[
    Path | None, Option("--report", metavar="FILE", help="Also write an .html or .xlsx report.")
]
Footnotes: TypeAlias = Annotated[bool, Option("--footnotes", help="List every assumption that the amounts rest on.")]
Tolerance: TypeAlias = Annotated[str, Option(metavar="DOLLARS", help="A line that differs by no more is matched.")]
CodesTariff: TypeAlias = Annotated[
    str | None, Option(metavar="NAME_OR_FILE", help="Take bill codes from this tariff, and no rules.")
]
CheckFrom: TypeAlias = Annotated[str | None, Option("--from", metavar="DAY", help="The first day to check.")]
CheckTo: TypeAlias = Annotated[str | None, Option("--to", metavar="DAY", help="The last day to check.")]

EXIT_DIFFERENCES = 1
EXIT_GAPS = 3

_PASSED_ON = (
    "start",
    "end",
    "tariff",
    "only",
    "rules_as_of",
    "known_on",
    "keep_going",
    "complete",
    "whole_market",
    "overwrite",
    "scheduler",
    "without",
    "layout",
)


@contextlib.contextmanager
def api_arguments(context: Context) -> Iterator[dict[str, Any]]:
    """Keyword arguments for `trueup.settle` and its like: the shared options that were given, and a progress bar."""
    given = {name: context.params[name] for name in _PASSED_ON if context.params.get(name) is not None}
    with console.progress() as progress:
        yield {**given, "parameters": dict(console.assignments(context.params["parameters"])), "progress": progress}


def numbers_in(text: str) -> list[int]:
    """The numbers in a text such as `1,3`; none if it has anything else."""
    return list(map(int, text.split(","))) if re.fullmatch(r" *\d{1,9}( *, *\d{1,9})* *", text) else []


@contextlib.contextmanager
def opened(folder: Path, version: str | None) -> Iterator["trueup.Run | trueup.Workspace"]:
    """A run, or a workspace that no other command changes until the block ends."""
    from trueup.workspace.folder import holds_workspace

    if holds_workspace(folder):
        books = trueup.open_workspace(folder, version)
        with books.reading():
            yield books
    elif version is None:
        yield trueup.open_run(folder)
    else:
        raise BadParameter(f"{folder} is not a workspace, so it has no versions", param_hint="--version")


@contextlib.contextmanager
def having_written(run: Path) -> Iterator[None]:
    """Wrap the printing that follows a saved run, so that if it fails the error says that the run was written."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(f"{run} was written, but its statement cannot be printed: {error.strerror}") from None
