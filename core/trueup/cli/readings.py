"""The command that tries other readings of the rules."""

from pathlib import Path
from typing import Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption


def readings(
    folder: options.RunFolder,
    statement: Annotated[
        Path | None, typer.Argument(metavar="[STATEMENT]", help="What was billed.", show_default=False)
    ] = None,
    tolerance: options.Tolerance = "0",
    tariff: options.CodesTariff = None,
    start: options.CheckFrom = None,
    end: options.CheckTo = None,
    layout: options.Layout = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """Try each other reading of the rules, and see which one a bill bears out."""
    from trueup.reports.readings_text import print_readings

    with console.progress() as progress:
        found = trueup.readings(
            folder,
            statement,
            tolerance=tolerance,
            layout=layout,
            tariff=tariff,
            start=start,
            end=end,
            progress=progress,
        )
    print_readings(found, output)
