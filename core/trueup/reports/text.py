"""Tables and statements for a terminal or a pipe. Text from inputs is escaped, so that nothing can run it."""

import itertools
import json
import re
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from trueup.errors import command_line, counted
from trueup.notices import Notice, NoticeKind
from trueup.reports.content import NOT_THE_WHOLE_BILL, Listing, ReportContent, Section
from trueup.reports.formats import Format
from trueup.schema import calendar

SHOWN_ROWS = 1000
SHOWN_ITEMS = 40
CHUNK_ROWS = 20_000
_COUNTED = (NoticeKind.DATES, NoticeKind.VALUE, NoticeKind.CAVEAT)
"""The footnotes that a terminal only counts, unless it is asked to list them."""
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FORMULA = r"^([=+@\t\r]|-(?:$|[^0-9]|.*[^0-9./]))"


def escape_controls(text: str) -> str:
    """Text with its control characters spelt out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str = "", *, stderr: bool = False) -> None:
    """Print to standard output, or to standard error, with control characters escaped."""
    print(escape_controls(text), file=sys.stderr if stderr else sys.stdout)


def as_texts(rows: pl.DataFrame) -> pl.DataFrame:
    """Times in Eastern ISO form, and days and decimals as text."""
    times = [calendar.iso_column(rows[name]) for name, dtype in rows.schema.items() if dtype == pl.Datetime]
    return rows.with_columns(times).with_columns(pl.col(pl.Decimal, pl.Date).cast(pl.String))


def cell_texts(column: pl.Series) -> list[str]:
    """A column's cells for people to read: numbers with separators, and nulls blank."""
    if column.dtype.is_numeric():
        return ["" if value is None else f"{value:,}" for value in column]
    if column.dtype == pl.Datetime:
        column = calendar.iso_column(column)
    return ["" if value is None else escape_controls(str(value)) for value in column]


