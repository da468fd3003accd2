"""A run's `layouts.json`: the layouts that it was read with, and the user's own headers. Most runs have none."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import attrs

from trueup.ingest.layouts.choice import LayoutText
from trueup.runs.manifest import LAYOUTS, Manifest
from trueup.runs.records import StoredFile
from trueup.store.store import InputSource, verified


def write_layouts(folder: Path, layouts: Sequence[LayoutText], sources: Sequence[InputSource]) -> StoredFile:
    """`headers` has an entry for each of the manifest's sources, in the same order."""
    content = {
        "layouts": [{"name": layout.name, "text": layout.text} for layout in layouts],
        "headers": [source.headers for source in sources],
    }
    data = (json.dumps(content, indent=1) + "\n").encode()
    (folder / LAYOUTS).write_bytes(data)
    return StoredFile(hashlib.sha256(data).hexdigest(), len(data))


def read_layouts(folder: Path, manifest: Manifest) -> tuple[list[LayoutText], list[InputSource]]:
    """A run's layouts, and its sources with their headers."""
    if LAYOUTS not in manifest.files:
        return [], manifest.inputs.sources
    content = json.loads(verified(folder / LAYOUTS, manifest.files[LAYOUTS].sha256))
    with_headers = zip(manifest.inputs.sources, content["headers"], strict=True)
    sources = [attrs.evolve(source, headers=headers) for source, headers in with_headers]
    return [LayoutText(layout["name"], layout["text"]) for layout in content["layouts"]], sources
