"""The variant that knows storage. It restates only the steps that differ, and changes nothing for other kinds."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Alias,
    Dated,
    Days,
    Parameter,
    Row,
    Value,
    first_of,
    maximum,
    minimum,
    nearby,
    where,
)
from trueup_nyiso.damap.rule import legacy
from trueup_nyiso.sources import STORAGE_DAMAP, slide

ISO_MANAGED_ELIGIBLE = Parameter(
    "damap.iso_managed_eligible",
    "Whether storage whose energy level NYISO manages is eligible.",
    values=[Dated(False, source=STORAGE_DAMAP, basis="stated")],
)
ISO_MANAGED_WINDOW = Parameter(
    "damap.iso_managed_window_hours",
    "For how many hours on either side a real-time bid that lets NYISO manage the energy level also ends eligibility.",
    unit="h",
    whole=True,
    minimum=0,
    maximum=100_000,
    values=[Dated(2, source=STORAGE_DAMAP, basis="stated")],
)

esr = legacy.revise(
    "esr",
    effective=Days("2020-08-26"),
    basis="secondary",
    source=f"{STORAGE_DAMAP}; its first day is from trade press on the storage model's launch",
    note="The storage formulas are NYISO's 2018 design. NYISO revised them in FERC docket ER20-1696, whose text is "
    "not on file, so a real bill for storage may differ.",
    # The window has an alias, so that another plugin's revision may have an `iso_managed_window_hours` of its own.
    uses=[ISO_MANAGED_ELIGIBLE, Alias("hours_around_handover", ISO_MANAGED_WINDOW)],
)

_REDUCED = (
    "The 2018 deck spells out the limits of a schedule to withdraw in nine cases. They come to these formulas, "
    "which also decide the ties that the deck leaves open."
)

_CONSTRUCT = slide(STORAGE_DAMAP, "DAMAP construct for ESRs")


@esr.step
def is_storage(resource: Row) -> Value:
    return resource.kind == "storage"


@esr.step(per=HOUR, source=slide(STORAGE_DAMAP, "DAMAP Scenarios for ESRs"))
def withdraws(is_storage: Value, schedule_mw: Value) -> Value:
    """A storage unit is scheduled day-ahead to withdraw."""
    return is_storage & (schedule_mw < 0)


@esr.step(per=HOUR, source=slide(STORAGE_DAMAP, "DAMAP Eligibility for ESRs- Review"))
def self_managed(dam_bid: Row, rt_bid: Row, hours_around_handover: Value) -> Value:
    """The unit manages its own energy level: day-ahead, and in real time in this hour and the window around it."""
    handed_over = rt_bid.exists & (rt_bid.energy_level == "iso")
    return (dam_bid.energy_level == "self") & ~nearby(
        handed_over, before=hours_around_handover, after=hours_around_handover
    )


@esr.step(source=slide(STORAGE_DAMAP, "NYISO-managed ESRs: DAMAP Eligibility- Review"))
def eligible(
    eligible: Value, is_storage: Value, self_managed: Value, oom_for_reliability: Value, iso_managed_eligible: Value
) -> Value:
    """Storage must also manage its own energy level, unless it runs out of merit for reliability."""
    return eligible & (~is_storage | self_managed | oom_for_reliability | iso_managed_eligible)


@esr.step(source=_CONSTRUCT)
def short(short: Value, withdraws: Value, basepoint_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The unit was dispatched short of its schedule. For one that was to withdraw, that is to withdraw less."""
    return where(withdraws, basepoint_mw > adjusted_schedule_mw, short)


@esr.step(per=INTERVAL, unit="MW", source=_CONSTRUCT, reading=_REDUCED)
def withdrawal_limit_mw(basepoint_mw: Value, eop_mw: Value, adjusted_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The lower limit of a schedule to withdraw."""
    in_merit = (basepoint_mw >= eop_mw) & (eop_mw >= adjusted_schedule_mw)
    reached = where(in_merit, adjusted_mw, minimum(adjusted_mw, eop_mw))
    return minimum(maximum(adjusted_schedule_mw, reached), basepoint_mw, 0)


@esr.step(source=_CONSTRUCT)
def lower_limit_mw(lower_limit_mw: Value, withdraws: Value, withdrawal_limit_mw: Value, is_storage: Value) -> Value:
    """For storage the limit never crosses zero."""
    return first_of(
        (withdraws, withdrawal_limit_mw), (is_storage, maximum(lower_limit_mw, 0)), otherwise=lower_limit_mw
    )


@esr.step(source=slide(STORAGE_DAMAP, "DAMAP construct for ESRs Contd."), reading=_REDUCED)
def upper_limit_mw(upper_limit_mw: Value, withdraws: Value, adjusted_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """Beyond a schedule to withdraw, it is what the unit withdrew."""
    return where(withdraws, minimum(adjusted_mw, adjusted_schedule_mw), upper_limit_mw)
