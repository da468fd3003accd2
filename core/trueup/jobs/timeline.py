"""`timeline`: every stretch of days in which a variant or a value holds, and how two tariffs differ."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Final

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import Problem
from trueup.explain.when import Day
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_registry
from trueup.scenarios.arguments import TariffName, as_request, as_tariff
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.tariff import Tariff, side_by_side

_COLUMNS: Final = "kind", "name", "from", "to", "value", "basis", "source", "against"


@attrs.frozen
class RuleTimeline:
    """A tariff's history on some `days`. With `against`, just the stretches in which that tariff differs."""

    tariff: Tariff
    against: Tariff | None
    days: Days
    rows: pl.DataFrame
    """`kind` (`settlement` or `parameter`), `name`, `from`, `to`, `value`, `basis`, `source`, and perhaps `against`."""
    faults: list[Problem]
    notices: list[Notice]

    @property
    def title(self) -> str:
        """Which tariffs, on which days."""
        against = f", where it differs from {self.against.name}" if self.against else ""
        known = f", as known on {self.tariff.known_on}" if self.tariff.known_on else ""
        return f"Tariff {self.tariff.name}{against}, {self.days}{known}"

    def _repr_html_(self) -> str:
        return html_table(self.title, self.rows, [*map(str, self.faults), *self.notices])


def timeline(
    tariff: TariffName = DEFAULT_TARIFF,
    *,
    start: Day | None = None,
    end: Day | None = None,
    against: TariffName | None = None,
    known_on: Day | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
) -> RuleTimeline:
    """Each stretch of each variant and value, cut to the days from `start` to `end`. `write_report` draws it."""
    registry = registry_with(as_registry(registry, without), tariff, against)
    days = as_request(start, end, (), registry).days
    ours = as_tariff(tariff, None, None, registry, known_on=known_on)
    theirs = None if against is None else as_tariff(against, None, None, registry, known_on=known_on)
    names = [("settlement", name, (each.follows or each).name) for name, each in sorted(registry.settlements.items())]
    names += [("parameter", name, name) for name in sorted(registry.parameters)]
    rows = [(kind, name, *row) for kind, name, leader in names for row in _stretches(leader, ours, theirs, days)]
    schema = {name: pl.Date if name in ("from", "to") else pl.String for name in _COLUMNS}
    frame = pl.DataFrame(rows, schema=schema, orient="row")
    return RuleTimeline(
        ours, theirs, days, frame if theirs else frame.drop("against"), registry.faults, registry.notices
    )


def _stretches(
    name: str, ours: Tariff, theirs: Tariff | None, days: Days
) -> Iterator[tuple[dt.date | str | None, ...]]:
    """Neighbours that say the same are one."""
    found: list[tuple[Days, tuple[str | None, ...]]] = []
    for stretch, own, other in side_by_side(ours.timeline(name), theirs.timeline(name) if theirs else ()):
        shared = stretch.shared_with(days)
        if shared and (own and own.held) != (other and other.held):
            said = *((own.text, own.basis, own.cited) if own else (None,) * 3), other.text if other else None
            if found and found[-1][1] == said and (shared.earliest - found[-1][0].latest).days == 1:
                shared = Days(found.pop()[0].first, shared.last)
            found.append((shared, said))
    return ((stretch.first, stretch.last, *said) for stretch, said in found)
