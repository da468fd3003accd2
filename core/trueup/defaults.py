"""Defaults that the commands and the API share. This module is loaded for `--help`, so it imports nothing."""

DEFAULT_TARIFF = "nyiso"
"""The tariff that applies where none is named."""

MOST_GRID_DESIGNS = 200
"""How many designs `compare --grid` settles beside the baseline. A larger grid is refused."""


WHOLE_MARKET = "uplift.whole_market"
"""The parameter that `--whole-market` sets. It says what the inputs hold, and changes no rule."""

DISPUTE_MONTHS = "dispute.months"
"""The parameter that gives a workspace's disputes their deadline. It changes no line."""

WORKSPACE_FILE = "workspace.sqlite"
"""A folder with this file is a workspace."""
