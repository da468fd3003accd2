"""The errors that a user can fix. Each holds `Problem`s, which say where, why, and what to do."""

import difflib
import errno
import os
import re
import shlex
import sys
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs

SHOWN_PER_GROUP = 5
SHOWN_GROUPS = 40

# Windows' own numbers for a sharing violation, a lock, a mapped file, a full disk and a lost network drive.
_ERRNO_OF_WINDOWS_ERROR = {
    5: errno.EACCES,
    **dict.fromkeys((32, 33, 1224), errno.EBUSY),
    **dict.fromkeys((39, 112, 1295), errno.ENOSPC),
    **dict.fromkeys((53, 59, 64, 67), errno.ESTALE),
}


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
    """Problems as text, in groups that share a fix. Only the first few of each group are listed."""
    groups: dict[tuple[str, str], list[Problem]] = {}
    for problem in problems:
        groups.setdefault((problem.column, problem.cure), []).append(problem)
    total = _count(problems)
    lines = [f"{total:,} problems"] if total > 1 else []
    for (_, fix), group in list(groups.items())[:SHOWN_GROUPS]:
        if lines:
            lines.append("")
        shown = group[:SHOWN_PER_GROUP]
        lines += [str(problem) for problem in shown]
        if hidden := _count(group) - len(shown):
            lines.append(f"  ... and {hidden:,} more like this")
        if fix:
            lines.append(f"  Fix: {fix}")
    if len(groups) > SHOWN_GROUPS:
        lines += ["", f"... and {len(groups) - SHOWN_GROUPS:,} more kinds of problem"]
    return "\n".join(lines)


def _count(problems: Sequence[Problem]) -> int:
    return sum(1 + problem.more for problem in problems)


class TrueupError(Exception):
    """A fault that the user can fix. `problems` holds each one found, and `notices` what may bear on them."""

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


def cannot_read(place: object, error: BaseException) -> Problem:
    """The system's refusal to read a file, with the fix for that kind of refusal."""
    return Problem(f"cannot be read: {_reason(error)}", fix_for(error, "Check that you may read it."), str(place))


def cannot_write(place: object, error: BaseException, held: str = "it") -> Problem:
    """The system's refusal to write, with the fix for that kind of refusal. `held` is what may be open elsewhere."""
    fix = fix_for(error, "Choose a place that you may write to.", held)
    return Problem(f"cannot be written: {_reason(error)}", fix, str(place))


def fix_for(error: BaseException, without_rights: str, held: str = "it") -> str:
    """What to do about an error from the file system. `without_rights` is the fix if the user lacks them."""
    match _errno_of(error):
        case errno.EBUSY | errno.ETXTBSY:
            return f"Close the program that has {held} open, such as Excel, and try again."
        case errno.EACCES | errno.EPERM:  # Windows, and its shared drives, also say this of a file that is open
            otherwise = without_rights[0].lower() + without_rights[1:]
            return f"If {held} is open in Excel or another program, close it. Otherwise {otherwise}"
        case errno.EROFS:
            return without_rights
        case errno.ENOSPC | errno.EDQUOT | errno.EFBIG:
            return "Free some disk space, or choose a place with more room."
        case errno.ENAMETOOLONG:
            return "Use a shorter path."
        case errno.ENOENT | errno.ENOTDIR | errno.EISDIR | errno.EEXIST | errno.EINVAL | errno.ELOOP:
            return "Check the path."
        case errno.EMFILE | errno.ENFILE:
            return "Raise the system's limit on open files."
        case _:
            return "Check that the drive is connected and sound, and try again."


def _reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error).partition("\n")[0]


def _errno_of(error: BaseException) -> int | None:
    number, windows_number = getattr(error, "errno", None), getattr(error, "winerror", 0)
    if number is None and (found := re.search(r"os error (\d+)", str(error))):  # as Polars words it
        if sys.platform == "win32":
            windows_number = int(found[1])
        else:
            number = int(found[1])
    return _ERRNO_OF_WINDOWS_ERROR.get(windows_number, number)


def command_line(*words: object) -> str:
    """A command for the user to paste. `shlex` does not know cmd.exe, which honours only double quotes."""
    quote = _quote_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def _quote_for_windows(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    backslashes_doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word)
    return '"' + backslashes_doubled.replace('"', '""') + '"'


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known name, or lists them when none is close."""
    names = sorted(set(known))
    if suggestion := did_you_mean(name, names):
        return suggestion
    if not names:
        return "There are none."
    return f"Known: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A question that suggests the closest known name; empty if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f"Did you mean {by_folded[close[0]]}?" if close else ""


def quoted(text: object) -> str:
    """A user's value as it appears in a message: in quotes, and cut if long."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def counted(count: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
