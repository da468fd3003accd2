"""The real-time bid production cost guarantee."""

from trueup import DAY, Plugin, Row, Value, maximum, total
from trueup_nyiso.rt_bpcg import net_costs, starts
from trueup_nyiso.rt_bpcg.rule import rt_bpcg, standard
from trueup_nyiso.start_ups import STORAGE_READING

__all__ = ["net_costs", "plugin", "rt_bpcg", "standard", "starts"]


@standard.step(unit="$", label="Day RT Total Net Cost ($)")
def day_net_cost(hour_net_cost: Value) -> Value:
    return total(hour_net_cost, per=DAY)


@standard.step(unit="$", label="Day RT Start Up Cost ($)")
def day_start_up_cost(start_up_cost: Value) -> Value:
    return total(start_up_cost, per=DAY)


@standard.step(unit="$", label="Day RT BPCG Stlmnt ($)")
def amount(day_net_cost: Value, day_start_up_cost: Value) -> Value:
    return maximum(0, day_net_cost + day_start_up_cost)


@standard.footnote(STORAGE_READING)
def covers_storage(resource: Row, committed: Value) -> Value:
    return (resource.kind == "storage") & committed


plugin = Plugin(api=1, variants=[standard])
