"""Reads the manifest of an earlier run format as one of today's. The folder itself is never changed.

The stored inputs of format 1 are read by a `Store` that `is_format_1`.
"""

from typing import Any


def upgraded(manifest: dict[str, Any], version: int) -> dict[str, Any]:
    """A manifest's plain values, as today's format has them."""
    if version != 1:
        return manifest
    return {**manifest, "inputs": {**manifest["inputs"], "complete": []}}
