"""Balancing energy."""

from trueup.plugin import HOUR, INTERVAL, Plugin, Row, Settlement, Value, cents, total
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import REGULATION, ROUNDING, SINCE_RTD
from trueup_nyiso.tables import DAM_SCHEDULES

balancing_energy = Settlement(
    "balancing_energy",
    "Balancing energy",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[*DISPATCH, DAM_SCHEDULES],
    doc="Settles the difference between output and the day-ahead schedule at real-time prices.",
    readings=[ROUNDING],
)
standard = balancing_energy.variant("standard", effective=SINCE_RTD, basis="assumed", source=REGULATION)


@standard.step(per=INTERVAL, unit="$", label="RTD Total BalMkt Stlmnt: Gen ($)")
def interval_amount(injection_mw: Value, schedule_mw: Value, rt_price: Row, weight: Value) -> Value:
    return cents((injection_mw - schedule_mw) * rt_price.lbmp * weight)


@standard.step(unit="$", label="Hr Total BalMkt Stlmnt: Gen ($)")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


plugin = Plugin(api=1, variants=[standard])
