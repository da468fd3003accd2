"""The numbers and switches of the incentive that a tariff may set."""

from trueup.plugin import Dated, Parameter
from trueup_nyiso.sources import FUEL_ASSURANCE

EFORD_PLACES = Parameter(
    "incentive.eford_places",
    "The decimals to which a derived outage rate is rounded. NYISO's example takes 2/6 for 0.333.",
    whole=True,
    minimum=0,
    maximum=30,
    values=[Dated(3, source=FUEL_ASSURANCE, basis="stated")],
)
ASSUME_FUNDED = Parameter(
    "incentive.assume_funded",
    "Whether every claim is paid in full, for a user who holds only part of the market.",
    values=[Dated(False, source=FUEL_ASSURANCE, basis="stated")],
)
STOP_LOSS_DAYS = Parameter(
    "incentive.stop_loss_days",
    "How many critical days put a whole month's capacity revenue at risk. With fewer, claims, charges and the most "
    "that can be charged are scaled down in proportion.",
    unit="days",
    whole=True,
    minimum=1,
    values=[Dated(5, source=FUEL_ASSURANCE, basis="stated")],
)

_ON_THE_CLOCK = "12 is noon, 9.5 is 09:30, and 24 to 48 are the hours of the critical day itself."
NOTICE_DEADLINE = Parameter(
    "incentive.notice_deadline_hour",
    f"A critical day counts only if it is noticed before this hour of the day before. {_ON_THE_CLOCK}",
    unit="h",
    minimum=0,
    maximum=48,
    values=[Dated(12, source=FUEL_ASSURANCE, basis="stated")],
)
SRE_DEADLINE = Parameter(
    "incentive.sre_deadline_hour",
    f"An SRE binds a unit only if it is noticed before this hour of the day before. {_ON_THE_CLOCK}",
    unit="h",
    minimum=0,
    maximum=48,
    values=[Dated(12, source=FUEL_ASSURANCE, basis="stated")],
)

BASELINE_SEASONS = Parameter(
    "incentive.baseline_seasons",
    "Over how many earlier like seasons, of six months each, a baseline EFORd is derived.",
    unit="seasons",
    whole=True,
    minimum=1,
    maximum=30,
    values=[Dated(3, source=FUEL_ASSURANCE, basis="stated")],
)
AEFORD_WINDOWS = Parameter(
    "incentive.aeford_windows",
    "Of how many rolling EFORds a derived AEFORd is the mean. They end a month apart, the last in the December "
    "before a summer or the June before a winter.",
    unit="windows",
    whole=True,
    minimum=1,
    maximum=120,
    values=[Dated(6, source=FUEL_ASSURANCE, basis="stated")],
)
AEFORD_WINDOW_MONTHS = Parameter(
    "incentive.aeford_window_months",
    "How many months each of the rolling EFORds behind a derived AEFORd covers.",
    unit="months",
    whole=True,
    minimum=1,
    maximum=120,
    values=[Dated(12, source=FUEL_ASSURANCE, basis="stated")],
)
