"""The settlement, and its first proposal, whose steps are in the other modules of this package."""

from trueup.plugin import MONTH, Entity, Settlement, TableOrStandIn
from trueup_nyiso import tables
from trueup_nyiso.forecast_criteria import CRITERIA, DAYS_FROM_FORECASTS
from trueup_nyiso.performance_incentive import days, forecasts, gads, outage_rates, parameters, performance, pool
from trueup_nyiso.performance_incentive.parameters import ASSUME_FUNDED, EFORD_PLACES
from trueup_nyiso.sources import FUEL_ASSURANCE
from trueup_nyiso.whole_market import IS_WHOLE_MARKET

incentive = Settlement(
    "performance_incentive",
    "Critical operating day performance incentive",
    entity=Entity("resource", register=tables.RESOURCES, activity=[tables.CAPACITY]),
    per=MONTH,
    first_day_decides=True,
    uses=[
        tables.CAPACITY,
        tables.CRITICAL_DAYS,
        tables.LOAD_FORECASTS,
        tables.COMMITMENTS,
        tables.DAM_SCHEDULES,
        tables.AVAILABILITY,
        tables.GADS_MONTHS,
        tables.GADS_DAYS,
        tables.INCENTIVE_POOL,
        EFORD_PLACES,
        ASSUME_FUNDED,
        IS_WHOLE_MARKET,
        parameters.STOP_LOSS_DAYS,
        DAYS_FROM_FORECASTS,
        *CRITERIA,
        parameters.NOTICE_DEADLINE,
        parameters.SRE_DEADLINE,
        parameters.BASELINE_SEASONS,
        parameters.AEFORD_WINDOWS,
        parameters.AEFORD_WINDOW_MONTHS,
    ],
    needs=[
        tables.CAPACITY,
        tables.DAM_SCHEDULES,
        TableOrStandIn(tables.CRITICAL_DAYS, stand_in=tables.LOAD_FORECASTS, when=DAYS_FROM_FORECASTS),
    ],
    doc="A 2015 proposal: capacity suppliers that fall short on critical days are charged, and the charges fund "
    "payments to those that do better than their baseline. A month is settled whole, under the rules of its first day.",
)
eford = incentive.variant("eford", source=FUEL_ASSURANCE, basis="stated")
eford.include(days.steps, forecasts.steps, gads.steps, outage_rates.steps, performance.steps, pool.steps)
