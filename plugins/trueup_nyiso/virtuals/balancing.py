"""In real time a virtual position is closed at each interval's price. Supply and load differ only in sign."""

from trueup.plugin import HOUR, INTERVAL, Plugin, Row, Settlement, Value, Variant, cents, total, where
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, VIRTUAL_TRADING
from trueup_nyiso.tables import RT_PRICES, VIRTUALS
from trueup_nyiso.virtuals.positions import POSITION, positions


def _standard(side: str, hourly_code: int, daily_code: int, section: str) -> Variant:
    settlement = Settlement(
        f"virtual_{side}_balancing",
        f"Balancing market virtual {side}",
        entity=POSITION,
        per=HOUR,
        hourly_code=hourly_code,
        daily_code=daily_code,
        uses=[positions],
        needs=[VIRTUALS, RT_PRICES],
        doc=f"Virtual {side} {'buys back' if side == 'supply' else 'sells back'} its position at real-time prices.",
        readings=[ROUNDING],
    )
    standard = settlement.variant(
        "standard", effective=SINCE_RTD, basis="assumed", source=f"{VIRTUAL_TRADING}; {section}"
    )
    name = f"BalMkt V{side.title()}"

    @standard.step(per=HOUR, unit="MW")
    def sold_mw(supply_mw: Value, load_mw: Value) -> Value:
        """What the position sells in real time; a purchase is negative."""
        return -supply_mw if side == "supply" else load_mw

    @standard.step(unit="$", label=f"RTD {name} Engy Stlmnt ($)")
    def energy(rt_energy_price: Value, sold_mw: Value, rt_price: Row) -> Value:
        return cents(rt_energy_price * sold_mw * rt_price.seconds / 3600)

    @standard.step(unit="$", label=f"RTD {name} Loss Stlmnt ($)")
    def loss(sold_mw: Value, rt_price: Row) -> Value:
        return cents(rt_price.loss * sold_mw * rt_price.seconds / 3600)

    @standard.step(unit="$", label=f"RTD {name} Cong Stlmnt ($)")
    def congestion(sold_mw: Value, rt_price: Row) -> Value:
        return cents(-rt_price.congestion * sold_mw * rt_price.seconds / 3600)

    @standard.step(per=INTERVAL, unit="$", label=f"RTD Total {name} Stlmnt ($)")
    def interval_amount(energy: Value, loss: Value, congestion: Value) -> Value:
        return energy + loss + congestion

    @standard.step(unit="$", label=f"Hr Total {name} Stlmnt ($)")
    def amount(sold_mw: Value, interval_amount: Value) -> Value:
        return where(sold_mw != 0, total(interval_amount, per=HOUR), 0)

    return standard


supply = _standard("supply", 417, 775, "MST 4.5.5")
load = _standard("load", 416, 774, "MST 4.5.2")
supply_plugin = Plugin(api=1, variants=[supply])
load_plugin = Plugin(api=1, variants=[load])
