"""The start-up costs of real-time and supplemental (SRE) commitments."""

from trueup.plugin import (
    DAY,
    HOUR,
    INTERVAL,
    SECOND,
    Row,
    Steps,
    Value,
    Window,
    any_of,
    at,
    end_of,
    maximum,
    minimum,
    require,
    run_end,
    start_of,
    total,
    where,
)
from trueup_nyiso.sources import SUPPLIER_PAYMENTS, slide
from trueup_nyiso.start_ups import credited_time, prorated

steps = Steps()

_ELIGIBILITY = slide(SUPPLIER_PAYMENTS, "RT BPCG", "Settlement Eligibility")
_START_UP = slide(SUPPLIER_PAYMENTS, "RT BPCG - Start Up Cost ($)")


def _in_first_interval(value: Value, start: Row, rt: Row) -> Value:
    """A value in the interval with which a start begins."""
    begins_one = at(rt.exists, start.at, otherwise=False) & (at(start_of(INTERVAL), start.at) == start.at)
    cause = "no row of rt_intervals is for an interval that begins at this start's time"
    fix = "Make `at` the beginning of the run's first interval, and give that interval's row."
    return require(at(value, start.at), begins_one, cause, fix)


@steps.step(source=_START_UP)
def booked_at(rt_start: Row, rt: Row) -> Value:
    """The end of the first interval. So a start in an hour's last interval is booked to the next hour."""
    return _in_first_interval(end_of(INTERVAL), rt_start, rt)


@steps.step(source=_ELIGIBILITY)
def follows_dam_start(dam_start: Row, booked_at: Value, resource: Row) -> Value:
    """The booked hour also has a day-ahead start. Only a gas turbine is paid for two."""
    return at(any_of(dam_start.exists, per=HOUR), booked_at) & ~resource.gas_turbine


@steps.step(source=_ELIGIBILITY)
def joins_sre(rt_start: Row, booked_at: Value, basepoint_mw: Value, rt: Row) -> Value:
    """An SRE interval of the booked day lies in the run that this start begins, or directly follows it."""
    day_start, day_end = at(start_of(DAY), booked_at), at(end_of(DAY), booked_at)
    stop = run_end(basepoint_mw > 0, since=rt_start.at, until=day_end)
    run = Window(INTERVAL, maximum(rt_start.at, day_start), minimum(stop + SECOND, day_end))
    return run.any_of(run.see(rt.sre))


@steps.step(unit="$", label="RTD RT Sched Start Up Cost ($)", source=_START_UP)
def rt_start_cost(rt_start: Row, committed: Value, follows_dam_start: Value, joins_sre: Value) -> Value:
    """A real-time start is paid in full or not at all."""
    return where(at(committed, rt_start.at) & ~follows_dam_start & ~joins_sre, rt_start.cost, 0)


@steps.step
def sre_end(sre_start: Row, rt: Row) -> Value:
    """The end of the unbroken run of SRE intervals from the start, within the day."""
    return run_end(rt.sre, since=_in_first_interval(start_of(INTERVAL), sre_start, rt), until=end_of(DAY))


@steps.step(source=_ELIGIBILITY)
def joins_dam_schedule(sre_start: Row, sre_end: Value, schedule_mw: Value) -> Value:
    """The unit is scheduled day-ahead just before the SRE run, or just after it."""
    before, after = (at(schedule_mw, when, otherwise=0) for when in (sre_start.at - SECOND, sre_end))
    return where(after > 0, True, before > 0)


@steps.step(unit="h")
def sre_required_hours(sre_start: Row, sre_end: Value) -> Value:
    """How long the unit must run to earn a whole start."""
    return maximum(sre_end - sre_start.at, sre_start.min_run_hours)


@steps.step(unit="h")
def sre_credited_hours(
    sre_start: Row,
    sre_required_hours: Value,
    rt_bid: Row,
    adjusted_mw: Value,
    rt: Row,
    weight: Value,
    gives_part_credit: Value,
) -> Value:
    """The time that it ran within the required hours, past midnight too."""
    return credited_time(
        sre_start,
        sre_start.at,
        sre_required_hours,
        rt_bid.min_gen_mw,
        adjusted_mw,
        rt,
        weight,
        by_energy=gives_part_credit,
    )


@steps.step(unit="$", label="RTD SRE Sched Start Up Cost ($)", source=_START_UP)
def sre_start_cost(
    sre_start: Row, joins_dam_schedule: Value, sre_credited_hours: Value, sre_required_hours: Value
) -> Value:
    """An SRE start is prorated as a day-ahead start is."""
    return where(joins_dam_schedule, 0, prorated(sre_start.cost, sre_credited_hours, sre_required_hours))


@steps.step(per=HOUR, unit="$", label="Hr RT Start Up Cost ($)", code="211", source=_START_UP)
def start_up_cost(rt_start_cost: Value, booked_at: Value, sre_start_cost: Value) -> Value:
    return total(rt_start_cost, per=HOUR, on=booked_at) + total(sre_start_cost, per=HOUR)
