"""`template`: writes an empty CSV file for each table that the installed plugins read."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from trueup.errors import InputError, Problem
from trueup.jobs.statement import STATEMENT
from trueup.registry.registry import Registry, as_registry
from trueup.runs.folder import writing
from trueup.schema.templates import template_text


def write_templates(
    folder: str | os.PathLike[str], *, without: str | Iterable[str] = (), registry: Registry | None = None
) -> list[Path]:
    """Write an empty, annotated CSV file for each input table. A file that holds anything else is never replaced."""
    registry = as_registry(registry, without)
    registry.require_whole()
    texts = {
        Path(folder, f"{table.name}.csv"): template_text(table).encode()
        for table in [*registry.tables.values(), STATEMENT]
    }
    with writing(Path(folder)):
        if taken := [file for file, text in texts.items() if file.exists() and file.read_bytes() != text]:
            raise InputError(*(Problem("already exists", "Choose an empty folder.", str(file)) for file in taken))
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
            for file, text in texts.items():
                Path(scratch, file.name).write_bytes(text)
            for file in texts:
                Path(scratch, file.name).replace(file)
    return list(texts)
