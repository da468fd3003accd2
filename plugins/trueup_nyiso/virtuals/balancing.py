"""In real time a virtual position is closed at each interval's price. Supply and load differ only in sign."""

from trueup.plugin import HOUR, Plugin, Settlement, Value, Variant
from trueup_nyiso.components import real_time_amount
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, VIRTUAL_TRADING, slide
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

    @standard.step(per=HOUR, unit="MW")
    def sold_mw(supply_mw: Value, load_mw: Value) -> Value:
        """What the position sells in real time; a purchase is negative."""
        return -supply_mw if side == "supply" else load_mw

    algorithm = slide(VIRTUAL_TRADING, f"Balancing Market Virtual {side.title()}", "Settlement Algorithm")
    standard.include(real_time_amount(f"BalMkt V{side.title()}", algorithm))
    return standard


supply = _standard("supply", 417, 775, "MST 4.5.5")
load = _standard("load", 416, 774, "MST 4.5.2")
supply_plugin = Plugin(api=1, variants=[supply])
load_plugin = Plugin(api=1, variants=[load])
