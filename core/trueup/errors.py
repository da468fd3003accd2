"""The errors that a user can cure. Each holds `Problem`s, which say where, why, and what to do."""

import difflib
import os
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs

SHOWN_PER_GROUP = 5
SHOWN_GROUPS = 40


@attrs.frozen
class Problem:
    """One fault. `more` counts further faults of the same kind that are not listed."""

    cause: str
    cure: str = ""
    file: str = ""
    line: int | None = None
    column: str = ""
    more: int = 0

    @property
    def place(self) -> str:
        """The file, line and column, as far as they are known."""
        line = f"line {self.line}" if self.line is not None else ""
        column = f"column {self.column}" if self.column else ""
        return ", ".join(part for part in (self.file, line, column) if part)

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


def describe(problems: Sequence[Problem]) -> str:
    """Problems as text, in groups that share a cure. Only the first few of each group are listed."""
    groups: dict[tuple[str, str], list[Problem]] = {}
    for problem in problems:
        groups.setdefault((problem.column, problem.cure), []).append(problem)
    total = _count(problems)
    lines = [f"{total:,} problems"] if total > 1 else []
    for (_, cure), group in list(groups.items())[:SHOWN_GROUPS]:
        if lines:
            lines.append("")
        shown = group[:SHOWN_PER_GROUP]
        lines += [str(problem) for problem in shown]
        if hidden := _count(group) - len(shown):
            lines.append(f"  ... and {hidden:,} more like this")
        if cure:
            lines.append(f"  Cure: {cure}")
    if len(groups) > SHOWN_GROUPS:
        lines += ["", f"... and {len(groups) - SHOWN_GROUPS:,} more kinds of problem"]
    return "\n".join(lines)


def _count(problems: Sequence[Problem]) -> int:
    return sum(1 + problem.more for problem in problems)


class TrueupError(Exception):
    """A fault that the user can cure. `problems` holds each one found, and `notices` what may bear on them."""

    def __init__(self, *problems: Problem, notices: Sequence[str] = ()) -> None:
        super().__init__(*problems)
        self.problems, self.notices = problems, notices

    def __str__(self) -> str:
        return describe(self.problems)


class InputError(TrueupError):
    """Input files or arguments are wrong or incomplete."""


class TariffError(TrueupError):
    """A tariff file or a parameter value is wrong."""


class PluginError(TrueupError):
    """A plugin cannot be loaded, or one of its steps failed."""


class RunError(TrueupError):
    """A run folder cannot be read or written."""


class FormulaError(Exception):
    """A formula is ill formed. The registry adds the name of the step and of its plugin."""


def describe_exception(error: BaseException) -> str:
    """An exception from a plugin's code, as text, with the innermost line that is not in trueup or its libraries."""
    libraries = (str(Path(__file__).parent) + os.sep, str(Path(os.__file__).parent / "importlib"), "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(libraries)]
    frames = [frame for frame in frames if f"{os.sep}polars{os.sep}" not in frame.filename]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known name, or lists them when none is close."""
    names = sorted(set(known))
    by_folded = {candidate.casefold(): candidate for candidate in names}
    if close := difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6):
        return f"Did you mean {by_folded[close[0]]}?"
    if not names:
        return "There are none."
    return f"Known: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def quoted(text: object) -> str:
    """A user's value as it appears in a message: in quotes, and cut if long."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def counted(count: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
