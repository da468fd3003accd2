"""The arguments and options that several commands share."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypeAlias

from typer import Argument, Option

Paths: TypeAlias = Annotated[
    list[Path], Argument(metavar="PATH...", help="Files, folders or zips.", show_default=False)
]
RunFolder: TypeAlias = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]
Out: TypeAlias = Annotated[Path, Option("--out", metavar="RUN", help="The run folder to write.", show_default=False)]
From: TypeAlias = Annotated[str | None, Option("--from", metavar="DAY", help="The first day to get lines.")]
To: TypeAlias = Annotated[str | None, Option("--to", metavar="DAY", help="The last day to get lines.")]
TariffName: TypeAlias = Annotated[str, Option("--tariff", metavar="NAME_OR_FILE", help="The rules to apply.")]
Only: TypeAlias = Annotated[list[str] | None, Option("--only", metavar="A,B", help="Only these settlements.")]
AsOf: TypeAlias = Annotated[
    str | None, Option("--rules-as-of", metavar="DAY", help="Run every day under this day's rules.")
]
KeepGoing: TypeAlias = Annotated[
    bool, Option("--keep-going", help="Leave out and list the lines that a hole in the data affects.")
]
Overwrite: TypeAlias = Annotated[bool, Option("--overwrite", help="Replace the run that is at --out.")]
Scheduler: TypeAlias = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Settle on this Dask scheduler's workers.")
]
Without: TypeAlias = Annotated[
    list[str] | None, Option("--without", metavar="PLUGIN", help="Do not load this plugin or distribution.")
]
Report: TypeAlias = Annotated[
    Path | None, Option("--report", metavar="FILE", help="Also write an .html or .xlsx report.")
]

DIFFERENCES = 1
GAPS = 3


@contextlib.contextmanager
def having_written(run: Path) -> Iterator[None]:
    """Print about a run that is in place. If that fails, the message must not suggest that nothing was written."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(f"{run} was written, but its statement cannot be printed: {error.strerror}") from None
