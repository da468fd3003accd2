"""The real-time bid production cost guarantee."""

from trueup.plugin import Plugin
from trueup_nyiso.rt_bpcg.rule import amount, covers_storage, day_net_cost, day_start_up_cost, rt_bpcg, standard

__all__ = ["amount", "covers_storage", "day_net_cost", "day_start_up_cost", "plugin", "rt_bpcg", "standard"]

plugin = Plugin(api=1, variants=[standard])
