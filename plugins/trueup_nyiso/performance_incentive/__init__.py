"""The critical operating day performance incentive, in its two proposed forms."""

from trueup.plugin import Plugin
from trueup_nyiso.performance_incentive.operating_limits import uol
from trueup_nyiso.performance_incentive.rule import eford, incentive

__all__ = ["eford", "incentive", "plugin", "uol"]

plugin = Plugin(api=1, variants=[eford, uol])
