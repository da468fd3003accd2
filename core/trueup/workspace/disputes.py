"""Follows each difference from bill to bill, so that a dispute keeps its id and state until a bill agrees with us."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Final, TypeAlias

import attrs
import polars as pl

from trueup.bills.pairing import DIFFERENCES, NOT_CHECKED
from trueup.workspace.amounts import as_cents
from trueup.workspace.cover import CheckedBill
from trueup.workspace.records import Dispute

Place: TypeAlias = tuple[object, ...]
PLACE: Final = {
    "operating_day": pl.Date,
    "hour": pl.Int64,
    "period": pl.String,
    "participant": pl.String,
    "entity": pl.String,
    "settlement": pl.String,
}


def place_of(dispute: Dispute) -> Place:
    return tuple(getattr(dispute, name) for name in PLACE)


def with_hours(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.with_columns(hour=pl.col("hour_beginning").dt.epoch("s"))


@attrs.define
class _Thread:
    """One difference through the bills: as it stands, and every place that it has had."""

    now: Dispute
    places: list[Place]


class _Lines:
    """Finds the lines that are about some of the same dollars as another, though they may be by another period."""

    def __init__(self, lines: Iterable[Dispute]) -> None:
        self.at = {place_of(line): line for line in lines}
        self._by_day = defaultdict[object, list[Dispute]](list)
        for line in self.at.values():
            self._by_day[None if line.period == "month" else line.operating_day].append(line)

    def overlapping(self, one: Dispute) -> Iterator[Dispute]:
        if same := self.at.get(place_of(one)):
            yield same
            return
        days = list(self._by_day) if one.period == "month" else [one.operating_day, None]
        names = set(one.settlement.split("+"))
        for other in (line for day in days for line in self._by_day.get(day, ())):
            pairs = (one.entity, other.entity), (one.hour, other.hour), (one.participant, other.participant)
            if all(a is None or b is None or a == b for a, b in pairs) and names & set(other.settlement.split("+")):
                yield other


def followed(known: Sequence[Dispute], bills: Sequence[CheckedBill], next_id: int) -> list[Dispute]:
    """A month's disputes, from all its bills in order. Those that are `known` keep their ids, and their states too
    unless the bills now say otherwise."""
    threads: list[_Thread] = []
    for bill in bills:
        _take_in(bill, threads)
    unclaimed, found = {place_of(each): each for each in reversed(known)}, list[Dispute]()
    claims = [next((unclaimed.pop(p) for p in reversed(each.places) if p in unclaimed), None) for each in threads]
    for thread, old in zip(threads, claims, strict=True):
        now = thread.now
        state = old.state if old and old.outcome == now.outcome else now.outcome or "open"
        found.append(attrs.evolve(now, id=old.id if old else next_id, state=state))
        next_id += old is None
    in_doubt, claimed = _Lines(line for bill in bills for line in _lines(bill, _IN_DOUBT)), {each.id for each in found}
    for old in (each for each in known if each.id not in claimed):  # no bill that is kept differs there any more
        is_over = old.outcome != "dropped" and not any(in_doubt.overlapping(old))
        found.append(attrs.evolve(old, state="dropped", outcome="dropped", recovered=0) if is_over else old)
    return found


_DIFFERS: Final = pl.col("status").is_in(DIFFERENCES)
_IS_OWED: Final = _DIFFERS & pl.col("who_owes").is_not_null()
_IN_DOUBT: Final = _DIFFERS & pl.col("who_owes").is_null()


def _take_in(bill: CheckedBill, threads: list[_Thread]) -> None:
    owed, in_doubt = _Lines(_lines(bill, _IS_OWED)), _Lines(_lines(bill, _IN_DOUBT))
    covered = _covered(bill, threads)
    days = [thread.now.operating_day for thread in covered]
    matched = _Lines(_lines(bill, ~_DIFFERS & (pl.col("status") != NOT_CHECKED) & pl.col("operating_day").is_in(days)))
    untaken = dict(owed.at)
    for thread in sorted(covered, key=lambda each: place_of(each.now) not in owed.at):
        was, differing = thread.now, list(owed.overlapping(thread.now))
        if line := next((untaken.pop(place_of(each)) for each in differing if place_of(each) in untaken), None):
            thread.now = attrs.evolve(line, recovered=0 if was.outcome else was.recovered + _recovered(was, line))
            thread.places.append(place_of(line))
        elif differing:  # it is now part of another dispute, on a line for a longer period
            thread.now = attrs.evolve(was, outcome=was.outcome or "dropped")
        elif not was.outcome and not any(in_doubt.overlapping(was)):
            same = matched.at.get(place_of(was))
            if same and (same.billed or 0) == (was.billed or 0):
                thread.now = attrs.evolve(was, outcome="dropped")
            else:
                thread.now = attrs.evolve(was, outcome="won", recovered=was.recovered + was.difference)
    threads += [_Thread(line, [place]) for place, line in untaken.items()]


def _recovered(was: Dispute, now: Dispute) -> int:
    """What a bill mends of a difference that it does not end."""
    is_less = 0 < now.difference * was.difference < was.difference**2
    return (
        was.difference - now.difference
        if is_less and now.billed != was.billed and place_of(now) == place_of(was)
        else 0
    )


def _covered(bill: CheckedBill, threads: list[_Thread]) -> list[_Thread]:
    """A later version's bill also answers an amount that was never ours by leaving it out."""
    places = pl.DataFrame([place_of(thread.now) for thread in threads], schema=PLACE, orient="row")
    is_stray = [not thread.now.ours and thread.now.version != bill.bill.version for thread in threads]
    places = places.with_columns(bill_code=pl.lit(None, pl.String), is_stray=pl.Series(is_stray, dtype=pl.Boolean))
    is_covered = places.select(bill.covers() | (pl.col("is_stray") & bill.is_for())).to_series()
    return [thread for thread, covered in zip(threads, is_covered, strict=True) if covered]


def _lines(checked: CheckedBill, chosen: pl.Expr) -> Iterator[Dispute]:
    """Some of a bill's lines as disputes with no id, the largest difference first."""
    bill, lines = checked.bill, with_hours(checked.own_lines.filter(chosen))
    for row in lines.select(*PLACE, as_cents("ours"), as_cents("billed"), "kind").iter_rows(named=True):
        yield Dispute(0, bill.month, bill.version, bill.id, **row)
