"""The `trueup` command: a thin shell over the Python API. Heavy imports wait until a command runs."""

from __future__ import annotations

import contextlib
import gc
import importlib.metadata
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from trueup.cli import analysis, inspection, settling

BAD_INPUT = 2
_BUILT_IN = (
    settling.settle,
    inspection.show,
    inspection.explain,
    analysis.resettle,
    analysis.diff,
    analysis.compare,
    analysis.reconcile,
    analysis.report,
    inspection.rules,
    settling.check,
    settling.template,
    settling.new_plugin,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"trueup {importlib.metadata.version('trueup')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Recompute what NYISO should pay or charge, to the cent, and see why. New here? Run `trueup demo`.

    Exit codes: 0 done; 1 diff or reconcile found differences; 2 bad input or usage, and nothing was written;
    3 a run was written with gaps.
    """


def build_app(first_word: str = "") -> typer.Typer:
    """The application. Plugins' commands are looked for unless `first_word` names a built-in one."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    commands = {command.__name__.replace("_", "-"): command for command in _BUILT_IN}
    for entry in () if first_word in commands else importlib.metadata.entry_points(group="trueup.commands"):
        try:
            commands.setdefault(entry.name, entry.load())
        except Exception as error:
            print(f"Notice: the command {entry.name} ({entry.value}) cannot be loaded: {error!r}", file=sys.stderr)
    for name, command in commands.items():
        app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn every fault that the user can cure into a message and exit code 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    gc.set_threshold(100_000)  # imports and formulas make many objects and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    with contextlib.suppress(ValueError):  # so that scratch folders are removed
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        try:
            build_app("".join(arguments[:1]))(arguments, prog_name="trueup")
        finally:
            sys.stdout.flush()
            gc.freeze()  # so that ending the process does not walk them all
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        from trueup.errors import TrueupError
        from trueup.reports import text

        if not isinstance(error, TrueupError | OSError | MemoryError):
            raise
        text.write_notices(getattr(error, "notices", ()))
        text.say(f"Error: {'out of memory' if isinstance(error, MemoryError) else error}", aside=True)
        sys.exit(BAD_INPUT)
