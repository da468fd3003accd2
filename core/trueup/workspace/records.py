"""The rows of `workspace.sqlite`. Their fields are the stored format, so none may be renamed. Money is in cents."""

import datetime as dt
from typing import Final, Literal, TypeAlias

import attrs

from trueup.ingest.layouts.choice import LayoutText
from trueup.runs.records import StoredRequest, StoredTable, StoredTariff
from trueup.store.store import InputSource

State: TypeAlias = Literal["open", "filed", "won", "lost", "dropped"]
LIVE: Final = ("open", "filed")
FIRST_VERSION: Final = "initial"
Sought: TypeAlias = tuple[dt.date | None, str]
"""A day and a table, as `Remark.SOUGHT` has them."""


@attrs.frozen
class Settings:
    """What every month is settled with."""

    tariff: StoredTariff
    request: StoredRequest
    without: list[str]


@attrs.frozen
class RowIndex:
    """What the folder `rows` holds: each table's parts by month, or under "" if they have no time.

    The rest is as in `StoreContents`. Of the tables that are `complete`, the user has `declared` some to be; the others
    have come only as a header. `digests` are those of the tables' definitions when their rows were checked.
    """

    tables: dict[str, dict[str, StoredTable]] = attrs.Factory(dict)
    sources: list[InputSource] = attrs.Factory(list)
    aliases: dict[str, str] = attrs.Factory(dict)
    omissions: list[tuple[str, int, int, str]] = attrs.Factory(list)
    complete: list[str] = attrs.Factory(list)
    declared: list[str] = attrs.Factory(list)
    paths: list[str] = attrs.Factory(list)
    layouts: list[LayoutText] = attrs.Factory(list)
    digests: dict[str, str] = attrs.Factory(dict)


@attrs.frozen
class Version:
    """One version of a month. They are numbered from 1. It `waits` if it has gaps, or nothing could be settled."""

    month: str
    number: int
    name: str
    run_id: str
    gaps: int
    waits: bool
    sought: list[Sought]

    @property
    def folder(self) -> str:
        return f"{self.month}/{self.name}"


@attrs.frozen
class Bill:
    """A bill, and the options that it was given with. `sha256` is that of its rows as they were read."""

    id: int
    month: str
    version: str
    issued: dt.date
    deadline: dt.date | None
    first_day: dt.date | None
    last_day: dt.date | None
    tolerance: int
    name: str
    sha256: str


@attrs.frozen
class Total:
    """One participant's totals in one version."""

    month: str
    version: str
    participant: str | None
    ours: int
    billed: int | None
    not_invoiced: int


@attrs.frozen
class Dispute:
    """A difference, as the last `bill` that had it showed it. `hour` is in seconds since the epoch.

    `outcome` is what the bills say once they no longer differ from ours. When it changes, so does the `state`.
    """

    id: int
    month: str
    version: str
    bill: int
    operating_day: dt.date
    hour: int | None
    period: str
    participant: str | None
    entity: str | None
    settlement: str
    ours: int | None
    billed: int | None
    kind: str
    state: State = "open"
    outcome: Literal["won", "dropped"] | None = None
    recovered: int = 0
    deadline: dt.date | None = None

    @property
    def difference(self) -> int:
        return (self.ours or 0) - (self.billed or 0)
