"""The forms in which a table can be printed. This module is loaded for `--help`, so it imports little."""

import enum


class Format(enum.StrEnum):
    """How a table is printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
