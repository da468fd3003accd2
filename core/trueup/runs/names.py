"""A run's `names.json`: which of its names mean something that `gives_way`. All its other names are somebody else's."""

import hashlib
import json
from pathlib import Path
from typing import Final

from trueup.registry.precedence import Name, NameMeanings
from trueup.runs.manifest import Manifest
from trueup.runs.records import StoredFile
from trueup.store.store import verified

NAMES_FILE: Final = "names.json"


def write_names(folder: Path, manifest: Manifest, giving_way: frozenset[Name]) -> dict[str, StoredFile]:
    """List those of `giving_way` that the run has. With none, there is no file."""
    listed: dict[str, list[str]] = {}
    for kind, name in sorted(giving_way & _names_in(manifest)):
        listed.setdefault(kind, []).append(name)
    if not listed:
        return {}
    data = (json.dumps({"gives_way": listed}, indent=1) + "\n").encode()
    (folder / NAMES_FILE).write_bytes(data)
    return {NAMES_FILE: StoredFile(hashlib.sha256(data).hexdigest(), len(data))}


def read_names(folder: Path, manifest: Manifest) -> NameMeanings:
    """What the names in a run's tariff and inputs mean."""
    listed = {}
    if NAMES_FILE in manifest.files:
        listed = json.loads(verified(folder / NAMES_FILE, manifest.files[NAMES_FILE].sha256))["gives_way"]
    giving_way = frozenset((kind, name) for kind, names in listed.items() for name in names)
    return NameMeanings(giving_way, frozenset(_names_in(manifest) - giving_way))


def _names_in(manifest: Manifest) -> set[Name]:
    return {
        *(("settlement", name) for name in manifest.stored_tariff.codes),
        *(("parameter", name) for name in manifest.stored_tariff.parameters),
        *(("table", name) for name in manifest.stored_inputs.tables),
    }
