"""Lays out a table's parts: which of a stored run's are kept as they are, and which owners go in each new one."""

import bisect
import datetime as dt
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import attrs
import polars as pl

from trueup.schema import calendar
from trueup.schema.table import SOURCE, Table
from trueup.store.row_buffer import batches
from trueup.store.store import ParquetPart, Store, TableContents
from trueup.store.table_buffer import WrittenPart, days_of, table_contents

T = TypeVar("T")


@attrs.frozen
class NewPart:
    """A part to be written. With others beside it, it takes the place of the stored parts in `replaces`."""

    number: int
    owners: list[str]
    replaces: Sequence[ParquetPart]


@attrs.frozen
class PartPlan:
    """A table's parts, in order. `store` has the stored ones, if any, already copied to the new run's folder.

    `revised` gives the number of new rows of each owner that has some. All the rows of such an owner go in one new
    part. Any other owner's rows keep their place in the order, since they may continue in a part that is kept.
    """

    table: Table
    store: Store
    revised: Mapping[str, int]
    part_rows: int
    _parts: list[ParquetPart | NewPart] = attrs.field(init=False)

    @_parts.default
    def _lay_out(self) -> list[ParquetPart | NewPart]:
        stored = self._stored.parts
        taken = {part.file for part in stored}
        numbers = (number for number in itertools.count() if f"{self.table.name}/{number:05}.parquet" not in taken)
        if not stored:
            return [NewPart(next(numbers), owners, ()) for owners in self._batches(self.revised)]
        sizes = self._sizes_after()
        parts: list[ParquetPart | NewPart] = []
        for is_touched, group in itertools.groupby(range(len(stored)), sizes.__contains__):
            positions = list(group)
            neighbours = [stored[at] for at in positions]
            if is_touched:
                together: Counter[str] = Counter()
                for at in positions:
                    together.update(sizes[at])
                parts += [NewPart(next(numbers), owners, neighbours) for owners in self._batches(together)]
            else:
                parts += neighbours
        return parts

    @property
    def new_parts(self) -> list[NewPart]:
        return [part for part in self._parts if isinstance(part, NewPart)]

    def stored_rows(self, part: NewPart) -> list[pl.DataFrame]:
        """The stored rows that go in a new part."""
        if not part.replaces:
            return []
        revised = self.revised.keys() & part.owners
        others = self.store.read_parts(self.table, part.replaces, set(part.owners) - revised)
        return [others, self.store.read(self.table, revised)]

    def finish(self, written: Mapping[int, Sequence[WrittenPart]]) -> TableContents:
        """Delete the stored parts that were replaced, and list the table. `written` is by each new part's number."""
        new = table_contents([part for parts in written.values() for part in parts])
        kept = [part for part in self._parts if isinstance(part, ParquetPart)]
        kept_files = {part.file for part in kept}
        replaced = [part for part in self._stored.parts if part.file not in kept_files]
        sources, days = set(new.sources), set(new.every_day)
        if kept:
            sources |= set(self._stored.sources) - _lost(replaced, kept, sources, self._sources_in)
            days |= self._stored.every_day - _lost(replaced, kept, days, self._days_in)
        for part in replaced:
            (self.store.folder / part.file).unlink()
        return TableContents(list(self._in_order(written)), sorted(sources), calendar.stretches(days))

    @property
    def _stored(self) -> TableContents:
        return self.store.stored(self.table.name)

    def _sizes_after(self) -> dict[int, dict[str, int]]:
        """For the position of each stored part that new rows touch, how many rows of each owner belong there."""
        stored = self._stored.parts
        touched = [at for at, part in enumerate(stored) if not part.owners.keys().isdisjoint(self.revised.keys())]
        home = {owner: at for at in touched for owner in stored[at].owners if owner in self.revised}
        # An owner that is new joins those next to it by name, so that adding owners does not leave many small parts.
        firsts = sorted((min(part.owners), at) for at, part in enumerate(stored))
        for owner in self.revised.keys() - home.keys():
            home[owner] = firsts[max(bisect.bisect(firsts, (owner, 0)) - 1, 0)][1]
        sizes: dict[int, Counter[str]] = {at: Counter() for at in (*touched, *home.values())}
        for at in sizes:
            for owner, rows in stored[at].owners.items():
                sizes[home.get(owner, at)][owner] += rows
        for owner, rows in self.revised.items():
            sizes[home[owner]][owner] += rows
        return dict(sizes)

    def _batches(self, sizes: Mapping[str, int]) -> list[list[str]]:
        """The owners of each new part. A small remainder joins the part before it."""
        found = batches(dict(sorted(sizes.items())), self.part_rows)
        if len(found) > 1 and 2 * sum(sizes[owner] for owner in found[-1]) < self.part_rows:
            found[-2:] = [found[-2] + found[-1]]
        return found

    def _in_order(self, written: Mapping[int, Sequence[WrittenPart]]) -> Iterator[ParquetPart]:
        for part in self._parts:
            if isinstance(part, NewPart):
                yield from (file.part for file in written[part.number])
            else:
                yield part

    def _sources_in(self, part: ParquetPart) -> set[int]:
        return set(self.store.scan(part).select(SOURCE).collect()[SOURCE].unique())

    def _days_in(self, part: ParquetPart) -> set[dt.date]:
        time = self.table.time
        return days_of(self.table, self.store.scan(part).select(time.name).collect()) if time else set()


def _lost(
    replaced: Sequence[ParquetPart], kept: Sequence[ParquetPart], new: set[T], found_in: Callable[[ParquetPart], set[T]]
) -> set[T]:
    """The days or sources that only replaced parts had. A kept part is opened only while some are in doubt."""
    in_doubt = {value for part in replaced for value in found_in(part)} - new
    for part in kept:
        if not in_doubt:
            break
        in_doubt -= found_in(part)
    return in_doubt
