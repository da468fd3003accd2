"""The folder that `compare --out` writes: a run folder for each design, each with a `design.json`.

The whole folder is built aside and moved into place at once, as a single run is.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from trueup.errors import Problem, RunError
from trueup.runs.folder import RunDestination
from trueup.runs.manifest import LEFT_BY_FILE_BROWSERS, foreign_files, is_run_folder
from trueup.runs.records import StoredFile
from trueup.store.store import Store

DESIGN_FILE: Final = "design.json"
_LONGEST_NAME = 100


def folder_name(number: int, count: int, design: str) -> str:
    """A name that any file system takes. The number keeps the order, and keeps like names apart; the baseline has 0."""
    words = re.sub(r"[^A-Za-z0-9.=+_-]+", "_", design)[:_LONGEST_NAME].strip("._")
    return f"{number:0{max(len(str(count - 1)), 2)}}-{words or 'design'}"


def write_design(folder: Path, name: str, tariff: str, values: Mapping[str, str], baseline: str) -> StoredFile:
    """Record which design a run is."""
    content = {"name": name, "tariff": tariff, "values": dict(values), "baseline": baseline, "folder": folder.name}
    data = (json.dumps(content, indent=1) + "\n").encode()
    (folder / DESIGN_FILE).write_bytes(data)
    return StoredFile(hashlib.sha256(data).hexdigest(), len(data))


def copy_inputs(store: Store, folder: Path) -> None:
    """Give a design its own copy of the stored inputs, so that damage to one design cannot reach another."""
    folder.mkdir(parents=True)
    for table in store.contents.tables:
        store.copy_parts(store.stored(table).parts, folder)


class DesignsDestination(RunDestination):
    """Where a comparison's runs are to go. It may replace the runs of an earlier comparison, and nothing else."""

    def check_occupant(self, path: Path, shown: str) -> None:
        children = sorted(path.iterdir()) if path.is_dir() else []
        designs = [child for child in children if _is_kept_design(child)]
        if not designs:
            fix = "Choose a new or empty folder for --out. Only the designs of a comparison are ever overwritten."
            raise RunError(Problem("already exists, and is not a folder of compared designs", fix, shown))
        if not self.overwrite:
            fix = "Choose another --out, or add --overwrite."
            raise RunError(Problem("already holds the designs of a comparison", fix, shown))
        others = [child.name for child in children if child not in designs and child.name not in LEFT_BY_FILE_BROWSERS]
        others += [f"{design.name}/{name}" for design in designs for name in foreign_files(design)]
        if others:
            cause = f"holds compared designs, but also {', '.join(others[:5])}, which overwriting would destroy"
            raise RunError(Problem(cause, "Move that out of the folder, or choose another --out.", shown))


def _is_kept_design(folder: Path) -> bool:
    """A run that the user has put here, or has copied or renamed so as to keep it, is not one."""
    try:
        named = json.loads((folder / DESIGN_FILE).read_bytes())["folder"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False
    return bool(named == folder.name) and is_run_folder(folder) and not folder.is_symlink()
