"""The command that sets the versions of a bill side by side."""

from pathlib import Path
from typing import Annotated

import typer

import trueup
from trueup.console import Format, FormatOption


def history(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The versions, earliest first.")],
    output: FormatOption = Format.TABLE,
) -> None:
    """Set the versions of a bill side by side."""
    from trueup.reports.history import print_history

    print_history(trueup.history(*folders), output)
