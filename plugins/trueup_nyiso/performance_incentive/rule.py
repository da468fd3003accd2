"""The settlement, and the steps that both proposals share, which the other modules of this package add to."""

from trueup import MONTH, Dated, Entity, Parameter, Settlement
from trueup_nyiso import tables
from trueup_nyiso.sources import FUEL_ASSURANCE

EFORD_PLACES = Parameter(
    "incentive.eford_places",
    "The decimals to which a derived outage rate is rounded. NYISO's example takes 2/6 for 0.333.",
    whole=True,
    minimum=0,
    maximum=30,
    values=[Dated(3, source=FUEL_ASSURANCE)],
)
ASSUME_FUNDED = Parameter(
    "incentive.assume_funded",
    "Whether every claim is paid in full, for a user who holds only part of the market.",
    values=[Dated(False, source=FUEL_ASSURANCE)],
)

incentive = Settlement(
    "performance_incentive",
    "Critical operating day performance incentive",
    entity=Entity("resource", register=tables.RESOURCES, activity=[tables.CAPACITY]),
    per=MONTH,
    first_day_decides=True,
    uses=[
        tables.CAPACITY,
        tables.CRITICAL_DAYS,
        tables.COMMITMENTS,
        tables.DAM_SCHEDULES,
        tables.AVAILABILITY,
        tables.GADS_MONTHS,
        tables.GADS_DAYS,
        tables.INCENTIVE_POOL,
        EFORD_PLACES,
        ASSUME_FUNDED,
    ],
    needs=[tables.CAPACITY, tables.CRITICAL_DAYS],
    doc="A 2015 proposal: capacity suppliers that fall short on critical days are charged, and the charges fund "
    "payments to those that do better than their baseline. A month is settled whole, under the rules of its first day.",
)
eford = incentive.variant("eford", source=FUEL_ASSURANCE)
