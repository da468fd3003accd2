"""Writes the demo's files, and never over one that the user has changed."""

import csv
import io
from pathlib import Path

from trueup import InputError, Problem
from trueup_nyiso.demo.market import Rows


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {name: str(cell).lower() if isinstance(cell, bool) else cell for name, cell in row.items()} for row in rows
    )
    return text.getvalue()


def holds(file: Path, text: str) -> bool:
    return file.is_file() and file.read_bytes() == text.encode()


def write_texts(root: Path, texts: dict[str, str]) -> None:
    if changed := [
        root / name for name, text in texts.items() if (root / name).exists() and not holds(root / name, text)
    ]:
        raise InputError(
            *(Problem("has been changed since the demo wrote it", "Name a new folder.", str(file)) for file in changed)
        )
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(text.encode())
