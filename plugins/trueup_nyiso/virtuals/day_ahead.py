"""Virtual supply sells, and virtual load buys, at the day-ahead price. The two differ only in sign."""

from trueup.plugin import HOUR, Plugin, Settlement, Value, Variant
from trueup_nyiso.components import day_ahead_amount
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, VIRTUAL_TRADING, slide
from trueup_nyiso.tables import DAM_PRICES, VIRTUALS
from trueup_nyiso.virtuals.positions import POSITION, positions


def _standard(side: str, hourly_code: int, daily_code: int) -> Variant:
    settlement = Settlement(
        f"virtual_{side}_dam",
        f"Day-ahead virtual {side}",
        entity=POSITION,
        per=HOUR,
        hourly_code=hourly_code,
        daily_code=daily_code,
        uses=[positions],
        needs=[VIRTUALS, DAM_PRICES],
        doc=f"{'Pays virtual supply' if side == 'supply' else 'Charges virtual load'} the day-ahead price of its zone.",
        readings=[ROUNDING],
    )
    standard = settlement.variant(
        "standard", effective=SINCE_RTD, basis="assumed", source=f"{VIRTUAL_TRADING}; MST 4.2.6"
    )

    @standard.step(unit="MW")
    def sold_mw(supply_mw: Value, load_mw: Value) -> Value:
        """What the position sells day-ahead; a purchase is negative."""
        return supply_mw if side == "supply" else -load_mw

    algorithm = slide(VIRTUAL_TRADING, f"DAM Virtual {side.title()}", "Settlement Algorithm")
    standard.include(day_ahead_amount(f"DAM V{side.title()}", algorithm))
    return standard


supply = _standard("supply", 414, 773)
load = _standard("load", 413, 771)
supply_plugin = Plugin(api=1, variants=[supply])
load_plugin = Plugin(api=1, variants=[load])
