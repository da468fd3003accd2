"""The records that `manifest.json` is made of. Their fields are the stored format, so none may be renamed.

They hold only plain values, and `Days`, whose fields are public. No class of the engine is stored as it is.
"""

import datetime as dt
from decimal import Decimal
from typing import Literal

import attrs

from trueup.registry.dated import Basis, Days


@attrs.frozen
class StoredRequest:
    """The days and the settlements that were asked for. An empty `only` means all."""

    days: Days
    only: tuple[str, ...]
    demands_days: bool = True


@attrs.frozen
class Unsettled:
    """Days on which a settlement has no lines: something is `not on file`, or it `did not exist`. Neither is a zero."""

    settlement: str
    days: tuple[Days, ...]
    reason: Literal["not on file", "did not exist"]
    detail: str


@attrs.frozen
class StoredSpan:
    """A settlement that was settled over some days, under one variant, by some version of a plugin."""

    settlement: str
    per: str
    days: Days
    variant: str
    parameters: tuple[str, ...]
    builds_on: tuple[str, ...]
    plugin: str
    distribution: str
    version: str
    fingerprint: str


@attrs.frozen
class Gap:
    """Lines left out because an input is missing. `hours` lists them, for an hourly settlement."""

    settlement: str
    participant: str
    entity: str
    day: dt.date
    hours: tuple[str, ...]
    cause: str


@attrs.frozen
class Figure:
    """A step that is stored beside the ledger: because it has a bill `code`, or else because statements show it."""

    step: str
    label: str
    code: str
    per: str


@attrs.frozen
class StoredFile:
    sha256: str
    size: int


@attrs.frozen
class Parent:
    """The run that was resettled."""

    path: str
    id: str


@attrs.frozen
class StoredSelection:
    days: Days
    variant: str
    source: str
    basis: Basis
    set_by: str
    known_from: dt.date | None = None


@attrs.frozen
class StoredSetting:
    days: Days
    value: Decimal | bool | tuple[str, ...]
    source: str
    basis: Basis
    set_by: str
    known_from: dt.date | None = None


@attrs.frozen
class StoredCodes:
    hourly: str
    daily: str


@attrs.frozen
class StoredTariff:
    """A `Tariff`, merged with all the tariffs that it extends."""

    name: str
    status: str
    description: str
    first_day: dt.date | None
    variants: dict[str, tuple[StoredSelection, ...]]
    parameters: dict[str, tuple[StoredSetting, ...]]
    codes: dict[str, StoredCodes]
    rules_as_of: dt.date | None
    known_on: dt.date | None = None
    history_of_variants: dict[str, tuple[StoredSelection, ...]] = attrs.Factory(dict)
    history_of_parameters: dict[str, tuple[StoredSetting, ...]] = attrs.Factory(dict)


@attrs.frozen
class StoredSource:
    name: str
    sha256: str
    read_as: str
    notes: tuple[str, ...] = ()


@attrs.frozen
class StoredPart:
    file: str
    sha256: str
    size: int
    owners: dict[str, int]


@attrs.frozen
class StoredTable:
    parts: list[StoredPart]
    sources: list[int]
    days: list[tuple[dt.date, dt.date]]


@attrs.frozen
class StoredInputs:
    """What the folder `inputs` holds; see `StoreContents`."""

    sources: list[StoredSource]
    tables: dict[str, StoredTable]
    aliases: dict[str, str]
    omissions: list[tuple[str, int, int, str]]
    complete: list[str]
    paths: list[str]
