"""Decides whether a sheet is meant as a table that `gives_way`, whose name users' other files may well have."""

import difflib
from collections.abc import Iterable

from trueup.ingest.headers import TableMatch, names_of
from trueup.schema.columns import fold

_NEAR_SPELLING = 0.75


def is_meant_as(found: TableMatch, *, is_named: bool, rivals: Iterable[TableMatch]) -> bool:
    """Whether a header is plainly meant as a table that gives way, though it may lack or misspell columns.

    `is_named` says that the sheet or its folder is named for the table. `rivals` are the other tables that the header
    fits; one that knows as many of its columns wins.
    """
    misspelt = _misspelt(found)
    lacking = [column for column in found.missing if column.name not in misspelt]
    present, strangers = len(found.known) + len(misspelt), len(found.extra) - len(misspelt)
    has_key = not any(column in found.table.key for column in lacking)
    if not found.missing:
        is_meant = True
    elif is_named:
        # A whole key of several columns is hardly there by chance, so it counts for one more.
        is_meant = present + (has_key and len(found.table.key) > 1) > len(lacking) + strangers
    else:
        is_meant = has_key and len(lacking) <= 1 and present >= 3 + strangers
    return is_meant and all(len(rival.known) < len(found.known) for rival in rivals)


def _misspelt(found: TableMatch) -> set[str]:
    """The missing columns that the header has under a near spelling."""
    extra, misspelt = [names_of(cell)[1] for cell in found.extra], set()
    for column in found.missing:
        for close in difflib.get_close_matches(fold(column.name), extra, n=1, cutoff=_NEAR_SPELLING):
            extra.remove(close)
            misspelt.add(column.name)
    return misspelt
