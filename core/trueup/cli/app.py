"""The Typer application: the built-in commands, and those that plugins add."""

import importlib.metadata
import sys
from collections.abc import Collection
from typing import Annotated, Any

import typer

from trueup.cli import analysis, compare, inspection, readings, reconcile, settling, versions, workspace

_BUILT_IN = (
    settling.settle,
    inspection.show,
    inspection.explain,
    analysis.resettle,
    analysis.diff,
    versions.history,
    compare.compare,
    reconcile.reconcile,
    readings.readings,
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
    """The application. Plugins' commands are looked for unless `first_word` is a built-in one."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    commands = {command.__name__.replace("_", "-"): command for command in _BUILT_IN}
    if first_word not in (taken := {*commands, "workspace"}):
        commands |= _commands_of_plugins(taken)
    for name, command in commands.items():
        app.command(name)(command)
    app.add_typer(workspace.app, name="workspace")
    return app


def _commands_of_plugins(taken: Collection[str]) -> dict[str, Any]:
    """One whose name is taken is left out, with a notice. Those of trueup's own distribution come first."""
    entries = importlib.metadata.entry_points(group="trueup.commands")
    commands: dict[str, Any] = {}
    for entry in sorted(entries, key=lambda entry: entry.dist is None or entry.dist.name != "trueup"):
        try:
            if entry.name in {*taken, *commands}:
                raise NameError("another command has its name")
            commands[entry.name] = entry.load()
        except Exception as error:
            print(f"Notice: the command {entry.name} ({entry.value}) cannot be loaded: {error!r}", file=sys.stderr)
    return commands
