"""Which intervals are eligible."""

from trueup.plugin import HOUR, INTERVAL, Row, Steps, Value, first_of, maximum, nearby, where
from trueup_nyiso.curves import curve
from trueup_nyiso.determinants import NOT_DISPATCHED
from trueup_nyiso.sources import SUPPLIER_PAYMENTS, slide

steps = Steps()

FLEXIBLE = ("iso_flexible", "self_flexible")

_ELIGIBILITY = slide(SUPPLIER_PAYMENTS, "Day Ahead Margin Assurance", "Settlement Eligibility")


@steps.step(per=HOUR, source=_ELIGIBILITY)
def has_margin_to_assure(resource: Row, excluded_kinds: Value, has_schedule: Value, dam_bid: Row) -> Value:
    """The resource is of an eligible kind, and has a schedule on a day-ahead bid that was not rejected."""
    return ~resource.kind.is_in(excluded_kinds) & has_schedule & ~dam_bid.rejected


@steps.step(per=HOUR, source=_ELIGIBILITY)
def bids_flexibly(dam_bid: Row, rt_bid: Row) -> Value:
    """Both bids are flexible, and the real-time one was not rejected."""
    return dam_bid.mode.is_in(FLEXIBLE) & rt_bid.mode.is_in(FLEXIBLE) & ~rt_bid.rejected


@steps.step(
    per=INTERVAL,
    source=_ELIGIBILITY,
    reading="A flexible unit is not eligible while it is testing, starting up or shutting down.",
)
def follows_nyiso(oom_for_reliability: Value, rt: Row, bids_flexibly: Value) -> Value:
    """NYISO moved the unit out of merit for reliability or reserves, or dispatches it on flexible bids."""
    return oom_for_reliability | (rt.oom == "reserves") | (bids_flexibly & ~rt.oom.is_in(NOT_DISPATCHED))


@steps.step(per=INTERVAL, source=_ELIGIBILITY)
def performs(rt: Row, adjusted_mw: Value) -> Value:
    """The unit is online or available, and above its penalty limit for under-generation."""
    return ~rt.unavailable & (~rt.plu_mw.given | (adjusted_mw > rt.plu_mw))


@steps.step(per=HOUR, source=_ELIGIBILITY)
def self_commits_within_schedule(rt_bid: Row, schedule_mw: Value) -> Value:
    """The unit did not commit itself above its schedule."""
    return ~rt_bid.self_committed_mw.given | (rt_bid.self_committed_mw <= schedule_mw)


@steps.step(
    per=HOUR,
    reading="NYISO does not say what an increased bid is. For a schedule to inject, we take it as a higher minimum "
    "generation cost, or a higher price on some stretch of the schedule that both bids price. For a schedule to "
    "withdraw, it is a lower price on such a stretch. An hour that lacks either bid raises nothing.",
)
def bid_raised(dam_bid: Row, rt_bid: Row, schedule_mw: Value) -> Value:
    """The real-time bid makes the day-ahead schedule less attractive to dispatch."""
    above_minimums = maximum(0, dam_bid.min_gen_mw, rt_bid.min_gen_mw)
    dearer = curve(rt_bid).above(curve(dam_bid), above_minimums, schedule_mw)
    raised = first_of(
        (schedule_mw > 0, (rt_bid.min_gen_cost > dam_bid.min_gen_cost) | dearer),
        (schedule_mw < 0, curve(dam_bid).above(curve(rt_bid), schedule_mw, 0)),
        otherwise=False,
    )
    return dam_bid.exists & rt_bid.exists & raised


@steps.step(per=HOUR, source=_ELIGIBILITY)
def bid_held(bid_raised: Value, raised_bid_window_hours: Value) -> Value:
    """No bid was raised, in this hour or within the window around it."""
    return ~nearby(bid_raised, before=raised_bid_window_hours, after=raised_bid_window_hours)


@steps.step(per=INTERVAL, source=_ELIGIBILITY)
def eligible(
    has_margin_to_assure: Value,
    self_commits_within_schedule: Value,
    bid_held: Value,
    follows_nyiso: Value,
    performs: Value,
) -> Value:
    """Every test is met. An hour with a margin to assure must have both its bids, whatever else fails."""
    return where(
        has_margin_to_assure, where(self_commits_within_schedule, bid_held & follows_nyiso & performs, False), False
    )
