"""The critical operating day performance incentive, in its two proposed forms."""

from trueup import Plugin
from trueup_nyiso.performance_incentive import outage_rates, performance, pool
from trueup_nyiso.performance_incentive.operating_limits import uol
from trueup_nyiso.performance_incentive.rule import eford, incentive

__all__ = ["eford", "incentive", "outage_rates", "performance", "plugin", "pool", "uol"]

plugin = Plugin(api=1, variants=[eford, uol])
