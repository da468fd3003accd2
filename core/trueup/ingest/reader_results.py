"""Runs a plugin's reader and validates what it returns, so that no rows or columns are dropped silently."""

from collections.abc import Mapping

import polars as pl

from trueup.errors import PluginError, Problem, TrueupError, describe_exception
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import IGNORE_FILE
from trueup.ingest.headers import match
from trueup.ingest.readers.batch import Batch
from trueup.ingest.readers.reader import Reader
from trueup.ingest.recognise import Catalog
from trueup.ingest.writing.owner_codes import with_codes_in_names
from trueup.schema.table import LINE, SOURCE, VERSION, WITHDRAWN, Table


def run_reader(
    reader: Reader, batch: Batch, catalog: Catalog, diagnostics: Diagnostics
) -> Mapping[Table, pl.DataFrame]:
    """Run a reader on a batch, and return its rows by table. A bug in it becomes a `PluginError`."""
    whose = f"the reader {reader.name} of {catalog.origins.get(reader, 'a plugin')}"
    files = [diagnostics.sources[source].name for source in batch.files]
    fix = "Report it to the plugin's author, or leave the file out."
    try:
        tables = reader.read(batch)
    except TrueupError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(Problem(f"{whose} failed: {describe_exception(error)}", fix, files[0])) from error
    if fault := _describe_bad_result(tables, catalog):
        raise PluginError(Problem(f"{whose} {fault}", fix, files[0]))
    if not (diagnostics.problems or diagnostics.notices or any(rows.height for rows in tables.values())):
        unread = f"If it is no input, name it in a file {IGNORE_FILE} beside it."
        diagnostics.reject_file(*(Problem(f"has rows, but none came from {whose}", unread, file) for file in files))
    for table, rows in tables.items():
        header = match(table, [name for name in rows.columns if not name.startswith("_")])
        for name in header.extra:
            if meant := header.misspelling_hint(name):
                cause = f"the column {name} from {whose} is not in {table.name}, and {meant}"
                raise PluginError(Problem(cause, fix, files[0]))
    return {table: _with_marks_kept(table, rows) for table, rows in tables.items()}


def _with_marks_kept(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Move `_code` and `_withdrawn` into columns that last until the table is written."""
    if "_withdrawn" in rows:
        version = pl.col(VERSION) if VERSION in rows else None
        rows = rows.with_columns(pl.when("_withdrawn").then(WITHDRAWN).otherwise(version).alias(VERSION))
    return with_codes_in_names(table, rows)


def _describe_bad_result(tables: object, catalog: Catalog) -> str:
    if not isinstance(tables, Mapping):
        return f"must return a mapping from each Table to its rows, not a {type(tables).__name__}"
    for table, rows in tables.items():
        if not isinstance(table, Table):
            return f"returns rows for {table!r}, but each key must be the Table itself"
        if not isinstance(rows, pl.DataFrame):
            return f"returns a {type(rows).__name__} for {table.name}, where a Polars DataFrame belongs"
        if rows.height and table not in catalog.tables:
            return f"returns rows for {table.name}, a table that no loaded plugin lists"
        if rows.height and not {SOURCE, LINE} <= set(rows.columns):
            return f"returns rows for {table.name} without their columns {SOURCE} and {LINE}"
    return ""
