"""The margin assurance of intervals that were out of merit for local reliability."""

from trueup.plugin import HOUR, Other, Plugin, Row, Settlement, Summary, Value, maximum, total, where
from trueup_nyiso.damap import damap, legacy
from trueup_nyiso.damap.summary import margin_assured
from trueup_nyiso.determinants import RESOURCE, supplier
from trueup_nyiso.sources import SUPPLIER_PAYMENTS, slide

damap_lrr = Settlement(
    "damap_lrr",
    "Day-ahead margin assurance under a local reliability rule",
    entity=RESOURCE,
    per=HOUR,
    hourly_code=238,
    daily_code=313,
    uses=[damap, supplier],
    needs=damap.needs,
    follows=damap,
    often_queried=True,
    doc="The same payment as damap, for the intervals that were out of merit for local reliability. Each of the two "
    "has its own floor of zero.",
    readings=damap.readings,
)
same = damap_lrr.variant("same", source=legacy.source)

_ALGORITHM = slide(SUPPLIER_PAYMENTS, "Day Ahead Margin Assurance", "Settlement Algorithm")


@same.step(unit="$", label="Hr DAM MargAsrc LRR Stlmnt ($)", source=_ALGORITHM)
def amount(damap: Other) -> Value:
    return maximum(0, total(where(damap.for_local_reliability & damap.eligible, damap.interval_amount, 0), per=HOUR))


@same.summary
def summary(
    damap: Other, schedule_mw: Value, basepoint_mw: Value, adjusted_mw: Value, rt_price: Row, amount: Value
) -> Summary:
    return margin_assured(damap, damap.for_local_reliability, schedule_mw, basepoint_mw, adjusted_mw, rt_price, amount)


plugin = Plugin(api=1, variants=[same])
