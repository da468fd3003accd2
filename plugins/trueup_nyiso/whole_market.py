"""The switch by which a user says that the inputs hold every participant."""

from trueup.plugin import Dated, Parameter
from trueup_nyiso.sources import VIRTUAL_TRADING

__all__ = ["IS_WHOLE_MARKET"]

IS_WHOLE_MARKET = Parameter(
    "uplift.whole_market",
    "Whether the input holds every participant, so that a pool or a market's total can be worked out from it. "
    "--whole-market sets it.",
    values=[Dated(False, source=VIRTUAL_TRADING, basis="stated")],
)
"""In `uses`, it gives steps the argument `whole_market`."""
