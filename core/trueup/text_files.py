"""Turns the bytes of a file that a user saved into text."""

import tomllib
from decimal import Decimal
from typing import Any

ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "utf_16_le", "utf_16_be"]


def encoding_of(data: bytes) -> str:
    """The encoding of some bytes. Those that fit none are taken for UTF-8, and fail when they are decoded."""
    import charset_normalizer

    fitting = charset_normalizer.from_bytes(data, cp_isolation=ENCODINGS, threshold=100)
    # A few signs such as € say little, so its ranking is for the text that cannot be UTF-8.
    best = min(fitting, key=lambda match: match.encoding != "utf_8" or "\0" in str(match), default=None)
    return best.encoding if best else "utf_8"


def decode(data: bytes) -> str:
    """Text with plain line feeds, and no byte-order mark."""
    return data.decode(encoding_of(data)).removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    """TOML with its numbers exact."""
    return tomllib.loads(text, parse_float=Decimal)
