"""Virtual supply sells, and virtual load buys, at the day-ahead price. The two differ only in sign."""

from trueup.plugin import HOUR, Plugin, Row, Settlement, Value, Variant, cents, where
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, VIRTUAL_TRADING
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
    name = f"DAM V{side.title()}"

    @standard.step(unit="MW")
    def sold_mw(supply_mw: Value, load_mw: Value) -> Value:
        """What the position sells day-ahead; a purchase is negative."""
        return supply_mw if side == "supply" else -load_mw

    @standard.step(unit="$", label=f"Hr {name} Engy Stlmnt ($)")
    def energy(dam_energy_price: Value, sold_mw: Value) -> Value:
        return cents(dam_energy_price * sold_mw)

    @standard.step(unit="$", label=f"Hr {name} Loss Stlmnt ($)")
    def loss(dam_price: Row, sold_mw: Value) -> Value:
        return cents(dam_price.loss * sold_mw)

    @standard.step(unit="$", label=f"Hr {name} Cong Stlmnt ($)")
    def congestion(dam_price: Row, sold_mw: Value) -> Value:
        return cents(-dam_price.congestion * sold_mw)

    @standard.step(unit="$", label=f"Hr Total {name} Stlmnt ($)")
    def amount(sold_mw: Value, energy: Value, loss: Value, congestion: Value) -> Value:
        return where(sold_mw != 0, energy + loss + congestion, 0)

    return standard


supply = _standard("supply", 414, 773)
load = _standard("load", 413, 771)
supply_plugin = Plugin(api=1, variants=[supply])
load_plugin = Plugin(api=1, variants=[load])
