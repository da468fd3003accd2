"""Column declarations. They drive reading, validation, templates and the reference pages."""

import enum
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Final, TypedDict, Unpack

import attrs
import polars as pl

from trueup.schema import calendar

MILLION: Final = 10**6
"""Numbers are held as whole millionths."""


class Kind(enum.Enum):
    TEXT = "text"
    PLACE = "place"
    CHOICE = "choice"
    FLAG = "true or false"
    NUMBER = "number"
    HOUR = "hour beginning"
    INTERVAL_END = "interval end"
    INSTANT = "time"
    DAY = "day"
    MONTH = "month"


INSTANTS: Final = frozenset({Kind.HOUR, Kind.INTERVAL_END, Kind.INSTANT})
DATES: Final = frozenset({Kind.DAY, Kind.MONTH})
NAMES: Final = frozenset({Kind.TEXT, Kind.PLACE, Kind.CHOICE})


@attrs.frozen(kw_only=True)
class Column:
    """One column of a table. Build it with `number`, `text`, `choice` and their like."""

    name: str
    kind: Kind
    doc: str = ""
    unit: str = ""
    aka: Sequence[str] = attrs.field(default=(), converter=tuple[str, ...])
    optional: bool = False
    default: Decimal | int | str | bool | None = None
    default_from: str = ""
    minimum: Decimal | int | None = None
    maximum: Decimal | int | None = None
    whole: bool = False
    spellings: tuple[tuple[str, str], ...] = ()  # each known spelling, folded, with its proper one
    closed: bool = False  # only the known spellings are accepted
    parts: tuple[tuple[str, int], ...] = ()  # the columns that add up to this one, each with its sign

    @property
    def required(self) -> bool:
        """Whether every cell must be filled."""
        return not self.optional and self.default is None and not self.default_from

    @property
    def choices(self) -> tuple[str, ...]:
        """The proper spellings of the values that the column knows."""
        return tuple(dict.fromkeys(proper for _, proper in self.spellings))

    def proper(self, name: str) -> str:
        """A name as the column holds it: under its proper spelling, if it is one that the column knows."""
        return dict(self.spellings).get(fold(name), name)

    @property
    def dtype(self) -> type[pl.DataType]:
        """How the column is held: numbers as millionths, instants as seconds since the epoch."""
        if self.kind in NAMES:
            return pl.String
        if self.kind in DATES:
            return pl.Date
        return pl.Boolean if self.kind is Kind.FLAG else pl.Int64

    @property
    def held_default(self) -> int | str | bool | None:
        """The default in its stored form: a number is in millionths."""
        if self.default is None or isinstance(self.default, str | bool):
            return self.default
        return int(self.default * MILLION)

    def written(self, held: pl.Series) -> pl.Series:
        """Format stored values as text for a message."""
        if self.kind is Kind.NUMBER:
            held = (held.cast(pl.Decimal(38, 6)) / MILLION).cast(pl.String).str.replace(r"\.?0*$", "")
        elif self.kind in INSTANTS:
            held = calendar.iso_column(calendar.eastern(held))
        return held.cast(pl.String).fill_null("blank")


class Options(TypedDict, total=False):
    """What every kind of column takes: other headers for it (`aka`), and whether a blank means "not given"."""

    aka: Sequence[str]
    optional: bool


def fold(value: str) -> str:
    """A header or choice without its case, spacing and punctuation."""
    return "".join(
        character
        for character in unicodedata.normalize("NFKC", value).casefold()
        if character.isalnum() or character == "$"
    )


def plain_name(name: str) -> str:
    """A name without its case and spacing. Names that are alike in this are never two things."""
    return "".join(name.casefold().split())


def number(
    name: str,
    unit: str = "",
    doc: str = "",
    *,
    default: Decimal | int | None = None,
    minimum: Decimal | int | None = None,
    maximum: Decimal | int | None = None,
    whole: bool = False,
    parts: Mapping[str, int] | None = None,
    **options: Unpack[Options],
) -> Column:
    """An exact number with up to six decimals.

    `parts` names other columns, with signs, that add up to this one. If the first is given, this column
    may be left out; if both are given they must agree.
    """
    if any(isinstance(value, float) for value in (default, minimum, maximum)):
        raise TypeError(f"column {name} is declared with a float; write an int or a Decimal")
    return Column(
        name=name,
        kind=Kind.NUMBER,
        unit=unit,
        doc=doc,
        default=default,
        minimum=minimum,
        maximum=maximum,
        whole=whole,
        parts=tuple((parts or {}).items()),
        **options,
    )


def text(name: str, doc: str = "", **options: Unpack[Options]) -> Column:
    """A name or remark, kept as written but for spaces at its ends."""
    return Column(name=name, kind=Kind.TEXT, doc=doc, **options)


def place(
    name: str,
    doc: str = "",
    *,
    known: Mapping[str, Sequence[str]],
    closed: bool = False,
    default_from: str = "",
    **options: Unpack[Options],
) -> Column:
    """A location. `known` maps proper names to their other spellings; if `closed`, no other name is accepted."""
    spellings = tuple((fold(other), proper) for proper, others in known.items() for other in (proper, *others))
    return Column(
        name=name, kind=Kind.PLACE, doc=doc, spellings=spellings, closed=closed, default_from=default_from, **options
    )


def choice(
    name: str,
    choices: Sequence[str] | Mapping[str, Sequence[str]],
    doc: str = "",
    *,
    default: str | None = None,
    **options: Unpack[Options],
) -> Column:
    """One of a few words, in any case or spacing. A mapping gives other spellings of each."""
    known = choices if isinstance(choices, Mapping) else dict.fromkeys(choices, ())
    return attrs.evolve(place(name, doc, known=known, closed=True, **options), kind=Kind.CHOICE, default=default)


def flag(name: str, doc: str = "", *, default: bool | None = None, **options: Unpack[Options]) -> Column:
    """True or false; also yes or no, Y or N, 1 or 0."""
    return Column(name=name, kind=Kind.FLAG, doc=doc, default=default, **options)


def hour(name: str = "hour_beginning", doc: str = "", **options: Unpack[Options]) -> Column:
    """The beginning of a clock hour."""
    return Column(name=name, kind=Kind.HOUR, doc=doc, **options)


def interval_end(name: str = "interval_end", doc: str = "", **options: Unpack[Options]) -> Column:
    """The end of a real-time interval, which belongs to the hour and day in which it begins."""
    return Column(name=name, kind=Kind.INTERVAL_END, doc=doc, **options)


def instant(name: str, doc: str = "", **options: Unpack[Options]) -> Column:
    """Any time, to the second."""
    return Column(name=name, kind=Kind.INSTANT, doc=doc, **options)


def day(name: str = "day", doc: str = "", **options: Unpack[Options]) -> Column:
    """An operating day."""
    return Column(name=name, kind=Kind.DAY, doc=doc, **options)


def month(name: str = "month", doc: str = "", **options: Unpack[Options]) -> Column:
    """A calendar month, held as its first day."""
    return Column(name=name, kind=Kind.MONTH, doc=doc, **options)
