"""The settlement, its parameters and its first variant, whose steps are in the other modules of this package."""

from trueup.plugin import HOUR, Dated, Days, Parameter, Settlement
from trueup_nyiso.curves import CURVE_READING
from trueup_nyiso.damap import derates, eligibility, margins, summary
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, STORAGE_DAMAP, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import BIDS, DAM_SCHEDULES
from trueup_nyiso.tables.supply import KINDS

EXCLUDED_KINDS = Parameter(
    "damap.excluded_kinds",
    "The kinds of resource that are never eligible.",
    choices=KINDS,
    values=[Dated(("limited_storage", "wind"), source=f"{SUPPLIER_PAYMENTS}; {STORAGE_DAMAP}", basis="stated")],
)
RAISED_BID_WINDOW = Parameter(
    "damap.raised_bid_window_hours",
    "For how many hours on either side a raised bid also ends eligibility.",
    unit="h",
    whole=True,
    minimum=0,
    maximum=100_000,
    values=[Dated(0, source="our reading, as NYISO's slides name no window", basis="assumed")],
    other_readings=[2],
)
TIME_WEIGHT_MOVEMENT = Parameter(
    "damap.time_weight_movement",
    "Whether the movement offset is weighted by the interval's length, as one slide has it.",
    values=[Dated(False, source="our reading, as movement is in dollars already", basis="assumed")],
    other_readings=[True],
)

damap = Settlement(
    "damap",
    "Day-ahead margin assurance payment",
    entity=RESOURCE,
    per=HOUR,
    hourly_code=239,
    daily_code=313,
    uses=[supplier, EXCLUDED_KINDS, RAISED_BID_WINDOW, TIME_WEIGHT_MOVEMENT],
    needs=[*DISPATCH, BIDS, DAM_SCHEDULES],
    often_queried=True,
    doc="Restores the day-ahead margin that a unit loses when NYISO dispatches it away from its day-ahead schedule.",
    readings=[ROUNDING, CURVE_READING],
)
legacy = damap.variant(
    "legacy",
    effective=Days("2005-02-01", "2020-08-25"),
    basis="assumed",
    source=f"{SUPPLIER_PAYMENTS}; MST Attachment J",
)
legacy.include(derates.steps, eligibility.steps, margins.steps, summary.steps)