def without_blank_columns(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(name for name in rows.columns if rows[name].null_count() < rows.height)


def titles_last(rows: pl.DataFrame) -> pl.DataFrame:
    """Titles are long, so on a terminal they follow the amounts, which a narrow one then still shows in a column."""
    return rows.select(sorted(rows.columns, key=lambda name: name == "title"))


def write_rows(rows: pl.DataFrame, output: Format = Format.TABLE) -> None:
    """Print a table to standard output."""
    if output is Format.TABLE:
        _write_aligned(rows)
    else:
        write_chunks([rows], output)


def write_chunks(chunks: Iterable[pl.DataFrame], output: Format) -> None:
    """Print a table as CSV or JSON, holding one chunk of it at a time. An empty table is given as one empty chunk."""
    chunks = (rows.slice(first, CHUNK_ROWS) for rows in chunks for first in range(0, max(rows.height, 1), CHUNK_ROWS))
    if output is Format.CSV:
        for number, chunk in enumerate(chunks):
            sys.stdout.write(_csv_text(chunk, header=not number))
        return
    is_first = True
    for chunk in chunks:
        if chunk.height:
            sys.stdout.write(("[\n" if is_first else ",\n") + _json_records(chunk))
            is_first = False
    print("[]" if is_first else "\n]")


def _csv_text(rows: pl.DataFrame, *, header: bool) -> str:
    """A cell that a spreadsheet would run as a formula gets an apostrophe in front."""
    rows = rows.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1").replace("", None))
    return escape_controls(as_texts(rows).write_csv(include_header=header))


def _json_records(rows: pl.DataFrame) -> str:
    """The rows as `write_json` would print them inside a list. Each distinct value of a column is encoded once."""
    rows, fields = as_texts(rows), []
    if not all(dtype.is_integer() or dtype in (pl.String, pl.Boolean) for dtype in rows.dtypes):
        return json.dumps(rows.to_dicts(), indent=1, default=str).removeprefix("[\n").removesuffix("\n]")
    for column in rows:
        distinct = column.drop_nulls().unique()
        encoded = [json.dumps(value, default=str) for value in distinct]
        values = column.replace_strict(distinct, encoded, default=None, return_dtype=pl.String).cast(pl.String)
        fields.append(pl.lit(f"  {json.dumps(column.name)}: " + values.fill_null("null")))
    records = " {\n" + pl.concat_str(fields, separator=",\n") + "\n }"
    return str(pl.select(records.str.join(",\n")).item())


def write_json(data: object) -> None:
    """Print JSON. Decimals are strings, so that no reader turns them into floats."""
    print(json.dumps(data, indent=1, default=str))


def _write_aligned(rows: pl.DataFrame) -> None:
    """Aligned columns, never cropped. Columns that are wholly blank are left out."""
    from rich.cells import cell_len
    from rich.console import Console

    if rows.is_empty():
        say("  (none)")
        return
    shown, columns = without_blank_columns(rows).head(SHOWN_ROWS), []
    for column in shown:  # Rich's own tables take a quarter of a second for a thousand rows
        cells = [column.name.replace("_", " "), *(cell.replace("\n", " ") for cell in cell_texts(column))]
        width, pad = max(map(cell_len, cells)), str.rjust if column.dtype.is_numeric() else str.ljust
        columns.append([pad(cell, width + len(cell) - cell_len(cell)) for cell in cells])
    header, *body = zip(*columns, strict=True)
    console = Console(highlight=False)
    with console.capture() as captured:
        console.out("  ".join(header).rstrip(), style="bold")
        console.out("─" * cell_len("  ".join(header)))
        for is_net, group in itertools.groupby(body, lambda row: "net" in map(str.strip, row)):
            console.out("\n".join("  ".join(row).rstrip() for row in group), style="bold" if is_net else None)
    print(captured.get(), end="")
    if rows.height > shown.height:
        say(f"... and {rows.height - shown.height:,} more rows; --format csv prints all.")


def wrapped(text: str, lead: str = "") -> str:
    """Text after a `lead`, with its first line wrapped on a terminal. In a pipe it stays whole, to be searched."""
    if not sys.stdout.isatty():
        return lead + text
    width = min(shutil.get_terminal_size().columns, 120)
    sentence, *verbatim = text.split("\n")
    filled = textwrap.fill(
        sentence,
        width,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join([filled, *verbatim])


def write_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        say(wrapped(notice, "Notice: "), stderr=True)


def write_listings(listings: Iterable[Listing], *, stderr: bool = False) -> None:
    for listing in listings:
        say(f"\n{listing.title}", stderr=stderr)
        for item in listing.items[:SHOWN_ITEMS]:
            say(wrapped(item, "  - "), stderr=stderr)
        if len(listing.items) > SHOWN_ITEMS:
            say(f"  ... and {len(listing.items) - SHOWN_ITEMS:,} more, which a report lists", stderr=stderr)


def write_missing(missing: Sequence[Listing], output: Format) -> None:
    """What the totals leave out. Beside CSV or JSON it is given as notices."""
    if output is Format.TABLE:
        write_listings(missing)
        return
    for listing in missing:
        write_notices(f"{listing.title}: {item}" for item in listing.items)


def write_footnotes(footnotes: Sequence[Notice], output: Format, *, in_full: bool, run: Path | None = None) -> None:
    """Every footnote, or a summary that says how to list them: from the folder `run`, if they are all of one run."""
    if not footnotes:
        return
    stderr = output is not Format.TABLE
    counts = Counter(() if in_full else (note.kind for note in footnotes if note.kind in _COUNTED))
    shown: list[str] = [note for note in footnotes if note.kind not in counts]
    if counts:
        how_to_list = command_line("trueup", "show", run, "--footnotes") if run else "add --footnotes"
        summary = ", ".join(counted(counts[kind], kind) for kind in _COUNTED if kind in counts)
        shown.append(f"Assumed or second-hand: {summary}. To list them: {how_to_list}")
    say("\nFootnotes" if in_full else "\nAssumptions", stderr=stderr)
    for footnote in shown:
        say(wrapped(footnote, "  - "), stderr=stderr)


def write_summary(content: ReportContent) -> None:
    """A report's title and headline figures, what they leave out, and then its tables."""
    say(wrapped(f"{content.title}: {content.subtitle}"))
    write_headlines(content)
    sections = [section for section in content.sections if section.in_terminal]
    if content.leads_with_table:
        _write_section(sections.pop(0))
    if content.missing:
        say(("\n" if content.leads_with_table else "") + NOT_THE_WHOLE_BILL)
    write_listings([*content.warnings, *content.missing, *content.preface])
    for section in sections:
        _write_section(section)
    if content.leads_with_table and (others := [each.title for each in content.sections if not each.in_terminal]):
        say(f"\n--report adds these tables: {'; '.join(others)}.")


def _write_section(section: Section) -> None:
    say(f"\n{section.title}")
    write_rows(titles_last(section.rows.drop(section.too_wide_for_terminal)))
    if section.note and section.rows.height:
        say(wrapped(section.note))


def write_headlines(content: ReportContent, *, stderr: bool = False) -> None:
    say("\n" + "   ".join(f"{label}: {value}" for label, value in content.formatted_headlines), stderr=stderr)
    if content.headline_note:
        say(wrapped(content.headline_note), stderr=stderr)
