"""Prints what `readings` found."""

import polars as pl

from trueup.errors import command_line
from trueup.jobs.readings import Readings
from trueup.reports import text
from trueup.reports.content import days_and_tariff, market_note
from trueup.reports.formats import Format


def print_readings(found: Readings, output: Format) -> None:
    """The table, then the verdict and the tariff file, which beside CSV or JSON go to standard error."""
    run, stderr = found.run, output is not Format.TABLE
    text.write_notices(found.notices)
    if stderr:
        text.write_rows(found.table, output)
    else:
        text.say(f"Other readings of {run.path}: {days_and_tariff(run.manifest)}\n")
        _write_table(found)
    if found.verdict:
        text.say("\n" + "\n".join(map(text.wrapped, found.verdict)), stderr=stderr)
    if found.tariff_file:
        command = command_line("trueup", "resettle", run.path, "--tariff", "as-billed.toml", "--out", "NEW_RUN")
        text.say(f"\nTo adopt that, save the text below as as-billed.toml, and run: {command}\n", stderr=stderr)
        text.say(found.tariff_file.rstrip("\n"), stderr=stderr)


def _write_table(found: Readings) -> None:
    table = found.table
    text.write_rows(table.with_columns(note=pl.when(pl.col("lines").is_null()).then(pl.lit("opens gaps"))))
    if table.is_empty():
        return
    note = "Each row is the run settled again with that one value. The change nets over the lines that move."
    text.say(text.wrapped(f"{note} {market_note(found.run.manifest.aggregates, found.lines)}".strip()))
    text.say()
    for name in table["parameter"].unique(maintain_order=True):
        if doc := found.run.registry.parameters[name].doc:
            text.say(text.wrapped(f"{name}: {doc}", "  - "))
