"""A derated unit could not have kept its day-ahead schedules, so they are cut to fit its limit."""

from trueup.plugin import INTERVAL, Row, Steps, Value, maximum, minimum, round_to, where

steps = Steps()

_NO_FORMULA = (
    "NYISO names these reductions but gives no formula. We share the excess over the limit among the products, in "
    "proportion to how far each was dispatched below its schedule."
)


@steps.step(unit="MW", label="Hr DAM Sched 30Min Avail (MW)")
def dam_reserve30_mw(dam: Row) -> Value:
    return dam.spin30_mw + dam.nsync30_mw


@steps.step(unit="MW", label="RTD RT Sched 30Min Avail (MW)")
def rt_reserve30_mw(rt: Row) -> Value:
    return rt.spin30_mw + rt.nsync30_mw


@steps.step(per=INTERVAL, unit="MW", label="RTD DAM Total Reduction (MW)")
def excess_mw(schedule_mw: Value, dam: Row, dam_reserve30_mw: Value, rt: Row) -> Value:
    """How far the day-ahead schedules together exceed the upper limit."""
    return maximum(0, schedule_mw + dam.reg_mw + dam.spin10_mw + dam.nsync10_mw + dam_reserve30_mw - rt.upper_limit_mw)


def _potential(scheduled: Value, dispatched: Value) -> Value:
    return maximum(0, scheduled - dispatched)


@steps.step(per=INTERVAL, unit="MW", label="RTD DAM Total Pot Reduct (MW)")
def potential_mw(
    schedule_mw: Value, basepoint_mw: Value, dam: Row, rt: Row, dam_reserve30_mw: Value, rt_reserve30_mw: Value
) -> Value:
    """How far the products together were dispatched below their schedules."""
    return (
        _potential(schedule_mw, maximum(basepoint_mw, 0))
        + _potential(dam.reg_mw, rt.reg_mw)
        + _potential(dam.spin10_mw, rt.spin10_mw)
        + _potential(dam.nsync10_mw, rt.nsync10_mw)
        + _potential(dam_reserve30_mw, rt_reserve30_mw)
    )


@steps.step(per=INTERVAL, unit="MW", reading=_NO_FORMULA)
def reduction_mw(excess_mw: Value, potential_mw: Value) -> Value:
    """What comes off the schedules in all."""
    return where(excess_mw > 0, minimum(excess_mw, potential_mw), 0)


def _adjusted(scheduled: Value, dispatched: Value, reduction_mw: Value, potential_mw: Value) -> Value:
    share = round_to(reduction_mw * _potential(scheduled, dispatched) / potential_mw, 6)
    return where(reduction_mw > 0, scheduled - share, scheduled)


@steps.step(per=INTERVAL, unit="MW", label="RTD Adj DAM Sched Gen (MW)")
def adjusted_schedule_mw(schedule_mw: Value, basepoint_mw: Value, reduction_mw: Value, potential_mw: Value) -> Value:
    return _adjusted(schedule_mw, maximum(basepoint_mw, 0), reduction_mw, potential_mw)


@steps.step(per=INTERVAL, unit="MW", label="RTD Adj DAM Sched Reg Avail (MW)")
def adjusted_reg_mw(dam: Row, rt: Row, reduction_mw: Value, potential_mw: Value) -> Value:
    return _adjusted(dam.reg_mw, rt.reg_mw, reduction_mw, potential_mw)


@steps.step(per=INTERVAL, unit="MW", label="RTD Adj DAM Sched Spin Avail (MW)")
def adjusted_spin10_mw(dam: Row, rt: Row, reduction_mw: Value, potential_mw: Value) -> Value:
    return _adjusted(dam.spin10_mw, rt.spin10_mw, reduction_mw, potential_mw)


@steps.step(per=INTERVAL, unit="MW", label="RTD Adj DAM Sched 10NSync Avail (MW)")
def adjusted_nsync10_mw(dam: Row, rt: Row, reduction_mw: Value, potential_mw: Value) -> Value:
    return _adjusted(dam.nsync10_mw, rt.nsync10_mw, reduction_mw, potential_mw)


@steps.step(per=INTERVAL, unit="MW", label="RTD Adj DAM Sched 30Min Avail (MW)")
def adjusted_reserve30_mw(
    dam_reserve30_mw: Value, rt_reserve30_mw: Value, reduction_mw: Value, potential_mw: Value
) -> Value:
    return _adjusted(dam_reserve30_mw, rt_reserve30_mw, reduction_mw, potential_mw)
