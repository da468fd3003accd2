"""Reads the manifest of an earlier run format as one of today's. The folder itself is never changed.

The stored inputs of format 1 are read by a `Store` that `is_format_1`.
"""

import re
from typing import Any

from trueup.notices import NoticeKind

_FORMAT_1_OPENINGS = {
    r"This run is (the baseline of a comparison|a design that was compared)": NoticeKind.DESIGN,
    r"Tariff .* is a proposal, ": NoticeKind.PROPOSAL,
    r"\w+, variant \S+: ": NoticeKind.VARIANT_NOTE,
    r"The dates of ": NoticeKind.DATES,
    r"\w+\.\w+ = ": NoticeKind.VALUE,
}
"""Format 1 kept notices and footnotes as bare sentences."""


def upgraded(manifest: dict[str, Any], version: int) -> dict[str, Any]:
    """A manifest's plain values, as today's format has them."""
    if version != 1:
        return manifest
    files = {
        re.split(r"(?i)(?<=\.zip)!|(?<=\.xls[xm])\[", source["name"])[0] for source in manifest["inputs"]["sources"]
    }
    folders = {re.sub(r"[/\\]?[^/\\]*$", "", file) for file in files}
    return {
        **manifest,
        "inputs": {**manifest["inputs"], "complete": [], "paths": sorted(files | folders - {""})},
        "notices": [_typed(text, NoticeKind.INPUT) for text in manifest["notices"]],
        "footnotes": [_typed(text, NoticeKind.CAVEAT) for text in manifest["footnotes"]],
    }


def _typed(text: str, otherwise: NoticeKind) -> dict[str, str]:
    kind = next((kind for opening, kind in _FORMAT_1_OPENINGS.items() if re.match(opening, text)), otherwise)
    return {"kind": kind.value, "subject": "", "text": text}
