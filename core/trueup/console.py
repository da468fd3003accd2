"""What a command needs to print as the built-in ones do. A plugin adds one in the entry point group `trueup.commands`.

Importing this module is cheap, so that `trueup --help` stays quick.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from trueup.reports.formats import Format

if TYPE_CHECKING:
    import polars as pl

    from trueup.runs.run import Run

__all__ = [
    "Format",
    "FormatOption",
    "SetOption",
    "assignments",
    "command_line",
    "notebook_html",
    "notify",
    "print_rows",
    "print_statement",
    "progress",
]

FormatOption: TypeAlias = Annotated[Format, typer.Option("--format", help="How to print.", case_sensitive=False)]
"""The annotation of a command's `--format` option."""

SetOption: TypeAlias = Annotated[
    list[str] | None, typer.Option("--set", metavar="PARAMETER=VALUE", help="Set a parameter on all days. Repeatable.")
]
"""The annotation of a command's `--set` option."""


def assignments(texts: list[str] | None, option: str = "--set") -> list[tuple[str, str]]:
    """`NAME=VALUE` options as pairs."""
    if malformed := [text for text in texts or () if "=" not in text]:
        raise typer.BadParameter(f"{malformed[0]!r} is not of the form PARAMETER=VALUE", param_hint=option)
    pairs = [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in texts or ())]
    last = dict(pairs)
    if option == "--set":
        notify(f"--set {name}={value} is replaced by a later --set" for name, value in pairs if value != last[name])
    return pairs


def command_line(*words: object) -> str:
    """A command to suggest to the user, quoted for this system's shell."""
    from trueup import errors

    return errors.command_line(*words)


def print_rows(rows: pl.DataFrame, output: Format) -> None:
    """Print a table to standard output."""
    from trueup.reports import text

    text.write_rows(rows, output)


def notebook_html(title: str, rows: pl.DataFrame, notes: Iterable[str] = ()) -> str:
    """A short table with a title and some notes, for a result's `_repr_html_` in Jupyter."""
    from trueup import notebook

    return notebook.html_table(title, rows, notes)


def notify(notices: Iterable[str]) -> None:
    """Print notices to standard error."""
    from trueup.reports import text

    text.write_notices(notices)


def print_statement(run: Run, output: Format = Format.TABLE, *, footnotes: bool = False, figures: bool = True) -> None:
    """Print a run's totals, what they leave out, and its assumptions: in short, or with `footnotes` in full.

    Without `figures`, the tables of the steps that statements show are left out. As CSV or JSON, only the totals are
    data, and the rest goes to standard error.
    """
    from trueup.reports import text
    from trueup.reports.run_content import run_content

    content = run_content(run, figures=figures)
    notify(content.notices)
    if output is Format.TABLE:
        text.write_summary(content)
    else:
        text.write_missing(content.missing, output)
        print_rows(run.totals(), output)
        text.write_listings(content.warnings, stderr=True)
    text.write_footnotes(content.footnotes, output, in_full=footnotes, run=run.path)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int], None] | None]:
    """A progress callback that draws a bar on standard error; None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        stages = {""}  # those seen so far: a new one is drawn at once

        def update(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total + 1, refresh=stage not in stages)
            stages.add(stage)

        yield update
