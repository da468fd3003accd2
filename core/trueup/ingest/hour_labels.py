"""What an hour-ending label means, above all on the two days when the clocks change and numberings differ.

An hour is given here by its index: 0 is the first hour of its day.
"""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Final

from trueup.schema.numbers import UnreadableError

IS_BLANK: Final = "_is_blank"
"""Marks a row made from a blank cell of a sheet with hours across. It is dropped if its day lacks the hour."""
REPEATED: Final = "2X"

_LABEL = re.compile(
    r"(?:he|h|hr|hour|hour[ _]?ending)?[ _.-]?"
    r"(?P<hour>\d{1,2})(?:\.0+|:?00(?::00)?)? ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<mark>[x*]?)",
    re.IGNORECASE | re.ASCII,
)
_GIVE_BEGINNING = "or give the hours as hour_beginning, with their offsets."
_SHORT_DAY: Final[dict[str, tuple[int, Callable[[int], int]]]] = {
    "skip 2": (2, lambda hour: max(hour - 2, 0)),
    "skip 3": (3, lambda hour: hour - 1 if hour < 3 else hour - 2),
    "stop at 23": (24, lambda hour: hour - 1),
}
"""Each way to number 23 hours: the label that it lacks, and the index of each other label."""


def read_label(text: str) -> str | None:
    """`HE02`, `2:00` or `2*` as `2`, `2` and `2X`; None for text that is no label, and so may be a stamp."""
    found = _LABEL.fullmatch(text.strip())
    if found is None:
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    if not 1 <= hour <= 25 or (found["mark"] and hour != 2):
        fix = (
            "Hours ending run from 1 to 24. If these run from 0 to 23, they are hour_beginning. If a day's last is "
            'midnight, say so in a layout: values = { hour_ending = { "00:00" = "24" } }.'
        )
        raise UnreadableError("is not an hour ending", fix)
    return REPEATED if found["mark"] else str(hour)


def read_header_label(header: str) -> str | None:
    """The label of a column that holds one hour; None for any other header."""
    try:
        return read_label(re.sub(r"(?i)\s*\([a-z$/]+\)$|[ _][kmg]wh?$", "", header.strip()))
    except UnreadableError:
        return None


def on_short_day(label: str, series: Collection[str], file: Collection[str]) -> int | None:
    """A label's hour on March's short day, or None if the numbering has no such label.

    The numbering is told by the labels of its own `series` of rows, and if need be by those of its whole `file`.
    """
    if label in (REPEATED, "25"):
        return None
    ways = [way for way, (lacks, _) in _SHORT_DAY.items() if str(lacks) not in series]
    if not ways:
        fix = "Leave out or blank the hour that did not exist: 2, 3 or 24, as your numbering has it. "
        fix += 'If the hours are in EST all year, say time_zone = "EST" in a layout.'
        raise UnreadableError("is on a day of 23 hours, for which the rows have 2, 3 and 24 all", fix)
    ways = [way for way in ways if str(_SHORT_DAY[way][0]) not in file] or ways
    hours = {None if int(label) == lacks else index(int(label)) for lacks, index in map(_SHORT_DAY.__getitem__, ways)}
    if len(hours) > 1:
        cause = f"is on a day of 23 hours, and the rows do not show whether its labels {' or '.join(ways)}"
        raise UnreadableError(cause, f"Give all 23 hours of the day, {_GIVE_BEGINNING}")
    return hours.pop()


def on_long_day(label: str, series: Collection[str], file: Collection[str], repeated_hour: str) -> int | None:
    """A label's hour on November's long day, or None if the numbering has no such label."""
    if label in ("1", "2"):
        return int(label) - 1
    shown_by = series if repeated_hour or REPEATED in series or "25" in series else file
    if REPEATED in shown_by and "25" in shown_by:
        raise UnreadableError("is on a day whose rows have both a repeated 2 and a 25", "Keep one of the two.")
    if REPEATED in shown_by:
        return {"25": None, REPEATED: 2}[label] if label in ("25", REPEATED) else int(label)
    if not repeated_hour:
        cause = (
            "is on a day of 25 hours, and the rows do not show whether those are numbered 1 to 25 as they pass "
            "(in_order), or by the clock, with the second hour ending 2 as 25 (last) or 2X"
        )
        fix = f'Set repeated_hour = "in_order" or "last" in a layout, or label the repeated hour 2X, {_GIVE_BEGINNING}'
        raise UnreadableError(cause, fix)
    if label == REPEATED:
        return None
    if repeated_hour == "in_order":
        return int(label) - 1
    return 2 if label == "25" else int(label)


def with_second_two_marked(labels: Sequence[str]) -> list[str]:
    """One series' labels on the long day, in file order, with a second `2` as `2X`."""
    if labels.count("2") < 2 or REPEATED in labels or "25" in labels:
        return list(labels)
    second = labels.index("2", labels.index("2") + 1)
    others = [int(label) for at, label in enumerate(labels) if at != second]
    if others != sorted(set(others)):
        cause = "is on a day of 25 hours whose rows repeat or are out of order, so each hour ending 2 is in doubt"
        raise UnreadableError(cause, f"Label the repeated hour 2X, {_GIVE_BEGINNING}")
    return [*labels[:second], REPEATED, *labels[second + 1 :]]
