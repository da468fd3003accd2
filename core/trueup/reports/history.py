"""Prints the versions of a bill."""

from trueup.jobs.history import History
from trueup.reports import text
from trueup.reports.content import NOT_THE_WHOLE_BILL, aggregates_of, market_note, missing_from_sides
from trueup.reports.formats import Format


def print_history(history: History, output: Format) -> None:
    runs = history.runs
    sides = {f"in {name}": run.missing_settlements for name, run in runs.items()}
    missing = missing_from_sides(sides, [item for run in runs.values() for item in run.not_covered])
    text.write_notices(history.notices)
    if output is not Format.TABLE:
        text.write_missing(missing, output)
        text.write_rows(history.rows, output)
        return
    text.say(f"Versions: {', '.join(f'{name} ({run.manifest.days})' for name, run in runs.items())}\n")
    text.write_rows(history.side_by_side)
    note = market_note(aggregates_of(run.manifest for run in runs.values()), history.rows)
    text.say(text.wrapped(f"Payments are positive and charges negative. A blank was not settled. {note}".strip()))
    if missing:
        text.say(NOT_THE_WHOLE_BILL)
        text.write_missing(missing, output)
