"""The sentences that the commands of a workspace print beside their tables."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from trueup.errors import counted
from trueup.reports.content import money
from trueup.runs.run import total_of
from trueup.workspace.database import Database
from trueup.workspace.records import Version


def changes_in_disputes(before: pl.DataFrame, after: pl.DataFrame) -> str:
    """What a bill has done to the disputes."""
    changed, said = after.join(before, on=["id", "state"], how="anti"), []
    if (opened := changed.filter(state="open")).height:
        until = f", to be filed by {opened['deadline'][0]}" if opened["deadline"][0] else ""
        said.append(f"Opened {counted(opened.height, 'dispute')}{_numbers(opened)}{until}.")
    if (won := changed.filter(state="won")).height:
        said.append(
            f"Won {counted(won.height, 'dispute')}{_numbers(won)}: {money(total_of(won, 'recovered'))} recovered."
        )
    if (dropped := changed.filter(state="dropped")).height:
        said.append(f"Dropped {counted(dropped.height, 'dispute')}{_numbers(dropped)}, with nothing recovered.")
    return " ".join(said) or "No dispute was opened or closed."


def _numbers(disputes: pl.DataFrame) -> str:
    return f" (id {', '.join(map(str, disputes['id']))})" if disputes.height <= 10 else ""


def incomplete_versions(database: Database, *, latest_only: bool) -> Iterator[str]:
    for each in database.latest_versions().values() if latest_only else database.records(Version):
        if each.waits:
            what = (
                f"has {counted(each.gaps, 'gap')}, whose lines its amounts leave out" if each.gaps else "is not settled"
            )
            yield f"Version {each.name} of {each.month} {what}"


def reminders(database: Database, today: dt.date) -> Iterator[str]:
    """What the status does not show in its columns."""
    yield from incomplete_versions(database, latest_only=True)
    billed = {tuple(row) for row in database.query("SELECT month, version FROM bills")}
    for month, latest in database.latest_versions().items():
        if (month, latest.name) not in billed and any(month == other for other, _ in billed):
            yield (
                f"Version {latest.name} of {month} has no bill yet, so all of it counts as not invoiced, though "
                "an earlier version was billed"
            )
    sql = "SELECT month, deadline, count(*) FROM disputes WHERE state = 'open' AND deadline < ? GROUP BY 1, 2"
    for month, deadline, count in database.query(sql, str(today)):
        yield f"The deadline of {month} passed on {deadline}, with {counted(count, 'dispute')} not marked as filed"
