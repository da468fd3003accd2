"""Sums up a run's footnotes for the terminal. A manifest keeps them as sentences, so a kind goes by its wording."""

import re
from collections import Counter
from collections.abc import Sequence

from trueup.errors import counted

_ALWAYS_SHOWN = re.compile(r"Tariff .* is a proposal, |\w+, variant \S+: ")
_KINDS = {"start or end date": re.compile("The dates of "), "parameter value": re.compile(r"\w+\.\w+ = ")}
_OTHER_KIND = "other caveat"


def in_short(footnotes: Sequence[str], how_to_list: str) -> list[str]:
    """That a tariff is a proposal, the variants' own notes, and one sentence that counts the rest by kind."""
    shown = [note for note in footnotes if _ALWAYS_SHOWN.match(note)]
    kinds = Counter(_kind_of(note) for note in footnotes if note not in shown)
    if not kinds:
        return shown
    counts = ", ".join(counted(kinds[kind], kind) for kind in (*_KINDS, _OTHER_KIND) if kinds[kind])
    return [*shown, f"Assumed or second-hand: {counts}. To list them: {how_to_list}"]


def _kind_of(footnote: str) -> str:
    return next((kind for kind, opening in _KINDS.items() if opening.match(footnote)), _OTHER_KIND)
