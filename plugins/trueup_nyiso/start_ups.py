"""What the two guarantees share: the starts, and the proration of a start's cost by the time that it ran."""

from trueup.plugin import (
    INTERVAL,
    Alias,
    Dated,
    Lookup,
    Parameter,
    Row,
    Value,
    Window,
    cents,
    clock_end,
    minimum,
    require,
    round_to,
    where,
)
from trueup_nyiso.tables import STARTS

DAM_START = Lookup("dam_start", STARTS, where={"market": "DAM"})
RT_START = Lookup("rt_start", STARTS, where={"market": "RT"})
SRE_START = Lookup("sre_start", STARTS, where={"market": "SRE"})

PRORATE_BY_ENERGY = Parameter(
    "start_up.prorate_by_energy",
    "Whether an interval below minimum generation earns part credit toward a day-ahead or SRE start, in proportion "
    "to its energy. The start's day decides.",
    values=[Dated(False, source="our reading, as the slides count only time at minimum generation", basis="assumed")],
    other_readings=[True],
)
# Under an alias, so that another plugin's revision may have a `prorate_by_energy` of its own.
PART_CREDIT = Alias("gives_part_credit", PRORATE_BY_ENERGY)

PRORATION_READING = (
    "NYISO's slides count whole hours at minimum generation, so 0.1 MW less can cost a whole start. The filed tariff "
    "may prorate by energy, but its text is not on file; start_up.prorate_by_energy gives that result."
)
STORAGE = ("storage", "limited_storage")
STORAGE_READING = (
    "NYISO's decks define neither bid production cost guarantee for storage. We apply the generators' rules, "
    "measured from 0 MW."
)


def credited_time(
    start: Row,
    since: Value,
    hours: Value,
    min_gen_mw: Value,
    output_mw: Value,
    rt: Row,
    weight: Value,
    *,
    by_energy: Value | bool = False,
) -> Value:
    """The hours credited to a start: as given, or those of the intervals that begin within `hours` and qualify.

    An interval qualifies if the unit ran at its minimum or more, was held off by NYISO, or gave offline reserves.
    With `by_energy`, any other interval counts for the share of its minimum that the unit gave.
    """
    window = Window(INTERVAL, since, since + hours)
    output, length = window.see(output_mw), window.see(weight)
    excused = window.see(rt.held_off | (rt.nsync10_mw + rt.nsync30_mw > 0))
    qualifies = ((output > 0) & (output >= min_gen_mw)) | excused
    part = where(by_energy, where(output > 0, round_to(length * output / min_gen_mw, 6), 0), 0)
    counted = window.total(where(qualifies, length, part))
    cause = "rt_prices at the resource's location end before the hours that this start must run"
    fix = "Add the real-time prices and intervals that follow it, or give the start's credited_hours."
    return start.credited_hours.otherwise(require(counted, since + hours <= clock_end(), cause, fix))


def prorated(cost: Value, credited: Value, required: Value) -> Value:
    """A start's cost, cut in proportion if the unit ran less than it had to."""
    return where(required == 0, cost, cents(cost * minimum(1, credited / required)))
