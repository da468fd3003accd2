"""Defaults that the commands and the API share. This module is loaded for `--help`, so it imports nothing."""

DEFAULT_TARIFF = "nyiso"
"""The tariff that applies where none is named."""
