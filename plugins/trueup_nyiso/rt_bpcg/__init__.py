"""The real-time bid production cost guarantee."""

from trueup.plugin import Plugin
from trueup_nyiso.rt_bpcg.rule import rt_bpcg, standard

__all__ = ["plugin", "rt_bpcg", "standard"]

plugin = Plugin(api=1, variants=[standard])
