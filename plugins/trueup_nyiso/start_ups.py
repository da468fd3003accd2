"""What the two guarantees share: the starts, and the proration of a start's cost by the time that it ran."""

from trueup.plugin import INTERVAL, Lookup, Row, Value, Window, cents, clock_end, minimum, require, where
from trueup_nyiso.tables import STARTS

DAM_START = Lookup("dam_start", STARTS, where={"market": "DAM"})
RT_START = Lookup("rt_start", STARTS, where={"market": "RT"})
SRE_START = Lookup("sre_start", STARTS, where={"market": "SRE"})

STORAGE_READING = (
    "NYISO's decks define neither bid production cost guarantee for storage. We apply the generators' rules, "
    "measured from 0 MW."
)


def credited_time(
    start: Row, since: Value, hours: Value, min_gen_mw: Value, output_mw: Value, rt: Row, weight: Value
) -> Value:
    """The hours credited to a start: as given, or those of the intervals that begin within `hours` and qualify.

    An interval qualifies if the unit ran at its minimum or more, was held off by NYISO, or gave offline reserves.
    """
    window = Window(INTERVAL, since, since + hours)
    output = window.see(output_mw)
    excused = window.see(rt.held_off | (rt.nsync10_mw + rt.nsync30_mw > 0))
    counted = window.total(where(((output > 0) & (output >= min_gen_mw)) | excused, window.see(weight), 0))
    cause = "rt_prices at the resource's location end before the hours that this start must run"
    cure = "Add the real-time prices and intervals that follow it, or give the start's credited_hours."
    return start.credited_hours.otherwise(require(counted, since + hours <= clock_end(), cause, cure))


def prorated(cost: Value, credited: Value, required: Value) -> Value:
    """A start's cost, cut in proportion if the unit ran less than it had to."""
    return where(required == 0, cost, cents(cost * minimum(1, credited / required)))
