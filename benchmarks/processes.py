"""Times whole commands, and measures the memory of each with all its worker processes."""

from __future__ import annotations

import contextlib
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

import attrs
import psutil

TRUEUP = [sys.executable, "-m", "trueup"]
_READ = "import glob, sys, polars\nfor file in glob.glob(sys.argv[1] + '/*.csv'): polars.read_csv(file)"
READ_CSV = [sys.executable, "-c", _READ]
"""Has Polars read each CSV file in the folder that follows."""
SAMPLE_SECONDS = 0.1


@attrs.frozen
class Cost:
    seconds: float
    peak_bytes: float


def measure(
    command: Sequence[object], *, watch_memory: bool = True, refusal: str = "", codes: Sequence[int] = (0,)
) -> Cost:
    """The cost of a command that ends with one of some exit `codes`, or that fails with the words `refusal` if those
    are given."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    while watch_memory and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(recursive=True)]))
        time.sleep(SAMPLE_SECONDS)
    _, errors = process.communicate()
    if (process.returncode in codes) == bool(refusal) or refusal not in errors.decode():
        raise SystemExit(f"{' '.join(map(str, command))} ended with exit {process.returncode}:\n{errors.decode()}")
    return Cost(time.perf_counter() - began, peak)


def medians(commands: Mapping[str, Sequence[object]], repeats: int, *, watch_memory: bool = True) -> dict[str, Cost]:
    """The commands take turns, so that a slow spell of the machine falls on them all."""
    rounds = [
        {name: measure(command, watch_memory=watch_memory) for name, command in commands.items()}
        for _ in range(repeats)
    ]
    return {
        name: Cost(
            statistics.median(r[name].seconds for r in rounds), statistics.median(r[name].peak_bytes for r in rounds)
        )
        for name in commands
    }
